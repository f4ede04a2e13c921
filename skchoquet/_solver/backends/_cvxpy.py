"""The general back end: the reduced problem, handed to one of cvxpy's solvers."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array
from skchoquet._quiet import quiet
from skchoquet._solver._program import Curvature, Linearisation, Program, Solution
from skchoquet._solver.backends._compile import compiled_places
from skchoquet._solver.risks import Minorant
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

# HiGHS works to absolute tolerances near 1e-6 and drops tiny entries, so its rows are magnified.
_HIGHS_MAGNIFICATION = 1e4
_USUAL_INTEGER_GAP = 1e-4

# Arguments of `cvxpy.Problem.solve` that are not for the solver.
_COMPILER_OPTIONS = ("canon_backend",)
_IDLE_OPTIONS = {"enforce_dpp", "ignore_dpp", "bibtex"}  # Each reduced problem is compiled once.
_OTHER_PROBLEM_OPTIONS = {"gp", "qcp", "nlp", "requires_grad", "method", "solver", "solver_path"}


class Cvxpy:
    """For anything that cvxpy and the named solver accept."""

    def __init__(
        self, program: Program, box: float | None, name: str, options: dict, seconds: float = np.inf
    ) -> None:
        self.name, self._seconds = name, seconds
        self.cuts: list[cp.Constraint] = []  # Extra valid constraints, kept between solves.
        self._program, self._box, self._terms, self._options = program, box, program.terms, options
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
    ) -> tuple[cp.Problem, list[list[cp.Constraint]]]:
        """The reduced problem, and the constraints of each risk."""
        base = self._program.without_risks(self._box)
        objective = self._objective()
        for term, curvature in zip(self._terms, curvatures, strict=False):
            step = cp.hstack(term.exposure) - curvature.centre
            objective = objective + cp.quad_form(step, curvature.hessian / 2, assume_PSD=True)
        parts = [self.constraints(index, minorant) for index, minorant in enumerate(minorants)]
        constraints = [*base.constraints, *self.cuts, *(c for p in parts for c in p)]
        problem = cp.Problem(cp.Minimize(self._magnification * objective), constraints)
        return problem, parts

    def solve(
        self,
        minorants: Sequence[Minorant],
        centres: Sequence[Array],
        tolerance: float,
        curvatures: Sequence[Curvature] = (),
        distance: float = np.inf,
    ) -> Solution:
        """Try each of the solver's settings, until one reaches about the tolerance."""
        problem, parts = self.problem(minorants, curvatures)
        found: list[Solution] = []
        for settings in _settings(self.name, tolerance, self._seconds):
            try:
                duality_gap, linearise = self._run(problem, copy.deepcopy(settings | self._options))
                found.append(self._solution(duality_gap, minorants, parts, linearise))
            except SolverFailedError as error:
                failure = error
                continue
            if found[-1].duality_gap <= 10 * tolerance * max(1.0, abs(found[-1].objective)):
                break
        if not found:
            raise failure
        return min(found, key=lambda solution: solution.duality_gap)

    def _objective(self) -> cp.Expression:
        program = self._program
        objective = program.without_risks(self._box).objective.expr
        if program.budgets is None:
            return objective
        held = np.flatnonzero(program.budgets)
        return objective - program.budgets[held] @ cp.log(program.weights[held])

    def _solution(
        self,
        duality_gap: float,
        minorants: Sequence[Minorant],
        parts: list[list[cp.Constraint]],
        linearise: Callable[[float], Linearisation],
    ) -> Solution:
        variables = self._program.without_risks(self._box).variables()
        values = {variable: np.array(variable.value) for variable in variables}
        exposures = {
            t.epigraph: np.concatenate([values[v] for v in t.exposure]) for t in self._terms
        }
        duals = [part[-1].dual_value for part in parts]
        prices = [0.0 if dual is None else np.asarray(dual).item() for dual in duals]
        weights: list[Array | None] = []
        for minorant, part, price in zip(minorants, parts, prices, strict=True):
            cells = part[-2].dual_value if len(minorant.caps) else np.empty(0)
            weights.append(cells / (price * self._magnification) if price > 0 else None)
        with np.errstate(all="ignore"):
            objective = float(self._objective().value)
        if not np.isfinite(objective):
            raise SolverFailedError(f"The solver {self.name} left the objective's domain.")

        def weigh() -> list[Array | None]:
            return list(map(Minorant.weigh, minorants, weights))

        return Solution(
            values,
            exposures,
            objective,
            duality_gap,
            prices,
            weigh,
            minorants=minorants,
            linearise=linearise,
        )

    def _run(
        self, problem: cp.Problem, options: dict
    ) -> tuple[float, Callable[[float], Linearisation]]:
        """Solve for the duality gap and the rows. `options` are as for `cvxpy.Problem.solve`."""
        verbose, warm_start = options.pop("verbose", False), options.pop("warm_start", False)
        verbose = options.pop("solver_verbose", None) or verbose
        compiling = {name: options.pop(name) for name in _COMPILER_OPTIONS if name in options}
        if refused := sorted(_OTHER_PROBLEM_OPTIONS.intersection(filter(options.get, options))):
            raise ValueError(
                f"`solver_params` cannot hold {refused}: they change how cvxpy solves."
            )
        for name in _OTHER_PROBLEM_OPTIONS | _IDLE_OPTIONS:
            options.pop(name, None)
        try:
            with quiet():  # The duality gap tells how exact the result is.
                data, chain, inverse = problem.get_problem_data(
                    self.name, ignore_dpp=True, solver_opts=options, **compiling
                )
                raw = chain.solve_via_data(problem, data, warm_start, verbose, options)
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
        return duality_gap, partial(_linearise, data, raw, self._program.weights)

    def _duality_gap(self, problem: cp.Problem, data: dict[str, Any], raw: Any) -> float:
        """The solver's own gap. Without integers, one that reports none is trusted if 'optimal'."""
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
        if problem.is_mixed_integer():
            return _integer_gap(self.name, problem, raw, self._options)
        return 0.0 if problem.status == cp.OPTIMAL else np.inf


def _linearise(data: dict[str, Any], raw: Any, weights: cp.Variable, size: float) -> Linearisation:
    """Clarabel's rows b − Ax, with those of each cone summed by their multipliers z."""
    dims, z = data["dims"], np.array(raw.z)
    widths = [1] * (dims.zero + dims.nonneg) + dims.soc + [n * (n + 1) // 2 for n in dims.psd]
    widths += [3] * (dims.exp + len(dims.p3d))
    owner = np.repeat(np.arange(len(widths) + 1), [*widths, len(z) - sum(widths)])
    multipliers = np.sqrt(np.bincount(owner, z**2)).clip(1e-150)
    multipliers[: dims.zero] = np.where(z[: dims.zero], z[: dims.zero], 1e-150)
    shares = np.where(owner < dims.zero + dims.nonneg, 1.0, z / multipliers[owner])
    merge = sparse.csr_array((shares, (owner, np.arange(len(z)))))
    rows, slacks = sparse.csr_array(-merge @ data["A"]), merge @ np.array(raw.s) / size
    rows.eliminate_zeros()
    places = {k: np.unique(owner[v[v < len(z)]]) for k, v in compiled_places(data).items()}
    columns = np.arange(rows.shape[1]) - data["param_prob"].var_id_to_col[weights.id]
    is_weight, ties = (columns >= 0) & (columns < weights.size), np.empty((0, len(columns)))
    return Linearisation(rows, slacks, multipliers, dims.zero, is_weight, places, ties)


def _integer_gap(name: str, problem: cp.Problem, raw: Any, options: dict) -> float:
    """An integer solver calls an answer optimal once it is within a gap that its options set."""
    if name == cp.SCIPY:
        return max(raw["fun"] - raw["mip_dual_bound"], 0.0)
    stats = problem.solver_stats.extra_stats
    if name == cp.HIGHS:
        return max(stats.objective_function_value - stats.mip_dual_bound, 0.0)
    # No bound is read from the others, so allow for the loosest gap that they may have used.
    return max([_USUAL_INTEGER_GAP, *_gap_options(options)]) * max(1.0, abs(problem.value))


def _gap_options(options: dict) -> Iterator[float]:
    for key, value in options.items():
        if isinstance(value, dict):
            yield from _gap_options(value)
        elif "gap" in str(key).lower() and isinstance(value, int | float):
            yield value


def _settings(name: str, tolerance: float, seconds: float) -> list[dict[str, Any]]:
    """Only HiGHS is told the time limit, since it alone stops with a portfolio."""
    highs = {"mip_rel_gap": tolerance} | ({"time_limit": seconds} if seconds < np.inf else {})
    if name == cp.CLARABEL:
        gaps = {"tol_gap_abs": tolerance, "tol_gap_rel": tolerance}
        # Shorter steps are slower, but get through exponential cones and degenerate vertices.
        cautious = {"tol_feas": 1e-10, "max_step_fraction": 0.8, "max_iter": 400}
        return [gaps | {"tol_feas": 1e-12}, gaps | cautious, {"max_step_fraction": 0.9}]
    if name == cp.SCIPY:
        return [{"scipy_options": {"method": "highs"} | highs}]
    if name == cp.HIGHS:
        return [highs]
    return [{}]
