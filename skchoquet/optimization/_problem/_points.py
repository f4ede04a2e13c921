"""Solving a formulation: once, or for each point of a frontier."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfolio.exceptions import ConvexOptimizationError, OptimizationError

from skchoquet._solver import Certifier
from skchoquet.exceptions import SolverFailedError
from skchoquet.optimization._problem._formulation import Formulation, Training
from skchoquet.optimization._problem._polish import polish


@dataclass(frozen=True, eq=False)
class Solved:
    """For each point, its fitted attributes or else the reason why it failed."""

    points: list[dict[str, Any] | None]
    errors: list[str | None]
    certifier: Certifier


def solve_points(estimator: Any, training: Training) -> Solved:
    """Have the estimator formulate its problem, and solve it for each of its targets."""
    formulation = estimator._formulate(training)
    n_points, certifiers = formulation.n_points(), {}
    points: list[dict[str, Any] | None] = []
    errors: list[str | None] = []
    for index in range(n_points):
        formulation.select_point(index)
        lifted = tuple(bool(np.isinf(limit.value)) for limit in formulation.limits)
        if lifted not in certifiers:
            certifiers[lifted] = formulation.certifier()
        try:
            points.append(_solve_point(formulation, certifiers[lifted]))
            last_used = certifiers[lifted]
            errors.append(None)
        except OptimizationError as error:
            if estimator.raise_on_failure or n_points == 1:
                raise
            warnings.warn(str(error), stacklevel=2)
            points.append(None)
            errors.append(str(error))
    if not any(points):
        raise ConvexOptimizationError(f"All {n_points} points failed. The last: {errors[-1]}")
    return Solved(points, errors, last_used)


def _solve_point(formulation: Formulation, certifier: Certifier) -> dict[str, Any]:
    try:
        certificate = polish(formulation, certifier, certifier.solve())
        if formulation.is_ratio:
            _require_true_feasibility(formulation, certifier)
        return formulation.report(certificate)
    except ConvexOptimizationError as error:
        raise formulation.explain(error) from None


def _require_true_feasibility(formulation: Formulation, certifier: Certifier) -> None:
    """The solver sees a multiple of the weights, and a tiny one nearly meets any constraint."""
    size = max(float(formulation.factor.value), np.abs(formulation.w.value).max())
    if certifier.violation() > 1e-5 * size:
        raise SolverFailedError("The solver's weights break a constraint.")
