"""The problem of least Choquet risk, and of the other objectives that trade it against return."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from skfolio.optimization import ObjectiveFunction
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._inputs import check_count, check_number
from skchoquet._solver import Certificate, LocalSearch, RiskTerm, UtilityRisk, distorted_risk
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion, distortion_or_default
from skchoquet.exceptions import InfeasibleProblemError, ParameterWarning, UnboundedProblemError
from skchoquet.measures import choquet_expectation, level_quantiles, scenario_weights
from skchoquet.optimization._problem._evidence import Evidence, Tails
from skchoquet.optimization._problem._expressions import ZERO, times, total
from skchoquet.optimization._problem._formulation import Formulation, Measured, Results
from skchoquet.optimization._problem._infeasibility import UNBOUNDED_RATIO, explain_ratio
from skchoquet.optimization._problem._limit_kind import LimitKind, Scales, Unit
from skchoquet.optimization._problem._objectives import Parts, objective_of
from skchoquet.optimization._problem._overfitting import warn_of_overfitting
from skchoquet.optimization._problem._scaling import Scaling
from skchoquet.optimization._problem._settings import Settings
from skchoquet.optimization._problem._trading import inertia_charge
from skchoquet.optimization._problem._training import Training
from skchoquet.transport import covariance_root
from skchoquet.utility_functions import Linear, _as_utility, _check_concave

# Under a smooth cap, one portfolio alone has the most return, and tangents cannot close in on it.
_EASING = 1e-6
_FRONTIER = LimitKind("efficient_frontier_size", ">=", Unit.RETURN, Scales.WITH_SIZE)


class ChoquetFormulation(Formulation):
    """One of the objectives, with the Choquet risk as a term for the solver to expand.

    If `plain`, only the allowed portfolios matter: there is no ratio and no frontier.
    """

    tails: Evidence

    def __init__(self, training: Training, plain: bool = False) -> None:
        settings = training.settings
        distortion = distortion_or_default(settings.distortion)
        self.distortion = distortion._fixed()
        self.utility = _as_utility(settings.utility, Linear())
        self.goal = objective_of(settings)
        _check_combination(settings, distortion, not isinstance(self.utility, Linear))
        settings.warn_if_beta_is_unused(distortion)
        is_ratio = settings.objective_function == ObjectiveFunction.MAXIMIZE_RATIO and not plain
        scaling = Scaling.for_ratio if is_ratio else Scaling.for_weights
        super().__init__(training, scaling(training.distribution).for_book(settings, training.size))
        self.is_curved = not isinstance(self.utility, Linear)
        is_smooth = self.is_curved or self.distortion._knots() is None
        self.default_tol = max(
            [1e-6 if is_smooth else 1e-8, *(k.tolerance for k in settings.limits)]
        )

        self.ambiguity = self._ambiguity()
        self.penalties = total(self.regularization, self._shrinkage())
        self._evidence: Tails | None = None
        self.tails = self._weigh_tails()
        price = 0.0 if self.is_curved else self.goal.risk_price
        self._risk, self._terms = ZERO, list[RiskTerm]()
        if price or settings.has("max_risk"):
            gross, self._terms = self.measure(self._choquet_risk)
            self._risk = total(gross, self.costs, self.ambiguity)
        self.build_limits()
        self.risk_terms += [replace(term, price=price * term.price) for term in self._terms]
        risk = self._risk
        if self.is_curved:
            risk, terms = self.measure(self._lost_utility)
            self.risk_terms += terms
        penalties = total(self.penalties, inertia_charge(self, self.distortion))
        parts = Parts(risk, self.expected_return, penalties, self.custom_objective())
        self.objective = self.goal.cost(parts)

        if is_ratio:
            self._fix_excess_return()
        if settings.efficient_frontier_size is not None and not plain:
            self._add_frontier()

    def results(self, active: Array, certificate: Certificate) -> Results:
        if self.settings.utility is not None:
            self.warn_of_ruin(self.utility, active, certificate.point.number(self.costs))
        return self._results_under(self.distribution, active, certificate)

    def _results_under(
        self, law: ReturnDistribution, active: Array, certificate: Certificate
    ) -> Results:
        point, p = certificate.point, law.sample_weight
        factor = point.number(self.scaling.factor)
        costs = point.number(self.costs) / factor
        outcomes = law.returns @ active
        distorted = scenario_weights(outcomes, p, self.distortion)
        risk, (weight, multiple) = -float(distorted @ outcomes), self.tails
        if weight < 1:
            deviation = np.sqrt(max(active @ law.covariance @ active, 0.0))
            elliptical = multiple * deviation - np.average(outcomes, weights=p)
            risk = float(weight * risk + (1 - weight) * elliptical)
        risk += costs + point.number(self.ambiguity) / factor
        cost = certificate.objective * self.unit * self.scaling.stretch
        if self.scaling.is_multiple and certificate.objective < -self.default_tol:
            warn(
                "The best portfolio's risk is negative, so the ratio of return to risk has no "
                "maximum. These weights have the least risk for each unit of return. Choose a more "
                "pessimistic distortion, or another objective.",
                ParameterWarning,
            )
        results = {
            "risk_": risk,
            "tail_weight_": weight,
            "scenario_weights_": distorted,
            "quantiles_": level_quantiles(outcomes - costs, p, self.distortion),
            "problem_values_": {
                "objective": -cost if self.goal.is_maximised else cost,
                "risk": risk,
            },
        }
        if self.settings.utility is not None:
            wealth = 1 + outcomes - costs - point.number(self.ambiguity)
            results["utility_"] = choquet_expectation(wealth, self.distortion, self.utility, p)
        return results

    def in_plain_weights(self) -> Formulation:
        return type(self)(replace(self.training, tails=self.tails), plain=True)

    def revised(self, weights: Array) -> Formulation | None:
        active = weights - self.target
        if self._evidence is None or self._evidence.reference_is_valid(active, self.tails):
            return None
        found = self._as_asked(self._evidence.around(active))
        revised = type(self)(replace(self.training, tails=found))
        revised._evidence = self._evidence
        return revised

    def gain(self, certificate: Certificate) -> float:
        if not self.scaling.is_multiple:
            return self.unit * self.scaling.size
        return self.scaling.excess_return / (self.unit * certificate.objective**2)  # Of the ratio.

    def explain(self, error: Exception) -> Exception | None:
        if self.scaling.is_multiple and isinstance(error, UnboundedProblemError):
            return UnboundedProblemError(UNBOUNDED_RATIO)
        if self.scaling.is_multiple and isinstance(error, InfeasibleProblemError):
            return explain_ratio(self)
        return None

    def check(self, weights: Array) -> None:
        warn_of_overfitting(self, weights, self._terms if self.goal.risk_price else [])
        if self.scaling.is_multiple:
            self.training.hooks.warn_if_broken(weights)
        elif np.abs(weights).max() < 1e-8 and self.n_points() == 1:
            warn(f"The best portfolio holds nothing. {self.goal.why_nothing}", ParameterWarning)

    def cap_own_risk(self, kind: LimitKind) -> None:
        """The risk's terms keep any price that the objective gives them."""
        limit = self.add_limit(kind, self._risk, share=self.tails.weight or 1.0)
        limit.terms, headroom = self._terms, limit.headroom
        self._terms = [replace(t, headroom=headroom) if t.price else t for t in self._terms]

    def _weigh_tails(self) -> Evidence:
        given = self.settings.tail_weight
        is_auto = isinstance(given, str) and given == "auto"
        weight = 1.0 if is_auto else check_number(given, "tail_weight", 0, 1)
        if self.is_curved and weight < 1:
            raise ValueError("`tail_weight` below 1 cannot be combined with a curved `utility`.")
        if self.is_curved or (weight == 1 and not (is_auto and self.distortion.is_concave)):
            return Evidence(1.0, np.nan)
        if self.training.tails is not None:
            return Evidence(*self.training.tails)
        self.training.prior.require_one_span(f"tail_weight={given!r}")
        bounds, n_rows = self.bounds.less(self.target), self.training.n_rows
        self._evidence = Tails(self.distribution, self.distortion, bounds, self.scaling, n_rows)
        return self._as_asked(self._evidence.at_least_variance())

    def _as_asked(self, found: Evidence) -> Evidence:
        given = self.settings.tail_weight
        return found if isinstance(given, str) else found._replace(weight=float(given))

    def _choquet_risk(self, law: ReturnDistribution) -> Measured:
        (weight, multiple), epigraph = self.tails, cp.Variable()
        risk, terms = times(weight * self.unit, epigraph), []
        if weight > 0:
            spectral = distorted_risk(self.scenarios(law), self.distortion)
            terms = [RiskTerm(spectral, [self.active], epigraph, weight)]
        if weight < 1:
            deviation = self.unit * cp.norm(
                covariance_root(law.covariance) / self.unit @ self.active
            )
            mean = np.average(law.returns, axis=0, weights=law.sample_weight) @ self.active
            risk = total(risk, (1 - weight) * (multiple * deviation - mean))
        return Measured(risk, terms)

    def _lost_utility(self, law: ReturnDistribution) -> Measured:
        _check_concave(self.utility, 1 + law.returns.min(), 1 + law.returns.max())
        scenarios, exposure = self.net_scenarios([law])
        risk = UtilityRisk(scenarios, np.ones(1), self.utility, self.distortion)
        return self.measured(risk, exposure)

    def _ambiguity(self) -> cp.Expression:
        radius = check_number(self.settings.ambiguity_radius or 0, "ambiguity_radius", 0)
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
        settings, n_assets = self.settings, self.distribution.n_assets
        strength = check_number(settings.shrinkage or 0, "shrinkage", 0)
        if strength == 0:
            return ZERO
        target = np.full(n_assets, (1.0 if settings.budget is None else settings.budget) / n_assets)
        if settings.shrinkage_target is not None:
            target = self.training.assets.read(settings.shrinkage_target, "shrinkage_target")
        distance = cp.sum_squares(self.w - target * self.scaling.factor)
        return strength * self.scaling.stretch * distance

    def _fix_excess_return(self) -> None:
        rate = check_number(self.settings.risk_free_rate, "risk_free_rate")
        factor = self.scaling.factor
        excess = (self.expected_return - rate * factor) / self.scaling.excess_return
        self.constraints += [excess == 1 if excess.is_affine() else excess >= 1, factor >= 0]

    def _add_frontier(self) -> None:
        """Spread return targets from the least-risk portfolio's to the highest, as in MeanRisk."""
        size = check_count(self.settings.efficient_frontier_size, "efficient_frontier_size", 2)
        if self.n_points() > 1:
            raise ValueError("`efficient_frontier_size` cannot be combined with array targets.")
        safest = self.certifier().solve().point
        low, self.start = safest.number(self.expected_return), safest.value(self.active)
        caps = [replace(term, price=0.0) for term in self.risk_terms if term.headroom is not None]
        boldest = self.certifier_for(self.penalties - self.expected_return, self.limits, caps, 1e-8)
        top = boldest.solve().point
        high = top.number(self.expected_return)
        if isinstance(boldest, LocalSearch):  # Another search might not find that return again.
            self.start = top.value(self.active)
        if caps:  # The boldest meets them only to its tolerance, so its return may be out of reach.
            is_smooth = any(term.risk.is_curved or not term.risk.has_few_levels for term in caps)
            high -= (_EASING if is_smooth else 1e-8) * max(abs(high), self.unit)
        start = 1.01 * max(low, 1e-10 * self.unit)
        targets = np.linspace(start if start < high else min(low, high), high, size)
        self.add_limit(_FRONTIER, self.expected_return, self.scaling.size * targets)


def _check_combination(settings: Settings, distortion: Distortion, has_utility: bool) -> None:
    needs_concavity = {
        "a curved `utility`": has_utility,
        "`ambiguity_radius`": bool(settings.ambiguity_radius),
        "a `tail_weight` below 1": settings.tail_weight not in (1, "auto"),
    }
    for other, is_set in needs_concavity.items():
        if is_set and not distortion.is_concave:
            raise ValueError(f"{distortion!r} is not concave, so it cannot go with {other}.")
    goal = settings.objective_function
    if settings.efficient_frontier_size is not None and goal != ObjectiveFunction.MINIMIZE_RISK:
        raise ValueError(f"`efficient_frontier_size` needs MINIMIZE_RISK, got {goal}.")
    is_uncertain = settings.covariance_uncertainty_set_estimator is not None
    if is_uncertain and not settings.has("max_variance"):
        raise ValueError("`covariance_uncertainty_set_estimator` only acts through `max_variance`.")
