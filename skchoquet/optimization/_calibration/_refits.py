"""Refits of a fitted optimiser on some of its prior's scenarios."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object

from skchoquet._arrays import Array, Indices
from skchoquet._fitting import fit_estimator, fit_prior
from skchoquet._inputs import Dataset, scenario_rows, scenario_span
from skchoquet._neighbour import starting_from
from skchoquet._quiet import quiet
from skchoquet._skfolio import Optimiser
from skchoquet.forecast import NoScenariosError, portfolio_returns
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

_BLOCKS_A_FOLD = 2


class Refits:
    """The scenarios of a fitted `prior`, which was given `data`, for an optimiser to refit on."""

    def __init__(self, prior: Any, data: Dataset, fold_fits: dict | None = None) -> None:
        self.prior, self.data, self.law = prior, data, without_holes(prior.return_distribution_)
        self.rows, self.horizon = scenario_rows(prior, data.table), scenario_span(prior)
        size, p = len(self.law.returns), self.law.sample_weight
        self.probabilities: Array = np.full(size, 1 / size) if p is None else p
        self.fold_fits = {} if fold_fits is None else fold_fits  # Of priors, for later refits.

    def outcomes(self, weights: Array) -> Array:
        """The return of `weights` in each scenario, before costs."""
        return portfolio_returns(self.law.returns, weights, self.data.table.names)

    def on_scenarios(self, optimiser: Optimiser, chosen: Indices) -> Optimiser:
        """A clone, fitted on the chosen scenarios and on the rows that they stand for."""
        data = self.data.without_panels()
        # A prior that repeats rows in place of weighting them may have more scenarios than dates.
        is_dated = self.rows is not None and len(chosen) <= len(data.table)
        if is_dated and self.rows is not None:
            parts = optimiser.get_params().values()  # A splitter may walk by the calendar.
            walks = any(getattr(part, "freq", None) is not None for part in parts)
            data = data.resample(self.rows[chosen], close_gaps=walks)
        chooser = _inner(optimiser)
        if isinstance(chooser, LabelledOptimization) and chooser._reads_members(self.prior):
            return self.fit(optimiser, self._members(chosen), data)
        law = subsample(self.law, chosen, vars(self.prior).get("means") is not None)
        return self.fit(optimiser, FixedPrior(law, is_dated, self.horizon), data)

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
        return self.fit(optimiser, prior, data.take(kept))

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
            members.append((name, FixedPrior(law, False, self.horizon)))
        return WassersteinBarycenterPrior(members, self.prior.weights_, "auto")

    def fit(self, optimiser: Optimiser, prior: Any, data: Dataset) -> Optimiser:
        """A clone with this prior, started from the optimiser's own weights."""
        twin = without_fallback(optimiser)
        chooser = _inner(twin)
        if "prior_estimator" in vars(chooser):
            chooser.prior_estimator = prior
        with starting_from(vars(optimiser).get("weights_")):
            return fit_estimator(twin, "fit", data, routed_to(twin, data))


def routed_to(estimator: Any, data: Dataset) -> dict[str, Any]:
    """The metadata that it asks for."""
    offered = set(data.metadata)
    wanted = offered and get_routing_for_object(estimator).consumes("fit", offered)
    return {name: data.metadata[name] for name in wanted}


def deal(rows: Indices, n_folds: int) -> list[Indices]:
    """Deal runs of rows to the folds in turn.

    A row resembles its neighbours, so leaving out single rows would miss how a market drifts.
    """
    if len(rows) < max(n_folds, 3):
        raise ValueError(
            f"n_folds={n_folds} needs at least {max(n_folds, 3)} scenarios, but the prior has "
            f"n_samples={len(rows)}."
        )
    blocks = np.array_split(rows, _BLOCKS_A_FOLD * n_folds)
    return [np.concatenate(blocks[fold::n_folds]) for fold in range(n_folds)]


def states_means(prior: Any) -> bool:
    """Whether the user gave a prior views, assumptions or an estimator of its means."""
    return any(
        value is not None and name.endswith(("views", "means", "mu_estimator"))
        for name, value in prior.get_params().items()
    )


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


def fitted_prior(optimiser: Optimiser, data: Dataset | None) -> Any:
    """The prior that chose the weights, or else that of a failed fit, or else the plain rows."""
    for owner in reversed(_chain(optimiser)):
        if hasattr(prior := getattr(owner, "prior_estimator_", None), "return_distribution_"):
            return prior
    if data is None:
        raise NoScenariosError(
            f"{type(optimiser).__name__} has no prior, and so no forecast. Wrap it in "
            "`CalibratedPortfolio` with a `forecaster`."
        )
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
