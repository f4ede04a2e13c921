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
_MINUTES = 24 * 60
_TELLING = 0.1  # Halts on this share of the rows make an asset look safe.


class Halts(NamedTuple):
    """Why prices stood still."""

    halted: Mask  # Cells with no trade, for too long or too often.
    closed: Mask  # Cells at times of the week when that asset's market is always closed.
    is_idle: Mask  # Assets that were taken as cash only because they hardly ever moved.


def halted_cells(table: Table) -> Mask:
    """Where a price stood still, exactly or but for rounding. Cash and weekends do not count."""
    return find_halts(table).halted


def find_halts(table: Table, market: float | None = None) -> Halts:
    """`market` is the median asset's large move, for a table that holds only some of the assets."""
    values, length = table.values, halt_length(table)
    halted, closed = np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool)
    is_idle = np.zeros(table.n_columns, dtype=bool)
    if len(values) < length:
        return Halts(halted, closed, is_idle)
    is_known, sizes = np.isfinite(values), np.abs(values)
    sizes[~is_known] = 0.0
    rank = min(_LARGE_RANK, len(values) // 2)
    large = np.partition(sizes, -rank, axis=0)[-rank]
    market = _market_move(large) if market is None else market
    is_quiet = sizes <= np.maximum(_OWN_ROUNDING * large, _MARKET_ROUNDING * market)
    suspects = np.flatnonzero((2 * _window_sums(is_quiet, length) >= length).any(axis=0))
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


def is_often_halted(table: Table) -> Mask:
    """For each asset, whether it is halted on a tenth of the rows or more.

    A glance at a hundred pairs of neighbouring rows spares most assets the search.
    """
    values, step = table.values, max(len(table) // 100, 1)
    pairs = np.fmax(np.abs(values[:-1:step]), np.abs(values[1::step]))
    large = np.fmax.reduce(pairs, axis=0, initial=0.0)
    is_quiet = pairs <= np.maximum(_OWN_ROUNDING * large, _MARKET_ROUNDING * large.max())
    suspects = np.asarray(is_quiet.sum(axis=0) > _TELLING / 2 * len(pairs))
    if suspects.any():
        halts = find_halts(Table(values[:, suspects], rows=table.rows), _market_move(large))
        suspects[suspects] = halts.halted.mean(axis=0) >= _TELLING
    return suspects


def halt_length(table: Table) -> int:
    """The fewest still rows in a row that make a halt."""
    gaps = np.abs(np.diff(in_days(table.take(slice(-2 * _HALT_DAYS, None)).rows)))
    return _HALT_PERIODS if len(gaps) and np.median(gaps) >= 5 else _HALT_DAYS


def _market_move(large: Array) -> float:
    """The median of the large moves of the assets that move at all."""
    return float(np.median(large[large > _MARKET_ROUNDING * large.max()])) if large.any() else 0.0


def _is_cash(returns: Array, interest: float) -> bool:
    """Interest keeps its sign for long, and is never much of a loss. A price goes both ways."""
    moves = returns[returns != 0]
    flips = np.count_nonzero(np.diff(np.sign(moves)))
    is_steady = len(moves) >= _HALT_DAYS or (moves <= interest).all()
    return bool(is_steady and 10 * flips <= len(moves) and (moves >= -interest).all())


def _closing_hours(days: Array, moved: Mask) -> Mask:
    """The rows at times of the week when the asset never moves, such as nights and weekends."""
    minute = np.round(days * _MINUTES).astype(np.int64) % (7 * _MINUTES)
    moves = np.bincount(minute, moved)
    is_open = (moves > 0.02 * moves.max()) | (np.bincount(minute) == 1)
    has_a_week = len(np.unique(np.flatnonzero(is_open) // _MINUTES)) >= _WORKING_DAYS
    return ~is_open[minute] & has_a_week


def _within(quiet: Mask, length: int, share: float) -> Mask:
    """The rows that lie in some `length` consecutive ones of which this share is quiet."""
    if len(quiet) < length:
        return np.zeros(len(quiet), dtype=bool)
    starts = _window_sums(quiet, length) >= share * length
    margin = np.zeros(length - 1, dtype=bool)
    return _window_sums(np.concatenate([margin, starts, margin]), length) > 0


def _window_sums(flags: Mask, length: int) -> Array:
    totals = np.cumsum(flags, axis=0, dtype=np.int32)
    return np.concatenate([totals[length - 1 : length], totals[length:] - totals[:-length]])
