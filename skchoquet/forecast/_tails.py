"""A sample's quantiles, with a fitted tail that goes on beyond its worst outcome."""

import numpy as np

from skchoquet._arrays import Array

_FEWEST_QUANTILES = 2000
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.1, 20
# Returns over their volatility have a Pareto shape near this, which counts as so many outcomes.
_USUAL_SHAPE, _PULL = 0.1, 50


def with_fitted_tail(outcomes: Array) -> Array:
    """For each outcome from the worst up, a row of equally likely quantiles that stand for it.

    The worst tenth is the barycenter of itself and a generalised Pareto tail with the same mean.
    A few outcomes give a rough tail that ends too soon, and the fitted one can miss a true jump.
    """
    ranked = np.sort(outcomes)
    quantiles = np.repeat(ranked[:, None], -(-_FEWEST_QUANTILES // len(ranked)), axis=1)
    count = min(max(round(_TAIL_SHARE * len(ranked)), _FEWEST_IN_TAIL), len(ranked) // 2)
    excess = ranked[count] - ranked[:count]
    if excess.any():
        fitted = _pareto_slices(_shape(excess), quantiles[:count].size).reshape(count, -1)
        quantiles[:count] = (quantiles[:count] + ranked[count] - excess.mean() * fitted) / 2
    return quantiles


def _shape(excess: Array) -> float:
    """By Hosking and Wallis's probability-weighted moments, from excesses that fall."""
    count, mean = len(excess), excess.mean()
    weighted = excess @ (np.arange(count) + 0.35) / count**2
    found = np.clip(2 - mean / max(mean - 2 * weighted, 1e-3 * mean), -0.5, 0.7)
    return float((count * found + _PULL * _USUAL_SHAPE) / (count + _PULL))


def _pareto_slices(shape: float, count: int) -> Array:
    """The mean of each of `count` equally likely slices, from the top, of a tail with mean 1."""
    shape = shape if abs(shape) > 1e-6 else 1e-6
    beyond = np.arange(count + 1) / count
    return count * np.diff(beyond ** (1 - shape) - (1 - shape) * beyond) / shape
