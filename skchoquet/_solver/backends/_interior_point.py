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
_DIVERGENCE = 1e12  # Multipliers grow without end when the constraints cannot be met.
_FEASIBILITY = 1e-10
_CONE_DEGREE = 10  # A cone counts as this many rows, which keeps its slack clear of rounding.


@dataclass(frozen=True, eq=False)
class Iterate:
    """A feasible point, with the multipliers of the polyhedron's rows and of each block."""

    x: Array
    objective: float
    duality_gap: float  # Complementarity, plus all that the residuals leave in doubt.
    row_multipliers: Array
    cone_multipliers: list[Array]
    prices: list[float]
    cell_weights: list[Array]

    @property
    def size(self) -> float:
        return max(1.0, abs(self.objective))


class InteriorPoint:
    """Minimise over a polyhedron and some tail blocks, with optional curvature in each block.

    A term −b ln y of the objective is the row y ≥ 0, with slack × multiplier aimed at b, not at 0.
    """

    def __init__(
        self, polyhedron: Polyhedron, blocks: list[TailBlock], curvatures: Sequence[Curvature]
    ) -> None:
        self.polyhedron, self.blocks = polyhedron, blocks
        self.curvatures = list(zip(blocks, curvatures, strict=False))
        self.cones, self.budgets = polyhedron.cones, polyhedron.budgets
        is_curved = curvatures or self.cones or self.budgets is not None
        self.is_linear = polyhedron.quadratic is None and not is_curved
        # Many levels, or curves, need more centring than Mehrotra's cube gives.
        self._boldness = (
            3 if self.is_linear and sum(len(b.minorant.masses) for b in blocks) < 20 else 2
        )
        self.system = NewtonSystem(polyhedron, blocks, [c.hessian for c in curvatures])
        self.parts = list(zip(blocks, self.system.spans, strict=True))
        self.size = polyhedron.n_inequalities + sum(block.size for block in blocks)
        n_logs = 0 if self.budgets is None else len(self.budgets)
        self._logs = slice(polyhedron.n_inequalities - n_logs, polyhedron.n_inequalities)
        self._shares = np.concatenate(
            [
                np.ones(polyhedron.n_inequalities),
                *(x for b in blocks for x in ([1.0], b.shares, b.shares)),
            ]
        )
        self._degree = max(float(self._shares.sum()) - n_logs + _CONE_DEGREE * len(self.cones), 1)
        self._final_products = np.zeros(self.size)
        self._final_products[self._logs] = 0 if self.budgets is None else self.budgets

    def start_cold(self, guess: Array, gap: float) -> None:
        """Start well inside the bounds, at about this duality gap."""
        p = self.polyhedron
        typical = 1 / max([len(block.exposure) for block in self.blocks], default=10)
        slacks = np.maximum(np.abs(p.bounds - p.matrix @ guess)[p.n_equalities :], typical)
        product = max(gap, np.abs(p.linear).max()) / self._degree
        prices = [max(p.linear[block.epigraph], 0.1) for block in self.blocks]
        self._start(guess, slacks, np.zeros(p.n_equalities), prices, product)
        for cone in self.cones:
            cone.start(self.x[p.core], _CONE_DEGREE * product, 0.3)

    def start_near(self, previous: Iterate, gap: float) -> None:
        """Start from the solution of a like problem, backed off to about this duality gap."""
        p, product = self.polyhedron, gap / self._degree
        slacks = (p.bounds - p.matrix @ previous.x)[p.n_equalities :]
        equalities, multipliers = np.split(previous.row_multipliers, [p.n_equalities])
        # Each pair keeps its difference, and so its side of the bound.
        difference = slacks - multipliers
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
        slacks = np.where(difference > 0, larger, product / larger)
        prices = [max(price, 1e-3) for price in previous.prices]
        if self.budgets is not None:
            slacks[self._logs] = np.maximum(difference + multipliers, 1e-12)[self._logs]
        self._start(previous.x, slacks, equalities, prices, product)
        product *= _CONE_DEGREE
        for cone, multiplier in zip(self.cones, previous.cone_multipliers, strict=True):
            cone.start(self.x[p.core], product, product / max(multiplier[0], product**0.5))

    def run(self, tolerance: float) -> Iterate | None:
        """The best feasible iterate, whose gap may exceed `tolerance`; None if there was none."""
        best, least_error, idle = None, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(_MAX_STEPS):
                infeasibility = self._update_residuals()
                products, imbalance = self._complementarity()
                gap = products + imbalance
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
                if idle > _PATIENCE or not gap + infeasibility < _DIVERGENCE * size:
                    break
                self._advance(products)
        return best

    def _start(
        self, x: Array, slacks: Array, equalities: Array, prices: list[float], product: float
    ) -> None:
        """Put every product of a slack and its multiplier at the same value."""
        self.x = x.copy()
        pairs = zip(self.blocks, prices, strict=True)
        self.slacks = np.concatenate([slacks, *(b.start(self.x, c, product) for b, c in pairs)])
        self.multipliers = (product * self._shares + self._final_products) / self.slacks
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
        worst = max(
            [
                (np.abs(self.residuals) / p.row_sizes).max(initial=0.0),
                *map(abs, self.block_residuals),
            ]
        )
        for cone in self.cones:
            worst = max(worst, cone.update_residual(self.x[p.core]))
        if self.budgets is not None:
            self.objective -= float(self.budgets @ np.log(self.slacks[self._logs]))
        return worst / max(1.0, np.abs(self.x).max() / 100)

    def _complementarity(self) -> tuple[float, float]:
        """The sum of the products that must vanish, and how far the others are from the budgets."""
        total = sum(float(cone.slack @ cone.multiplier) for cone in self.cones)
        if self.budgets is None:
            return total + float(self.slacks @ self.multipliers), 0.0
        products = self.slacks * self.multipliers
        ratios = products[self._logs] / self.budgets
        products[self._logs] = 0
        # This exceeds the duality gap, b(r − 1 − ln r), which would let r be far less exact.
        imbalance = self.budgets @ np.maximum(ratios - 1, -np.log(ratios))
        return total + float(products.sum()), float(imbalance)

    def _iterate(self, gap: float) -> Iterate:
        p = self.polyhedron
        row_multipliers = np.append(self.equality_multipliers, self.multipliers[: p.n_inequalities])
        forces = self.gradient + p.transpose @ row_multipliers
        prices = [float(self.multipliers[span.start]) for _, span in self.parts]
        gap += max(row_multipliers @ self.residuals + np.dot(prices, self.block_residuals), 0.0)
        for block, span in self.parts:
            gap += block.add_forces(forces, self.multipliers[span])
        for cone in self.cones:
            forces[p.core] -= cone.multiplier @ cone.matrix
            gap += max(cone.multiplier @ cone.residual, 0.0)
        gap += float(np.abs(forces) @ (1 + np.abs(self.x)))
        cones = [cone.multiplier for cone in self.cones]
        cells = [self.multipliers[s][b.above] / self.multipliers[s.start] for b, s in self.parts]
        return Iterate(self.x.copy(), self.objective, gap, row_multipliers, cones, prices, cells)

    def _advance(self, gap: float) -> None:
        """Predict the step to a zero gap, then correct it for curvature and centring."""
        slacks, multipliers = self.slacks, self.multipliers
        stiffness = multipliers / slacks
        self.system.factor(stiffness)
        errors = self.gradient, self.residuals, self.block_residuals
        final = None if self.budgets is None else self._final_products / slacks
        _, d_slacks, _ = self.system.solve(final, *errors)
        d_multipliers = (
            -multipliers if final is None else final - multipliers
        ) - stiffness * d_slacks
        primal, dual = self._step_lengths(d_slacks, d_multipliers, 1.0)
        ends = slacks + primal * d_slacks
        if self.budgets is not None:
            ends[self._logs] = 0
        predicted = float(ends @ (multipliers + dual * d_multipliers))
        predicted += sum(cone.product_after(primal) for cone in self.cones)
        centring = max(min(max(predicted / gap, 0), 1) ** self._boldness, 1e-6) if gap > 0 else 0.0

        # After a short prediction, its second-order term is mostly noise.
        trust, product = min(1.0, 3 * primal, 3 * dual), centring * gap / self._degree
        targets = (product * self._shares - trust * d_slacks * d_multipliers) / slacks
        if final is not None:
            targets += final
        for cone in self.cones:
            cone.aim(_CONE_DEGREE * product, trust)
        dx, d_slacks, equality_multipliers = self.system.solve(targets, *errors)
        d_multipliers = targets - multipliers - stiffness * d_slacks
        primal, dual = self._step_lengths(d_slacks, d_multipliers, 0.9999 - 0.03 * centring)
        self.x += primal * dx
        self.slacks += primal * d_slacks
        for block in self.blocks:
            block.intercepts += primal * block.intercept_step
        for cone in self.cones:
            cone.move(primal)
        self.multipliers += dual * d_multipliers
        self.equality_multipliers += dual * (equality_multipliers - self.equality_multipliers)

    def _step_lengths(
        self, d_slacks: Array, d_multipliers: Array, fraction: float
    ) -> tuple[float, float]:
        """The longest steps, up to 1, that go at most this fraction of the way to a bound."""
        primal = -float((d_slacks / self.slacks).min(initial=-fraction))
        dual = -float((d_multipliers / self.multipliers).min(initial=-fraction))
        if self.is_linear:
            return fraction / primal, fraction / dual
        speed = max(primal, dual, *(max(cone.speeds()) for cone in self.cones))
        if self.budgets is not None:  # These products must stay near the budgets, far from 0.
            pairs = (d_slacks, self.slacks), (d_multipliers, self.multipliers)
            speed = max(speed, *(-1.25 * (d[self._logs] / v[self._logs]).min() for d, v in pairs))
        return fraction / speed, fraction / speed
