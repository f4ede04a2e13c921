"""The band-and-certify loop, for a program whose weights are bounded."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import RiskTerm, Solution
from skchoquet._solver.backends import Cvxpy, FrischNewton
from skchoquet._solver.risks import Minorant
from skchoquet._solver.search._centre import Centre
from skchoquet.exceptions import InfeasibleProblemError, ProblemTooLargeError, SolverFailedError

_MAX_NEWTON_STEPS = 12
_MAX_ROUNDS = 40
_MAX_CUTTING_ROUNDS = 500
_SHARE = 0.05  # The share of the tolerance that each source of error may use.
CAP_TOLERANCE = 1e-9


class Search:
    """Squeeze the optimum between the best exact objective and the best relaxation's minimum.

    The `guide` takes Newton steps; there is none for integer programs. The `judge` minimises the
    relaxations, and `fallback` takes its place if it stalls. `exposures` are where to start.
    With `needs_duals`, only a relaxation's solution can be the best, as a Newton step has none.
    """

    def __init__(
        self,
        terms: list[RiskTerm],
        exposures: list[Array],
        tol: float,
        guide: FrischNewton | Cvxpy | None,
        judge: FrischNewton | Cvxpy,
        fallback: FrischNewton | Cvxpy,
        needs_duals: bool = False,
    ) -> None:
        self.terms, self.tol, self.centre = terms, tol, Centre(terms, exposures, tol)
        self.guide, self.judge, self.fallback = guide, judge, fallback
        self.best: Solution | None = None
        self.witness: Solution | None = None  # The relaxation that gave the lower bound.
        self.upper, self.lower = np.inf, -np.inf
        self.minorants: list[Minorant] = []
        self._scale, self._needs_duals = 1.0, needs_duals
        self._uses_margins = guide is not None  # Integer programs have no multipliers.
        self._distance = np.inf  # About how far the guide's last solution is from the optimum.

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self.gap_of(self.upper)

    def gap_of(self, objective: float) -> float:
        """The certified gap, relative to the objective or the unit, whichever is larger."""
        return max((objective - self.lower) / max(1.0, abs(objective)), 1e-15)

    def approach(self) -> None:
        """Take Newton steps on the risks as they look from afar, until bands can span a step."""
        if self.guide is None or all(term.risk.is_whole for term in self.terms):
            return
        missed, is_far = 0.0, True
        for count in range(_MAX_NEWTON_STEPS):
            if is_far:  # A step within the bands leaves the Hessians much as they were.
                hessians, spans = zip(
                    *(t.risk.hessian(z, count == 0) for t, z in self.centre), strict=True
                )
            curvatures = self.centre.curvatures(hessians)
            span, was_feasible = np.dot(self.centre.prices, spans), self.centre.is_feasible
            tolerance = float(np.clip(0.03 * max(span, missed), _SHARE * self.tol, 1e-2))
            cuts = [term.risk.cut(z) for term, z in self.centre]
            try:
                step = self.guide.solve(
                    cuts, self.centre.exposures, tolerance, curvatures, self._distance
                )
            except (SolverFailedError, InfeasibleProblemError):
                return  # The judge will tell why.
            if not self._needs_duals:
                self._consider(step)
            ends = [step.exposure(term) for term in self.terms]
            self._distance = sum(c.value(z) for c, z in zip(curvatures, ends, strict=True))
            length = self.centre.move_toward(step, halvings=3)
            misses = [term.risk.notice(z) for term, z in zip(self.terms, ends, strict=True)]
            missed = float(np.dot(step.multipliers, misses))
            if any(misses) and count == 0:
                missed = np.inf  # A cap that did not bind yet has no price.
            moved = max(length**2 * self._distance, 5 * missed)
            if was_feasible and moved <= 0.01 * span + 1e-9:
                return
            is_far = count == 0 or moved > span

    def sketch(self) -> Solution:
        """A rough solution of a relaxation, for its duals."""
        self.approach()
        minorants = [term.risk.minorant(z, 1e-3) for term, z in self.centre]
        return self.judge.solve(minorants, self.centre.exposures, 1e-4, (), self._distance)

    def certify(self) -> None:
        """Close the gap as far as it goes, or raise the reason why there is no solution."""
        for term in self.terms:
            term.risk.reset(widening=1 if self.guide else 8)
        if self.guide is None and not all(term.risk.has_few_levels for term in self.terms):
            last = self._cut_planes()
        else:
            last = self._tighten_bands()
        if self.gap > self.tol and (error := self._domain_error(last)):
            error.add_note("That is for the portfolio toward which the objective keeps improving.")
            raise error
        if self.best is None:
            raise SolverFailedError("No portfolio that meets the cap on the risk was found.")

    def _tighten_bands(self) -> Solution:
        """Minimise banded relaxations, tightening each where the last one fell short."""
        is_curved = any(term.risk.is_curved for term in self.terms)
        relaxed = trial = self._relax(self._cut_bands())
        for _ in range(_MAX_ROUNDS):
            if self.gap <= self.tol:
                break
            if is_curved and self.guide is not None:
                trial = self._curved_step(self.guide) or relaxed
            changed = [t.risk.tighten(trial.exposure(t), self._accuracy(t)) for t in self.terms]
            self._distance = max(self._distance, min(self.upper, self._priced(trial)) - self.lower)
            length = self.centre.move_toward(trial, halvings=8)
            is_stuck = length < 2e-3 and self._domain_error(trial)
            if is_stuck or not (any(changed) or (length and is_curved)):
                break
            try:
                relaxed = trial = self._relax(self._cut_bands())
            except ProblemTooLargeError:
                if self.best is None:
                    raise
                break
        return trial

    def _priced(self, solution: Solution) -> float:
        """The exact objective, with any excess over a cap charged at the cap's shadow price."""
        total = solution.without_risks(self.terms)
        for term, price in zip(self.terms, solution.multipliers, strict=True):
            risk = term.risk.value(solution.exposure(term))
            if not np.isfinite(risk):
                return np.inf
            total += term.price * risk + price * max(risk - solution.cap(term), 0.0)
        return total

    def _domain_error(self, solution: Solution) -> Exception | None:
        errors = (term.risk.domain_error(solution.exposure(term)) for term in self.terms)
        return next(filter(None, errors), None)

    def _curved_step(self, guide: FrischNewton | Cvxpy) -> Solution | None:
        """Minimise the last minorants plus the curvature that they leave out."""
        hessians = [t.risk.curvature(z) for t, z in self.centre]
        with suppress(SolverFailedError):
            step = guide.solve(
                self.minorants, self.centre.exposures, 1e-11, self.centre.curvatures(hessians)
            )
            self._consider(step)
            return step
        return None

    def _cut_planes(self) -> Solution:
        """Kelley's method. Integer solutions jump too far for the narrow bands of many levels."""
        judge = self.fallback
        assert isinstance(judge, Cvxpy)
        judge.cuts = []
        for _ in range(_MAX_CUTTING_ROUNDS):
            cuts = [t.risk.cut(z) for t, z in self.centre]
            relaxed = self._relax(cuts)
            if self.gap <= self.tol:
                break
            for index, (term, centre) in enumerate(self.centre):
                judge.cuts += judge.constraints(index, cuts[index])
                for share in (1.0, 0.3):
                    z = centre + share * (relaxed.exposure(term) - centre)
                    if np.isfinite(term.risk.value(z)):
                        judge.cuts += judge.constraints(index, term.risk.cut(z))
            self.centre.move_toward(relaxed, halvings=8)
        return relaxed

    def _cut_bands(self) -> list[Minorant]:
        return [term.risk.minorant(z, self._accuracy(term)) for term, z in self.centre]

    def _relax(self, minorants: list[Minorant]) -> Solution:
        """Have the judge minimise a relaxation, and raise the lower bound."""
        self.minorants = minorants
        margins = [self._margin(term) for term in self.terms]
        try:
            solution = self._judge(margins, min(_SHARE * self.tol, 1e-7))
        except (SolverFailedError, InfeasibleProblemError) as error:
            is_proven = isinstance(error, InfeasibleProblemError) or self.judge is self.fallback
            if is_proven and not any(margins):
                raise
        else:
            stalled = solution.duality_gap > 0.8 * self.tol * max(1.0, abs(solution.objective))
            if not stalled or self.judge is self.fallback or self.gap <= self.tol:
                return solution
        if any(margins):
            self._uses_margins = False  # The cap may be the least risk there is.
        else:
            self.judge = self.fallback
        return self._relax(minorants)

    def sharpen(self) -> None:
        """Solve the last relaxation as exactly as it goes, and keep the result if it passes."""
        best, upper, lower, allowed = self.best, self.upper, self.lower, max(self.tol, self.gap)
        self.best, self.upper, self._distance = None, np.inf, 0.0
        with suppress(SolverFailedError, InfeasibleProblemError):
            self._judge([self._margin(term) for term in self.terms], 1e-12)
        self.lower = lower  # On a working set, a new bound would be for those assets only.
        if self.gap > allowed:
            self.best, self.upper = best, upper

    def _judge(self, margins: list[float], tolerance: float) -> Solution:
        pairs = zip(self.minorants, margins, strict=True)
        raised = [replace(minorant, constant=minorant.constant + m) for minorant, m in pairs]
        solution = self.judge.solve(raised, self.centre.exposures, tolerance, (), self._distance)
        self._consider(solution)
        bound = solution.objective - solution.duality_gap - np.dot(solution.multipliers, margins)
        if bound > self.lower:
            self.lower, self.witness = float(bound), solution
        return solution

    def _margin(self, term: RiskTerm) -> float:
        """How far to raise the minorant of a capped smooth risk, so that solutions meet the cap.

        By duality, that raises the relaxation's minimum by at most the multiplier times as much.
        """
        if term.headroom is None or term.risk.has_few_levels or not self._uses_margins:
            return 0.0
        price = self.centre.prices[self.terms.index(term)]
        n_caps = sum(each.headroom is not None for each in self.terms)
        return 0.5 * self.tol * self._scale / n_caps / max(price, 1e-3)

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

    def _accuracy(self, term: RiskTerm) -> float:
        """How far a minorant may fall below this risk."""
        allowed = _SHARE * self.tol * self._scale / max(term.price, 1.0)
        if term.headroom is None:
            return allowed
        return max(self._margin(term), CAP_TOLERANCE) / 8
