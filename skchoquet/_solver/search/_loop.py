"""The strategy that takes any program: the loop on all the assets, in a box if need be."""

import cvxpy as cp

from skchoquet._solver.backends import Cvxpy, FrischNewton
from skchoquet._solver.search._search import Backends, Search
from skchoquet._solver.search._task import BOXES, Task
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

_RUNAWAY = 30  # An objective that grows this much with a box 100 times larger has no floor.


class Loop:
    """It never declines, and says why a program has no solution."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def solve(self) -> Search:
        task = self._task
        if task.program.leverage is None:
            search = self._approach(None)
            search.certify()
        else:
            search = self._in_growing_boxes(task.program.leverage)
        task.centres = search.centre.exposures
        return search

    def _in_growing_boxes(self, leverage: float) -> Search:
        """Solve within growing boxes. A relaxation may be unbounded when the real problem is not.

        By convexity, an optimum well inside a box, or one that a larger box cannot improve, is
        the optimum.
        """
        smaller: Search | None = None
        tol = self._task.tol
        for box in BOXES:
            try:
                search = self._approach(box * leverage)
                if box == BOXES[0] and self._runs_away(search, leverage):
                    break
                search.certify()
            except InfeasibleProblemError:
                if box == BOXES[-1]:
                    raise
                continue
            except SolverFailedError:
                if smaller is None:
                    raise
                break
            if smaller and smaller.upper - search.upper <= tol * max(1, abs(smaller.upper)):
                smaller.lower = min(smaller.lower, search.upper)
                return smaller
            self._task.box = box * leverage
            if not self._task.is_at_edge(search, box * leverage):
                return search
            smaller = search
        raise UnboundedProblemError(
            "The objective improves without end as positions grow: some long-short portfolio "
            "gains even when it is judged pessimistically. Bound the weights (`min_weights`, "
            "`max_weights`, `max_short`), or fix the mean with `target_return`."
        )

    def _runs_away(self, first: Search, leverage: float) -> bool:
        """Whether Newton steps alone show an objective that falls in proportion to the box."""
        search, ceiling = first, 0.0
        for box in BOXES:
            search = first if box == BOXES[0] else self._approach(box * leverage)
            if not (self._task.is_at_edge(search, box * leverage) and search.upper < ceiling):
                return False
            ceiling = _RUNAWAY * search.upper
        return True

    def _approach(self, box: float | None) -> Search:
        task, program = self._task, self._task.program
        task.box = box
        fast, general = FrischNewton.if_applicable(program.terms, task.form()), task.general()
        backends = Backends(
            for_steps=None if task.is_integer else fast or Cvxpy(program, box, cp.CLARABEL, {}),
            for_bounds=fast if fast and task.solver == "auto" else general,
            reserve=general,
        )
        needs_duals = program.budgets is not None
        search = Search(program.terms, task.centres, task.tol, backends, task.effort, needs_duals)
        search.approach()
        return search
