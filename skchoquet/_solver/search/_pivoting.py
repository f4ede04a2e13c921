"""Linear programs of modest size: pivot from a neighbour's vertex, and prove it by its duals."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver.backends import FrischNewton, StandardForm, Vertices
from skchoquet._solver.risks import SpectralRisk
from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._effort import log
from skchoquet._solver.search._task import Task

# Past these sizes the loop was timed to be as fast, on stocks and on factor samples. None is sharp.
MAX_UNKNOWNS = 160
_MAX_ENTRIES = 2_500_000  # Hinges × unknowns.
_MAX_TIES = 40  # Each weight off its bounds is settled by a tie between scenarios.
_MAX_COLD_ASSETS = 24  # With no neighbour, any of the assets may turn out to be held,
_MAX_COLD_ENTRIES = 400_000  # and the pivots grow with the square of the levels.
_FIRST_HELD = 6  # About what a long optimum holds of 20 stocks.
_PATIENCE = 2  # The programs in a row that may be declined before no more are tried.


class Pivoting:
    """For linear constraints, and a mixture of a few α-risks that is in the objective alone."""

    def __init__(self, task: Task) -> None:
        self._task, self._tries_left = task, _PATIENCE
        self._vertices: Vertices | None = None
        self._is_at_vertex = False

    @staticmethod
    def suits(task: Task) -> bool:
        terms = task.program.terms
        return (
            task.program.budgets is None
            and task.program.weights.size <= MAX_UNKNOWNS
            and sum(len(term.exposure) for term in terms) <= 1
            and all(isinstance(t.risk, SpectralRisk) and t.risk.has_few_levels for t in terms)
        )

    def solve(self) -> Bracket | None:
        task = self._task
        form = task.form() if task.is_read and self._tries_left else None
        if form is None or not _is_linear(form) or (vertices := self._prepare(form)) is None:
            self._is_at_vertex = False
            return None
        solution = vertices.solve(max_pivots=200 + 4 * form.size)
        found = Bracket(FrischNewton.name, solution)
        if solution is not None:
            found.upper, found.lower = solution.objective, solution.objective - solution.duality_gap
        log.info("Pivots: gap %.1e", found.gap)
        self._is_at_vertex = found.gap <= task.tol and not task.is_at_edge(found, task.box)
        self._tries_left = _PATIENCE if self._is_at_vertex else self._tries_left - 1
        if not self._is_at_vertex:
            return None
        task.centres = [found.solution.exposure(term) for term in task.program.terms]
        return found

    def _prepare(self, form: StandardForm) -> Vertices | None:
        """The method, at its start. None if the loop would be faster."""
        task, vertices = self._task, self._vertices
        if vertices is not None and not vertices.move_to(form):
            vertices, self._is_at_vertex = None, False
        if vertices is not None and self._is_at_vertex:
            return vertices if vertices.n_ties <= _MAX_TIES else None
        if (start := self._start(form)) is None:
            return None
        self._vertices = vertices or Vertices(next(iter(task.program.terms), None), form)
        self._vertices.start_at(start)
        return self._vertices

    def _start(self, form: StandardForm) -> Array | None:
        """The weights to start from, unless the program is too large for that start."""
        task = self._task
        bands = [band for term in task.program.terms for band in term.risk.bands]
        n_levels = sum(len(band.knots) - 2 for band in bands)
        n_hinges = form.inequalities.size + sum(n_levels * band.scenarios.size for band in bands)
        if n_hinges * form.size > _MAX_ENTRIES:
            return None
        is_long = n_levels * n_hinges * form.size > _MAX_COLD_ENTRIES
        lower, upper = (limits[form.weights] for limits in form.bounds())
        # A weight that may go short rests at no bound, and so costs about twice the pivots.
        is_wide = len(lower) + np.count_nonzero(lower < 0) > _MAX_COLD_ASSETS
        if bands and task.neighbour is None and (is_long or is_wide):
            return None
        start = _corner(task.guess, lower, upper) if task.neighbour is None else task.neighbour
        n_free = np.count_nonzero((start > lower + 1e-6) & (start < upper - 1e-6))
        return start if n_free <= _MAX_TIES else None


def _is_linear(form: StandardForm) -> bool:
    """Whether it is a small linear program, in which no row holds a risk."""
    columns = np.append(form.equalities.column, form.inequalities.column)
    return (
        form.size <= MAX_UNKNOWNS
        and form.quadratic is None
        and not form.cones
        and all(form.linear[k] > 0 and k not in columns for k in form.epigraphs)
    )


def _corner(guess: Array, lower: Array, upper: Array) -> Array:
    """The few largest of the guessed weights. A long optimum leaves most assets at their bounds."""
    count = max(_FIRST_HELD, int(1 / max(upper.max(), 1e-9)))
    weights = np.where(guess >= np.sort(guess)[-min(count, len(guess))], guess, 0.0)
    return np.clip(weights / weights.sum(), lower, upper)
