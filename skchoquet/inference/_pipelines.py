"""An optimiser, alone or at the end of a pipeline."""

from typing import Any

from sklearn.pipeline import Pipeline

from skchoquet._fitting import fit_estimator
from skchoquet._inputs import Dataset, Table, read_table


def last_step(model: Any) -> Any:
    return model[-1] if isinstance(model, Pipeline) else model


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
