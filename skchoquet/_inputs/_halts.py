"""Returns of 0 that mean "no trade", and not "no risk"."""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._frequency import in_days
from skchoquet._inputs._table import Table

# Each is a share of a large move, the fifth largest: that ignores both halts and a few bad prints.
_LARGE_RANK = 5
_OWN_ROUNDING = 2e-3  # Of the asset's own: about a hundredth of its volatility.
_MARKET_ROUNDING = 2e-5  # Of the median asset's, for one that hardly ever moved.
_INTEREST = 1e-2  # Of the median asset's: the most that cash can lose in a row.

_HALT_DAYS = 10  # Longer than any market's holidays.
_HALT_PERIODS = 3  # Of a week or more each.
_THIN_SPELL = 4  # Trading is thin if half of this many halts' rows are still.
_WORKING_DAYS = 4  # A market that closes by the clock still opens on so many days a week.


class Halts(NamedTuple):
    """Why prices stood still."""

    halted: Mask  # Cells with no trade, for too long or too often.
    closed: Mask  # Cells at times of the week when that asset's market is always closed.
    is_idle: Mask  # Assets that were taken as cash only because they hardly ever moved.


def halted_cells(table: Table) -> Mask:
    """Where a price stood still, exactly or but for rounding. Cash and weekends do not count."""
    return find_halts(table).halted


def find_halts(table: Table, least_share: float = 0.0) -> Halts:
    """Assets that are still on less than `least_share` of the rows are passed over."""
    values, length = table.values, halt_length(table)
    halted, closed = np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool)
    is_idle = np.zeros(table.n_columns, dtype=bool)
    if len(values) < length:
        return Halts(halted, closed, is_idle)
    is_known, sizes = np.isfinite(values), np.abs(values)
    sizes[~is_known] = 0.0
    rank = min(_LARGE_RANK, len(values) // 2)
    large = np.partition(sizes, -rank, axis=0)[-rank]
    market = np.median(large[large > _MARKET_ROUNDING * large.max()]) if large.any() else 0.0
    is_quiet = sizes <= np.maximum(_OWN_ROUNDING * large, _MARKET_ROUNDING * market)
    suspects = np.flatnonzero(is_quiet.mean(axis=0) >= least_share)
    suspects = suspects[(2 * _window_sums(is_quiet[:, suspects], length) >= length).any(axis=0)]
    days = in_days(table.rows) if len(suspects) else np.empty(0)
    for asset in suspects:
        quiet, known = is_quiet[:, asset], is_known[:, asset]
        if _is_cash(values[known, asset], _INTEREST * market):
            is_idle[asset] = known.any() and np.count_nonzero(sizes[:, asset]) < _HALT_DAYS
            continue
        if len(days) == len(values):
            closed[:, asset] = _closing_hours(days, ~quiet)
        rows = np.flatnonzero(known & ~closed[:, asset])
        still = quiet[rows]
        is_halt = _within(still, length, 1.0) | _within(still, _THIN_SPELL * length, 0.5)
        halted[rows, asset] = still & is_halt
    return Halts(halted, closed, is_idle)


def may_have_long_halts(values: Array) -> bool:
    """A glance at a hundred pairs of neighbouring rows, which spares most fits the search."""
    step = max(len(values) // 100, 1)
    pairs = np.fmax(np.abs(values[:-1:step]), np.abs(values[1::step]))
    large = np.fmax.reduce(pairs, axis=0, initial=0.0)
    is_quiet = pairs <= np.maximum(_OWN_ROUNDING * large, _MARKET_ROUNDING * large.max())
    return bool((20 * is_quiet.sum(axis=0) > len(pairs)).any())


def halt_length(table: Table) -> int:
    """The fewest still rows in a row that make a halt."""
    gaps = np.abs(np.diff(in_days(table.take(slice(-2 * _HALT_DAYS, None)).rows)))
    return _HALT_PERIODS if len(gaps) and np.median(gaps) >= 5 else _HALT_DAYS


def _is_cash(returns: Array, interest: float) -> bool:
    """Interest keeps its sign for long, and is never much of a loss. A price goes both ways."""
    moves = returns[returns != 0]
    flips = np.count_nonzero(np.diff(np.sign(moves)))
    is_steady = len(moves) >= _HALT_DAYS or (moves <= interest).all()
    return bool(is_steady and 10 * flips <= len(moves) and (moves >= -interest).all())


def _closing_hours(days: Array, moved: Mask) -> Mask:
    """The rows at times of the week when the asset never moves, such as nights and weekends."""
    minutes, slot = np.unique(np.round(days % 7 * 1440), return_inverse=True)
    moves = np.bincount(slot, moved)
    is_open = (moves > 0.02 * moves.max()) | (np.bincount(slot) < 2)
    has_a_week = len(np.unique(minutes[is_open] // 1440)) >= _WORKING_DAYS
    return ~is_open[slot] & has_a_week


def _within(quiet: Mask, length: int, share: float) -> Mask:
    """The rows that lie in some `length` consecutive ones of which this share is quiet."""
    if len(quiet) < length:
        return np.zeros(len(quiet), dtype=bool)
    starts = _window_sums(quiet, length) >= share * length
    return _window_sums(np.pad(starts, length - 1), length) > 0


def _window_sums(flags: Mask, length: int) -> Array:
    totals = np.cumsum(flags, axis=0, dtype=np.int32)
    return np.concatenate([totals[length - 1 : length], totals[length:] - totals[:-length]])
