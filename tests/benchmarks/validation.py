"""What it costs to read and screen a table, beside skfolio's default prior on it."""

from functools import partial

import pandas as pd
from skfolio.prior import EmpiricalPrior

from skchoquet import check_returns
from skchoquet._inputs import find_universe, validate_fit_data, warn_of_still_prices
from skchoquet.prior import SamplePrior
from tests.benchmarks.timing import timed_in_turns
from tests.data import factor_returns, sp500


def plain_door(X):
    """All that the default prior does before it takes the moments."""
    table = validate_fit_data(SamplePrior(), X[:], None, {}).private().table
    table.require_finite()
    warn_of_still_prices(table)


def door_in_time(X):
    """The same for a prior that follows time, which also needs the frequency and the halts."""
    data = validate_fit_data(SamplePrior(), X[:], None, {}).private().in_time_order("a benchmark")
    return data.table.calendar.rows_a_year, find_universe(data, 20, 9, halts=True)


def rows():
    stocks = sp500()
    tables = {
        "20 stocks, 8,312 days": stocks,
        "20 stocks, 504 days": stocks[-504:],
        "Generated, 8,312 × 20": pd.DataFrame(factor_returns(8312, 20), stocks.index),
    }
    for name, X in tables.items():
        jobs = EmpiricalPrior().fit, plain_door, door_in_time, check_returns
        peer, *ours = (seconds for seconds, _ in timed_in_turns(*(partial(job, X) for job in jobs)))
        names = "Default prior's validation", "`TailPrior`'s validation", "`check_returns`"
        ratios = {job: f"{seconds / peer:.2f}×" for job, seconds in zip(names, ours, strict=True)}
        yield {"Table": name, "`EmpiricalPrior` (s)": peer} | ratios


TABLES = {"validation": rows}
