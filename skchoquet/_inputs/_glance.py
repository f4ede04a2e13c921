"""Two passes over a table, after which most clean columns need no closer look.

A fold's table is so small that each call of NumPy counts, so the figures are plain lists.
"""

import math
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array

_BLOCKS = 16
_STARTS = np.arange(_BLOCKS)
_RANK = 6
_CALM = 6.0  # Real markets' wild blocks are seldom this many times their calm ones.


class Glance(NamedTuple):
    """The extremes of each column's finite values, NaN if it has none."""

    lows: list[float]
    highs: list[float]
    bounds: list[float]  # Six blocks of rows each have a value at least this far from 0.
    is_whole: bool


def glance_at(values: Array) -> Glance:
    lows, highs = _by_block(values, np.minimum), _by_block(values, np.maximum)
    sizes = np.maximum(-lows, highs)
    if not (is_whole := math.isfinite(np.maximum.reduce(sizes, None))):
        known = np.where(np.isfinite(values), values, np.nan)
        lows, highs = _by_block(known, np.fmin), _by_block(known, np.fmax)
        sizes = np.nan_to_num(np.maximum(-lows, highs))
    sizes.sort(axis=0)
    # Bad prints may fill more than six blocks, but seldom the calmest.
    bounds = np.minimum(sizes[-min(_RANK, len(sizes))], _CALM * sizes[len(sizes) // 8]).tolist()
    return Glance(np.fmin.reduce(lows).tolist(), np.fmax.reduce(highs).tolist(), bounds, is_whole)


def _by_block(values: Array, function: np.ufunc) -> Array:
    """A reduction of each block of consecutive rows."""
    length, folds = len(values) // _BLOCKS, len(values) // _BLOCKS**2
    if length < 2:
        return values
    if folds < 2 or not values.flags.c_contiguous:
        return function.reduceat(values, _STARTS * length)
    # NumPy is slow across short rows, so sixteen of them are first laid side by side.
    body, rest = values[: folds * _BLOCKS**2], values[folds * _BLOCKS**2 - 1 :]
    wide = function.reduce(body.reshape(_BLOCKS, folds, -1), axis=1)
    blocks = function.reduce(wide.reshape(_BLOCKS, _BLOCKS, -1), axis=1)
    blocks[-1] = function(blocks[-1], function.reduce(rest))
    return blocks
