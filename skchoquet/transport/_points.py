"""Transport between multivariate samples."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from tqdm.auto import tqdm

from skchoquet._arrays import Array, Indices, or_equal, sum_by
from skchoquet._inputs import Labels, check_count, check_mixing_weights, check_number, row_labels
from skchoquet._warnings import warn
from skchoquet.distributions import common_steps, cumulative, listed_values
from skchoquet.exceptions import DataWarning, ProblemTooLargeError
from skchoquet.transport._gaussian import LocationScatter, barycentric_covariance, square_root
from skchoquet.transport._plan import optimal_plan, squared_distances
from skchoquet.transport._tables import common_columns, with_common_columns

MAX_PLAN_ENTRIES = 36_000_000
_ROWS_A_BLOCK = 20_000

log = logging.getLogger("skchoquet.transport")


@dataclass(frozen=True, eq=False)
class PointCloud:
    """A multivariate sample, with one row of `points` for each outcome.

    The outcomes are equally likely if `probabilities` is None. `columns` holds the column labels of
    the source tables, or None.
    """

    points: Array
    probabilities: Array | None = None
    columns: Labels = None


def as_cloud(pair: tuple[Array, Array | None]) -> PointCloud:
    """Checked points and probabilities, less the points that have none."""
    points, p = pair
    return PointCloud(points) if p is None else PointCloud(points[p > 0], p[p > 0])


def moments(points: Array, probabilities: Array | None) -> tuple[Array, Array]:
    """The mean and covariance as `numpy.cov` defines them, with no copy of a large table."""
    p = or_equal(probabilities, len(points))
    mean, covariance = p @ points, np.zeros((points.shape[1],) * 2)
    for start in range(0, len(points), _ROWS_A_BLOCK):
        block = slice(start, start + _ROWS_A_BLOCK)
        deviations = points[block] - mean
        deviations *= np.sqrt(p[block])[:, None]
        covariance += deviations.T @ deviations
    return mean, covariance / max(1 - float(p @ p), 1e-12)


def carry(cloud: PointCloud, target: LocationScatter, what: str | None) -> PointCloud:
    """Move the points to given moments by the optimal affine map, which moves them least.

    If they vary in too few directions for that, and `what` names them, it is an error.
    """
    mean, covariance = moments(cloud.points, cloud.probabilities)
    size = np.linalg.norm(target.covariance)
    if np.linalg.norm(covariance - target.covariance) <= 1e-11 * size:
        return replace(cloud, points=cloud.points + (target.mean - mean))
    deviations = cloud.points - mean
    variances, columns = np.linalg.eigh(covariance)
    if variances[0] > 1e-6 * variances[-1]:
        spreads, axes = np.sqrt(variances), columns.T
    else:  # The covariance has lost the digits of the small directions, and the points have not.
        roots = np.sqrt(_masses(cloud))[:, None]
        _, spreads, axes = np.linalg.svd(roots * deviations, full_matrices=False)
        varies = spreads > 1e-9 * spreads[0]
        spreads, axes = spreads[varies] / np.sqrt(max(1 - np.sum(roots**4), 1e-12)), axes[varies]
    goal = square_root(target.covariance)
    left, _, right = np.linalg.svd(spreads[:, None] * axes @ goal, full_matrices=False)
    loadings = left @ right @ goal
    if what and np.linalg.norm(loadings.T @ loadings - target.covariance) > 1e-7 * size:
        raise ValueError(
            f"{what} vary in only {len(spreads)} of {len(mean)} directions, too few to take the "
            "covariance asked of them. Use more rows, drop duplicate assets, or use "
            "method='quantile'."
        )
    return replace(cloud, points=target.mean + deviations @ (axes.T / spreads @ loadings))


def cloud_distance(a: PointCloud, b: PointCloud) -> float:
    _check_sizes(len(a.points), [a, b], [b])
    return float(np.sqrt(_transport(a, b)[0]))


def free_support_barycenter(
    samples: Iterable[Any],
    weights: ArrayLike | None = None,
    *,
    n_support: int | None = None,
    keep_variance: bool = True,
    tol: float = 1e-4,
    max_iter: int = 100,
    random_state: Any = None,
    progress: bool = False,
) -> PointCloud:
    """A barycenter of multivariate samples, as equally likely points whose places are optimised.

    It alternates exact transport plans with moving each point to the mean of its matches (Cuturi
    and Doucet, 2014), and ends in a local minimum.

    Parameters
    ----------
    samples : list or dict of tables, `PointCloud` objects or pairs (table, weights)
        The samples. They may differ in their numbers of rows. Named columns are matched by name,
        and the result has them in the order of the first table that names them.
    weights : array-like, optional
        The weight of each sample. They sum to 1, and are equal by default.
    n_support : int, optional
        The number of points. The default is that of the largest sample.
    keep_variance : bool, default=True
        Rescale the points to the moments of the samples' Gaussian barycenter. The raw barycenter
        averages sampling noise away: in 100 dimensions it keeps less than half the variance.
    tol : float, default=1e-4
        Stop when a step would lower the Fréchet function by less than this share of it.
    max_iter : int, default=100
        The most iterations to take.
    random_state : int or RandomState, optional
        If given, start from random rows of the samples. Otherwise start from the largest sample.
    progress : bool, default=False
        Count the transport plans as they are solved. Each iteration is also logged.

    Returns
    -------
    PointCloud
        The barycenter's equally likely `points`, in the unit of the samples.

    Raises
    ------
    ProblemTooLargeError
        If `n_support` times the rows of a sample exceeds 36 million.

    See Also
    --------
    gaussian_barycenter : The barycenter of means and covariances.
    marginal_barycenter : Averages the quantiles of tables, column by column.
    """
    tables = listed_values(samples, "samples")
    clouds = [as_cloud(pair) for pair in with_common_columns(tables)]
    shares = check_mixing_weights(weights, len(clouds), labels=row_labels(samples))
    names = [f"samples[{i}]" for i in np.flatnonzero(shares)]
    clouds, shares = [c for c, w in zip(clouds, shares, strict=True) if w > 0], shares[shares > 0]
    largest = max(clouds, key=lambda cloud: len(cloud.points))
    size = len(largest.points) if n_support is None else check_count(n_support, "n_support")
    _check_sizes(size, clouds, clouds)
    if keep_variance:
        means, covariances = zip(*(moments(c.points, c.probabilities) for c in clouds), strict=True)
        covariance = barycentric_covariance(np.array(covariances), shares, names)
    points = _start(clouds, largest, size, random_state)
    tol, max_iter = check_number(tol, "tol", 0), check_count(max_iter, "max_iter")
    cloud = PointCloud(
        _descend(points, clouds, shares, tol, max_iter, progress), None, common_columns(tables)
    )
    if not keep_variance:
        return cloud
    target = LocationScatter(shares @ np.array(means), covariance)
    cloud = carry(cloud, target, "The barycenter's points")
    _warn_of_new_signs(cloud, clouds)
    return cloud


def _warn_of_new_signs(merged: PointCloud, clouds: Sequence[PointCloud]) -> None:
    """An affine map knows no support, and turns years without a loss into gains."""
    for sign, word in ((1, "negative"), (-1, "positive")):
        is_one_sided = np.all([(sign * cloud.points >= 0).all(axis=0) for cloud in clouds], axis=0)
        points = sign * merged.points[:, is_one_sided]
        if (count := np.count_nonzero(points < -1e-9 * np.abs(points).max(axis=0))) > 0:
            warn(
                f"`keep_variance` made {count} values {word}, in columns where no sample has such "
                "a value. For losses, pass `keep_variance=False`, or use `marginal_barycenter`.",
                DataWarning,
            )


def _start(clouds: Sequence[PointCloud], largest: PointCloud, size: int, seed: Any) -> Array:
    if seed is None:
        levels = cumulative(_masses(largest))[1:-1]
        return largest.points[np.searchsorted(levels, (np.arange(size) + 0.5) / size)]
    pooled = np.concatenate([cloud.points for cloud in clouds])
    return pooled[check_random_state(seed).choice(len(pooled), size, replace=size > len(pooled))]


def _descend(
    points: Array,
    clouds: Sequence[PointCloud],
    weights: Array,
    tol: float,
    max_iter: int,
    progress: bool,
) -> Array:
    with tqdm(disable=not progress, unit="plan") as bar:
        for iteration in range(1, max_iter + 1):
            cost, previous, points = 0.0, points, np.zeros_like(points)
            for weight, cloud in zip(weights, clouds, strict=True):
                distance, matches = _transport(PointCloud(previous), cloud)
                cost, points = cost + weight * distance, points + weight * matches
                bar.update()
            # With the plans held, the move lowers the Fréchet function by exactly this much.
            gain = np.sum((points - previous) ** 2) / len(points)
            log.info("Barycenter, iteration %d: %.6g, less %.1e", iteration, cost, gain)
            if gain <= tol * cost + 1e-24 * points.var():
                return points
    warn(
        f"The free-support barycenter was still improving by {gain / cost:.1e} a step after "
        f"{max_iter} iterations, above tol={tol:g}.",
        ConvergenceWarning,
    )
    return points


def _transport(source: PointCloud, target: PointCloud) -> tuple[float, Array]:
    """The least mean squared distance, and the mean destination of each source point."""
    # Equal points, such as years with no loss, make many plans equally good, and the search slow.
    (x, p, group), (y, q, _) = _distinct(source), _distinct(target)
    plan = optimal_plan(x, p, y, q).tocsr().tocoo()
    cost = float(plan.data @ squared_distances(x, plan.row, y, plan.col))
    masses = _masses(source)
    if len(x) == len(masses):
        return cost, (plan.tocsr() @ y)[group] / masses[:, None]
    # The copies of a point take its destinations in turn.
    order = np.argsort(group, kind="stable")
    steps, (copies, entries) = common_steps([cumulative(masses[order]), cumulative(plan.data)])
    shares = np.diff(steps) * (group[order[copies]] == plan.row[entries])  # The rest is rounding.
    moves = sparse.csr_array((shares, (order[copies], plan.col[entries])), (len(masses), len(y)))
    return cost, moves @ y / np.maximum(moves.sum(axis=1), 1e-300)[:, None]


def _distinct(cloud: PointCloud) -> tuple[Array, Array, Indices]:
    """The distinct points, their masses, and which of them each point is."""
    _, firsts, group = np.unique(cloud.points[:, 0], return_index=True, return_inverse=True)
    points = cloud.points[firsts]
    if len(points) < len(cloud.points):  # Only then can rows repeat, and comparing them is slow.
        points, group = np.unique(cloud.points, axis=0, return_inverse=True)
    return points, sum_by(group.ravel(), _masses(cloud), len(points)), group.ravel()


def _masses(cloud: PointCloud) -> Array:
    size = len(cloud.points)
    return or_equal(cloud.probabilities, size)


def _check_sizes(size: int, clouds: Sequence[PointCloud], targets: Sequence[PointCloud]) -> None:
    if len(widths := {cloud.points.shape[1] for cloud in clouds}) > 1:
        raise ValueError(f"The samples must have the same columns, got {sorted(widths)} of them.")
    rows = max(len(target.points) for target in targets)
    if size * rows > MAX_PLAN_ENTRIES:
        raise ProblemTooLargeError(
            f"A transport plan of {size:,} × {rows:,} points is past the limit of "
            f"{MAX_PLAN_ENTRIES:,} entries. Use fewer rows. To merge long tables, use "
            "`marginal_barycenter`, or in a prior method='gaussian' or 'quantile'."
        )
