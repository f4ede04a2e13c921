"""Multivariate samples, matched by the labels of their columns and rows."""

from dataclasses import is_dataclass
from typing import Any

import numpy as np

from skchoquet._inputs import Labels, Table, check_sample_weight, column_labels, read_table


def with_common_columns(models: list[Any], names: list[str] | None = None) -> list[Any]:
    """Each table, `PointCloud` or pair as plain (points, probabilities or None).

    The columns are in the order of `common_columns`. Errors call the tables by their `names`.
    """
    columns, pairs = common_columns(models), map(table_and_weights, models)
    named = zip(pairs, names or ["sample"] * len(models), strict=True)
    return [_read(data, weights, columns, name) for (data, weights), name in named]


def common_columns(models: list[Any]) -> Labels:
    """The columns of the first table that names them."""
    named = (column_labels(table_and_weights(model)[0]) for model in models)
    return next((labels for labels in named if labels is not None), None)


def table_and_weights(model: Any) -> tuple[Any, Any]:
    """The parts of a `PointCloud` or a pair. A plain table has None for weights."""
    if is_dataclass(model):
        cloud: Any = model
        return Table(cloud.points, cloud.columns).frame(), cloud.probabilities
    is_pair = isinstance(model, tuple) and len(model) == 2 and np.ndim(model[0]) == 2
    return model if is_pair else (model, None)


def _read(data: Any, weights: Any, columns: Labels, name: str) -> tuple[Any, Any]:
    table = read_table(data, name, columns)
    table.require_finite(f"`{name}`")
    return table.values, check_sample_weight(weights, len(table), table.rows)
