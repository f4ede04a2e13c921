"""Checks on a table of asset returns, shared by the estimators."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from skfolio.utils.tools import safe_indexing
from sklearn.utils.validation import check_array, validate_data

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import as_floats
from skchoquet._skfolio import fit_part


def check_returns(estimator: Any, X: Any, *, reset: bool = True) -> Array | pd.DataFrame:
    """As `as_table`, and record the columns in the estimator, or compare them with its record."""
    table = as_table(X)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return table


def as_table(X: Any) -> Array | pd.DataFrame:
    """Return `X` in float64, as a DataFrame if it has column names. NaN is left to the caller."""
    values = as_floats(X, "X")
    if values.ndim != 2 or values.size == 0:
        check_array(values, ensure_all_finite=False)  # Raises scikit-learn's usual messages.
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(values, index=X.index, columns=X.columns, copy=False)
    if hasattr(X, "columns"):
        return pd.DataFrame(values, columns=list(X.columns), copy=False)
    return values


def require_finite(values: Any, names: Any = None, what: str = "`X`", advice: str = "") -> None:
    """Raise a ValueError that names the columns with NaN or infinity."""
    bad = ~np.isfinite(np.asarray(values)).all(axis=0)
    if bad.any():
        labels = np.asarray(column_labels(values) if names is None else names)[bad].tolist()
        shown = f"{labels[:10]}" + (f" and {len(labels) - 10} more" if len(labels) > 10 else "")
        raise ValueError(
            f"{what} contains NaN or infinity in the columns {shown}. {advice}".strip()
        )


def column_labels(X: Any) -> Any:
    return X.columns if hasattr(X, "columns") else np.arange(np.shape(X)[1])


def take_rows(data: Any, rows: Indices, n_rows: int) -> Any:
    """Some rows of `data` if it has `n_rows` of them, and otherwise `data` as it is."""
    if np.shape(data)[:1] != (n_rows,):
        return data
    return safe_indexing(np.asarray(data) if isinstance(data, list | tuple) else data, rows)


def by_name(weights: Any) -> Any:
    """Turn a Series labelled by asset into a dict, as skfolio would read it by position."""
    is_named = isinstance(weights, pd.Series) and all(isinstance(k, str) for k in weights.index)
    return weights.to_dict() if is_named else weights


def warn_if_prices(X: Any) -> None:
    """Warn if most columns are always positive and change little from one row to the next."""
    recent = np.asarray(X)[-250:]
    positive = recent[:, ~(recent <= 0).any(axis=0) & np.isfinite(recent[-1])]
    if len(recent) < 5 or 2 * positive.shape[1] <= recent.shape[1]:
        return
    with np.errstate(invalid="ignore"):
        moves = np.nansum(np.abs(np.diff(positive, axis=0)), axis=0) / np.nansum(positive, axis=0)
    if 2 * np.count_nonzero((moves > 0) & (moves < 0.2)) > recent.shape[1]:
        warnings.warn(
            "`X` looks like prices, not returns. Convert it with "
            "`skfolio.preprocessing.prices_to_returns`.",
            stacklevel=4,
        )


def fit_prior(prior: Any, method: str, X: Any, y: Any, routed: Any) -> None:
    """Fit a prior. If it fails on data with holes, say where they are."""
    try:
        fit_part(prior, method, X, y, routed)
    except ValueError as error:
        if "NaN" in str(error) or "infinity" in str(error):
            advice = (
                "Remove them with skfolio's `SelectComplete`, or use a prior that accepts missing "
                "returns, such as `EmpiricalPrior(EWMu(), EWCovariance())`."
            )
            if np.isnan(np.asarray(X)).all(axis=1).any():
                advice = 'Some rows are empty, as after `pct_change`. Use `X.dropna(how="all")`.'
            require_finite(X, advice=advice)
        raise


def forget_fit(estimator: Any, keep: tuple[str, ...] = ()) -> None:
    """Delete what an earlier fit learned, so that a failed one leaves no stale result."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name not in keep]:
        delattr(estimator, name)
