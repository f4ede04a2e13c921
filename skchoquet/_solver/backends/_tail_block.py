"""One minorant's share of an interior-point step: a stack of quantile regressions."""

import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices
from skchoquet._solver.risks import Minorant


class TailBlock:
    """The constraint t ≥ L(z), written with an intercept ξ_k a level and two slacks a cell.

    For cell j of level k, with outcome y_j, the slacks `below` = (ξ_k − y_j)₊ and `above` =
    (y_j − ξ_k)₊ have multipliers b_j and a_j. The a_j are distorted probabilities, and
    a_j + b_j = λ caps_j, where λ is the multiplier of the slack t − L(z). Vectors of slacks or
    multipliers are laid out as [that one, above..., below...].

    Cells and intercepts are eliminated in closed form. What remains is a Hessian in z, and one
    row of the border, for λ.
    """

    def __init__(self, minorant: Minorant, exposure: Indices, epigraph: int, share: float) -> None:
        self.minorant, self.exposure, self.epigraph = minorant, exposure, epigraph
        self.n_cells = len(minorant.caps)
        self.size = 1 + 2 * self.n_cells
        self.above, self.below = slice(1, 1 + self.n_cells), slice(1 + self.n_cells, None)
        self._starts, self._is_single = minorant.level_starts, len(minorant.masses) == 1
        self._level: Indices | int = 0 if self._is_single else minorant.cell_level
        # Where few cells share a row, a copy for each cell spares every step its gathers.
        self._has_own_rows = self.n_cells <= 1.5 * len(minorant.rows)
        if self._has_own_rows:
            self._rows = minorant.rows[minorant.cell_row]
            if self._is_single:  # NumPy's loops are fastest along the longer side.
                self._rows = np.asfortranarray(self._rows)
        if self.n_cells and not (self._is_single and self._has_own_rows):
            columns = np.arange(self.n_cells) if self._has_own_rows else minorant.cell_row
            self._cells = sparse.csr_array(
                (minorant.caps.copy(), columns, np.append(self._starts, self.n_cells)),
                shape=(
                    len(minorant.masses),
                    len(self._rows if self._has_own_rows else minorant.rows),
                ),
            )
        # Each cell's share of the duality gap on the central path. Light cells take less.
        self.shares = np.sqrt(minorant.caps)
        self.shares *= share * self.n_cells / (self.shares.sum() or 1.0)

    def start(self, x: Array, price: float, product: float) -> Array:
        """Set the intercepts and x's epigraph, and return slacks on the central path.

        There a_j and b_j, each a share of the product over a slack, sum to price × caps_j.
        """
        m, z = self.minorant, x[self.exposure]
        outcomes = self._to_cells(z)
        pad = product * self.shares / (price * m.caps)
        self.intercepts = m.quantiles(outcomes)
        half = (outcomes - self.intercepts[self._level]) / 2
        smaller = pad + pad**2 / (np.hypot(pad, half) + np.abs(half))
        above, below = smaller + 2 * np.maximum(half, 0), smaller + 2 * np.maximum(-half, 0)
        x[self.epigraph] = self._bound(z, below) + product / price
        return np.concatenate([[product / price], above, below])

    def residual(self, x: Array, slacks: Array) -> float:
        bound = self._bound(x[self.exposure], slacks[self.below])
        return float(x[self.epigraph] - bound - slacks[0])

    def add_forces(self, forces: Array, multipliers: Array) -> float:
        """Add to the Lagrangian's gradient in x. Returns the doubt left by the other variables."""
        m, price, a = self.minorant, multipliers[0], multipliers[self.above]
        forces[self.exposure] += price * m.linear - self._to_exposure(a)
        forces[self.epigraph] -= price
        imbalance = np.abs(self._by_level(a) - price * m.masses) @ (1 + np.abs(self.intercepts))
        return float(imbalance + np.abs(a + multipliers[self.below] - price * m.caps).sum())

    def factor(self, stiffness: Array) -> tuple[Array | float, Array, float]:
        """Given multipliers/slacks, return the Hessian in z, and λ's row and diagonal entry."""
        m, self._stiffness = self.minorant, stiffness[0]
        self._compliance = 1 / (stiffness[self.above] + stiffness[self.below])
        self._share = stiffness[self.above] * self._compliance
        self._rest = stiffness[self.below] * self._compliance
        self._d = stiffness[self.below] * self._share
        self._level_d = self._by_level(self._d)
        held = self._share * m.caps
        self._softness = m.caps * self._compliance
        self._unheld = (m.masses - self._by_level(held)) / self._level_d
        held += self._d * self._unheld[self._level]
        give = m.caps @ self._softness + self._unheld**2 @ self._level_d
        return self._hessian(), m.linear - self._to_exposure(held), give + 1 / stiffness[0]

    def right_side(self, targets: Array | None, residual: float) -> tuple[Array | float, float]:
        """Given target products/slacks, or None for 0, return the right side in z and λ's row."""
        if targets is None:
            self._both: Array | float = 0.0
            self._level_pull: Array | float = 0.0
            self._target = 0.0
            return 0.0, residual
        self._target = targets[0]
        self._both = (targets[self.above] + targets[self.below]) * self._compliance
        pull = self._rest * targets[self.above] - self._share * targets[self.below]
        self._level_pull = self._by_level(pull)
        pull -= self._d * (self._level_pull / self._level_d)[self._level]
        offset = np.dot(self.minorant.caps, self._both) + np.dot(self._unheld, self._level_pull)
        return self._to_exposure(pull), residual - targets[0] / self._stiffness - offset

    def step(self, dx: Array, price: float, out: Array) -> None:
        """Write the step in the slacks to `out`, given the step in x and the new λ."""
        moves = self._to_cells(dx[self.exposure])
        drift = (self._by_level(self._d * moves) - self._level_pull) / self._level_d
        self.intercept_step = drift + price * self._unheld
        moves -= self.intercept_step[self._level]
        common = self._both - price * self._softness
        out[0] = (self._target - price) / self._stiffness
        np.subtract(common, self._share * moves, out=out[self.below])
        np.add(common, self._rest * moves, out=out[self.above])

    def _hessian(self) -> Array:
        """Xᵀdiag(Σ_k d_ik)X − (DX)ᵀdiag(1/Σ_i d_ik)(DX)."""
        m = self.minorant
        rows = self._rows if self._has_own_rows else m.rows
        if self._is_single and self._has_own_rows:
            means = (self._d @ rows)[None]
        else:
            self._cells.data = self._d
            means = self._cells @ rows
        if self._has_own_rows:  # Centring each cell is as cheap, and more exact.
            means /= self._level_d[:, None]
            centred = rows - means[self._level]
            centred *= np.sqrt(self._d)[:, None]
            return centred.T @ centred
        means /= np.sqrt(self._level_d)[:, None]
        rows = m.rows * np.sqrt(np.bincount(m.cell_row, self._d, len(m.rows)))[:, None]
        return rows.T @ rows - means.T @ means

    def _bound(self, z: Array, below: Array) -> float:
        m = self.minorant
        return float(m.constant + m.linear @ z + m.caps @ below - m.masses @ self.intercepts)

    def _by_level(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def _to_cells(self, z: Array) -> Array:
        m = self.minorant
        return self._rows @ z if self._has_own_rows else (m.rows @ z)[m.cell_row]

    def _to_exposure(self, values: Array) -> Array:
        m = self.minorant
        if self._has_own_rows:
            return values @ self._rows
        return np.bincount(m.cell_row, values, len(m.rows)) @ m.rows


class PlaneBlock(TailBlock):
    """A minorant with no cells, as in a Newton step. This only spares the work on empty arrays."""

    intercept_step = np.empty(0)

    def start(self, x: Array, price: float, product: float) -> Array:
        self.intercepts = np.empty(0)
        x[self.epigraph] = self._bound(x[self.exposure], self.intercepts) + product / price
        return np.array([product / price])

    def factor(self, stiffness: Array) -> tuple[float, Array, float]:
        self._stiffness = stiffness[0]
        return 0.0, self.minorant.linear, 1 / stiffness[0]

    def right_side(self, targets: Array | None, residual: float) -> tuple[float, float]:
        self._target = 0.0 if targets is None else targets[0]
        return 0.0, residual - self._target / self._stiffness

    def step(self, dx: Array, price: float, out: Array) -> None:
        out[0] = (self._target - price) / self._stiffness

    def _bound(self, z: Array, below: Array) -> float:
        return float(self.minorant.constant + self.minorant.linear @ z)
