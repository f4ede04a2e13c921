"""What a table's row labels say about time. It is settled once."""

import datetime
import re
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices
from skchoquet._inputs._dates import DECIMAL_YEARS, OFFSET, SERIALS, YEARS, Reading, readings
from skchoquet._inputs._frequency import (
    TRADING_DAYS,
    Frequency,
    has_no_long_stretch,
    read_frequency,
)
from skchoquet._inputs._intervals import (
    LONGEST_CLOSURE,
    Intervals,
    ends_of,
    intervals_to,
    longest_spacing,
)
from skchoquet._inputs._numbers import check_number
from skchoquet._stored import stored_as
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_NAMED_AS_TIME = re.compile(r"date|time|day|week|month|year|period", re.IGNORECASE)
_TICKS_A_DAY = {unit: 86400 * 1000**k for k, unit in enumerate(["s", "ms", "us", "ns"])}
_NO_TIME = pd.NaT.value
_COUNTS = (SERIALS, YEARS, DECIMAL_YEARS, "Unix time")  # Spellings that any numbers could be in.
_SIMULATED = 10_000  # So many rows with no dates are no history: they would be forty years.


class Span(NamedTuple):
    """A length of time. An estimate may need `at_least` so many rows, however long each is."""

    trading_days: float
    at_least: float = 0.0


def rows_in(span: Span, rows_a_year: float) -> float:
    return max(span.trading_days / TRADING_DAYS * rows_a_year, span.at_least)


@stored_as("calendar")
@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates of some rows, how they are spelt, and how many make a year.

    A slice, or a later piece, has dates of its own and the frequency of the `whole`.
    """

    labels: pd.Index | None = None
    dates: pd.Index | None = None  # One for each row, NaT where it has none; None if undated.
    local: pd.Index | None = None  # Local times, if each label has its own offset from UTC.
    spelling: str | None = None
    rival: str | None = None  # A spelling that fits the labels just as well.
    given: float | None = None  # The user's `annualization_factor`.
    whole: "Calendar | None" = None
    n_earlier: int = 0  # The rows that came before the latest piece.
    inner_margins: tuple[int, ...] = ()  # Rows that were a piece's header or footer.

    @classmethod
    def of(cls, labels: pd.Index | None, annualization_factor: float | None = None) -> "Calendar":
        """Read a whole table's labels."""
        if isinstance(labels, pd.DatetimeIndex):
            return cls(labels, labels, None, "dates").at(annualization_factor)
        found = {} if labels is None or _are_row_numbers(labels) else readings(labels)
        found = {k: v for k, v in found.items() if k not in _COUNTS or _count_time(labels, v)}
        return cls._best(labels, found, _faults).at(annualization_factor)

    @classmethod
    def _best(cls, labels: pd.Index | None, found: dict[str, Reading], faults: Any) -> "Calendar":
        options = [cls(labels, *reading, spelling) for spelling, reading in found.items()]
        if len(options) < 2:
            return options[0] if options else cls(labels)
        (least, best), (second, rival) = sorted(
            ((faults(option), option) for option in options), key=lambda pair: pair[0]
        )[:2]
        is_open = least == second and not np.array_equal(best.days, rival.days, equal_nan=True)
        return replace(best, rival=rival.spelling) if is_open else best

    def at(self, annualization_factor: float | None) -> "Calendar":
        """With the user's number of rows in a year, if there is one."""
        if annualization_factor is None:
            return self
        given = check_number(annualization_factor, "annualization_factor", 0, strict=True)
        return replace(self, given=given)

    def take(self, rows: Indices | slice) -> "Calendar":
        """That of some of the rows."""
        labels, local = (None if x is None else x[rows] for x in (self.labels, self.local))
        dates = None
        if self.dates is not None:
            dates = labels if self.dates is self.labels else self.dates[rows]
        whole = self.whole or self
        return Calendar(labels, dates, local, self.spelling, self.rival, self.given, whole)

    def read(self, labels: pd.Index | None) -> "Calendar":
        """That of a later piece, in the spelling and the zone that were settled."""
        found = {} if labels is None else readings(labels)
        if self.spelling in found and self.rival is None:
            found = {self.spelling: found[self.spelling]}
        elif labels is not None:  # Another spelling must stand on its own.
            alone = Calendar.of(labels).spelling if self.dates is not None else None
            found = {k: v for k, v in found.items() if k not in _COUNTS or k == alone}
            found = {} if _are_row_numbers(labels) else found
        piece = Calendar._best(labels, found, self._faults_as_sequel)
        return replace(self._in_my_zone(piece), given=self.given, whole=self.whole or self)

    def followed_by(self, later: "Calendar") -> "Calendar":
        """That of these rows and then those of a later piece."""
        given = later.given or self.given
        if self.labels is None or later.labels is None:
            return Calendar(spelling=self.spelling, given=given, whole=self.whole or self)
        labels, n_earlier = _appended(self.labels, later.labels), len(self.labels)
        if self.rival is not None:  # The new rows may settle it.
            return replace(Calendar.of(labels, given), n_earlier=n_earlier)
        piece = self.read(later.labels)
        if self.dates is None or piece.dates is None or type(self.dates) is not type(piece.dates):
            return Calendar(labels, spelling=self.spelling, given=given, whole=self.whole or self)
        dates = self.dates.append(piece.dates)
        local = None if self.local is None else self.local.append(piece.clock)
        margins = (*self.margins, *(n_earlier + row for row in piece.margins))
        return Calendar(
            labels, dates, local, self.spelling, None, given, self.whole, n_earlier, margins
        )

    def is_followed_by(self, later: "Calendar") -> bool:
        """Whether a piece that was read by this calendar starts after it, as far as dates tell."""
        last, first = self.last, later.first
        if self.dates is None or last is None or type(last) is not type(first):
            return True
        if first > last and self.frequency.is_slow:  # One month may be labelled by two of its days.
            return bool(later.intervals.closes[0] != self.intervals.closes[-1])
        return bool(first > last or (first == last and self.shares_dates))

    def require_followed_by(self, later: "Calendar") -> None:
        """Raise a ValueError if the piece overlaps these rows, or comes before them."""
        if not self.is_followed_by(later):
            raise ValueError(
                "`partial_fit` takes only rows that are later than those it has seen, in "
                f"increasing order. Those end at {spell(self.last)}, and the new ones start at "
                f"{spell(later.first)}."
            )

    @property
    def rows_a_year(self) -> float:
        """The user's `annualization_factor`, or what the dates show, with a word on any guess."""
        if self.given is None and (doubt := self.frequency.doubt):
            advice = "Set `annualization_factor` to the number of rows in a year."
            warn(f"{doubt} {advice}", DataWarning, about="the frequency")
        return self.rate

    @property
    def rate(self) -> float:
        """`rows_a_year` with no warning, for what hardly depends on it."""
        return self.given or self.frequency.rows_a_year

    def rows_in(self, span: Span) -> float:
        return rows_in(span, self.rows_a_year)

    @property
    def frequency(self) -> Frequency:
        return self.own_frequency if self.whole is None else self.whole.frequency

    @cached_property
    def own_frequency(self) -> Frequency:
        """That of these rows alone. Its `strays` are in the order of time."""
        days = self.days
        found = read_frequency(days if self.is_steady else np.sort(days[~np.isnan(days)]))
        could_be_rows = self.spelling == YEARS or (
            self.spelling == SERIALS and found.rows_a_year == 365
        )
        if could_be_rows and not _is_named_as_time(self.labels):
            return found._replace(doubt=f"The row numbers of `X` were taken as {self.spelling}.")
        return found

    @property
    def first(self) -> Any:
        """The date of the first row that has one, or None."""
        return self._end(0)

    @property
    def last(self) -> Any:
        """The date of the last row that has one, or None."""
        return self._end(-1)

    @property
    def zone(self) -> Any:
        """The time zone of the `dates`, or None."""
        return getattr(self.dates, "tz", None)

    @cached_property
    def clock(self) -> pd.Index | None:
        """The dates on the local clock, with no zone."""
        if self.local is None and self.zone is not None:
            return self.dates.tz_localize(None)  # type: ignore[union-attr]
        return self.dates if self.local is None else self.local

    @cached_property
    def periods(self) -> pd.Index | None:
        """What two rows share if they are of one period. A day is the same day in any zone."""
        are_days = self.local is not None and not np.nansum(self.days % 1)
        return self.local if are_days else self.dates

    @cached_property
    def days(self) -> Array:
        """Each row's time on the local clock, in days since 1970. It is empty without dates."""
        if (clock := self.clock) is None:
            return np.empty(0)
        times = clock.to_timestamp() if isinstance(clock, pd.PeriodIndex) else clock
        days = times.asi8 / _TICKS_A_DAY[times.unit]
        return days if self.is_steady else np.where(times.isna(), np.nan, days)

    @property
    def stamps(self) -> Array:
        """`days`, in which a row with no date has that of the row before it."""
        return pd.Series(self.days).ffill().bfill().to_numpy()

    @cached_property
    def intervals(self) -> Intervals:
        """The time that each row covers. All that is dated is joined to the rows by it."""
        days, frequency = self.stamps, self.frequency
        if isinstance(self.dates, pd.PeriodIndex) and frequency.is_slow:
            ends = Calendar(dates=self.dates + 1).stamps
        elif self.spelling == DECIMAL_YEARS and frequency.months:  # Twelfths only come near months.
            firsts = pd.to_datetime(days + 5, unit="D").to_period("M")
            ends = ends_of(Calendar(dates=firsts).days, frequency)
        else:
            ends = ends_of(days, frequency)
        return intervals_to(ends, frequency, np.isin(np.arange(len(days)), self.gaps))

    @cached_property
    def gaps(self) -> Indices:
        """The rows before which more time is missing than any holiday explains."""
        rows = np.argsort(self.days, kind="stable")[: np.count_nonzero(~np.isnan(self.days))]
        spacings = np.diff(self.days[rows])
        if spacings.max(initial=0) <= LONGEST_CLOSURE:
            return rows[:0]
        is_gap = spacings > longest_spacing(self.frequency)
        if is_gap.any() and (strays := self.own_frequency.strays) is not None:
            is_gap &= ~(strays[1:] | strays[:-1])
        return rows[1:][is_gap]

    @cached_property
    def is_steady(self) -> bool:
        """Whether a glance shows dates that rise at one pace, and so have nothing to be found."""
        if not isinstance(self.dates, pd.DatetimeIndex) or len(self.dates) < 2:
            return False
        ticks, day = self.dates.asi8, _TICKS_A_DAY[self.dates.unit]
        gaps = ticks[1:] - ticks[:-1]
        shortest = int(np.minimum.reduce(gaps))
        if shortest <= 0 or _NO_TIME in (int(ticks[0]), int(ticks[-1])):
            return False
        if 0.9 * day < shortest <= day:
            return has_no_long_stretch(gaps > 9 * day // 2)
        return int(gaps.max()) < 2 * shortest

    @cached_property
    def runs_backward(self) -> bool:
        """Whether any date comes before that of an earlier row."""
        dates = self.dates
        if dates is None or self.is_steady or dates.is_monotonic_increasing:
            return False
        return not dates.dropna().is_monotonic_increasing

    def is_history(self, n_rows: int) -> bool:
        """Whether so many rows may follow each other in time, and need not be simulated ones."""
        return self.dates is not None or self.given is not None or n_rows < _SIMULATED

    @property
    def margins(self) -> tuple[int, ...]:
        """The rows with no date that stand before or after all of a piece's dates."""
        if self.dates is None or not self.dates.hasnans or self.dates.isna().all():
            return ()
        dated = np.flatnonzero(self.dates.notna())
        return (*range(dated[0]), *self.inner_margins, *range(dated[-1] + 1, len(self.dates)))

    @property
    def shares_dates(self) -> bool:
        """Whether most rows share their date, as hours do that are labelled by their day."""
        return self.dates is not None and 3 * self.dates.nunique() <= 2 * len(self.dates)

    def between(self, start: Any, end: Any) -> slice | None:
        """The rows of `loc[start:end]`, or None if they have no dates."""
        if self.dates is None or self.clock is None:
            return None
        has_zone = any(
            getattr(x, "tzinfo", None) or re.search(OFFSET, str(x)) for x in (start, end)
        )
        dates = self.dates if has_zone or self.local is None else self.clock
        if not dates.is_monotonic_increasing:  # Autumn repeats an hour, or a row has no date.
            dates = pd.Index(pd.Series(dates).ffill().bfill().cummax())
        return dates.slice_indexer(*(_in_zone_of(dates, bound) for bound in (start, end)))

    def name_row(self, row: int) -> Any:
        """A row's date, or else its label or its position."""
        dates = self.dates if self.local is None else self.local
        if dates is not None and not pd.isna(dates[row]):
            return dates[row]
        return row if self.labels is None or pd.isna(self.labels[row]) is True else self.labels[row]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _end(self, which: int) -> Any:
        if self.dates is None:
            return None
        known = self.dates.dropna() if self.dates.hasnans else self.dates
        return known[which] if len(known) else None

    def _faults_as_sequel(self, piece: "Calendar") -> tuple:
        """As `_faults`, but the reading must also follow these rows, and soon."""
        days, new = self.days[~np.isnan(self.days)], piece.days[~np.isnan(piece.days)]
        if not len(days):
            return _faults(piece)
        return (*_faults(piece)[:2], new[0] < days[-1], abs(new[0] - days[-1]))

    def _in_my_zone(self, piece: "Calendar") -> "Calendar":
        mine, theirs = self.dates, piece.clock
        if mine is None or theirs is None:
            return piece
        if isinstance(mine, pd.PeriodIndex) and isinstance(theirs, pd.DatetimeIndex):
            return replace(piece, dates=theirs.to_period(mine.freq), local=None)
        if isinstance(mine, pd.DatetimeIndex) and isinstance(theirs, pd.PeriodIndex):
            at_start = self.last.day == 1
            theirs = theirs.to_timestamp(how="start" if at_start else "end").normalize()
            return replace(piece, dates=theirs.tz_localize(mine.tz))
        zone, other = self.zone, piece.zone
        if str(zone) == str(other) and (self.local is None) == (piece.local is None):
            return piece
        # Midnights name days, which are the same in any zone. Other times are instants.
        are_days = not any(np.nansum(each.days[-20:] % 1) for each in (self, piece))
        if zone is not None and other is not None and not are_days:
            dates = piece.dates.tz_convert(zone)  # type: ignore[union-attr]
            return replace(piece, dates=dates, local=None if self.local is None else theirs)
        if not are_days:
            warn(
                f"The new rows have the time zone {other}, and the earlier ones {zone}. Their "
                "clocks were taken to agree. Give both a zone, with `tz_localize`.",
                DataWarning,
            )
        if self.local is not None:  # At the offset that the last row had.
            offset = self.local[-1] - mine[-1].tz_localize(None)
            return replace(piece, dates=(theirs - offset).tz_localize(zone), local=theirs)
        is_summer = np.ones(len(theirs), dtype=bool)
        dates = theirs.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
        return replace(piece, dates=dates, local=None)


def spell(date: Any) -> str:
    """A date or a label for a message, with no time of day if that is midnight."""
    if isinstance(date, pd.Timestamp) and date == date.normalize():
        return str(date.date())
    return f"row {date}" if isinstance(date, int | np.integer) else str(date)


def comparable_dates(*labels: pd.Index) -> list[pd.Index | None]:
    """Each as dates of one kind: on the local clock, and as periods if any of them is.

    If they know their zones, and one has only instants of another, they are compared by instant.
    """
    calendars = [Calendar.of(each) for each in labels]
    instants = [c.dates.tz_convert("UTC") for c in calendars if c.zone]  # type: ignore[union-attr]
    if len(instants) == len(labels) and any(a.isin(b).all() for a, b in permutations(instants, 2)):
        return list(instants)
    clocks = [calendar.clock for calendar in calendars]
    period = next((clock.freq for clock in clocks if isinstance(clock, pd.PeriodIndex)), None)
    return [
        c.to_period(period) if period and isinstance(c, pd.DatetimeIndex) else c for c in clocks
    ]


def _in_zone_of(dates: pd.Index, bound: Any) -> Any:
    """pandas reads text in the zone of its dates, but refuses other bounds that differ in zone."""
    if not isinstance(bound, datetime.date | np.datetime64):
        return bound
    moment, zone = pd.Timestamp(bound), getattr(dates, "tz", None)
    if moment.tz and zone:
        return moment.tz_convert(zone)
    return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def _faults(calendar: Calendar) -> tuple:
    """What speaks against one reading of the labels, the gravest first."""
    gaps = np.diff(calendar.days[~np.isnan(calendar.days)])
    frequency = calendar.frequency
    # Twelve first days of the month, read the other way, are twelve days and a gap of a year.
    n_long = np.count_nonzero(np.abs(gaps) > 20 * np.median(np.abs(gaps))) if len(gaps) else 0
    return (
        np.count_nonzero(np.isnan(calendar.days)),
        min(np.count_nonzero(gaps < 0), np.count_nonzero(gaps > 0)),
        frequency.doubt is not None or frequency.strays is not None,
        n_long,
        calendar.spelling == "year first",
    )


def _is_named_as_time(labels: pd.Index | None) -> bool:
    return labels is not None and bool(_NAMED_AS_TIME.search(str(labels.name)))


def _are_row_numbers(labels: pd.Index) -> bool:
    """Whether they are pandas' default index, or a slice of it."""
    return isinstance(labels, pd.RangeIndex) and labels.step > 0 and not _is_named_as_time(labels)


def _count_time(labels: pd.Index | None, reading: Reading) -> bool:
    """Whether numbers that could be anything, such as the names of events, keep to a calendar."""
    if _is_named_as_time(labels):
        return True
    days = Calendar(labels, *reading).days
    days = np.unique(days[~np.isnan(days)])
    return len(days) > 2 and read_frequency(days).doubt is None


def _appended(first: pd.Index, second: pd.Index) -> pd.Index:
    if getattr(first, "tz", None) and getattr(second, "tz", None):
        second = second.tz_convert(first.tz)
    return first.append(second)
