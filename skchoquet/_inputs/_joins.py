"""What is dated beside a table, joined to its rows by the time that they cover."""

import datetime
import re
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs._calendar import Calendar, spell
from skchoquet._inputs._dates import OFFSET
from skchoquet._inputs._intervals import LONG_WEEKEND, spell_day
from skchoquet._inputs._labels import listed, row_labels
from skchoquet._inputs._numbers import as_floats
from skchoquet._inputs._screen_rows import warn_of_gaps
from skchoquet._inputs._table import Table
from skchoquet._inputs._units import seems_per_cent, warn_of_compounding
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_MINUTE = 1 / 1440  # So that 23:59 ends a day.
_LONGEST_BREAK = 14  # Days between two daily rows. The longest holidays in a year have 13.
_INSTANT = 1e-9  # Days. Times that differ by less differ by rounding.


def on_rows(returns: Any, calendar: Calendar, name: str, *, partial: bool = False) -> Any:
    """Dated returns over each row of a calendar. Anything else comes back as it is.

    Finer rows are compounded, and coarser ones refused. A row that they do not reach is an error,
    or NaN with `partial`.
    """
    labels = row_labels(returns) if isinstance(returns, pd.Series | pd.DataFrame) else None
    if labels is None or calendar.labels is None or labels.equals(calendar.labels):
        return returns
    mine, theirs = _on_one_clock(calendar, labels)
    if not all(c.dates is not None and c.dates.dropna().is_unique for c in (mine, theirs)):
        return returns
    if len(labels) == 1:  # One date shows no frequency.
        theirs = replace(theirs, whole=mine)
    values = as_floats(returns, name).reshape(len(labels), -1)
    # An empty row is a holiday, unless the other table has a return for that very day.
    is_shared = np.isin(theirs.days, mine.days) & (not mine.frequency.is_slow)
    is_empty = np.isnan(values).all(axis=1) & ~is_shared
    kept = np.flatnonzero(~(is_empty | np.isnan(theirs.days)))
    kept, order = kept[np.argsort(theirs.days[kept])], np.argsort(mine.days)
    order = order[~np.isnan(mine.days[order])]
    joined = np.full((len(mine.days), values.shape[1]), np.nan)
    is_lacking = np.ones(len(joined), dtype=bool)
    if len(kept) and len(order):
        table = Table(values[kept], known_calendar=theirs.take(kept))
        joined[order], is_lacking[order] = _compounded(table, mine.take(order), name)
    if is_lacking.all() or (is_lacking.any() and not partial):
        raise ValueError(
            f"`{name}` has no value for the labels {listed(calendar.labels[is_lacking])}. To match "
            "by position, pass an array."
        )
    if isinstance(returns, pd.Series):
        return pd.Series(joined[:, 0], calendar.labels, name=returns.name)
    return pd.DataFrame(joined, calendar.labels, returns.columns)


def rows_held(labels: pd.Index, calendar: Calendar) -> Indices:
    """For each row, the place among dated `labels` of the holdings that earn it, or −1.

    They are the latest that were set before the row opens. Dates that all are labels of the rows
    name those rows, as a table of weights beside the returns does.
    """
    mine, theirs = _on_one_clock(calendar, labels)
    if theirs.dates is None:
        raise ValueError("`holdings` must be indexed by date, as `X` is.")
    if (is_wrong := theirs.dates.duplicated() | theirs.dates.isna()).any():
        raise ValueError(
            f"The dates of `holdings` are repeated or missing, at {listed(labels[is_wrong])}."
        )
    order, spans, frequency = np.argsort(theirs.days), mine.intervals, mine.frequency
    times, stamps = theirs.days[order], mine.stamps
    # Holdings that change at weekends may be of a market that trades then.
    never_closes = frequency.is_slow and theirs.frequency.rows_a_year == 365
    opens = spans.starts if never_closes else spans.opens
    held = np.searchsorted(times, opens + _INSTANT) - 1
    if frequency.is_slow and isinstance(mine.dates, pd.PeriodIndex):
        stamps = spans.ends - 1
    inner = times[(times > opens[0]) & (times <= stamps[-1])]
    if len(inner) and np.isin(inner, stamps).all():
        named = np.searchsorted(times, stamps + _INSTANT) - 1
        skips_rows = len(inner) <= np.ptp(np.searchsorted(stamps, inner)) or len(inner) == 1
        if frequency.is_slow and skips_rows and (named != held).any():
            warn(
                f"Each date of `holdings` ends a row of `X`, whose rows are {frequency.step:.0f} "
                "days apart, and the book is taken to earn that whole row. If it was set on that "
                "date, date it a day later. If not, give it for every row.",
                DataWarning,
            )
        held = named
    return np.where(held < 0, -1, order[held])


def rows_replayed(calendar: Calendar, start: Any, end: Any, what: str) -> slice:
    """The rows that cover any of the time from `start` to `end`, both included."""
    spans, frequency = calendar.intervals, calendar.frequency
    start, end = (_as_date(bound, calendar) for bound in (start, end))
    since = spans.opens[0] if start is None else _time_of(start, calendar)[0]
    until = spans.ends[-1] if end is None else _time_of(end, calendar)[1]
    if since < spans.starts[0] - LONG_WEEKEND or until > spans.ends[-1] + LONG_WEEKEND:
        raise ValueError(
            f"{what} runs from {spell(start)} to {spell(end)}, outside the dates of `X`, which "
            f"are {spell(calendar.first)} to {spell(calendar.last)}."
        )
    if frequency.is_intraday:
        first, stop, _ = (calendar.between(start, end) or slice(0)).indices(len(spans.ends))
    else:
        first = int(np.searchsorted(spans.closes, since, side="right"))
        stop = int(np.searchsorted(spans.opens, until))
    if first >= stop or since > until:
        return slice(0)
    is_cut = since > spans.opens[first] or until + _MINUTE < spans.closes[stop - 1]
    if is_cut and not frequency.is_intraday:
        warn(
            f"{what} covers only part of a row of `X`, at its frequency of "
            f"{frequency.rows_a_year:.3g} a year. Whole rows were replayed, from "
            f"{spell_day(spans.starts[first])} to {spell_day(spans.ends[stop - 1] - 1)}.",
            DataWarning,
        )
    gaps = calendar.gaps
    lost = np.minimum(spans.starts[gaps], until) - np.maximum(spans.ends[gaps - 1], since)
    warn_of_gaps(calendar, gaps[lost > LONG_WEEKEND], f"{what} lacks the returns of that time.")
    return slice(first, stop)


def _compounded(table: Table, onto: Calendar, name: str) -> tuple[Array, Mask]:
    """Π(1 + r) − 1 over the rows that end within each row of `onto`, and where there are none.

    Both are in the order of time.
    """
    own, spans = table.calendar.intervals, onto.intervals
    given, wanted = table.calendar.frequency, onto.frequency
    if given.is_coarser_than(wanted):
        raise ValueError(
            f"`{name}` has a lower frequency than the returns beside it: {given.rows_a_year:.4g} "
            f"rows a year against {wanted.rows_a_year:.4g}. Compound those to its rows first."
        )
    is_finer = wanted.is_coarser_than(given)
    # Two tables may label one week or month by different days of it.
    leeway = wanted.step / 3 if wanted.is_slow and not is_finer else _INSTANT
    rows = np.searchsorted(spans.ends, own.closes - leeway).clip(max=len(spans.ends) - 1)
    is_used = (own.closes - leeway > spans.starts[rows]) & (own.closes - leeway <= spans.ends[rows])
    rows, values = rows[is_used], table.values[is_used]
    counts = np.bincount(rows, minlength=len(spans.ends))
    joined = np.ones((len(counts), table.n_columns))
    np.multiply.at(joined, rows, 1 + values)
    joined -= 1
    joined[counts == 1] = values[counts[rows] == 1]  # To the last digit.
    if counts.max() > 1:
        warn_of_compounding(seems_per_cent(table))

    slack = min(LONG_WEEKEND, wanted.step / 2)
    is_reached = (spans.opens + slack >= own.opens[0]) & (spans.closes - slack <= own.ends[-1])
    is_lacking = (counts == 0) & (wanted.is_slow | ~is_reached)
    for gap in table.calendar.gaps:
        lost = np.minimum(spans.closes, own.opens[gap]) - np.maximum(spans.opens, own.ends[gap - 1])
        is_lacking |= lost > slack
    joined[is_lacking] = np.nan
    is_doubtful = np.zeros(len(counts), dtype=bool)
    if is_finer:
        is_doubtful = ~is_reached | (counts == 0)
        is_doubtful[rows[own.opens[is_used] < spans.starts[rows] - _INSTANT]] = True
        longest = 1.5 * given.step if given.is_slow else _LONGEST_BREAK
        is_doubtful[rows[(own.ends - own.starts)[is_used] > longest]] = True
        doubt = "Its rows do not fill those exactly. Each counts in the one in which it ends."
    elif wanted.is_slow:
        if len(rows) and np.median(np.abs(own.closes[is_used] - spans.closes[rows])) >= 1:
            raise ValueError(
                f"`{name}` has the frequency of the returns beside it, but its rows end on other "
                "days, and so cover other times. Give daily returns, or those of the same dates."
            )
        is_doubtful = counts > 1
        doubt = "It has a row that those returns lack, which was compounded into the next."
    else:
        is_doubtful = counts != 1
        doubt = (
            "It was taken to have other holidays: its return is 0 on a date that it lacks, and one "
            "on an extra date is compounded into the next row."
        )
    if (places := np.flatnonzero(is_doubtful & ~is_lacking)).size:
        dates = listed([spell(onto.name_row(row)) for row in places.tolist()])
        warn(f"`{name}` does not match the rows {dates}. {doubt}", DataWarning, about=(name, doubt))
    return joined, is_lacking


def _on_one_clock(mine: Calendar, labels: pd.Index) -> tuple[Calendar, Calendar]:
    """A calendar and that of other labels. Midnights name days, and other times are instants."""
    theirs = Calendar.of(labels)
    if mine.dates is not None and (theirs.dates is None or theirs.rival is not None):
        theirs = replace(mine.read(labels), whole=None, given=None)  # Too few to tell alone.
    if mine.dates is None or theirs.dates is None or None in (mine.zone, theirs.zone):
        return mine, theirs
    if not (np.nansum(theirs.days % 1) or theirs.dates.isin(mine.dates).any()):
        return mine, theirs
    if mine.local is not None or mine.frequency.is_intraday:  # Autumn repeats a local hour.
        mine = replace(mine, dates=mine.dates.tz_convert("UTC"), local=None)
    return mine, replace(theirs, dates=theirs.dates.tz_convert(mine.zone), local=None)


def _as_date(bound: Any, calendar: Calendar) -> Any:
    """One of the table's own labels is read as the table's are, and 2008 as a year."""
    labels = calendar.labels
    if labels is not None and not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        places = np.flatnonzero(labels.isin([bound]))
        if len(places):
            return calendar.name_row(places[0])
    is_day = isinstance(bound, datetime.date) and not isinstance(bound, datetime.datetime)
    return str(bound) if is_day or isinstance(bound, Integral) else bound


def _time_of(date: Any, calendar: Calendar) -> tuple[float, float]:
    """The start and the end of an instant, a day, a month or a year. A row's label is that row."""
    try:
        if isinstance(date, str) and not re.search(OFFSET, date):
            date = pd.Period(date)
        if isinstance(date, pd.Period):
            ends = [date.start_time, date.end_time.ceil("s")]
        else:
            moment = pd.Timestamp(date)
            if moment.tz and moment != moment.normalize() and calendar.local is None:
                moment = moment.tz_convert(calendar.zone or moment.tz)
            moment = moment.tz_localize(None)
            ends = [moment, moment + pd.Timedelta(days=int(moment == moment.normalize()))]
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"A replay needs dates, such as '2008-09-15', got {date!r}.") from error
    since, until = Calendar.of(pd.DatetimeIndex(ends)).days
    stamps = np.floor(calendar.days) if until - since == 1 else calendar.days
    rows = np.flatnonzero(stamps == since)
    if len(rows) and until - since <= 1 and not isinstance(calendar.dates, pd.PeriodIndex):
        return calendar.intervals.opens[rows[0]], calendar.intervals.ends[rows[-1]]
    return since, until
