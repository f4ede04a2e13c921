"""MeanRisk's parameters as cvxpy objects: the part of a problem that is not its risk."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import as_finite, as_floats, check_number
from skchoquet._skfolio import Terms, ratio_normalisation
from skchoquet._solver import Cardinality, Certificate, Certifier, Program, RiskTerm, Scenarios
from skchoquet.exceptions import InfeasibleProblemError, UnboundedProblemError
from skchoquet.optimization._problem._caps import add_caps
from skchoquet.optimization._problem._infeasibility import explain_infeasibility
from skchoquet.optimization._problem._polish import nearest_marks
from skchoquet.prior import WassersteinBarycenterPrior
from skchoquet.utility_functions import Utility

ZERO = cp.Constant(0)
_OTHER_INTEGERS = (
    "group_cardinalities",
    "threshold_long",
    "threshold_short",
    "add_constraints",
    "add_objective",
    "overwrite_expected_return",
)
_NO_LIMIT = {"<=": np.inf, ">=": -np.inf}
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


@dataclass(eq=False)
class Limit:
    """A bound on a quantity, with one value or one for each point of a frontier."""

    name: str
    quantity: cp.Expression
    sense: str  # "<=", ">=" or "=="
    values: Array
    parameter: cp.Parameter
    constraint: cp.Constraint
    is_root: bool  # Whether `quantity` is the square root of what the values bound.
    value: float = np.nan

    def select(self, value: float) -> None:
        self.value = value
        if np.isfinite(value):
            self.parameter.value = np.sign(value) * abs(value) ** 0.5 if self.is_root else value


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
        self._spreads, self.unit = _spreads(distribution)
        self.factor = cp.Variable() if is_ratio else cp.Constant(1)
        self.terms = Terms(estimator, distribution, self.factor)
        self.risk_terms: list[RiskTerm] = []
        self.limits: list[Limit] = []

        # Risks are those of the deviation from `target_weights`, so that is the variable.
        self.w = self.active = cp.Variable(distribution.n_assets)
        if getattr(estimator, "target_weights", None) is not None:
            self.w = (
                self.active
                + self.per_asset(estimator.target_weights, "target_weights") * self.factor
            )
        self.marks = self.terms.marks()
        self.constraints = self.terms.weight_constraints(self.w)

        # MeanRisk fixes the excess return at another size than suits the solver. Terms that are
        # not homogeneous depend on that size, so they are given `w` stretched to MeanRisk's.
        largest = float(np.abs(distribution.mu).max())
        self.excess_return = largest if largest > 1e-9 * self.unit else self.unit
        self.stretch = self._stretch()
        self.mean_uncertainty = ZERO
        if (fitted := estimator.mu_uncertainty_set_estimator_) is not None:
            self.mean_uncertainty = self.terms.mean_uncertainty(fitted.uncertainty_set_, self.w)
        self.expected_return = combine(
            (1, self._mean()), (-1, self.terms.costs(self.w)), (-1, self.mean_uncertainty)
        )
        self.regularization = self._regularization()
        self.custom_constraints: list[cp.Constraint] = []
        if estimator.add_constraints is not None:
            added = self._call_hook("add_constraints")
            self.custom_constraints = list(added) if isinstance(added, list | tuple) else [added]
        self.constraints += self.custom_constraints
        if estimator.min_return is not None:
            self.add_limit("min_return", self.expected_return, ">=", estimator.min_return)
        add_caps(self)

    @cached_property
    def has_integers(self) -> bool:
        return cp.Problem(cp.Minimize(0), self.constraints).is_mixed_integer()

    @abstractmethod
    def results(self, active: Array, certificate: Certificate) -> dict[str, Any]:
        """The fitted attributes that are the estimator's own, with `problem_values_`."""

    def per_asset(self, value: Any, name: str) -> Array:
        return self.estimator._per_asset(value, name, self.distribution.n_assets)

    def custom_objective(self) -> cp.Expression:
        if self.estimator.add_objective is None:
            return ZERO
        return self._call_hook("add_objective") / self.stretch

    def add_limit(
        self,
        name: str,
        quantity: cp.Expression,
        sense: str,
        values: Any,
        degree: int = 1,
        is_root: bool = False,
    ) -> Limit:
        """Bound a quantity of this degree in the returns. A value of no limit, ±∞, lifts it."""
        values = np.atleast_1d(as_floats(values, name))
        as_finite(np.where(values == _NO_LIMIT.get(sense), 0.0, values), name, 1)
        parameter = cp.Parameter()
        excess = (quantity - parameter * self.factor) / self.unit**degree
        constraint = (
            cp.Zero(excess) if sense == "==" else cp.NonNeg(-excess if sense == "<=" else excess)
        )
        self.limits.append(Limit(name, quantity, sense, values, parameter, constraint, is_root))
        self.limits[-1].select(values[0])
        return self.limits[-1]

    def net_returns(
        self, distributions: list[ReturnDistribution]
    ) -> tuple[list[Array], list[cp.Variable]]:
        """Tables and an exposure that give returns net of costs, where they do not just add."""
        costs, exposure = self.terms.costs(self.active), [self.active]
        tables = [np.asarray(distribution.returns, dtype=float) for distribution in distributions]
        if not costs.is_constant() or costs.value != 0:
            # Costs enter as one more asset, which loses one unit in every scenario.
            exposure.append(cp.Variable(1))
            self.constraints.append(exposure[1] >= costs / self.unit)
            tables = [np.c_[table, np.full(len(table), -self.unit)] for table in tables]
        return tables, exposure

    def net_scenarios(
        self, distributions: list[ReturnDistribution]
    ) -> tuple[list[Scenarios], list[cp.Variable]]:
        tables, exposure = self.net_returns(distributions)
        pairs = zip(tables, distributions, strict=True)
        return [Scenarios(table, d.sample_weight, self.unit) for table, d in pairs], exposure

    def warn_of_ruin(self, utility: Utility, active: Array) -> None:
        """A barycenter averages its models' worst outcomes, and so can hide the ruin in one."""
        prior = self.estimator.prior_estimator_
        start = 1 - float(self.terms.costs(self.active).value)
        for law in prior._member_laws() if isinstance(prior, WassersteinBarycenterPrior) else ():
            lowest = start + (law.returns @ active)[_counted_rows(law)].min()
            with np.errstate(all="ignore"):
                is_ruined = not np.isfinite(utility(lowest - 1e-6))
            if is_ruined:
                warnings.warn(
                    f"In a scenario of one of the prior's models, the portfolio's wealth falls to "
                    f"{lowest:.3g}, which is ruin under {utility!r}. The barycenter averages that "
                    "scenario with the other models' worst. Use a single model, such as "
                    "`prior_estimator=EmpiricalPrior()`, or cap the weights.",
                    stacklevel=2,
                )
                return

    def n_points(self) -> int:
        sizes = {limit.name: len(limit.values) for limit in self.limits if len(limit.values) > 1}
        if len(set(sizes.values())) > 1:
            raise ValueError(f"Targets given as arrays must have one length, got {sizes}.")
        return max(sizes.values(), default=1)

    def select_point(self, index: int) -> None:
        for limit in self.limits:
            limit.select(limit.values[min(index, len(limit.values) - 1)])

    def certifier(self) -> Certifier:
        """A solver for the selected point, and for any other whose limits are finite alike."""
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
        constraints = self.constraints + [x.constraint for x in limits if np.isfinite(x.value)]
        for lifted in (limit.constraint.expr for limit in limits if np.isinf(limit.value)):
            terms = [replace(t, headroom=None) if t.headroom is lifted else t for t in terms]
        terms = [term for term in terms if term.price or term.headroom is not None]
        budgets = self.budgets if objective is self.objective else None
        program = Program(
            objective / self.unit,
            constraints,
            terms,
            self.active,
            self._leverage(),
            budgets,
            self._cardinality(),
            1 / ((self._spreads / self.unit) ** 2 + 0.1),  # A start nearer than equal weights.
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
        weights = nearest_marks(self.w.value / factor, self.marks, 1e-14)[0]  # Undo rounding.
        if self.is_ratio and self.custom_constraints:
            self._check_custom_constraints(weights)
        return {
            "weights_": weights,
            "gap_": certificate.gap,
            "solver_": certificate.solver,
        } | results

    def explain(self, error: Exception) -> Exception:
        """The solver's error, in terms of what the user can change."""
        if isinstance(error, InfeasibleProblemError):
            plain = self.estimator._formulate(self.training, plain=True)
            return InfeasibleProblemError(explain_infeasibility(self, plain))
        if isinstance(error, UnboundedProblemError) and self.is_ratio:
            return UnboundedProblemError(UNBOUNDED_RATIO)
        return error

    def _stretch(self) -> float:
        return (
            ratio_normalisation(self.distribution.mu) / self.excess_return if self.is_ratio else 1
        )

    def _mean(self) -> cp.Expression:
        if self.estimator.overwrite_expected_return is None:
            return self.distribution.mu @ self.w
        return self._call_hook("overwrite_expected_return") / self.stretch

    def _regularization(self) -> cp.Expression:
        for name in ("l1_coef", "l2_coef"):
            check_number(getattr(self.estimator, name) or 0, name, 0)
        if not (self.estimator.l1_coef or self.estimator.l2_coef):
            return ZERO
        return self.terms.regularization(self.w, self.stretch)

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
            if not constraint.variables() and np.max(constraint.residual) > 1e-6:
                warnings.warn(
                    "The weights break `add_constraints`. Under MAXIMIZE_RATIO or risk budgets, "
                    "as in skfolio, the function is given scaled weights: "
                    "write `w[0] <= 0.1 * cp.sum(w)`.",
                    stacklevel=2,
                )
                return

    def _cardinality(self) -> Cardinality | None:
        """What lets the solver search subsets of the assets, in the plain case that allows it."""
        estimator = self.estimator
        most, total = (
            getattr(estimator, "cardinality", None),
            estimator.budget or estimator.max_budget,
        )
        if most is None or total is None or self.is_ratio or self.w is not self.active:
            return None
        is_plain = all(getattr(estimator, name) is None for name in _OTHER_INTEGERS)
        is_long = not self.terms.bounds[0].any() and np.isfinite(total)
        counts = 1 <= most < self.distribution.n_assets
        return Cardinality(int(most), total) if is_plain and is_long and counts else None

    def _leverage(self) -> float | None:
        estimator = self.estimator
        if not self.is_ratio and np.isfinite(self.terms.bounds).all():
            return None
        sizes = [estimator.budget, estimator.min_budget, estimator.max_budget, estimator.max_long]
        return max([1.0, *(abs(size) for size in sizes if size is not None and np.isfinite(size))])


def combine(*parts: tuple[float, cp.Expression]) -> cp.Expression:
    """Σ coefficient × expression. Terms that are 0 are left out: each costs cvxpy a tree."""
    kept = [
        part if coefficient == 1 else coefficient * part
        for coefficient, part in parts
        if coefficient and not (isinstance(part, cp.Constant) and part.value == 0)
    ]
    return sum(kept[1:], kept[0]) if kept else ZERO


def _counted_rows(distribution: ReturnDistribution) -> Indices:
    p = distribution.sample_weight
    return np.arange(len(distribution.returns)) if p is None else np.flatnonzero(p)


def _spreads(distribution: ReturnDistribution) -> tuple[Array, float]:
    """Standard deviations from at most a few thousand rows, and the median of the risky assets'."""
    rows = _counted_rows(distribution)
    returns = distribution.returns[rows[:: max(len(rows) // 1000, 1)]]
    size = max(returns.max(), -returns.min())
    returns = returns.astype(float, copy=False)
    returns -= returns.mean(axis=0)  # Indexing made a copy.
    spreads = np.sqrt(np.einsum("ij,ij->j", returns, returns) / len(returns))
    risky = spreads[spreads > 1e-9 * size]
    return spreads, float(np.median(risky) if len(risky) else size or 1.0)
