"""The Frisch–Newton method: Mehrotra's predictor and corrector on the reduced problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Curvature
from skchoquet._solver.backends._newton_system import NewtonSystem
from skchoquet._solver.backends._polyhedron import Polyhedron
from skchoquet._solver.backends._tail_block import TailBlock

_MAX_STEPS = 150
_PATIENCE = 25  # Steps without progress before the method gives up.
_FEASIBILITY = 1e-10


@dataclass(frozen=True, eq=False)
class Iterate:
    """A feasible point, with the multipliers of the polyhedron's rows and of each block."""

    x: Array
    objective: float
    duality_gap: float  # Complementarity, plus all that the residuals leave in doubt.
    row_multipliers: Array
    prices: list[float]

    @property
    def size(self) -> float:
        return max(1.0, abs(self.objective))


class InteriorPoint:
    """Minimise over a polyhedron and some tail blocks, with optional curvature in each block."""

    def __init__(
        self, polyhedron: Polyhedron, blocks: list[TailBlock], curvatures: Sequence[Curvature]
    ) -> None:
        self.polyhedron, self.blocks = polyhedron, blocks
        self.curvatures = list(zip(blocks, curvatures, strict=False))
        self.is_linear = polyhedron.quadratic is None and not curvatures
        self.system = NewtonSystem(polyhedron, blocks, [c.hessian for c in curvatures])
        self.parts = list(zip(blocks, self.system.spans, strict=True))
        self.size = polyhedron.n_inequalities + sum(block.size for block in blocks)

    def start_cold(self, guess: Array, gap: float) -> None:
        """Start well inside the bounds, at about this duality gap."""
        p = self.polyhedron
        typical = 1 / max([len(block.exposure) for block in self.blocks], default=10)
        slacks = np.maximum(np.abs(p.bounds - p.matrix @ guess)[p.n_equalities :], typical)
        product = max(gap, np.abs(p.linear).max()) / max(self.size, 1)
        prices = [max(p.linear[block.epigraph], 0.1) for block in self.blocks]
        self._start(guess, slacks, np.zeros(p.n_equalities), prices, product)

    def start_near(self, previous: Iterate, gap: float) -> None:
        """Start from the solution of a like problem, backed off to about this duality gap."""
        p, product = self.polyhedron, gap / max(self.size, 1)
        slacks = (p.bounds - p.matrix @ previous.x)[p.n_equalities :]
        equalities, multipliers = np.split(previous.row_multipliers, [p.n_equalities])
        # Each pair keeps its difference, and so its side of the bound.
        difference = slacks - multipliers
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
        slacks = np.where(difference > 0, larger, product / larger)
        prices = [max(price, 1e-3) for price in previous.prices]
        self._start(previous.x, slacks, equalities, prices, product)

    def run(self, tolerance: float) -> Iterate | None:
        """The best feasible iterate, whose gap may exceed `tolerance`; None if there was none."""
        best, least_error, idle = None, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(_MAX_STEPS):
                infeasibility = self._update_residuals()
                gap = float(self.slacks @ self.multipliers)
                size = max(1.0, abs(self.objective))
                if infeasibility <= _FEASIBILITY and gap <= max(tolerance, 1e-6) * size:
                    iterate = self._iterate(gap)
                    if best is None or iterate.duality_gap < best.duality_gap:
                        best = iterate
                    if iterate.duality_gap <= tolerance * size or gap <= 1e-3 * tolerance * size:
                        break
                # Progress is first toward feasibility, and then toward a zero gap.
                error = infeasibility
                if infeasibility <= _FEASIBILITY:
                    error = _FEASIBILITY * gap / (size + gap)
                idle = 0 if error < 0.99 * least_error else idle + 1
                least_error = error if idle == 0 else least_error
                if idle > _PATIENCE or not np.isfinite(gap + infeasibility):
                    break
                self._advance(gap)
        return best

    def _start(
        self, x: Array, slacks: Array, equalities: Array, prices: list[float], product: float
    ) -> None:
        """Put every product of a slack and its multiplier at the same value."""
        self.x = x.copy()
        pairs = zip(self.blocks, prices, strict=True)
        self.slacks = np.concatenate([slacks, *(b.start(self.x, c, product) for b, c in pairs)])
        self.multipliers = product / self.slacks
        self.equality_multipliers = equalities.copy()

    def _update_residuals(self) -> float:
        p = self.polyhedron
        self.residuals = p.bounds - p.matrix @ self.x
        self.residuals[p.n_equalities :] -= self.slacks[: p.n_inequalities]
        self.block_residuals = [b.residual(self.x, self.slacks[span]) for b, span in self.parts]
        self.gradient = p.linear.copy() if p.quadratic is None else p.linear + p.quadratic @ self.x
        self.objective = float((self.gradient + p.linear) @ self.x) / 2
        for block, curvature in self.curvatures:
            step = self.x[block.exposure] - curvature.centre
            self.gradient[block.exposure] += curvature.hessian @ step
        worst = (np.abs(self.residuals) / p.row_sizes).max(initial=0.0)
        return max([worst, *map(abs, self.block_residuals)]) / max(1.0, np.abs(self.x).max() / 100)

    def _iterate(self, gap: float) -> Iterate:
        p = self.polyhedron
        row_multipliers = np.append(self.equality_multipliers, self.multipliers[: p.n_inequalities])
        forces = self.gradient + p.transpose @ row_multipliers
        prices = [float(self.multipliers[span.start]) for _, span in self.parts]
        gap += max(row_multipliers @ self.residuals + np.dot(prices, self.block_residuals), 0.0)
        for block, span in self.parts:
            gap += block.add_forces(forces, self.multipliers[span])
        gap += float(np.abs(forces) @ (1 + np.abs(self.x)))
        return Iterate(self.x.copy(), self.objective, gap, row_multipliers, prices)

    def _advance(self, gap: float) -> None:
        """Predict the step to a zero gap, then correct it for curvature and centring."""
        stiffness = self.multipliers / self.slacks
        self.system.factor(stiffness)
        errors = self.gradient, self.residuals, self.block_residuals
        _, d_slacks, _ = self.system.solve(np.zeros(self.size), *errors)
        d_multipliers = -self.multipliers - stiffness * d_slacks
        primal, dual = self._step_lengths(d_slacks, d_multipliers, 1.0)
        predicted = (self.slacks + primal * d_slacks) @ (self.multipliers + dual * d_multipliers)
        centring = min(max(predicted / gap, 1e-3), 1.0) ** 2 if gap > 0 else 0.0

        # After a short prediction, its second-order term is mostly noise.
        correction = min(1.0, 3 * primal, 3 * dual) * d_slacks * d_multipliers
        targets = (centring * gap / max(self.size, 1) - correction) / self.slacks
        dx, d_slacks, equality_multipliers = self.system.solve(targets, *errors)
        d_multipliers = targets - self.multipliers - stiffness * d_slacks
        primal, dual = self._step_lengths(d_slacks, d_multipliers, 0.999 - 0.1 * centring)
        self.x += primal * dx
        self.slacks += primal * d_slacks
        for block in self.blocks:
            block.intercepts += primal * block.intercept_step
        self.multipliers += dual * d_multipliers
        self.equality_multipliers += dual * (equality_multipliers - self.equality_multipliers)

    def _step_lengths(
        self, d_slacks: Array, d_multipliers: Array, fraction: float
    ) -> tuple[float, float]:
        primal = fraction / max(-(d_slacks / self.slacks).min(initial=0.0), fraction)
        dual = fraction / max(-(d_multipliers / self.multipliers).min(initial=0.0), fraction)
        return (primal, dual) if self.is_linear else (min(primal, dual),) * 2
