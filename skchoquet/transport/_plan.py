"""The exact transport plan between two sets of points, under the squared distance.

A plan joins about n + m of the n × m pairs. Large problems are therefore solved on a shortlist of
pairs, to which those are added that the dual prices show to be worth having, until none is left.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from skchoquet._arrays import Array, Indices, sum_by

_FEWEST_POINTS_TO_SHORTLIST = 600
_PARTNERS_A_POINT = 18
_GROUP = 16  # Ranking needs at least _PARTNERS_A_POINT groups of this many points.
_FEW_DIMENSIONS = 6
_MAX_ROUNDS = 15
_PAIRS_A_BLOCK = 250_000
_TOLERANCE = 1e-11  # The points are standardised, so this is relative.


def optimal_plan(x: Array, p: Array, y: Array, q: Array) -> sparse.coo_array:
    """The mass to move from each of `x`, with probabilities `p`, to each of `y`, with `q`."""
    if min(len(x), len(y)) >= _FEWEST_POINTS_TO_SHORTLIST and _pot_takes_sparse_costs():
        plan = _plan_by_shortlist(_standardised(x, p), p, _standardised(y, q), q)
        if plan is not None:
            return plan
    costs = cdist(x, y, "sqeuclidean")
    costs /= costs.mean() or 1.0  # POT's tolerances are absolute.
    return _network_simplex(p, q, costs)[0]


def _plan_by_shortlist(x: Array, p: Array, y: Array, q: Array) -> sparse.coo_array | None:
    """The optimal plan, or None if the shortlist does not settle."""
    shape = len(x), len(y)
    u, v = _first_prices(x, p, y, q)
    pairs = _feasible_pairs(x, p, y, q)
    for _ in range(_MAX_ROUNDS):
        pairs = np.sort(np.append(pairs, _cheap_pairs(x, u, y, v)))
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        rows, columns = np.unravel_index(pairs, shape)
        costs = sparse.coo_array((squared_distances(x, rows, y, columns), (rows, columns)), shape)
        plan, u, v = _network_simplex(p, q, costs)
        partners, row_costs = _best_partners(x, u, y, v)
        best = np.arange(len(x)) * len(y) + partners
        wanted = np.setdiff1d(best[row_costs < -_TOLERANCE], pairs, assume_unique=True)
        if not len(wanted):
            return plan
        pairs = np.concatenate([pairs, wanted])
        # The simplex ends at extreme prices, at which a few points look cheap to all the others.
        u, v = u + row_costs / 2, v + _best_partners(y, v, x, u)[1] / 2
    return None


def squared_distances(x: Array, rows: Indices, y: Array, columns: Indices) -> Array:
    """|x[i] − y[j]|² for each i of `rows` with its j of `columns`."""
    distances = np.empty(len(rows))
    step = max(_PAIRS_A_BLOCK // x.shape[1], 1)
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        gaps = x[rows[block]] - y[columns[block]]
        distances[block] = np.einsum("ij,ij->i", gaps, gaps)
    return distances


def _standardised(points: Array, masses: Array) -> Array:
    """Shifting or scaling either set leaves the plan as it is, and brings partners closer."""
    deviations = points - masses @ points
    return deviations / (np.sqrt(masses @ np.square(deviations).sum(axis=1)) or 1.0)


def _first_prices(x: Array, p: Array, y: Array, q: Array) -> tuple[Array, Array]:
    """Prices at which every point has a partner that breaks even, and none that gains.

    In a few dimensions, the plan between some of the points gives nearly the final prices.
    """
    partners, prices = y, np.zeros(len(y))
    if x.shape[1] <= _FEW_DIMENSIONS:
        (few, few_p), (partners, few_q) = _thinned(x, p), _thinned(y, q)
        prices = _network_simplex(few_p, few_q, cdist(few, partners, "sqeuclidean"))[2]
    u = _best_partners(x, np.zeros(len(x)), partners, prices)[1]
    return u, _best_partners(y, np.zeros(len(y)), x, u)[1]


def _thinned(points: Array, masses: Array) -> tuple[Array, Array]:
    """Every fourth point, with the mass of those that are nearest to it."""
    kept = points[::4]
    nearest = _best_partners(points, np.zeros(len(points)), kept, np.zeros(len(kept)))[0]
    totals = sum_by(nearest, masses, len(kept))
    return kept[totals > 0], totals[totals > 0]


def _feasible_pairs(x: Array, p: Array, y: Array, q: Array) -> Indices:
    """The pairs of some plan: the one that keeps the order along the longest axis."""
    axis = np.linalg.svd(np.concatenate([x, y]), full_matrices=False)[2][0]
    x_order, y_order = np.argsort(x @ axis), np.argsort(y @ axis)
    steps = np.concatenate([np.cumsum(p[x_order])[:-1], np.cumsum(q[y_order])[:-1]])
    is_row_step = np.argsort(steps, kind="stable") < len(x) - 1
    rows, columns = np.append(0, np.cumsum(is_row_step)), np.append(0, np.cumsum(~is_row_step))
    return x_order[rows] * len(y) + y_order[columns]


def _best_partners(x: Array, u: Array, y: Array, v: Array) -> tuple[Indices, Array]:
    """For each of `x`, the cheapest of `y` at the prices `u` and `v`, and its reduced cost."""
    partners = np.concatenate([block.argmin(axis=1) for block in _reduced_costs(x, u, y, v)])
    return partners, np.square(x - y[partners]).sum(axis=1) - u - v[partners]


def _cheap_pairs(x: Array, u: Array, y: Array, v: Array) -> Indices:
    """Every point with each of its cheap partners, as flat indices of pairs."""
    of_x = np.arange(len(x))[:, None] * len(y) + _cheap_partners(x, u, y, v)
    of_y = _cheap_partners(y, v, x, u) * len(y) + np.arange(len(y))[:, None]
    return np.append(of_x, of_y)


def _cheap_partners(x: Array, u: Array, y: Array, v: Array) -> Indices:
    # Single precision is enough for a guess. Points are repeated to fill the last groups.
    filled = np.resize(np.arange(len(y)), len(y) + -len(y) % _GROUP)
    blocks = _reduced_costs(x, u, y[filled], v[filled], np.float32)
    return filled[np.concatenate([_places_of_least(block) for block in blocks])]


def _places_of_least(block: Array) -> Indices:
    """Where each row's least entries are. They lie in the groups whose minima are least."""
    n_groups, count = block.shape[1] // _GROUP, _PARTNERS_A_POINT
    minima = block.reshape(len(block), _GROUP, n_groups).min(axis=1)
    groups = np.argpartition(minima, count - 1)[:, :count]
    places = (groups[:, :, None] + n_groups * np.arange(_GROUP)).reshape(len(block), -1)
    least = np.argpartition(np.take_along_axis(block, places, 1), count - 1)[:, :count]
    return np.take_along_axis(places, least, 1)


def _reduced_costs(
    x: Array, u: Array, y: Array, v: Array, dtype: type = np.float64
) -> Iterator[Array]:
    """|x[i] − y[j]|² − u[i] − v[j], in blocks of rows that fit the cache."""
    left = np.column_stack([-2 * x, np.square(x).sum(axis=1) - u, np.ones(len(x))])
    right = np.vstack([y.T, np.ones(len(y)), np.square(y).sum(axis=1) - v])
    left, right = left.astype(dtype), right.astype(dtype)
    step = max(_PAIRS_A_BLOCK // len(y), 1)
    for start in range(0, len(x), step):
        yield left[start : start + step] @ right


def _network_simplex(
    p: Array, q: Array, costs: Array | sparse.coo_array
) -> tuple[sparse.coo_array, Array, Array]:
    """The best plan on the pairs that have a cost, and the prices of its rows and columns."""
    import ot  # POT imports PyTorch and JAX if they are installed, which takes seconds.

    plan, log = ot.emd(p, q, costs, numItermax=2**31 - 1, log=True)
    if log["result_code"] != 1:
        raise RuntimeError(f"POT found no optimal transport plan: {log['warning']}")
    if not sparse.issparse(plan):  # SciPy is slow to find the few floats that are not 0.
        used = np.divmod(np.flatnonzero(plan > 0), len(q))
        plan = sparse.coo_array((plan[used], used), plan.shape)
    return sparse.coo_array(plan), log["u"], log["v"]


def _pot_takes_sparse_costs() -> bool:
    from ot.lp import emd_wrap

    return hasattr(emd_wrap, "emd_c_sparse")  # From POT 0.9.7 on.
