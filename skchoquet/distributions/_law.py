"""The interface of a law, and the law of a sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skchoquet._arrays import Array, Indices, or_equal
from skchoquet._inputs import (
    as_finite,
    as_floats,
    check_levels,
    check_sample_weight,
    row_labels,
    weight_sum,
)
from skchoquet.distributions._quadrature import Tail, integrate


class Law(ABC):
    """A distribution of one number. A subclass defines `ppf`, and `isf` for a long upper tail."""

    _weight_sum, _n_weights = 1.0, 1  # Of any weights that it was made from, as they were given.

    @abstractmethod
    def ppf(self, q: ArrayLike) -> Array:
        """The quantile F⁻¹(q) = inf{x : F(x) ≥ q}.

        Returns
        -------
        ndarray
            The outcomes, in the shape of `q`. For returns, the value at risk at 99% is
            `-ppf(0.01)`.
        """

    def isf(self, q: ArrayLike) -> Array:
        """The quantile F⁻¹(1 − q).

        Returns
        -------
        ndarray
            The outcomes that are exceeded with the probabilities `q`, in the shape of `q`.
        """
        return self.ppf(1 - check_levels(q, "q"))

    def cdf(self, x: ArrayLike) -> Array:
        """The probability of an outcome at or below `x`.

        Returns
        -------
        ndarray
            P(X ≤ x), in the shape of `x`.
        """
        return expit(self._log_odds(x))

    def sf(self, x: ArrayLike) -> Array:
        """The probability of an outcome above `x`.

        Returns
        -------
        ndarray
            P(X > x), in the shape of `x`.
        """
        return expit(-self._log_odds(x))

    def mean(self) -> float:
        """The mean. Raises `DivergenceError` if there is none.

        Returns
        -------
        float
            E X, in the unit of the outcomes.
        """
        return self.expect(lambda x: x)

    def var(self) -> float:
        """The variance. Raises `DivergenceError` if it is infinite.

        Returns
        -------
        float
            E (X − E X)², in the square of the outcomes' unit.
        """
        mean = self.mean()
        return self.expect(lambda x: (x - mean) ** 2)

    def expect(self, function: Callable[[Array], Array]) -> float:
        """The mean of `function`, which maps an array of outcomes to an array.

        Returns
        -------
        float
            E f(X), in the unit of the function's values.
        """
        return integrate(lambda tail, t: function(tail.quantile(t)), self._tails())

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Draw outcomes at random.

        Returns
        -------
        ndarray
            Independent draws, in the shape `size`.
        """
        return self.ppf(np.random.default_rng(random_state).random(size))

    def _tails(self) -> tuple[Tail, Tail]:
        return Tail.probe(self.ppf, upper=False), Tail.probe(self.isf, upper=True)

    def _log_odds(self, x: ArrayLike) -> Array:
        """Invert the quantile function by bisection, on a scale that resolves both tails."""
        x = as_floats(x, "x")
        lower, upper = self._tails()
        bottom, top = np.log(lower.floor), -np.log(upper.floor)
        low, high = np.full(x.shape, bottom), np.full(x.shape, top)
        for _ in range(62):
            middle = (low + high) / 2
            t = expit(-np.abs(middle))
            below = np.where(middle < 0, self.ppf(t), self.isf(t)) <= x
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.select([np.isnan(x), low == bottom, high == top], [np.nan, -np.inf, np.inf], low)


class Sample(Law):
    """The distribution of finitely many outcomes.

    Parameters
    ----------
    values : array-like of shape (n,)
        The outcomes, in any order.
    sample_weight : array-like of shape (n,), optional
        Their weights, which are normalised. A zero weight removes the outcome.

    Attributes
    ----------
    values, probabilities : ndarray
        The outcomes from the worst up, and the probability of each.
    """

    def __init__(self, values: ArrayLike, sample_weight: ArrayLike | None = None) -> None:
        outcomes = as_finite(values, "values", 1)
        probabilities = check_sample_weight(sample_weight, len(outcomes), row_labels(values))
        if sample_weight is not None:
            self._weight_sum, self._n_weights = weight_sum(sample_weight), len(outcomes)
        if probabilities is None:
            self.values, self._unequal = np.sort(outcomes), probabilities
        else:
            order = np.argsort(outcomes)
            order = order[probabilities[order] > 0]
            self.values, self._unequal = outcomes[order], probabilities[order]

    @classmethod
    def _from_sorted(cls, values: Array, probabilities: Array | None) -> "Sample":
        sample = cls.__new__(cls)
        sample.values, sample._unequal = values, probabilities
        return sample

    def __repr__(self) -> str:
        return f"Sample({len(self.values)} outcomes, {self.values[0]:g} to {self.values[-1]:g})"

    @property
    def probabilities(self) -> Array:
        size = len(self.values)
        return or_equal(self._unequal, size)

    def ppf(self, q: ArrayLike) -> Array:
        levels = check_levels(q, "q") * (1 - 4e-16)  # A level of 0.1 + 0.2 means 0.3.
        return self.values[np.searchsorted(self._below[1:-1], levels)]

    def isf(self, q: ArrayLike) -> Array:
        levels = check_levels(q, "q") * (1 + 4e-16)
        return self.values[-1 - np.searchsorted(self._above[1:-1], levels, side="right")]

    def cdf(self, x: ArrayLike) -> Array:
        return self._at(x, self._below)

    def sf(self, x: ArrayLike) -> Array:
        return self._at(x, self._above[::-1])

    def expect(self, function: Callable[[Array], Array]) -> float:
        return float(self.probabilities @ function(self.values))

    def _at(self, x: ArrayLike, steps: Array) -> Array:
        x = as_floats(x, "x")
        return np.where(np.isnan(x), x, steps[np.searchsorted(self.values, x, side="right")])[()]

    @cached_property
    def _below(self) -> Array:
        return cumulative(self._unequal, len(self.values))

    @cached_property
    def _above(self) -> Array:
        return self._below if self._unequal is None else cumulative(self._unequal[::-1])

    def _tails(self) -> tuple[Tail, Tail]:
        return (
            Tail(self.ppf, upper=False, jumps=self._below, is_flat=True),
            Tail(self.isf, upper=True, jumps=self._above, is_flat=True),
        )


def cumulative(probabilities: Array | None, size: int = 0) -> Array:
    """The partial sums from exactly 0 to exactly 1. `None` means `size` equal probabilities."""
    if probabilities is None:
        return np.arange(size + 1.0) / size
    sums = np.concatenate([[0.0], np.cumsum(probabilities)])
    return sums / sums[-1]


def common_steps(grids: Sequence[Array]) -> tuple[Array, list[Indices | slice]]:
    """Merge cumulative grids, and find each grid's step under every step of the merged one."""
    if all(np.array_equal(grid, grids[0]) for grid in grids[1:]):
        return grids[0], [slice(None)] * len(grids)
    pooled = np.concatenate(grids)
    order = np.argsort(pooled, kind="stable")
    merged = pooled[order]
    # Sums that differ only by rounding would leave slivers of steps.
    kept = np.flatnonzero(np.append(merged[1:] > merged[:-1] * (1 + 1e-14), True))
    owner = np.repeat(np.arange(len(grids), dtype=np.int32), [len(grid) for grid in grids])[order]
    starts = kept[:-1]
    counts = [np.cumsum(owner == k)[starts] for k in range(len(grids) - 1)]
    counts.append(starts + 1 - sum(counts))  # The last grid owns all the other edges.
    return merged[kept], [np.subtract(count, 1, out=count) for count in counts]
