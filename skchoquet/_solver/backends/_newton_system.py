"""The linear algebra of one interior-point step."""

from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack

from skchoquet._arrays import Array, Indices, sum_by
from skchoquet._solver.backends._polyhedron import Polyhedron
from skchoquet._solver.backends._tail_block import TailBlock


class NewtonSystem:
    """Newton's equations, reduced to the core variables, the border's multipliers and each λ.

    Vectors of slacks and multipliers hold the polyhedron's inequalities and then each block's, at
    `spans`. An equality has no slack, so those vectors skip it.
    """

    def __init__(
        self, polyhedron: Polyhedron, blocks: list[TailBlock], curvatures: list[Array]
    ) -> None:
        self.polyhedron, self.blocks = p, _ = polyhedron, blocks
        ends = accumulate((block.size for block in blocks), initial=p.n_inequalities)
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        self._size = p.n_inequalities + sum(block.size for block in blocks)
        self._core, self._border = as_slice(p.core), as_slice(p.border)
        self._rigid = np.full(p.n_equalities, np.inf)
        self._places = [as_slice(np.searchsorted(p.core, block.exposure)) for block in blocks]

        n, m = len(p.core), len(p.core) + len(p.border)
        self._fixed = np.zeros((m + len(blocks) + len(p.cones),) * 2)
        self._cones = list(enumerate(p.cones, m + len(blocks)))
        self._fixed[:n, :n], self._fixed[n:m, :n] = p.core_quadratic, p.border_core
        for place, curvature in zip(self._places, curvatures, strict=False):
            self._fixed[square(place)] += curvature
        for k, block in enumerate(blocks):
            self._fixed[m + k, np.searchsorted(p.core, block.epigraph)] = -1
        # A trace of regularisation copes with duplicate assets and repeated equalities.
        diagonal = self._fixed.ravel()[:: len(self._fixed) + 1]
        diagonal[:n] += 1e-12
        diagonal[n : n + p.n_equalities] -= 1e-14

    def factor(self, stiffness: Array) -> None:
        """Factorise the system for the given multipliers/slacks."""
        p, system = self.polyhedron, self._fixed.copy()
        n, m = len(p.core), len(p.core) + len(p.border)
        diagonal = system.ravel()[:: len(system) + 1]
        rows = np.concatenate([self._rigid, stiffness[: p.n_inequalities]])
        self._border_compliance = 1 / rows[self._border]
        diagonal[n:m] -= self._border_compliance
        rows[self._border] = 0
        self._row_stiffness = rows
        p.add_gram(system[:n, :n], self._eliminate_helpers(system))
        for index, cone in self._cones:
            bend, system[index, :n], give = cone.factor()
            system[:n, :n] += bend
            diagonal[index] = -give
        for k, (block, place) in enumerate(zip(self.blocks, self._places, strict=True)):
            hessian, system[m + k, place], give = block.factor(stiffness[self.spans[k]])
            system[square(place)] += hessian
            diagonal[m + k] = -give
        system[:n, n:] = system[n:, :n].T
        diagonal[:n] *= 1 + 1e-14
        self._lu, self._pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)

    def solve(
        self, targets: Array | None, gradient: Array, residuals: Array, block_residuals: list[float]
    ) -> tuple[Array, Array, Array]:
        """Aim at slacks × multipliers = targets × slacks, or 0 for None, and at zero residuals.

        Returns the steps in x and in the slacks, and the equalities' new multipliers.
        """
        p, skip = self.polyhedron, self.polyhedron.n_equalities
        n, m = len(p.core), len(p.core) + len(p.border)
        pushes = -self._row_stiffness * residuals
        if targets is not None:
            pushes[skip:] += targets[: p.n_inequalities]
        border_targets = pushes[self._border].copy()
        pushes[self._border] = 0
        forces = -gradient - p.transpose @ pushes

        right, dx = np.empty(len(self._lu)), np.zeros(len(gradient))
        right[:n] = forces[self._core]
        for index, cone in self._cones:
            push, right[index] = cone.right_side()
            right[:n] += push
        right[n:m] = residuals[self._border] - border_targets * self._border_compliance
        if len(p.helpers):
            dx[p.helpers] = forces[p.helpers] / self._helper_stiffness
            right[:n] -= (p.transpose @ (self._row_stiffness * (p.matrix @ dx)))[self._core]
            right[n:m] -= p.border_helpers @ dx[p.helpers]
        for k, (block, span) in enumerate(zip(self.blocks, self.spans, strict=True)):
            pull, right[m + k] = block.right_side(
                None if targets is None else targets[span], block_residuals[k]
            )
            right[self._places[k]] += pull

        solution = lapack.dgetrs(self._lu, self._pivots, right)[0]
        dx[self._core], border = solution[:n], solution[n:m]
        for index, cone in self._cones:
            cone.step(solution[:n], solution[index])
        if len(p.helpers):
            moves = (p.core_matrix @ solution[:n])[p.owned_rows]
            reaction = sum_by(p.owners, self._coupling * moves) + border @ p.border_helpers
            dx[p.helpers] -= reaction / self._helper_stiffness
        d_rows = residuals - p.matrix @ dx
        d_rows[self._border] = (border_targets - border) * self._border_compliance
        d_slacks = np.empty(self._size)
        d_slacks[: p.n_inequalities] = d_rows[skip:]
        for k, (block, span) in enumerate(zip(self.blocks, self.spans, strict=True)):
            block.step(dx, solution[m + k], d_slacks[span])
        return dx, d_slacks, border[:skip]

    def _eliminate_helpers(self, system: Array) -> Array:
        """Fold the helper variables into the border, and return the weights for `add_gram`."""
        p, rows = self.polyhedron, self._row_stiffness
        if not len(p.helpers):
            return rows[p.plain_rows]
        self._coupling = rows[p.owned_rows] * p.coefficients
        self._helper_stiffness = sum_by(p.owners, self._coupling * p.coefficients)
        if p.border_helpers.any():
            n, m = len(p.core), len(p.core) + len(p.border)
            shares = p.border_helpers / self._helper_stiffness
            through = np.zeros((len(rows), len(p.border)))
            through[p.owned_rows] = shares.T[p.owners] * self._coupling[:, None]
            system[n:m, :n] -= (p.core_matrix.T @ through).T
            system[n:m, n:m] -= shares @ p.border_helpers.T
        first, second = p.pairs
        products = rows[p.owned_rows[first]] * rows[p.owned_rows[second]]
        return np.append(rows[p.plain_rows], products / self._helper_stiffness[p.owners[first]])


def as_slice(place: Indices) -> Indices | slice:
    """A slice if it serves: it indexes several times faster."""
    return (
        slice(int(place[0]), int(place[-1]) + 1)
        if len(place) and place[-1] - place[0] + 1 == len(place) and (place[1:] > place[:-1]).all()
        else place
    )


def square(place: Indices | slice) -> tuple:
    return (place, place) if isinstance(place, slice) else np.ix_(place, place)
