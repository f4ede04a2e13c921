"""Return scenarios, and their order under a given exposure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from skchoquet._arrays import Array, Indices, Mask, or_equal, sort_with_order
from skchoquet.distortions import Distortion
from skchoquet.distributions import cumulative

Concave = Callable[[Array], Array]  # A concave ν on [0, 1] with ν(0) = 0; ν(1) may be any size.


@dataclass(frozen=True, eq=False)
class Ranking:
    """Scenarios from the worst up. `levels` holds the T + 1 cumulative probabilities."""

    order: Indices
    outcomes: Array
    levels: Array

    @property
    def spread(self) -> float:
        return float(self.outcomes[-1] - self.outcomes[0])


class Scenarios:
    """One model of returns, measured in `unit`s. Scenarios of zero probability are dropped."""

    def __init__(self, returns: Array, probabilities: Array | None, unit: float) -> None:
        if probabilities is not None and not probabilities.all():
            returns, probabilities = returns[probabilities > 0], probabilities[probabilities > 0]
        if probabilities is not None and np.ptp(probabilities) == 0:
            probabilities = None
        self.table = returns  # Scaled only when read, as a scaled copy may be large.
        self.probabilities = probabilities
        self.unit = unit
        self.size, self.n_assets = returns.shape
        self.effective_size = self.size if probabilities is None else 1 / np.sum(probabilities**2)
        self._equal_levels = cumulative(None, self.size)
        self._recent: dict[bytes, Ranking] = {}

    @property
    def masses(self) -> Array:
        return or_equal(self.probabilities, self.size)

    @cached_property
    def path(self) -> Array:
        """The cumulative returns, from 0, if the scenarios are periods in order."""
        return np.vstack([np.zeros(self.n_assets), np.cumsum(self.table / self.unit, axis=0)])

    def restricted(self, kept: Mask, rest: Array | None) -> "Scenarios":
        """The `kept` columns, and then the outcomes of the exposure `rest`, if there is one."""
        returns = self.table.compress(kept, axis=1)
        if rest is not None:
            returns = np.c_[returns, self.table @ rest]
        return Scenarios(returns, self.probabilities, self.unit)

    def remembering(self, distortion: Distortion) -> Concave:
        """The distortion, computed only once on the levels that equal probabilities always have."""
        nu: Concave = distortion
        if (knots := distortion._knots()) is not None:  # It checks its parameters at every call.
            nu = cast(Concave, partial(np.interp, xp=knots, fp=distortion(knots)))
        levels = self._equal_levels
        values = nu(levels)
        return lambda t: values if t is levels else nu(t)

    def outcomes(self, z: Array) -> Array:
        return self.table @ (z / self.unit)

    def rank(self, z: Array) -> Ranking:
        """Sort the outcomes of exposure `z`. The last two results are remembered."""
        key = z.tobytes()
        if key not in self._recent:
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[key] = self.ranking_of(self.outcomes(z))
        return self._recent[key]

    def ranking_of(self, outcomes: Array) -> Ranking:
        (ordered, order), p = sort_with_order(outcomes), self.probabilities
        return Ranking(order, ordered, self._equal_levels if p is None else cumulative(p[order]))

    def rows(self, indices: Indices) -> Array:
        return self.table[indices] / self.unit

    def losses(self) -> Array:
        """A row for each asset."""
        return np.divide(self.table.T, -self.unit, order="C")

    def unsorted(self, ranking: Ranking, by_rank: Array) -> Array:
        values = np.empty(self.size)
        values[ranking.order] = by_rank
        return values

    def total(self, weights: Array) -> Array:
        """Σ weights[i] × (the returns of scenario i)."""
        return weights @ self.table / self.unit

    def weighted_sum(self, ranking: Ranking, rank_weights: Array) -> Array:
        """Σ rank_weights[i] × (the returns of the scenario at rank i)."""
        return self.total(self.unsorted(ranking, rank_weights))

    def risk(self, ranking: Ranking, nu: Concave) -> float:
        return -float(np.diff(nu(ranking.levels)) @ ranking.outcomes)

    def gradient(self, ranking: Ranking, nu: Concave) -> Array:
        return -self.weighted_sum(ranking, np.diff(nu(ranking.levels)))
