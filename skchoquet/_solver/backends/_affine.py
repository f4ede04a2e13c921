"""Sparse affine maps, in plain arrays: SciPy takes longer to build one than we take to use it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices, Mask, sum_by

_NO_INDICES, _NO_VALUES = np.empty(0, dtype=np.intp), np.empty(0)


class Affine(NamedTuple):
    """x ↦ Ax + offset, where A is the sum of the entries (row, column, value)."""

    row: Indices
    column: Indices
    value: Array
    offset: Array

    @classmethod
    def constant(cls, offset: Array) -> "Affine":
        return cls(_NO_INDICES, _NO_INDICES, _NO_VALUES, offset)

    @classmethod
    def selecting(cls, columns: Indices) -> "Affine":
        size = len(columns)
        return cls(np.arange(size), columns, np.ones(size), np.zeros(size))

    @classmethod
    def stack(cls, parts: Sequence["Affine"]) -> "Affine":
        if len(parts) <= 1:
            return parts[0] if parts else cls.constant(_NO_VALUES)
        rows, start = [], 0
        for part in parts:
            rows.append(part.row + start)
            start += part.size
        _, *others = zip(*parts, strict=True)
        return cls(np.concatenate(rows), *map(np.concatenate, others))

    @property
    def size(self) -> int:
        return len(self.offset)

    def plus(self, other: "Affine | Array") -> "Affine":
        if not isinstance(other, Affine):
            wide = self.repeated(other.size)
            return Affine(wide.row, wide.column, wide.value, wide.offset + other)
        a, b = self.repeated(other.size), other.repeated(self.size)
        row, column = np.concatenate([a.row, b.row]), np.concatenate([a.column, b.column])
        return Affine(row, column, np.concatenate([a.value, b.value]), a.offset + b.offset)

    def times(self, factor: Array | float) -> "Affine":
        """Each row times its own factor, or all times one."""
        if not isinstance(factor, np.ndarray) or factor.size == 1:
            return Affine(self.row, self.column, self.value * factor, self.offset * factor)
        row, column, value, offset = self.repeated(factor.size)
        return Affine(row, column, value * factor[row], offset * factor)

    def repeated(self, size: int) -> "Affine":
        """A single row as `size` rows. Several rows stay as they are."""
        if self.size != 1 or size == 1:
            return self
        row, entry = np.divmod(np.arange(size * len(self.row)), max(len(self.row), 1))
        return Affine(row, self.column[entry], self.value[entry], self.offset.repeat(size))

    def total(self) -> "Affine":
        """The sum of the rows, with one entry a column, since it may be repeated next."""
        sums = sum_by(self.column, self.value)
        column = np.flatnonzero(sums)
        return Affine(0 * column, column, sums[column], self.offset.sum(keepdims=True))

    def after(self, matrix: Array) -> "Affine":
        """`matrix` times the map."""
        if len(self.row) <= self.size:
            columns, products = self.column, matrix[:, self.row] * self.value
        else:  # A product for each entry would take far more room than their sums.
            columns, place = np.unique(self.column, return_inverse=True)
            shape = self.size, len(columns)
            products = matrix @ sparse.csr_array((self.value, (self.row, place)), shape=shape)
        row, entry = np.nonzero(products)
        return Affine(row, columns[entry], products[row, entry], matrix @ self.offset)

    def take(self, rows: Indices) -> "Affine":
        """Some of the rows, which must be distinct."""
        place = np.full(self.size, -1)
        place[rows] = np.arange(len(rows))
        row = place[self.row]
        kept = row >= 0
        return Affine(row[kept], self.column[kept], self.value[kept], self.offset[rows])

    def merged(self, n_columns: int) -> "Affine":
        """The same map with one entry in each place, none of them zero, row by row."""
        places, slot = np.unique(self.row * n_columns + self.column, return_inverse=True)
        value = sum_by(slot, self.value)
        kept = value != 0
        row, column = np.divmod(places[kept], n_columns)
        return Affine(row, column, value[kept], self.offset)

    def fixing(self, is_free: Mask, x: Array) -> "Affine":
        """The map of the free columns alone, when the others are at `x`, which is 0 where free."""
        kept = is_free[self.column]
        column = (np.cumsum(is_free) - 1)[self.column[kept]]
        return Affine(self.row[kept], column, self.value[kept], self.at(x))

    def at(self, x: Array) -> Array:
        return self.offset + sum_by(self.row, self.value * x[self.column], self.size)

    def pull(self, multipliers: Array, n_columns: int) -> Array:
        """Aᵀ multipliers."""
        return sum_by(self.column, self.value * multipliers[self.row], n_columns)

    def matrix(self, n_columns: int) -> sparse.csr_array:
        return sparse.csr_array((self.value, self[:2]), shape=(self.size, n_columns))

    def dense(self, n_columns: int) -> Array:
        flat = sum_by(self.row * n_columns + self.column, self.value, self.size * n_columns)
        return flat.reshape(self.size, n_columns)
