"""How many rows make a year, from each row's time in days."""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._runs import runs_of

TRADING_DAYS = 252.0
_YEAR = 365.25
_CUSTOMARY = np.array([52.0, 26.0, 24.0, 13.0, 12.0, 6.0, 4.0, 3.0, 2.0, 1.0])
_NEAR = 0.045  # Every fifth trading day, 50.4 a year, is weekly. 13 and 12 are 8% apart.
_LONG_WEEKEND = 5
_STRAY_GAPS = 0.05  # The share of gaps that may be unlike the rest, as when a market closes.
_OTHER_FREQUENCY = 2.5  # Quarters are three times months, and no customary pair is much closer.
_STRETCH = 3  # Gaps in a row. Holidays make at most two long ones.
_SATURDAY = 2  # Day 0, 1 January 1970, was a Thursday.


class Frequency(NamedTuple):
    """`doubt` says what was guessed. `strays` marks the rows of another frequency, if any."""

    rows_a_year: float
    doubt: str | None = None
    strays: Mask | None = None

    @property
    def step(self) -> float:
        """The mean number of days from one row to the next."""
        return _YEAR / self.rows_a_year

    @property
    def months(self) -> int:
        """The calendar months that a row spans, or 0 if it spans no whole number of them."""
        return int(12 / self.rows_a_year) if 12 % self.rows_a_year == 0 else 0

    @property
    def is_intraday(self) -> bool:
        return self.step < 1

    @property
    def is_slow(self) -> bool:
        """Whether a row spans several trading days."""
        return self.step > 2

    def is_coarser_than(self, other: "Frequency") -> bool:
        """Days are one frequency, whether a market trades on four of the week's or on all."""
        are_days = not any(each.is_slow or each.is_intraday for each in (self, other))
        return not are_days and self.step > 1.5 * other.step


def read_frequency(days: Array) -> Frequency:
    """From the times of the rows, in increasing order. Rows without any are trading days."""
    if len(days) < 2 or days[0] == days[-1]:
        return Frequency(TRADING_DAYS)
    gaps = days[1:] - days[:-1]
    if gaps.min() == 1 and _are_days(gaps) and has_no_long_stretch(gaps > _LONG_WEEKEND - 0.5):
        return _of_days(days)
    strays = _stretches_of_another_frequency(days)
    if strays.any() and (most := _regular(days[~strays])) is not None:
        others = max((days[a:b] for a, b in zip(*runs_of(strays), strict=True)), key=len)
        if _regular(others) is not None:
            return most._replace(strays=strays)
    if (regular := _regular(days)) is not None:
        return regular
    rate = _YEAR * (len(days) - 1) / float(days[-1] - days[0])
    return Frequency(
        rate,
        f"The dates of `X` have no regular frequency. They were taken as {rate:.3g} evenly spaced "
        "rows a year.",
    )


def _regular(moments: Array) -> Frequency | None:
    if len(moments) < 2:
        return None
    whole = np.floor(moments)
    firsts = np.flatnonzero(np.diff(whole, prepend=-np.inf))
    days, counts = whole[firsts], np.diff(firsts, append=len(whole))
    gaps = np.diff(days)
    is_daily = _are_days(gaps)
    if 2 * np.count_nonzero(counts > 1) >= len(days):
        return _within_days(moments, days, counts) if is_daily or len(days) < 3 else None
    return _of_days(days) if is_daily else _slower_than_days(gaps)


def has_no_long_stretch(is_long: Mask) -> bool:
    """Whether the long gaps are closures of a market, and never three in a row."""
    places = is_long.nonzero()[0]
    return len(places) < _STRETCH or bool((places[2:] - places[:-2]).min() > 2)


def _are_days(gaps: Array) -> bool:
    has_next_days = 3 * np.count_nonzero(gaps == 1) >= 2 * len(gaps) - 3
    return bool(has_next_days) and _mostly(gaps, 1, _LONG_WEEKEND)


def _of_days(days: Array) -> Frequency:
    by_weekday = np.bincount(days.astype(np.int64) % 7, minlength=7)
    is_open = by_weekday >= by_weekday.max() / 2
    if is_open.all() or (len(days) < 7 and is_open[_SATURDAY : _SATURDAY + 2].all()):
        return Frequency(365.0)
    # It takes a month to show that a weekday is always closed, and not just by its holidays.
    n_weekdays = 5 if days[-1] - days[0] < 28 else np.sum(by_weekday > by_weekday.max() / 5)
    return Frequency(TRADING_DAYS * int(max(is_open.sum(), min(n_weekdays, 5))) / 5)


def _mostly(gaps: Array, shortest: float, longest: float) -> bool:
    strays = np.count_nonzero((gaps < shortest) | (gaps > longest))
    return bool(strays <= 1 + _STRAY_GAPS * len(gaps) and 2 * strays < len(gaps))


def _slower_than_days(gaps: Array) -> Frequency | None:
    typical = float(np.median(gaps))
    slack = min(3 + typical / 7, typical / 2)  # A date moves to the next trading day.
    if not _mostly(gaps, typical - slack, typical + slack):
        return None
    usual = gaps[np.abs(gaps - typical) <= slack]
    rate = _YEAR / float(usual.mean())
    errors = np.abs(np.log(_CUSTOMARY / rate))
    if len(usual) < 8 and np.ptp(usual) + (len(usual) == 1) > 0:  # Too few to tell 13 from 12.
        errors[np.isin(_CUSTOMARY, (13, 24))] = np.inf
    is_near = errors.min() <= _NEAR + slack / usual.sum()
    return Frequency(float(_CUSTOMARY[errors.argmin()]) if is_near else rate)


def _within_days(moments: Array, days: Array, counts: Array) -> Frequency:
    """A week's rows are the usual number on each of its days. The two ends may be cut short."""
    weekdays, inner = (days % 7).astype(int), slice(1, -1)
    is_weekend = (weekdays == _SATURDAY) | (weekdays == _SATURDAY + 1)
    if len(days) > 8:
        seen = [counts[inner][weekdays[inner] == day] for day in range(7)]
        most = max(map(len, seen))
        usual = np.array([np.median(each) if 2 * len(each) >= most else 0.0 for each in seen])
        is_open = (usual >= usual.max() / 2).all()
        return Frequency(float(usual.sum()) * (365 / 7 if is_open else TRADING_DAYS / 5))
    gaps = np.diff(moments)
    never_closes = gaps.min() > 0 and gaps.max() < 1.5 * gaps.min()
    rows_a_day = round(1 / float(gaps.mean())) if never_closes and len(days) > 1 else counts.max()
    if never_closes and np.isin([_SATURDAY, _SATURDAY + 1], weekdays[is_weekend]).all():
        return Frequency(365.0 * rows_a_day)
    rate = TRADING_DAYS * float(rows_a_day)
    if never_closes or len(days) < 3 or is_weekend.any():
        doubt = "The dates of `X` span too few days to show when the market is open."
        return Frequency(rate, f"{doubt} They were taken as {rate:g} rows a year.")
    return Frequency(rate)


def _stretches_of_another_frequency(days: Array) -> Mask:
    """The rows that end several gaps in a row, all far longer or all far shorter than most."""
    gaps = np.diff(days)
    typical = float(np.median(gaps))
    longest = _OTHER_FREQUENCY * typical
    if 0.8 < typical < 2:
        longest = _LONG_WEEKEND - 0.5
    elif typical <= 0.8 and 2 * np.sum(np.abs(gaps - typical) <= 0.01 * typical) < len(gaps):
        return np.zeros(len(days), dtype=bool)  # Trades, which come when they come.
    strays = np.zeros(len(days), dtype=bool)
    for is_odd in (gaps > longest, (gaps > 0) & (gaps < typical / _OTHER_FREQUENCY)):
        starts, ends = runs_of(is_odd)
        is_long = ends - starts >= _STRETCH
        for start, end in zip(starts[is_long], ends[is_long], strict=True):
            strays[start + (start > 0) : end + (end == len(gaps) or start > 0)] = True
    return strays
