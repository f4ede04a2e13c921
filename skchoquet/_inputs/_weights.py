"""Probabilities of scenarios, and shares of trust in models."""

from typing import Any

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs._labels import Labels, read_vector
from skchoquet._inputs._numbers import rounding_of

_DUST = 1e-13  # Of the largest weight. An FFT or a difference of sums leaves less.
_NOISE_BAND = 4  # Positive rounding is at most about this many times the largest negative one.


def check_mixing_weights(
    weights: Any, size: int, name: str = "weights", labels: Labels = None
) -> Array:
    """`size` shares that are non-negative and sum to 1, in the order of the models' `labels`.

    `None` means equal ones.
    """
    if weights is None:
        return np.full(size, 1 / size)
    array = read_vector(weights, size, labels, name)
    array = np.where((array < 0) & (array >= -_DUST), 0.0, array)
    given = list(weights.values()) if isinstance(weights, dict) else weights
    if not ((array >= 0).all() and abs(array.sum() - 1) <= max(1e-7, rounding_of(given))):
        raise ValueError(f"`{name}` must be non-negative and sum to 1, got {array.tolist()}.")
    return array / array.sum()


def check_sample_weight(sample_weight: Any, size: int, labels: Labels = None) -> Array | None:
    """Probabilities, in the order of the rows' `labels`. `None` is equal ones, in and out."""
    if sample_weight is None:
        return None
    array = read_vector(sample_weight, size, labels, "sample_weight")
    smallest, largest = array.min(), array.max()
    if smallest < -_DUST * largest:
        raise ValueError(f"`sample_weight` must not be negative, got {smallest}.")
    if smallest < 0:  # The rounding has both signs, and a steep distortion would magnify it.
        array = np.where(array > -_NOISE_BAND * smallest, array, 0.0)
    if largest == 0:
        raise ValueError("`sample_weight` is all zero: at least one weight must be positive.")
    if smallest == largest:
        return None
    array = array / largest
    return array / array.sum()
