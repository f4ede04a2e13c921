"""Forecasts of the size of returns.

A *move* is an absolute deviation over the asset's mean one. It is NaN where it is not known.
"""

import numpy as np
from scipy.signal import lfilter

from skchoquet._arrays import Array


def forecast_sizes(moves: Array, half_life: float) -> Array:
    """For each row and then for the next, the exponentially weighted mean of the earlier moves.

    It starts from 1, the mean move. An unknown move is taken to be like the other assets'.
    """
    is_known = ~np.isnan(moves)
    counts = is_known.sum(axis=1, keepdims=True)
    common = np.where(counts, np.nansum(moves, axis=1, keepdims=True) / np.maximum(counts, 1), 1.0)
    filled = np.where(is_known, moves, common)
    decay, start = 0.5 ** (1 / half_life), np.ones((1, moves.shape[1]))
    return np.vstack([start, lfilter([1 - decay], [1, -decay], filled, 0, decay * start)[0]])


def staleness(moves: Array, sizes: Array, horizon: int) -> float:
    """How much wider moves are against forecasts up to `horizon` − 1 rows old than fresh ones.

    It is one factor, the mean over the assets: each asset's own is mostly noise, which an
    optimiser would trade on.
    """
    squares = np.nan_to_num(moves) ** 2
    if horizon == 1 or not squares.any():
        return 1.0
    precisions = sizes**-2
    # A forecast from before the first row is the first one, which is 1.
    totals = np.cumsum(precisions - 1, axis=0)
    totals[horizon:] -= totals[:-horizon].copy()
    stale, fresh = (np.sum(squares * p, axis=0) for p in (1 + totals / horizon, precisions))
    return float(np.mean(np.sqrt(stale[fresh > 0] / fresh[fresh > 0])))
