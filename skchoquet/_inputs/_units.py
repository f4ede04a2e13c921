"""Whether returns are in per cent. Only what needs fractions asks, or one unit throughout."""

from collections.abc import Set

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skchoquet._arrays import Array, Indices
from skchoquet._inputs._findings import Finding
from skchoquet._inputs._glance import glance_at
from skchoquet._inputs._table import Table
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

# A yearly volatility. Bitcoin's is under 1, a calm bond fund's 0.03, and so 3 in per cent.
_WILDEST = 2.0
_WILD_ROW = 0.2  # A column this wild that loses more than 1 does so by its unit, and by no code.
_ENOUGH_ROWS, _ENOUGH_COLUMNS = 1000, 20
_NORMAL_MEDIAN = 0.6745  # Of the absolute value of a standard normal.
_FEWEST_ROWS = 20
_APART = 30.0  # Two units are 100 apart. Bonds and bitcoin are 20, and so are a calm and a panic.
_STRETCH = 15  # Rows, whose median move no few bad prints can shift.


def seems_per_cent(table: Table, as_scenarios: bool = False) -> bool:
    """Whether most columns are too wild to be fractions, for the time that a row spans.

    The size of a column is its median move, so that neither crashes nor bad prints count. It is
    too wild at 200% a year, or if it loses more than everything in one row of a hundred.

    Read `as_scenarios`, rows of no known frequency may each span a year, unless most
    columns have a loss of more than everything.
    """
    is_open = as_scenarios and table.calendar.dates is None and table.calendar.given is None
    if is_open and 2 * (table.values < -1).any(axis=0).sum() <= table.n_columns:
        return False
    step = max(table.n_columns // _ENOUGH_COLUMNS, 1)
    votes = [_is_wild(column, table) for column in table.values[-_ENOUGH_ROWS:, ::step].T]
    return votes.count(True) > votes.count(False)


def warn_of_compounding(is_per_cent: bool) -> None:
    if is_per_cent:
        warn(
            "Returns are compounded as fractions, but these look like per cent. If so, divide them "
            "by 100.",
            DataWarning,
        )


def odd_units(table: Table, strangers: Set[int], history: Array | None) -> dict[int, Finding]:
    """The dated columns that are in per cent, throughout or for a stretch, beside fractions."""
    joined = table.values if history is None else np.vstack([history, table.values])
    lows, highs, bounds, _ = table.glance if history is None else glance_at(joined)
    # Only a column that moves by far more than its bound, or than the others', needs a look.
    usual = sorted(bounds)[(len(bounds) - 1) // 2]
    if table.calendar.dates is None or max(highs) < _APART / 4 * usual:
        return {}
    found = {}
    for column, (low, high, bound) in enumerate(zip(lows, highs, bounds, strict=True)):
        if column in strangers or min(-low, high) < _APART / 6 * min(bound, usual):
            continue
        values = joined[:, column]
        if bound > _APART * usual > 0 and _is_wild(values, table) and not seems_per_cent(table):
            rows, seen = np.arange(len(table)), "seems to be in per cent, and the others not"
        else:
            rows = wild_stretch(values, table.calendar.rate) - (len(joined) - len(table))
            rows, seen = rows[rows >= 0], "seems to be in per cent for a stretch"
        if len(rows):
            treatment = "It is taken as it is. Give all returns in the same unit."
            found[column] = Finding.at(table, column, rows, "other unit", seen, treatment)
    return found


def wild_stretch(values: Array, rows_a_year: float) -> Indices:
    """The rows that are too wild for fractions, if the others are about a hundredth of them."""
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))
    if len(rows) < _FEWEST_ROWS:
        return rows[:0]
    # SciPy 1.15's `median_filter` can crash the interpreter on one dimension.
    padded = np.pad(np.abs(values[rows]), _STRETCH // 2, mode="reflect")
    sizes = np.sort(sliding_window_view(padded, _STRETCH))[:, _STRETCH // 2] / _NORMAL_MEDIAN
    is_wild = sizes * np.sqrt(rows_a_year) > _WILDEST
    goes_both_ways = min(np.sum(values[rows[is_wild]] < 0), np.sum(values[rows[is_wild]] > 0)) > 1
    if not goes_both_ways or min(is_wild.sum(), (~is_wild).sum()) < _STRETCH // 2:
        return rows[:0]
    ratio = np.median(sizes[is_wild]) / np.median(sizes[~is_wild])
    return rows[is_wild & (_APART < ratio < 100**2 / _APART)]


def _is_wild(values: Array, table: Table) -> bool | None:
    """None for cash, or for what is no returns at all."""
    moves = values[np.isfinite(values) & (values != 0)]
    if len(moves) < min(_FEWEST_ROWS, len(table)) or moves.min() >= 0:
        return None
    # Simulated scenarios may each span a year.
    rows_a_year = table.calendar.rate if table.calendar.is_history(len(table)) else 1.0
    size = np.median(np.abs(moves - np.median(moves))) / _NORMAL_MEDIAN
    loses_all = size > _WILD_ROW and np.mean(moves < -1) > 0.01
    return bool(loses_all or size * np.sqrt(rows_a_year) > _WILDEST)
