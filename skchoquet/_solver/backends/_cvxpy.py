"""The general back end: the reduced problem, handed to one of cvxpy's solvers."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Curvature, Program, Solution
from skchoquet._solver.risks import Minorant
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

# HiGHS works to absolute tolerances near 1e-6 and drops tiny entries, so its rows are magnified.
_HIGHS_MAGNIFICATION = 1e4


class Cvxpy:
    """For anything that cvxpy and the named solver accept."""

    def __init__(self, program: Program, problem: cp.Problem, name: str, options: dict) -> None:
        self.name = name
        self.cuts: list[cp.Constraint] = []  # Extra valid constraints, kept between solves.
        self._terms, self._problem, self._options = program.terms, problem, options
        self._magnification = _HIGHS_MAGNIFICATION if name in (cp.SCIPY, cp.HIGHS) else 1.0

    def constraints(self, index: int, minorant: Minorant) -> list[cp.Constraint]:
        """Say that the epigraph of term `index` is above `minorant`. The last constraint does."""
        term = self._terms[index]
        z, constraints = cp.hstack(term.exposure), []
        bound = minorant.constant + minorant.linear @ z
        if len(minorant.caps):
            below = cp.Variable(len(minorant.caps), nonneg=True)
            intercepts = cp.Variable(len(minorant.masses))
            if len(minorant.caps) > len(minorant.rows):  # State each dense row only once.
                outcomes = cp.Variable(len(minorant.rows))
                constraints.append(outcomes == minorant.rows @ z)
                outcomes = outcomes[minorant.cell_row]
            else:
                outcomes = minorant.rows[minorant.cell_row] @ z
            constraints.append(below >= intercepts[minorant.cell_level] - outcomes)
            bound = bound + minorant.caps @ below - minorant.masses @ intercepts
        return [*constraints, self._magnification * (bound - term.epigraph) <= 0]

    def problem(
        self, minorants: Sequence[Minorant], curvatures: Sequence[Curvature] = ()
    ) -> tuple[cp.Problem, list[cp.Constraint]]:
        """The reduced problem, and the constraint that prices each risk."""
        objective = self._problem.objective.expr
        for term, curvature in zip(self._terms, curvatures, strict=False):
            step = cp.hstack(term.exposure) - curvature.centre
            objective = objective + cp.quad_form(step, curvature.hessian / 2, assume_PSD=True)
        parts = [self.constraints(index, minorant) for index, minorant in enumerate(minorants)]
        constraints = [*self._problem.constraints, *self.cuts, *(c for p in parts for c in p)]
        problem = cp.Problem(cp.Minimize(self._magnification * objective), constraints)
        return problem, [part[-1] for part in parts]

    def solve(
        self,
        minorants: Sequence[Minorant],
        centres: Sequence[Array],
        tolerance: float,
        curvatures: Sequence[Curvature] = (),
        distance: float = np.inf,
    ) -> Solution:
        """Try each of the solver's settings, until one reaches about the tolerance."""
        problem, pricing = self.problem(minorants, curvatures)
        found: list[Solution] = []
        for settings in _settings(self.name, tolerance):
            try:
                found.append(self._run(problem, pricing, copy.deepcopy(settings | self._options)))
            except SolverFailedError as error:
                failure = error
                continue
            if found[-1].duality_gap <= 10 * tolerance * max(1.0, abs(found[-1].objective)):
                break
        if not found:
            raise failure
        return min(found, key=lambda solution: solution.duality_gap)

    def _run(self, problem: cp.Problem, pricing: list[cp.Constraint], options: dict) -> Solution:
        verbose = options.pop("verbose", False)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The duality gap tells how exact the result is.
                data, chain, inverse = problem.get_problem_data(
                    self.name, ignore_dpp=True, solver_opts=options
                )
                raw = chain.solve_via_data(problem, data, verbose=verbose, solver_opts=options)
                problem.unpack_results(raw, chain, inverse)
        except cp.SolverError as error:
            raise SolverFailedError(f"The solver {self.name} failed: {error}") from error
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleProblemError("No portfolio meets all the constraints.")
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise UnboundedProblemError("The objective improves without end. Bound the weights.")
        duality_gap = self._duality_gap(problem, data, raw) / self._magnification
        if not np.isfinite(duality_gap):
            raise SolverFailedError(f"The solver {self.name} stopped as '{problem.status}'.")
        return Solution(
            {variable: np.array(variable.value) for variable in self._problem.variables()},
            float(self._problem.objective.value),
            duality_gap,
            [0.0 if c.dual_value is None else np.asarray(c.dual_value).item() for c in pricing],
        )

    def _duality_gap(self, problem: cp.Problem, data: dict[str, Any], raw: Any) -> float:
        """The solver's own gap. One that reports none is trusted when it says 'optimal'."""
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return np.inf
        if self.name == cp.CLARABEL:
            if raw.r_prim > 1e-8:  # Its 'almost solved' allows weights that break the constraints.
                return np.inf
            x = np.array(raw.x)
            forces = np.abs(data["A"].T @ raw.z + data["c"] + (data["P"] @ x if "P" in data else 0))
            # The dual value is a bound only up to what the unbalanced forces could gain.
            doubt = 2 * forces @ np.abs(x) + forces.max()
            return abs(raw.obj_val - raw.obj_val_dual) + doubt
        if self.name == cp.SCIPY and problem.is_mixed_integer():
            return max(raw["fun"] - raw["mip_dual_bound"], 0.0)
        return 0.0 if problem.status == cp.OPTIMAL else np.inf


def _settings(name: str, tolerance: float) -> list[dict[str, Any]]:
    if name == cp.CLARABEL:
        gaps = {"tol_gap_abs": tolerance, "tol_gap_rel": tolerance}
        # Shorter steps are slower, but get through exponential cones and degenerate vertices.
        cautious = {"tol_feas": 1e-10, "max_step_fraction": 0.8, "max_iter": 400}
        return [gaps | {"tol_feas": 1e-12}, gaps | cautious, {"max_step_fraction": 0.9}]
    if name == cp.SCIPY:
        return [{"scipy_options": {"method": "highs", "mip_rel_gap": tolerance}}]
    return [{}]
