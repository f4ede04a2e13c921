"""The course of a fit, which the optimisers share."""

from abc import abstractmethod
from contextlib import nullcontext
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior
from skfolio.uncertainty_set import BaseCovarianceUncertaintySet, BaseMuUncertaintySet
from skfolio.utils.tools import check_estimator
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet._returns import (
    check_returns,
    column_labels,
    fit_prior,
    forget_fit,
    require_finite,
    warn_if_prices,
)
from skchoquet._skfolio import Optimization, fit_part
from skchoquet.optimization._formulation import Formulation, Training
from skchoquet.optimization._points import solve_points

_PARTS = {
    "prior_estimator": BasePrior,
    "mu_uncertainty_set_estimator": BaseMuUncertaintySet,
    "covariance_uncertainty_set_estimator": BaseCovarianceUncertaintySet,
}
_STATUS = ("error_", "fallback_", "fallback_chain_")  # skfolio resets these itself.
_LEARNED = (
    *(f"{name}_" for name in _PARTS),
    "n_features_in_",
    "feature_names_in_",
    "investable_mask_",
)


class CertifiedOptimization(Optimization):
    """Fits the prior, has a subclass formulate the problem, and solves it for each target."""

    weights_: Array

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments untouched, as scikit-learn requires."""
        for name in arguments.keys() - {"self"}:
            setattr(self, name, arguments[name])

    @abstractmethod
    def _default_prior(self) -> BasePrior: ...

    @abstractmethod
    def _formulate(self, training: Training, plain: bool = False) -> Formulation:
        """The problem. If `plain`, only its feasible set matters, in ordinary weights."""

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
        forget_fit(self, keep=_STATUS)
        return self._fit("fit", X, y, fit_params)

    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Update the prior with new rows, and find the weights again. Arguments as in `fit`."""
        return self._fit("partial_fit", X, y, fit_params)

    def predict(self, X: Any) -> Any:
        """The `Portfolio` of the weights on `X`, or a `Population` of them for a frontier."""
        if getattr(X, "ndim", 2) != 2:
            raise ValueError("`X` must be a table. Reshape your data to one column an asset.")
        # scikit-learn compares column labels only when they are strings.
        labels = getattr(self, "_column_labels", None)
        if labels is not None and hasattr(X, "columns") and list(X.columns) != labels:
            raise ValueError(f"The columns of `X` must be those seen in `fit`, in order: {labels}.")
        return super().predict(X)

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Any:
        """Fit, and return the portfolio on the same rows."""
        return self.fit(X, y, **fit_params).predict(X)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the prior and the uncertainty sets."""
        router = MetadataRouter(owner=type(self).__name__)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="partial_fit", callee="partial_fit")
        for name in _PARTS:
            part = getattr(self, name, None)
            if part is None and name == "prior_estimator":
                part = self._default_prior()
            router.add(**{name: part}, method_mapping=mapping)
        return router

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def _fit(self, method: str, X: Any, y: Any, fit_params: dict[str, Any]) -> Self:
        routed = process_routing(self, method, **fit_params)
        is_first = not hasattr(self, "prior_estimator_")
        X = check_returns(self, X, reset=is_first)
        warn_if_prices(X)
        if self.tol is not None:
            check_number(self.tol, "tol", 0, 1, strict=True)
        if is_first:
            is_unnamed = hasattr(X, "columns") and not hasattr(self, "feature_names_in_")
            self._column_labels = list(column_labels(X)) if is_unnamed else None
            for name, kind in _PARTS.items():
                default = self._default_prior() if name == "prior_estimator" else None
                setattr(self, f"{name}_", check_estimator(getattr(self, name, None), default, kind))
        failures = self._online_fallback(X, y) if method == "partial_fit" else nullcontext()

        fit_prior(self.prior_estimator_, method, X, y, routed.prior_estimator)
        forget_fit(self, keep=_STATUS + _LEARNED)
        distribution = self._investable(self.prior_estimator_.return_distribution_)
        investable = slice(None) if self.investable_mask_ is None else self.investable_mask_
        require_finite(distribution.returns, column_labels(X)[investable], "The prior's `returns`")
        if (part := self.mu_uncertainty_set_estimator_) is not None:
            part_routed = routed.mu_uncertainty_set_estimator
            fit_part(part, method, X, y, part_routed, return_distribution=distribution)
        with failures:
            self._optimise(Training(X, y, method, routed, distribution))
        return self

    def _optimise(self, training: Training) -> None:
        solved = solve_points(self, training)
        if self.save_problem:
            self.problem_ = solved.certifier.reduced_problem()
        self._store(solved.points)
        if len(solved.points) > 1:
            self.error_ = solved.errors

    def _store(self, points: list[dict[str, Any] | None]) -> None:
        """Set the fitted attributes. A frontier stacks them, with NaN for its failed points."""
        solved = [point for point in points if point is not None]
        for point in solved:
            point["weights_"] = self._with_all_assets(point["weights_"])
        for name, example in solved[0].items():
            value = example
            if name == "solver_":
                value = "+".join(dict.fromkeys(point[name] for point in solved))
            elif len(points) > 1 and name == "problem_values_":
                value = [point and point[name] for point in points]
            elif len(points) > 1:
                value = np.array([point[name] if point else example * np.nan for point in points])
            setattr(self, name, value)
