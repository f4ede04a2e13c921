"""Choquet expected utility."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, sum_by
from skchoquet.distortions import Distortion
from skchoquet.distortions._base import as_distortion
from skchoquet.distributions import Sample, as_law
from skchoquet.distributions._law import cumulative
from skchoquet.distributions._quadrature import Tail, integrate
from skchoquet.utility_functions import Linear, Utility, _as_utility


def choquet_expectation(
    model: Any,
    distortion: Distortion | Callable | None,
    utility: Utility | Callable | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The Choquet expected utility E_ν u(X) = ∫₀¹ u(F⁻¹(t)) dν(t).

    On a sample it is exactly Σ u(x_i)(ν(P_i) − ν(P_{i−1})), with the outcomes sorted upward and
    P their cumulative probabilities (Bassett, Koenker and Kordas, 2002).

    Parameters
    ----------
    model : sample, weighted sample or scipy.stats distribution
        The law of X.
    distortion : Distortion, function or None
        ν, concave or not. `None` gives the ordinary expectation.
    utility : Utility or function, optional
        A monotone u, applied to the outcomes as they are. The default is u(x) = x. Outcomes are
        ranked by their utility, so under a decreasing u the largest is the worst.
    sample_weight : array-like, optional
        The weights of a plain sample.

    Raises
    ------
    DivergenceError
        If the integral has no finite value.
    """
    law, u = as_law(model, sample_weight), _as_utility(utility, Linear())
    nu = None if distortion is None else as_distortion(distortion)
    if isinstance(law, Sample):
        values = u(law.values)
        if not np.isfinite(values).all():
            outcome = law.values[~np.isfinite(values)][0]
            raise ValueError(f"`utility` is not finite at the outcome {outcome:g}, got {u!r}.")
        if nu is None:
            return float(law.probabilities @ values)
        if _decreases(values):
            law = Sample(values, law._unequal)
            values = law.values
        return float(_rank_weights(law, nu) @ values)

    tails = law._tails()
    if nu is not None and _decreases(_along_ranks(u, tails)):
        tails = tails[1].flipped(), tails[0].flipped()
    return integrate(lambda tail, t: u(tail.quantile(t)), tails, nu)


def scenario_weights(outcomes: Array, probabilities: Array | None, distortion: Distortion) -> Array:
    """The distorted probability of each scenario. Ties share theirs in proportion."""
    if probabilities is None:
        probabilities = np.full(len(outcomes), 1 / len(outcomes))
    tie = np.unique(outcomes, return_inverse=True)[1]
    masses = sum_by(tie, probabilities)
    shares = np.divide(probabilities, masses[tie], out=np.zeros(len(tie)), where=probabilities > 0)
    return np.diff(distortion(cumulative(masses)))[tie] * shares


def _rank_weights(sample: Sample, distortion: Distortion) -> Array:
    weights = np.diff(distortion(sample._below))
    # Near the top, cumulative sums from below round away the probability of rare prizes.
    rare = int(np.searchsorted(sample._above, 1e-8)) - 1
    if rare > 0:
        best = distortion._dual(sample._above[: rare + 1])
        weights[-rare:] = np.diff(best)[::-1]
        weights[-rare - 1] = 1 - best[-1] - weights[: -rare - 1].sum()
    return weights


def _along_ranks(u: Utility, tails: tuple[Tail, Tail]) -> Array:
    """Utilities from the lowest outcome up, taken as far into the tails as it takes to vary."""
    for depth in (1e-4, 1e-12, 1e-40, 1e-300):
        lower, upper = (t.quantile(np.geomspace(max(depth, t.floor), 0.5, 100)) for t in tails)
        with np.errstate(all="ignore"):
            values = u(np.append(lower, upper[::-1]))
        values = values[np.isfinite(values)]
        if np.diff(values).any():
            break
    return values


def _decreases(values: Array) -> bool:
    steps, rounding = np.diff(values), 1e-14 * np.abs(values).max(initial=0)
    falls, rises = (steps < -rounding).any(), (steps > rounding).any()
    if falls and rises:
        raise ValueError("`utility` must be monotone over the outcomes, but it rises and falls.")
    return bool(falls)
