"""A forecast of a book with two Black-Scholes options, beside that of the same book without."""

from functools import partial

from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import Book, RiskForecaster
from tests.benchmarks.timing import timed_in_turns
from tests.forecast.test_derivatives import Put


def rows():
    returns = prices_to_returns(load_sp500_dataset()).iloc[-2520:]
    for n_assets in (1, 3, 20):
        X = returns.iloc[:, :n_assets]
        stocks = dict.fromkeys(X.columns, 10.0)
        options = {"put": Put(X.columns[0], 0.95), "sold": Put(X.columns[-1], 0.8)}
        books = stocks, Book(stocks | {"put": 0.5, "sold": -0.1}, options)
        for horizon in (1, 10):
            fits = [partial(RiskForecaster(horizon=horizon, weights=b).fit, X) for b in books]
            (bare, _), (repriced, _) = timed_in_turns(*fits)
            yield {
                "Size": f"2,520 × {n_assets}",
                "Horizon": horizon,
                "With options, s": repriced,
                "Without, s": bare,
                "Ratio": repriced / bare,
            }


TABLES = {"derivatives": rows}
