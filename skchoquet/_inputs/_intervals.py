"""The time that each row covers, in days since 1970 on the local clock."""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._frequency import Frequency

LONGEST_CLOSURE = 21  # Days. The longest holidays, at the Chinese New Year, have been shorter.
LONG_WEEKEND = 4  # Days.
_NEW_YEARS = np.arange("1800", "2100", dtype="M8[Y]").astype("M8[D]")
_MARKET_DAYS = np.busdaycalendar(holidays=_NEW_YEARS)


class Intervals(NamedTuple):
    """Row i covers (starts[i], ends[i]], from the end of the row before it to its own.

    Markets can move only from `opens` to `closes`, which leave out a weekend at either end. The
    first row, and one that follows a gap, have the usual length.
    """

    starts: Array
    opens: Array
    closes: Array
    ends: Array


def intervals_to(ends: Array, frequency: Frequency, follows_gap: Mask) -> Intervals:
    """The intervals of rows with these ends, in any order."""
    edges, place = np.unique(ends, return_inverse=True)
    if frequency.is_intraday:
        usual = ends - (np.median(np.diff(edges)) if len(edges) > 1 else frequency.step)
    else:
        usual = ends - (round(frequency.step) if frequency.is_slow else 1)
    if frequency.months:  # A month's last trading day stands for its end.
        month = _months(ends + LONG_WEEKEND)
        is_month_end = np.abs(_days(month) - ends) <= LONG_WEEKEND
        usual = np.where(is_month_end, _days(month - frequency.months), usual)
    starts = np.where(follows_gap | (place == 0), usual, edges[place - 1])
    if not frequency.is_slow:
        return Intervals(starts, np.maximum(starts, usual), ends, ends)
    return Intervals(starts, _rolled(starts, "forward"), _rolled(ends - 1, "backward") + 1, ends)


def ends_of(days: Array, frequency: Frequency) -> Array:
    """A date stands for the end of its day, and firsts of the month for the periods they begin."""
    if frequency.is_intraday:
        return days
    months, length = _months(days), frequency.months
    if not length or (_days(months) != np.floor(days)).any():
        return np.floor(days) + 1
    names_last_month = (months.astype(int) + 1) % length == 0  # As 202003 does for a quarter.
    return _days(months + np.where(names_last_month, 1, length))


def longest_spacing(frequency: Frequency) -> float:
    """The most days between two rows that leave none out."""
    # Of waits that come at random, one in 20,000 is ten times their mean.
    step = frequency.step * (1 if frequency.doubt is None else 10)
    return step + max(LONGEST_CLOSURE, step / 2)


def spell_day(day: float) -> str:
    return str(np.datetime64(int(np.floor(day)), "D"))


def _months(days: Array) -> np.ndarray:
    return np.floor(days).astype(np.int64).astype("M8[D]").astype("M8[M]")


def _days(dates: np.ndarray) -> Array:
    return dates.astype("M8[D]").astype(float)


def _rolled(days: Array, way: str) -> Array:
    dates = days.astype(np.int64).astype("M8[D]")
    return _days(np.busday_offset(dates, 0, way, busdaycal=_MARKET_DAYS))  # type: ignore[call-overload]
