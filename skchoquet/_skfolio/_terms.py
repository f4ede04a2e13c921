"""MeanRisk's constraints, costs and caps, as cvxpy objects."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk
from skfolio.optimization.convex._mean_risk import _optimal_homogenization_factor
from skfolio.prior import ReturnDistribution
from skfolio.utils.tools import args_names

from skchoquet._arrays import Array

_MEAN_RISK_PARAMETERS = frozenset(args_names(MeanRisk.__init__))
_FITTED = ("feature_names_in_", "investable_mask_", "covariance_uncertainty_set_estimator_")
CAPS = [f"max_{measure.value}" for measure in RiskMeasure if not measure.is_annualized]
SQUARED_CAPS = ("max_variance", "max_semi_variance")

ratio_normalisation: Callable[[Array], float] = _optimal_homogenization_factor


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
