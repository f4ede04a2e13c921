"""Solving a formulation: once, or for each point of a frontier."""

from dataclasses import dataclass

import numpy as np
from skfolio.exceptions import ConvexOptimizationError, OptimizationError

from skchoquet._arrays import Array
from skchoquet._neighbour import neighbour_weights
from skchoquet._solver import Certificate, LocalSearch, NonconvexRisk, NoneFoundError, Point
from skchoquet._warnings import warn
from skchoquet.exceptions import (
    InfeasibleProblemError,
    ParameterWarning,
    SolverFailedError,
    UnboundedProblemError,
)
from skchoquet.optimization._problem._formulation import Formulation, Results, Solver
from skchoquet.optimization._problem._infeasibility import UNBOUNDED_RATIO, explain_infeasibility
from skchoquet.optimization._problem._limit_kind import Unit
from skchoquet.optimization._problem._marks import snap
from skchoquet.optimization._problem._polish import polish

_INTEGRALITY = 1e-6  # HiGHS takes a Boolean variable of this size for 0.


@dataclass(frozen=True, eq=False)
class Solved:
    """For each point, its fitted attributes or else the reason why it failed."""

    points: list[Results | None]
    errors: list[str | None]
    certifier: Solver


def solve_points(formulation: Formulation) -> Solved:
    """Solve the problem for each of its targets."""
    n_points, certifiers = formulation.n_points(), {}
    points: list[Results | None] = [None] * n_points
    errors: list[str | None] = [None] * n_points
    for index in _order(formulation):
        formulation.select_point(index)
        lifted = tuple(limit.is_lifted for limit in formulation.limits)
        if lifted not in certifiers:
            certifiers[lifted] = _certifier(formulation)
        try:
            points[index] = _solve_point(formulation, certifiers[lifted])
            last_used = certifiers[lifted]
        except OptimizationError as error:
            if formulation.settings.raise_on_failure or n_points == 1:
                raise
            warn(str(error), ParameterWarning)
            errors[index] = str(error)
    if not any(points):
        raise ConvexOptimizationError(f"All {n_points} points failed. The last: {errors[-1]}")
    return Solved(points, errors, last_used)


def _order(formulation: Formulation) -> list[int]:
    """A local search goes from the tightest target to the loosest, so that none ends up worse."""
    varied = [limit for limit in formulation.limits if len(limit.values) > 1]
    if not varied or not any(isinstance(t.risk, NonconvexRisk) for t in formulation.risk_terms):
        return list(range(formulation.n_points()))
    sign = 1 if varied[0].sense == "<=" else -1
    return np.argsort(sign * varied[0].values, kind="stable").tolist()


def _certifier(formulation: Formulation) -> Solver:
    """A solver that starts at a neighbour's weights, if the fit has one."""
    certifier, mask = formulation.certifier(), formulation.training.assets.investable
    if formulation.start is not None:
        certifier.start_from(formulation.start)
    elif isinstance(certifier, LocalSearch):
        return certifier  # From a neighbour, its result would depend on rows that it must not see.
    elif (weights := neighbour_weights(formulation.active.size, mask)) is not None:
        certifier.start_from((weights - formulation.target) / formulation.scaling.size)
    return certifier


def _solve_point(formulation: Formulation, certifier: Solver) -> Results:
    try:
        certificate = polish(formulation, certifier, certifier.solve())
        if formulation.scaling.is_multiple:
            _require_true_size(formulation, certifier, certificate.point)
    except ConvexOptimizationError as error:
        cause = formulation.explain(error)
        if cause is None and isinstance(error, InfeasibleProblemError):
            cause = explain_infeasibility(formulation, not isinstance(error, NoneFoundError))
        if isinstance(cause, InfeasibleProblemError):
            remedy = formulation.settings.missing_means(formulation.distribution)
            cause = InfeasibleProblemError(f"{cause} {remedy}".strip())
        raise cause or error from None
    return _report(formulation, certificate)


def _require_true_size(formulation: Formulation, certifier: Solver, point: Point) -> None:
    """The solver sees a multiple of the weights, and a tiny one nearly meets any constraint."""
    factor = point.number(formulation.scaling.multiple)
    if certifier.violation(point) > 1e-5 * max(factor, np.abs(point.value(formulation.w)).max()):
        raise SolverFailedError("The solver's weights break a constraint.")
    if factor <= 1e-8 * np.abs(point.value(formulation.active)).max():
        raise UnboundedProblemError(UNBOUNDED_RATIO)


def _report(formulation: Formulation, certificate: Certificate) -> Results:
    point = certificate.point
    factor = point.number(formulation.scaling.factor)
    results = formulation.results(point.value(formulation.active) / factor, certificate)
    results["problem_values_"] |= {
        "expected_return": point.number(formulation.expected_return) / factor,
        "mu_uncertainty_set": point.number(formulation.mean_uncertainty) / factor,
        "regularization": point.number(formulation.regularization) / factor,
        "factor": factor * formulation.scaling.stretch,
    }
    # Dividing by the factor has rounded the weights that were on their marks.
    weights = point.value(formulation.w) / factor
    weights = snap(weights, formulation.marks, 1e-14 * np.abs(weights).max()).weights
    # Where the limits leave one portfolio, a solver may end a hair beyond a bound.
    inside = np.clip(weights, formulation.bounds.lower, formulation.bounds.upper)
    weights = np.where(np.abs(inside - weights) <= 1e-8 * np.abs(weights).max(), inside, weights)
    formulation.check(weights)
    _warn_of_loose_bounds(formulation, weights)
    return {"weights_": weights, "gap_": certificate.gap, "solver_": certificate.solver} | results


def _warn_of_loose_bounds(formulation: Formulation, weights: Array) -> None:
    """An asset counts as held through |w| ≤ bound × flag, and a flag is 0 only to a tolerance."""
    names = [kind.name for kind in formulation.settings.limits if kind.unit is Unit.HOLDINGS]
    if not names:
        return
    sizes = np.abs(weights)
    bounds = np.abs(np.where(weights > 0, formulation.bounds.upper, formulation.bounds.lower))
    if np.any((sizes > _INTEGRALITY * sizes.max()) & (sizes <= _INTEGRALITY * bounds)):
        warn(
            f"The bounds are a million times as large as some weights, so `{names[0]}` may be "
            "broken. Give `min_weights` and `max_weights` of about the size of the portfolio.",
            ParameterWarning,
        )
