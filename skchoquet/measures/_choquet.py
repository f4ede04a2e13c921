"""Choquet expected utility."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, Indices, sort_with_order
from skchoquet.distortions import (
    Distortion,
    DistortionLike,
    VaR,
    as_distortion,
    warn_if_confidence_level,
)
from skchoquet.distributions import (
    Law,
    ModelLike,
    Sample,
    Tail,
    as_law,
    cumulative,
    cut_tails,
    integrate,
)
from skchoquet.utility_functions import Linear, Utility, _as_utility


def choquet_expectation(
    model: ModelLike,
    distortion: DistortionLike | None,
    utility: Utility | Callable | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    r"""The Choquet expected utility: a mean in which each outcome counts by its rank.

    .. math:: E_\nu u(X) = \int_0^1 u(F^{-1}(t))\,d\nu(t)

    On a sample it is exactly :math:`\sum_i u(x_i)(\nu(P_i) - \nu(P_{i-1}))`, with the outcomes
    sorted upward and P their cumulative probabilities (Bassett, Koenker and Kordas, 2002).

    Parameters
    ----------
    model : sample, weighted sample or scipy.stats distribution
        The distribution of X.
    distortion : Distortion, function or None
        ν, concave or not. `None` gives the ordinary expectation.
    utility : Utility or function, optional
        A monotone u, applied to the outcomes as they are. The default is u(x) = x. Outcomes are
        ranked by their utility, so under a decreasing u the largest is the worst.
    sample_weight : array-like, optional
        The weights of a plain sample.

    Returns
    -------
    float
        The expectation, in the unit of the utility, or of the outcomes if there is none. Higher is
        better: without a utility it is the negative of the `PessimisticRisk`.

    Raises
    ------
    DivergenceError
        If the integral has no finite value.

    See Also
    --------
    skchoquet.PessimisticRisk : Measures the spectral risk of given returns.
    prospect_value : The value of a gamble in cumulative prospect theory.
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
            warn_if_confidence_level(nu)
            law = Sample(values, law._unequal)
            values = law.values
        return float(_rank_weights(law, nu) @ values)

    tails = law._tails()
    if nu is not None and _decreases(_along_ranks(u, tails)):
        warn_if_confidence_level(nu)
        tails = tails[1].flipped(), tails[0].flipped()
    return integrate(lambda tail, t: u(tail.quantile(t)), tails, nu)


def distorted_loss(
    law: Law,
    distortion: Distortion,
    payout: Callable[[Array], Array],
    corners: Sequence[float] = (),
) -> float:
    """∫ payout(F⁻¹(1 − t)) dν(t) for a payout that never falls: the largest loss ranks first."""
    if isinstance(law, Sample):
        p = law._unequal
        gains = Sample._from_sorted(-law.values[::-1], None if p is None else p[::-1])
        return float(_rank_weights(gains, distortion) @ payout(law.values[::-1]))
    tails = [
        tail.flipped() for tail in cut_tails(law, np.array([x for x in corners if 0 < x < np.inf]))
    ]
    return integrate(lambda tail, t: payout(tail.quantile(t)), tails, distortion)


def scenario_weights(
    outcomes: Array, probabilities: Array | None, distortion: Distortion, rounding: float = 0.0
) -> Array:
    """The distorted probability of each scenario. Ties share theirs in proportion.

    Outcomes that differ only by rounding are tied, as 0.1 + 0.2 is with 0.3. Otherwise the unit
    of the data would decide which of them is the worse. `rounding` is the data's relative
    precision, if it was less than float64's.
    """
    size, (ordered, order) = len(outcomes), sort_with_order(outcomes)
    p = None if probabilities is None else probabilities[order]
    levels, edges = cumulative(p, size), _tie_edges(ordered, max(rounding, 1e-13))
    distorted = distortion._at_sums(levels, p)
    if len(edges) > size:
        ranked = np.diff(distorted)
    else:
        counts = np.diff(edges)
        masses = counts if p is None else np.add.reduceat(p, edges[:-1])
        shares = (1.0 if p is None else p) / np.repeat(np.where(masses > 0, masses, 1), counts)
        ranked = np.repeat(np.diff(distorted[edges]), counts) * shares
    weights = np.empty(size)
    weights[order] = ranked
    return weights


def euler_weights(
    outcomes: Array, probabilities: Array | None, distortion: Distortion, rounding: float = 0.0
) -> Array:
    """The probabilities under which the parts' mean losses are their contributions to the risk.

    They are `scenario_weights`, except for a value at risk. Its contributions are the mean losses
    given that the outcome is the quantile q, of which one scenario is a single draw. So a band of
    ranks around q is averaged, with its two sides weighted so that its mean outcome is q.
    """
    exact = scenario_weights(outcomes, probabilities, distortion, rounding)
    if not isinstance(distortion, VaR):
        return exact
    size = len(outcomes) if probabilities is None else 1 / float(probabilities @ probabilities)
    band = scenario_weights(outcomes, probabilities, distortion._band(size), rounding)
    gaps = np.where(exact > 0, 0.0, outcomes - exact @ outcomes)
    band[band < 1e-12] = 0.0  # An end of the band may pass a scenario's edge by rounding.
    below, above = band * (gaps < 0), band * (gaps > 0)
    if not (below.any() and above.any()):
        return exact
    sides = below * (above @ gaps) - above * (below @ gaps)
    share = (below.sum() + above.sum()) / band.sum()
    return (1 - share) * exact + share * sides / sides.sum()


def rank_weights(distortion: Distortion, count: int) -> Array:
    """The distorted probabilities of so many equally likely outcomes, from the worst up."""
    return np.diff(distortion._at_sums(cumulative(None, count), None))


def level_quantiles(
    outcomes: Array, probabilities: Array | None, distortion: Distortion
) -> dict[float, float]:
    """The intercepts ξ_k of the paper's (3.2) and (3.3): the α_k-quantile, for each α_k below 1.

    A smooth distortion has no levels of its own, and gives none.
    """
    if isinstance(distortion, VaR):
        return {
            distortion.alpha: float(
                scenario_weights(outcomes, probabilities, distortion) @ outcomes
            )
        }
    if distortion._knots() is None or not distortion.is_concave:
        return {}
    alphas = distortion.mixture().alphas
    alphas = alphas[alphas < 1]
    return dict(
        zip(alphas.tolist(), Sample(outcomes, probabilities).ppf(alphas).tolist(), strict=True)
    )


def _tie_edges(ranked: Array, rounding: float) -> Indices:
    """Where each run of equal outcomes starts, and where the last one ends."""
    # An outcome near 0 may be the sum of parts of the usual size, and has their rounding.
    sizes = np.unique(np.abs(ranked[:: len(ranked) // 1000 + 1]))
    usual = sizes[max(3 * len(sizes) // 4 - 1, len(sizes) // 2)]
    gaps, noise = np.diff(ranked), rounding * (np.abs(ranked) + usual)
    is_start = np.concatenate([[True], gaps > noise[1:], [True]])
    edges = np.flatnonzero(is_start)
    if len(edges) > len(ranked):
        return edges
    # A long chain of near neighbours is a dense sample, and no tie.
    is_chain = ranked[edges[1:] - 1] - ranked[edges[:-1]] > 4 * noise[edges[:-1]]
    is_start[1:-1] |= np.repeat(is_chain, np.diff(edges))[1:] & (gaps > 0)
    return np.flatnonzero(is_start)


def _rank_weights(sample: Sample, distortion: Distortion) -> Array:
    weights = np.diff(distortion._at_sums(sample._below, sample._unequal))
    # Near the top, cumulative sums from below round away the probability of rare prizes.
    rare = int(np.searchsorted(sample._above, 1e-8)) - 1
    if rare > 0 and not isinstance(distortion, VaR):  # A step has no small weights to lose.
        best = distortion._dual(sample._above[: rare + 1])
        weights[-rare:] = np.diff(best)[::-1]
        weights[-rare - 1] = 1 - best[-1] - weights[: -rare - 1].sum()
    return weights


def _along_ranks(u: Utility, tails: tuple[Tail, Tail]) -> Array:
    """Utilities from the lowest outcome up, taken as far into the tails as it takes to vary."""
    for depth in (1e-4, 1e-12, 1e-40, 1e-300, 0.0):
        with np.errstate(all="ignore"):
            lower, upper = (
                tail.quantile(
                    np.geomspace(max(depth, tail.floor), 0.5, 100) if depth else np.zeros(1)
                )
                for tail in tails
            )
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
