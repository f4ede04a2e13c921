"""Farkas's lemma: no x has Ax + b ≥ 0 if and only if some y ≥ 0 has Aᵀy = 0 and b·y < 0."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import milp

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver._program import Program
from skchoquet._solver.backends._compile import Template, compile_with_cvxpy
from skchoquet._solver.backends._form import StandardForm
from skchoquet.exceptions import SolverFailedError

_MISS = 1e-10  # Rows that miss each other by less than this share of a usual b can hold.
_MAGNIFICATION = 1e4  # HiGHS works to absolute tolerances.


class Farkas:
    """Refutes sets of a program's linear rows. `places` has each constraint's, by its id."""

    def __init__(self, form: StandardForm) -> None:
        rows, self.places = form.rows(), form.places()
        matrix, self._n_equalities = rows.matrix(form.size), form.equalities.size
        sizes = abs(matrix).max(axis=1).toarray()
        sizes[sizes == 0] = 1.0
        offsets = np.where(np.isfinite(rows.offset), rows.offset / sizes, 0.0)
        usual = np.median(np.abs(offsets[offsets != 0])) if offsets.any() else 1.0
        self._offsets = offsets * _MAGNIFICATION / usual
        self._columns = sparse.vstack([matrix.T / sizes, np.ones((1, rows.size))], "csc")
        stated = np.concatenate([np.empty(0, dtype=np.intp), *self.places.values()])
        self._definitions = np.setdiff1d(np.flatnonzero(np.isfinite(rows.offset)), stated)

    @classmethod
    def if_linear(cls, constraints: list[cp.Constraint], weights: cp.Variable) -> "Farkas | None":
        program = Program(cp.Constant(0.0), constraints, [], weights, None)
        form = Template(program).form() or compile_with_cvxpy(program, program.without_risks(None))
        return None if form is None or form.cones or not form.rows().size else cls(form)

    def refute(self, sets: list[list[Indices]]) -> list[Mask]:
        """For each set of groups of rows, the groups that a proof uses: none if they can hold.

        One program serves all the sets. Each minimises b·y, at a total weight of y of at most 1.
        """
        blocks = [self._block([*groups, self._definitions]) for groups in sets]
        rows, signs, owners = (np.concatenate(part) for part in zip(*blocks, strict=True))
        lengths = [len(owner) for *_, owner in blocks]
        block, height = np.repeat(np.arange(len(sets)), lengths), self._columns.shape[0]
        shares = np.concatenate([1 / np.bincount(owner)[owner] for *_, owner in blocks])
        entries, costs = self._columns[:, rows].tocoo(), signs * self._offsets[rows]
        is_total = entries.row == height - 1
        values = np.where(is_total, shares[entries.col], signs[entries.col] * entries.data)
        places = entries.row + height * block[entries.col], entries.col
        matrix = sparse.csc_array((values, places), (height * len(sets), len(rows)))
        totals = np.tile(np.arange(height) == height - 1, len(sets)).astype(float)
        found = milp(costs, constraints=(matrix, 0 * totals, totals))
        if not found.success:
            raise SolverFailedError(f"The search for a conflict failed: {found.message}")
        is_refuted = np.bincount(block, costs * found.x) < -_MISS * _MAGNIFICATION
        is_used = is_refuted[block] & (found.x > _MISS)
        return [
            np.isin(np.arange(len(groups)), owners[is_used & (block == k)])
            for k, groups in enumerate(sets)
        ]

    def _block(self, groups: list[Indices]) -> tuple[Indices, Array, Indices]:
        """The rows, their signs and their groups. An equality is there with both signs."""
        rows = np.concatenate(groups)
        owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        is_mirrored = rows < self._n_equalities
        signs = np.repeat([1.0, -1.0], [len(rows), is_mirrored.sum()])
        return np.append(rows, rows[is_mirrored]), signs, np.append(owner, owner[is_mirrored])
