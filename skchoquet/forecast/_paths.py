"""From sets of simulated paths to the distributions of their ends and their drawdowns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skchoquet._arrays import Array
from skchoquet._stored import stored_as
from skchoquet.distributions import cumulative


class PathSet(NamedTuple):
    """One model's paths, and its `share` of the forecast."""

    deviations: Array  # From the mean return: horizon × dates × paths.
    probabilities: Array | None
    share: float
    is_ranked: bool = False  # Whether they are the forecast's quantiles already.


@stored_as("path terms")
@dataclass(frozen=True)
class PathTerms:
    """How deviations become returns: each row's is `mean` + `widening` × the deviation."""

    mean: float
    compounded: bool
    floor: float  # The worst return that the position can have over the horizon.
    widening: float = 1.0

    def quantiles(self, sets: Iterable[PathSet], count: int) -> Array:
        """For each date, `count` equally likely returns over the horizon, from the worst up."""
        return np.maximum(merged(sets, self.total, count), self.floor)

    def total(self, deviations: Array) -> Array:
        """Each path's return over the horizon."""
        if not self.compounded:
            totals = deviations.sum(axis=0)
            totals *= self.widening
            totals += len(deviations) * self.mean
            return totals
        wealth = np.ones(deviations.shape[1:])
        for step in deviations:
            wealth *= np.maximum(self.widening * step + (1 + self.mean), 0)
        return wealth - 1

    def drawdown(self, deviations: Array) -> Array:
        """Each path's largest fall from an earlier peak."""
        fall, deepest = np.zeros((2, *deviations.shape[1:]))
        for step in deviations:
            returns = self.widening * step + self.mean
            if self.compounded:
                fall = np.clip(fall - returns * (1 - fall), 0, 1)
            else:
                fall = np.maximum(fall - returns, 0)
            deepest = np.maximum(deepest, fall)
        return np.minimum(deepest, -self.floor)


def merged(sets: Iterable[PathSet], outcome: Callable[[Array], Array], count: int) -> Array:
    """The barycenter of the sets' outcomes: for each date, `count` equally likely quantiles."""
    found: Any = 0.0
    for each in sets:
        outcomes = outcome(each.deviations)
        if not each.is_ranked:
            outcomes = quantiles(outcomes, each.probabilities, count)
        found += each.share * outcomes
    return found


def quantiles(outcomes: Array, probabilities: Array | None, count: int) -> Array:
    """For each row of outcomes, the mean of each of `count` equally likely slices."""
    size = outcomes.shape[1]
    if probabilities is None:
        ranked, masses = np.sort(outcomes), np.full((1, size), 1 / size)
        if size == count:
            return ranked
    else:
        order = np.argsort(outcomes)
        ranked, masses = np.take_along_axis(outcomes, order, 1), probabilities[order]
    middle = ranked[:, size // 2, None]  # Sums of distances from it lose no digits to a large mean.
    levels, areas = np.zeros((2, len(outcomes), size + 1))
    levels[:, 1:] = np.cumsum(masses, axis=1)
    np.cumsum(masses * (ranked - middle), axis=1, out=areas[:, 1:])
    edges = cumulative(None, count)
    found = np.diff([np.interp(edges, *pair) for pair in zip(levels, areas, strict=True)])
    found = np.clip(middle + count * found, ranked[:, :1], ranked[:, -1:])
    return np.maximum.accumulate(found, axis=1)  # Ties may differ by rounding.
