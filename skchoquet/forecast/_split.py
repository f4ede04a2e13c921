"""Each holding's share of a risk over a horizon."""

import numpy as np

from skchoquet._arrays import Array, sum_by
from skchoquet._inputs import rows_in
from skchoquet.distortions import Distortion
from skchoquet.forecast._filter import LONG_RUN_SHARE, VOLATILITY_MEMORY, filter_volatility
from skchoquet.forecast._paths import draw_rows
from skchoquet.measures import scenario_weights

_NOISE = 0.7  # Two standard errors of a log volatility, times the root of its half-life.


def risk_shares(
    positions: Array,
    distortion: Distortion,
    year: float,
    horizon: int,
    n_paths: int,
    autocorrelation: float,
) -> Array:
    """Euler's shares, which sum to 1, from each position's past returns at today's volatility.

    A path adds up some past rows. Each row then counts by the distorted probability of the paths
    that hold it, so no array has both paths and assets. Where returns are autocorrelated, paths
    take consecutive rows, which charges a smoothed fund for the losses that it reports late.
    """
    if positions.shape[1] == 1:
        return np.ones(1)
    half_life = rows_in(VOLATILITY_MEMORY, year)
    filtered = filter_volatility(positions, None, half_life, LONG_RUN_SHARE)
    # A holding counts as wilder than the others only as far as that is beyond noise.
    swings = np.log(filtered.next_size) - np.mean(np.log(filtered.next_size))
    swings *= np.clip(np.abs(swings) / (_NOISE / np.sqrt(half_life)) - 1, 0, 1)
    rows = filtered.deviations / filtered.sizes * np.exp(swings)
    rows -= rows.mean(axis=0)
    outcomes, drawn = rows.sum(axis=1), np.arange(len(rows))[None]
    if horizon > 1:
        block = round(3 / (1 - abs(autocorrelation))) if autocorrelation else 1
        drawn = draw_rows(len(rows), horizon, n_paths, block, np.random.default_rng(0))
    distorted = scenario_weights(outcomes[drawn].sum(axis=0), None, distortion)
    counts = sum(sum_by(step, distorted, len(rows)) for step in drawn)
    # A distortion near the mean leaves nothing to share, and then the variance is shared.
    for parts in (-counts @ rows, outcomes @ rows / (np.linalg.norm(outcomes) or 1.0)):
        if abs(parts.sum()) > 1e-6 * rows.std(axis=0).sum():
            return parts / parts.sum()
    return np.full(rows.shape[1], 1 / rows.shape[1])
