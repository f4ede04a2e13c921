"""Cross-fitting for scenarios that span several rows.

Every path of a `PathPrior` mixes rows from the whole history, so leaving out paths would hold
nothing out. A fold here is a set of past rows. The optimiser is refitted on paths that never draw
them, and tried on paths that draw nothing else.
"""

from functools import partial
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import Dataset
from skchoquet._skfolio import Optimiser
from skchoquet.distortions import CVaR
from skchoquet.distributions import Sample
from skchoquet.forecast import portfolio_returns
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._calibration._refits import Refits, deal, routed_to
from skchoquet.prior import Description, FixedPrior, drawing_from, fit_and_describe


def tried_on_fold(refits: Refits, n_folds: int, optimiser: Optimiser, fold: int) -> Array:
    """A refit's `_summary` on its own scenarios, and on the fold's."""
    without, within = (_on_fold(refits, fold, n_folds, side) for side in (False, True))
    refit: Any = refits.fit(optimiser, FixedPrior(without), refits.data)
    return np.array([_summary(refit.weights_, refits.data, each) for each in (without, within)])


def widened(in_sample: Array, probabilities: Array, found: list[Array], n_folds: int) -> Array:
    """The outcomes, as much wider and lower as the refits' were on the rows left out."""
    (seen_means, *seen), (unseen_means, *unseen) = np.transpose(found, (1, 2, 0))
    # Each refit is measured in its own risk, since one may hold far more cash than another.
    sizes = ((n_folds - 1) * seen[0] + unseen[0]) / n_folds
    if not (is_risky := sizes > 1e-12 * sizes.max()).any():
        return in_sample
    pooled = np.sum(np.array([seen, unseen])[..., is_risky] / sizes[is_risky], axis=-1)
    ratio = np.max(pooled[1] / pooled[0])  # An optimiser may flatter the spread, or the tail.
    flattery = np.mean((seen_means - unseen_means)[is_risky] / np.sqrt(sizes[is_risky]))
    deviations = in_sample - probabilities @ in_sample
    lower = max(flattery, 0.0) * np.sqrt(probabilities @ np.minimum(deviations, 0) ** 2)
    return in_sample - lower + (np.sqrt(max(ratio, 1.0)) - 1) * deviations


def _on_fold(refits: Refits, fold: int, n_folds: int, is_within: bool) -> Description:
    """The prior's paths, drawn from one fold's rows alone, or from the others alone."""
    if (key := (fold, is_within)) not in refits.fold_fits:
        prior = drawing_from(refits.prior.prior, partial(_side, fold, n_folds, is_within))
        data = refits.data
        refits.fold_fits[key] = fit_and_describe(prior, "fit", data, routed_to(prior, data))
    return refits.fold_fits[key]


def _side(fold: int, n_folds: int, is_within: bool, n_rows: int) -> Mask:
    return np.isin(np.arange(n_rows), deal(np.arange(n_rows), n_folds)[fold]) == is_within


def _summary(weights: Array, data: Dataset, prior: Description) -> tuple[float, float, float]:
    """The mean return, the semi-variance, and the square of the tail's distance from the mean."""
    law = prior.law
    outcomes = portfolio_returns(law.returns, weights, data.table.names)
    mean = np.average(outcomes, weights=law.sample_weight)
    semivariance = np.average(np.minimum(outcomes - mean, 0) ** 2, weights=law.sample_weight)
    tail = choquet_expectation(Sample(outcomes - mean, law.sample_weight), CVaR(0.05))
    return mean, semivariance, tail**2
