"""Conversion of user input to float arrays, with errors that name the argument."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array


def as_floats(values: Any, name: str) -> Array:
    """Convert lists, arrays, and pandas or Polars objects. Missing or masked cells are NaN."""
    if type(values) in (np.ndarray, pd.DataFrame):  # The usual cases, which need no more checks.
        array = values if type(values) is np.ndarray else values.to_numpy()
        if array.dtype == float:
            return array
    if hasattr(values, "tocsr"):
        raise TypeError(f"`{name}` is sparse, and dense data is required: use `.toarray()`.")
    # Polars would turn a column of dates into numbers.
    if dated := [key for key, kind in _polars_schema(values).items() if kind.is_temporal()]:
        raise ValueError(f"`{name}` must be numeric, but its columns {dated} hold dates.")
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = [np.where(np.ma.getmaskarray(row), np.nan, row) for row in values]
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: `{name}` must be real.")
    if array.dtype.kind in "mM":
        raise ValueError(f"`{name}` must be numeric, got {array.dtype}.")
    if array.dtype == object and hasattr(values, "isna"):
        array = np.where(np.asarray(values.isna()), np.nan, array)
    if np.ma.isMaskedArray(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    try:
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        others = values.select_dtypes(exclude="number") if isinstance(values, pd.DataFrame) else []
        suspects = list(others)[:5]
        advice = f". See the columns {suspects}; dates belong in the index." if suspects else ""
        raise type(error)(f"`{name}` must be numeric: {error}{advice}") from error


def as_finite(values: Any, name: str, ndim: int) -> Array:
    """Convert to a non-empty array of `ndim` dimensions with no NaN or infinity."""
    array = as_floats(values, name)
    if ndim == 1 and array.shape[1:] == (1,):  # A table of one column.
        array = array[:, 0]
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"`{name}` must be a non-empty {ndim}-D array, got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` contains NaN, infinity or a masked value.")
    return array


def check_number(
    value: Any, name: str, low: float = -np.inf, high: float = np.inf, *, strict: bool = False
) -> float:
    """Return a finite number in [low, high], or in (low, high] if `strict`."""
    if isinstance(value, numbers.Real) and np.isfinite(number := float(value)):
        above = number > low if strict else number >= low
        if above and number <= high:
            return number
    opening = "(" if strict or np.isinf(low) else "["
    closing = ")" if np.isinf(high) else "]"
    raise ValueError(
        f"`{name}` must be a number in {opening}{low:g}, {high:g}{closing}, got {value!r}."
    )


def check_count(value: Any, name: str, low: int = 1) -> int:
    """Return an integer that is at least `low`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise ValueError(f"`{name}` must be an integer of at least {low}, got {value!r}.")
    return int(value)


def check_levels(levels: ArrayLike, name: str) -> Array:
    """Return probabilities in [0, 1], forgiving the rounding of a cumulative sum."""
    array = as_floats(levels, name)
    low, high = array.min(initial=0.0), array.max(initial=1.0)
    if low >= 0 and high <= 1:
        return array
    slack = max(1e-9, rounding_of(levels))
    if not (low >= -slack and high <= 1 + slack):
        raise ValueError(f"`{name}` must lie in [0, 1], got {high if low >= 0 else low}.")
    return np.clip(array, 0.0, 1.0)


def rounding_of(values: ArrayLike) -> float:
    """How far from 1 a sum of shares may be, in the type in which they were given."""
    kind = np.asarray(values).dtype
    return 4 * float(np.finfo(kind if kind.kind == "f" else float).eps)


def _polars_schema(values: Any) -> dict[str, Any]:
    return dict(values.schema) if hasattr(values, "collect_schema") else {}
