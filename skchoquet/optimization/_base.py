"""The course of a fit, which the optimisers share."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.exceptions import OptimizationError
from skfolio.prior import BasePrior, ReturnDistribution
from skfolio.uncertainty_set import BaseCovarianceUncertaintySet, BaseMuUncertaintySet
from skfolio.utils.tools import check_estimator
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array
from skchoquet._fitting import fit_prior, forget_fit, with_attributes
from skchoquet._inputs import (
    Dataset,
    Table,
    aligned_parameters,
    check_number,
    enter,
    is_named_in,
    known_columns,
    pair_benchmark,
    read_benchmark,
    read_table,
    require_no_nan,
    require_path,
    scenario_rows,
    warn_if_held_returns_are_missing,
    warn_of_dropped_limits,
    warn_of_unknown_assets,
    warn_of_zero_fill,
)
from skchoquet._inputs._scenarios import scenario_span
from skchoquet._skfolio import PATH_CAPS, Optimization, fit_part, with_year
from skchoquet.optimization._problem import Formulation, Results, Settings, Training, solve_points
from skchoquet.prior import SamplePrior, ScenarioLaw, WassersteinBarycenterPrior

_PARTS = {
    "prior_estimator": BasePrior,
    "mu_uncertainty_set_estimator": BaseMuUncertaintySet,
    "covariance_uncertainty_set_estimator": BaseCovarianceUncertaintySet,
}
STATUS = ("error_", "fallback_", "fallback_chain_")  # skfolio resets these itself.
_LEARNED = (
    *(f"{name}_" for name in _PARTS),
    "n_features_in_",
    "feature_names_in_",
    "investable_mask_",
    "annualization_factor_",
    "horizon_",
)


class LabelledOptimization(Optimization):
    """An optimiser whose predictions match assets by label."""

    weights_: Array

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments untouched, as scikit-learn requires."""
        for name in arguments.keys() - {"self"}:
            setattr(self, name, arguments[name])

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        """scikit-learn reads the long signature again at every `clone`."""
        return super()._get_param_names()

    def predict(self, X: Any) -> Any:
        """The `Portfolio` of the weights on `X`, or a `Population` of them for a frontier."""
        check_is_fitted(self)
        twin = self._aligned()
        if hasattr(self, "annualization_factor_"):
            options = with_year(twin.portfolio_params, self.annualization_factor_)
            twin = with_attributes(twin, portfolio_params=options)
        return Optimization.predict(twin, self._read_test_rows(X))

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Any:
        """Fit, and return the portfolio on the same rows."""
        return self.fit(X, y, **fit_params).predict(X)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def _reads_members(self, prior: BasePrior) -> bool:
        """Whether it works on the members of this prior, a barycenter, and not on its scenarios."""
        return False

    def _read_test_rows(self, X: Any) -> Any:
        if isinstance(X, ReturnDistribution):
            return X
        if getattr(X, "ndim", 2) != 2:
            raise ValueError("`X` must be a table. Reshape your data to one column an asset.")
        table = read_table(X, "X", known_columns(self))
        if self.weights_ is not None and table.n_columns == self.weights_.shape[-1]:
            warn_if_held_returns_are_missing(table, self.weights_)
        return table.frame()

    def _aligned(self) -> Self:
        """This optimiser, or a twin whose labelled parameters are in the order of the assets."""
        changes = aligned_parameters(
            vars(self), known_columns(self), getattr(self, "n_features_in_", None)
        )
        return with_attributes(self, **changes) if changes else self


class CertifiedOptimization(LabelledOptimization):
    """Fits the prior, has a subclass formulate the problem, and solves it for each target."""

    prior_estimator_: BasePrior
    horizon_: int = 1  # For pickles of formats 1 to 3, which have none.

    @abstractmethod
    def _formulate(self, training: Training) -> Formulation: ...

    def _default_prior(self) -> BasePrior:
        return SamplePrior()

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Find the weights.

        Parameters
        ----------
        X : array-like of shape (n_observations, n_assets)
            The assets' returns.
        y : array-like, optional
            Returns of factors or of a benchmark, for the prior or `max_tracking_error`.
        **fit_params
            Metadata to route to the prior and the uncertainty sets.
        """
        forget_fit(self, keep=STATUS)
        return self._fit("fit", X, y, fit_params)

    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Update the prior with new rows, and find the weights again. Arguments as in `fit`."""
        return self._fit("partial_fit", X, y, fit_params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the prior and the uncertainty sets."""
        router = MetadataRouter(owner=type(self).__name__)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="partial_fit", callee="partial_fit")
        for name, part in self._parts().items():
            router.add(**{name: part}, method_mapping=mapping)
        return router

    def _parts(self) -> dict[str, Any]:
        """The estimators that a fit fits first, or None for those that it does not."""
        settings, prior = Settings.of(vars(self)), self.prior_estimator
        return {
            "prior_estimator": self._default_prior() if prior is None else prior,
            "mu_uncertainty_set_estimator": settings.mu_uncertainty_set_estimator,
            "covariance_uncertainty_set_estimator": settings.covariance_uncertainty_set_estimator,
        }

    def _fit(self, method: str, X: Any, y: Any, fit_params: dict[str, Any]) -> Self:
        settings, is_first = Settings.of(vars(self)), not hasattr(self, "prior_estimator_")
        data = enter(self, X, y if self._reads_y(settings) else None, fit_params, reset=is_first)
        routed = process_routing(self, method, **data.metadata)
        if settings.tol is not None:
            check_number(settings.tol, "tol", 0, 1, strict=True)
        require_no_nan(vars(self))
        warn_of_unknown_assets(vars(self), data.table.columns)
        if is_first:
            self._benchmark: Array | None = None
            for name, part in self._parts().items():
                setattr(self, f"{name}_", check_estimator(part, None, _PARTS[name]))
        X, y = data.table.frame(), data.y
        failures = self._online_fallback(X, y) if method == "partial_fit" else None

        fit_prior(self.prior_estimator_, method, data, routed.prior_estimator[method])
        forget_fit(self, keep=STATUS + _LEARNED)
        self.horizon_ = scenario_span(self.prior_estimator_)
        if hasattr(self.prior_estimator_, "annualization_factor_"):
            self.annualization_factor_ = self.prior_estimator_.annualization_factor_
        distribution, mean_set = self._read_scenarios(data.table, settings), None
        if (part := self.mu_uncertainty_set_estimator_) is not None:
            part_routed = routed.mu_uncertainty_set_estimator
            fit_part(part, method, X, y, part_routed, return_distribution=distribution)
            mean_set = part.uncertainty_set_
        y, twin = self._pair_with_scenarios(data, settings), self._aligned()
        settings, prior = Settings.of(vars(twin)), self.prior_estimator_
        settings.warn_if_means_are_missing(distribution)
        if self.investable_mask_ is not None:
            warn_of_dropped_limits(vars(twin), data.table.names, self.investable_mask_)
        training = Training(twin, settings, X, y, method, routed, prior, distribution, mean_set)
        if failures is None:
            self._optimise(training)
        else:
            with failures:
                self._optimise_online(training)
        return self

    def _reads_y(self, settings: Settings) -> bool:
        readers = (
            self.prior_estimator,
            self.fallback,
            settings.max_tracking_error,
            settings.mu_uncertainty_set_estimator,
            settings.covariance_uncertainty_set_estimator,
        )
        return any(reader is not None for reader in readers)

    def _read_scenarios(self, table: Table, settings: Settings) -> ReturnDistribution:
        """The fitted prior's law of the investable assets."""
        prior = self.prior_estimator_
        distribution = self._investable(prior.return_distribution_)
        if not isinstance(distribution, ScenarioLaw):
            assets = slice(None) if self.investable_mask_ is None else self.investable_mask_
            Table(distribution.returns, table.names[assets]).require_finite("The prior's `returns`")
            warn_of_zero_fill(prior, table)
        for member in prior.estimators_ if self._reads_members(prior) else ():
            warn_of_zero_fill(member, table)
        if distribution.factor_model is None and settings.linear_constraints is not None:
            _require_factors(prior, settings.linear_constraints)
        return distribution

    def _pair_with_scenarios(self, data: Dataset, settings: Settings) -> Any:
        """Check what is dated against the scenarios, and return `y`, paired if it is tracked."""
        for name in settings.caps:
            if name in PATH_CAPS:
                require_path(scenario_rows(self.prior_estimator_, data.table), data.table, name)
        if settings.max_tracking_error is None:
            self._benchmark = None
            return data.y
        earlier, batch = vars(self).get("_benchmark"), read_benchmark(data)
        self._benchmark = batch if earlier is None or batch is None else np.append(earlier, batch)
        rows = scenario_rows(self.prior_estimator_, data.table)
        return pair_benchmark(self._benchmark, data.y, rows)

    def _optimise_online(self, training: Training) -> None:
        """In `partial_fit`, skfolio falls back only after an `OptimizationError`."""
        try:
            self._optimise(training)
        except ValueError as error:
            if self.raise_on_failure and self.fallback is None:
                raise
            self._formulate(training)  # A bad parameter is raised as it is.
            raise OptimizationError(str(error)) from error

    def _optimise(self, training: Training) -> None:
        solved = solve_points(self._formulate(training))
        if self.save_problem:
            self.problem_ = solved.certifier.reduced_problem()
        self._store(solved.points)
        if len(solved.points) > 1:
            self.error_ = solved.errors

    def _store(self, points: list[Results | None]) -> None:
        """Set the fitted attributes. A frontier stacks them, with NaN for its failed points."""
        solved = [point for point in points if point is not None]
        for point in solved:
            point["weights_"] = self._with_all_assets(point["weights_"])
        for name, example in solved[0].items():
            value = example
            if name == "solver_":
                value = "+".join(dict.fromkeys(point[name] for point in solved))
            elif len(points) > 1 and isinstance(example, pd.Series):
                rows = [point[name] if point else example * np.nan for point in points]
                value = pd.DataFrame(rows).reset_index(drop=True)
            elif len(points) > 1 and (isinstance(example, dict) or _differ_in_shape(solved, name)):
                value = [point and point[name] for point in points]
            elif len(points) > 1:
                value = np.array([point[name] if point else example * np.nan for point in points])
            setattr(self, name, value)


def _differ_in_shape(points: list[Results], name: str) -> bool:
    return len({np.shape(point[name]) for point in points}) > 1


def _require_factors(prior: BasePrior, equations: Sequence[str]) -> None:
    """skfolio drops a constraint on a factor that the prior's law does not have."""
    for member in prior.estimators_ if isinstance(prior, WassersteinBarycenterPrior) else ():
        model = member.return_distribution_.factor_model
        for name in () if model is None else model.factor_names:
            if any(is_named_in(name, text) for text in equations):
                raise ValueError(
                    f"`linear_constraints` names the factor '{name}', but the prior's models do "
                    "not share one set of factors, so their merger has no exposure to it."
                )
