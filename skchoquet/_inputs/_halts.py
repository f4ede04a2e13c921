"""Returns of 0 that mean "no trade", and not "no risk"."""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs._calendar import Calendar, Span, rows_in
from skchoquet._inputs._runs import runs_of, window_sums
from skchoquet._inputs._screen_values import without_bad_prints
from skchoquet._inputs._table import Table
from skchoquet._inputs._units import wild_stretch
from skchoquet._stored import stored_as

# The most returns that a market's holidays take: Taiwan's new year closes it for eight days.
LONGEST_HOLIDAY = Span(9, at_least=1)

# Each is a share of a large move, the fifth largest: that ignores both halts and a few bad prints.
_LARGE_RANK = 5
_OWN_ROUNDING = 2e-3  # Of the asset's own: about a hundredth of its volatility.
_MARKET_ROUNDING = 2e-5  # Of the median asset's, for one that hardly ever moved.
_INTEREST = 1e-2  # Of the median asset's: the most that cash can lose in a row.

_HALT_ROWS = 10
_HALT = Span(_HALT_ROWS, at_least=3)  # Longer than any holiday.
_HALT_WITHIN_DAYS = Span(2.5, at_least=10)  # Longer than Christmas.
_CHANCE = 1e-6  # Of a run, were still rows independent. They cluster, so it must be this small.
_NEIGHBOURS = 40  # The moves around a run that show how often the asset stood still then.
_THIN_SPELL = 40  # Trading is thin if half of so many rows are still, and ticks are not the cause.
# A tenth of normal moves are under 0.19 of the median one. With ticks, none is under one tick.
_COARSE = 0.4
_ALIKE = 0.025  # Sorted, forty normal moves are some 5% apart. Ticks come in a few sizes.
_WORKING_DAYS = 4  # A market that closes by the clock still opens on so many days a week.
_MINUTES = 24 * 60
_TELLING = 0.1  # Halts on this share of the rows make an asset look safe.


@stored_as("halt rule")
class HaltRule(NamedTuple):
    """What makes a halt for each asset, as learned from its history."""

    rounding: Array  # A return no larger than this is still.
    length: Array  # So many still rows in a row are a halt. It is infinite for cash.

    def follow(self, values: Array, runs: Indices) -> tuple[Mask, Indices]:
        """The cells of new rows that are halted, judged by earlier rows alone, and the new `runs`.

        `runs` counts each asset's latest still rows. A hole neither ends a run nor adds to it.
        """
        is_still = np.abs(values) <= self.rounding
        totals = runs + np.cumsum(is_still, axis=0)
        at_last_move = np.where(np.abs(values) > self.rounding, totals, 0)
        counts = totals - np.maximum.accumulate(at_last_move, axis=0)
        return is_still & (counts >= self.length), counts[-1] if len(values) else runs


class Halts(NamedTuple):
    """Why prices stood still."""

    halted: Mask  # Cells with no trade, for too long or too often.
    closed: Mask  # Cells at times of the week when that asset's market is always closed.
    is_idle: Mask  # Assets that were taken as cash only because they hardly ever moved.
    rule: HaltRule  # For the rows that come later,
    runs: Indices  # which start from these.


def find_halts(table: Table, detect: bool = True, market: float | None = None) -> Halts:
    """Where a price stood still, exactly or but for rounding. Cash and weekends do not count.

    Without `detect`, nothing is or ever will be a halt. `market` is the median asset's large move,
    for a table that holds only some of the assets.
    """
    values, n_assets = table.values, table.n_columns
    halted, closed = np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool)
    is_idle, runs = np.zeros(n_assets, dtype=bool), np.zeros(n_assets, dtype=np.intp)
    if not detect:
        never = HaltRule(np.zeros(n_assets), np.full(n_assets, np.inf))
        return Halts(halted, closed, is_idle, never, runs)
    sizes = np.abs(values.T, order="C")
    if not table.glance.is_whole:
        sizes[~np.isfinite(sizes)] = 0.0
    rounding, market = _rounding(table, sizes, market)
    is_quiet = sizes <= rounding[:, None]
    shortest = shortest_halt(table.calendar)
    lengths = np.full(n_assets, float(shortest))
    for asset in np.flatnonzero(_may_stand_still(is_quiet, min(shortest, _HALT_ROWS))):
        quiet, known = is_quiet[asset], np.isfinite(values[:, asset])
        if _is_cash(values[known, asset], _INTEREST * market):
            is_idle[asset] = known.any() and np.count_nonzero(sizes[asset]) < _HALT_ROWS
            is_idle[asset] &= len(values) >= shortest
            lengths[asset] = np.inf
            continue
        closed[:, asset] = shut = _closing_hours(table.calendar, ~quiet)
        rows = np.flatnonzero(known & ~shut)
        fewest = shortest_halt(table.calendar, 1 - shut.mean())
        halted[rows, asset], length = _judge_runs(quiet[rows], sizes[asset, rows], fewest)
        starts, ends = runs_of(shut)  # Later rows are counted with their nights and weekends.
        lengths[asset] = length / (1 - shut.mean()) + np.max(ends - starts, initial=0)
    rule = HaltRule(rounding, np.ceil(lengths))
    recent = int(np.max(rule.length, where=np.isfinite(lengths), initial=1))
    runs = rule.follow(values[-2 * recent :], runs)[1]
    return Halts(halted, closed, is_idle, rule, np.where(halted[-1], runs + recent, runs))


def telling_halts(table: Table) -> Mask | None:
    """The halted cells of the assets that have them on a tenth of the rows or more, if any do.

    A glance at a hundred pairs of neighbouring rows spares most assets the search.
    """
    values, step = table.values, max(len(table) // 100, 1)
    pairs = np.fmax(np.abs(values[:-1:step]), np.abs(values[1::step]))
    telling = _TELLING / 2 * len(pairs)
    if (
        np.count_nonzero(pairs <= _OWN_ROUNDING * np.fmax.reduce(pairs, None, initial=0.0))
        <= telling
    ):
        return None
    large = np.fmax.reduce(pairs, axis=0, initial=0.0)
    market = _market_move(table, large)
    rounding = np.maximum(_OWN_ROUNDING * large, _MARKET_ROUNDING * market)
    suspects = np.asarray((pairs <= rounding).sum(axis=0) > telling)
    for asset in np.flatnonzero(suspects) if step >= _THIN_SPELL // 4 else ():
        # In a long table, halts are where zeros crowd. Coarse ticks scatter theirs.
        quiet = np.abs(values[:, asset]) <= rounding[asset]
        counts = np.add.reduceat(quiet, np.arange(0, len(quiet), _THIN_SPELL // 2), dtype=int)
        suspects[asset] = counts[counts >= _THIN_SPELL // 4].sum() >= 0.75 * _TELLING * len(quiet)
    if not suspects.any():
        return None
    found = find_halts(table.select(suspects), market=market).halted
    if not (is_telling := found.mean(axis=0) >= _TELLING).any():
        return None
    halted = np.zeros(values.shape, dtype=bool)
    halted[:, suspects] = found & is_telling
    return halted


def shortest_halt(calendar: Calendar, open_share: float = 1.0) -> int:
    """The fewest still rows in a row that can be a halt, of those on which a market is open."""
    if calendar.rate <= 366:
        return round(rows_in(_HALT, min(calendar.rate, 252)))
    return round(rows_in(_HALT_WITHIN_DAYS, 0.69 * calendar.rate * open_share))


def _rounding(table: Table, sizes: Array, market: float | None) -> tuple[Array, float]:
    """The largest return of each asset that is no move, and the median asset's large move."""
    rank = max(min(_LARGE_RANK, len(table) // 2), 1)
    large = np.partition(sizes, -rank, axis=1)[:, -rank]
    # Beside many codes, spikes or rows in per cent, real returns look like rounding.
    n_tiny = np.count_nonzero((sizes > 0) & (sizes <= _OWN_ROUNDING * large[:, None]), axis=1)
    for asset in np.flatnonzero(n_tiny > _TELLING / 2 * len(table)):
        returns = table.values[:, asset]
        returns = np.delete(returns, wild_stretch(returns, table.calendar.rate))
        real = np.sort(np.abs(without_bad_prints(returns[np.isfinite(returns)])))
        large[asset] = real[-rank:].min(initial=large[asset])
    market = _market_move(table, large) if market is None else market
    return np.maximum(_OWN_ROUNDING * large, _MARKET_ROUNDING * market), market


def _may_stand_still(is_quiet: Mask, shortest: int) -> Mask:
    """For each asset, whether it has a long run or a thin spell, or stands still often of late."""
    is_often = is_quiet[:, -2 * _NEIGHBOURS :].mean(axis=1) > _CHANCE ** (1 / shortest)
    places = np.flatnonzero(is_quiet)
    for count, rows in ((shortest, shortest), (_THIN_SPELL // 2, _THIN_SPELL)):
        firsts, lasts = places[: max(len(places) - count + 1, 0)], places[count - 1 :]
        is_near = lasts - firsts < rows
        is_often[firsts[is_near] // is_quiet.shape[1]] = True
    return np.asarray(is_often)


def _judge_runs(still: Mask, sizes: Array, shortest: int) -> tuple[Mask, float]:
    """One asset's halted rows, and the still rows in a row that would make a halt now."""
    moves = np.flatnonzero(~still)
    waits = np.diff(moves, prepend=-1, append=len(still)) - 1  # Before each move, and at the end.
    is_thin = _in_thin_spell(still, max(_THIN_SPELL, 4 * shortest))
    wait_of_row = np.cumsum(~still)
    is_doubted = waits >= shortest
    is_doubted[wait_of_row[is_thin & still]] = is_doubted[-1] = True
    doubted = np.flatnonzero(is_doubted)
    needed, is_coarse = np.full(len(waits), float(shortest)), np.zeros(len(waits), dtype=bool)
    if len(moves) >= _NEIGHBOURS // 4:
        is_coarse[doubted] = _are_ticks(sizes[moves], doubted)
        needed[doubted] = np.maximum(_rare_length(waits, doubted, is_coarse[doubted]), shortest)
    for start, end in zip(*runs_of(is_thin), strict=True):
        is_thin[start:end] = np.mean(is_coarse[wait_of_row[start:end][still[start:end]]]) < 0.5
    return still & (is_thin | (waits >= needed)[wait_of_row]), float(needed[-1])


def _around(values: np.ndarray, places: Indices) -> Array:
    """For each place, the values that are nearest to it."""
    width = min(_NEIGHBOURS, len(values))
    return values[np.clip(places - width // 2, 0, len(values) - width)[:, None] + np.arange(width)]


def _are_ticks(moves: Array, places: Indices) -> Mask:
    """Whether the moves around each place are of one tick or a few, and no mere token trades."""
    near = np.sort(_around(moves, places), axis=1)
    small, middle = near[:, near.shape[1] // 10], near[:, near.shape[1] // 2]
    are_few = np.mean(near[:, 1:] < (1 + _ALIKE) * near[:, :-1], axis=1) > 0.5
    is_token = small < _COARSE / 4 * moves.mean()
    return np.asarray((are_few | (small >= _COARSE * middle)) & ~is_token)


def _rare_length(waits: Indices, places: Indices, is_coarse: Mask) -> Array:
    """The run that would be too long for chance, given the other runs around each place."""
    near = np.sort(_around(waits, places), axis=1)[:, :-1]  # The longest may be the halt itself.
    near = np.where(is_coarse[:, None], near, np.minimum(near, 2))  # Nor do halts excuse halts.
    n_still = near.sum(axis=1)
    share = n_still / (n_still + near.shape[1])
    # A price that has not left its tick is likelier to stay on it.
    again = (n_still - np.count_nonzero(near, axis=1)) / np.maximum(n_still, 1)
    usual = 1 - 1 / (1 + np.minimum(waits, _HALT_ROWS).mean())
    share = np.where(is_coarse, np.maximum(share, again).clip(usual), share)
    return np.log(_CHANCE) / np.log(np.maximum(share, _CHANCE))


def _in_thin_spell(still: Mask, length: int) -> Mask:
    """The rows that lie in some `length` consecutive ones of which half are still."""
    if len(still) < length:
        return np.zeros(len(still), dtype=bool)
    starts = 2 * window_sums(still, length) >= length
    margin = np.zeros(length - 1, dtype=bool)
    return window_sums(np.concatenate([margin, starts, margin]), length) > 0


def _market_move(table: Table, large: Array) -> float:
    """The median of the large moves of the assets that go both ways, as no price or date does."""
    large = large[np.array(table.glance.lows) < 0]
    if not large.any():
        return 0.0
    return float(np.median(large[large > _MARKET_ROUNDING * large.max()]))


def _is_cash(returns: Array, interest: float) -> bool:
    """Interest keeps its sign for long, and is never much of a loss. A price goes both ways."""
    moves = returns[returns != 0]
    flips = np.count_nonzero(np.diff(np.sign(moves)))
    is_steady = len(moves) >= _HALT_ROWS or (moves <= interest).all()
    return bool(is_steady and 10 * flips <= len(moves) and (moves >= -interest).all())


def _closing_hours(calendar: Calendar, moved: Mask) -> Mask:
    """The rows at times of the week when the asset never moves, such as nights and weekends."""
    if calendar.dates is None or calendar.frequency.rows_a_year <= 252:
        return np.zeros(len(moved), dtype=bool)
    minute = np.round(np.nan_to_num(calendar.days) * _MINUTES).astype(np.int64) % (7 * _MINUTES)
    moves = np.bincount(minute, moved)
    is_open = (moves > 0.02 * moves.max()) | (np.bincount(minute) == 1)
    has_a_week = len(np.unique(np.flatnonzero(is_open & (moves > 0)) // _MINUTES)) >= _WORKING_DAYS
    return ~is_open[minute] & has_a_week
