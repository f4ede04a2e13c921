"""The course of a fit, which the optimisers share."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import skfolio.typing as skt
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
    Calendar,
    Dataset,
    Table,
    check_number,
    is_named_in,
    known_calendar,
    nested_priors,
    reads_dataset,
    require_no_nan,
    require_path,
    scenario_rows,
    scenario_span,
    validate_fit_data,
    warn_of_dropped_limits,
    warn_of_unknown_assets,
    warn_of_zero_fill,
)
from skchoquet._quiet import quiet
from skchoquet._skfolio import PATH_CAPS, Optimization, fit_part
from skchoquet.distortions import Distortion
from skchoquet.optimization._labelled import LabelledOptimization as LabelledOptimization
from skchoquet.optimization._problem import (
    Formulation,
    History,
    Results,
    Settings,
    Training,
    limits_table,
    read_benchmark_weights,
    solve_points,
    warn_of_wrong_units,
)
from skchoquet.prior import RowsPrior, SamplePrior, ScenarioLaw, WassersteinBarycenterPrior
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
    _has_rivals = False  # Whether its risks are the worst over several models.
    # For earlier pickles, and for the optimisers that do not take these.
    inertia: float = 0.0
    max_total_turnover: skt.Target | None = None
    horizon_: int = 1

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
        """
        forget_fit(self, keep=STATUS)
        return self._fit("fit", X, y, fit_params)

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Update the prior with new rows, and find the weights again. Arguments as in `fit`."""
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
        if "_stated_" not in vars(self):
            raise AttributeError(
                "There is no `limits_`, as the fit failed or fell back, or was stored by an "
                "earlier release."
            )
        if "_limits_" not in vars(self):
            self._limits_ = self._price_limits()
        return self._limits_.copy()

    def _price_limits(self) -> pd.DataFrame:
        parameters, read = self._stated_
        twin = with_attributes(self, **parameters)
        law = twin._investable(self.prior_estimator_.return_distribution_)
        assets = slice(None) if self.investable_mask_ is None else self.investable_mask_
        with quiet():  # The fit has said it all.
            formulation = twin._formulate(twin._training(law, **read))
            return limits_table(formulation, self.weights_[..., assets])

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
        # Our priors screen a later piece beside the earlier rows. Alone, it shows too little range.
        earlier = vars(self).get("prior_estimator_")
        screen = not (isinstance(earlier, RowsPrior) and earlier.__sklearn_is_fitted__())
        y = y if self._reads_y(settings) else None
        data = validate_fit_data(self, X, y, fit_params, reset=is_first, screen=screen)
        routed = process_routing(self, method, **data.metadata)
        if settings.tol is not None:
            check_number(settings.tol, "tol", 0, 1, strict=True)
        require_no_nan(vars(self))
        warn_of_unknown_assets(vars(self), data.table.columns)
        if method == "partial_fit":
            _check_before_learning(settings, data.table)
        if is_first:
            self._benchmark: Array | None = None
            self._rows: Array | None = None  # Kept only to carry the benchmark to the scenarios.
            self._n_rows = 0.0
            for name, part in self._parts().items():
                setattr(self, f"{name}_", check_estimator(part, None, _PARTS[name]))
        X, y = data.table.frame(), data.y
        failures = self._online_fallback(X, y) if method == "partial_fit" else None

        fit_prior(self.prior_estimator_, method, data, routed.prior_estimator[method])
        if not is_first and (known := known_calendar(self)) is not None:
            self._calendar: Calendar = known.followed_by(data.table.calendar)
        forget_fit(self, keep=STATUS + _LEARNED)
        self.horizon_ = scenario_span(self.prior_estimator_)
        self._n_rows = vars(self).get("_n_rows", np.inf) + len(data.table)
        for prior in nested_priors(self.prior_estimator_):
            if hasattr(prior, "annualization_factor_"):
                self.annualization_factor_ = prior.annualization_factor_
                break
        distribution = self._read_scenarios(data.table, settings)
        for name in ("mu_uncertainty_set_estimator", "covariance_uncertainty_set_estimator"):
            if (part := vars(self)[f"{name}_"]) is not None:
                fit_part(part, method, X, y, routed[name], return_distribution=distribution)
        twin = self._aligned()
        training = self._paired(twin._training(distribution, n_rows=self._n_rows), data)
        settings.warn_if_means_are_missing(distribution)
        if self.investable_mask_ is not None:
            warn_of_dropped_limits(vars(twin), data.table.names, self.investable_mask_)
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
            settings.cap_that_tracks_y,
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

    def _training(self, law: ReturnDistribution, **read: Any) -> Training:
        part = self.mu_uncertainty_set_estimator_
        mean_set = None if part is None else part.uncertainty_set_
        return Training(self, Settings.of(vars(self)), self.prior_estimator_, law, mean_set, **read)

    def _paired(self, training: Training, data: Dataset) -> Training:
        """With its benchmark, once what is dated has been checked against the scenarios."""
        settings, prior, mask = training.settings, training.prior, self.investable_mask_
        for name in filter(PATH_CAPS.__contains__, settings.caps):
            _require_one_row(
                self.horizon_, f"`{name}` needs a path of single rows", "Cap `max_risk`."
            )
            require_path(scenario_rows(prior, data.table), data.table, name)
        earlier = vars(self).get("_rows"), vars(self).get("_benchmark")
        self._rows = self._benchmark = None
        if settings.benchmark_weights is not None:
            weights = read_benchmark_weights(settings.benchmark_weights, data.table, mask)
            return replace(training, benchmark=weights)
        if (cap := settings.cap_that_tracks_y) is None:
            return training
        need = f"`{cap}` needs `y` beside each scenario, and `y` has returns of one row"
        _require_one_row(self.horizon_, need, "Give the benchmark as `benchmark_weights`.")
        self._rows, self._benchmark = history = History.of(data, *earlier)
        models = [(prior, training.distribution)]
        if settings.max_tracking_risk is not None and self._has_rivals:
            members = prior.estimators_ if training.has_rivals else [prior]
            models += zip(members, training.rivals.laws, strict=True)
        returns = [history.under(each, law, mask, data, cap) for each, law in models]
        return replace(training, benchmark_returns=returns)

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
        formulation = self._formulate(training)
        warn_of_wrong_units(formulation)
        solved = solve_points(formulation)
        while revised := formulation.revised(_mean_weights(solved.points)):
            formulation, solved = revised, solve_points(revised)
        read = {name: getattr(training, name) for name in _READ}
        read["tails"] = formulation.tails and tuple(formulation.tails)
        # Like every name that ends in an underscore, it is forgotten at the next fit.
        self._stated_ = _parameters_now(training.optimiser), read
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


def _check_before_learning(settings: Settings, table: Table) -> None:
    """A batch that is refused must not have reached the prior."""
    if settings.efficient_frontier_size is not None:
        raise ValueError("`efficient_frontier_size` is not supported with `partial_fit`.")
    if settings.benchmark_weights is not None:
        read_benchmark_weights(settings.benchmark_weights, table, None)


def _mean_weights(points: list[Results | None]) -> Array:
    return np.array([point["weights_"] for point in points if point is not None]).mean(axis=0)


def _parameters_now(optimiser: Optimization) -> dict[str, Any]:
    """A record that neither `set_params` nor a change in place can alter."""
    return {
        name: copy(value) if value is not None and isinstance(value, _MUTABLE) else value
        for name, value in vars(optimiser).items()
        if name[0] != "_" != name[-1]
    }


def _require_one_row(span: int, need: str, remedy: str) -> None:
    if span > 1:
        raise ValueError(f"{need}, but each scenario spans a horizon of {span} rows. {remedy}")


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
