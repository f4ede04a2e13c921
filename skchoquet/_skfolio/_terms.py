"""MeanRisk's constraints, costs and caps, as cvxpy objects."""

from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from skfolio.optimization import MeanRisk
from skfolio.optimization.convex._mean_risk import _optimal_homogenization_factor
from skfolio.prior import ReturnDistribution
from skfolio.uncertainty_set import CompactCovarianceUncertaintySet
from skfolio.utils.tools import _get_liquidation_turnover_and_cost, args_names
from sklearn.utils import Bunch

from skchoquet._arrays import Array
from skchoquet._skfolio._assets import Assets
from skchoquet._skfolio._equations import without_absent_terms

_MEAN_RISK_PARAMETERS = frozenset(args_names(MeanRisk.__init__)) - {"risk_measure"}
_WEIGHT_BOUNDS = {"min_weights": 0.0, "max_weights": 1.0}  # With the value for unnamed assets.
_SIZES = (*_WEIGHT_BOUNDS, "threshold_long", "threshold_short")
_INTEGER_TERMS = (*_SIZES, "cardinality", "group_cardinalities")
_NO_COST = cp.Constant(0)

ratio_normalisation: Callable[[Array], float] = _optimal_homogenization_factor


@dataclass(frozen=True)
class _Fitted:
    """Stands in for an uncertainty set's estimator, which skfolio would fit at every use."""

    uncertainty_set_: Any

    def fit(self, X: None, y: None) -> None:
        pass


class Terms:
    """MeanRisk's constraints and costs, from any `parameters` that have its names.

    `w` is the weights times `multiple`, which is 1 except under the ratio objective, and over the
    `size` of a book in money. `limits` names the parameters that are limits.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        assets: Assets,
        distribution: ReturnDistribution,
        multiple: cp.Expression,
        limits: Collection[str] = (),
        covariance_set: Any = None,
        size: float = 1.0,
    ) -> None:
        shared = {name: parameters[name] for name in _MEAN_RISK_PARAMETERS & parameters.keys()}
        # Any mixed-integer solver's name makes skfolio build cardinality constraints.
        self._model = model = MeanRisk(**shared | {"solver": "SCIPY", "scale_constraints": None})
        model.risk_measure = None  # So that it builds the caps, and no objective.
        model._set_scale_constraints(default=1)
        model.investable_mask_ = assets.investable
        if assets.feature_names is not None:
            model.feature_names_in_ = assets.feature_names
        model.covariance_uncertainty_set_estimator_ = covariance_set and _Fitted(covariance_set)
        self._assets, self._distribution, self._size = assets, distribution, size
        self._multiple, self._factor = multiple, multiple if size == 1 else multiple / size
        self._n_assets, self._limits = distribution.n_assets, limits

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest weight of each asset, which may be infinite."""
        lower, upper = (
            self.per_asset(name, sign * np.inf if getattr(self._model, name) is None else fill)
            for sign, (name, fill) in zip((-1, 1), _WEIGHT_BOUNDS.items(), strict=True)
        )
        return lower, upper

    @cached_property
    def holdings(self) -> Array:
        """The previous weights of the investable assets."""
        return self.per_asset("previous_weights")

    def sold_off(self) -> float:
        """The size of the previous holdings that can no longer be held."""
        names, mask = self._assets.feature_names, self._assets.investable
        held = self._model.previous_weights
        return _get_liquidation_turnover_and_cost(held, None, names, mask)[0]

    def trades(self, w: cp.Expression) -> cp.Expression:
        """The size of each trade. It is one expression for all who ask."""
        return self._model._turnover(self._n_assets, w, self._factor)

    def marks(self) -> Array:
        """Rows of the weights at which an optimum tends to rest: bounds, and corners of costs."""
        model = self._model
        marks: list[Array | float] = [*self.bounds, 0.0]
        names = ("previous_weights", "threshold_long", "threshold_short")
        marks += [self.per_asset(name) for name in names if getattr(model, name) is not None]
        return np.clip(np.array(np.broadcast_arrays(*marks)), *self.bounds)

    def weight_constraints(self, w: cp.Expression, has_integers: bool) -> list[cp.Constraint]:
        model, factor = self._model, self._factor
        constraints = self._take_over_bounds(w, has_integers)
        if has_integers and self._size != 1:
            apart = {name: getattr(model, name) for name in _INTEGER_TERMS}
            constraints += self.integer_constraints(w, apart)
            model = copy(model).set_params(**dict.fromkeys(apart))
        constraints += self._on_weights(model, w, factor)
        if (limit := model.max_turnover) is not None:
            turnover, limit = self.trades(w), np.asarray(limit)
            if np.isinf(limit).any() and limit.ndim:
                turnover, limit = turnover[np.flatnonzero(limit < np.inf)], limit[limit < np.inf]
            constraints.append(turnover <= limit * factor)
        return constraints

    def integer_constraints(
        self, w: cp.Expression, parameters: dict[str, Any]
    ) -> list[cp.Constraint]:
        """What these limits and bounds give, in shares, since skfolio's big M is only 1,000."""
        in_shares = {
            name: self._assets.read(value, name, _WEIGHT_BOUNDS.get(name, 0.0)) / self._size
            for name, value in parameters.items()
            if name in _SIZES and value is not None
        }
        return self.only(w, self._multiple, parameters | in_shares)

    def only(
        self, w: cp.Expression, factor: cp.Expression, parameters: dict[str, Any]
    ) -> list[cp.Constraint]:
        """The constraints that these parameters alone would give."""
        return self._on_weights(self._with_only(parameters), w, factor)

    def sides(
        self, w: cp.Expression, parameters: dict[str, Any]
    ) -> tuple[cp.Expression, Array] | None:
        """A w and b, for parameters that give A w ≤ b or A w = b. None if they give nothing."""
        if not (left := self.only(w, cp.Constant(0), parameters)):
            return None
        (right,) = self.only(cp.Constant(np.zeros(w.size)), cp.Constant(1), parameters)
        return left[0].args[0], -right.args[0].value

    def costs(self, w: cp.Expression) -> cp.Expression:
        """Transaction costs and management fees, for one period."""
        rates = self._model.transaction_costs, self._model.management_fees
        if all(isinstance(rate, float) and rate == 0 for rate in rates):
            return _NO_COST
        trading = self._model._cvx_transaction_cost(self._distribution, w, self._factor)
        fees = self._model._cvx_management_fee(self._distribution, w)
        return trading if isinstance(fees, cp.Constant) and fees.value == 0 else trading + fees

    def costs_by_asset(self, weights: Array) -> Array:
        """Each investable asset's part of `costs`."""
        fees = self.per_asset("management_fees") * weights
        return self.per_asset("transaction_costs") * np.abs(weights - self.holdings) + fees

    def mean_uncertainty(self, uncertainty_set: Any, w: cp.Expression) -> cp.Expression:
        return self._model._cvx_mu_uncertainty_set(uncertainty_set, w)

    def regularization(self, w: cp.Expression, stretch: float) -> cp.Expression:
        """The L1 and L2 penalties of `stretch * w`, divided by `stretch`."""
        self._model.l2_coef = stretch * (self._model.l2_coef or 0)
        return self._model._cvx_regularization(w)

    def capped_risk(
        self,
        name: str,
        w: cp.Expression,
        unit: float,
        degree: int,
        law: ReturnDistribution,
        gross: bool = False,
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The risk under a cap such as `max_cvar`, and the constraints that define it.

        If `gross`, it comes before all costs.
        """
        free = {"transaction_costs": 0.0, "management_fees": 0.0} if gross else {}
        model = self._with_only({name: 1.0} | free)
        # The risks are homogeneous, so scaled weights put their helper variables at unit size.
        routed = Bunch(covariance_uncertainty_set_estimator=None)
        factor = self._multiple if degree == 2 else self._factor
        _, constraints, _, _ = model._build_risk(
            None, None, "fit", routed, law, self._n_assets, w / unit, factor / unit
        )
        # The last constraint is the cap, which reads `risk <= parameter * factor`.
        *definitions, last = constraints
        if name == "max_variance" and (part := model.covariance_uncertainty_set_estimator_):
            # Over any other set, skfolio writes the variance as a perspective, of degree 1.
            degree = 1 + isinstance(part.uncertainty_set_, CompactCovarianceUncertaintySet)
        return unit**degree * last.args[0], definitions

    def _on_weights(self, model: MeanRisk, w: Any, factor: Any) -> list[cp.Constraint]:
        law = self._distribution
        if (given := model.linear_constraints) is not None:
            model, named = copy(model), (model.groups, self._assets, law.factor_model)
            model.linear_constraints = without_absent_terms(given, *named)
        return model._get_weight_constraints(self._n_assets, w, factor, return_distribution=law)

    def _with_only(self, limits: dict[str, Any]) -> MeanRisk:
        model = copy(self._model)
        for name, value in (dict.fromkeys(self._limits) | limits).items():
            setattr(model, name, value)
        return model

    def _take_over_bounds(self, w: cp.Expression, has_integers: bool) -> list[cp.Constraint]:
        """The bounds on the weights, unless skfolio needs them for its integer constraints.

        Its own multiply infinity by the factor, and their products take a tenth of a small fit.
        """
        model, constraints = self._model, []
        factor = self._factor.value if isinstance(self._factor, cp.Constant) else self._factor
        for name, sign, bound in zip(_WEIGHT_BOUNDS, (-1, 1), self.bounds, strict=True):
            finite = np.flatnonzero(sign * bound != np.inf)
            is_whole = len(finite) == self._n_assets
            if has_integers and is_whole:
                continue
            setattr(model, name, None)
            if len(finite):
                bounded, edge = w if is_whole else w[finite], bound[finite] * factor
                constraints.append(bounded <= edge if sign > 0 else bounded >= edge)
        return constraints

    def per_asset(self, name: str, fill: float = 0.0) -> Array:
        return self._assets.read(getattr(self._model, name), name, fill)
