"""MeanRisk's parameters as cvxpy objects: the part of a problem that is not its risk."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet._skfolio import Terms
from skchoquet._solver import (
    Cardinality,
    Certificate,
    Certifier,
    LocalSearch,
    Program,
    Risk,
    RiskTerm,
    Scenarios,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._bounds import Bounds
from skchoquet.optimization._problem._expressions import ZERO, times, total
from skchoquet.optimization._problem._limit import Limit
from skchoquet.optimization._problem._limit_kind import LimitKind, Unit
from skchoquet.optimization._problem._scaling import Scaling
from skchoquet.optimization._problem._training import Training
from skchoquet.utility_functions import Utility

Results: TypeAlias = dict[str, Any]  # Fitted attributes, by name.
Solver: TypeAlias = Certifier | LocalSearch


class Measured(NamedTuple):
    """A risk, and its terms. Each term's price is its epigraph's coefficient in value/unit."""

    value: cp.Expression
    terms: list[RiskTerm]


class Formulation(ABC):
    """The variables, constraints, costs and penalties of one fit. A subclass adds the objective.

    `w` is the weights times the `scaling`'s factor. Risks are those of `active`, which is `w` less
    any `target_weights`. `allowed` are the user's constraints on the weights, but for the `limits`;
    `constraints` only define other variables.
    """

    objective: cp.Expression
    default_tol: float
    log_weights: Array | None = None  # `Program.budgets`. They are not divided by the unit.
    tails: Sequence[float] | None = None  # The evidence that was used, if there was any.
    start: Array | None = None  # The `active` weights of a like problem, if one was solved.
    has_exact_zeros = True  # Whether weights near a bound are put on it.

    def __init__(self, training: Training, scaling: Scaling) -> None:
        self.training, self.scaling, self.settings = training, scaling, training.settings
        self.distribution, self.unit = training.distribution, scaling.unit
        kinds = self.settings.limits
        self.terms = Terms(
            self.settings.parameters,
            training.assets,
            self.distribution,
            scaling.multiple,
            [kind.name for kind in kinds],
            training.covariance_uncertainty_set,
            scaling.size,
        )
        self.risk_terms: list[RiskTerm] = []
        self.limits: list[Limit] = []

        self.w = self.active = cp.Variable(self.distribution.n_assets)
        self.target = np.zeros(self.distribution.n_assets)
        if self.settings.target_weights is not None:
            self.target = training.assets.read(self.settings.target_weights, "target_weights")
            self.w = self.active + self.target * scaling.factor
        self.marks = self.terms.marks()
        self.bounds = Bounds.within(self.terms.bounds, self.settings)
        self.hooks = self._custom_constraints()
        counts = any(kind.unit is Unit.HOLDINGS for kind in kinds)
        self.allowed = self.terms.weight_constraints(self.w, counts) + self.hooks
        self.constraints: list[cp.Constraint] = []

        self.mean_uncertainty = ZERO
        if (doubt := training.mean_uncertainty_set) is not None:
            self.mean_uncertainty = self.terms.mean_uncertainty(doubt, self.w)
        self.mean = self._mean()
        # Costs shift every outcome alike, so they add to a risk outside its epigraph.
        self.costs = self.terms.costs(self.active)
        paid = self.costs if self.w is self.active else self.terms.costs(self.w)
        self.expected_return = total(self.mean, less=[paid, self.mean_uncertainty])
        self.regularization = self._regularization()

    @abstractmethod
    def results(self, active: Array, certificate: Certificate) -> Results:
        """The fitted attributes that are this problem's own, with `problem_values_`."""

    def in_plain_weights(self) -> "Formulation":
        """A problem with the same allowed portfolios, whose multiple is 1."""
        return self

    def revised(self, weights: Array) -> "Formulation | None":
        """The problem to solve instead, if its solution shows that this one was misstated."""
        return None

    def gain(self, certificate: Certificate) -> float:
        """What the user's objective gains when the solver's falls by 1."""
        return self.unit

    def explain(self, error: Exception) -> Exception | None:
        """A cause of the solver's error that only this kind of problem has."""
        return None

    def check(self, weights: Array) -> None:  # noqa: B027
        """Warn of what is doubtful about the final weights."""

    @cached_property
    def has_integers(self) -> bool:
        return cp.Problem(cp.Minimize(0), self.allowed).is_mixed_integer()

    def custom_objective(self) -> cp.Expression:
        custom = self.training.hooks.objective(self.scaling.as_in_mean_risk(self.w))
        return times(1 / self.scaling.stretch, custom)

    def build_limits(self) -> None:
        """Add the limits that skfolio has not stated."""
        for kind in self.settings.limits:
            if kind.build is not None:
                kind.build(self, kind)

    def add_limit(
        self, kind: LimitKind, quantity: cp.Expression, values: Any = None, **form: Any
    ) -> Limit:
        """Hold `quantity` to the user's values for this limit, or to others in their place."""
        values = self.settings.limits[kind] if values is None else values
        self.limits.append(Limit(kind, quantity, values, self.scaling, **form))
        return self.limits[-1]

    def add_cap(
        self, kind: LimitKind, risk: Measured, costs: cp.Expression = ZERO, **form: Any
    ) -> None:
        """Limit a `risk` plus any `costs`. Its terms then have no price."""
        limit = self.add_limit(kind, total(risk.value, costs), **form)
        limit.terms, room = risk.terms, limit.headroom
        self.risk_terms += [
            replace(t, price=0.0, headroom=room) if t.headroom is None else t for t in risk.terms
        ]

    def measured(
        self,
        risk: Risk,
        exposure: list[cp.Variable] | None = None,
        nonneg: bool = False,
        rest: float = 0.0,
    ) -> Measured:
        """A risk of the `active` weights, or of a longer `exposure`, in the returns' unit."""
        term = RiskTerm(risk, exposure or [self.active], cp.Variable(nonneg=nonneg), 1.0, rest=rest)
        return Measured(self.unit * term.epigraph, [term])

    def measure(self, under: Callable[[ReturnDistribution], Measured]) -> Measured:
        """The risk that counts, given how to measure it under any one model."""
        return under(self.distribution)

    def net_returns(self, laws: list[ReturnDistribution]) -> tuple[list[Array], list[cp.Variable]]:
        """Tables and an exposure that give returns net of costs, where they do not just add."""
        costs, exposure = self.costs, [self.active]
        tables = [np.asarray(law.returns, dtype=float) for law in laws]
        if not costs.is_constant() or costs.value != 0:
            # Costs enter as one more asset, which loses one unit in every scenario.
            exposure.append(cp.Variable(1))
            self.constraints.append(exposure[1] >= costs / self.unit)
            tables = [np.c_[table, np.full(len(table), -self.unit)] for table in tables]
        return tables, exposure

    def net_scenarios(
        self, laws: list[ReturnDistribution]
    ) -> tuple[list[Scenarios], list[cp.Variable]]:
        tables, exposure = self.net_returns(laws)
        pairs = zip(tables, laws, strict=True)
        return [Scenarios(table, law.sample_weight, self.unit) for table, law in pairs], exposure

    def scenarios(self, law: ReturnDistribution) -> Scenarios:
        """The returns before costs, for `active` to be exposed to."""
        return Scenarios(np.asarray(law.returns, dtype=float), law.sample_weight, self.unit)

    def warn_of_ruin(self, utility: Utility, active: Array, costs: float) -> None:
        """A barycenter averages its models' worst outcomes, and so can hide the ruin in one."""
        for law in self.training.rivals.laws if self.training.prior.rivals else ():
            outcomes, p = law.returns @ active, law.sample_weight
            lowest = 1 - costs + (outcomes if p is None else outcomes[p > 0]).min()
            with np.errstate(all="ignore"):
                is_ruined = not np.isfinite(utility(lowest - 1e-6))
            if is_ruined:
                warn(
                    f"In a scenario of one of the prior's models, the portfolio's wealth falls to "
                    f"{lowest:.3g}, which is ruin under {utility!r}. The barycenter averages that "
                    "scenario with the other models' worst. Use a single model, such as "
                    "`prior_estimator=EmpiricalPrior()`, or cap the weights.",
                    ParameterWarning,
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

    def certifier(self) -> Solver:
        """A solver for the selected point, and for any other that lifts the same limits."""
        return self.certifier_for(self.objective, self.limits, self.risk_terms)

    def certifier_for(
        self,
        objective: cp.Expression,
        limits: list[Limit],
        terms: list[RiskTerm],
        tol: float | None = None,
        allowed: list[cp.Constraint] | None = None,
    ) -> Solver:
        """A solver for any objective, given in the returns' own units, under some of the limits.

        `allowed` stands in for the user's other constraints, and need not bound the weights.
        """
        settings, is_usual = self.settings, allowed is None
        constraints = (self.allowed if allowed is None else allowed) + self.constraints
        for lifted in (limit.headroom for limit in limits if limit.is_lifted):
            terms = [replace(t, headroom=None) if t.headroom is lifted else t for t in terms]
        program = Program(
            objective / self.unit,
            constraints + [limit.constraint for limit in limits if not limit.is_lifted],
            [term for term in terms if term.price or term.headroom is not None],
            self.active,
            self._leverage(is_usual),
            self.log_weights if objective is self.objective else None,
            self._cardinality() if is_usual else None,
            self.scaling.first_guess,
            None if not is_usual or self.scaling.is_multiple else self._best_outcomes,
        )
        tol = tol or settings.tol or self.default_tol
        kind = LocalSearch if LocalSearch.suits(program) else Certifier
        return kind(program, tol, settings.solver, settings.solver_params or {})

    def _best_outcomes(self, returns: Array) -> Array:
        return self.bounds.less(self.target).best_outcomes(returns) / self.scaling.size

    def _custom_constraints(self) -> list[cp.Constraint]:
        return self.training.hooks.constraints(self.scaling.as_in_mean_risk(self.w))

    def _mean(self) -> cp.Expression:
        custom = self.training.hooks.expected_return(self.scaling.as_in_mean_risk(self.w))
        if custom is None:
            return self.distribution.mu @ self.w
        return times(1 / self.scaling.stretch, custom)

    def _regularization(self) -> cp.Expression:
        l1 = check_number(self.settings.l1_coef or 0, "l1_coef", 0)
        l2 = check_number(self.settings.l2_coef or 0, "l2_coef", 0)
        return self.terms.regularization(self.w, self.scaling.stretch) if l1 or l2 else ZERO

    def _cardinality(self) -> Cardinality | None:
        """What lets the solver search subsets of the assets, in the plain case that allows it."""
        settings = self.settings
        most, budget = settings.cardinality, settings.budget or settings.max_budget
        if most is None or budget is None or self.scaling.is_multiple or self.w is not self.active:
            return None
        others = settings.group_cardinalities, settings.threshold_long, settings.threshold_short
        is_plain = all(other is None for other in others) and not settings.has_hooks
        is_long = not self.terms.bounds[0].any() and np.isfinite(budget)
        counts = 1 <= most < self.distribution.n_assets
        share = budget / self.scaling.size
        return Cardinality(int(most), share) if is_plain and is_long and counts else None

    def _leverage(self, has_bounds: bool) -> float | None:
        if has_bounds and not self.scaling.is_multiple and np.isfinite(self.terms.bounds).all():
            return None
        settings = self.settings
        sizes = [settings.budget, settings.min_budget, settings.max_budget, settings.max_long]
        if not has_bounds:  # With no budget, only the bounds tell a book in dollars.
            bounds = np.abs(self.terms.bounds)
            bounds = bounds[(bounds > 0) & np.isfinite(bounds)]
            sizes.append(np.median(bounds) if len(bounds) and not settings.budget else None)
        known = [abs(size) for size in sizes if size is not None and np.isfinite(size)]
        return max([self.scaling.size, *known]) / self.scaling.size
