"""How the estimators fit their parts, and forget an earlier fit."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skchoquet._inputs import (
    Dataset,
    DatasetFit,
    aligned_parameters,
    require_time_order,
    warn_of_unknown_assets,
)
from skchoquet._skfolio import fit_part

_MEMORIES = ("half_life", "window_size", "max_history")  # skfolio's names for a fading past.


def fit_estimator(estimator: Any, method: str, data: Dataset, metadata: dict[str, Any]) -> Any:
    """Fit a clone with the metadata routed to it. Our own need not read the data again."""
    # A user's subclass with a `fit` of its own expects a table, as skfolio's estimators do.
    if isinstance(getattr(estimator, method, None), DatasetFit):
        return getattr(estimator, method)(data.with_metadata(metadata))
    if data.table.calendar.runs_backward and (name := fading_memory(estimator)):
        require_time_order(data.table, f"`{name}`")
    warn_of_unknown_assets(vars(estimator), data.table.columns)
    vars(estimator).update(aligned_parameters(vars(estimator), data.table.columns))
    fit_part(estimator, method, data.table.frame(), data.y, Bunch(**{method: metadata}))
    return estimator


def fit_prior(prior: Any, method: str, data: Dataset, metadata: dict[str, Any]) -> None:
    """As `fit_estimator`. If the prior fails on data with holes, say where they are."""
    try:
        fit_estimator(prior, method, data, metadata)
    except ValueError as error:
        if "NaN" in str(error) or "infinity" in str(error):
            advice = (
                "Remove them with skfolio's `SelectComplete`, or use a prior that accepts missing "
                "returns, such as `FilteredPrior`."
            )
            if np.isnan(data.table.values).all(axis=1).any():
                advice = 'Some rows are empty, as after `pct_change`. Use `X.dropna(how="all")`.'
            data.table.require_finite(advice=advice)
        raise


def fading_memory(estimator: Any) -> str | None:
    """The name of a parameter, at any depth, by which old rows count less."""
    parameters = estimator.get_params().items()
    return next((k for k, value in parameters if k.endswith(_MEMORIES) and value is not None), None)


def forget_fit(estimator: Any, keep: tuple[str, ...] = ()) -> None:
    """Delete what an earlier fit learned, so that a failed one leaves no stale result."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name not in keep]:
        delattr(estimator, name)


def with_attributes(estimator: Any, **changes: Any) -> Any:
    """A shallow copy, fitted if the estimator is, with some attributes replaced."""
    twin = object.__new__(type(estimator))
    vars(twin).update(vars(estimator) | changes)
    return twin
