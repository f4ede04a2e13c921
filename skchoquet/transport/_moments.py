"""The means and covariances of several models, matched by their labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs import (
    Labels,
    align,
    as_finite,
    as_floats,
    check_mixing_weights,
    column_labels,
    locate,
    row_labels,
)
from skchoquet.distributions import listed_values


@dataclass(frozen=True, eq=False)
class Moments:
    """Models in the order of `means`, and factors in the order of the first labels met."""

    means: Array
    covariances: Array
    weights: Array
    factors: Labels


def check_moments(means: Any, covariances: Any, weights: Any = None) -> Moments:
    """`means` is a table or one vector a model; `covariances` is one matrix a model."""
    if column_labels(covariances) is not None:
        covariances = _unstacked(covariances)
    if (models := row_labels(means)) is None:
        models = row_labels(covariances)
    matrices = listed_values(align(covariances, models, "covariances"), "covariances")
    factors = column_labels(means)
    vectors = (
        list(as_floats(means, "means")) if factors is not None else listed_values(means, "means")
    )
    found = [factors, *map(row_labels, vectors), *map(column_labels, matrices)]
    factors = next((labels for labels in found if labels is not None), None)

    centres = as_finite(
        [as_floats(align(v, factors, "means"), "means") for v in vectors], "means", 2
    )
    scatters = as_finite([_ordered(matrix, factors) for matrix in matrices], "covariances", 3)
    _check_shapes(centres, scatters)
    shares = check_mixing_weights(weights, len(centres), labels=models)
    return Moments(centres, (scatters + scatters.mT) / 2, shares, factors)


def exceeds(matrix: Array, floor: float | Array) -> bool:
    """Whether matrix − diag(floor) is positive definite."""
    try:
        np.linalg.cholesky(matrix - floor * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def _unstacked(table: Any) -> dict:
    """The matrices in the result of pandas' `groupby(...).cov()`."""
    if getattr(row_labels(table), "nlevels", 1) != 2:
        raise ValueError("`covariances` must hold a matrix for each model, got a single table.")
    return {model: table.loc[model] for model in table.index.unique(level=0)}


def _ordered(matrix: Any, factors: Labels) -> Array:
    """Rows that have no labels of their own are in the order of the columns."""
    columns = column_labels(matrix)
    values = as_floats(align(matrix, columns, "covariances"), "covariances")
    places = locate(columns, factors, "covariances")
    is_square = values.ndim == 2 and len(values) == values.shape[1]
    return values[np.ix_(places, places)] if places is not None and is_square else values


def _check_shapes(centres: Array, scatters: Array) -> None:
    if scatters.shape != (*centres.shape, centres.shape[1]):
        raise ValueError(
            f"`means` of shape {centres.shape} needs `covariances` of shape "
            f"{(*centres.shape, centres.shape[1])}, got {scatters.shape}."
        )
    for index, scatter in enumerate(scatters):
        size = np.abs(scatter).max()
        is_symmetric = np.abs(scatter - scatter.T).max() <= 1e-7 * size
        if not is_symmetric or (size and not exceeds(scatter, -1e-9 * size)):
            raise ValueError(f"`covariances[{index}]` is not symmetric and positive semidefinite.")
