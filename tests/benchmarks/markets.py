"""Real markets for the benchmarks: skfolio's 20 stocks, and those in a folder."""

import pandas as pd
from skfolio.datasets import load_factors_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet._inputs import Calendar
from tests.data import factor_returns, sp500

# Each set's currency of account, and its assets.
CURRENCIES = {
    "majors": ("USD", "EUR JPY GBP CHF CAD AUD NZD SEK NOK"),
    "asian": ("USD", "CNY HKD IDR KRW MYR PHP SGD THB"),
    "european": ("EUR", "CHF GBP SEK NOK DKK PLN CZK HUF"),
}


def load_markets(folder=None):
    """Returns by the market's name. Rows that have numbers in place of dates keep them."""
    markets = {"sp20": sp500()}
    for path in sorted(folder.glob("*.csv.gz")) if folder else ():
        returns = pd.read_csv(path, index_col=0)
        if returns.index.dtype.kind != "i":
            returns.index = pd.to_datetime(returns.index)
        markets[path.name.removesuffix(".csv.gz")] = returns
    return markets


def other_markets(path):
    """skfolio's factor funds, and three sets of currencies from the ECB's `eurofxref-hist.zip`."""
    a_euro = pd.read_csv(path, index_col=0, parse_dates=True).sort_index().assign(EUR=1.0)
    markets = {"funds": prices_to_returns(load_factors_dataset())}
    for name, (base, currencies) in CURRENCIES.items():
        prices = a_euro[currencies.split()].rdiv(a_euro[base], axis=0).dropna()
        markets[name] = prices_to_returns(prices)
    return markets


def stocks(markets):
    """Ten years of 74 US stocks, or a factor sample of that size."""
    return markets["us74"][-2520:] if "us74" in markets else factor_returns(2520, 74)


def rows_in_a_year(name, X):
    """From the dates. Of the study's two markets that have none, one is in weeks."""
    return 52 if name == "industries49" else Calendar.of(X.index).rows_a_year
