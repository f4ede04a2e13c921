"""The Frisch–Newton method: Mehrotra's predictor and corrector on the reduced problem."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skchoquet._solver._polyhedron import Polyhedron
from skchoquet._solver._program import Curvature
from skchoquet._solver._tail_block import TailBlock
from skchoquet._validation import Array, sum_by

_MAX_STEPS = 100
_PATIENCE = 12  # Steps without progress before the method gives up.
_FEASIBILITY = 1e-10


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Array
    objective: float
    duality_gap: float  # Complementarity, plus all that the residuals leave in doubt.
    multipliers: list[float]


class InteriorPoint:
    """Minimise over a polyhedron and some tail blocks, with optional curvature in each block.

    `slacks` and `multipliers` hold the polyhedron's rows and then each block's. An equality has
    no slack, so those vectors skip it; its multiplier is in `equality_multipliers`.
    """

    def __init__(
        self,
        polyhedron: Polyhedron,
        blocks: list[TailBlock],
        curvatures: list[Curvature] | None,
        guess: Array,
    ) -> None:
        self.polyhedron, self.blocks = polyhedron, blocks
        self.curvatures = list(zip(blocks, curvatures, strict=True)) if curvatures else []
        self.is_linear = polyhedron.quadratic is None and not self.curvatures
        self.n_rows = len(polyhedron.bounds) - polyhedron.n_equalities
        ends = self.n_rows + np.cumsum([block.size for block in blocks])
        self.spans = [slice(end - b.size, end) for b, end in zip(blocks, ends, strict=True)]
        self.places = [np.searchsorted(polyhedron.core, block.exposure) for block in blocks]
        self._start(guess)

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
                error = gap / size + infeasibility
                least_error, idle = (error, 0) if error < least_error else (least_error, idle + 1)
                if idle > _PATIENCE or not np.isfinite(error):
                    break
                self._advance(gap)
        return best

    def _start(self, guess: Array) -> None:
        p, self.x = self.polyhedron, guess.copy()
        typical = 1 / max([len(block.exposure) for block in self.blocks], default=10)
        pieces = [
            block.start(self.x, max(p.linear[block.epigraph], 0.1), typical)
            for block in self.blocks
        ]
        slacks = np.maximum((p.bounds - p.matrix @ self.x)[p.n_equalities :], typical)
        product = 0.3 * typical * max(1.0, np.abs(p.linear).max())
        self.slacks = np.concatenate([slacks, *(piece[0] for piece in pieces)])
        self.multipliers = np.concatenate([product / slacks, *(piece[1] for piece in pieces)])
        self.equality_multipliers = np.zeros(p.n_equalities)
        # Cells differ in size by many orders, so each aims at a product in proportion to its cap.
        self.path = self.slacks * self.multipliers
        for block, span in zip(self.blocks, self.spans, strict=True):
            products, caps = self.path[span][1:], block.minorant.caps
            if block.n_cells:
                shares = np.tile(caps + 0.03 * caps.mean(), 2)
                products[:] = shares * (products.sum() / shares.sum())
        self.path /= self.path.sum()

    def _update_residuals(self) -> float:
        p = self.polyhedron
        self.residuals = p.bounds - p.matrix @ self.x
        self.residuals[p.n_equalities :] -= self.slacks[: self.n_rows]
        self.block_residuals = [
            block.residual(self.x, self.slacks[span])
            for block, span in zip(self.blocks, self.spans, strict=True)
        ]
        self.gradient = p.linear.copy() if p.quadratic is None else p.linear + p.quadratic @ self.x
        self.objective = float((self.gradient + p.linear) @ self.x) / 2
        for block, curvature in self.curvatures:
            step = self.x[block.exposure] - curvature.centre
            self.gradient[block.exposure] += curvature.hessian @ step
        worst = (np.abs(self.residuals) / (1 + np.abs(p.bounds))).max(initial=0.0)
        return max([worst, *map(abs, self.block_residuals)]) / max(1.0, np.abs(self.x).max() / 100)

    def _iterate(self, gap: float) -> Iterate:
        row_multipliers = np.append(self.equality_multipliers, self.multipliers[: self.n_rows])
        forces = self.gradient + self.polyhedron.transpose @ row_multipliers
        prices = [float(self.multipliers[span.start]) for span in self.spans]
        gap += max(row_multipliers @ self.residuals + np.dot(prices, self.block_residuals), 0.0)
        for block, span in zip(self.blocks, self.spans, strict=True):
            gap += block.add_forces(forces, self.multipliers[span])
        gap += float(np.abs(forces) @ (1 + np.abs(self.x)))
        return Iterate(self.x.copy(), self.objective, gap, prices)

    def _advance(self, gap: float) -> None:
        """Predict the step to a zero gap, then correct it for curvature and centring."""
        self.stiffness = self.multipliers / self.slacks
        self._factor()
        _, _, d_slacks, d_multipliers = self._direction(np.zeros(len(self.slacks)))
        primal, dual = self._step_lengths(d_slacks, d_multipliers, 1.0)
        predicted = (self.slacks + primal * d_slacks) @ (self.multipliers + dual * d_multipliers)
        centring = min(max(predicted / gap, 1e-3), 1.0) ** 2 if gap > 0 else 0.0
        targets = (centring * gap * self.path - d_slacks * d_multipliers) / self.slacks
        dx, equality_multipliers, d_slacks, d_multipliers = self._direction(targets)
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

    def _factor(self) -> None:
        """Factorise the Newton system in the core variables and the border's multipliers."""
        p = self.polyhedron
        n, m = len(p.core), len(p.core) + len(p.border)
        rows = np.concatenate([np.full(p.n_equalities, np.inf), self.stiffness[: self.n_rows]])
        self.border_compliance = 1 / rows[p.border]
        rows[p.border] = 0
        self.row_stiffness = rows
        self.coupling = rows[p.owned_rows] * p.coefficients
        self.helper_stiffness = sum_by(p.owners, self.coupling * p.coefficients)

        system = np.zeros((m + len(self.blocks),) * 2)
        system[:n, :n] = p.core_hessian(rows, self.helper_stiffness)
        system[n:m, :n] = p.border_core
        diagonal = system.ravel()[:: len(system) + 1]
        diagonal[n:m] = -self.border_compliance
        if len(p.helpers) and len(p.border):
            shares = p.border_helpers / self.helper_stiffness
            through = np.zeros((len(rows), len(p.border)))
            through[p.owned_rows] = shares.T[p.owners] * self.coupling[:, None]
            system[n:m, :n] -= (p.core_matrix.T @ through).T
            system[n:m, n:m] -= shares @ p.border_helpers.T
        for k, block in enumerate(self.blocks):
            place = self.places[k]
            hessian, row, give = block.factor(self.stiffness[self.spans[k]])
            if self.curvatures:
                hessian = hessian + self.curvatures[k][1].hessian
            system[_square(place)] += hessian
            system[m + k, place] = row
            system[m + k, np.searchsorted(p.core, block.epigraph)] = -1
            diagonal[m + k] = -give
        system[:n, n:] = system[n:, :n].T
        # A trace of regularisation copes with duplicate assets and repeated equalities.
        diagonal[:n] = diagonal[:n] * (1 + 1e-14) + 1e-12
        diagonal[n : n + p.n_equalities] -= 1e-14
        self.lu, self.pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)

    def _direction(self, targets: Array) -> tuple[Array, Array, Array, Array]:
        """Newton's step to slacks × multipliers = targets × slacks, and to zero residuals."""
        p, skip = self.polyhedron, self.polyhedron.n_equalities
        n, m = len(p.core), len(p.core) + len(p.border)
        row_targets = np.concatenate([np.zeros(skip), targets[: self.n_rows]])
        pushes = row_targets - self.row_stiffness * self.residuals
        pushes[p.border] = 0
        forces = -self.gradient - p.transpose @ pushes

        right = np.empty(len(self.lu))
        right[:n] = forces[p.core]
        right[n:m] = self.residuals[p.border] - row_targets[p.border] * self.border_compliance
        dx = np.zeros(len(self.x))
        if len(p.helpers):
            dx[p.helpers] = forces[p.helpers] / self.helper_stiffness
            right[:n] -= (p.transpose @ (self.row_stiffness * (p.matrix @ dx)))[p.core]
            right[n:m] -= p.border_helpers @ dx[p.helpers]
        for k, (block, span) in enumerate(zip(self.blocks, self.spans, strict=True)):
            pull, right[m + k] = block.right_side(targets[span], self.block_residuals[k])
            right[self.places[k]] += pull

        solution = lapack.dgetrs(self.lu, self.pivots, right)[0]
        dx[p.core], border = solution[:n], solution[n:m]
        if len(p.helpers):
            moves = (p.core_matrix @ solution[:n])[p.owned_rows]
            reaction = np.bincount(p.owners, self.coupling * moves) + border @ p.border_helpers
            dx[p.helpers] -= reaction / self.helper_stiffness
        d_rows = self.residuals - p.matrix @ dx
        d_rows[p.border] = (row_targets[p.border] - border) * self.border_compliance
        d_slacks = np.empty(len(self.slacks))
        d_slacks[: self.n_rows] = d_rows[skip:]
        for k, (block, span) in enumerate(zip(self.blocks, self.spans, strict=True)):
            block.step(dx, solution[m + k], targets[span.start], d_slacks[span])
        d_multipliers = targets - self.multipliers - self.stiffness * d_slacks
        return dx, border[:skip], d_slacks, d_multipliers


def _square(place: np.ndarray) -> tuple:
    """Index a principal submatrix, by slices when they serve: they are several times faster."""
    if (np.diff(place) == 1).all():
        return (slice(place[0], place[-1] + 1),) * 2
    return np.ix_(place, place)
