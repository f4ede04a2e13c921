"""Models of volatility, fitted by quasi-likelihood with a pull toward what markets are like."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._sampling_error import shrinkage_weight
from skchoquet._warnings import warn
from skchoquet.forecast._volatility import (
    USUAL_BLEND,
    Volatility,
    for_many,
    smoothed,
    usual_volatility,
)

# Like the usual blend, these are round figures near the mean fit on the study's markets.
_USUAL_FALLS_SHARE, _USUAL_RECENT_SHARE = 0.75, 0.85
# The log-likelihood charged for a squared distance of 1 from the usual parameters. It decides in
# a history of a year or less, and hardly counts in one of ten years.
_PULL = 10.0
_SHARE_PULL = 4.0  # The precision of a prior under which a share of 0 is two deviations from 1.
# Independent rows show a strength of about 0.1, and markets' daily returns one of 0.8 or more.
_CHANCE_STRENGTH, _PLAIN_STRENGTH = 0.1, 0.6
_SCORING_STEPS = 3
_LEAST_CONSTANT = 0.02  # So that volatility neither dies out nor wanders off.
_SIGNS = np.array([[-1.0], [1.0]])  # Falls, and rises.


def fit_volatilities(shocks: Array, year: float) -> list[Volatility]:
    """Blends of sizes and of squares, and GJR-GARCH, for one series with a mean size of 1."""
    decays = usual_volatility(year).decays
    return [*(_fit_blend(shocks, decays, power) for power in (1, 2)), _fit_gjr(shocks, decays[1])]


def fit_asymmetry(shocks: Array, blend: Volatility) -> Volatility:
    """The `blend` for each series, with its own asymmetry a in size = s₀ + a (s₁ − s₀).

    s₀ counts falls and rises alike, and s₁ as the blend does. Stocks show an a near 1, currencies
    and factors one near 0. It stays in [0, 1], since opposite signs would flatter a hedge.
    """
    alike, leaning = (for_many(blend, asymmetry).past_sizes(shocks) for asymmetry in (0.0, 1.0))
    return for_many(blend, _scored(np.abs(shocks), alike, leaning - alike))


def clustering_strength(shocks: Array, sizes: Array) -> Array:
    """For each series, the weight k of its forecast `sizes` s in size = 1 + k (s − 1).

    It is 1 unless the series plainly has no volatility clusters. The likelihood's own k is that of
    the next row, which says little of how long a cluster lasts.
    """
    return shrinkage_weight(
        _scored(np.abs(shocks), np.ones(1), sizes - 1), _CHANCE_STRENGTH, _PLAIN_STRENGTH
    )


def _scored(observed: Array, base: Array, change: Array) -> Array:
    """For each series, the share from 0 to 1 in size = base + share × change, with a pull toward 1.

    It takes a few steps of Fisher's scoring on Laplace's quasi-likelihood.
    """
    shares = np.ones(len(observed))
    for _ in range(_SCORING_STEPS):
        sizes = base + shares[:, None] * change
        slopes = change / sizes
        score = np.vecdot(slopes, observed / sizes - 1) - _SHARE_PULL * (shares - 1)
        shares = np.clip(shares + score / (np.vecdot(slopes, slopes) + _SHARE_PULL), 0, 1)
    return shares


def _fit_blend(shocks: Array, decays: Array, power: int) -> Volatility:
    """By Laplace's quasi-likelihood for sizes, and by the normal one for squares."""
    level, means, sides = _sides(shocks, power)
    observed = np.abs(shocks) ** power / level
    recent = [smoothed(side, decay, 1.0)[:-1] for side in sides for decay in decays]
    features = np.array([np.ones(len(shocks)), *recent])

    def cost(weights: Array) -> tuple[float, Array]:
        forecast = weights @ features
        ratios = observed / forecast
        return np.sum(np.log(forecast) + ratios) / power, features @ (
            (1 - ratios) / forecast
        ) / power

    weights = _minimise(cost, USUAL_BLEND, [(_LEAST_CONSTANT, 2)] + [(0, 1)] * 6, len(shocks))
    weights[1:] /= max(weights[1:].sum() / (1 - _LEAST_CONSTANT), 1)
    return Volatility(power, level * weights[0], decays, *level * weights[1:].reshape(2, 3) / means)


def _sides(shocks: Array, power: int) -> tuple[float, Array, Array]:
    """The mean of size^power, the parts of it from falls and from rises, and each over its part."""
    sides = np.maximum(_SIGNS * shocks, 0) ** power
    level = float(sides.mean(axis=1).sum())
    means = np.maximum(sides.mean(axis=1, keepdims=True), 1e-3 * level)
    return level, means, sides / means


def _fit_gjr(shocks: Array, usual_decay: float) -> Volatility:
    """By the normal quasi-likelihood, with the long-run variance held at the sample's.

    The parameters are the decay, the recent shocks' share of the variance, and the falls' of that.
    """
    variance, means, (falls, rises) = _sides(shocks, 2)
    squares = shocks**2 / variance

    def cost(parameters: Array) -> tuple[float, Array]:
        decay, recent_share, falls_share = parameters
        news = rises + falls_share * (falls - rises)
        state = smoothed(news, decay, 1.0)[:-1]
        forecast = 1 - recent_share + recent_share * state
        slopes = (1 - squares / forecast) / forecast / 2
        # The filter, run backward, gives each row's effect on the cost of all the later ones.
        echo = recent_share * lfilter([0, 1], [1, -decay], slopes[::-1])[::-1]
        gradient = echo @ (state - news), slopes @ (state - 1), (1 - decay) * echo @ (falls - rises)
        return np.sum(np.log(forecast) + squares / forecast) / 2, np.array(gradient)

    usual = np.array([usual_decay, _USUAL_RECENT_SHARE, _USUAL_FALLS_SHARE])
    bounds = [(0.3, max(0.995, usual_decay)), (0, 1 - _LEAST_CONSTANT), (0, 1)]
    decay, recent_share, falls_share = _minimise(cost, usual, bounds, len(shocks))
    slopes = recent_share * variance * np.array([[falls_share], [1 - falls_share]])
    return Volatility(2, variance * (1 - recent_share), np.array([decay]), *slopes / means)


def _minimise(
    cost: Callable[[Array], tuple[float, Array]], usual: Array, bounds: list, n_rows: int
) -> Array:
    """The best parameters, pulled toward the `usual` ones, which decide in a short history."""

    def pulled(parameters: Array) -> tuple[float, Array]:
        (value, gradient), away = cost(parameters), parameters - usual
        return float(value + _PULL * away @ away) / unit, (gradient + 2 * _PULL * away) / unit

    # SLSQP first assumes a curvature of 1. Ten rows have about that, which halves its steps.
    unit, options = n_rows / 10, {"ftol": 1e-8, "maxiter": 200}
    found = minimize(pulled, usual, jac=True, method="SLSQP", bounds=bounds, options=options)
    if found.success and np.isfinite(found.fun):
        return np.clip(found.x, *np.transpose(bounds))
    warn(
        f"A volatility model did not converge ({found.message}), so it keeps its usual parameters.",
        ConvergenceWarning,
    )
    return usual.copy()
