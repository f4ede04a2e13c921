"""The solver's front: it picks back ends, bounds unbounded weights, and reports the outcome."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet._solver._program import Point, Program, RiskTerm
from skchoquet._solver.backends import Cvxpy, FrischNewton, StandardForm, compile_with_cvxpy, read
from skchoquet._solver.search._branching import Branching
from skchoquet._solver.search._effort import Effort
from skchoquet._solver.search._restriction import Restriction
from skchoquet._solver.search._search import Backends, Search
from skchoquet._solver.search._subsets import Subsets
from skchoquet._solver.search._threads import one_blas_thread
from skchoquet._solver.search._working_set import WorkingSet
from skchoquet._warnings import warn
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

_BOXES = (10, 1e3, 1e6)  # Multiples of the budget, for weights that have no bounds.
_RUNAWAY = 30  # An objective that grows this much with a box 100 times larger has no floor.
_MOMENT = 1.0  # Seconds, for HiGHS to find some portfolio once the time is up.
_LOST = 1e-4  # Risk budgets with a larger gap have found no portfolio.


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
        self._subsets = _without_count(program) if solver == "auto" else None
        self._branching = Branching.if_needed(program) if solver == "auto" else None
        self._program = self._branching.relaxation if self._branching else program
        self._tol, self._solver, self._options = tol, solver, dict(options)
        seconds = self._options.pop("time_limit", np.inf)
        is_limited = seconds is not None and seconds != np.inf
        self._effort = Effort(check_number(seconds, "time_limit", 0) if is_limited else np.inf)
        self._violations: Array | None = None
        self._form: StandardForm | None = None
        self._box: float | None = None
        self._centres = [_first_centre(term, program) for term in program.terms]
        can_narrow = solver == "auto" and self._branching is None
        self._working_set = (
            WorkingSet.if_useful(program, self._centres, tol) if can_narrow else None
        )

    def solve(self) -> Certificate:
        """Find the optimum."""
        self._effort.restart()
        with one_blas_thread():
            search = self._over_subsets() or self._with_branching()
        assert search.best is not None
        self._last, self._violations = search, None
        # Where no portfolio is allowed, the logarithms drive the weights to 0, and the gap up.
        if self._program.budgets is not None and search.gap > max(self._tol, _LOST):
            raise SolverFailedError(f"The solver stopped at a relative gap of {search.gap:.1e}.")
        if search.gap > self._tol:
            warn(
                f"The solver stopped at a relative gap of {search.gap:.1e}, above tol="
                f"{self._tol:g}.{self._effort.excuse} The weights are feasible, and at most that "
                "far from optimal.",
                ConvergenceWarning,
            )
        return self._certificate(search.best, search.upper)

    def sharpen(self) -> Certificate:
        """The last solution, brought nearer to the constraints that bind."""
        search = self._last
        is_fast = isinstance(search.backend, FrischNewton) and self._branching is None
        if is_fast and not self._effort.is_spent:
            with one_blas_thread():
                search.sharpen()
        assert search.best is not None
        self._violations = None
        return self._certificate(search.best, search.upper)

    def recheck(self, point: Point, distance: float, leeway: float = 1e-10) -> Certificate | None:
        """Certify another point, if it is as feasible and as good as the last solution.

        `distance` is how far it lies from that, and `leeway` what a constraint may lose.
        """
        program, search = self._subsets or self._program, self._last
        for term in program.terms:
            risk = term.risk.value(np.concatenate([point.values[v] for v in term.exposure]))
            if not np.isfinite(risk):
                return None
            point = point.with_value(term.epigraph, risk)
        certificate = self._certificate(point, point.number(program.objective))
        if certificate.gap > max(self._tol, search.gap):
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
        return float(np.nanmax(_violations(self._subsets or self._program, point)))

    def reduced_problem(self) -> cp.Problem:
        """The last relaxation, as a cvxpy problem."""
        minorants = self._last.minorants
        if self._last.terms is not self._program.terms:
            pairs = zip(self._program.terms, self._centres, strict=True)
            minorants = [term.risk.minorant(z, self._tol) for term, z in pairs]
        return self._general(self._box).problem(minorants)[0]

    def _certificate(self, point: Point, objective: float) -> Certificate:
        search = self._last
        assert search.best is not None
        name = Subsets.name if self._subsets else (self._branching or search.backend).name
        gap = search.gap_of(objective)
        return Certificate(point, objective, gap, name, search.best.scenario_weights)

    def _own_violations(self) -> Array:
        """How far the solution itself breaks each constraint."""
        assert self._last.best is not None
        if self._violations is None:
            self._violations = _violations(self._subsets or self._program, self._last.best)
        return self._violations

    def _with_branching(self) -> Search:
        if self._branching is None:
            return self._continuous()
        return self._branching.run(self._continuous, self._tol, self._effort)

    def _over_subsets(self) -> Search | None:
        """None if the count of assets is not the only integer constraint, or if a subset fails."""
        program = self._subsets
        if program is None or program.cardinality is None:
            return None
        form = read(program)
        if form is not None:
            with suppress(InfeasibleProblemError, SolverFailedError):
                relaxed = Certifier(program, self._tol, self._solver, self._options)._continuous()
                assert relaxed.best is not None
                restriction = Restriction(
                    form, program.terms, self._centres, self._tol, self._effort
                )
                weights = relaxed.best.values[program.weights]
                return Subsets(restriction, program.cardinality, self._tol).run(
                    weights, relaxed.lower
                )
        self._subsets = None
        return None

    def _continuous(self) -> Search:
        """With no branching of our own: on a working set if that serves, or else on all assets."""
        self._form = read(self._program)
        if search := self._on_working_set():
            return search
        if self._program.leverage is None:
            search = self._approach(None)
            search.certify()
        else:
            search = self._in_growing_boxes(self._program.leverage)
        self._centres = search.centre.exposures
        return search

    def _on_working_set(self) -> Search | None:
        """The optimum of a wide problem, if it holds few assets, well inside the first box."""
        if self._working_set is None:
            return None
        leverage = self._program.leverage
        box = self._box = None if leverage is None else _BOXES[0] * leverage
        form = self._boxed_form(box)
        search = None if form is None else self._working_set.search(form, self._effort)
        if search is None or (box is not None and self._is_at_edge(search, box)):
            return None
        self._centres = self._working_set.centres
        return search

    def _in_growing_boxes(self, leverage: float) -> Search:
        """Solve within growing boxes. A relaxation may be unbounded when the real problem is not.

        By convexity, an optimum well inside a box, or one that a larger box cannot improve, is
        the optimum.
        """
        smaller: Search | None = None
        for box in _BOXES:
            try:
                search = self._approach(box * leverage)
                if box == _BOXES[0] and self._runs_away(search, leverage):
                    break
                search.certify()
            except InfeasibleProblemError:
                if box == _BOXES[-1]:
                    raise
                continue
            except SolverFailedError:
                if smaller is None:
                    raise
                break
            if smaller and smaller.upper - search.upper <= self._tol * max(1, abs(smaller.upper)):
                smaller.lower = min(smaller.lower, search.upper)
                return smaller
            if not self._is_at_edge(search, box * leverage):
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
        for box in _BOXES:
            search = first if box == _BOXES[0] else self._approach(box * leverage)
            if not (self._is_at_edge(search, box * leverage) and search.upper < ceiling):
                return False
            ceiling = _RUNAWAY * search.upper
        return True

    def _is_at_edge(self, search: Search, box: float) -> bool:
        best = search.best
        return best is not None and np.abs(best.values[self._program.weights]).max() >= box / 2

    def _approach(self, box: float | None) -> Search:
        program, general = self._program, self._general(box)
        self._box, fast = box, FrischNewton.if_applicable(program.terms, self._boxed_form(box))
        backends = Backends(
            for_steps=None if self._is_integer() else fast or Cvxpy(program, box, cp.CLARABEL, {}),
            for_bounds=fast if fast and self._solver == "auto" else general,
            reserve=general,
        )
        needs_duals = program.budgets is not None
        search = Search(
            program.terms, self._centres, self._tol, backends, self._effort, needs_duals
        )
        search.approach()
        return search

    def _boxed_form(self, box: float | None) -> StandardForm | None:
        if self._form is None:
            return compile_with_cvxpy(self._program, self._program.without_risks(box))
        return self._form if box is None else self._form.boxed(box)

    def _is_integer(self) -> bool:
        return self._form is None and self._program.without_risks(None).is_mixed_integer()

    def _general(self, box: float | None) -> Cvxpy:
        name = self._solver
        if name == "auto":
            name = cp.SCIPY if self._is_integer() else cp.CLARABEL
        return Cvxpy(
            self._program, box, name, self._options, max(self._effort.seconds_left, _MOMENT)
        )


def _without_count(program: Program) -> Program | None:
    """The program for any number of assets, if `Subsets` can serve it."""
    if program.cardinality is None or not all(term.risk.can_restrict for term in program.terms):
        return None
    plain = [
        c for c in program.constraints if not any(v.attributes["boolean"] for v in c.variables())
    ]
    return replace(program, constraints=plain)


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


def _first_centre(term: RiskTerm, program: Program) -> Array:
    """The program's guess, scaled down until it is inside the risk's domain."""
    weights = np.ones(program.weights.size) if program.guess is None else program.guess
    guess = np.zeros(sum(variable.size for variable in term.exposure))
    guess[: len(weights)] = weights / weights.sum()
    for scale in 0.25 ** np.arange(12):
        if term.risk.domain_error(scale * guess) is None:
            return scale * guess
    raise term.risk.domain_error(guess) or AssertionError
