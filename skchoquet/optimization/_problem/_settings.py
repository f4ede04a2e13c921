"""The parameters that shape a problem, whichever optimiser they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import skfolio.typing as skt
from skfolio.optimization import ObjectiveFunction
from skfolio.prior import ReturnDistribution

from skchoquet._inputs import as_floats, check_number
from skchoquet._warnings import warn
from skchoquet.distortions import CVaR, Distortion, DistortionLike
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._limit_kind import LimitKind, Scales
from skchoquet.prior import is_demeaned
from skchoquet.utility_functions import Utility


@dataclass(frozen=True, eq=False)
class Settings:
    """An optimiser that lacks one of these parameters gets the default, which asks for nothing.

    `parameters` has them all, for skfolio to read the bounds and the costs from.
    """

    parameters: Mapping[str, Any]
    limits: dict[LimitKind, Any]  # Those that are set, with their values as the user gave them.

    distortion: DistortionLike | None = None
    utility: Utility | Callable | None = None
    objective_function: ObjectiveFunction = ObjectiveFunction.MINIMIZE_RISK
    risk_aversion: float = 1.0
    risk_free_rate: float = 0.0
    risk_budget: skt.MultiInput | None = None
    tail_weight: float | str = 1.0
    ambiguity_radius: float = 0.0
    l1_coef: float = 0.0
    l2_coef: float = 0.0
    shrinkage: float = 0.0
    shrinkage_target: skt.MultiInput | None = None
    target_weights: skt.MultiInput | None = None
    efficient_frontier_size: int | None = None
    benchmark_weights: skt.MultiInput | None = None
    inertia: float = 0.0
    min_acceptable_return: skt.Target | None = None
    value_at_risk_beta: float = 0.95
    cvar_beta: float = 0.95
    evar_beta: float = 0.95
    cdar_beta: float = 0.95
    budget: float | None = 1.0
    min_budget: float | None = None
    max_budget: float | None = None
    max_long: float | None = None
    cardinality: int | None = None
    group_cardinalities: dict[str, int] | None = None
    threshold_long: skt.MultiInput | None = None
    threshold_short: skt.MultiInput | None = None
    linear_constraints: skt.LinearConstraints | None = None
    left_inequality: skt.Inequality | None = None
    right_inequality: skt.Inequality | None = None
    add_objective: Callable | None = None
    add_constraints: Callable | None = None
    overwrite_expected_return: Callable | None = None
    mu_uncertainty_set_estimator: Any = None
    covariance_uncertainty_set_estimator: Any = None
    solver: str = "auto"
    solver_params: dict | None = None
    tol: float | None = None
    raise_on_failure: bool = True

    @classmethod
    def of(cls, parameters: Mapping[str, Any], limits: dict[LimitKind, Any]) -> "Settings":
        known = {name: parameters[name] for name in _NAMES & parameters.keys()}
        return cls(parameters, limits, **known)

    def has(self, limit: str) -> bool:
        return self.parameters.get(limit) is not None

    def limits_that(self, scales: Scales) -> list[str]:
        return [kind.name for kind in self.limits if kind.scales is scales]

    @property
    def value_at_risk_tail(self) -> float:
        beta = check_number(self.value_at_risk_beta, "value_at_risk_beta", 0, 1, strict=True)
        if beta == 1:
            raise ValueError("`value_at_risk_beta` must be below 1. Use `max_worst_realization`.")
        return 1 - beta

    @property
    def has_hooks(self) -> bool:
        hooks = self.add_objective, self.add_constraints, self.overwrite_expected_return
        return any(hook is not None for hook in hooks)

    @property
    def cap_that_tracks_y(self) -> str | None:
        """The name of a cap whose benchmark is `y`, if there is one."""
        caps = iter(self.limits_that(Scales.FROM_BENCHMARK))
        return next(caps, None) if self.benchmark_weights is None else None

    @property
    def least_invested(self) -> float:
        """The size of the net position that the budget demands."""
        return max(abs(self.budget or 0), self.min_budget or 0, -(self.max_budget or 0))

    def likely_size(self, volatility: float) -> float:
        """That of the budget, or else what the tightest limit allows at this `volatility`."""
        if self.least_invested:
            return self.least_invested
        can_short = self.parameters.get("min_weights", 0) is None or _largest(self, "min_weights")
        sizes = [
            size ** (1 / kind.degree) / volatility if kind.degree else size
            for kind in self.limits
            # The net position of a long-short book says nothing of its size.
            if kind.sense and not (can_short and "budget" in kind.name)
            if (size := _largest(self, kind.name))
        ]
        return max(min(sizes, default=1.0), _largest(self, "target_weights"))

    def missing_means(self, law: ReturnDistribution) -> str:
        """What to tell a user who asks for a return from a prior without means; or nothing."""
        names = ["efficient_frontier_size"] if self.efficient_frontier_size is not None else []
        names += [kind.name for kind in self.limits if kind.needs_means]
        if self.objective_function != ObjectiveFunction.MINIMIZE_RISK and self.utility is None:
            names.insert(0, "objective_function")
        if not names or self.overwrite_expected_return is not None or not is_demeaned(law):
            return ""
        return (
            f"`{names[0]}` needs expected returns, but the prior is demeaned: every mean is 0. "
            "Give it means, as with `TailPrior(mu_estimator=EmpiricalMu())` or `demean=False`."
        )

    def warn_if_means_are_missing(self, law: ReturnDistribution) -> None:
        if message := self.missing_means(law):
            warn(message, ParameterWarning)

    def warn_if_beta_is_unused(self, distortion: Distortion) -> None:
        """In skfolio, `cvar_beta` also sets the level of the risk that is optimised."""
        beta = self.value_at_risk_beta
        if beta != 0.95 and not self.has("max_value_at_risk"):
            warn(
                "`value_at_risk_beta` has no effect, except on a cap `max_value_at_risk`. To "
                f"optimise that quantile, pass `distortion=VaR({self.value_at_risk_tail:g})`.",
                ParameterWarning,
            )
        elif self.value_at_risk_tail >= 0.9:
            warn(
                f"`value_at_risk_beta` is a level of confidence, so {beta:g} caps one of the best "
                f"outcomes. For a tail of that probability, pass {1 - beta:g}.",
                ParameterWarning,
            )
        if self.cvar_beta == 0.95 or self.has("max_cvar"):
            return
        alpha = 1 - check_number(self.cvar_beta, "cvar_beta", 0, 1)
        if not (isinstance(distortion, CVaR) and np.isclose(distortion.alpha, alpha)):
            warn(
                "`cvar_beta` has no effect, except on a cap `max_cvar`. To optimise that CVaR, "
                f"pass `distortion=CVaR({alpha:g})`.",
                ParameterWarning,
            )


def _largest(settings: Settings, name: str) -> float:
    """The largest finite size among a parameter's numbers, or 0."""
    given = settings.parameters.get(name)
    given = list(given.values()) if isinstance(given, Mapping) else given
    sizes = np.abs(as_floats(0 if given is None else given, name))
    return float(sizes.max(initial=0.0, where=np.isfinite(sizes)))


_NAMES = {each.name for each in fields(Settings)} - {"parameters", "limits"}
