"""The fast back end: cvxpy compiles the constraints, and the interior-point method solves."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Curvature, Program, Solution
from skchoquet._solver.backends._interior_point import InteriorPoint, Iterate
from skchoquet._solver.backends._polyhedron import Polyhedron
from skchoquet._solver.backends._tail_block import TailBlock
from skchoquet._solver.risks import Minorant
from skchoquet.exceptions import SolverFailedError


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
        self._last: Iterate | None = None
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
        curvatures: Sequence[Curvature] = (),
        distance: float = np.inf,
    ) -> Solution:
        """`distance` estimates how far above this optimum the last solution is."""
        blocks = [TailBlock(m, *term) for m, term in zip(minorants, self._terms, strict=True)]
        method = InteriorPoint(self._polyhedron, blocks, curvatures)
        found = self._last = self._minimise(method, centres, tolerance, distance)
        x = found.x * self._polyhedron.scale
        values = {v: x[columns].reshape(v.shape, order="F") for v, columns in self._columns.items()}
        objective = found.objective + self._offset
        return Solution(values, objective, found.duality_gap, found.prices)

    def _minimise(
        self, method: InteriorPoint, centres: Sequence[Array], tolerance: float, distance: float
    ) -> Iterate:
        """Try ever more cautious starts, until one reaches about the tolerance."""
        guess, size = self._guess(centres), 1.0 if self._last is None else self._last.size
        starts = [partial(method.start_cold, guess, gap * size) for gap in (1, 1e4)]
        if self._last is not None and distance <= 1e-2 * size:
            starts.insert(
                0, partial(method.start_near, self._last, max(10 * distance, 1e-3 * size))
            )
        found: list[Iterate] = []
        for start in starts:
            start()
            if iterate := method.run(tolerance):
                found.append(iterate)
                if iterate.duality_gap <= 10 * tolerance * iterate.size:
                    break
        if not found:
            raise SolverFailedError("The Frisch–Newton method found no feasible point.")
        return min(found, key=lambda iterate: iterate.duality_gap)

    def _guess(self, centres: Sequence[Array]) -> Array:
        guess = np.zeros(len(self._polyhedron.linear))
        if self._last is not None:
            guess[:] = self._last.x
        for (exposure, _), centre in zip(self._terms, centres, strict=True):
            guess[exposure] = centre
        return guess
