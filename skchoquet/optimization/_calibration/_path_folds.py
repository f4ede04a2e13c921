"""Cross-fitting for scenarios that span several rows.

Every path of a `PathPrior` mixes rows from the whole history, so leaving out paths would hold
nothing out. A fold here is a set of past rows. The optimiser is refitted on paths that never draw
them, and tried on paths that draw nothing else.
"""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from skchoquet._arrays import Array, Indices
from skchoquet._fitting import fit_estimator
from skchoquet._inputs import Dataset
from skchoquet._quiet import quiet
from skchoquet._skfolio import Optimiser
from skchoquet.distortions import CVaR
from skchoquet.distributions import Sample
from skchoquet.forecast import portfolio_returns
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._calibration._refits import Refits, deal, routed_to
from skchoquet.prior import PathPrior


class _FoldPrior(PathPrior):
    """Draws only from one fold's rows, or only from the others. Its clones share one fit."""

    _fold: tuple[int, int, bool]  # Which, of how many, and whether to draw from it.
    _shared: dict[str, Any]

    def __sklearn_clone__(self) -> "_FoldPrior":
        twin = _FoldPrior(**self.get_params(deep=False))
        twin._fold, twin._shared = self._fold, self._shared
        return twin

    def _learn(self, data: Dataset) -> None:
        if not self._shared:
            super()._learn(data)
            self._shared.update({k: v for k, v in vars(self).items() if k != "_shared"})
        self.__dict__.update(self._shared)

    def _draw_from(self, probabilities: Array | None, kept: Indices) -> Array:
        fold, n_folds, is_held_out = self._fold
        is_in = np.isin(np.arange(len(kept)), deal(np.arange(len(kept)), n_folds)[fold])
        chances = (is_in == is_held_out) * (1.0 if probabilities is None else probabilities[kept])
        return chances / chances.sum()


def draws_paths(optimiser: Optimiser, refits: Refits) -> bool:
    parts = optimiser.get_params().values()
    return refits.horizon > 1 and any(isinstance(part, PathPrior) for part in parts)


def tried_on_fold(refits: Refits, n_folds: int, optimiser: Optimiser, fold: int) -> Array:
    """A refit's `_summary` on its own scenarios, and on the fold's."""
    within, without = (_on_fold(optimiser, refits, (fold, n_folds, side)) for side in (True, False))
    data = refits.data
    refit: Any = refits.fit(without, without.prior_estimator, data)
    prior = clone(within.prior_estimator)
    with quiet():
        fit_estimator(prior, "fit", data, routed_to(prior, data))
    summary = partial(_summary, refit.weights_, data)
    return np.array([summary(refit.prior_estimator_), summary(prior)])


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


def _on_fold(optimiser: Optimiser, refits: Refits, fold: tuple[int, int, bool]) -> Any:
    twin = clone(optimiser)
    for name, part in optimiser.get_params().items():
        if isinstance(part, PathPrior):
            prior = _FoldPrior(**part.get_params(deep=False))
            prior._fold, prior._shared = fold, refits.fold_fits.setdefault((name, fold), {})
            twin.set_params(**{name: prior})
    return twin


def _summary(weights: Array, data: Dataset, prior: Any) -> tuple[float, float, float]:
    """The mean return, the semi-variance, and the square of the tail's distance from the mean."""
    law = prior.return_distribution_
    outcomes = portfolio_returns(law.returns, weights, data.table.names)
    mean = np.average(outcomes, weights=law.sample_weight)
    semivariance = np.average(np.minimum(outcomes - mean, 0) ** 2, weights=law.sample_weight)
    tail = choquet_expectation(Sample(outcomes - mean, law.sample_weight), CVaR(0.05))
    return mean, semivariance, tail**2
