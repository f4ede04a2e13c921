"""The types of plain arrays, and a few operations on them that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MOST_NUMBERS = 250_000_000  # That one call may ask to keep in memory: 2 GB.
_LONG = 4000  # Below this length, `argsort` is as fast as sorting tagged values.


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


def or_equal(probabilities: Array | None, size: int) -> Array:
    """The probabilities, or `size` equal ones in place of None."""
    return np.full(size, 1 / size) if probabilities is None else probabilities


def sort_with_order(values: Array) -> tuple[Array, Indices]:
    """The values in increasing order, and the position that each came from. None may be NaN.

    NumPy sorts numbers several times faster than it finds their order. So each value's last bits
    are swapped for its position, which then travels with it.
    """
    if len(values) < _LONG or values.dtype != np.float64:
        order = np.argsort(values)
        return values[order], order
    tag, bits = (1 << len(values).bit_length()) - 1, values.view(np.int64)
    order = (bits >> 63) & np.iinfo(np.int64).max
    order ^= bits  # As integers, negative floats would run backward.
    order &= ~tag
    order |= np.arange(len(values))
    order.sort()
    order &= tag
    ordered = values[order]
    if (ordered[1:] < ordered[:-1]).any():  # Some differ only in their last bits.
        repair = np.argsort(ordered, kind="stable")  # Quick on what is nearly in order.
        return ordered[repair], order[repair]
    return ordered, order


def sum_by(groups: Indices, values: Array, n_groups: int = 0) -> Array:
    """The sum of the values in each group."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)
