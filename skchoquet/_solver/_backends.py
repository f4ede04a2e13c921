"""The two ways to minimise a program once minorants stand in for its risks."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from skchoquet._solver._interior_point import InteriorPoint
from skchoquet._solver._minorant import Minorant
from skchoquet._solver._polyhedron import Polyhedron
from skchoquet._solver._program import Curvature, Program, Solution
from skchoquet._solver._tail_block import TailBlock
from skchoquet._validation import Array
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

# HiGHS works to absolute tolerances near 1e-6 and drops tiny entries, so its rows are magnified.
_HIGHS_MAGNIFICATION = 1e4


class FrischNewton:
    """For linear constraints and a linear or quadratic objective."""

    name = "FRISCH_NEWTON"

    def __init__(self, program: Program, problem: cp.Problem, data: dict[str, Any]) -> None:
        offsets = data["param_prob"].var_id_to_col
        self._columns = {
            variable: offsets[variable.id] + np.arange(variable.size)
            for variable in problem.variables()
            if variable.id in offsets
        }
        self._terms = [
            (np.concatenate([self._columns[v] for v in t.exposure]), self._columns[t.epigraph][0])
            for t in program.terms
        ]
        anchors = [self._columns[program.weights], *(np.append(*term) for term in self._terms)]
        self._offset = data["offset"]
        self._polyhedron = Polyhedron(
            data.get("P"),
            data["c"],
            data["A"],
            data["b"],
            data["dims"].zero,
            np.unique(np.concatenate(anchors)),
        )

    @classmethod
    def if_applicable(cls, program: Program, problem: cp.Problem) -> "FrischNewton | None":
        """Compile `problem`, the program without its risks, unless it needs cones or integers."""
        if problem.is_mixed_integer():
            return None
        data, _, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        if data["dims"].zero + data["dims"].nonneg < len(data["b"]):
            return None
        backend = cls(program, problem, {**data, "offset": float(inverse[-1]["offset"])})
        return None if backend._polyhedron.is_too_large else backend

    def solve(
        self,
        minorants: Sequence[Minorant],
        centres: Sequence[Array],
        tolerance: float,
        curvatures: list[Curvature] | None = None,
    ) -> Solution:
        guess = np.zeros(len(self._polyhedron.linear))
        for (exposure, _), centre in zip(self._terms, centres, strict=True):
            guess[exposure] = centre
        blocks = [TailBlock(m, *term) for m, term in zip(minorants, self._terms, strict=True)]
        found = InteriorPoint(self._polyhedron, blocks, curvatures, guess).run(tolerance)
        if found is None:
            raise SolverFailedError("The Frisch–Newton method found no feasible point.")
        x = found.x * self._polyhedron.scale
        values = {v: x[columns].reshape(v.shape, order="F") for v, columns in self._columns.items()}
        objective = found.objective + self._offset
        return Solution(values, objective, found.duality_gap, found.multipliers)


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
        self, minorants: Sequence[Minorant], curvatures: list[Curvature] | None = None
    ) -> tuple[cp.Problem, list[cp.Constraint]]:
        """The reduced problem, and the constraint that prices each risk."""
        objective = self._problem.objective.expr
        for term, curvature in zip(self._terms, curvatures or [], strict=False):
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
        curvatures: list[Curvature] | None = None,
    ) -> Solution:
        problem, pricing = self.problem(minorants, curvatures)
        options = copy.deepcopy({**self._default_options(tolerance), **self._options})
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
        duality_gap = self._duality_gap(problem, raw) / self._magnification
        if not np.isfinite(duality_gap):
            raise SolverFailedError(f"The solver {self.name} stopped as '{problem.status}'.")
        return Solution(
            {variable: np.array(variable.value) for variable in self._problem.variables()},
            float(self._problem.objective.value),
            duality_gap,
            [0.0 if c.dual_value is None else np.asarray(c.dual_value).item() for c in pricing],
        )

    def _default_options(self, tolerance: float) -> dict[str, Any]:
        if self.name == cp.CLARABEL:
            return {"tol_gap_abs": tolerance, "tol_gap_rel": tolerance, "tol_feas": 1e-10}
        if self.name == cp.SCIPY:
            return {"scipy_options": {"method": "highs", "mip_rel_gap": tolerance}}
        return {}

    def _duality_gap(self, problem: cp.Problem, raw: Any) -> float:
        """The solver's own gap. One that reports none is trusted when it says 'optimal'."""
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return np.inf
        if self.name == cp.CLARABEL:
            doubt = max(raw.r_prim, raw.r_dual) * max(1.0, abs(raw.obj_val))
            return abs(raw.obj_val - raw.obj_val_dual) + doubt
        if self.name == cp.SCIPY and problem.is_mixed_integer():
            return max(raw["fun"] - raw["mip_dual_bound"], 0.0)
        return 0.0 if problem.status == cp.OPTIMAL else np.inf
