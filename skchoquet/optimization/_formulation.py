"""MeanRisk's parameters as cvxpy objects: the part of a problem that is not its risk."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import as_finite, as_floats, check_number
from skchoquet._skfolio import SQUARED_CAPS, Terms, ratio_normalisation
from skchoquet._solver import Certificate, Certifier, Program, RiskTerm, Scenarios
from skchoquet.exceptions import UnboundedProblemError

UNBOUNDED_RATIO = (
    "The ratio has no maximum. Either it improves without end as positions grow, so bound the "
    "weights; or an asset has a negative risk and no excess return, as cash does at the risk-free "
    "rate, so leave it out."
)


@dataclass(frozen=True, eq=False)
class Training:
    """The arguments of a fit, and the prior's law of the investable assets."""

    X: Any
    y: Any
    method: str
    routed: Any
    distribution: ReturnDistribution


@dataclass(frozen=True, eq=False)
class Limit:
    """A bound on a quantity, with one value or one for each point of a frontier."""

    name: str
    quantity: cp.Expression
    sense: str  # "<=", ">=" or "=="
    values: Array
    parameter: cp.Parameter
    constraint: cp.Constraint


class Formulation(ABC):
    """The variables, constraints, costs and penalties of one fit.

    Under the ratio objective, `w` is the weights times a variable `factor`, and the excess return
    of `w` is fixed (Charnes and Cooper). Otherwise `factor` is 1. The solver sees all quantities
    in `unit`s, the spread of a typical asset's returns.
    """

    objective: cp.Expression
    default_tol: float
    budgets: Array | None = None  # See `Program`. They are not divided by `unit`.

    def __init__(self, estimator: Any, training: Training, is_ratio: bool = False) -> None:
        self.estimator, self.training, self.is_ratio = estimator, training, is_ratio
        self.distribution = distribution = training.distribution
        self.unit = _typical_spread(distribution)
        self.factor = cp.Variable() if is_ratio else cp.Constant(1)
        self.terms = Terms(estimator, _without_empty_rows(distribution), self.factor)
        self.risk_terms: list[RiskTerm] = []
        self.limits: list[Limit] = []

        # Risks are those of the deviation from `target_weights`, so that is the variable.
        self.w = self.active = cp.Variable(distribution.n_assets)
        if getattr(estimator, "target_weights", None) is not None:
            self.w = (
                self.active
                + self.per_asset(estimator.target_weights, "target_weights") * self.factor
            )
        self.constraints = self.terms.weight_constraints(self.w)

        # MeanRisk fixes the excess return at another size than suits the solver. Terms that are
        # not homogeneous depend on that size, so they are given `w` stretched to MeanRisk's.
        largest = float(np.abs(distribution.mu).max())
        self.excess_return = largest if largest > 1e-9 * self.unit else self.unit
        self.stretch = ratio_normalisation(distribution.mu) / self.excess_return if is_ratio else 1
        self.mean_uncertainty = cp.Constant(0)
        if (fitted := estimator.mu_uncertainty_set_estimator_) is not None:
            self.mean_uncertainty = self.terms.mean_uncertainty(fitted.uncertainty_set_, self.w)
        self.expected_return = self._mean() - self.terms.costs(self.w) - self.mean_uncertainty
        self.regularization = self._regularization()
        self.custom_constraints: list[cp.Constraint] = []
        if estimator.add_constraints is not None:
            added = self._call_hook("add_constraints")
            self.custom_constraints = list(added) if isinstance(added, list | tuple) else [added]
        self.constraints += self.custom_constraints
        self._add_limits()

    @abstractmethod
    def results(self, active: Array, certificate: Certificate) -> dict[str, Any]:
        """The fitted attributes that are the estimator's own, with `problem_values_`."""

    def per_asset(self, value: Any, name: str) -> Array:
        return self.estimator._per_asset(value, name, self.distribution.n_assets)

    def custom_objective(self) -> cp.Expression:
        if self.estimator.add_objective is None:
            return cp.Constant(0)
        return self._call_hook("add_objective") / self.stretch

    def add_limit(
        self, name: str, quantity: cp.Expression, sense: str, values: Any, degree: int = 1
    ) -> Limit:
        values = as_finite(np.atleast_1d(as_floats(values, name)), name, 1)
        parameter = cp.Parameter(value=values[0])
        excess = (quantity - parameter * self.factor) / self.unit**degree
        constraint = {"<=": cp.NonNeg(-excess), ">=": cp.NonNeg(excess), "==": cp.Zero(excess)}
        self.limits.append(Limit(name, quantity, sense, values, parameter, constraint[sense]))
        return self.limits[-1]

    def net_scenarios(
        self, distributions: list[ReturnDistribution]
    ) -> tuple[list[Scenarios], list[cp.Variable]]:
        """Scenarios and an exposure that give returns net of costs, for a curved utility."""
        costs, exposure = self.terms.costs(self.active), [self.active]
        tables = [np.asarray(distribution.returns, dtype=float) for distribution in distributions]
        if not costs.is_constant() or costs.value != 0:
            # Costs enter as one more asset, which loses one unit in every scenario.
            exposure.append(cp.Variable(1))
            self.constraints.append(exposure[1] >= costs / self.unit)
            tables = [np.c_[table, np.full(len(table), -self.unit)] for table in tables]
        pairs = zip(tables, distributions, strict=True)
        return [Scenarios(table, d.sample_weight, self.unit) for table, d in pairs], exposure

    def n_points(self) -> int:
        sizes = {limit.name: len(limit.values) for limit in self.limits if len(limit.values) > 1}
        if len(set(sizes.values())) > 1:
            raise ValueError(f"Targets given as arrays must have one length, got {sizes}.")
        return max(sizes.values(), default=1)

    def select_point(self, index: int) -> None:
        for limit in self.limits:
            limit.parameter.value = limit.values[min(index, len(limit.values) - 1)]

    def certifier(self) -> Certifier:
        return self.certifier_for(self.objective, self.limits, self.risk_terms)

    def certifier_for(
        self,
        objective: cp.Expression,
        limits: list[Limit],
        terms: list[RiskTerm],
        tol: float | None = None,
    ) -> Certifier:
        """A solver for any objective, given in the returns' own units, under some of the limits."""
        estimator = self.estimator
        constraints = [*self.constraints, *(limit.constraint for limit in limits)]
        budgets = self.budgets if objective is self.objective else None
        program = Program(
            objective / self.unit, constraints, terms, self.active, self._leverage(), budgets
        )
        tol = tol or estimator.tol or self.default_tol
        return Certifier(program, tol, estimator.solver, estimator.solver_params or {})

    def report(self, certificate: Certificate) -> dict[str, Any]:
        """The fitted attributes, read from the solution that is loaded in the variables."""
        factor = float(self.factor.value)
        if factor <= 1e-8 * np.abs(self.active.value).max():
            raise UnboundedProblemError(UNBOUNDED_RATIO)
        results = self.results(self.active.value / factor, certificate)
        results["problem_values_"] |= {
            "expected_return": float(self.expected_return.value) / factor,
            "mu_uncertainty_set": float(self.mean_uncertainty.value) / factor,
            "regularization": float(self.regularization.value) / factor,
            "factor": factor * self.stretch,
        }
        weights = self.w.value / factor
        if self.is_ratio and self.custom_constraints:
            self._check_custom_constraints(weights)
        return {
            "weights_": weights,
            "gap_": certificate.gap,
            "solver_": certificate.solver,
        } | results

    def _add_limits(self) -> None:
        estimator, training = self.estimator, self.training
        if estimator.min_return is not None:
            self.add_limit("min_return", self.expected_return, ">=", estimator.min_return)
        if estimator.max_tracking_error is not None:
            error = self._tracking_error()
            self.add_limit("max_tracking_error", error, "<=", estimator.max_tracking_error)
        definitions, risks = self.terms.risk_caps(
            self.w, self.unit, training.X, training.y, training.method, training.routed
        )
        self.constraints += definitions
        for name, risk in risks.items():
            if self.is_ratio and name in SQUARED_CAPS:
                risk = _perspective_of_squares(risk, self.factor)
            self.add_limit(name, risk, "<=", getattr(estimator, name), 1 + (name in SQUARED_CAPS))

    def _mean(self) -> cp.Expression:
        if self.estimator.overwrite_expected_return is None:
            return self.distribution.mu @ self.w
        return self._call_hook("overwrite_expected_return") / self.stretch

    def _regularization(self) -> cp.Expression:
        for name in ("l1_coef", "l2_coef"):
            check_number(getattr(self.estimator, name) or 0, name, 0)
        return self.terms.regularization(self.w, self.stretch)

    def _tracking_error(self) -> cp.Expression:
        """As skfolio's, but through a triangular factor, so the cone has n rows and not T."""
        returns = self.distribution.returns
        y = as_floats([] if self.training.y is None else self.training.y, "y")
        if y.shape not in ((len(returns),), (len(returns), 1)) or not np.isfinite(y).all():
            raise ValueError(
                "`max_tracking_error` needs `y`: one finite benchmark return for each of the "
                f"{len(returns)} scenarios."
            )
        rows = np.c_[returns, y][_counted_rows(self.distribution)]
        root = np.linalg.qr(rows, mode="r") / np.sqrt(len(rows) - 1) / self.unit
        return self.unit * cp.norm(root[:, :-1] @ self.w - root[:, -1] * self.factor)

    def _call_hook(self, name: str, w: cp.Expression | None = None) -> Any:
        hook: Callable = getattr(self.estimator, name)
        if w is None:
            w = self.stretch * self.w if self.is_ratio else self.w
        kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        count = sum(p.kind in kinds for p in inspect.signature(hook).parameters.values())
        if count not in (1, 2):
            raise ValueError(f"`{name}` must take the weights, or the weights and the estimator.")
        return hook(*(w, self.estimator)[:count])

    def _check_custom_constraints(self, weights: Array) -> None:
        """Under the ratio objective a hook sees scaled weights, so `w[0] <= 0.1` misleads."""
        added = self._call_hook("add_constraints", cp.Constant(weights))
        for constraint in added if isinstance(added, list | tuple) else [added]:
            if not constraint.variables() and np.max(constraint.violation()) > 1e-6:
                warnings.warn(
                    "The weights break `add_constraints`. Under MAXIMIZE_RATIO, as in MeanRisk, "
                    "the function is given scaled weights: write `w[0] <= 0.1 * cp.sum(w)`.",
                    stacklevel=2,
                )
                return

    def _leverage(self) -> float | None:
        estimator = self.estimator
        if not self.is_ratio and self._is_boxed():
            return None
        sizes = [estimator.budget, estimator.min_budget, estimator.max_budget, estimator.max_long]
        return max([1.0, *(abs(size) for size in sizes if size is not None and np.isfinite(size))])

    def _is_boxed(self) -> bool:
        bounds = {name: getattr(self.estimator, name) for name in ("min_weights", "max_weights")}
        return all(
            bound is not None and np.isfinite(self.per_asset(bound, name)).all()
            for name, bound in bounds.items()
        )


def _perspective_of_squares(risk: cp.Expression, factor: cp.Expression) -> cp.Expression:
    """risk/factor, for a sum of squares. MeanRisk omits the division, and so misplaces the cap."""
    if isinstance(risk, cp.atoms.quad_over_lin):
        return cp.quad_over_lin(risk.args[0], risk.args[1] * factor)
    if getattr(getattr(risk, "p", None), "value", None) == 2:
        return cp.quad_over_lin(risk.args[0], factor)
    return risk.copy([_perspective_of_squares(a, factor) for a in risk.args]) if risk.args else risk


def _counted_rows(distribution: ReturnDistribution) -> Indices:
    p = distribution.sample_weight
    return np.arange(len(distribution.returns)) if p is None else np.flatnonzero(p)


def _without_empty_rows(distribution: ReturnDistribution) -> ReturnDistribution:
    """Some of skfolio's risks would count a scenario of zero probability."""
    rows = _counted_rows(distribution)
    if len(rows) == len(distribution.returns):
        return distribution
    returns, p = distribution.returns[rows], distribution.sample_weight[rows]
    return replace(distribution, returns=returns, sample_weight=p)


def _typical_spread(distribution: ReturnDistribution) -> float:
    """The median of the risky assets' standard deviations, from at most a few thousand rows."""
    rows = _counted_rows(distribution)
    returns = distribution.returns[rows[:: max(len(rows) // 1000, 1)]]
    spreads, size = returns.std(axis=0), np.abs(returns).max()
    risky = spreads[spreads > 1e-9 * size]
    return float(np.median(risky) if len(risky) else size or 1.0)
