"""ChoquetPortfolio's parameters as a program for the solver."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from skfolio.optimization import ObjectiveFunction

from skchoquet._arrays import Array
from skchoquet._inputs import check_count, check_number
from skchoquet._solver import Certificate, RiskTerm, Scenarios, SpectralRisk, UtilityRisk
from skchoquet.distortions import CVaR
from skchoquet.distortions._piecewise import distortion_or_default
from skchoquet.measures import choquet_expectation, level_quantiles, scenario_weights
from skchoquet.optimization._problem._formulation import ZERO, Formulation, Training, combine
from skchoquet.utility_functions import Linear, _as_utility, _check_concave

# These caps bring a cone as long as the data, where Clarabel cannot prove a gap of 1e-8.
_CAP_TOLERANCES = {
    "max_semi_variance": 1e-7,
    "max_semi_deviation": 1e-7,
    "max_ulcer_index": 1e-7,
    "max_evar": 1e-6,
    "max_edar": 1e-6,
}


class ChoquetFormulation(Formulation):
    """One of the four objectives, with the Choquet risk as a term for the solver to expand."""

    def __init__(self, estimator: Any, training: Training, plain: bool) -> None:
        self.distortion = distortion_or_default(estimator.distortion, concave=True)
        self.utility = _as_utility(estimator.utility, Linear())
        self.goal = estimator.objective_function
        _check_combination(estimator, training.method)
        _warn_if_beta_is_unused(estimator)
        is_ratio = self.goal == ObjectiveFunction.MAXIMIZE_RATIO and not plain
        super().__init__(estimator, training, is_ratio)
        self.is_curved = not isinstance(self.utility, Linear)
        is_smooth = self.is_curved or self.distortion._knots() is None
        looser = [
            tol for cap, tol in _CAP_TOLERANCES.items() if getattr(estimator, cap) is not None
        ]
        self.default_tol = max([1e-6 if is_smooth else 1e-8, *looser])

        # Costs shift every outcome alike, so they add to the risk outside its epigraph.
        self.ambiguity = self._ambiguity()
        self.surcharge = combine((1, self.terms.costs(self.active)), (1, self.ambiguity))
        price = 1.0
        if self.goal == ObjectiveFunction.MAXIMIZE_RETURN:
            price = 0.0
        elif self.goal == ObjectiveFunction.MAXIMIZE_UTILITY and estimator.utility is None:
            price = check_number(estimator.risk_aversion, "risk_aversion", 0)
        cost = self._choquet_risk(0.0 if self.is_curved else price)
        if self.is_curved:
            cost = self._lost_utility()
        self.sign = 1 if self.goal in _MINIMISING else -1
        self.objective = combine(
            (1, cost),
            (1, self.regularization),
            (1, self._shrinkage()),
            (self.sign, self.custom_objective()),
            (-1 if self.sign < 0 and estimator.utility is None else 0, self.expected_return),
        )

        if is_ratio:
            self._fix_excess_return()
        if estimator.target_return is not None:
            self._add_target_return()
        if estimator.efficient_frontier_size is not None:
            self._add_frontier(plain)

    def results(self, active: Array, certificate: Certificate) -> dict[str, Any]:
        outcomes, p = self.distribution.returns @ active, self.distribution.sample_weight
        surcharge = float(self.surcharge.value / self.factor.value)
        ambiguity = float(self.ambiguity.value / self.factor.value)
        weights = scenario_weights(outcomes, p, self.distortion)
        risk = surcharge - float(weights @ outcomes)
        objective = self.sign * certificate.objective * self.unit * self.stretch
        results = {
            "risk_": risk,
            "scenario_weights_": weights,
            "quantiles_": level_quantiles(outcomes - surcharge + ambiguity, p, self.distortion),
            "problem_values_": {"objective": objective, "risk": risk},
        }
        if self.estimator.utility is not None:
            self.warn_of_ruin(self.utility, active)
            wealth = 1 + outcomes - surcharge
            results["utility_"] = choquet_expectation(wealth, self.distortion, self.utility, p)
        return results

    def _choquet_risk(self, price: float) -> cp.Expression:
        """Add the risk as a term, unless nothing depends on it, and return its cost."""
        if price == 0 and self.estimator.max_risk is None:
            return ZERO
        returns = np.asarray(self.distribution.returns, dtype=float)
        scenarios = Scenarios(returns, self.distribution.sample_weight, self.unit)
        term = RiskTerm(
            SpectralRisk(scenarios, self.distortion), [self.active], cp.Variable(), price
        )
        risk = combine((self.unit, term.epigraph), (1, self.surcharge))
        if self.estimator.max_risk is not None:
            limit = self.add_limit("max_risk", risk, "<=", self.estimator.max_risk)
            term = replace(term, headroom=limit.constraint.expr)
        self.risk_terms.append(term)
        return combine((price, risk))

    def _lost_utility(self) -> cp.Expression:
        returns = self.distribution.returns
        _check_concave(self.utility, 1 + returns.min(), 1 + returns.max())
        scenarios, exposure = self.net_scenarios([self.distribution])
        risk = UtilityRisk(scenarios, np.ones(1), self.utility, self.distortion)
        self.risk_terms.append(RiskTerm(risk, exposure, epigraph := cp.Variable(), 1.0))
        return self.unit * epigraph

    def _ambiguity(self) -> cp.Expression:
        radius = check_number(self.estimator.ambiguity_radius or 0, "ambiguity_radius", 0)
        if radius == 0:
            return ZERO
        if self.is_curved:
            raise ValueError("`ambiguity_radius` cannot be combined with a curved `utility`.")
        if not np.isfinite(norm := self.distortion.spectrum_norm):
            raise ValueError(
                f"ambiguity_radius={radius:g} makes the risk infinite, because the spectrum of "
                f"{self.distortion!r} is not square-integrable. Use a milder distortion."
            )
        return radius * norm * cp.norm(self.active)

    def _shrinkage(self) -> cp.Expression:
        strength = check_number(self.estimator.shrinkage or 0, "shrinkage", 0)
        if strength == 0:
            return ZERO
        n = self.distribution.n_assets
        target = np.full(n, (1.0 if self.estimator.budget is None else self.estimator.budget) / n)
        if self.estimator.shrinkage_target is not None:
            target = self.per_asset(self.estimator.shrinkage_target, "shrinkage_target")
        return strength * self.stretch * cp.sum_squares(self.w - target * self.factor)

    def _fix_excess_return(self) -> None:
        rate = check_number(self.estimator.risk_free_rate, "risk_free_rate")
        excess = (self.expected_return - rate * self.factor) / self.excess_return
        self.constraints += [excess == 1 if excess.is_affine() else excess >= 1, self.factor >= 0]

    def _add_target_return(self) -> None:
        if not self.expected_return.is_affine():
            raise ValueError(
                "`target_return` is an equality, which is not convex beside transaction costs or "
                "an uncertain mean. Use `min_return`."
            )
        self.add_limit("target_return", self.expected_return, "==", self.estimator.target_return)

    def _add_frontier(self, plain: bool) -> None:
        """Spread return targets from the least-risk portfolio's to the highest, as in MeanRisk."""
        size = check_count(self.estimator.efficient_frontier_size, "efficient_frontier_size", 2)
        if plain:
            return
        if self.n_points() > 1:
            raise ValueError("`efficient_frontier_size` cannot be combined with array targets.")
        self.certifier().solve()
        low = float(self.expected_return.value)
        caps = [replace(term, price=0.0) for term in self.risk_terms if term.headroom is not None]
        penalties = self.regularization + self._shrinkage()
        self.certifier_for(penalties - self.expected_return, self.limits, caps, 1e-8).solve()
        high = float(self.expected_return.value)
        start = 1.01 * max(low, 1e-10 * self.unit)
        targets = np.linspace(start if start < high else min(low, high), high, size)
        self.add_limit("efficient_frontier_size", self.expected_return, ">=", targets)


_MINIMISING = (ObjectiveFunction.MINIMIZE_RISK, ObjectiveFunction.MAXIMIZE_RATIO)


def _check_combination(estimator: Any, method: str) -> None:
    goal = estimator.objective_function
    if not isinstance(goal, ObjectiveFunction):
        raise TypeError(f"`objective_function` must be an ObjectiveFunction, got {goal!r}.")
    if estimator.utility is not None and (
        goal not in (ObjectiveFunction.MINIMIZE_RISK, ObjectiveFunction.MAXIMIZE_UTILITY)
        or estimator.risk_aversion != 1
    ):
        raise ValueError(
            "`utility` is an objective of its own. Leave `objective_function` and `risk_aversion` "
            f"at their defaults, got {goal} and {estimator.risk_aversion}."
        )
    if estimator.efficient_frontier_size is not None:
        if goal != ObjectiveFunction.MINIMIZE_RISK:
            raise ValueError(f"`efficient_frontier_size` needs MINIMIZE_RISK, got {goal}.")
        if method == "partial_fit":
            raise ValueError("`efficient_frontier_size` is not supported with `partial_fit`.")
    if (
        estimator.covariance_uncertainty_set_estimator is not None
        and estimator.max_variance is None
    ):
        raise ValueError("`covariance_uncertainty_set_estimator` only acts through `max_variance`.")


def _warn_if_beta_is_unused(estimator: Any) -> None:
    """In MeanRisk, `cvar_beta` also sets the level of the risk that is minimised."""
    beta, nu = estimator.cvar_beta, estimator.distortion
    if beta == 0.95 or estimator.max_cvar is not None:
        return
    alpha = 1 - check_number(beta, "cvar_beta", 0, 1)
    if not (isinstance(nu, CVaR) and np.isclose(nu.alpha, alpha)):
        warnings.warn(
            "`cvar_beta` has no effect without `max_cvar`. To optimise that CVaR, pass "
            f"`distortion=CVaR({alpha:g})`.",
            stacklevel=2,
        )
