"""The linear constraints and quadratic objective, arranged for cheap Newton steps."""

from itertools import combinations

import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices

_SHORT = 4  # A row or a column with at most this many entries is treated as sparse.
_SMALL = 50_000  # Up to this many entries, a dense matrix multiplies faster.


class Polyhedron:
    """min c·x + xᵀPx/2, with A x = b in the first `n_equalities` rows and A x ≤ b in the rest.

    cvxpy adds a helper variable for each absolute value or positive part, and each appears in a
    few rows only. Those are eliminated from the Newton system. That leaves the *core* variables,
    which include `anchors`, and a *border* of equalities and rows that span many helpers.
    """

    def __init__(
        self,
        quadratic: sparse.sparray | None,
        linear: Array,
        matrix: sparse.sparray,
        bounds: Array,
        n_equalities: int,
        anchors: Indices,
    ) -> None:
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        is_equality = np.arange(len(bounds)) < n_equalities
        # Rows such as w ≤ ∞ or 0 ≤ 0 say nothing, and would leave no interior.
        is_void = (np.diff(matrix.indptr) == 0) & np.where(is_equality, bounds == 0, bounds >= 0)
        keep = ~is_void & (bounds < np.inf)
        if not keep.all():
            matrix, bounds, is_equality = matrix[keep], bounds[keep], is_equality[keep]
        entries = matrix.tocoo()
        row, column = entries.row.astype(np.intp), entries.col.astype(np.intp)
        row_scale, self.scale = _equilibrate(row, column, entries.data, matrix.shape, anchors)
        data = entries.data * row_scale[row] * self.scale[column]
        self.matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        if self.matrix.shape[0] * self.matrix.shape[1] <= _SMALL:
            self.matrix = self.matrix.toarray()
        self.transpose = self.matrix.T
        self.bounds, self.linear = bounds * row_scale, linear * self.scale
        self.row_sizes = 1 + np.abs(self.bounds)
        self.n_equalities = int(is_equality.sum())
        self.n_inequalities = len(bounds) - self.n_equalities

        self.quadratic, can_go = None, np.ones(len(linear), dtype=bool)
        can_go[anchors] = False
        if quadratic is not None and quadratic.nnz:
            scaling = sparse.diags_array(self.scale)
            self.quadratic = sparse.csr_array(scaling @ quadratic @ scaling)
            can_go &= np.diff(self.quadratic.indptr) == 0
        is_border = is_equality | (np.bincount(row, can_go[column], len(bounds)) > _SHORT)
        inner = ~is_border[row]
        is_helper = _independent(row[inner], column[inner], can_go, len(bounds))
        self.core, self.helpers = np.flatnonzero(~is_helper), np.flatnonzero(is_helper)
        self.border = np.flatnonzero(is_border)
        # A step costs the cube of the unknowns. Caps on drawdowns add about one a scenario, and a
        # sparse general solver is faster once they far outnumber the assets.
        extra = len(self.core) + len(self.border) - len(anchors)
        self.is_too_large = extra > np.clip(6 * len(anchors), 250, 2500)
        if self.is_too_large:
            return

        # Each inner row holds at most one helper: its place among them, and its coefficient.
        owned = inner & is_helper[column]
        self.owned_rows, self.coefficients = row[owned], data[owned]
        self.owners = (np.cumsum(is_helper) - 1)[column[owned]]
        self.core_matrix = self.matrix[:, self.core] if len(self.helpers) else self.matrix
        border = _dense(self.matrix[self.border])
        self.border_core, self.border_helpers = border[:, self.core], border[:, self.helpers]
        self.core_quadratic = np.zeros((len(self.core),) * 2)
        if self.quadratic is not None:
            self.core_quadratic = self.quadratic[self.core][:, self.core].toarray()
        is_plain = ~is_border
        is_plain[self.owned_rows] = False
        self._prepare_gram(np.flatnonzero(is_plain))

    def add_gram(self, hessian: Array, weights: Array) -> None:
        """Add Σ weight × ggᵀ, over the core parts g of `plain_rows` and then of `pairs`."""
        positions, products, source, slot = self._sparse_terms
        hessian[positions] += np.bincount(slot, products * weights[source])
        if len(self._dense_rows):
            scaled = self._dense_rows * np.sqrt(weights[self._is_dense])[:, None]
            hessian += scaled.T @ scaled

    def _prepare_gram(self, plain: Indices) -> None:
        """List the outer products that `add_gram` sums.

        Eliminating a helper with coefficients γ turns each pair r, s of its rows g into the row
        γ_s g_r − γ_r g_s. Unlike the usual Schur complement, this subtracts no large numbers.
        """
        by_owner = np.argsort(self.owners, kind="stable")
        pairs = [np.empty((2, 0), dtype=np.intp)]
        counts = np.bincount(self.owners, minlength=len(self.helpers))
        starts = np.cumsum(counts) - counts
        for i, j in combinations(range(_SHORT), 2):
            pairs.append(by_owner[starts[counts > j] + np.array([[i], [j]])])
        first, second = self.pairs = np.hstack(pairs)
        self.plain_rows = plain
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


def _dense(matrix: Array | sparse.csr_array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _equilibrate(
    row: Indices, column: Indices, data: Array, shape: tuple[int, int], anchors: Indices
) -> tuple[Array, Array]:
    """Scale rows and columns to unit size, spreading outward from the `anchors`, which stay."""

    def largest(index: Indices, values: Array, size: int) -> Array:
        result = np.zeros(size)
        np.maximum.at(result, index, values)
        return result

    sizes, column_scale = np.abs(data), np.zeros(shape[1])
    column_scale[anchors] = 1
    for _ in range(3):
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
