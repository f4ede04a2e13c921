"""The types of plain arrays, and two operations on them that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def apply_elementwise(function: Any, x: ArrayLike) -> Array:
    """Call a user's function on an array, even if it was written for single numbers."""
    x = np.asarray(x, dtype=float)
    try:
        result = np.asarray(function(x), dtype=float)
        if result.shape == x.shape:
            return result
    except (TypeError, ValueError):
        pass
    return np.vectorize(function, otypes=[float])(x)


def sum_by(groups: Indices, values: Array, n_groups: int = 0) -> Array:
    """The sum of the values in each group."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)
