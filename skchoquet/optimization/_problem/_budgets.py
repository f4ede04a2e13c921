"""ChoquetRiskBudgeting's parameters as a program for the solver, and why it may have no answer."""

import operator
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs import check_number, known_columns, listed
from skchoquet._solver import Certificate, RiskTerm, Scenarios, SpectralRisk
from skchoquet.distortions import CVaR, Distortion, distortion_or_default
from skchoquet.exceptions import InfeasibleProblemError, UnboundedProblemError
from skchoquet.measures import choquet_expectation, scenario_weights
from skchoquet.optimization._problem._formulation import Formulation, Training
from skchoquet.optimization._problem._infeasibility import explain_infeasibility

_RELATIONS = {cp.constraints.Inequality: operator.le, cp.constraints.Equality: operator.eq}


class BudgetFormulation(Formulation):
    """Minimise risk(y) − Σ b ln y, where y is the weights times the variable `factor`.

    If `plain`, it is the least risk under the same constraints, in ordinary weights.
    """

    def __init__(self, estimator: Any, training: Training, plain: bool) -> None:
        self.distortion = distortion_or_default(estimator.distortion, concave=True)
        super().__init__(estimator, training, is_ratio=not plain)
        self.default_tol = 1e-7 if self.distortion._knots() is None else 1e-9
        self.floors = self._floors()
        self.shares = self._shares()
        if len(idle := np.flatnonzero(self.shares == 0)):
            self.constraints.append(self.w[idle] == self.floors[idle] * self.factor)

        returns = np.asarray(self.distribution.returns, dtype=float)
        scenarios = Scenarios(returns, self.distribution.sample_weight, self.unit)
        term = RiskTerm(SpectralRisk(scenarios, self.distortion), [self.active], cp.Variable(), 1.0)
        self.risk_terms.append(term)
        self.costs = self.terms.costs(self.active)
        self.objective = self.unit * term.epigraph + self.costs + self.custom_objective()
        if plain:
            self.constraints.append(self.w >= 0)
        else:
            self.budgets = self.shares
            _warn_if_beta_is_unused(estimator.cvar_beta, self.distortion)

    def results(self, active: Array, certificate: Certificate) -> dict[str, Any]:
        weights = np.where(self.shares > 0, active, self.floors)
        returns, p = self.distribution.returns, self.distribution.sample_weight
        outcomes = returns @ weights
        costs = float(self.costs.value / self.factor.value)
        risk = costs - choquet_expectation(outcomes, self.distortion, sample_weight=p)
        distorted = self._distorted(outcomes, certificate)
        contributions = self._own_costs(weights) - weights * (distorted @ returns)
        return {
            "weights_": weights,
            "risk_": risk,
            "contributions_": self.estimator._with_all_assets(contributions),
            "scenario_weights_": distorted,
            "problem_values_": {"objective": certificate.objective, "risk": risk},
        }

    def explain(self, error: Exception) -> Exception:
        """The logarithm hides the cause of a failure, and the portfolio of least risk shows it."""
        plain = BudgetFormulation(self.estimator, self.training, plain=True)
        for limit, asked in zip(plain.limits, self.limits, strict=True):
            limit.select(asked.value)
        try:
            least = plain.certifier().solve().objective
        except InfeasibleProblemError:
            return InfeasibleProblemError(explain_infeasibility(plain, plain))
        if least <= 1e-6 or isinstance(error, UnboundedProblemError):
            risk = round(least, 6) * self.unit + 0.0
            return UnboundedProblemError(
                "There is no positive risk to share out: an allowed portfolio that mainly holds "
                f"the columns {self._main_holdings(plain.w.value)} has the risk {risk:.3g}. Leave "
                "out cash and perfect hedges. If mean returns are the cause, use a prior with "
                "`demean=True`, such as `FilteredPrior`, or a more pessimistic distortion."
            )
        if plain._most_of_each() <= 1e-7:
            return InfeasibleProblemError(
                "The constraints keep an asset with a positive `risk_budget` at a weight of 0. "
                "Give it a budget of 0, or loosen them."
            )
        return error

    def _stretch(self) -> float:
        return 1.0

    def _call_hook(self, name: str, w: cp.Expression | None = None) -> Any:
        added = super()._call_hook(name, w)
        if name != "add_constraints" or w is not None or not self.is_ratio:
            return added
        constraints = added if isinstance(added, list | tuple) else [added]
        return [self._on_true_weights(constraint) for constraint in constraints]

    def _on_true_weights(self, constraint: cp.Constraint) -> cp.Constraint:
        """Scale a constraint's constant with y, so that `w[0] <= 0.1` means what it says."""
        if type(constraint) not in _RELATIONS or set(constraint.variables()) != {self.active}:
            return constraint

        def excess_at(multiple: float) -> Array:
            self.active.value = multiple * np.linspace(1, 2, self.active.size)
            return np.asarray(constraint.expr.value)

        with np.errstate(all="ignore"):
            constant, once, twice = map(excess_at, (0, 1, 2))
            bend = np.abs(twice - 2 * once + constant)
        if not (bend <= 1e-9 * (np.abs(twice) + np.abs(once) + np.abs(constant))).all():
            raise ValueError(
                "`add_constraints` is given a multiple of the weights, so both sides must scale "
                "alike. Write `cp.norm(w - target * cp.sum(w)) <= 0.1`, and not "
                "`cp.sum_squares(w - target) <= 0.01`."
            )
        scaled = constraint.expr + constant * (self.factor - 1)
        return _RELATIONS[type(constraint)](scaled, 0) if constant.any() else constraint

    def _floors(self) -> Array:
        floors = np.nan_to_num(self.terms.bounds[0], neginf=0.0)
        if floors.min() < 0:
            raise ValueError(
                f"`min_weights` must not be negative, got {floors.min():g}: budgets are for long "
                "portfolios."
            )
        return floors

    def _shares(self) -> Array:
        """The budgets of the assets that may be held, summing to 1."""
        given = self.estimator.risk_budget
        budgets = self.per_asset(1.0 if given is None else given, "risk_budget")
        if not (np.isfinite(budgets) & (budgets >= 0)).all():
            raise ValueError(f"`risk_budget` must be finite and not negative, got {given!r}.")
        budgets = np.where(self.terms.bounds[1] > 0, budgets, 0.0)
        if not budgets.any():
            raise ValueError("`risk_budget` must be positive for some asset that can be held.")
        return budgets / budgets.sum()

    def _distorted(self, outcomes: Array, certificate: Certificate) -> Array:
        """The dual solution, over all scenarios. Those of the ranks serve if there is none."""
        p, dual = self.distribution.sample_weight, certificate.scenario_weights[0]
        if dual is None:
            return scenario_weights(outcomes, p, self.distortion)
        distorted = np.zeros(len(outcomes))
        distorted[slice(None) if p is None else p > 0] = dual
        return distorted

    def _own_costs(self, weights: Array) -> Array:
        names = ("transaction_costs", "management_fees", "previous_weights")
        given = {name: getattr(self.estimator, name) for name in names}
        rates, fees, previous = (
            0.0 if value is None else self.per_asset(value, name) for name, value in given.items()
        )
        return rates * np.abs(weights - previous) + fees * weights

    def _most_of_each(self) -> float:
        """The largest weight that all assets with a budget can have at once."""
        smallest = cp.min(self.w[self.shares > 0])
        return -self.certifier_for(-self.unit * smallest, self.limits, [], 1e-8).solve().objective

    def _main_holdings(self, investable: Array) -> str:
        weights, labels = self.estimator._with_all_assets(investable), known_columns(self.estimator)
        held = np.argsort(-weights)[: np.count_nonzero(weights >= 0.1 * weights.max())]
        return listed(held if labels is None else labels[held])


def _warn_if_beta_is_unused(beta: float, distortion: Distortion) -> None:
    alpha = 1 - check_number(beta, "cvar_beta", 0, 1)
    if beta != 0.95 and not (isinstance(distortion, CVaR) and np.isclose(distortion.alpha, alpha)):
        warnings.warn(
            f"`cvar_beta` has no effect. To budget that CVaR, pass `distortion=CVaR({alpha:g})`.",
            stacklevel=2,
        )
