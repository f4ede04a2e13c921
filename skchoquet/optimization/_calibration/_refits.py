"""Refits of a fitted optimiser on some of its prior's scenarios."""

from typing import Any

import numpy as np
from skfolio.prior import ReturnDistribution
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object

from skchoquet._arrays import Array, Indices
from skchoquet._fitting import assign, fit_estimator
from skchoquet._inputs import Dataset
from skchoquet._neighbour import starting_from
from skchoquet._quiet import quiet
from skchoquet._skfolio import Optimiser
from skchoquet.forecast import NoScenariosError, portfolio_returns
from skchoquet.optimization._labelled import LabelledOptimization
from skchoquet.prior import (
    Description,
    FilteredPrior,
    FixedPrior,
    Means,
    Rivals,
    WassersteinBarycenterPrior,
    centred_on_mu,
    describe,
    describe_and_screen,
    fit_and_describe,
    subsample,
)

_BLOCKS_A_FOLD = 2


class Refits:
    """The scenarios of a fitted `prior`, which was given `data`, for an optimiser to refit on."""

    def __init__(self, prior: Description, data: Dataset, fold_fits: dict | None = None) -> None:
        self.prior, self.data, self.law = prior, data, prior.law
        self.rows, self.horizon, self.probabilities = prior.rows, prior.span, prior.probabilities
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
        if (rivals := self.prior.rivals) and reads_rivals(optimiser):
            return self.fit(optimiser, self._merged(rivals, chosen), data)
        rows = np.arange(-len(chosen), 0) if is_dated else None
        return self.fit(optimiser, _fixed(self.prior, chosen, rows), data)

    def without(self, optimiser: Optimiser, left_out: Indices) -> Optimiser:
        """A clone, fitted without some scenarios.

        Moments that are not the scenarios' own, such as a shrunk covariance, would still know
        those left out. Such a prior is fitted again without their rows.
        """
        if self.prior.refit is None or self.rows is None or self.data.has_panel:
            kept = np.delete(np.arange(len(self.law.returns)), left_out)
            return self.on_scenarios(optimiser, kept)
        (prior, window), rows = self.prior.refit, np.arange(len(self.data.table))
        kept = np.setdiff1d(rows[window], rows[self.rows[left_out]])
        return self.fit(optimiser, prior, self.data.take(kept))

    def _merged(self, rivals: Rivals, chosen: Indices) -> WassersteinBarycenterPrior:
        """The barycenter of the rivals, each with the rows that are chosen.

        A model whose window lies within the rows left out has no say.
        """
        if self.rows is None and not any(member.is_given for member in rivals.members):
            raise ValueError(
                "The optimiser reads the barycenter's members, but the barycenter's scenarios "
                "stand for none of their rows. Use method='gaussian' or 'quantile'."
            )
        size = len(self.law.returns)
        by_scenario, by_row = (
            np.bincount(chosen, minlength=size),
            np.ones(len(self.data.table), int),
        )
        if self.rows is not None:
            by_row[self.rows] = by_scenario
        members, trust = [], []
        for name, member, weight in zip(rivals.names, rivals.members, rivals.weights, strict=True):
            own = np.arange(len(member.law.returns))
            if member.rows is not None and self.rows is not None:
                drawn = np.repeat(own, by_row[member.rows])
            else:  # A table of its own length loses the same share.
                drawn = np.repeat(
                    own, by_scenario[own * size // len(own)] if member.is_given else 1
                )
            if np.count_nonzero(member.probabilities[drawn]) > 1:
                members.append((name, _fixed(member, drawn, None)))
                trust.append(weight)
        if not any(trust):
            raise ValueError("No model that the barycenter trusts has any of these rows.")
        return WassersteinBarycenterPrior(members, np.divide(trust, sum(trust)), "auto")

    def fit(self, optimiser: Optimiser, prior: Any, data: Dataset) -> Optimiser:
        """A clone with this prior, started from the optimiser's own weights."""
        twin = without_fallback(optimiser)
        if hasattr(chooser := _inner(twin), "prior_estimator"):
            chooser.prior_estimator = prior
        with starting_from(getattr(optimiser, "weights_", None)):
            return fit_estimator(twin, "fit", data, routed_to(twin, data))


def _fixed(prior: Description, chosen: Indices, rows: Indices | None) -> FixedPrior:
    law = subsample(prior.law, chosen, keep_means=prior.means is Means.GIVEN)
    return FixedPrior(
        Description(
            prior.prior, law, prior.span, prior.compounded, rows=rows, is_given=prior.is_given
        )
    )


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


def coming_law(prior: Description) -> ReturnDistribution:
    """The scenarios at the means that the user chose, which some priors put in `mu` alone."""
    return centred_on_mu(prior.law) if prior.means and prior.stretch == 1 else prior.law


def _inner(optimiser: Optimiser) -> Any:
    return optimiser._chooser() if isinstance(optimiser, LabelledOptimization) else optimiser


def reads_rivals(optimiser: Optimiser) -> bool:
    chooser = _inner(optimiser)
    return isinstance(chooser, LabelledOptimization) and chooser._reads_rivals()


def _chain(optimiser: Optimiser) -> list[Any]:
    """A fitted optimiser, and each one that it handed its work to in turn."""
    chain: list[Any] = [optimiser]
    while not isinstance(last := chain[-1], str):
        following = getattr(last, "fallback_", None) or getattr(last, "estimator_", None)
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


def scenarios_of(optimiser: Optimiser, data: Dataset | None) -> Description:
    """Those that chose the weights, or else those of a failed fit, or else the plain rows."""
    for owner in reversed(_chain(optimiser)):
        if hasattr(prior := getattr(owner, "prior_estimator_", None), "return_distribution_"):
            is_screened = data is None or isinstance(owner, LabelledOptimization)
            table: Any = None if data is None else data.table
            return (describe if is_screened else describe_and_screen)(prior, table)
    if data is None:
        raise NoScenariosError(
            f"{type(optimiser).__name__} has no prior, and so no forecast. Wrap it in "
            "`CalibratedPortfolio` with a `forecaster`."
        )
    known = {k: v for k, v in data.metadata.items() if k in ("sample_weight", "active_mask")}
    try:
        with quiet():  # What it leaves out matters only if that is held.
            plain = FilteredPrior(None, min_observations=2, max_gap=len(data.table))
            return fit_and_describe(plain, "fit", data, known)
    except ValueError as error:
        raise NoScenariosError(str(error)) from error


def single_portfolio(optimiser: Optimiser) -> Array:
    """The weights of a fitted optimiser, which must not be a frontier."""
    if optimiser.weights_.ndim != 1:
        raise ValueError("`estimator` must give one portfolio, and not a frontier.")
    return optimiser.weights_


def without_fallback(optimiser: Optimiser) -> Optimiser:
    """A clone that raises when it fails, so that a failure cannot pass for a solution."""
    return assign(clone(optimiser), fallback=None, raise_on_failure=True)
