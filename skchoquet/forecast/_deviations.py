"""From returns to shocks of mean size 1: the centre, the outliers and the autocorrelation."""

from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs import Span, rows_in
from skchoquet._sampling_error import shrinkage_weight
from skchoquet._stored import stored_as
from skchoquet.forecast._filter import faded
from skchoquet.forecast._volatility import for_many, usual_volatility

# A deviation beyond this multiple of the 90% one is an outlier: for normal returns, 20 deviations.
_OUTLIER = 12.0
_AUTOCORRELATION_MEMORY = Span(504, at_least=120)  # It drifts as trading changes.


@stored_as("deviations")
@dataclass(frozen=True, eq=False)
class Deviations:
    """For each asset, return = centre + scale × d, where d = autocorrelation × the last d + shock.

    A d counts for at most `limit` in all that follows it, so one bad print cannot take over.
    A constant asset has a `scale` of 0.
    """

    centre: Array
    scale: Array
    limit: Array
    autocorrelation: Array

    @classmethod
    def fit(cls, returns: Array, year: float, significant: float = 2.0) -> "Deviations":
        """From assets × rows of returns.

        Autocorrelation counts from `significant` standard errors, and in full from twice as many.
        """
        middle, reach = usual_range(returns)
        tamed = np.clip(returns, (middle - reach)[:, None], (middle + reach)[:, None])
        centre = tamed.mean(axis=1)
        deviations = tamed - centre[:, None]
        scale = np.abs(deviations).mean(axis=1)
        varies = scale > 1e-12 * np.abs(centre)
        deviations /= np.where(varies, scale, np.inf)[:, None]
        autocorrelation = _autocorrelation(deviations, year, significant)
        scale *= np.abs(_shocks(deviations, autocorrelation)).mean(axis=1)
        return cls(centre, scale, reach / np.where(varies, scale, np.inf), autocorrelation)

    def split(self, returns: Array) -> tuple[Array, Array, Array]:
        """Each row's d and shock, and what its deviation has beyond the limit."""
        whole = returns - self.centre[:, None]
        whole /= np.where(self.scale > 0, self.scale, np.inf)[:, None]
        deviations = np.clip(whole, -self.limit[:, None], self.limit[:, None])
        return deviations, _shocks(deviations, self.autocorrelation), whole - deviations


def usual_range(returns: Array) -> tuple[Array, Array]:
    """The median along the last axis, and the distance from it at which outliers begin."""
    middle = np.median(returns, axis=-1)
    distances = np.abs(returns - middle[..., None])
    usual = np.quantile(distances, 0.9, axis=-1)
    return middle, _OUTLIER * np.where(usual > 0, usual, distances.max(axis=-1))


def _shocks(deviations: Array, autocorrelation: Array) -> Array:
    shocks = deviations.copy()
    if autocorrelation.any():
        shocks[:, 1:] -= autocorrelation[:, None] * deviations[:, :-1]
    return shocks


def _autocorrelation(deviations: Array, year: float, significant: float) -> Array:
    """By least squares on deviations over their volatility, and only as far as it shows."""
    sizes = for_many(usual_volatility(year)).past_sizes(deviations)[:, 1:]
    before, after = deviations[:, :-1] / sizes, deviations[:, 1:] / sizes
    weighted = before * faded(None, sizes.shape[1], rows_in(_AUTOCORRELATION_MEMORY, year))
    total = np.maximum(np.vecdot(weighted, before), np.finfo(float).tiny)
    slope = np.vecdot(weighted, after) / total
    error = np.linalg.norm(weighted * (after - slope[:, None] * before), axis=1) / total
    evidence = np.abs(slope) / np.maximum(error, 1 / deviations.shape[1])
    return np.clip(slope * shrinkage_weight(evidence, significant, 2 * significant), -0.95, 0.95)
