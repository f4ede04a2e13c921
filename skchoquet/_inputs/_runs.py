"""Stretches of consecutive rows."""

import numpy as np

from skchoquet._arrays import Indices, Mask


def runs_of(flags: Mask) -> tuple[Indices, Indices]:
    """Where each run of set flags starts, and the row after its end."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def window_sums(flags: Mask, length: int) -> Indices:
    """How many are set in each `length` consecutive rows."""
    totals = np.cumsum(flags, dtype=np.intp)
    return np.concatenate([totals[length - 1 : length], totals[length:] - totals[:-length]])
