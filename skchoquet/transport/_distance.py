"""The distance and the Fréchet function, for every kind of model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skchoquet.distributions import as_law, weighted_models
from skchoquet.transport._gaussian import LocationScatter, gaussian_barycenter, gaussian_distance
from skchoquet.transport._moments import check_moments
from skchoquet.transport._points import (
    PointCloud,
    as_cloud,
    cloud_distance,
    free_support_barycenter,
)
from skchoquet.transport._quantile import quantile_barycenter, quantile_distance
from skchoquet.transport._tables import with_common_columns


def wasserstein_distance(a: Any, b: Any) -> float:
    """The 2-Wasserstein distance W₂(a, b), not squared.

    Both are one-dimensional models, or both `LocationScatter`, or both multivariate samples
    (tables, `PointCloud` objects or pairs of a table and weights). Columns are matched by name.

    Returns
    -------
    float
        The distance, in the unit of the outcomes.

    Raises
    ------
    DivergenceError
        If heavy tails make the distance infinite.

    See Also
    --------
    frechet_function : The mean squared distance from one model to the others.
    frechet_variance : How much several models disagree.
    """
    kind = _common_kind([a, b])
    if kind == "location-scatter":
        return gaussian_distance(a, b)
    if kind == "multivariate sample":
        return cloud_distance(*map(as_cloud, with_common_columns([a, b])))
    return quantile_distance(as_law(a), as_law(b))


def frechet_function(model: Any, models: Iterable[Any], weights: ArrayLike | None = None) -> float:
    r"""How far `model` is from all the `models`, in squared Wasserstein distance.

    .. math:: F(P) = \sum_i w_i W_2^2(P, P_i)

    Returns
    -------
    float
        The weighted mean of the squared distances, in the square of the outcomes' unit.

    See Also
    --------
    frechet_variance : How much several models disagree.
    wasserstein_distance : The distance between two distributions.
    """
    models, shares = weighted_models(models, weights)
    if (kind := _common_kind([model, *models])) == "multivariate sample":
        model, *models = with_common_columns([model, *models])
    elif kind == "location-scatter":
        model, *models = _with_common_factors([model, *models])
    pairs = zip(shares, models, strict=True)
    return float(sum(w * wasserstein_distance(model, other) ** 2 for w, other in pairs if w > 0))


def frechet_variance(models: Iterable[Any], weights: ArrayLike | None = None) -> float:
    """F(P_B), the Fréchet function at the barycenter: how much the models disagree.

    For multivariate samples it is taken at the raw `free_support_barycenter`, a local minimum.

    Returns
    -------
    float
        The weighted mean of the squared distances to the barycenter, in the square of the outcomes'
        unit. It is 0 if the models agree.

    See Also
    --------
    frechet_function : The mean squared distance from one model to the others.
    wasserstein_distance : The distance between two distributions.
    """
    models, weights = weighted_models(models, weights)
    kind = _common_kind(models)
    barycenter: Any
    if kind == "location-scatter":
        means, covariances = [m.mean for m in models], [m.covariance for m in models]
        barycenter = gaussian_barycenter(means, covariances, weights)
    elif kind == "multivariate sample":
        models = with_common_columns(models)
        barycenter = free_support_barycenter(models, weights, keep_variance=False)
    else:
        barycenter = quantile_barycenter(models, weights)
    return frechet_function(barycenter, models, weights)


def _with_common_factors(models: list[LocationScatter]) -> list[LocationScatter]:
    checked = check_moments([m.mean for m in models], [m.covariance for m in models])
    return list(map(LocationScatter, checked.means, checked.covariances))


def _common_kind(models: list[Any]) -> str:
    kinds = sorted({_kind(model) for model in models})
    if len(kinds) != 1:
        raise ValueError(f"Give at least one model, and all of one kind; got the kinds {kinds}.")
    return kinds[0]


def _kind(model: Any) -> str:
    if isinstance(model, LocationScatter):
        return "location-scatter"
    if isinstance(model, tuple) and len(model) == 2:
        model = model[0]
    is_table = isinstance(model, PointCloud) or np.ndim(model) == 2
    return "multivariate sample" if is_table else "one-dimensional"
