"""The builders of the limits on return and on risk, each in the form that solves fastest."""

from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet._solver import (
    AverageDrawdown,
    ConditionalDrawdown,
    Entropic,
    MaxDrawdown,
    MeasuredRisk,
    Risk,
    RootMeanSquare,
    Scenarios,
    SpectralRisk,
    UlcerIndex,
    distorted_risk,
    spectral_risk,
)
from skchoquet.distortions import CVaR, DualPower, VaR, distortion_or_default
from skchoquet.optimization._problem._expressions import total
from skchoquet.optimization._problem._formulation import Formulation, Measured
from skchoquet.optimization._problem._limit_kind import LimitKind, Unit

Builder = Callable[[Formulation, LimitKind], None]


def bound_return(formulation: Formulation, kind: LimitKind) -> None:
    if kind.sense == "==" and not formulation.expected_return.is_affine():
        raise ValueError(
            f"`{kind.name}` is an equality, which is not convex beside transaction costs or an "
            "uncertain mean. Use `min_return`."
        )
    formulation.add_limit(kind, formulation.expected_return)


def as_in_skfolio(formulation: Formulation, kind: LimitKind) -> None:
    """A cap on one of `MeanRisk`'s measures, as that writes it."""
    law = formulation.distribution
    if not kind.needs_path and law.sample_weight is not None and not law.sample_weight.all():
        counted = law.sample_weight > 0  # Some of its risks would count these too.
        law = replace(law, returns=law.returns[counted], sample_weight=law.sample_weight[counted])
    risk = _risk_from_skfolio(formulation, kind, law)
    if formulation.scaling.is_multiple and kind.degree == 2:
        risk = _perspective_of_squares(risk, formulation.scaling.multiple)
    formulation.add_limit(kind, risk)


def _refined_in_rounds(build: Builder) -> Builder:
    """Such a cap would have an integer solver start again in each round, so skfolio's serves."""

    def choose(formulation: Formulation, kind: LimitKind) -> None:
        can_refine = formulation.settings.solver == "auto" and not formulation.has_integers
        (build if can_refine else as_in_skfolio)(formulation, kind)

    return choose


def cap_standard_deviation(formulation: Formulation, kind: LimitKind) -> None:
    plain = replace(kind, name="max_standard_deviation", unit=Unit.RETURN)
    root = _risk_from_skfolio(formulation, plain, formulation.distribution)
    formulation.add_limit(kind, root, is_root=kind.degree == 2)


def cap_variance(formulation: Formulation, kind: LimitKind) -> None:
    is_certain = formulation.training.covariance_uncertainty_set is None
    (cap_standard_deviation if is_certain else as_in_skfolio)(formulation, kind)


def cap_tracking_error(formulation: Formulation, kind: LimitKind) -> None:
    """As skfolio's, but through a triangular factor, so the cone has n rows and not T."""
    law, unit = formulation.distribution, formulation.unit
    rows = np.c_[law.returns, formulation.training.benchmark_under(law)]
    if law.sample_weight is not None:
        rows = rows[law.sample_weight > 0]
    root = np.linalg.qr(rows, mode="r") if len(rows) > rows.shape[1] else rows
    root = root / (np.sqrt(len(rows) - 1) * unit)
    active = root[:, :-1] @ formulation.w - root[:, -1] * formulation.scaling.factor
    formulation.add_limit(kind, unit * cp.norm(active))


def cap_tracking_risk(formulation: Formulation, kind: LimitKind) -> None:
    """It is the scenarios' own, whatever `tail_weight` is: that was weighed on another book."""
    short = cp.Variable(1)  # The benchmark is one more asset, of which one unit is sold.
    formulation.constraints.append(short == formulation.scaling.multiple)
    distortion = distortion_or_default(formulation.settings.distortion)._fixed()

    def tracking_risk(law: ReturnDistribution) -> Measured:
        rest = law.returns @ formulation.target - formulation.training.benchmark_under(law)
        rest /= formulation.scaling.size
        scenarios = Scenarios(np.c_[law.returns, rest], law.sample_weight, formulation.unit)
        risk = distorted_risk(scenarios, distortion)
        return formulation.measured(risk, [formulation.active, short], rest=1.0)

    costs = formulation.terms.costs(formulation.w)
    formulation.add_cap(kind, formulation.measure(tracking_risk), costs)


def cap_value_at_risk(formulation: Formulation, kind: LimitKind) -> None:
    distortion = VaR(formulation.settings.value_at_risk_tail)

    def value_at_risk(law: ReturnDistribution) -> Measured:
        return formulation.measured(distorted_risk(formulation.scenarios(law), distortion))

    formulation.add_cap(kind, formulation.measure(value_at_risk), formulation.costs)


@_refined_in_rounds
def cap_semi_deviation(formulation: Formulation, kind: LimitKind) -> None:
    """As in skfolio, it is taken below the minimum acceptable return, and before costs."""
    law, given = formulation.distribution, formulation.settings.min_acceptable_return
    assets = formulation.training.assets
    floor = law.mu if given is None else assets.read(given, "min_acceptable_return")
    scenarios = Scenarios(law.returns - floor, law.sample_weight, formulation.unit)
    p = scenarios.masses
    if (correction := 1 - p @ p) <= 0:
        raise ValueError(f"`{kind.name}` needs at least two scenarios.")
    risk = MeasuredRisk(scenarios, RootMeanSquare(p / correction))
    formulation.add_cap(kind, formulation.measured(risk, nonneg=True), is_root=kind.degree == 2)


@_refined_in_rounds
def cap_cvar(formulation: Formulation, kind: LimitKind) -> None:
    if not 0.5 <= (beta := formulation.settings.cvar_beta) < 1:
        return as_in_skfolio(formulation, kind)
    risk = SpectralRisk(formulation.scenarios(formulation.distribution), CVaR(1 - beta))
    return formulation.add_cap(kind, formulation.measured(risk), formulation.costs)


@_refined_in_rounds
def cap_evar(formulation: Formulation, kind: LimitKind) -> None:
    if not 0 < (beta := formulation.settings.evar_beta) < 1:
        return as_in_skfolio(formulation, kind)
    scenarios = formulation.scenarios(formulation.distribution)
    risk = MeasuredRisk(scenarios, Entropic(scenarios.masses, 1 - beta))
    return formulation.add_cap(kind, formulation.measured(risk), formulation.costs)


def cap_gini(formulation: Formulation, kind: LimitKind) -> None:
    """GMD = 2T/(T − 1) × the `DualPower(2)` risk of the T demeaned returns, all equally likely."""
    returns = formulation.distribution.returns[formulation.training.prior.probabilities > 0]
    if formulation.settings.solver != "auto" or (size := len(returns)) < 2:
        return as_in_skfolio(formulation, kind)
    deviations = 2 * size / (size - 1) * (returns - returns.mean(axis=0))
    risk = spectral_risk(Scenarios(deviations, None, formulation.unit), DualPower(2))
    return formulation.add_cap(kind, formulation.measured(risk))


def _on_drawdowns(measure: Callable[[Formulation, Array, Array], Risk]) -> Builder:
    """skfolio writes rows for every date. As a risk term, the cap gets only those that matter."""

    @_refined_in_rounds
    def build(formulation: Formulation, kind: LimitKind) -> None:
        (returns,), exposure = formulation.net_returns([formulation.distribution])
        risk = measure(formulation, returns, formulation.training.prior.probabilities)
        if isinstance(risk, ConditionalDrawdown):  # Its last column is for the threshold.
            exposure.append(cp.Variable(1, nonneg=True))
        formulation.add_cap(kind, formulation.measured(risk, exposure, nonneg=True))

    return build


def _path(formulation: Formulation, returns: Array) -> Scenarios:
    return Scenarios(returns, None, formulation.unit)  # A row of no probability lies on it too.


cap_max_drawdown = _on_drawdowns(lambda f, x, p: MaxDrawdown(_path(f, x), np.ones(len(p), bool)))
cap_average_drawdown = _on_drawdowns(lambda f, x, p: AverageDrawdown(_path(f, x), p))
cap_ulcer_index = _on_drawdowns(lambda f, x, p: UlcerIndex(_path(f, x), p))


@_on_drawdowns
def cap_cdar(formulation: Formulation, returns: Array, p: Array) -> Risk:
    alpha = 1 - check_number(formulation.settings.cdar_beta, "cdar_beta", 0, 1)
    if alpha <= p[p > 0].min():
        return MaxDrawdown(_path(formulation, returns), p > 0)
    if alpha == 1:
        return AverageDrawdown(_path(formulation, returns), p)
    return ConditionalDrawdown(_path(formulation, np.c_[returns, np.zeros(len(p))]), p, alpha)


def _risk_from_skfolio(
    formulation: Formulation, kind: LimitKind, law: ReturnDistribution
) -> cp.Expression:
    risk, definitions = formulation.terms.capped_risk(
        kind.name, formulation.w, formulation.unit, kind.degree, law, kind.lacks_costs
    )
    formulation.constraints += definitions
    return total(risk, formulation.costs) if kind.lacks_costs else risk


def _perspective_of_squares(risk: cp.Expression, factor: cp.Expression) -> cp.Expression:
    """risk/factor, for a sum of squares. MeanRisk omits the division, and so misplaces the cap."""
    if isinstance(risk, cp.atoms.quad_over_lin):
        return cp.quad_over_lin(risk.args[0], risk.args[1] * factor)
    if getattr(getattr(risk, "p", None), "value", None) == 2:
        return cp.quad_over_lin(risk.args[0], factor)
    return risk.copy([_perspective_of_squares(a, factor) for a in risk.args]) if risk.args else risk
