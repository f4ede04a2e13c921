"""Columns that are no returns or losses at all: dates, row numbers, prices and totals."""

import re

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._calendar import Calendar
from skchoquet._inputs._findings import Finding
from skchoquet._inputs._table import Table
from skchoquet._inputs._units import seems_per_cent

_FEWEST_ROWS = 5
_FEWEST_NUMBERS = 10  # 1, 2, 3, 4, 5 may be a textbook's losses.
_NAMED_AS_LABEL = re.compile(
    r"(?i:date|time|year|period|index|event|scenario|trial|unnamed|^sim|^row|(^|_| )id$)|I[dD]$"
)
_NAMED_AS_TOTAL = re.compile(r"total|sum|all|gross|aggregate", re.IGNORECASE)
_SLOW = 0.2  # A price changes by less than this share of itself in a row.
_PERSISTENT = 0.7  # A row's change over the distance from the mean: √2 for independent rows.
_MOST_INTEREST = 1.0  # A year, as a fraction: above it, a steady gain is a price.
_MOST_IN_PER_CENT = 15.0  # Treasury bills paid this much in 1981 alone.
_TOTAL_ROUNDING = 2e-3  # Of the mean total, for figures that were each rounded on their own.
_TWO_DIGITS = 0.02  # The same at two significant digits, which only a telling name excuses.
_GLANCE = 64  # Rows.
_TAKEN = "It is taken as an asset like the others."


def kind_findings(table: Table) -> dict[int, Finding]:
    """The finding on each column that is no returns, by its position."""
    if len(table) < _FEWEST_ROWS:
        return {}
    lows, highs = np.array(table.glance.lows), np.array(table.glance.highs)
    is_two_sided = (lows < 0) & (highs > 0)
    positive = (lows >= 0) & (highs > lows) & np.isfinite(highs)
    found = label_findings(table, positive)
    positive[list(found)] = False
    found |= _price_findings(table, positive & (lows > 0), is_two_sided)
    lines = np.ones(table.n_columns, dtype=bool)
    lines[list(found)] = False
    # Returns that add up, as the market's are its excess and the bill's, are a fair asset.
    if not is_two_sided.any() or is_named_total(table.names[-1]):
        found |= total_findings(table, lines)
    return found


def is_named_as_total(name: object) -> bool:
    """Loosely, for a name that only has to bear out a sum."""
    return _NAMED_AS_TOTAL.search(str(name)) is not None


def is_named_total(name: object) -> bool:
    return name in ("Total", "total", "TOTAL")


def label_findings(table: Table, candidates: Mask) -> dict[int, Finding]:
    """Columns of dates or of row numbers."""
    found = {}
    head = table.values[:_GLANCE]
    head = np.where(np.isfinite(head), head, np.nan)
    steps = np.diff(head, axis=0)
    is_sorted = ~(steps < 0).any(axis=0) | ~(steps > 0).any(axis=0)
    is_whole = ~(np.abs(head - np.round(head)) > 0).any(axis=0)
    is_large = np.fmin.reduce(head, axis=0) > 1e4
    is_worth_a_look = candidates & (is_sorted | is_whole & is_large) & (steps != 0).any(axis=0)
    for column in np.flatnonzero(is_worth_a_look).tolist():
        rows = np.flatnonzero(np.isfinite(table.values[:, column]))
        name = table.names[column]
        if (kind := _kind_of_label(table.values[rows, column], name)) is not None:
            treatment = "It is taken as data like the others. Move it to the index"
            if table.rows is not None and table.names.is_unique:
                name = name.item() if isinstance(name, np.generic) else name
                treatment += f", as with `X.set_index([{name!r}])`"
            seen = f"holds {kind}"
            found[column] = Finding.at(table, column, rows, kind, seen, f"{treatment}.")
    return found


def total_findings(table: Table, lines: Mask) -> dict[int, Finding]:
    """The column that is the sum of the other `lines`, if there is one."""
    places = np.flatnonzero(lines)
    if len(places) < 3:
        return {}
    some = np.nan_to_num(table.values[:: max(len(table) // _GLANCE**2, 1)][:, places])
    step = _rounding_step(some)
    is_named = np.array([is_named_as_total(name) for name in table.names[places]])
    slack = np.where(is_named, _TWO_DIGITS, _TOTAL_ROUNDING)
    for column in places[_is_total(some, some, step, slack)].tolist():
        values, own = np.nan_to_num(table.values[:, places]), places == column
        is_sum = _is_total(values[:, own], values, step, slack[own])[0]
        # Of two lines that are the same, with nothing else, neither is a total.
        if is_sum and np.count_nonzero(values.any(axis=0)) > 2 and _is_no_accident(table, column):
            seen, rows = "is the sum of the other columns", np.arange(len(table))
            treatment = "It is taken as one more line, so that everything counts twice. Drop it."
            return {column: Finding.at(table, column, rows, "total", seen, treatment)}
    return {}


def footer_findings(table: Table) -> list[Finding]:
    """A last row that is the sum of the others, as a spreadsheet of losses often has."""
    body, last = table.values[:-1], table.values[-1:]
    if len(body) < _FEWEST_NUMBERS or last.sum() < 0.99 * body[:_GLANCE].sum():
        return []
    rounding = _rounding_step(np.nan_to_num(body[:_GLANCE])) * np.sqrt(len(body)) * last.size
    if np.abs(body.sum(axis=0) - last).sum() >= _TOTAL_ROUNDING * np.abs(last).sum() + rounding:
        return []
    # In a heavy tail, the worst year may equal all the others by chance, but not to the cent.
    is_named = table.rows is not None and is_named_as_total(table.rows[-1])
    is_exact = (
        np.allclose(body.sum(axis=0), last, 1e-6, 0) and np.count_nonzero(body) >= _FEWEST_NUMBERS
    )
    if not (is_named or is_exact):
        return []
    seen, treatment = "ends in the sum of its other rows", "It is taken as one more year. Drop it."
    return [Finding.at(table, None, np.array([len(body)]), "total", seen, treatment)]


def _is_total(columns: Array, values: Array, step: float, slack: Array) -> Mask:
    """But for rounding to this `step`, which on average moves a sum of n figures by step·√n/4."""
    half = values.sum(axis=1, keepdims=True) / 2
    size, errors = np.abs(half).sum(), np.abs(columns - half)
    rounding = step * np.sqrt(np.count_nonzero(values, axis=1)).sum() / 4
    is_rounded = (errors.sum(axis=0) <= min(rounding, size / 10)) & (
        errors.max(axis=0) <= step * values.shape[1] / 4
    )
    return np.asarray(is_rounded | (errors.sum(axis=0) <= slack * size))


def _rounding_step(values: Array) -> float:
    """The coarsest power of ten to which all the figures were printed, or 0."""
    largest = np.abs(values).max()
    top = int(np.log10(largest)) if 0 < largest < np.inf else 0
    for step in 10.0 ** np.arange(top, top - 5, -1):  # Finer rounding is within `_TOTAL_ROUNDING`.
        if all(np.allclose(x / step, (x / step).round(), 0, 1e-4) for x in (values[:1], values)):
            return float(step)
    return 0.0


def _is_no_accident(table: Table, column: int) -> bool:
    is_named = is_named_as_total(table.names[column])
    return is_named or bool(np.count_nonzero(table.values[:, column]) >= _FEWEST_ROWS)


def _kind_of_label(values: Array, name: object) -> str | None:
    steps, is_named = np.diff(values), bool(_NAMED_AS_LABEL.search(str(name)))
    is_sorted = bool((steps >= 0).all() or (steps <= 0).all())
    is_whole = bool((values == np.round(values)).all())
    if len(values) < (3 if is_named else _FEWEST_NUMBERS):
        return None
    counts = is_whole and is_sorted and np.mean(np.abs(steps) == 1) > 0.9
    if not counts or (is_named and values.min() > 1e4):
        spelling = Calendar.of(pd.Index(values, name=name if is_named else None)).spelling
        if spelling == "digits" or (spelling is not None and is_sorted and (is_whole or is_named)):
            return "dates"
    return "row numbers" if counts or (is_named and is_whole and is_sorted) else None


def _price_findings(table: Table, candidates: Mask, is_two_sided: Mask) -> dict[int, Finding]:
    """Columns that are always positive, change slowly, and are too large to be interest."""
    if not candidates.any():
        return {}
    is_dated = table.calendar.dates is not None
    # Rows with no dates may be months, whose interest is larger.
    rows_a_year = table.calendar.rate if is_dated or table.calendar.given else 12.0
    peers, most = 0.0, _MOST_INTEREST if table.n_columns > 1 else _MOST_IN_PER_CENT
    if is_two_sided.any():
        others = table.select(is_two_sided)
        peers = float(np.median(np.nanmean(np.abs(others.values), axis=0)))
        most = _MOST_IN_PER_CENT if seems_per_cent(others) else most
    found = {}
    for column in np.flatnonzero(candidates).tolist():
        rows = np.flatnonzero(np.isfinite(table.values[:, column]))
        values = table.values[rows, column]
        level = float(values.mean())
        # A few gains in a row may be alike by chance, but are not ten times the usual move too.
        least = max(most / rows_a_year, peers * (10 if len(rows) < _FEWEST_NUMBERS else 1))
        if len(rows) < _FEWEST_ROWS or level <= least:
            continue
        steps = np.diff(values)
        if not is_dated and ((steps >= 0).all() or (steps <= 0).all()):
            continue  # Scenarios, sorted.
        change, spread = np.abs(steps).mean(), np.abs(values - level).mean()
        is_slow = change < _SLOW * level
        # A few rows show no persistence, however much there is.
        if is_slow and (change < _PERSISTENT * spread or (is_dated and len(rows) < 60)):
            kind, seen = "prices", "looks like prices, not returns"
            remedy = "Convert prices with `skfolio.preprocessing.prices_to_returns`."
        elif is_slow and abs(level - 1) < spread / 2:
            kind, seen = "gross returns", "looks like prices relative to the last, not returns"
            remedy = "Subtract 1."
        elif peers and level > 100 * peers:
            kind, seen = "other unit", "is always positive and far larger than the returns"
            remedy = "Drop it if it is a volume or a value."
        else:
            continue
        found[column] = Finding.at(table, column, rows, kind, seen, f"{_TAKEN} {remedy}")
    return found
