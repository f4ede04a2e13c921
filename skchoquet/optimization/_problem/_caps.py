"""MeanRisk's caps on other risks, each in the form that solves fastest."""

import cvxpy as cp
import numpy as np

from skchoquet._inputs import check_number
from skchoquet._skfolio import SQUARED_CAPS
from skchoquet._solver import (
    AverageDrawdown,
    ConditionalDrawdown,
    Entropic,
    MaxDrawdown,
    MeasuredRisk,
    Risk,
    RiskTerm,
    RootMeanSquare,
    Scenarios,
    SpectralRisk,
    UlcerIndex,
)
from skchoquet.distortions import CVaR
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._settings import Settings
from skchoquet.optimization._problem._trading import cap_total_turnover

_DRAWDOWNS = ("max_max_drawdown", "max_average_drawdown", "max_cdar", "max_ulcer_index")
_SEMI = ("max_semi_deviation", "max_semi_variance")
# Neither tangents nor Clarabel's long cones can prove a gap of 1e-8 beside these caps.
_TOLERANCES = {
    "max_semi_variance": 1e-7,
    "max_semi_deviation": 1e-7,
    "max_ulcer_index": 1e-7,
    "max_evar": 1e-6,
    "max_edar": 1e-6,
}


def tolerance_of_caps(settings: Settings) -> float:
    """The least gap that can be proven beside these caps."""
    return max((_TOLERANCES.get(name, 0.0) for name in settings.caps), default=0.0)


def add_caps(formulation: Formulation) -> None:
    """Add a limit for each cap. An infinite cap is none."""
    settings = formulation.settings
    cap_total_turnover(formulation)
    for name, values in (
        {"max_tracking_error": settings.max_tracking_error} | settings.caps
    ).items():
        if values is None or np.all(np.asarray(values) == np.inf):
            continue
        is_own = name in (*_DRAWDOWNS, *_SEMI, "max_cvar", "max_evar") and _can_refine(formulation)
        if name == "max_tracking_error":
            formulation.add_limit(name, _tracking_error(formulation), "<=", values)
        elif name in _DRAWDOWNS and is_own:
            _cap_drawdown(formulation, name)
        elif name == "max_cvar" and is_own and 0.5 <= settings.cvar_beta < 1:
            scenarios, tail = (
                formulation.scenarios(formulation.distribution),
                1 - settings.cvar_beta,
            )
            _cap_net_of_costs(formulation, name, SpectralRisk(scenarios, CVaR(tail)))
        elif name in _SEMI and is_own:
            _cap_semi_deviation(formulation, name)
        elif name == "max_evar" and is_own and 0 < settings.evar_beta < 1:
            _cap_evar(formulation)
        elif name == "max_variance" and settings.covariance_uncertainty_set_estimator is None:
            root = _risk_from_skfolio(formulation, "max_standard_deviation")
            formulation.add_limit(name, root, "<=", values, is_root=True)
        else:
            risk = _risk_from_skfolio(formulation, name)
            if formulation.scaling.is_multiple and name in SQUARED_CAPS:
                risk = _perspective_of_squares(risk, formulation.scaling.factor)
            formulation.add_limit(name, risk, "<=", values, degree=1 + (name in SQUARED_CAPS))


def _can_refine(formulation: Formulation) -> bool:
    """A cap that is refined in rounds would have an integer solver start again in each."""
    return formulation.settings.solver == "auto" and not formulation.has_integers


def _risk_from_skfolio(formulation: Formulation, name: str) -> cp.Expression:
    risk, definitions = formulation.terms.capped_risk(name, formulation.w, formulation.unit)
    formulation.constraints += definitions
    return risk


def _tracking_error(formulation: Formulation) -> cp.Expression:
    """As skfolio's, but through a triangular factor, so the cone has n rows and not T."""
    law, unit = formulation.distribution, formulation.unit
    rows = np.c_[law.returns, formulation.training.benchmark_under(law)]
    if law.sample_weight is not None:
        rows = rows[law.sample_weight > 0]
    root = np.linalg.qr(rows, mode="r") if len(rows) > rows.shape[1] else rows
    root = root / (np.sqrt(len(rows) - 1) * unit)
    return unit * cp.norm(root[:, :-1] @ formulation.w - root[:, -1] * formulation.scaling.factor)


def _cap_semi_deviation(formulation: Formulation, name: str) -> None:
    """As in skfolio, it is taken below the minimum acceptable return, and before costs."""
    law, given = formulation.distribution, formulation.settings.min_acceptable_return
    floor = (
        law.mu if given is None else formulation.training.per_asset(given, "min_acceptable_return")
    )
    scenarios = Scenarios(law.returns - floor, law.sample_weight, formulation.unit)
    p = scenarios.masses
    if (correction := 1 - p @ p) <= 0:
        raise ValueError(f"`{name}` needs at least two scenarios.")
    risk, epigraph = (
        MeasuredRisk(scenarios, RootMeanSquare(p / correction)),
        cp.Variable(nonneg=True),
    )
    values, is_root = formulation.settings.caps[name], name in SQUARED_CAPS
    limit = formulation.add_limit(name, formulation.unit * epigraph, "<=", values, is_root=is_root)
    formulation.risk_terms.append(
        RiskTerm(risk, [formulation.active], epigraph, 0.0, limit.headroom)
    )


def _cap_evar(formulation: Formulation) -> None:
    settings, scenarios = formulation.settings, formulation.scenarios(formulation.distribution)
    risk = MeasuredRisk(scenarios, Entropic(scenarios.masses, 1 - settings.evar_beta))
    _cap_net_of_costs(formulation, "max_evar", risk)


def _cap_net_of_costs(formulation: Formulation, name: str, risk: Risk) -> None:
    epigraph = cp.Variable()
    net = formulation.unit * epigraph + formulation.terms.costs(formulation.active)
    headroom = formulation.add_limit(name, net, "<=", formulation.settings.caps[name]).headroom
    formulation.risk_terms.append(RiskTerm(risk, [formulation.active], epigraph, 0.0, headroom))


def _cap_drawdown(formulation: Formulation, name: str) -> None:
    """skfolio writes rows for every date. As a risk term, the cap gets only those that matter."""
    law, unit, settings = formulation.distribution, formulation.unit, formulation.settings
    (returns,), exposure = formulation.net_returns([law])
    size, epigraph = len(returns), cp.Variable(nonneg=True)
    p = np.full(size, 1 / size) if law.sample_weight is None else law.sample_weight
    alpha = 1.0
    if name == "max_cdar":
        alpha = 1 - check_number(settings.cdar_beta, "cdar_beta", 0, 1)
    # A period of no probability still lies on the path.
    scenarios = Scenarios(returns, None, unit)
    if name == "max_ulcer_index":
        risk: Risk = UlcerIndex(scenarios, p)
    elif name == "max_max_drawdown":
        risk = MaxDrawdown(scenarios, np.ones(size, dtype=bool))
    elif alpha <= p[p > 0].min():
        risk = MaxDrawdown(scenarios, p > 0)
    elif alpha == 1:
        risk = AverageDrawdown(scenarios, p)
    else:
        risk = ConditionalDrawdown(Scenarios(np.c_[returns, np.zeros(size)], None, unit), p, alpha)
        exposure.append(cp.Variable(1, nonneg=True))
    limit = formulation.add_limit(name, unit * epigraph, "<=", settings.caps[name])
    formulation.risk_terms.append(RiskTerm(risk, exposure, epigraph, 0.0, limit.headroom))


def _perspective_of_squares(risk: cp.Expression, factor: cp.Expression) -> cp.Expression:
    """risk/factor, for a sum of squares. MeanRisk omits the division, and so misplaces the cap."""
    if isinstance(risk, cp.atoms.quad_over_lin):
        return cp.quad_over_lin(risk.args[0], risk.args[1] * factor)
    if getattr(getattr(risk, "p", None), "value", None) == 2:
        return cp.quad_over_lin(risk.args[0], factor)
    return risk.copy([_perspective_of_squares(a, factor) for a in risk.args]) if risk.args else risk
