"""Transport in one dimension, where the optimal plan matches quantiles."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import probabilities_doubt
from skchoquet._stored import stored_as
from skchoquet.distributions import (
    Law,
    Models,
    Sample,
    Tail,
    as_laws,
    common_steps,
    integrate,
    weighted_models,
)
from skchoquet.exceptions import DivergenceError

_RARE = 1e-8  # A probability that a sum near 1 holds to only half its digits.


def quantile_barycenter(models: Models, weights: ArrayLike | None = None) -> Law:
    r"""The barycenter of one-dimensional models, which averages their quantiles.

    .. math:: F_B^{-1} = \sum_i w_i F_i^{-1}

    Parameters
    ----------
    models : list or dict of samples, weighted samples or scipy.stats distributions
        The models. Samples may differ in size and in probabilities.
    weights : array-like, optional
        The weights w_i, which sum to 1. The default is equal ones.

    Returns
    -------
    Law
        With `ppf`, `cdf`, `mean` and `rvs`. If all models are samples it is an exact `Sample`.

    See Also
    --------
    gaussian_barycenter : The barycenter of means and covariances.
    marginal_barycenter : Averages the quantiles of tables, column by column.
    """
    members, shares = weighted_models(models, weights)
    laws = as_laws(members)
    laws, shares = [law for law, w in zip(laws, shares, strict=True) if w > 0], shares[shares > 0]
    if len(laws) == 1:
        return laws[0]
    merged = _combine(laws, shares)
    # Only a table of losses needs probabilities that sum to 1, so its pricing must hear of this.
    given = [(law._weight_sum, law._n_weights) for law in laws]
    if doubtful := [pair for pair in given if probabilities_doubt(*pair)]:
        merged._weight_sum, merged._n_weights = doubtful[0]
    return merged


def quantile_distance(a: Law, b: Law) -> float:
    """(∫₀¹ (F⁻¹ − G⁻¹)² dt)^½."""
    if isinstance(a, Sample) and isinstance(b, Sample):
        grid, (i, j) = common_steps([a._below, b._below])
        return float(np.sqrt(np.diff(grid) @ (a.values[i] - b.values[j]) ** 2))

    def difference(first: Tail, second: Tail) -> Tail:
        def quantile(t: Array) -> Array:
            x, y = first.quantile(t), second.quantile(t)
            # Far in a shared heavy tail, the difference of two huge numbers is only rounding.
            return np.where(np.abs(x - y) < 1e-13 * np.abs(x), 0.0, x - y)

        return Tail.combine([first, second], quantile)

    tails = [difference(*pair) for pair in zip(a._tails(), b._tails(), strict=True)]
    try:
        return float(np.sqrt(integrate(lambda tail, t: tail.quantile(t) ** 2, tails)))
    except DivergenceError as error:
        raise DivergenceError(
            "The Wasserstein distance between two of the models is infinite: they differ in a "
            "tail that has no second moment, or barely one. Cap the outcomes, or compare their "
            "logarithms."
        ) from error


def squared_distances(laws: Sequence[Law]) -> Array:
    """W₂² between each two of the laws."""
    squares = np.zeros((len(laws), len(laws)))
    for i, j in combinations(range(len(laws)), 2):
        squares[i, j] = squares[j, i] = quantile_distance(laws[i], laws[j]) ** 2
    return squares


def _combine(laws: Sequence[Law], weights: Array) -> Law:
    samples = [law for law in laws if isinstance(law, Sample)]
    if len(samples) < len(laws):
        return _QuantileAverage(laws, weights)
    return sample_barycenter(samples, weights)


def sample_barycenter(samples: Sequence[Sample], weights: Array) -> Sample:
    """`quantile_barycenter`, for samples and weights that have been checked."""
    pairs = list(zip(weights, samples, strict=True))
    if all(s._unequal is None and len(s.values) == len(samples[0].values) for s in samples):
        return Sample._from_sorted(np.asarray(sum(w * s.values for w, s in pairs)), None)
    grid, values = _merged_steps([(s._below, s.values) for s in samples], weights)
    if all(s._unequal is None or s._unequal[-1] >= _RARE for s in samples):
        return Sample._from_sorted(values, np.diff(grid))
    # Sums from below round away the rare outcomes at the top, so count that half from above.
    above, tops = _merged_steps([(s._above, s.values[::-1]) for s in samples], weights)
    lower, upper = (np.diff(np.minimum(edges, 0.5)) for edges in (grid, above))
    values, masses = np.append(values, tops[::-1]), np.append(lower, upper[::-1])
    return Sample._from_sorted(np.maximum.accumulate(values[masses > 0]), masses[masses > 0])


def _merged_steps(steps: Sequence[tuple[Array, Array]], weights: Array) -> tuple[Array, Array]:
    """The weighted mean of step functions, each given by its edges and its values."""
    grid, ranks = common_steps([edges for edges, _ in steps])
    parts = zip(weights, steps, ranks, strict=True)
    return grid, np.asarray(sum(weight * values[i] for weight, (_, values), i in parts))


@stored_as("quantile average")
class _QuantileAverage(Law):
    def __init__(self, laws: Sequence[Law], weights: Array) -> None:
        self._parts = list(zip(weights, laws, strict=True))
        lower, upper = zip(*(law._tails() for law in laws), strict=True)
        self._both_tails = self._average(lower), self._average(upper)

    def ppf(self, q: ArrayLike) -> Array:
        return np.sum([weight * law.ppf(q) for weight, law in self._parts], axis=0)

    def isf(self, q: ArrayLike) -> Array:
        return np.sum([weight * law.isf(q) for weight, law in self._parts], axis=0)

    def _tails(self) -> tuple[Tail, Tail]:
        return self._both_tails

    def _average(self, tails: Sequence[Tail]) -> Tail:
        return Tail.combine(tails, _WeightedSum([w for w, _ in self._parts], tails))


@stored_as("weighted quantiles")
class _WeightedSum:
    """Σ w_i × (quantile of tail i), as an object that pickles."""

    def __init__(self, weights: Sequence[float], tails: Sequence[Tail]) -> None:
        self._parts = list(zip(weights, tails, strict=True))

    def __call__(self, t: Array) -> Array:
        return np.sum([weight * tail.quantile(t) for weight, tail in self._parts], axis=0)


def slice_means(sample: Sample, edges: Array) -> Array:
    """The mean of the quantile function between each two `edges`. It keeps the mean."""
    integral = np.append(0.0, np.cumsum(sample.probabilities * sample.values))
    widths, areas = np.diff(edges), np.diff(np.interp(edges, sample._below, integral))
    return np.divide(areas, widths, out=sample.ppf(edges[1:]), where=widths > 1e-10)
