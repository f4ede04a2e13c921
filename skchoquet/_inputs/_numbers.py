"""Conversion of user input to float arrays, with errors that name the argument."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array


def as_floats(values: Any, name: str) -> Array:
    """Convert lists, arrays, and pandas or Polars objects. Missing values become NaN."""
    if hasattr(values, "tocsr"):
        raise TypeError(f"`{name}` is sparse, and dense data is required: use `.toarray()`.")
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: `{name}` must be real.")
    if array.dtype.kind in "mM":
        raise ValueError(f"`{name}` must be numeric, got {array.dtype}.")
    if array.dtype == object and hasattr(values, "isna"):
        array = np.where(np.asarray(values.isna()), np.nan, array)
    try:
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise type(error)(f"`{name}` must be numeric: {error}") from error


def as_finite(values: Any, name: str, ndim: int) -> Array:
    """Convert to a non-empty array of `ndim` dimensions with no NaN or infinity."""
    array = as_floats(values, name)
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"`{name}` must be a non-empty {ndim}-D array, got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` contains NaN or infinity.")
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
    if not (low >= -1e-9 and high <= 1 + 1e-9):
        raise ValueError(f"`{name}` must lie in [0, 1], got {high if low >= 0 else low}.")
    return array if low >= 0 and high <= 1 else np.clip(array, 0.0, 1.0)


def check_mixing_weights(weights: ArrayLike | None, size: int, name: str = "weights") -> Array:
    """Return `size` weights that are non-negative and sum to 1. `None` means equal ones."""
    if weights is None:
        return np.full(size, 1 / size)
    array = as_floats(weights, name)
    if array.shape != (size,):
        raise ValueError(f"`{name}` must have {size} entries, got {array.tolist()}.")
    if not ((array >= 0).all() and abs(array.sum() - 1) <= 1e-7):
        raise ValueError(f"`{name}` must be non-negative and sum to 1, got {array.tolist()}.")
    return array / array.sum()


def check_sample_weight(sample_weight: ArrayLike | None, size: int) -> Array | None:
    """Normalise to probabilities. `None` stands for equal ones, in and out."""
    if sample_weight is None:
        return None
    array = as_finite(sample_weight, "sample_weight", 1)
    if len(array) != size:
        raise ValueError(f"`sample_weight` has length {len(array)}, for {size} scenarios.")
    smallest, largest = array.min(), array.max()
    if smallest < 0:
        raise ValueError(f"`sample_weight` must not be negative, got {smallest}.")
    if largest == 0:
        raise ValueError("`sample_weight` is all zero: at least one weight must be positive.")
    if smallest == largest:
        return None
    array = array / largest
    return array / array.sum()
