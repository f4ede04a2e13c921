"""Programs with risks that are not convex, by a sequence of convex ones: see docs/solver.md."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array, Indices
from skchoquet._quiet import quiet
from skchoquet._solver._program import Point, Program
from skchoquet._solver.risks import NonconvexRisk
from skchoquet._solver.search._certify import Certificate, Certifier
from skchoquet._solver.search._effort import read_effort
from skchoquet._solver.search._pricing import Pricing
from skchoquet._solver.search._steps import Step, Steps
from skchoquet._warnings import warn
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

_PACES = (0.6, 0.8, 0.3)  # The factor by which each step narrows the band around a quantile.
_NARROWEST = 0.01  # As a share of the tail. Narrower bands gain less than exchanges do.
_STARTS, _MIXES = 5, 500  # It starts from so many single assets, and so many of some random mixes.
# The convex programs to solve. Small ones are cheap, and their optima lie further apart.
_FEWEST_SOLVES, _MOST_SOLVES, _CELLS = 18, 100, 600_000
_PATIENCE = 6  # Times as many, until the caps are met, or where each step is a short one.


class NoneFoundError(InfeasibleProblemError):
    """The search found no portfolio within the caps, but one may exist."""


class LocalSearch:
    """Does a `Certifier`'s work for a program with a `NonconvexRisk`. Its gap may be wide."""

    name = "LOCAL_SEARCH"

    def __init__(self, program: Program, tol: float, solver: str, options: dict) -> None:
        self._program, self._tol, self._effort = program, tol, read_effort(options)
        self._steps = Steps(program, tol, solver, options, self._effort)
        self._risks = list(self._steps.risks.values())
        self._start: Array | None = None
        self._best: Step | None = None

    @staticmethod
    def suits(program: Program) -> bool:
        return any(isinstance(term.risk, NonconvexRisk) for term in program.terms)

    def start_from(self, weights: Array) -> None:
        """Try these weights too. The result is no worse than they are, if they are allowed."""
        self._start = weights

    def solve(self) -> Certificate:
        """The best portfolio found, which is also one start of the next solve."""
        self._effort.restart()
        self._steps.count, self._best = 0, None
        with quiet():  # A convex step that stops short of its optimum is still a step.
            self._search()
        if self._best is None:
            raise SolverFailedError("No step of the local search could be solved.")
        if self._best.excess:
            raise NoneFoundError("The search found no portfolio within the caps.")
        if self._effort.is_spent:
            warn(f"The local search stopped early.{self._effort.excuse}", ConvergenceWarning)
        self._start = self._best.weights
        return self._own(self._best.certificate)

    def price(self, factor: cp.Expression) -> tuple[Certificate, Pricing]:
        """The multipliers at the starting weights, if the same scenarios stay in the tail."""
        start = self._start
        start = self.solve().point.value(self._program.weights) if start is None else start
        return self._steps.convex_at(start).price(factor)

    def sharpen(self) -> Certificate:
        return self._own(self._last.sharpen())

    def recheck(self, point: Point, distance: float, leeway: float = 1e-10) -> Certificate | None:
        found = self._last.recheck(point, distance, leeway)
        return found and self._own(found)

    def violation(self, point: Point) -> float:
        return self._last.violation(point)

    def reduced_problem(self) -> cp.Problem:
        return self._last.reduced_problem()

    @property
    def _last(self) -> Certifier:
        """That of the best step, whose risks are nowhere below the real ones."""
        assert self._best is not None
        return self._best.certifier

    def _own(self, certificate: Certificate) -> Certificate:
        distance = max(certificate.objective - self._lower, 0.0)
        size = abs(certificate.objective) if distance > self._tol else 1.0
        gap = max(distance / size, 1e-15) if size else np.inf
        return replace(certificate, gap=gap, solver=self.name)

    def _search(self) -> None:
        self._lower, slack = self._steps.relax()
        for start in (slack, self._start):
            if start is not None and not self._is_proven:
                self._offer(self._steps.take(start))
        corners = self._corners()
        if not self._is_proven:
            self._descend(self._steps.guess, _PACES[0])
            # Rare losses hide from a quantile best in one asset, far from any spread portfolio.
            self._offer(self._steps.take(corners[0]))
            self._improve(self._best)
        for start, pace in self._other_starts(corners):
            if self._is_done:
                break
            self._improve(self._descend(start, pace))

    def _other_starts(self, corners: list[Array]) -> Iterator[tuple[Array, float]]:
        if any(risk.ignored for risk in self._risks):
            yield from ((self._steps.guess, pace) for pace in _PACES[1:])
        yield from ((corner, 0.0) for corner in corners)
        size = self._program.weights.size
        mixes = np.random.default_rng(0).dirichlet(np.full(size, min(2 / size, 1)), _MIXES)
        tables = [risk.scenarios.table[:, :size] for risk in self._risks]
        safest = self._safest([map(table.dot, mixes) for table in tables])
        yield from ((mix, 0.0) for mix in mixes[safest])

    def _corners(self) -> list[Array]:
        size = self._program.weights.size
        safest = self._safest([risk.scenarios.table.T[:size] for risk in self._risks])
        return [1.0 * (np.arange(size) == asset) for asset in safest]

    def _safest(self, outcomes: Sequence[Iterable[Array]]) -> Indices:
        """The few candidates whose worst risk is least, from their outcomes under each risk."""
        risks = [risk.values(each) for risk, each in zip(self._risks, outcomes, strict=True)]
        return np.argsort(np.max(risks, axis=0), kind="stable")[:_STARTS]

    def _descend(self, weights: Array, pace: float) -> Step | None:
        """Narrow each band of ranks down to the real distortion, and go on while that gains."""
        n_ignored = max(risk.ignored * risk.scenarios.size for risk in self._risks)
        blur = 1.0 if pace else 0.0
        while blur * n_ignored >= 1 and blur >= _NARROWEST and not self._effort.is_spent:
            with suppress(UnboundedProblemError):  # The band's risk is not the real one.
                step = self._steps.take(weights, blur)
                weights = weights if step is None else step.weights
            blur *= pace
        return self._settle(self._steps.take(weights))

    def _settle(self, step: Step | None) -> Step | None:
        self._offer(step)
        while step is not None and not self._is_done:
            following = self._steps.after(step)
            if following is None or not following.is_better_than(step, self._tol):
                break
            self._offer(step := following)
        return step

    def _improve(self, step: Step | None) -> None:
        """Give up the scenarios that cost the most, in place of those that were barely given up."""
        step, attempt = self._settle(step), 0
        while step is not None and attempt < len(step.exchanges) and not self._is_done:
            trial = self._settle(self._steps.after(step, step.exchanges[attempt]))
            is_better = trial is not None and trial.is_better_than(step, self._tol)
            step, attempt = (trial, 0) if is_better else (step, attempt + 1)

    def _offer(self, step: Step | None) -> None:
        if step is not None and (self._best is None or step.is_better_than(self._best, 0.0)):
            self._best = step

    @property
    def _is_proven(self) -> bool:
        if self._best is None or self._best.excess:
            return False
        objective = self._best.certificate.objective
        return objective - self._lower <= 10 * self._tol * max(1.0, abs(objective))

    @property
    def _is_done(self) -> bool:
        cells = sum(risk.scenarios.table.size for risk in self._risks)
        allowed = np.clip(_CELLS // cells, _FEWEST_SOLVES, _MOST_SOLVES)
        is_met = self._best is not None and not self._best.excess
        if not is_met or not all(risk.is_quantile for risk in self._risks):
            allowed *= _PATIENCE
        return self._steps.count >= allowed or self._is_proven or self._effort.is_spent
