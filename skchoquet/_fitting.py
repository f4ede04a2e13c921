"""How the estimators fit their parts, and forget an earlier fit."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Bunch

from skchoquet._inputs import Dataset, DatasetFit, listed, require_time_order
from skchoquet._skfolio import aligned_parameters, fit_part, parameters_of, warn_of_unknown_assets

_MEMORIES = ("half_life", "window_size", "max_history")  # skfolio's names for a fading past.


def fit_estimator(estimator: Any, method: str, data: Dataset, metadata: dict[str, Any]) -> Any:
    """Fit a clone with the metadata routed to it. Our own need not read the data again."""
    # A user's subclass with a `fit` of its own expects a table, as skfolio's estimators do.
    if isinstance(getattr(estimator, method, None), DatasetFit):
        return getattr(estimator, method)(data.with_metadata(metadata))
    if data.table.calendar.runs_backward and (name := fading_memory(estimator)):
        require_time_order(data.table, f"`{name}`")
    parameters = parameters_of(estimator)
    warn_of_unknown_assets(parameters, data.table.columns)
    assign(estimator, **aligned_parameters(parameters, data.table.columns))
    fit_part(estimator, method, data.table.frame(), data.y, Bunch(**{method: metadata}))
    return estimator


def fit_prior(prior: Any, method: str, data: Dataset, metadata: dict[str, Any]) -> None:
    """As `fit_estimator`. If the prior fails on data with holes or cash, say where they are."""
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
        if len(data.table) > 1 and (is_constant := np.ptp(data.table.values, axis=0) == 0).any():
            error.add_note(
                f"The returns of {listed(data.table.names[is_constant])} are constant. If "
                f"{type(prior).__name__} needs a variance for each asset, leave them out."
            )
        raise


def fading_memory(estimator: Any) -> str | None:
    """The name of a parameter, at any depth, by which old rows count less."""
    parameters = estimator.get_params().items()
    return next((k for k, value in parameters if k.endswith(_MEMORIES) and value is not None), None)


def forget_fit(estimator: Any, keep: tuple[str, ...] = ()) -> None:
    """Delete what an earlier fit learned, so that a failed one leaves no stale result."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name not in keep]:
        delattr(estimator, name)


@contextmanager
def undone_on_error(estimator: Any) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def assign(estimator: Any, **changes: Any) -> Any:
    """As `set_params`, but also for a subclass whose constructor does not list these names."""
    for name, value in changes.items():
        setattr(estimator, name, value)
    return estimator


def with_attributes(estimator: Any, **changes: Any) -> Any:
    """A shallow copy with some attributes replaced, for skfolio and for hooks, which read them."""
    return assign(copy(estimator), **changes) if changes else estimator


def with_present_parameters(fitted: Any, given: Any) -> Any:
    """The `fitted` clone of a part, ready for a `partial_fit` with the parameters of `given`.

    Our own parts keep their rows, and so can learn them again under new parameters.
    """
    if _is_alike(fitted, given):
        return fitted
    if type(fitted) is type(given) and isinstance(getattr(fitted, "partial_fit", None), DatasetFit):
        return fitted.set_params(**clone(given).get_params(deep=False))
    raise ValueError(
        f"The inner estimator {fitted!r} has been changed to {given!r}, which cannot continue "
        "from the earlier rows. Call `fit`, and not `partial_fit`."
    )


def require_same_parameters(estimator: Any, fitted_with: dict[str, Any] | None) -> None:
    """Ask for a `fit` if `set_params` has changed what the estimator was `fitted_with`."""
    now = estimator.get_params()
    if changed := [k for k, old in (fitted_with or {}).items() if not _is_alike(old, now.get(k))]:
        raise ValueError(
            f"{listed(changed)} of this {type(estimator).__name__} have changed since it was "
            "fitted. Call `fit` again."
        )


def _is_alike(first: Any, second: Any) -> bool:
    """Whether one could be a clone of the other. Objects that define no equality pass."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, BaseEstimator):
        return _is_alike(first.get_params(deep=False), second.get_params(deep=False))
    if isinstance(first, Mapping):
        return _is_alike(list(first.items()), list(second.items()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_is_alike, first, second))
    if isinstance(first, np.ndarray):
        return first.shape == second.shape and pd.Index(first.flat).equals(pd.Index(second.flat))
    if hasattr(first, "equals"):
        return bool(first.equals(second))
    return type(first).__eq__ is object.__eq__ or bool(first == second or first != first)
