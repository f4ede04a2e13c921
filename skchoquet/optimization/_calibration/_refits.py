"""Refits of a fitted optimiser on some of its prior's scenarios."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object

from skchoquet._arrays import Array, Indices
from skchoquet._fitting import fit_estimator, fit_prior
from skchoquet._inputs import Dataset, listed, scenario_rows
from skchoquet._quiet import quiet
from skchoquet._skfolio import Optimiser
from skchoquet.optimization._base import LabelledOptimization
from skchoquet.prior import (
    FilteredPrior,
    FixedPrior,
    ScenarioLaw,
    WassersteinBarycenterPrior,
    WindowPrior,
    subsample,
    without_holes,
)


class NoScenariosError(ValueError):
    """A portfolio holds what no scenario describes, as a fallback may."""


class Refits:
    """The scenarios of a fitted `prior`, which was given `data`, for an optimiser to refit on."""

    def __init__(self, prior: Any, data: Dataset) -> None:
        self.prior, self.data, self.law = prior, data, without_holes(prior.return_distribution_)
        self.rows = scenario_rows(prior, data.table)
        size, p = len(self.law.returns), self.law.sample_weight
        self.probabilities: Array = np.full(size, 1 / size) if p is None else p

    def outcomes(self, weights: Array) -> Array:
        """The return of `weights` in each scenario, before costs."""
        held = np.flatnonzero(weights)
        outcomes = self.law.returns[:, held] @ weights[held]
        if not np.isfinite(outcomes).all():
            names = listed(
                self.data.table.names[held][np.isnan(self.law.returns[:, held]).any(axis=0)]
            )
            raise NoScenariosError(f"The portfolio holds {names}, which have no scenarios.")
        return outcomes

    def on_scenarios(self, optimiser: Optimiser, chosen: Indices) -> Optimiser:
        """A clone, fitted on the chosen scenarios and on the rows that they stand for."""
        data = self.data.without_panels()
        if self.rows is not None:
            data = data.resample(self.rows[chosen])
        chooser = _inner(optimiser)
        if isinstance(chooser, LabelledOptimization) and chooser._reads_members(self.prior):
            return self._fit(optimiser, self._members(chosen), data)
        prior = FixedPrior(subsample(self.law, chosen), self.rows is not None)
        return self._fit(optimiser, prior, data)

    def without(self, optimiser: Optimiser, left_out: Indices) -> Optimiser:
        """A clone, fitted without some scenarios.

        Moments that are not the scenarios' own, such as a shrunk covariance, would still know
        those left out. Such a prior is fitted again without their rows.
        """
        prior, data = self.prior, self.data
        while isinstance(prior, WindowPrior):
            prior, data = prior.prior_estimator_, data.take(prior._window(data.table))
        if not self._can_refit(prior):
            return self.on_scenarios(
                optimiser, np.delete(np.arange(len(self.law.returns)), left_out)
            )
        rows = scenario_rows(prior, data.table)
        assert rows is not None
        kept = np.delete(np.arange(len(data.table)), rows[left_out])
        return self._fit(optimiser, prior, data.take(kept))

    def _can_refit(self, prior: Any) -> bool:
        """Whether the prior has moments of its own, and means the same with some rows gone."""
        return not (
            isinstance(self.law, ScenarioLaw)
            or self.rows is None
            or self.law.investable_mask is not None
            or self.data.has_panel
            or any(isinstance(part, WindowPrior) for part in prior.get_params().values())
        )

    def _members(self, chosen: Indices) -> WassersteinBarycenterPrior:
        """The barycenter of its members, each with the rows that are chosen."""
        if self.rows is None:
            raise ValueError(
                "The optimiser reads the barycenter's members, but the barycenter's scenarios "
                "stand for none of their rows. Use method='gaussian' or 'quantile'."
            )
        n_rows = len(self.data.table)
        counts = np.ones(n_rows, dtype=np.intp)
        counts[self.rows] = np.bincount(chosen, minlength=len(self.rows))
        members = []
        for name, member in self.prior.named_estimators_.items():
            law, rows = member.return_distribution_, scenario_rows(member, self.data.table)
            if rows is not None:
                law = subsample(law, np.repeat(np.arange(len(rows)), counts[rows]))
            members.append((name, FixedPrior(law)))
        return WassersteinBarycenterPrior(members, self.prior.weights_, "auto")

    def _fit(self, optimiser: Optimiser, prior: Any, data: Dataset) -> Optimiser:
        twin = without_fallback(optimiser)
        chooser = _inner(twin)
        if "prior_estimator" in vars(chooser):
            chooser.prior_estimator = prior
        offered = set(data.metadata)
        wanted = offered and get_routing_for_object(twin).consumes("fit", offered)
        return fit_estimator(twin, "fit", data, {name: data.metadata[name] for name in wanted})


def _inner(optimiser: Optimiser) -> Any:
    """The optimiser that has the prior, which a `CalibratedPortfolio` holds one level down."""
    return vars(optimiser).get("estimator", optimiser)


def _chain(optimiser: Optimiser) -> list[Any]:
    """A fitted optimiser, and each one that it handed its work to in turn."""
    chain: list[Any] = [optimiser]
    while not isinstance(last := chain[-1], str):
        following = vars(last).get("fallback_") or vars(last).get("estimator_")
        if following is None:
            break
        chain.append(following)
    return chain


def chooser_of(optimiser: Optimiser) -> Optimiser | None:
    """The optimiser or fallback that chose the weights; None if they are the previous ones."""
    while not isinstance(following := optimiser.fallback_, str):
        if following is None:
            return optimiser
        optimiser = following
    return None


def fitted_prior(optimiser: Optimiser, data: Dataset) -> Any:
    """The prior that chose the weights, or else that of a failed fit, or else the plain rows."""
    for owner in reversed(_chain(optimiser)):
        if hasattr(prior := getattr(owner, "prior_estimator_", None), "return_distribution_"):
            return prior
    known = {k: v for k, v in data.metadata.items() if k in ("sample_weight", "active_mask")}
    try:
        with quiet():  # What it leaves out matters only if that is held.
            plain = FilteredPrior(None, min_observations=2, max_gap=len(data.table))
            fit_prior(plain, "fit", data, known)
    except ValueError as error:
        raise NoScenariosError(str(error)) from error
    return plain


def single_portfolio(optimiser: Optimiser) -> Array:
    """The weights of a fitted optimiser, which must not be a frontier."""
    if optimiser.weights_.ndim != 1:
        raise ValueError("`estimator` must give one portfolio, and not a frontier.")
    return optimiser.weights_


def without_fallback(optimiser: Optimiser) -> Optimiser:
    """A clone that raises when it fails, so that a failure cannot pass for a solution."""
    twin = clone(optimiser)
    twin.fallback, twin.raise_on_failure = None, True
    return twin
