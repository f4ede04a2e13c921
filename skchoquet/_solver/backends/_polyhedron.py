"""A standard form, arranged for cheap Newton steps."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver._program import Duals
from skchoquet._solver.backends._affine import Affine
from skchoquet._solver.backends._cone import Cone
from skchoquet._solver.backends._form import StandardForm
from skchoquet.exceptions import InfeasibleProblemError

_SHORT = 4  # A row or a column with at most this many entries is treated as sparse.
_SMALL = 20_000  # Up to this many entries, a dense matrix multiplies faster.


class Polyhedron:
    """min c·x + xᵀPx/2, with A x = b in the first `n_equalities` rows and A x ≤ b in the rest.

    There is a helper variable for each absolute value or positive part, and each appears in a
    few rows only. Those are eliminated from the Newton system. That leaves the *core* variables,
    and a *border* of equalities and rows that span many helpers. The `cones` hold core variables
    only. With `budgets`, the last rows say that the weights are positive.
    """

    def __init__(self, form: StandardForm) -> None:
        is_anchor = np.zeros(form.size, dtype=bool)
        is_anchor[np.concatenate([form.weights, *form.exposures, form.epigraphs]).astype(int)] = (
            True
        )
        n_anchors, can_go = int(is_anchor.sum()), ~is_anchor
        for cone in form.cones:
            can_go[cone.column] = False
        row, column, data = self.entries = self._scale_rows(form, ~can_go)
        bounds, is_equality = self.bounds, np.arange(len(self.bounds)) < self.n_equalities

        self.linear, self.quadratic = form.linear * self.scale, None
        if form.quadratic is not None:
            scaling = sparse.diags_array(self.scale)
            self.quadratic = sparse.csr_array(scaling @ form.quadratic @ scaling)
            can_go &= np.diff(self.quadratic.indptr) == 0
            if form.size**2 <= _SMALL:
                self.quadratic = self.quadratic.toarray()
        is_border = is_equality | (np.bincount(row, can_go[column], len(bounds)) > _SHORT)
        inner = ~is_border[row]
        is_helper = _independent(row[inner], column[inner], can_go, len(bounds))
        self.core, self.helpers = np.flatnonzero(~is_helper), np.flatnonzero(is_helper)
        self.border = np.flatnonzero(is_border)
        self.is_too_large = len(self.core) + len(self.border) > _most_unknowns(form, n_anchors)
        if self.is_too_large:
            return

        # Each inner row holds at most one helper: its place among them, and its coefficient.
        owned = inner & is_helper[column]
        self.owned_rows, self.coefficients = row[owned], data[owned]
        self.owners = (np.cumsum(is_helper) - 1)[column[owned]]
        self.core_matrix = self.matrix[:, self.core] if len(self.helpers) else self.matrix
        border = to_dense(self.matrix[self.border])
        self.border_core, self.border_helpers = border[:, self.core], border[:, self.helpers]
        self.core_quadratic = np.zeros((len(self.core),) * 2)
        if self.quadratic is not None:
            self.core_quadratic = to_dense(self.quadratic[self.core][:, self.core])
        is_plain = ~is_border
        is_plain[self.owned_rows] = False
        self._prepare_gram(np.flatnonzero(is_plain))
        self._prepare_cones(form.cones, np.cumsum(~is_helper) - 1)

    def duals(self, x: Array, rows: Array, cones: list[Array]) -> Duals:
        """The multipliers of the form's own rows, from those of the scaled ones."""
        multipliers = np.zeros(len(self._is_kept))
        multipliers[self._is_kept] = rows * self._row_scale
        spread = [np.zeros(len(is_used)) for is_used, _ in self._cone_rows]
        for whole, part, (is_used, scale) in zip(spread, cones, self._cone_rows, strict=True):
            whole[is_used] = part * scale
        first, second = self._ends
        return Duals(x, multipliers[:first], multipliers[first:second], spread)

    def add_gram(self, hessian: Array, weights: Array) -> None:
        """Add Σ weight × ggᵀ, over the core parts g of `plain_rows` and then of `pairs`."""
        positions, products, source, slot = self._sparse_terms
        hessian[positions] += np.bincount(slot, products * weights[source])
        if len(self._dense_rows):
            scaled = self._dense_rows * np.sqrt(weights[self._is_dense])[:, None]
            hessian += scaled.T @ scaled

    def _scale_rows(self, form: StandardForm, anchors: Mask) -> tuple[Indices, Indices, Array]:
        """Set the scaled matrix and bounds, and return the matrix's entries."""
        parts = [form.equalities, form.inequalities]
        self.budgets, self._ends = form.budgets, (parts[0].size, parts[0].size + parts[1].size)
        if form.budgets is not None:
            self.budgets = form.budgets[form.budgets > 0]
            parts.append(Affine.selecting(form.weights[form.budgets > 0]))
        row, column, value, bounds = Affine.stack(parts)
        # Rows such as w ≤ ∞ or 0 ≤ 0 say nothing, and would leave no interior.
        is_equality = np.arange(len(bounds)) < form.equalities.size
        is_empty = np.bincount(row, minlength=len(bounds)) == 0
        if (np.where(is_equality, np.abs(bounds), -bounds)[is_empty] > 1e-12).any():
            raise InfeasibleProblemError("No portfolio meets all the constraints.")
        keep = self._is_kept = ~is_empty & (bounds < np.inf)
        keep &= ~_implied_limits(Affine(row, column, value, bounds), form)
        if not keep.all():
            row, column, value, bounds = Affine(row, column, value, bounds).take(keep.nonzero()[0])
        shape = len(bounds), form.size
        self._row_scale, self.scale = equilibrate(row, column, value, shape, anchors)
        data = -value * self._row_scale[row] * self.scale[column]
        self.bounds = bounds * self._row_scale
        if shape[0] * shape[1] <= _SMALL:
            self.matrix: Any = Affine(row, column, data, bounds).dense(form.size)
        else:
            self.matrix = sparse.csr_array((data, (row, column)), shape=shape)
        self.transpose = self.matrix.T
        self.row_sizes = 1 + np.abs(self.bounds)
        self.n_equalities = int((is_equality & keep).sum())
        self.n_inequalities = len(bounds) - self.n_equalities
        return row, column, data

    def _prepare_cones(self, cones: list[Affine], core_place: Indices) -> None:
        self.cones: list[Cone] = []
        self._cone_rows: list[tuple[Mask, float]] = []
        for cone in cones:
            is_used = (np.bincount(cone.row, minlength=cone.size) > 0) | (cone.offset != 0)
            is_used[0] = True
            used = cone._replace(column=core_place[cone.column]).take(np.flatnonzero(is_used))
            scale = 1 / (np.abs(cone.value).max(initial=0.0) or 1.0)
            self.cones.append(Cone(scale * used.dense(len(self.core)), scale * used.offset))
            self._cone_rows.append((is_used, scale))

    def _prepare_gram(self, plain: Indices) -> None:
        """List the outer products that `add_gram` sums.

        Eliminating a helper with coefficients γ turns each pair r, s of its rows g into the row
        γ_s g_r − γ_r g_s. Unlike the usual Schur complement, this subtracts no large numbers.
        """
        by_owner = np.argsort(self.owners, kind="stable")
        pairs = [np.empty((2, 0), dtype=np.intp)]
        counts = np.bincount(self.owners, minlength=len(self.helpers))
        starts = np.cumsum(counts) - counts
        for i, j in combinations(range(counts.max(initial=0)), 2):
            pairs.append(by_owner[starts[counts > j] + np.array([[i], [j]])])
        first, second = self.pairs = np.hstack(pairs)
        self.plain_rows = plain
        if isinstance(self.core_matrix, np.ndarray):
            g, gamma = self.core_matrix[self.owned_rows], self.coefficients[:, None]
            mixed = gamma[second] * g[first] - gamma[first] * g[second]
            table = np.concatenate([self.core_matrix[plain], mixed])
            self._is_dense = np.count_nonzero(table, axis=1) > 1  # The others are bounds.
            self._dense_rows = table[self._is_dense]
            source, column = np.nonzero(table * ~self._is_dense[:, None])
            size = column.max(initial=-1) + 1
            self._sparse_terms: tuple = (
                np.diag_indices(size),
                table[source, column] ** 2,
                source,
                column,
            )
            return
        index = len(plain) + np.arange(len(first))
        mixer = sparse.csr_array(
            (
                np.r_[np.ones(len(plain)), self.coefficients[second], -self.coefficients[first]],
                (
                    np.r_[np.arange(len(plain)), index, index],
                    np.r_[plain, self.owned_rows[first], self.owned_rows[second]],
                ),
            ),
            shape=(len(plain) + len(first), len(self.bounds)),
        )
        rows = sparse.csr_array(mixer @ self.core_matrix)
        sizes = np.diff(rows.indptr)
        self._is_dense = sizes > _SHORT
        self._dense_rows = rows[self._is_dense].toarray() if self._is_dense.any() else np.empty(0)
        squares = np.where(self._is_dense, 0, sizes**2)
        source = np.repeat(np.arange(len(sizes)), squares)
        within = np.arange(len(source)) - (np.cumsum(squares) - squares)[source]
        a, b = rows.indptr[source] + np.array(np.divmod(within, sizes[source]))
        flat = rows.indices[a].astype(np.intp) * len(self.core) + rows.indices[b]
        positions, slot = np.unique(flat, return_inverse=True)
        self._sparse_terms = (
            np.divmod(positions, len(self.core)),
            rows.data[a] * rows.data[b],
            source,
            slot,
        )


def _implied_limits(rows: Affine, form: StandardForm) -> Mask:
    """Upper limits that lower limits and an equality enforce already, such as the default w ≤ 1."""
    row, column, value, offset = rows
    is_implied = np.zeros(len(offset), dtype=bool)
    is_limit = (np.bincount(row)[row] == 1) & (row >= form.equalities.size)
    is_low, is_high = is_limit & (value > 0), is_limit & (value < 0)
    lowest, highest = np.full(form.size, -np.inf), np.full(form.size, np.inf)
    lowest[column[is_low]] = -offset[row[is_low]] / value[is_low]
    first = (row == 0) & (form.equalities.size > 0)  # skfolio writes the budget first.
    held, slopes = column[first], value[first]
    if len(held) > 1 and np.isfinite(lowest[held]).all() and (slopes * slopes[0] > 0).all():
        highest[held] = lowest[held] - (offset[0] + slopes @ lowest[held]) / slopes
        is_implied[row[is_high]] = (
            -offset[row[is_high]] / value[is_high] >= highest[column[is_high]]
        )
    return is_implied


def _most_unknowns(form: StandardForm, n_anchors: int) -> int:
    """A step costs their cube, so a sparse solver is faster once they far outnumber the assets."""
    if form.cones:
        return n_anchors + (
            20 if max(cone.size for cone in form.cones) > 2 * n_anchors + 20 else 250
        )
    if form.budgets is not None:  # Clarabel's logarithms are not exact enough for the budgets.
        return n_anchors + 2500
    return n_anchors + min(max(6 * n_anchors, 250), 2500)


def to_dense(matrix: Array | sparse.csr_array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def equilibrate(
    row: Indices, column: Indices, data: Array, shape: tuple[int, int], anchors: Mask
) -> tuple[Array, Array]:
    """Scale rows and columns to unit size, spreading outward from the `anchors`, which stay."""

    def largest(index: Indices, values: Array, size: int) -> Array:
        result = np.zeros(size)
        np.maximum.at(result, index, values)
        return result

    sizes, column_scale = np.abs(data), np.zeros(shape[1])
    column_scale[anchors] = 1
    for _ in range(3):
        if column_scale.all():
            break
        row_size = largest(row, sizes * column_scale[column], shape[0])
        known = row_size[row] > 0
        column_size = largest(column[known], sizes[known] / row_size[row[known]], shape[1])
        new = (column_scale == 0) & (column_size > 0)
        column_scale[new] = 1 / column_size[new]
    column_scale[column_scale == 0] = 1
    row_size = largest(row, sizes * column_scale[column], shape[0])
    return 1 / np.where(row_size > 0, row_size, 1), column_scale


def _independent(row: Indices, column: Indices, can_go: np.ndarray, n_rows: int) -> np.ndarray:
    """Choose variables that each appear in a few rows, no two of them in the same row."""
    if not can_go.any():
        return can_go
    degree = np.bincount(column, minlength=len(can_go))
    candidate = can_go & (degree > 0) & (degree <= _SHORT)
    row, column = row[candidate[column]], column[candidate[column]]
    shared = np.bincount(row, minlength=n_rows)[row] > 1
    rivals: dict[int, list[int]] = {}
    for r, c in zip(row[shared].tolist(), column[shared].tolist(), strict=True):
        rivals.setdefault(c, []).append(r)
    taken: set[int] = set()
    for c, rows in rivals.items():
        candidate[c] = taken.isdisjoint(rows)
        if candidate[c]:
            taken.update(rows)
    return candidate
