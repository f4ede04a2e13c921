"""Branch and bound on Boolean variables, for risks that are too large for an integer solver."""

from dataclasses import replace
from itertools import count

import cvxpy as cp
import numpy as np

from skchoquet._solver._program import Program, Solution
from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._continuous import Continuous
from skchoquet._solver.search._effort import log
from skchoquet._solver.search._task import Task
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError

_MAX_NODES = 5000
_SMALL_PROGRAM = 3000
_INTEGRALITY = 1e-9  # Under the ratio objective, a flag lets through 1,000 times its value.


class Branching:
    """Its `task` has each Boolean free between two bounds, which the nodes set."""

    name = "BRANCH_AND_BOUND"

    def __init__(self, task: Task) -> None:
        program, booleans = task.program, _booleans(task.program)
        free = {id(boolean): cp.Variable(boolean.shape) for boolean in booleans}
        self._flags = cp.hstack([cp.vec(flag, order="F") for flag in free.values()])
        self._low, self._high = cp.Parameter(self._flags.size), cp.Parameter(self._flags.size)
        constraints = [constraint.tree_copy(free) for constraint in program.constraints]
        constraints += [self._flags >= self._low, self._flags <= self._high]
        objective = program.objective.tree_copy(free)
        self.task = task.for_program(replace(program, objective=objective, constraints=constraints))
        self.task.is_node = True
        self._nodes = Continuous(self.task, shortcuts=())
        self.reduced_problem = self._nodes.reduced_problem

    @staticmethod
    def suits(task: Task) -> bool:
        """HiGHS is better at small linear programs, but takes nothing else."""
        program = task.program
        if task.solver != "auto" or not _booleans(program):
            return False
        bands = [band for term in program.terms for band in term.risk.bands]
        cells = sum((len(band.knots) - 2) * band.scenarios.size for band in bands)
        is_small = cells <= _SMALL_PROGRAM and all(t.risk.has_few_levels for t in program.terms)
        problem = cp.Problem(cp.Minimize(program.objective), program.constraints)
        return not (is_small and problem.is_lp())

    def solve(self) -> Bracket:
        """The best leaf, with the lower bound of the whole tree.

        It dives to a first leaf, and then always takes the node of least bound.
        """
        tol, effort = self.task.tol, self.task.effort
        best: Bracket | None = None
        closed, ticket = np.inf, count(0, -1)
        nodes = [(-np.inf, next(ticket), np.zeros(self._flags.size), np.ones(self._flags.size))]
        for count_so_far in range(_MAX_NODES):
            cutoff = np.inf if best is None else best.upper - tol * max(1.0, abs(best.upper))
            if not nodes or min(nodes)[0] >= cutoff or (best and effort.is_spent):
                break
            log.info("Branching: %d nodes, %d open, best %.6g", count_so_far, len(nodes), cutoff)
            node = min(nodes) if best else nodes[-1]
            nodes = [other for other in nodes if other is not node]
            low, high = self._low.value, self._high.value = node[2:]
            try:
                search = self._nodes.solve()
            except InfeasibleProblemError:
                continue
            flag = self._fractional(search.solution)
            if flag is None and search.upper < (best.upper if best else np.inf):
                best, leaf = search, (low, high)
            if flag is None or search.lower >= cutoff:
                closed = min(closed, search.lower)
                continue
            chosen = np.arange(len(low)) == flag
            nodes.append((search.lower, next(ticket), low, high - chosen))
            nodes.append((search.lower, next(ticket), low + chosen, high))
        if best is None:
            raise (SolverFailedError if nodes else InfeasibleProblemError)(
                "No portfolio that meets the integer constraints was found."
            )
        self._low.value, self._high.value = leaf  # The solution is checked against these.
        lower = min([closed, *(node[0] for node in nodes)])
        return Bracket(self.name, best.best, best.upper, lower)

    def _fractional(self, solution: Solution) -> int | None:
        """The largest flag that is neither 0 nor 1."""
        flags = solution.value(self._flags)
        is_open = (np.abs(flags - flags.round()) > _INTEGRALITY) & (
            self._low.value < self._high.value
        )
        fractions = np.where(is_open, flags, 0.0)
        return int(fractions.argmax()) if fractions.any() else None


def _booleans(program: Program) -> list[cp.Variable]:
    parts = [program.objective, *program.constraints]
    variables = {variable.id: variable for part in parts for variable in part.variables()}
    return [variable for variable in variables.values() if variable.attributes["boolean"] is True]
