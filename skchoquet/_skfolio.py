"""Every use of skfolio's private names. tests/test_skfolio_contract.py pins each of them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import cvxpy as cp
import numpy as np
from skfolio import RiskMeasure
from skfolio.base import BaseComposition
from skfolio.optimization import BaseOptimization, MeanRisk
from skfolio.optimization.convex._mean_risk import _optimal_homogenization_factor
from skfolio.prior import ReturnDistribution
from skfolio.utils.tools import _call_estimator, _filter_supported_params, args_names

from skchoquet._arrays import Array
from skchoquet._inputs import as_floats

_MEAN_RISK_PARAMETERS = frozenset(args_names(MeanRisk.__init__))
_FITTED = ("feature_names_in_", "investable_mask_", "covariance_uncertainty_set_estimator_")
CAPS = [f"max_{measure.value}" for measure in RiskMeasure if not measure.is_annualized]
SQUARED_CAPS = ("max_variance", "max_semi_variance")

ratio_normalisation: Callable[[Array], float] = _optimal_homogenization_factor


def fit_part(estimator: Any, method: str, X: Any, y: Any, routed: Any, **offers: Any) -> None:
    """Call `fit` or `partial_fit` with the routed metadata, and those `offers` that it takes."""
    extra = _filter_supported_params(estimator, method, **offers)
    _call_estimator(estimator, method, X, y, routed_params=routed, extra_params=extra)


def position_returns(portfolio: Any) -> Array:
    """What each asset adds to a Portfolio's return in each period, before costs."""
    weights = portfolio._get_weights_path() if portfolio.weight_drift else portfolio.weights
    return np.nan_to_num(as_floats(portfolio.X, "X")) * weights


class Composition(BaseComposition):
    """Nested parameters for a list of named `estimators`, which may be None."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with those of each member if `deep`."""
        return self._get_params("estimators", deep=deep)

    def set_params(self, **params: Any) -> Any:
        """Set parameters. `name__option` reaches a member, and `name` replaces it."""
        return self._set_params("estimators", **params)

    def _check_member_names(self, names: list[str]) -> None:
        self._validate_names(names)


class Optimization(BaseOptimization):
    """skfolio's handling of fallbacks, named inputs and non-investable assets."""

    def _investable(self, distribution: ReturnDistribution) -> ReturnDistribution:
        return self._prepare_investable_distribution(distribution, slim=True)

    def _with_all_assets(self, weights: Array) -> Array:
        return self._expand_weights_to_full_universe(weights)

    def _per_asset(self, value: Any, name: str, n_assets: int) -> Array:
        """A number, an array or a dict, as one value for each investable asset."""
        return np.zeros(n_assets) + self._clean_input(value, n_assets, 0.0, name)

    def _online_fallback(self, X: Any, y: Any) -> AbstractContextManager:
        self._validate_partial_fit_fallback()
        return self._handle_optimization_errors(X, y, method="partial_fit")


class Terms:
    """MeanRisk's constraints and costs, for any fitted optimiser that shares its parameter names.

    `w` is the weights times `factor`, which is 1 except under the ratio objective.
    """

    def __init__(
        self, estimator: Any, distribution: ReturnDistribution, factor: cp.Expression
    ) -> None:
        shared = _MEAN_RISK_PARAMETERS.intersection(vars(estimator)) - {"risk_measure"}
        # Any mixed-integer solver's name makes skfolio build cardinality constraints.
        params = {name: getattr(estimator, name) for name in shared}
        self._model = MeanRisk(**params | {"solver": "SCIPY", "scale_constraints": None})
        self._model.risk_measure = None  # So that it builds the caps, and no objective.
        self._model._set_scale_constraints(default=1)
        for name in _FITTED:
            if hasattr(estimator, name):
                setattr(self._model, name, getattr(estimator, name))
        self._distribution, self._factor = distribution, factor
        self._n_assets = distribution.n_assets

    def weight_constraints(self, w: cp.Expression) -> list[cp.Constraint]:
        constraints = self._model._get_weight_constraints(
            self._n_assets, w, self._factor, return_distribution=self._distribution
        )
        if (limit := self._model.max_turnover) is not None:
            turnover = self._model._turnover(self._n_assets, w, self._factor)
            constraints.append(turnover <= np.asarray(limit) * self._factor)
        return constraints

    def costs(self, w: cp.Expression) -> cp.Expression:
        """Transaction costs and management fees, for one period."""
        trading = self._model._cvx_transaction_cost(self._distribution, w, self._factor)
        return trading + self._model._cvx_management_fee(self._distribution, w)

    def mean_uncertainty(self, uncertainty_set: Any, w: cp.Expression) -> cp.Expression:
        return self._model._cvx_mu_uncertainty_set(uncertainty_set, w)

    def regularization(self, w: cp.Expression, stretch: float) -> cp.Expression:
        """The L1 and L2 penalties of `stretch * w`, divided by `stretch`."""
        self._model.l2_coef = stretch * (self._model.l2_coef or 0)
        return self._model._cvx_regularization(w)

    def risk_caps(
        self, w: cp.Expression, unit: float, X: Any, y: Any, method: str, routed: Any
    ) -> tuple[list[cp.Constraint], dict[str, cp.Expression]]:
        """The constraints that define the risks under `max_cvar` and its like, and those risks."""
        model = self._model
        # The risks are homogeneous, so scaled weights put their helper variables at unit size.
        _, constraints, _, _ = model._build_risk(
            X, y, method, routed, self._distribution, self._n_assets, w / unit, self._factor / unit
        )
        names = [name for name in CAPS if getattr(model, name) is not None]
        # skfolio's caps read `risk <= parameter * factor`, and nothing else has a parameter.
        risks = [c.args[0] for c in constraints if c.parameters()]
        definitions = [c for c in constraints if not c.parameters()]
        # Over an uncertainty set, skfolio writes the variance as a perspective, of degree 1.
        is_lifted = model.covariance_uncertainty_set_estimator is not None
        squared = set(SQUARED_CAPS) - ({"max_variance"} if is_lifted else set())
        pairs = zip(names, risks, strict=True)
        return definitions, {name: unit ** (1 + (name in squared)) * risk for name, risk in pairs}
