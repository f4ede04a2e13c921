"""Faults in a table's dates, and the rows that a model of time should count."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices
from skchoquet._inputs._calendar import Calendar, spell
from skchoquet._inputs._findings import Finding
from skchoquet._inputs._runs import runs_of
from skchoquet._inputs._table import Table
from skchoquet._quiet import quiet
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_FEWEST_SPACED = 10  # Rows, whose median spacing no weekend or holiday can shift.
_OTHER_SPACING = 2.5  # The nearest usual frequencies, months and quarters, are 3 apart.
_MOST_ZONES = 5
_STRAY_SHARE = 0.02  # Of a market's moves that may fall on another's rows.


def row_findings(table: Table) -> list[Finding]:
    """What is wrong with the dates. Their order is not judged here: few jobs need it."""
    calendar = table.calendar
    if calendar.dates is None or (calendar.dates is calendar.labels and calendar.is_steady):
        return []
    screens = _two_readings, _partly_zoned, _undated, _repeats, _two_zones, _mixed_frequencies
    return [finding for screen in screens for finding in screen(table)]


def seam_findings(known: Calendar, piece: Table) -> list[Finding]:
    """What is wrong with a later piece only when it stands beside the earlier rows."""
    joined = known.followed_by(piece.calendar)
    if joined.dates is None or joined.runs_backward:
        return []
    rows = Table(np.empty((len(joined.dates), 0)), None, joined.labels, joined)
    treatment = "The new rows are read as if no time had passed. Give the rows between them first."
    gaps = [_gap(joined, row, treatment) for row in joined.gaps if row >= joined.n_earlier]
    if (joined.is_steady and len(piece) > 2) or known.shares_dates:  # Then they show no spacing.
        return gaps
    return gaps + (list(_mixed_frequencies(rows)) or _other_pace(known, rows))


def gap_findings(calendar: Calendar) -> list[Finding]:
    """No fit warns of these, since the training rows of a cross-validation have gaps by design."""
    treatment = "Models take the rows around it as neighbours. A replay across it gets a warning."
    return [_gap(calendar, row, treatment) for row in calendar.gaps]


def warn_of_gaps(calendar: Calendar, rows: Indices, effect: str) -> None:
    """Warn of the gaps before any of these rows, with their `effect` on a result."""
    if len(rows := np.intersect1d(rows, calendar.gaps)):
        more = f" It has {len(rows) - 1} more." if len(rows) > 1 else ""
        warn(f"{_gap(calendar, rows[0], effect).sentence}{more} {effect}", DataWarning)


def warn_of_overlap(known: Calendar, later: Calendar) -> None:
    """For a model that has taken a new piece as it is, whatever its dates."""
    if known.dates is None or later.dates is None or known.is_followed_by(later):
        return
    if (count := later.dates.isin(known.dates).sum()) and not known.shares_dates:
        warn(
            f"{count} of the new rows have dates that were fitted already, and now count twice. "
            "Give `partial_fit` only new rows, or call `fit`.",
            DataWarning,
        )


def counted_once(values: Array, labels: pd.Index | None, name: str) -> Indices:
    """The rows of a series that a test should count: not the exact copies, of which it warns."""
    if labels is None or labels.is_unique:
        return np.arange(len(values))
    table = Table(values[:, None], None, labels)
    if table.is_copy.any():
        warn(
            f"`{name}` repeats {table.is_copy.sum()} rows, in date and value. Each counts once.",
            DataWarning,
        )
    return np.flatnonzero(~table.is_copy)


def warn_of_another_frequency(known: Calendar | None, rows: pd.Index | None) -> None:
    """Warn if rows to predict on are spaced unlike those whose year the portfolio will be given."""
    if known is None or rows is None or min(len(known.days), len(rows)) < _FEWEST_SPACED:
        return
    if len(days := known.read(rows).days):
        old, new = (np.sort(np.abs(np.diff(x)))[len(x) // 2] for x in (known.days, days))
        if max(old, new) > _OTHER_SPACING * min(old, new) > 0:
            warn(
                f"The rows of `X` are {new:.3g} days apart, and those of the fit were {old:.3g}. "
                "Yearly figures follow the fit's frequency. For these rows', give "
                "`annualization_factor` in `portfolio_params`.",
                DataWarning,
                about="another frequency",
            )


def rows_in_time(table: Table, reason: str) -> Indices | None:
    """The rows that count as steps in time, or None for all: not exact copies, nor a footer.

    It is a ValueError if they run backward. `reason` names what needs their order.
    """
    calendar = table.calendar
    if calendar.dates is None or calendar.is_steady:
        return None
    rows = np.setdiff1d(np.flatnonzero(~table.is_copy), calendar.margins)
    if calendar.take(rows).runs_backward or (calendar.n_earlier and calendar.runs_backward):
        require_time_order(table, reason)
    return None if len(rows) == len(table) else rows


def require_time_order(rows: Table | pd.Index | None, reason: str) -> None:
    """Raise a ValueError if the dates of a table, or bare labels, run backward."""
    calendar = rows.calendar if isinstance(rows, Table) else Calendar.of(rows)
    if not calendar.runs_backward:
        return
    if seam := calendar.n_earlier:
        earlier, latest = calendar.take(slice(seam)), calendar.take(slice(seam, None))
        if not latest.runs_backward:
            earlier.require_followed_by(latest)
        calendar = latest if latest.runs_backward else calendar
    raise ValueError(
        f"The dates of `X` must be in increasing order, for {reason}. Sort the rows by date"
        f"{_sorting_recipe(calendar)}."
    )


def _other_pace(known: Calendar, joined: Table) -> list[Finding]:
    """Too few new rows for a stretch, but spaced as no holiday would space them."""
    start, frequency = joined.calendar.n_earlier, known.frequency
    spacings = np.diff(joined.calendar.days[start - 1 :])
    is_faster = frequency.is_slow and (spacings > 0) & (spacings < frequency.step / _OTHER_SPACING)
    is_slower = (spacings > _OTHER_SPACING * frequency.step) & (np.round(spacings) >= 7)
    is_other = np.all(is_faster) or (len(spacings) > 1 and is_slower.all())
    if frequency.doubt or start < _FEWEST_SPACED or not is_other:
        return []
    seen = f"has new rows that are {spacings.mean():.3g} days apart, at another frequency"
    treatment = f"They are taken as {known.rate:g} a year. Give rows of the earlier frequency."
    rows = np.arange(start, len(joined))
    return [Finding.at(joined, None, rows, "mixed frequencies", seen, treatment)]


def _gap(calendar: Calendar, row: int, treatment: str) -> Finding:
    days = calendar.days
    before = int(np.argmax(np.where(days < days[row], days, -np.inf)))
    first, last = calendar.name_row(before), calendar.name_row(int(row))
    seen = f"has a gap of {days[row] - days[before]:.0f} days in its dates, after {spell(first)}"
    return Finding(None, "gap", last, last, 1, treatment, seen)


def _sorting_recipe(calendar: Calendar) -> str:
    """The first recipe that is seen to sort these very labels."""
    recipes: dict[str, Callable[[pd.Series], pd.Series]] = {
        "X.sort_index()": pd.Series.sort_index,
        "X.iloc[::-1]": lambda rows: rows.iloc[::-1],
    }
    for day_first in (False, True):
        options = {"format": "mixed", "dayfirst": day_first, "errors": "coerce", "utc": True}
        written = ", ".join(f"{name}={value!r}" for name, value in options.items())
        recipes[f"X.iloc[pd.to_datetime(X.index, {written}).argsort()]"] = (
            lambda rows, options=options: rows.iloc[pd.to_datetime(rows.index, **options).argsort()]  # type: ignore[misc]
        )
    places = pd.Series(np.arange(len(calendar.days)), calendar.labels)
    for text, recipe in recipes.items():
        with suppress(TypeError, ValueError), quiet():
            if not calendar.take(recipe(places).to_numpy()).runs_backward:
                return f", as with `{text}`"
    return ""


def _two_readings(table: Table) -> Iterator[Finding]:
    calendar = table.calendar
    if calendar.rival is not None:
        seen = f"has dates with two readings, {calendar.spelling} and {calendar.rival}"
        treatment = f"They are read {calendar.spelling}. Convert them with `pandas.to_datetime`."
        yield Finding.at(table, None, np.arange(len(table)), "ambiguous dates", seen, treatment)


def _partly_zoned(table: Table) -> Iterator[Finding]:
    calendar = table.calendar
    labels = calendar.labels
    if labels is None or labels.dtype != object or not np.nansum(calendar.days % 1):
        return
    has_zone = np.array([getattr(label, "tzinfo", None) is not None for label in labels])
    if 0 < has_zone.sum() < np.count_nonzero(~np.isnan(calendar.days)):
        seen = "has times with a time zone beside times with none"
        treatment = "Their clocks are taken to agree. Give each part its zone before joining them."
        yield Finding.at(table, None, np.flatnonzero(has_zone), "two time zones", seen, treatment)


def _undated(table: Table) -> Iterator[Finding]:
    is_dated = ~np.isnan(table.calendar.days)
    dated, undated = np.flatnonzero(is_dated), np.flatnonzero(~is_dated)
    if not len(undated) or not len(dated):
        return
    if is_dated[dated[0] : dated[-1]].all():
        recipe = f"X.iloc[{dated[0] or ''}:{dated[-1] + 1 - len(table) or ''}]"
        treatment = (
            "Models that follow time leave such a row out, as a header or a footer, and others "
            f"take it as it is. Remove it with `{recipe}`."
        )
    else:
        treatment = "Between two dates, it keeps its place. Give it its date, or remove it."
    yield Finding.at(table, None, undated, "missing date", "has a row with no date", treatment)


def _repeats(table: Table) -> Iterator[Finding]:
    calendar = table.calendar
    if calendar.labels is None or calendar.dates is None or calendar.dates.nunique() < 2:
        return  # Scenarios may all bear the date on which they were drawn.
    is_repeat = pd.Index(calendar.periods).duplicated() & calendar.dates.notna()
    if isinstance(calendar.labels, pd.MultiIndex):
        is_repeat &= calendar.labels.duplicated()
    is_copy = is_repeat & table.is_copy
    can_tell = (calendar.labels.duplicated() >= is_repeat).all()
    if is_copy.any():
        treatment = "Models that follow time count each once, and others as often as it stands."
        if can_tell and (is_copy == is_repeat).all():
            treatment += " Remove the duplicates with `X[~X.index.duplicated()]`."
        seen = "repeats earlier rows, in date and values"
        yield Finding.at(table, None, np.flatnonzero(is_copy), "repeated rows", seen, treatment)
    if (differs := is_repeat & ~is_copy).any() and not (calendar.shares_dates and calendar.given):
        treatment = "Each is taken as a period of its own."
        if calendar.shares_dates:
            treatment += " If they are parts of a day, give their times or `annualization_factor`."
        elif can_tell:
            treatment += ' To keep the latest, use `X[~X.index.duplicated(keep="last")]`.'
        seen = "repeats dates, with other values"
        yield Finding.at(table, None, np.flatnonzero(differs), "repeated dates", seen, treatment)


def _two_zones(table: Table) -> Iterator[Finding]:
    """Daily tables that were stamped at different times of day interleave when they are joined."""
    calendar = table.calendar
    if not 1.5 * 252 < calendar.own_frequency.rows_a_year <= _MOST_ZONES * 365:
        return
    moved = np.nan_to_num(table.values) != 0
    counts = moved.sum(axis=0)
    together = moved[:, counts.argmax()] @ moved.astype(float)
    is_apart = (together <= _STRAY_SHARE * counts) & (2 * _MOST_ZONES * counts >= len(table))
    if not is_apart.any() or np.isnan(calendar.days).any():
        return
    # Midnight goes between the stamps, where it leaves the fewest days: weekends show which pair.
    hours = np.unique(np.round(calendar.days % 1 * 24, 2))
    middles = hours + np.diff(hours, append=hours[0] + 24) / 2
    shifts = [round(-middles[k]) % 24 for k in np.argsort(hours - middles)[:_MOST_ZONES]]
    shift = min(shifts, key=lambda h: len(np.unique(np.floor(calendar.days + h / 24))))
    seen = (
        f"has no rows in common for {table.names[counts.argmax()]!r} and "
        f"{table.names[is_apart][0]!r}, as when days from two time zones are joined"
    )
    treatment = "Each row is taken as a period, which hides both risk and correlation."
    if isinstance(calendar.labels, pd.DatetimeIndex):
        days = f"(X.index + pd.Timedelta(hours={shift})).date"
        treatment += f" Make one row of each day, with `X.groupby({days}).sum(min_count=1)`."
    yield Finding.at(table, None, np.arange(len(table)), "two time zones", seen, treatment)


def _mixed_frequencies(table: Table) -> Iterator[Finding]:
    calendar = table.calendar
    if (strays := calendar.own_frequency.strays) is None:
        return
    rows = np.argsort(calendar.days, kind="stable")[: len(strays)][strays]
    if rows.max() < calendar.n_earlier:
        return
    treatment = f"All are taken as {calendar.rate:g} a year. Keep the rows of one frequency"
    starts, ends = runs_of(~np.isin(np.arange(len(table)), rows))
    if len(starts) == 1 and not calendar.n_earlier:
        treatment += f", as with `X.iloc[{starts[0]}:{ends[0]}]`"
    seen = "has no regular frequency, as some rows are spaced unlike the rest"
    yield Finding.at(table, None, rows, "mixed frequencies", seen, f"{treatment}.")


def order_findings(table: Table) -> list[Finding]:
    calendar = table.calendar
    if calendar.dates is None or not calendar.take(np.flatnonzero(~table.is_copy)).runs_backward:
        return []
    dated = np.flatnonzero(calendar.dates.notna())
    dates = calendar.dates[dated]
    rows = dated[1:][dates[1:] < dates[:-1]]
    treatment = f"Models that follow time refuse it. Sort the rows{_sorting_recipe(calendar)}."
    seen = f"runs backward after {spell(calendar.name_row(rows[0] - 1))}"
    return [Finding.at(table, None, rows, "dates out of order", seen, treatment)]
