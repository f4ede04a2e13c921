"""The loop of docs/solver.md, for a program whose weights are bounded."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import RiskTerm, Solution
from skchoquet._solver.backends import Cvxpy, FrischNewton
from skchoquet._solver.risks import Minorant
from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._centre import Centre
from skchoquet._solver.search._effort import Effort, log
from skchoquet.exceptions import InfeasibleProblemError, ProblemTooLargeError, SolverFailedError

CAP_TOLERANCE = 1e-9
_MAX_NEWTON_STEPS = 12
_MAX_ROUNDS = 40
_MAX_CUTTING_ROUNDS = 500
_SHARE = 0.05  # The share of the tolerance that each source of error may use.
_CAPS_SHARE = 0.5  # The share that goes to keeping solutions inside smooth caps.
_STALL = 0.8  # A back end has stalled if its own gap takes this share.
_STEP_ACCURACY = 0.03  # A Newton step is solved to this share of what the bands can span,
_ROUGHEST_STEP = 1e-2  # and at least to this gap.
_ARRIVAL = 0.01  # The approach ends with a step that gains under this share of that span.
_MISS_WEIGHT = 5  # A drawdown that a step overlooked counts as this many times its size.
_SKETCH_ACCURACY = 1e-3
_SHORTEST_STEP = 2e-3  # A shorter share of a step means that a utility's domain is in the way.


class Backends(NamedTuple):
    """Who solves what. Integer programs take no Newton steps."""

    for_steps: FrischNewton | Cvxpy | None
    for_bounds: FrischNewton | Cvxpy
    reserve: FrischNewton | Cvxpy  # Takes over the bounds if the other stalls.


class Search(Bracket):
    """Squeeze the optimum between an `upper` bound and a `lower` one.

    The upper is the exact objective of the `best` solution so far. The lower is the minimum of a
    reduced problem, whose solution is `proof`. `exposures` are where to start. With `needs_duals`,
    only a reduced problem's solution can be the best, as a Newton step has none.
    """

    def __init__(
        self,
        terms: list[RiskTerm],
        exposures: list[Array],
        tol: float,
        backends: Backends,
        effort: Effort,
        needs_duals: bool = False,
    ) -> None:
        self.terms, self.tol, self.centre = terms, tol, Centre(terms, exposures, tol)
        self._stepper, self.backend, self._reserve = backends
        super().__init__(self.backend.name)
        self.proof: Solution | None = None
        self.minorants: list[Minorant] = []
        self._effort, self._scale, self._needs_duals = effort, 1.0, needs_duals
        self._uses_margins = self._stepper is not None  # Integer programs have no multipliers.
        self._distance = np.inf  # About how far the last step's solution is from the optimum.

    def approach(self) -> None:
        """Take Newton steps on the risks as they look from afar, until bands can span a step."""
        if self._stepper is None or all(term.risk.is_whole for term in self.terms):
            return
        missed, is_far = 0.0, True
        for count in range(_MAX_NEWTON_STEPS):
            if is_far:  # A step within the bands leaves the Hessians much as they were.
                hessians, spans = zip(
                    *(t.risk.hessian(z, count == 0) for t, z in self.centre), strict=True
                )
            curvatures = self.centre.curvatures(hessians)
            span, was_feasible = np.dot(self.centre.prices, spans), self.centre.is_feasible
            accuracy = min(
                max(_STEP_ACCURACY * max(span, missed), _SHARE * self.tol), _ROUGHEST_STEP
            )
            cuts = [term.risk.cut(z) for term, z in self.centre]
            try:
                step = self._stepper.solve(
                    cuts, self.centre.exposures, accuracy, curvatures, self._distance
                )
            except (SolverFailedError, InfeasibleProblemError):
                return  # The reduced problem will tell why.
            if not self._needs_duals:
                self._consider(step)
            ends = [step.exposure(term) for term in self.terms]
            self._distance = sum(c.value(z) for c, z in zip(curvatures, ends, strict=True))
            length = self.centre.move_toward(step, halvings=3)
            misses = [term.risk.notice(z) for term, z in zip(self.terms, ends, strict=True)]
            missed = float(np.dot(step.multipliers, misses))
            if any(misses) and count == 0:
                missed = np.inf  # A cap that did not bind yet has no price.
            moved = max(length**2 * self._distance, _MISS_WEIGHT * missed)
            log.debug("Newton step %d gained about %.1e", count + 1, moved)
            if (was_feasible and moved <= _ARRIVAL * span + 1e-9) or self._must_stop():
                return
            is_far = count == 0 or moved > span

    def sketch(self) -> Solution:
        """A rough solution of a reduced problem, for its duals."""
        self.approach()
        minorants = [term.risk.minorant(z, _SKETCH_ACCURACY) for term, z in self.centre]
        self._effort.spend(minorants)
        accuracy = _SKETCH_ACCURACY / 10
        return self.backend.solve(minorants, self.centre.exposures, accuracy, (), self._distance)

    def certify(self) -> None:
        """Close the gap as far as it goes, or raise the reason why there is no solution."""
        for term in self.terms:
            term.risk.reset(widening=1 if self._stepper else 8)  # Integer solutions jump far.
        if self._stepper is None and not all(term.risk.has_few_levels for term in self.terms):
            last = self._cut_planes()
        else:
            last = self._tighten()
        if self.gap > self.tol and (error := self._domain_error(last)):
            error.add_note("That is for the portfolio toward which the objective keeps improving.")
            raise error
        if self.best is None:
            raise SolverFailedError("No portfolio that meets the cap on the risk was found.")

    def sharpen(self) -> None:
        """Solve the last reduced problem as exactly as it goes, and keep that if it passes."""
        if not isinstance(self.backend, FrischNewton) or self._effort.is_spent:
            return
        best, upper, lower, allowed = self.best, self.upper, self.lower, max(self.tol, self.gap)
        self.best, self.upper, self._distance = None, np.inf, 0.0
        with suppress(SolverFailedError, InfeasibleProblemError):
            self._solve_reduced(self._margins(), 1e-12)
        self.lower = lower  # On a working set, a new bound would be for those assets only.
        if self.gap > allowed:
            self.best, self.upper = best, upper

    def _tighten(self) -> Solution:
        """Solve reduced problems, each tighter where the last one fell short."""
        is_curved = any(term.risk.is_curved for term in self.terms)
        has_planes = any(term.risk.is_curved and not term.risk.bands for term in self.terms)
        trial = self._raise_lower_bound(self._minorants())
        for _ in range(_MAX_CUTTING_ROUNDS if has_planes else _MAX_ROUNDS):
            if self.gap <= self.tol or self._must_stop():
                break
            # A minorant is straight, so its minimum overshoots where the risk bends.
            if is_curved and self._stepper is not None:
                trial = self._curved_step(self._stepper) or trial
            # Widen the bands, or add chords, peaks or planes, where the trial shows them too low.
            changed = [t.risk.tighten(trial.exposure(t), self._accuracy(t)) for t in self.terms]
            self._distance = max(self._distance, min(self.upper, self._priced(trial)) - self.lower)
            # Cut the next bands around the best point on the way to the trial.
            margin = sum(self._margins())
            length = self.centre.move_toward(trial, halvings=1 if has_planes else 8)
            changed.append(sum(self._margins()) < _CAPS_SHARE * margin)  # A cap proved dearer.
            is_stuck = length < _SHORTEST_STEP and self._domain_error(trial)
            if is_stuck or not (any(changed) or (length and is_curved)):
                break
            try:
                trial = self._raise_lower_bound(self._minorants())
            except ProblemTooLargeError:
                if self.best is None:
                    raise
                break
        return trial

    def _cut_planes(self) -> Solution:
        """Kelley's method. Integer solutions jump too far for the narrow bands of many levels."""
        backend = self._reserve
        assert isinstance(backend, Cvxpy)
        backend.cuts = []
        for _ in range(_MAX_CUTTING_ROUNDS):
            cuts = [t.risk.cut(z) for t, z in self.centre]
            trial = self._raise_lower_bound(cuts)
            if self.gap <= self.tol or self._must_stop():
                break
            for index, (term, centre) in enumerate(self.centre):
                backend.cuts += backend.constraints(index, cuts[index])
                for share in (1.0, 0.3):  # A plane nearer the centre steadies the method.
                    z = centre + share * (trial.exposure(term) - centre)
                    if np.isfinite(term.risk.value(z)):
                        backend.cuts += backend.constraints(index, term.risk.cut(z))
            self.centre.move_toward(trial, halvings=8)
        return trial

    def _curved_step(self, stepper: FrischNewton | Cvxpy) -> Solution | None:
        """Minimise the last minorants plus the curvature that they leave out."""
        curvatures = self.centre.curvatures([t.risk.curvature(z) for t, z in self.centre])
        with suppress(SolverFailedError, InfeasibleProblemError):
            raised = self._raised(self._margins())
            step = stepper.solve(raised, self.centre.exposures, 1e-11, curvatures)
            self._consider(step)
            return step
        return None

    def _raise_lower_bound(self, minorants: list[Minorant]) -> Solution:
        """Solve a reduced problem. If that fails, drop the margins, and then change back ends."""
        self.minorants, margins = minorants, self._margins()
        is_last_resort = self.backend is self._reserve
        try:
            solution = self._solve_reduced(margins, min(_SHARE * self.tol, 1e-7))
        except (SolverFailedError, InfeasibleProblemError) as error:
            if (isinstance(error, InfeasibleProblemError) or is_last_resort) and not any(margins):
                raise
        else:
            stalled = solution.duality_gap > _STALL * self.tol * max(1.0, abs(solution.objective))
            if not stalled or is_last_resort or self.gap <= self.tol:
                return solution
        if any(margins):
            self._uses_margins = False  # The cap may be the least risk there is.
        else:
            self.backend, self.name = self._reserve, self._reserve.name
        return self._raise_lower_bound(minorants)

    def _solve_reduced(self, margins: list[float], accuracy: float) -> Solution:
        self._effort.spend(self.minorants)
        exposures = self.centre.exposures
        solution = self.backend.solve(
            self._raised(margins), exposures, accuracy, (), self._distance
        )
        self._consider(solution)
        bound = solution.objective - solution.duality_gap - np.dot(solution.multipliers, margins)
        if bound > self.lower:
            self.lower, self.proof = float(bound), solution
        n_cells = sum(len(minorant.caps) for minorant in self.minorants)
        log.info("Round with %d cells: gap %.1e, by %s", n_cells, self.gap, self.backend.name)
        return solution

    def _consider(self, solution: Solution) -> None:
        """Evaluate a solution exactly, and keep it if it is feasible and the best so far."""
        objective = solution.without_risks(self.terms)
        for term in self.terms:
            risk = term.risk.value(solution.exposure(term))
            if not np.isfinite(risk):
                return
            objective += term.price * risk
            if risk - solution.cap(term) > CAP_TOLERANCE * max(1.0, abs(risk)):
                return
        if objective < self.upper:
            self.best, self.upper = solution, objective
            self._scale = max(1.0, abs(objective))

    def _priced(self, solution: Solution) -> float:
        """The exact objective, with any excess over a cap charged at the cap's shadow price."""
        total = solution.without_risks(self.terms)
        for term, price in zip(self.terms, solution.multipliers, strict=True):
            risk = term.risk.value(solution.exposure(term))
            if not np.isfinite(risk):
                return np.inf
            total += term.price * risk + price * max(risk - solution.cap(term), 0.0)
        return total

    def _must_stop(self) -> bool:
        """Out of effort, and with a portfolio to show for it."""
        return self.best is not None and self._effort.is_spent

    def _domain_error(self, solution: Solution) -> Exception | None:
        errors = (term.risk.domain_error(solution.exposure(term)) for term in self.terms)
        return next(filter(None, errors), None)

    def _minorants(self) -> list[Minorant]:
        return [term.risk.minorant(z, self._accuracy(term)) for term, z in self.centre]

    def _raised(self, margins: list[float]) -> list[Minorant]:
        pairs = zip(self.minorants, margins, strict=True)
        return [replace(minorant, constant=minorant.constant + m) for minorant, m in pairs]

    def _margins(self) -> list[float]:
        """How far to raise the minorant of each capped smooth risk, so that solutions meet the cap.

        By duality, that raises the reduced problem's minimum by at most the prices times as much.
        """
        needs = [t.headroom is not None and not t.risk.has_few_levels for t in self.terms]
        each = self._uses_margins * self.tol * self._scale / max(sum(needs), 1)
        # A finer margin takes many more chords, but hardly any more tangents.
        shares = [_CAPS_SHARE if term.risk.bands else _SHARE for term in self.terms]
        parts = zip(needs, shares, self.centre.prices, strict=True)
        return [is_needed * share * each / max(price, 1e-3) for is_needed, share, price in parts]

    def _accuracy(self, term: RiskTerm) -> float:
        """How far a minorant may fall below this risk."""
        if term.headroom is None:
            return _SHARE * self.tol * self._scale / max(term.price, 1.0)
        return max(self._margins()[self.terms.index(term)], CAP_TOLERANCE) / 8
