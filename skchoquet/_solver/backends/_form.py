"""A program without its risks, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices, Mask, sum_by
from skchoquet._solver._program import Duals
from skchoquet._solver.backends._affine import Affine


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise constant + linear·x + xᵀ quadratic x/2 − budgets·ln x[weights].

    The `equalities` must be 0 and the `inequalities` at least 0. In each of the `cones`, the first
    row must be at least the norm of the others.
    """

    constant: float
    linear: Array
    quadratic: sparse.csr_array | None
    budgets: Array | None
    equalities: Affine
    inequalities: Affine
    cones: list[Affine]
    weights: Indices  # The columns of the weights, and then those of each risk term.
    exposures: list[Indices]
    epigraphs: list[int]
    unpack: Callable[[Array], dict[cp.Variable, Array]]
    # Each constraint's places among the `rows` and then the cones, by its id.
    places: Callable[[], dict[int, Indices]]

    @property
    def size(self) -> int:
        return len(self.linear)

    def rows(self) -> Affine:
        return Affine.stack([self.equalities, self.inequalities])

    def boxed(self, box: float) -> "StandardForm":
        """With no weight larger than `box` in size."""
        weights, room = Affine.selecting(self.weights), np.array(box)
        sides = [weights.times(sign).plus(room) for sign in (-1.0, 1.0)]
        end, added = self.equalities.size + self.inequalities.size, 2 * weights.size

        def places() -> dict[int, Indices]:
            return {key: rows + added * (rows >= end) for key, rows in self.places().items()}

        return replace(self, inequalities=Affine.stack([self.inequalities, *sides]), places=places)

    def without_fixed_helpers(self) -> "StandardForm":
        """Without the columns whose bounds meet, other than the weights and the risks' own."""
        lower, upper = self.bounds()
        is_free = lower != upper
        is_free[np.concatenate([self.weights, *self.exposures, self.epigraphs]).astype(int)] = True
        return self if is_free.all() else self.fixing(is_free, lower).without_fixed_helpers()

    def without_pinches(self) -> "StandardForm":
        """With each pair of opposite inequalities, which leaves no interior, as one equality."""
        rows = self.inequalities
        probe = np.cos(np.arange(1.0, self.size + 1) ** 2)  # Tells unlike rows apart.
        sizes = np.sqrt(sum_by(rows.row, rows.value**2, rows.size))
        usable = np.flatnonzero((sizes > 0) & np.isfinite(rows.offset))
        keys = np.round(rows.at(probe)[usable] / sizes[usable], 12)
        is_pinched = np.isin(keys, -keys) & (keys != 0)
        if not is_pinched.any():
            return self
        pinched = usable[is_pinched][np.unique(np.abs(keys[is_pinched]), return_index=True)[1]]
        others = np.setdiff1d(np.arange(rows.size), usable[is_pinched])
        equalities = Affine.stack([self.equalities, rows.take(pinched)])
        return replace(self, equalities=equalities, inequalities=rows.take(others))

    def bounds(self) -> tuple[Array, Array]:
        """The limits that rows of one entry put on each column."""
        row, column, value, offset = self.inequalities
        alone = np.bincount(row, minlength=len(offset))[row] == 1
        column, value, limit = column[alone], value[alone], -offset[row[alone]] / value[alone]
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(lower, column[value > 0], limit[value > 0])
        np.minimum.at(upper, column[value < 0], limit[value < 0])
        return lower, upper

    def fixing(self, is_free: Mask, values: Array) -> "StandardForm":
        """The problem in the free columns, with the others at `values`. Rows keep their places."""
        base, place = np.where(is_free, 0.0, values), np.cumsum(is_free) - 1
        n_free = np.count_nonzero(is_free)

        def unpack(free: Array) -> dict[cp.Variable, Array]:
            x = base.copy()
            x[is_free] = free[:n_free]
            return self.unpack(x)

        gradient = self.gradient(base)
        return StandardForm(
            self.constant + float((gradient + self.linear) @ base) / 2,
            gradient[is_free],
            None if self.quadratic is None else self.quadratic[is_free][:, is_free],
            self.budgets,
            self.equalities.fixing(is_free, base),
            self.inequalities.fixing(is_free, base),
            [cone.fixing(is_free, base) for cone in self.cones],
            place[self.weights[is_free[self.weights]]],
            [place[exposure[is_free[exposure]]] for exposure in self.exposures],
            [place[epigraph] for epigraph in self.epigraphs],
            unpack,
            self.places,
        )

    def with_unit_exposure(self) -> "StandardForm":
        """With a last column that a last equality holds at 1, at the end of every exposure."""
        one, size = Affine.selecting(np.array([self.size])).plus(np.array(-1.0)), self.size + 1
        quadratic = self.quadratic
        if quadratic is not None:
            quadratic = quadratic.copy()
            quadratic.resize((size, size))
        return replace(
            self,
            linear=np.append(self.linear, 0.0),
            quadratic=quadratic,
            equalities=Affine.stack([self.equalities, one]),
            exposures=[np.append(exposure, self.size) for exposure in self.exposures],
        )

    def gradient(self, x: Array) -> Array:
        return self.linear if self.quadratic is None else self.linear + self.quadratic @ x

    def reduced_costs(self, x: Array, duals: Duals) -> Array:
        """The Lagrangian's gradient, without the risks and the `bounds`."""
        row = self.inequalities.row
        is_bound = np.bincount(row, minlength=self.inequalities.size) == 1
        duals = replace(duals, inequalities=np.where(is_bound, 0.0, duals.inequalities))
        maps = [self.equalities, self.inequalities, *self.cones]
        pairs = zip(maps, [duals.equalities, duals.inequalities, *duals.cones], strict=True)
        return self.gradient(x) - sum(rows.pull(y, self.size) for rows, y in pairs)
