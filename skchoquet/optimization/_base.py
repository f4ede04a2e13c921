"""The course of a fit, which the optimisers share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import skfolio.typing as skt
from numpy.typing import ArrayLike
from skfolio.exceptions import OptimizationError
from skfolio.prior import BasePrior
from skfolio.uncertainty_set import BaseCovarianceUncertaintySet, BaseMuUncertaintySet
from skfolio.utils.tools import check_estimator
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array
from skchoquet._failures import is_bug
from skchoquet._fitting import forget_fit, with_attributes, with_present_parameters
from skchoquet._inputs import (
    Calendar,
    Dataset,
    Table,
    check_number,
    known_calendar,
    reads_dataset,
    validate_fit_data,
    warn_of_overlap,
)
from skchoquet._quiet import quiet
from skchoquet._skfolio import (
    Assets,
    is_named_in,
    parameters_of,
    require_no_nan,
    warn_of_dropped_limits,
    warn_of_unknown_assets,
)
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._labelled import LabelledOptimization, realigned
from skchoquet.optimization._problem import (
    BenchmarkHistory,
    Formulation,
    Hooks,
    Results,
    Settings,
    Training,
    fit_uncertainty,
    limits_table,
    read_benchmark_weights,
    read_settings,
    solve_at_its_size,
    solve_points,
    uncertainty_set,
    warn_of_loose_caps,
    warn_of_wrong_units,
)
from skchoquet.prior import (
    Description,
    RowsPrior,
    SamplePrior,
    ScenarioLaw,
    describe,
    fit_and_describe,
)
from skchoquet.utility_functions import Utility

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
_READ = ("n_rows", "benchmark", "benchmark_returns")  # What a `Training` takes from the data.
_MUTABLE = (dict, list, np.ndarray, Distortion, Utility)


class CertifiedOptimization(LabelledOptimization):
    """Fits the prior, has a subclass formulate the problem, and solves it for each target."""

    prior_estimator_: BasePrior
    mu_uncertainty_set_estimator_: BaseMuUncertaintySet | None
    covariance_uncertainty_set_estimator_: BaseCovarianceUncertaintySet | None
    # For earlier pickles, and for the optimisers that do not take these.
    inertia: float = 0.0
    max_total_turnover: skt.Target | None = None
    horizon_: int = 1
    _n_rows: float = np.inf
    _rows: Array | None = None  # Kept only to carry the benchmark to the scenarios.
    _benchmark: Array | None = None

    @abstractmethod
    def _formulate(self, training: Training) -> Formulation: ...

    def _default_prior(self) -> BasePrior:
        return SamplePrior()

    @reads_dataset
    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Find the weights.

        Parameters
        ----------
        X : array-like of shape (n_observations, n_assets)
            The assets' returns.
        y : array-like, optional
            Returns of factors or of a benchmark, for the prior or a cap on tracking.
        **fit_params
            Metadata to route to the prior and the uncertainty sets.

        Returns
        -------
        self
            The fitted estimator.
        """
        forget_fit(self, keep=STATUS)
        return self._fit("fit", X, y, fit_params)

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Update the prior with new observations, and optimise again. Arguments as in `fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit("partial_fit", X, y, fit_params)

    @property
    def needs_previous_weights(self) -> bool:
        """Whether a backtest must pass each period's holdings on to the next."""
        restrains = bool(self.inertia) or self.max_total_turnover is not None
        return restrains or super().needs_previous_weights

    @property
    def limits_(self) -> pd.DataFrame:
        """Which limits bind, and what each costs: a row for each bound, constraint and cap.

        The columns are `value`, `limit`, `binds` and `shadow_price`: what the objective would gain
        for each unit by which that limit alone is eased. An equality eases to its better side.
        With integer constraints the prices are NaN. A frontier has these rows for each point.

        The problem is solved once more when this is first read, as it stood at the fit. Hooks are
        called again for that, so what they refer to must not have changed.
        """
        check_is_fitted(self)
        if not hasattr(self, "_stated_"):
            raise AttributeError(
                "There is no `limits_`, as the fit failed or fell back, or was stored by an "
                "earlier release."
            )
        if not hasattr(self, "_limits_"):
            self._limits_ = self._price_limits()
        return self._limits_.copy()

    def _price_limits(self) -> pd.DataFrame:
        parameters, read = self._stated_
        with quiet():  # The fit has said it all.
            prior = describe(self.prior_estimator_)
            training = self._training(read_settings(parameters), prior, parameters)
            size = float(np.nanmax(np.abs(self.weights_))) or 1.0
            formulation = self._formulate(replace(training, size=size, **read))
            return limits_table(formulation, self.weights_[..., training.assets.mask])

    def _fitted_benchmark(self) -> Array | None:
        weights = self._stated_[1]["benchmark"] if hasattr(self, "_stated_") else None
        return None if weights is None else Assets.of(self).widen(weights)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the prior and the uncertainty sets.

        Returns
        -------
        MetadataRouter
            Which arguments of `fit` are passed to which inner estimator.
        """
        router = MetadataRouter(owner=type(self).__name__)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="partial_fit", callee="partial_fit")
        for name, part in self._parts().items():
            router.add(**{name: part}, method_mapping=mapping)
        return router

    def _parts(self) -> dict[str, Any]:
        """The estimators that a fit fits first, or None for those that it does not."""
        parts = {name: getattr(self, name, None) for name in _PARTS}
        return parts | {"prior_estimator": self.prior_estimator or self._default_prior()}

    def _fit(self, method: str, X: Any, y: Any, fit_params: dict[str, Any]) -> Self:
        parameters, earlier = parameters_of(self), getattr(self, "prior_estimator_", None)
        settings = read_settings(parameters)
        # Our priors screen a later piece beside the earlier rows. Alone, it shows too little range.
        screen = not (isinstance(earlier, RowsPrior) and earlier.__sklearn_is_fitted__())
        y = y if self._reads_y(settings) else None
        data = validate_fit_data(self, X, y, fit_params, reset=earlier is None, screen=screen)
        data = self._with_own_year(data)
        if method == "partial_fit":
            _require_online(self.prior_estimator)
        routed = process_routing(self, method, **data.metadata)
        if settings.tol is not None:
            check_number(settings.tol, "tol", 0, 1, strict=True)
        require_no_nan(parameters)
        warn_of_unknown_assets(parameters, data.table.columns)
        if method == "partial_fit":
            _check_before_learning(settings, data.table)
        self._prepare_parts(is_first=earlier is None)
        online = method == "partial_fit"
        failures = self._online_fallback(data.table.frame(), data.y) if online else None

        prior = self._learn(method, data, routed)
        if earlier is not None and (known := known_calendar(self)) is not None:
            warn_of_overlap(known, data.table.calendar)
            self._calendar: Calendar = known.followed_by(data.table.calendar)
        if changes := realigned(self, parameters):
            settings = read_settings(parameters | changes)
        training = self._training(settings, prior, changes)
        self._check_scenarios(training, data.table)
        training = self._paired(training, data)
        if failures is None:
            self._optimise(training)
        else:
            with failures:
                self._optimise_online(training)
        return self

    def _prepare_parts(self, is_first: bool) -> None:
        if is_first:
            self._rows, self._benchmark, self._n_rows = None, None, 0.0
        for name, part in self._parts().items():
            fitted = None if is_first or part is None else getattr(self, f"{name}_")
            if fitted is None:
                setattr(self, f"{name}_", check_estimator(part, None, _PARTS[name]))
            else:
                with_present_parameters(fitted, part)

    def _learn(self, method: str, data: Dataset, routed: Any) -> Description:
        """Fit the prior and the uncertainty sets."""
        metadata = routed.prior_estimator[method]
        prior = fit_and_describe(self.prior_estimator_, method, data, metadata)
        forget_fit(self, keep=STATUS + _LEARNED)
        self.horizon_, self._n_rows = prior.span, self._n_rows + len(data.table)
        self.investable_mask_ = prior.law.investable_mask
        if prior.rows_a_year is not None:
            self.annualization_factor_ = prior.rows_a_year
        for name in list(_PARTS)[1:]:
            if (part := getattr(self, f"{name}_")) is not None:
                fit_uncertainty(part, method, data, routed[name], prior)
        return prior

    def _reads_y(self, settings: Settings) -> bool:
        readers = (
            self.prior_estimator,
            self.fallback,
            settings.cap_that_tracks_y,
            settings.mu_uncertainty_set_estimator,
            settings.covariance_uncertainty_set_estimator,
        )
        return any(reader is not None for reader in readers)

    def _training(
        self, settings: Settings, prior: Description, changes: dict[str, Any]
    ) -> Training:
        """`changes` are those of the `settings` that may differ from the estimator's own."""
        return Training(
            settings,
            Assets.of(self),
            Hooks(settings, with_attributes(self, **changes) if settings.has_hooks else None),
            prior,
            prior.law.investable_subset(slim=True),
            uncertainty_set(self.mu_uncertainty_set_estimator_, prior, self._n_rows),
            uncertainty_set(self.covariance_uncertainty_set_estimator_, prior, self._n_rows),
            np.inf if prior.is_given else self._n_rows,
        )

    def _check_scenarios(self, training: Training, table: Table) -> None:
        settings, prior, law = training.settings, training.prior, training.distribution
        if not isinstance(law, ScenarioLaw):
            names = training.assets.investable_names
            Table(law.returns, names).require_finite("The prior's `returns`")
        prior.warn_of_holes(table)
        for member in prior.rivals.members if prior.rivals and self._reads_rivals() else ():
            member.warn_of_holes(table)
        if prior.hides_rivals and self._reads_rivals():
            warn(
                f"{prior.name} turns the rival models inside it into one model, which is all that "
                f"{type(self).__name__} can see. Put a {prior.name} around each rival instead.",
                ParameterWarning,
            )
        if law.factor_model is None and settings.linear_constraints is not None:
            _require_factors(prior, settings.linear_constraints)
        for kind in settings.limits:
            if kind.needs_path:
                prior.require_path(table, kind.name)
        settings.warn_if_means_are_missing(law)
        if self.investable_mask_ is not None:
            warn_of_dropped_limits(settings.parameters, table.names, self.investable_mask_)

    def _paired(self, training: Training, data: Dataset) -> Training:
        """With its benchmark, as weights or as a return in each scenario."""
        settings, prior, assets = training.settings, training.prior, training.assets
        earlier = self._rows, self._benchmark
        self._rows = self._benchmark = None
        if (given := settings.benchmark_weights) is not None:
            weights = read_benchmark_weights(given, data.table, assets.investable)
            return replace(training, benchmark=weights)
        if (cap := settings.cap_that_tracks_y) is None:
            return training
        need = f"`{cap}` needs `y` beside each scenario, and `y` has returns of one row"
        prior.require_one_row(need, "Give the benchmark as `benchmark_weights`.")
        size = max(settings.likely_size(float(training.distribution.returns.std()) or 1.0), 1.0)
        self._rows, self._benchmark = history = BenchmarkHistory.of(data, size, *earlier)
        models = [(prior, training.distribution)]
        if settings.has("max_tracking_risk") and self._reads_rivals():
            members = prior.rivals.members if prior.rivals else [prior]
            models += zip(members, training.rivals.laws, strict=True)
        returns = [history.under(each, law, assets.mask, data.y, cap) for each, law in models]
        return replace(training, benchmark_returns=returns)

    def _optimise_online(self, training: Training) -> None:
        """In `partial_fit`, skfolio falls back only after an `OptimizationError`."""
        try:
            self._optimise(training)
        except ValueError as error:
            if is_bug(error) or (self.raise_on_failure and self.fallback is None):
                raise
            self._formulate(training)  # A bad parameter is raised as it is.
            raise OptimizationError(str(error)) from error

    def _optimise(self, training: Training) -> None:
        formulation = self._formulate(training)
        warn_of_wrong_units(formulation)
        formulation, solved = solve_at_its_size(formulation, self._formulate)
        while revised := formulation.revised(_mean_weights(solved.points)):
            formulation, solved = revised, solve_points(revised)
        first = next(filter(None, solved.points))
        warn_of_loose_caps(formulation, first["weights_"], first.get("risk_", 0.0))
        read = {name: getattr(training, name) for name in _READ}
        read["tails"] = formulation.tails and tuple(formulation.tails)
        # Like every name that ends in an underscore, it is forgotten at the next fit.
        self._stated_ = _frozen(training.settings.parameters), read
        if self.save_problem:
            self.problem_ = solved.certifier.reduced_problem()
        self._store(solved.points, training.assets)
        if len(solved.points) > 1:
            self.error_ = solved.errors

    def _store(self, points: list[Results | None], assets: Assets) -> None:
        """Set the fitted attributes. A frontier stacks them, with NaN for its failed points."""
        solved = [point for point in points if point is not None]
        for point in solved:
            point["weights_"] = assets.widen(point["weights_"])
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


def _require_online(prior: BasePrior | None) -> None:
    """Routing would only say that the prior's metadata is unexpected."""
    if prior is not None and not hasattr(prior, "partial_fit"):
        name = type(prior).__name__
        raise TypeError(
            f"{name} does not implement partial_fit. Call `fit`, or use "
            f"`WindowPrior({name}(...))`, which keeps the rows and fits it again on them all."
        )


def _check_before_learning(settings: Settings, table: Table) -> None:
    """A batch that is refused must not have reached the prior."""
    if settings.efficient_frontier_size is not None:
        raise ValueError("`efficient_frontier_size` is not supported with `partial_fit`.")
    if settings.benchmark_weights is not None:
        read_benchmark_weights(settings.benchmark_weights, table, None)


def _mean_weights(points: list[Results | None]) -> Array:
    return np.array([point["weights_"] for point in points if point is not None]).mean(axis=0)


def _frozen(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A record that neither `set_params` nor a change in place can alter."""
    return {
        name: copy(value) if value is not None and isinstance(value, _MUTABLE) else value
        for name, value in parameters.items()
    }


def _differ_in_shape(points: list[Results], name: str) -> bool:
    return len({np.shape(point[name]) for point in points}) > 1


def _require_factors(prior: Description, equations: Sequence[str]) -> None:
    """skfolio drops a constraint on a factor that the prior's law does not have."""
    for member in prior.rivals.sources if prior.rivals else ():
        model = member.law.factor_model
        for name in () if model is None else model.factor_names:
            if any(is_named_in(name, text) for text in equations):
                raise ValueError(
                    f"`linear_constraints` names the factor '{name}', but the prior's models do "
                    "not share one set of factors, so their merger has no exposure to it."
                )
