"""How many rows make a year, and so how many make any span of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet._inputs._dates import as_dates
from skchoquet._inputs._numbers import check_number
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

TRADING_DAYS = 252.0
_YEAR = 365.25
# Rows a year, and the fewest and most days between two such rows, holidays allowed for.
_CALENDAR = {52: (4, 10), 26: (11, 19), 12: (24, 38), 4: (80, 102), 2: (170, 195), 1: (350, 380)}
_LONG_WEEKEND = 5
_STRAY_GAPS = 0.05  # The share of gaps that may be unlike the rest, as when a market closes.
_ADVICE = "Set `annualization_factor` to the number of rows in a year."


def rows_a_year(labels: pd.Index | None, given: float | None = None) -> float:
    """The `annualization_factor` that is given, or else the one that the row labels show.

    Rows without dates are trading days. Dates of no regular frequency get their mean rate, and a
    warning.
    """
    if given is not None:
        return check_number(given, "annualization_factor", 0, strict=True)
    moments = in_days(labels)
    if len(np.unique(moments)) < 2:
        return TRADING_DAYS
    days, counts = np.unique(np.floor(moments), return_counts=True)
    is_intraday = np.median(counts) > 1
    if is_intraday and len(days) < 7:
        return TRADING_DAYS * float(counts.max())
    rate = _regular_rate(days)
    if rate is None or (is_intraday and rate < TRADING_DAYS):
        rate = _YEAR * (len(moments) - 1) / float(np.ptp(moments))
        warn(
            f"The dates of `X` have no regular frequency. They were taken as {rate:.3g} evenly "
            f"spaced rows a year. {_ADVICE}",
            DataWarning,
        )
    elif is_intraday:
        rate *= float(counts[1:-1].mean())  # The first and last days may be cut short.
    elif rate == 1 and labels is not None and labels.dtype.kind in "iuf":
        warn(f"The row numbers of `X` were taken as years. {_ADVICE}", DataWarning)
    return rate


class Span(NamedTuple):
    """A length of time. An estimate may need `at_least` so many rows, however long each is."""

    trading_days: float
    at_least: float = 0.0


def rows_in(span: Span, annualization_factor: float) -> float:
    return max(span.trading_days / TRADING_DAYS * annualization_factor, span.at_least)


def in_days(labels: pd.Index | None) -> Array:
    """Each row's time on its local clock, in days. It is empty if the rows have no dates."""
    dates = as_dates(labels)
    if dates is None:
        return np.empty(0)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if isinstance(dates, pd.DatetimeIndex) and dates.tz is not None:
        dates = dates.tz_localize(None)
    times = dates.values
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    return np.asarray(times[~np.isnat(times)] / np.timedelta64(1, "D"))


def _regular_rate(days: Array) -> float | None:
    """How many of these distinct days fall in a year, if they keep to a calendar."""
    gaps = np.diff(days)

    def mostly(shortest: float, longest: float) -> bool:
        strays = np.count_nonzero((gaps < shortest) | (gaps > longest))
        is_typical = shortest <= np.median(gaps) <= longest
        return bool(is_typical and strays <= 1 + _STRAY_GAPS * len(gaps))

    if mostly(1, _LONG_WEEKEND) and np.mean(gaps == 1) >= 2 / 3 - 1 / len(gaps):
        by_weekday = np.bincount((days % 7).astype(int), minlength=7)
        open_days = int(np.count_nonzero(by_weekday >= by_weekday.max() / 2))
        return 365.0 if open_days == 7 else TRADING_DAYS * max(open_days, 5) / 5
    return next((float(rate) for rate, span in _CALENDAR.items() if mostly(*span)), None)
