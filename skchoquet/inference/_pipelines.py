"""An optimiser, alone or at the end of a pipeline."""

import re
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skchoquet._fitting import fit_estimator
from skchoquet._inputs import Dataset, Table, read_table

_APART = {
    "distortion",
    "horizon",
    "weights",
    "previous_weights",
    "n_paths",
    "n_jobs",
    "random_state",
}


def last_step(model: Any) -> Any:
    return model[-1] if isinstance(model, Pipeline) else model


def model_settings(model: Any) -> tuple[str, dict[str, str]]:
    """A model's kind and parameters, but for what it is asked about and how hard it computes."""
    settings = {}
    for name, value in model.get_params().items():
        if _APART.isdisjoint(name.split("__")):
            text = type(value).__name__ if isinstance(value, BaseEstimator) else repr(value)
            settings[name] = re.sub(r" at 0x\w+", "", text)
    return type(model).__name__, settings


def fit_model(model: Any, data: Dataset) -> tuple[Any, Dataset]:
    """Fit the model. Returns its optimiser, and the data as that saw it."""
    fit_estimator(model, "fit", data, data.metadata)
    if not isinstance(model, Pipeline):
        return model, data
    return model[-1], Dataset(transformed(model, data.table), data.y, data.metadata)


def transformed(model: Any, table: Table) -> Table:
    """The rows as the last step of a fitted model sees them."""
    if not isinstance(model, Pipeline) or len(model) == 1:
        return table
    seen = read_table(model[:-1].transform(table.frame()))
    return Table(seen.values, seen.columns, table.rows)
