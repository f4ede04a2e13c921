"""The solver's front: it tries the strategies in turn, and reports the outcome."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._solver._program import Point, Program
from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._branching import Branching
from skchoquet._solver.search._continuous import Continuous
from skchoquet._solver.search._effort import read_effort
from skchoquet._solver.search._pricing import Pricing
from skchoquet._solver.search._subsets import BestSubset
from skchoquet._solver.search._task import Task
from skchoquet._threads import one_blas_thread
from skchoquet._warnings import warn
from skchoquet.exceptions import SolverFailedError

_LOST = 1e-4  # Risk budgets with a larger gap have found no portfolio.
_ROUNDING = 1e-14  # A move this small changes an objective by no more than evaluating it does.


@dataclass(frozen=True)
class Certificate:
    """A point, its exact objective, its relative gap to the optimum, and the method of proof.

    `scenario_weights` gives the dual solution of each risk term, where the back end gave one: the
    optimum's own distorted probabilities, over the scenarios of positive probability.
    """

    point: Point
    objective: float
    gap: float
    solver: str
    scenario_weights: Callable[[], list[Array | None]]
    multipliers: list[float]  # The shadow price of each risk term.


class Certifier:
    """Solves a program, again for each new value of its cvxpy parameters, from the last solution.

    `solver` is "auto" or a cvxpy solver's name, and `options` go to any cvxpy solver that runs,
    but for a `time_limit` in seconds, which is that of each whole solve.
    """

    def __init__(self, program: Program, tol: float, solver: str, options: dict) -> None:
        if solver != "auto" and solver not in INSTALLED_SOLVERS:
            raise ValueError(
                f"`solver` must be 'auto' or one of the installed {INSTALLED_SOLVERS}, "
                f"got {solver!r}."
            )
        others = {name: value for name, value in options.items() if name != "time_limit"}
        task = Task(program, tol, solver, others, read_effort(options))
        self._strategies: list[BestSubset | Branching | Continuous] = [
            *([BestSubset(task)] if BestSubset.suits(task) else []),
            Branching(task) if Branching.suits(task) else Continuous(task),
        ]

    def start_from(self, weights: Array) -> None:
        """Start the next solve at a like problem's weights. They change only how long it takes."""
        for strategy in self._strategies:
            strategy.task.start_from(weights)

    def solve(self) -> Certificate:
        """Find the optimum."""
        self._task.effort.restart()
        with one_blas_thread():
            while (found := self._strategies[0].solve()) is None:
                del self._strategies[0]
        self._last: Bracket = found
        task = self._task
        # Where no portfolio is allowed, the logarithms drive the weights to 0, and the gap up.
        if task.program.budgets is not None and found.gap > max(task.tol, _LOST):
            raise SolverFailedError(f"The solver stopped at a relative gap of {found.gap:.1e}.")
        if found.gap > task.tol:
            warn(
                f"The solver stopped at a relative gap of {found.gap:.1e}, above tol="
                f"{task.tol:g}.{task.effort.excuse} The weights are feasible, and at most that "
                "far from optimal.",
                ConvergenceWarning,
            )
        return self._certify_last()

    def price(self, factor: cp.Expression) -> tuple[Certificate, Pricing]:
        """Find the optimum of a program without integers by a method that has multipliers."""
        task = self._task
        task.solver, task.options = "auto", {}
        with one_blas_thread():
            pricing = Pricing(task, factor)
        self._last = pricing.search
        return self._certify_last(), pricing

    def sharpen(self) -> Certificate:
        """The last solution, brought nearer to the constraints that bind."""
        with one_blas_thread():
            self._last.sharpen()
        return self._certify_last()

    def recheck(self, point: Point, distance: float, leeway: float = 1e-10) -> Certificate | None:
        """Certify another point, if it is as feasible and as good as the last solution.

        `distance` is how far it lies from that, and `leeway` what a constraint may lose.
        """
        if distance <= _ROUNDING:
            return self._certificate(point, self._last.upper)
        program = self._task.program
        for term in program.terms:
            risk = term.risk.value(np.concatenate([point.values[v] for v in term.exposure]))
            if not np.isfinite(risk):
                return None
            point = point.with_value(term.epigraph, risk)
        certificate = self._certificate(point, point.number(program.objective))
        if certificate.gap > max(self._task.tol, self._last.gap):
            return None
        if distance > leeway:
            violations = _violations(program, point)
            if not (
                violations.max() <= leeway or all(violations <= self._own_violations() + leeway)
            ):
                return None
        return certificate

    def violation(self, point: Point) -> float:
        """The most by which the point breaks a constraint."""
        return float(np.nanmax(_violations(self._task.program, point)))

    def reduced_problem(self) -> cp.Problem:
        """A relaxation whose minimum is the last solve's, as a cvxpy problem."""
        with one_blas_thread():
            return self._strategies[0].reduced_problem()

    @property
    def _task(self) -> Task:
        """That of the strategy in use, whose program may have lost its Boolean variables."""
        return self._strategies[0].task

    def _certify_last(self) -> Certificate:
        self._violations: Array | None = None
        return self._certificate(self._last.solution, self._last.upper)

    def _certificate(self, point: Point, objective: float) -> Certificate:
        last = self._last
        duals = last.solution.scenario_weights, last.solution.multipliers
        return Certificate(point, objective, last.gap_of(objective), last.name, *duals)

    def _own_violations(self) -> Array:
        """How far the solution itself breaks each constraint."""
        if self._violations is None:
            self._violations = _violations(self._task.program, self._last.solution)
        return self._violations


def _violations(program: Program, point: Point) -> Array:
    """How far the point breaks each constraint, or NaN where that cannot be told."""
    point.load()
    return np.array([0.0, *map(_violation, program.constraints)])


def _violation(constraint: cp.Constraint) -> float:
    try:
        with np.errstate(all="ignore"):
            worst = np.max(constraint.residual, initial=0)
    except cp.SolverError:  # cvxpy measures the distance to some cones with a solver.
        return np.nan
    return np.inf if np.isnan(worst) else float(worst)
