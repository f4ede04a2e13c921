"""Solving a formulation: once, or for each point of a frontier."""

import warnings
from dataclasses import dataclass
from typing import Any

from skfolio.exceptions import ConvexOptimizationError, OptimizationError

from skchoquet._solver import Certifier
from skchoquet.exceptions import InfeasibleProblemError, UnboundedProblemError
from skchoquet.optimization._formulation import UNBOUNDED_RATIO, Formulation, Training
from skchoquet.optimization._infeasibility import explain_infeasibility


@dataclass(frozen=True, eq=False)
class Solved:
    """For each point, its fitted attributes or else the reason why it failed."""

    points: list[dict[str, Any] | None]
    errors: list[str | None]
    certifier: Certifier


def solve_points(estimator: Any, training: Training) -> Solved:
    """Have the estimator formulate its problem, and solve it for each of its targets."""
    formulation = estimator._formulate(training)
    solved, n_points = Solved([], [], formulation.certifier()), formulation.n_points()
    for index in range(n_points):
        formulation.select_point(index)
        try:
            solved.points.append(_solve_point(formulation, solved.certifier))
            solved.errors.append(None)
        except OptimizationError as error:
            if estimator.raise_on_failure or n_points == 1:
                raise
            warnings.warn(str(error), stacklevel=2)
            solved.points.append(None)
            solved.errors.append(str(error))
    if not any(solved.points):
        last = solved.errors[-1]
        raise ConvexOptimizationError(f"All {n_points} points failed. The last: {last}")
    return solved


def _solve_point(formulation: Formulation, certifier: Certifier) -> dict[str, Any]:
    try:
        return formulation.report(certifier.solve())
    except InfeasibleProblemError:
        plain = formulation.estimator._formulate(formulation.training, plain=True)
        raise InfeasibleProblemError(explain_infeasibility(formulation, plain)) from None
    except UnboundedProblemError:
        if formulation.is_ratio:
            raise UnboundedProblemError(UNBOUNDED_RATIO) from None
        raise
