"""Transport between location-scatter laws, such as Gaussians: the Bures geometry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._inputs import check_count, check_number
from skchoquet._warnings import warn
from skchoquet.transport._moments import check_moments, exceeds

# A correlation matrix is singular below this. skfolio repairs singular ones to about 1e-13.
SINGULAR = 1e-11
_MEMORY = 6  # The number of past steps that Anderson's acceleration mixes.


@dataclass(frozen=True, eq=False)
class LocationScatter:
    """A member of a location-scatter family, given by its `mean` and `covariance`."""

    mean: Array
    covariance: Array


def gaussian_barycenter(
    means: ArrayLike,
    covariances: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tol: float = 1e-10,
    max_iter: int = 500,
) -> LocationScatter:
    r"""The barycenter of models that are given by their means and covariances.

    .. math:: m = \sum_i w_i m_i, \quad S = \sum_i w_i (S^{1/2} S_i S^{1/2})^{1/2}

    Parameters
    ----------
    means : array-like of shape (n_models, d)
        The models' means. Where models or factors have labels (a table, or dicts and Series),
        the other arguments are matched to them, and the result has the factors in this order.
    covariances : array-like of shape (n_models, d, d)
        Their covariances. They may be singular, provided that one with positive weight varies in
        every direction that any of them does.
    weights : array-like, optional
        The weights w_i, which sum to 1. The default is equal ones.
    tol : float, default=1e-10
        The relative residual to reach. A `ConvergenceWarning` reports a larger one.
    max_iter : int, default=500
        The most iterations to take.

    Returns
    -------
    LocationScatter
        The barycenter's `mean` m and `covariance` S.

    See Also
    --------
    quantile_barycenter : The barycenter of one-dimensional distributions.
    free_support_barycenter : The barycenter of multivariate samples.
    skchoquet.WassersteinBarycenterPrior : Merges several priors into one.
    """
    models = check_moments(means, covariances, weights)
    names = [f"covariances[{i}]" for i in range(len(models.means))]
    tol, max_iter = check_number(tol, "tol", 0, strict=True), check_count(max_iter, "max_iter")
    covariance = barycentric_covariance(models.covariances, models.weights, names, tol, max_iter)
    return LocationScatter(models.weights @ models.means, covariance)


def barycentric_covariance(
    covariances: Array,
    weights: Array,
    names: Sequence[str],
    tol: float = 1e-10,
    max_iter: int = 500,
) -> Array:
    used = weights > 0
    covariances, weights = covariances[used], weights[used]
    if (covariances == covariances[0]).all():
        return covariances[0].copy()
    basis = None
    if not any(map(_is_regular, covariances)):
        basis = _range(np.tensordot(weights, covariances, 1))
        if not any(_range(scatter).shape[1] >= basis.shape[1] for scatter in covariances):
            raise ValueError(
                f"The covariances of {', '.join(np.array(names)[used])} are all singular in "
                "different directions, as with fewer rows than assets, so the barycenter is not "
                "determined. Give one model more rows, or a shrunk covariance such as LedoitWolf. "
                "In a prior, method='quantile' needs neither."
            )
        covariances = basis.T @ covariances @ basis
    scale = np.abs(covariances).max()
    factor = _fixed_point(covariances / scale, weights, tol, max_iter)
    factor = factor if basis is None else basis @ factor
    return scale * (factor @ factor.T)


def square_root(covariances: Array) -> Array:
    """The symmetric root of each matrix."""
    values, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def covariance_root(covariance: Array) -> Array:
    """Some R with RᵀR = covariance. It is triangular, and so half empty, where it can be."""
    try:
        return np.asarray(np.linalg.cholesky(covariance).T, dtype=float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        varies = values >= 1e-14 * values[-1]
        return np.sqrt(np.abs(values[varies]))[:, None] * vectors[:, varies].T


def align(factors: Array, target: Array) -> Array:
    """Turn each factor R of a covariance RRᵀ to lie closest to `target`, another's factor.

    The Frobenius distance that is left is the Bures distance of the two covariances.
    """
    left, _, right = np.linalg.svd(factors.mT @ target, full_matrices=False)
    return factors @ (left @ right)


def gaussian_distance(a: LocationScatter, b: LocationScatter) -> float:
    """(‖m_a − m_b‖² + tr(S_a + S_b − 2(S_a^½ S_b S_a^½)^½))^½, without that form's cancellation."""
    both = check_moments([a.mean, b.mean], [a.covariance, b.covariance])
    means, (first, second) = both.means, square_root(both.covariances)
    parts = np.linalg.norm(means[0] - means[1]), np.linalg.norm(align(first, second) - second)
    return float(np.hypot(*parts))


def _fixed_point(covariances: Array, weights: Array, tol: float, max_iter: int) -> Array:
    """Iterate A ← Σ w_i align(R_i, A) on a factor of the barycenter, with Anderson's acceleration.

    The start Σ w_i S_i^½ is already the answer if the covariances commute.
    """
    roots = square_root(covariances)
    factor = np.tensordot(weights, roots, 1)
    images: list[Array] = []
    steps: list[Array] = []
    error, use_eigh = np.inf, True
    for _ in range(max_iter):
        if use_eigh:
            # Twice as fast as the SVD in `align`, but it squares the condition number.
            values, vectors = np.linalg.eigh(factor.T @ covariances @ factor)
            use_eigh = bool((values[:, 0] > 1e-10 * values[:, -1]).all())
        if use_eigh:
            halves = vectors * np.sqrt(weights[:, None] * np.sqrt(values))[:, None, :]
            image = np.linalg.solve(factor.T, sum(half @ half.T for half in halves))
        else:
            image = np.tensordot(weights, align(roots, factor), 1)
        step = image - factor
        previous, error = error, float(np.linalg.norm(step) / np.linalg.norm(factor))
        if error <= tol:
            return image
        if error > previous:
            images, steps, use_eigh = [], [], use_eigh and error > 1e-7
        images, steps = [*images[-_MEMORY:], image], [*steps[-_MEMORY:], step.ravel()]
        factor = image
        if len(steps) > 1:
            changes = np.diff(steps, axis=0)
            sizes = np.linalg.norm(changes, axis=1) + 1e-300
            changes /= sizes[:, None]
            mix = np.linalg.lstsq(changes @ changes.T, changes @ steps[-1], rcond=1e-10)[0]
            factor = image - np.tensordot(mix / sizes, np.diff(images, axis=0), 1)
    warn(
        f"The Gaussian barycenter reached a relative residual of {error:.1e} in {max_iter} "
        f"iterations, above tol={tol:g}.",
        ConvergenceWarning,
    )
    return image


def _spreads(covariance: Array) -> Array:
    """Standard deviations, with the rounding noise of a constant asset counted as no variation."""
    spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
    return np.where(spreads > 1e-9 * spreads.max(), spreads, spreads.max() or 1.0)


def _is_regular(covariance: Array) -> bool:
    return exceeds(covariance, SINGULAR * _spreads(covariance) ** 2)


def _range(covariance: Array) -> Array:
    """An orthonormal basis of the directions that vary. Rank is judged on the correlations."""
    spreads = _spreads(covariance)
    values, vectors = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    return np.linalg.qr(spreads[:, None] * vectors[:, values > SINGULAR])[0]
