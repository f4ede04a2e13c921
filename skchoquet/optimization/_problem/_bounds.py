"""The outline of the allowed portfolios: each weight's bounds, and those of their sum."""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet.optimization._problem._settings import Settings


class Bounds(NamedTuple):
    """Weights from `lower` to `upper`, whose sum is from `least` to `most`. Any may be infinite."""

    lower: Array
    upper: Array
    least: float
    most: float

    @classmethod
    def within(cls, each: tuple[Array, Array], settings: Settings) -> "Bounds":
        if settings.budget is not None:
            return cls(*each, float(settings.budget), float(settings.budget))
        least, most = settings.min_budget, settings.max_budget
        return cls(*each, -np.inf if least is None else least, np.inf if most is None else most)

    @property
    def can_hold(self) -> Mask:
        return (self.lower != 0) | (self.upper != 0)

    def of(self, assets: Mask) -> "Bounds":
        """The bounds of some of the assets, when the others take up what they can of the budget."""
        lower, upper = self.lower[assets], self.upper[assets]
        least = max(self.least - self.upper[~assets].sum(), lower.sum())
        return Bounds(lower, upper, least, min(self.most - self.lower[~assets].sum(), upper.sum()))

    def less(self, weights: Array) -> "Bounds":
        """The bounds of the differences from these weights."""
        total = weights.sum()
        return Bounds(
            self.lower - weights, self.upper - weights, self.least - total, self.most - total
        )

    def over(self, size: float) -> "Bounds":
        return Bounds(self.lower / size, self.upper / size, self.least / size, self.most / size)

    def has_room_for(self, total: float) -> bool:
        """Whether more than one portfolio within the bounds has this sum."""
        return bool(self.lower.sum() < total < self.upper.sum() and all(self.lower <= self.upper))

    def best_outcomes(self, returns: Array) -> Array:
        """At least the return in each row of any weights within these bounds.

        For any λ, r·w = (r − λ)·w + λ Σw, and each term is at most its value at one of its bounds.
        The best λ is the return of the asset at which buying the best first uses up the budget.
        """
        base, most = self.lower.sum(), min(self.most, self.upper.sum())
        if not np.isfinite(spare := most - base):
            return np.full(len(returns), np.inf)
        widths = np.minimum(self.upper - self.lower, spare)
        rank = min(int(max(spare, 0) / (widths.mean() or np.inf) * (1 - 1e-9)), len(widths) - 1)
        pivot = returns.max(axis=1) if rank == 0 else -np.partition(-returns, rank, axis=1)[:, rank]
        gains = np.maximum(returns - pivot[:, None], 0.0) @ widths if rank else 0.0
        total = np.where(pivot > 0, spare, max(self.least - base, 0.0))
        return returns @ self.lower + gains + pivot * total

    def room(self, weights: Array) -> Array:
        """Each weight's distance from its nearer bound."""
        return np.minimum(weights - self.lower, self.upper - weights)
