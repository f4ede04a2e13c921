"""A lasting jump in the level of volatility, as when a currency's peg breaks.

A filter takes months to climb tenfold, and meanwhile reads each day as a crash. So the returns
since such a break are divided by the size of the jump, and every forecast is multiplied by it.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import Table, listed, spell
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

# Crashes stay under this: stocks' median move in late 2008 was four times their usual one.
_JUMP = 7.0
_FEWEST_SINCE, _FEWEST_BEFORE = 10, 30
_LARGEST_MOVE = 5.0  # In median moves. The day of the break says little about the new level.


class Break(NamedTuple):
    asset: int
    start: int
    jump: float
    centre: float


def find_breaks(returns: Array) -> list[Break]:
    """The breaks that hold at the end of assets × rows of returns. NaN is allowed."""
    return _breaks(returns, _alarms(returns, np.array([returns.shape[1]]))[0])


def calmed(returns: Array, breaks: list[Break]) -> tuple[Array, Array]:
    """The returns, all at the level before their breaks; and each asset's level now, over that."""
    calm, levels = returns.copy() if breaks else returns, np.ones(len(returns))
    for asset, start, jump, centre in breaks:
        calm[asset, start:] = centre + (returns[asset, start:] - centre) / jump
        levels[asset] = jump
    return calm, levels


def calm_pieces(returns: Array, ends: Indices) -> Iterator[tuple[Array, Array, Indices]]:
    """As `calmed`, knowing only the rows before each of `ends`. Those that agree come together."""
    alarms = _alarms(returns, ends)
    if not alarms.any():
        yield returns[:, : ends[-1]], np.ones(len(returns)), ends
        return

    def known_at(end: int) -> list[Break]:
        return _breaks(returns[:, :end], alarms[np.searchsorted(ends, end)])

    for breaks, alike in groupby(ends.tolist(), known_at):
        piece = np.array(list(alike))
        yield *calmed(returns[:, : piece[-1]], breaks), piece


def at_todays_level(table: Table, counts: Mask) -> Array:
    """The table's values, with those before a break raised by it. Only the `counts` rows tell."""
    breaks = find_breaks(
        (table.values if counts.all() else np.where(counts[:, None], table.values, np.nan)).T
    )
    warn_of_breaks(table, breaks)
    values = table.values.copy() if breaks else table.values
    for asset, start, jump, centre in breaks:
        values[:start, asset] = centre + jump * (values[:start, asset] - centre)
    return values


def warn_of_breaks(table: Table, breaks: list[Break] | None = None) -> None:
    breaks = find_breaks(table.values.T) if breaks is None else breaks
    if not breaks:
        return
    names, (_, start, jump, _) = table.names[[each.asset for each in breaks]], breaks[0]
    warn(
        f"The volatility of {listed(names)} has risen {jump:.0f}-fold since "
        f"{spell(table.calendar.name_row(start))}, as after a broken peg. That level is taken to "
        "last. If it is a change of unit, as to per cent, convert the returns.",
        DataWarning,
        about=("break", listed(names)),
    )


def _changes(returns: Array) -> Array:
    """Each move from the last return, which needs no mean. A hole repeats the usual one."""
    moves = np.abs(np.diff(returns, axis=-1))
    if not (is_missing := np.isnan(moves)).any():
        return moves
    moves[is_missing] = 0.0
    so_far = np.cumsum(moves, axis=-1) / np.maximum(np.cumsum(~is_missing, axis=-1), 1)
    return np.where(is_missing, so_far, moves)


def _alarms(returns: Array, ends: Indices) -> Mask:
    """For each of `ends` and each asset, whether a break is worth a search.

    It is if some row's moves were `_JUMP` times the earlier ones at once, and have been since.
    """
    alarms = np.zeros((len(ends), len(returns)), dtype=bool)
    totals = np.cumsum(_changes(returns), axis=-1)  # Entry t ends with row t + 1.
    starts = np.arange(_FEWEST_BEFORE - 1, totals.shape[1] - _FEWEST_SINCE)
    if not len(starts):
        return alarms
    before = totals[:, starts[0] : -_FEWEST_SINCE]
    rings = totals[:, starts[0] + _FEWEST_SINCE :] > before * (
        1 + _JUMP * _FEWEST_SINCE / (starts + 1)
    )
    for asset in np.flatnonzero(rings.any(axis=1)):
        rung = starts[rings[asset] & (before[asset] > 0)]
        since, limits = ends[:, None] - 2 - rung, _JUMP * totals[asset, rung] / (rung + 1)
        holds = totals[asset, ends - 2, None] - totals[asset, rung] > limits * since
        alarms[:, asset] = (holds & (since >= _FEWEST_SINCE)).any(axis=1)
    return alarms


def _breaks(returns: Array, is_suspect: Mask) -> list[Break]:
    found = (_break(returns[asset], asset) for asset in np.flatnonzero(is_suspect).tolist())
    return [each for each in found if each is not None]


def _break(returns: Array, asset: int) -> Break | None:
    """The likeliest split into a calm and a wild part, by Laplace's likelihood, if it is plain."""
    rows = np.flatnonzero(~np.isnan(returns))
    values = returns[rows]
    counts = np.arange(_FEWEST_BEFORE, len(values) - 1)
    if len(counts) < _FEWEST_SINCE:
        return None
    totals = np.cumsum(np.abs(values - np.median(values)))
    before = totals[counts - 1] / counts
    since = (totals[-1] - totals[counts - 1]) / (len(values) - counts)
    if not (is_rise := (since > before) & (before > 0)).any():
        return None
    counts, before, since = counts[is_rise], before[is_rise], since[is_rise]
    start = counts[np.argmin(counts * np.log(before) + (len(values) - counts) * np.log(since))]
    centre = float(values[:start].mean())
    usual, moves = np.abs(values[:start] - centre).mean(), np.abs(values[start:] - centre)
    middle, falls = np.median(moves), np.mean(values[start:] < min(centre, 0))
    # Interest that has risen is no volatility: it never turns into a loss.
    if len(moves) < _FEWEST_SINCE or middle < _JUMP * usual or not falls:
        return None
    jump = np.minimum(moves, _LARGEST_MOVE * middle).mean() / usual
    return Break(asset, int(rows[start]), float(jump), centre)
