"""One record for each limit. A new limit needs one here, and its parameter in the constructors."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import skchoquet.optimization._problem._caps as caps
from skchoquet._arrays import Array
from skchoquet.distortions import CVaR, distortion_or_default
from skchoquet.measures import scenario_weights
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._limit_kind import LimitKind, Scales, Unit
from skchoquet.optimization._problem._settings import Settings
from skchoquet.optimization._problem._trading import cap_total_turnover


def _own_risk(settings: Settings, x: Array, p: Array) -> float:
    nu = distortion_or_default(settings.distortion)
    return -float(scenario_weights(x, p, nu) @ x if nu.is_concave else x.min())


def _shortfall(settings: Settings, x: Array, p: Array) -> float:
    return -float(scenario_weights(x, p, CVaR(max(1 - settings.cvar_beta, 1e-12))) @ x)


def _beyond_quantile(settings: Settings, x: Array, p: Array) -> float:
    return -float(scenario_weights(x, p, CVaR(settings.value_at_risk_tail)) @ x)


def _worst_loss(settings: Settings, x: Array, p: Array) -> float:
    return -float(x.min())


def _root_mean_square(settings: Settings, x: Array, p: Array) -> float:
    return float(np.sqrt(p @ x**2 * len(x) / max(len(x) - 1, 1)))


def _mean_difference(settings: Settings, x: Array, p: Array) -> float:
    return 2 / np.sqrt(3) * _root_mean_square(settings, x, p)  # Glasser's bound.


def _max_drawdown(settings: Settings, x: Array, p: Array) -> float:
    wealth = np.cumsum(np.r_[0.0, x])
    return float((np.maximum.accumulate(wealth) - wealth).max())


def _on_weights(name: str, sense: str, quantity: Callable[[Formulation], Any] | None) -> LimitKind:
    return LimitKind(name, sense, Unit.WEIGHT, Scales.AS_A_SHARE, quantity=quantity)


_on_holdings = partial(LimitKind, sense="", unit=Unit.HOLDINGS, scales=Scales.AS_A_SHARE)
_on_trades = partial(LimitKind, sense="<=", unit=Unit.WEIGHT, scales=Scales.FROM_HOLDINGS)
_on_mean = partial(LimitKind, unit=Unit.RETURN, scales=Scales.WITH_SIZE, needs_means=True)
_on_risk = partial(
    LimitKind, sense="<=", unit=Unit.RETURN, scales=Scales.WITH_SIZE, build=caps.as_in_skfolio
)
_on_deviation = partial(_on_risk, ceiling=_root_mean_square)
_on_volatility = partial(_on_deviation, is_quoted_yearly=True)
_on_variance = partial(_on_volatility, unit=Unit.SQUARED_RETURN)
_on_drawdown = partial(_on_risk, ceiling=_max_drawdown, needs_path=True)
_TRACKS = Scales.FROM_BENCHMARK

# In the order of `limits_`. A conflict is told by the earliest limits that show it.
LIMITS = (
    _on_weights("budget", "==", lambda f: cp.sum(f.w)),
    _on_weights("min_budget", ">=", lambda f: cp.sum(f.w)),
    _on_weights("max_budget", "<=", lambda f: cp.sum(f.w)),
    _on_weights("min_weights", ">=", lambda f: f.w),
    _on_weights("max_weights", "<=", lambda f: f.w),
    _on_weights("max_long", "<=", lambda f: cp.sum(cp.pos(f.w))),
    _on_weights("max_short", "<=", lambda f: cp.sum(cp.neg(f.w))),
    _on_trades("max_turnover", quantity=lambda f: f.terms.trades(f.w)),
    _on_weights("linear_constraints", "", None),
    _on_weights("left_inequality", "", None),
    _on_weights("right_inequality", "", None),
    _on_holdings("cardinality"),
    _on_holdings("group_cardinalities"),
    _on_holdings("threshold_long"),
    _on_holdings("threshold_short"),
    _on_mean("min_return", ">=", build=caps.bound_return),
    _on_trades("max_total_turnover", build=cap_total_turnover),
    _on_volatility("max_tracking_error", scales=_TRACKS, build=caps.cap_tracking_error),
    _on_variance("max_variance", build=caps.cap_variance),
    _on_variance("max_semi_variance", build=caps.cap_semi_deviation, tolerance=1e-7),
    _on_volatility("max_standard_deviation", build=caps.cap_standard_deviation),
    _on_volatility("max_semi_deviation", build=caps.cap_semi_deviation, tolerance=1e-7),
    _on_deviation("max_mean_absolute_deviation"),
    _on_risk("max_cvar", build=caps.cap_cvar, ceiling=_shortfall),
    _on_risk(
        "max_evar", build=caps.cap_evar, ceiling=_worst_loss, tolerance=1e-6, lacks_costs=True
    ),
    _on_risk("max_worst_realization", ceiling=_worst_loss),
    _on_drawdown("max_cdar", build=caps.cap_cdar),
    _on_drawdown("max_max_drawdown", build=caps.cap_max_drawdown),
    _on_drawdown("max_average_drawdown", build=caps.cap_average_drawdown),
    _on_drawdown("max_edar", tolerance=1e-6),
    _on_deviation("max_first_lower_partial_moment"),
    _on_drawdown("max_ulcer_index", build=caps.cap_ulcer_index, tolerance=1e-7),
    _on_risk("max_gini_mean_difference", build=caps.cap_gini, ceiling=_mean_difference),
    _on_risk("max_value_at_risk", build=caps.cap_value_at_risk, ceiling=_beyond_quantile),
    _on_risk("max_risk", build=lambda f, kind: f.cap_own_risk(kind), ceiling=_own_risk),
    _on_risk("max_tracking_risk", scales=_TRACKS, build=caps.cap_tracking_risk, ceiling=_own_risk),
    _on_mean("target_return", "==", build=caps.bound_return),
)


def read_settings(parameters: Mapping[str, Any]) -> Settings:
    """The settings of any optimiser, ours or skfolio's, from its parameters."""
    given, limits = {"budget": 1.0, **parameters}, {}
    for kind in LIMITS:
        if not kind.is_lifted_by(value := given.get(kind.name)):
            limits[kind] = value
        elif value is not None:
            given[kind.name] = None
    return Settings.of(given, limits)
