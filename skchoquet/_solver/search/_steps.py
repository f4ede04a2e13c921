"""The convex programs of a local search, each with majorants in place of the real risks."""

from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._solver._program import Point, Program, RiskTerm
from skchoquet._solver.risks import NonconvexRisk, Stage
from skchoquet._solver.search._certify import Certificate, Certifier
from skchoquet._solver.search._effort import Effort, log
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

_MARGIN = 1e-8  # Keeps a capped risk under its cap by more than any solver's tolerance.
_TIE = 1e-7  # Outcomes this near are ranked by their multipliers.
_LARGEST_EXCHANGE = 4
_RETRIES = 4

Scenario = tuple[int, int]  # The place of a term, and a row of its table.


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of one convex program. If that had none, it is the one of least `excess`."""

    certifier: Certifier
    certificate: Certificate
    weights: Array
    kept: dict[int, Indices]  # The scenarios that were not given up, for each term that is steep.
    excess: float = 0.0  # Over the caps.

    def is_better_than(self, other: "Step", tol: float) -> bool:
        if self.excess or other.excess:
            return self.excess < other.excess * (1 - 100 * tol)
        old = other.certificate.objective
        return self.certificate.objective < old - 10 * tol * max(1.0, abs(old))

    @cached_property
    def binding(self) -> dict[Scenario, float]:
        """The multiplier of each scenario that holds a quantile where it is, the largest first."""
        found, duals = {}, self.certificate.scenario_weights()
        prices = np.array(self.certificate.multipliers)
        for place, rows in self.kept.items():
            if (shares := duals[place]) is not None and prices[place] > 1e-6 * prices.max():
                for k in np.argsort(-shares)[: len(self.weights) + 1]:
                    found[place, int(rows[k])] = prices[place] * shares[k]
        most = max(found.values(), default=0.0)
        ranked = sorted(found.items(), key=lambda item: -item[1])
        return {scenario: price / most for scenario, price in ranked if price > 1e-6 * most}

    @cached_property
    def exchanges(self) -> list[list[Scenario]]:
        """The sets of scenarios to try giving up: the dearest few, and then each other alone."""
        ranked = list(self.binding)
        sizes = range(1, min(len(ranked), _LARGEST_EXCHANGE) + 1)
        return [ranked[:size] for size in sizes] + [[scenario] for scenario in ranked[1:]]


class Steps:
    """Solves the convex programs, and counts them."""

    def __init__(
        self, program: Program, tol: float, solver: str, options: dict, effort: Effort
    ) -> None:
        self._program, self._tol, self._solver, self._options = program, tol, solver, options
        self._effort, self._margin, self.count = effort, _MARGIN, 0
        self.guess = np.ones(program.weights.size) if program.guess is None else program.guess
        self.guess = self.guess / self.guess.sum()
        self.risks = {
            place: term.risk
            for place, term in enumerate(program.terms)
            if isinstance(term.risk, NonconvexRisk)
        }

    def relax(self) -> tuple[float, Array | None]:
        """A lower bound, from each risk's floor; and its weights, if they meet the real caps.

        Its InfeasibleProblemError proves that the real program has no solution either.
        """
        program, floors = self._program, []
        for place, risk in self.risks.items():
            term = program.terms[place]
            if program.best_outcomes is None or len(term.exposure) > 1:
                continue
            # No portfolio is safer than one with the best possible return in every scenario.
            if np.isfinite(best := program.best_outcomes(risk.scenarios.table)).all():
                floors.append(term.epigraph >= risk.values([best])[0])
        terms = [term for place, term in enumerate(program.terms) if place not in self.risks]
        relaxed = replace(program, terms=terms, constraints=program.constraints + floors)
        try:
            found = self._certifier(relaxed, None).solve()
        except (UnboundedProblemError, SolverFailedError):
            return -np.inf, None
        lower = found.objective - found.gap * max(1.0, abs(found.objective))
        is_capped = all(program.terms[place].headroom is not None for place in self.risks)
        is_slack = is_capped and self._overshoot(found.point) <= 0
        return lower, found.point.values[program.weights] if is_slack else None

    def take(self, weights: Array, blur: float = 0.0) -> Step | None:
        """The step from these weights, or None if the solver fails."""
        return self._solve(weights, self._stages(weights, blur))

    def after(self, last: Step, given_up: list[Scenario] | None = None) -> Step | None:
        """The step from the last one's weights, or None if it would be the same again."""
        stages = self._stages(last.weights, 0.0)
        tilts = {place: np.zeros(risk.scenarios.size) for place, risk in self.risks.items()}
        for (place, row), price in last.binding.items():
            tilts[place][row] = -_TIE * price * np.abs(last.weights).sum()
        for place, row in given_up or ():
            tilts[place][row] = -np.inf
        stages = {place: replace(stage, tilt=tilts[place]) for place, stage in stages.items()}
        return self._solve(last.weights, stages, last)

    def convex_at(self, weights: Array) -> Certifier:
        terms, _ = self._majorants(self._stages(weights, 0.0), 0.0)
        return self._certifier(replace(self._program, terms=terms), weights)

    def _solve(
        self, weights: Array, stages: dict[int, Stage], last: Step | None = None
    ) -> Step | None:
        margin, is_blurred = self._margin, any(stage.blur for stage in stages.values())
        try:
            for _ in range(_RETRIES):
                terms, kept = self._majorants(stages, margin)
                if last is not None and self._repeats(last, kept):
                    return None
                try:
                    step = self._step(replace(self._program, terms=terms), weights, kept)
                except InfeasibleProblemError:
                    step = self._step(self._elastic(terms), weights, kept)
                    excess = step.certificate.objective
                    if margin != _MARGIN or excess > 2 * margin * np.abs(step.weights).sum():
                        return replace(step, excess=max(excess, _MARGIN))
                    margin = self._margin = 0.0  # The cap leaves no room, as one of 0 beside cash.
                    continue
                # Chords at one order's probabilities may fall below ν at another's.
                if is_blurred or (over := self._overshoot(step.certificate.point)) <= _MARGIN / 10:
                    return step
                margin += 2 * over / np.abs(step.weights).sum()
        except SolverFailedError as error:
            log.info("A step of the local search failed: %s", error)
        return None

    def _repeats(self, last: Step, kept: dict[int, Indices]) -> bool:
        is_quantile = all(risk.is_quantile for risk in self.risks.values())
        return is_quantile and all(np.array_equal(kept[k], last.kept[k]) for k in kept)

    def _step(self, program: Program, start: Array, kept: dict[int, Indices]) -> Step:
        self.count += 1
        certifier = self._certifier(program, start)
        found = certifier.solve()
        log.info("Local search: step %d ended at %.8g", self.count, found.objective)
        return Step(certifier, found, found.point.values[program.weights], kept)

    def _certifier(self, program: Program, start: Array | None) -> Certifier:
        options = self._options | {"time_limit": max(self._effort.seconds_left, 0.0)}
        certifier = Certifier(program, self._tol, self._solver, options)
        if start is not None:
            certifier.start_from(start)
        return certifier

    def _stages(self, weights: Array, blur: float) -> dict[int, Stage]:
        terms = self._program.terms
        return {place: Stage(terms[place].exposure_of(weights), blur) for place in self.risks}

    def _majorants(
        self, stages: dict[int, Stage], margin: float
    ) -> tuple[list[RiskTerm], dict[int, Indices]]:
        terms, kept = list(self._program.terms), dict[int, Indices]()
        for place, stage in stages.items():
            own_margin = 0.0 if terms[place].headroom is None else margin
            risk, rows = self.risks[place].majorant(stage, own_margin)
            kept |= {place: rows} if self.risks[place].is_steep else {}
            terms[place] = replace(terms[place], risk=risk)
        return terms, kept

    def _overshoot(self, point: Point) -> float:
        """The most by which a real risk exceeds its cap."""
        amounts = [-np.inf]
        for term in (self._program.terms[place] for place in self.risks):
            if term.headroom is not None:
                z = np.concatenate([point.values[variable] for variable in term.exposure])
                cap = point.number(term.epigraph + term.headroom)
                amounts.append(term.risk.value(z) - cap)
        return max(amounts)

    def _elastic(self, terms: list[RiskTerm]) -> Program:
        """The program of the least excess over the caps that are not convex."""
        excess, eased = cp.Variable(), []
        constraints = [*self._program.constraints, excess >= -1]
        for place, term in enumerate(terms):
            if place in self.risks and term.headroom is not None:
                epigraph = cp.Variable()
                constraints.append((room := term.epigraph + excess - epigraph) >= 0)
                term = replace(term, epigraph=epigraph, headroom=room + term.headroom)
            eased.append(replace(term, price=0.0))
        return replace(self._program, objective=excess, constraints=constraints, terms=eased)
