"""The least value of each multiplier over all the dual optima, which is the gain from easing.

If y is one dual optimum and A holds the gradients of the binding rows, the others are the y + d
with Aᵀd = 0 and y + d ≥ 0 on the inequalities. At most optima only d = 0 is left.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog, nnls
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver._program import Linearisation
from skchoquet._solver.backends._polyhedron import equilibrate
from skchoquet.exceptions import SolverFailedError

_BINDS = 1e-9  # A slack below this share of the solution's size is none.
_RANK = 1e-7  # Rows of unit size that are this near to dependent are so.
_RIDGE = 1e-13
# Binding rows beyond the number of weights. With more, new solves take less time than their face.
_MOST_SPARE_ROWS = 100


def least_multipliers(optimum: Linearisation, asked: Indices) -> tuple[Array, bool]:
    """The least size of each multiplier, and whether moving along a risk's kink could lower it.

    Rows of one asset, as its bounds and trades, are *local*. Given the multipliers of the few
    *global* rows, which can move only as `basis` @ t, each asset's are a problem of their own.
    """
    entries, y = optimum.gradients.tocoo(), optimum.multipliers
    row_scale, scale = equilibrate(
        entries.row, entries.col, entries.data, entries.shape, optimum.is_weight
    )
    is_equality, sizes = np.arange(len(y)) < optimum.n_equalities, np.abs(y) / row_scale
    binds = is_equality | (optimum.slacks * row_scale <= np.maximum(sizes, _BINDS))
    matrix = sparse.diags_array(np.where(y < 0, -1, 1) * row_scale) @ optimum.gradients
    matrix = sparse.csr_array(matrix @ sparse.diags_array(scale))
    pattern, least = matrix.astype(bool).astype(float), np.where(binds, sizes, 0.0)
    is_local = binds & _is_local(pattern, optimum.is_weight)
    is_global = binds & ~is_local
    if not len(optimum.ties):
        is_global &= _may_move(pattern, binds)
    if np.count_nonzero(is_global) > np.count_nonzero(optimum.is_weight) + _MOST_SPARE_ROWS:
        return (least * row_scale)[asked], True
    local, spanning = matrix[is_local], matrix[is_global].toarray()

    # ε(LᵀL + εI)⁻¹ projects on the moves that keep all the local rows L binding.
    ridged = splu(sparse.csc_array(local.T @ local + _RIDGE * sparse.eye_array(len(scale))))
    free = _RIDGE * ridged.solve(np.r_[spanning, optimum.ties * scale].T)
    basis = _null_space(free[:, : len(spanning)])
    n_repeated_ties = _null_space(optimum.ties.T).shape[1]
    if _null_space(free).shape[1] > basis.shape[1] + n_repeated_ties:
        return (least * row_scale)[asked], True

    coupling = (spanning.T - free[:, : len(spanning)]) @ basis
    coupling[np.abs(coupling) < _RANK] = 0
    is_asked = np.isin(np.arange(len(y)), asked) & (least > _BINDS)
    floors, slopes = np.where(is_equality, -np.inf, -sizes), np.zeros((len(y), basis.shape[1]))
    slopes[is_global] = basis
    least[is_local], slopes[is_local] = _least_locally(
        local, sizes[is_local], floors[is_local], is_asked[is_local], coupling
    )
    slopes[np.abs(slopes) < _RANK] = 0
    moving = np.flatnonzero(is_asked & slopes.any(axis=1))
    if len(moving):
        limited = is_global & ~is_equality
        face = sparse.hstack([local.T, coupling]), floors[is_local], slopes[limited], sizes[limited]
        least[moving] = _least_globally(*face, least[moving], slopes[moving])
    return (np.where(least > _BINDS, least, 0.0) * row_scale)[asked], False


def _is_local(pattern: sparse.csr_array, is_weight: Mask) -> Mask:
    """Short rows that are linked to no more than one weight."""
    is_short = (pattern.sum(axis=1) <= 2) & (pattern @ is_weight <= 1)
    n_parts, part = connected_components(pattern[is_short].T @ pattern[is_short])
    is_shared = np.bincount(part, is_weight, n_parts)[part] > 1
    return is_short & ((pattern @ is_shared == 0) | (pattern.sum(axis=1) == 1))


def _may_move(pattern: sparse.csr_array, is_left: Mask) -> Mask:
    """A row that is alone in some column has only one multiplier, and may leave another alone."""
    while (is_fixed := is_left & (pattern @ (is_left @ pattern == 1) > 0)).any():
        is_left = is_left & ~is_fixed
    return is_left


def _null_space(matrix: Array) -> Array:
    matrix = matrix[np.abs(matrix).max(axis=1, initial=0) > _RANK / 100]
    _, values, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return vectors[np.count_nonzero(values > _RANK) :].T


def _least_locally(
    rows: sparse.csr_array, y: Array, floors: Array, is_asked: Mask, coupling: Array
) -> tuple[Array, Array]:
    """Each least multiplier at t = 0, and its gradient in t. One program serves all the assets."""
    n_parts, part = connected_components(abs(rows).T @ abs(rows))
    owners = sparse.csr_array((np.ones(len(part)), (part, np.arange(len(part)))))
    entries, owner = rows.tocoo(), np.zeros(len(y), dtype=np.intp)
    owner[entries.row] = part[entries.col]
    least, slopes = y.copy(), np.zeros((len(y), coupling.shape[1]))
    is_alone = np.bincount(owner, minlength=n_parts)[owner] == 1
    slopes[is_alone] = -(rows @ coupling)[is_alone] / rows.power(2).sum(axis=1)[
        is_alone, None
    ].clip(_RANK)
    waiting = np.flatnonzero(is_asked & ~is_alone)
    while len(waiting):
        batch = waiting[np.unique(owner[waiting], return_index=True)[1]]
        cost = np.isin(np.arange(len(y)), batch)
        found = _minimise(cost.astype(float), rows.T, np.where(cost, -y, floors))
        least[batch] += found.x[batch]
        slopes[batch] = -(owners @ (found.eqlin.marginals[:, None] * coupling))[owner[batch]]
        waiting = np.setdiff1d(waiting, batch)
    return least, slopes


def _least_globally(
    balance: sparse.coo_array, floors: Array, basis: Array, y: Array, starts: Array, slopes: Array
) -> Array:
    """The least of each (start + slope·t)₊, where `balance` (d, t) = 0 and y + `basis` t ≥ 0.

    A vertex that is best for some slopes is best for all that lie between them.
    """
    norms, n_local = np.linalg.norm(slopes, axis=1), len(floors)
    floors, least = np.append(floors, np.full(slopes.shape[1], -np.inf)), starts.copy()
    vertices: dict[bytes, list[Array]] = defaultdict(list)
    for row in np.argsort(-starts / norms):
        slope = slopes[row] / norms[row]
        cones = (np.transpose(known) for known in vertices.values())
        if least[row] <= _BINDS or any(nnls(cone, slope)[1] < _RANK for cone in cones):
            continue
        sides = sparse.hstack([sparse.csr_array((len(y) + 1, n_local)), -np.vstack([basis, slope])])
        room = np.append(y, starts[row] / norms[row])
        cost = np.append(np.zeros(n_local), slope)
        t = _minimise(cost, balance, floors, A_ub=sides, b_ub=room).x[n_local:]
        least = np.minimum(least, starts + slopes @ t)
        if least[row] > _BINDS:
            vertices[(t.round(9) + 0.0).tobytes()].append(slope)
    return least


def _minimise(
    cost: Array, balance: sparse.sparray, floors: Array, **more: object
) -> OptimizeResult:
    bounds, zeros = np.c_[floors, np.full(len(floors), np.inf)], np.zeros(balance.shape[0])
    options = {"primal_feasibility_tolerance": _BINDS, "presolve": False}
    found = linprog(cost, A_eq=balance, b_eq=zeros, bounds=bounds, options=options, **more)
    if not found.success:
        raise SolverFailedError(f"The least multipliers were not found: {found.message}")
    return found
