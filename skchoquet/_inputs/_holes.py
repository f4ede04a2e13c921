"""Estimates of missing returns, so that a late listing keeps its risk and its correlations."""

import numpy as np

from skchoquet._arrays import Array, Indices, Mask

_MAX_FACTORS = 20
_ROWS_A_FACTOR = 10


def fill_holes(values: Array) -> Array:
    """A copy with each NaN replaced by a regression on the other assets, plus a past residual.

    The regressors are the other assets' principal components. The residuals are enlarged for their
    leverage, so a short history does not flatter the fit, and they are dealt out in turn, so
    the result is not random. Assets with the same holes are filled together, the fullest first.
    Every column needs at least two returns.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    centre, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    scores = np.where(missing, 0.0, (values - centre) / np.where(spread > 0, spread, 1.0))
    axes = np.linalg.svd(scores, full_matrices=False)[2][:_MAX_FACTORS].T
    patterns, group = np.unique(missing, axis=1, return_inverse=True)
    groups = [(patterns[:, k], group.ravel() == k) for k in np.argsort(patterns.sum(axis=0))]
    # An asset explains others only once it is whole.
    is_whole = ~missing.any(axis=0)
    factors = scores[:, is_whole] @ axes[is_whole]
    for holes, assets in groups:
        if holes.any():
            scores[np.ix_(holes, assets)] = _estimate(
                factors, scores[:, assets], holes, np.flatnonzero(holes)
            )
            factors += scores[:, assets] @ axes[assets]
    return np.where(missing, centre + spread * scores, values)


def fill_later_holes(fitted: Array, later: Array, places: Indices) -> Array:
    """As `fill_holes`, for `later` rows at some `places` of a history that starts with `fitted`.

    The regressions see the `fitted` rows alone, so a later row depends on no other.
    """
    missing, filled = np.isnan(later), later.copy()
    if not missing.any():
        return filled
    centre, spread = fitted.mean(axis=0), fitted.std(axis=0)
    scores = (np.vstack([fitted, later]) - centre) / np.where(spread > 0, spread, np.inf)
    axes = np.linalg.svd(scores[: len(fitted)], full_matrices=False)[2][:_MAX_FACTORS].T
    for assets in np.unique(missing[missing.any(axis=1)], axis=0):
        rows = np.flatnonzero((missing == assets).all(axis=1))
        both = scores[np.r_[: len(fitted), len(fitted) + rows]]
        factors, holes = both[:, ~assets] @ axes[~assets], np.arange(len(both)) >= len(fitted)
        estimates = _estimate(factors, both[:, assets], holes, places[rows])
        filled[np.ix_(rows, assets)] = centre[assets] + spread[assets] * estimates
    return filled


def _estimate(factors: Array, targets: Array, holes: Mask, places: Indices) -> Array:
    known = targets[~holes]
    design = np.c_[np.ones(len(factors)), factors[:, : len(known) // _ROWS_A_FACTOR]]
    inverse = np.linalg.pinv(design[~holes], rcond=1e-8)
    coefficients = inverse @ known
    leverage = np.einsum("ij,ji->i", design[~holes], inverse)
    residuals = (known - design[~holes] @ coefficients) / np.sqrt(np.maximum(1 - leverage, 0.05))[
        :, None
    ]
    # A stride near the golden ratio spreads even a few holes over the whole history.
    stride = next(s for s in range(round(0.618 * len(known)), 0, -1) if np.gcd(s, len(known)) == 1)
    dealt = residuals[(stride * places) % len(known)]
    return design[holes] @ coefficients + dealt
