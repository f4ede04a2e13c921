"""The problem of risk budgets, and why it may have no answer."""

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs import listed
from skchoquet._solver import Certificate, spectral_risk
from skchoquet.distortions import distortion_or_default
from skchoquet.exceptions import InfeasibleProblemError, UnboundedProblemError
from skchoquet.measures import choquet_expectation, scenario_weights
from skchoquet.optimization._problem._expressions import total
from skchoquet.optimization._problem._formulation import Formulation, Results
from skchoquet.optimization._problem._infeasibility import explain_infeasibility, in_plain_weights
from skchoquet.optimization._problem._perspective import is_homogeneous, on_multiple
from skchoquet.optimization._problem._scaling import Scaling
from skchoquet.optimization._problem._training import Training


class BudgetFormulation(Formulation):
    """Minimise risk(y) − Σ b ln y, where y is a multiple of the weights.

    If `plain`, it is the least risk under the same constraints, in ordinary weights.
    """

    has_exact_zeros = False  # The logarithms keep every weight off 0.

    def __init__(self, training: Training, plain: bool = False) -> None:
        self.distortion = distortion_or_default(training.settings.distortion, concave=True)
        scaling = Scaling.for_weights if plain else Scaling.for_multiple
        super().__init__(training, scaling(training.distribution))
        self.default_tol = 1e-7 if self.distortion._knots() is None else 1e-9
        self.floors, self.shares = self._floors(), self._shares()
        if len(idle := np.flatnonzero(self.shares == 0)):
            self.constraints.append(self.w[idle] == self.floors[idle] * self.scaling.factor)

        self.build_limits()
        risk = spectral_risk(self.scenarios(self.distribution), self.distortion)
        (gross, terms), custom = self.measured(risk), self.custom_objective()
        self.risk_terms += terms
        self.objective = total(gross, self.costs, custom)
        if plain:
            self.constraints.append(self.w >= 0)
            return
        self.settings.warn_if_beta_is_unused(self.distortion)
        if not self.settings.has_hooks or (is_homogeneous(custom) and is_homogeneous(self.mean)):
            self.log_weights = self.shares
        else:  # The answer then depends on the size of y, so take the size that skfolio takes.
            held = np.flatnonzero(self.shares)
            self.constraints.append(self.shares[held] @ cp.log(self.w[held]) >= 0)
            self.default_tol = 1e-6

    def results(self, active: Array, certificate: Certificate) -> Results:
        weights, point = np.where(self.shares > 0, active, self.floors), certificate.point
        returns, p = self.distribution.returns, self.distribution.sample_weight
        outcomes = returns @ weights
        costs = point.number(self.costs) / point.number(self.scaling.factor)
        risk = costs - choquet_expectation(outcomes, self.distortion, sample_weight=p)
        distorted = self._distorted(outcomes, certificate)
        contributions = self.terms.costs_by_asset(weights) - weights * (distorted @ returns)
        return {
            "weights_": weights,
            "risk_": risk,
            "contributions_": self.training.assets.widen(contributions),
            "scenario_weights_": distorted,
            "problem_values_": {"objective": certificate.objective, "risk": risk},
        }

    def in_plain_weights(self) -> Formulation:
        return BudgetFormulation(self.training, plain=True)

    def gain(self, certificate: Certificate) -> float:
        return 1.0  # The objective is a logarithm, and has no unit.

    def explain(self, error: Exception) -> Exception:
        """The logarithm hides the cause of a failure, and the portfolio of least risk shows it."""
        plain = in_plain_weights(self)
        try:
            least = plain.certifier().solve()
        except InfeasibleProblemError:
            return explain_infeasibility(self)
        if least.objective <= 1e-6 or isinstance(error, UnboundedProblemError):
            holdings = self._main_holdings(least.point.value(plain.w))
            risk = round(least.objective, 6) * self.unit + 0.0
            return UnboundedProblemError(
                "There is no positive risk to share out: an allowed portfolio that mainly holds "
                f"the columns {holdings} has the risk {risk:.3g}. Leave out cash and perfect "
                "hedges. If mean returns are the cause, use a prior without them, such as "
                "`TailPrior` or `FilteredPrior(demean=True)`, or a more pessimistic distortion."
            )
        smallest = self.unit * cp.min(plain.w[self.shares > 0])
        if -plain.certifier_for(-smallest, plain.limits, [], 1e-8).solve().objective <= 1e-7:
            return InfeasibleProblemError(
                "The constraints keep an asset with a positive `risk_budget` at a weight of 0. "
                "Give it a budget of 0, or loosen them."
            )
        return error

    def _custom_constraints(self) -> list[cp.Constraint]:
        """Their constants scale with y, so that `w[0] <= 0.1` means what it says."""
        constraints = super()._custom_constraints()
        if not self.scaling.is_multiple:
            return constraints
        return [on_multiple(constraint, self.scaling.factor) for constraint in constraints]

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
        given = self.settings.risk_budget
        budgets = self.training.assets.read(1.0 if given is None else given, "risk_budget")
        if not (np.isfinite(budgets) & (budgets >= 0)).all():
            raise ValueError(f"`risk_budget` must be finite and not negative, got {given!r}.")
        budgets = np.where(self.terms.bounds[1] > 0, budgets, 0.0)
        if not budgets.any():
            raise ValueError("`risk_budget` must be positive for some asset that can be held.")
        return budgets / budgets.sum()

    def _distorted(self, outcomes: Array, certificate: Certificate) -> Array:
        """The dual solution, over all scenarios. Those of the ranks serve if there is none."""
        p, dual = self.distribution.sample_weight, certificate.scenario_weights()[0]
        if dual is None:
            return scenario_weights(outcomes, p, self.distortion)
        distorted = np.zeros(len(outcomes))
        distorted[slice(None) if p is None else p > 0] = dual
        return distorted

    def _main_holdings(self, investable: Array) -> str:
        held = np.argsort(-investable)[: np.count_nonzero(investable >= 0.1 * investable.max())]
        return listed(self.training.assets.investable_names[held])
