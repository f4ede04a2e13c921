"""A program that needs no branching of our own, solved in the fastest way that serves."""

from contextlib import suppress

import cvxpy as cp

from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._loop import Loop
from skchoquet._solver.search._pivoting import Pivoting
from skchoquet._solver.search._search import Search
from skchoquet._solver.search._task import Strategy, Task
from skchoquet._solver.search._working_set import WorkingSet
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError


class Continuous:
    """Tries each of the `shortcuts` that suits the task, and then the loop on all the assets."""

    def __init__(self, task: Task, shortcuts: tuple = (Pivoting, WorkingSet)) -> None:
        self.task, self._loop = task, Loop(task)
        self._shortcuts: list[Strategy] = [
            kind(task) for kind in shortcuts if task.solver == "auto" and kind.suits(task)
        ]

    def solve(self) -> Bracket:
        task = self.task
        task.read()
        found = next(filter(None, (shortcut.solve() for shortcut in self._shortcuts)), None)
        self._last = found or self._loop.solve()
        task.neighbour = self._last.solution.values[task.program.weights]
        return self._last

    def reduced_problem(self) -> cp.Problem:
        task, last = self.task, self._last
        if not isinstance(last, Search):  # Pivots cut no bands.
            with suppress(InfeasibleProblemError, SolverFailedError):
                last = self._loop.solve()
        if isinstance(last, Search) and last.terms is task.program.terms:
            return task.general().problem(last.minorants)[0]
        return task.problem_near_centres()
