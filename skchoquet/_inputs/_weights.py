"""Probabilities of scenarios, and shares of trust in models."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs._labels import Labels, read_vector
from skchoquet._inputs._numbers import as_floats, rounding_of
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_DUST = 1e-13  # Of the largest weight. An FFT or a difference of sums leaves less.
# Than 1. Probabilities that were printed with few digits can miss it a little.
_CLEARLY_LESS = 0.98
_RARE = 0.1  # Events' yearly rates are far below this on average, and relative weights near 1.
_IF_RATES = "If they are events' yearly rates, use `catastrophe.EventLosses.from_rates`."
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


def weight_sum(sample_weight: Any) -> float:
    """The sum of weights that have passed `check_sample_weight`, as they were given."""
    given = list(sample_weight.values()) if isinstance(sample_weight, Mapping) else sample_weight
    with np.errstate(over="ignore"):
        return float(as_floats(given, "sample_weight").sum())


def probabilities_doubt(total: float, size: int) -> str:
    """What to say of a loss table's `size` weights that sum to `total`, if anything.

    Counts and per cents are meant to be scaled.
    """
    if total < _CLEARLY_LESS:
        return (
            f"The probabilities sum to {total:.4g}, and were scaled up to 1. If the table lists "
            "only the years with a loss, add a row with no loss and the probability "
            f"{1 - total:.4g}. {_IF_RATES}"
        )
    is_whole = min(abs(total - 1), abs(total / 100 - 1)) < 1 - _CLEARLY_LESS
    if is_whole or total / size >= _RARE:
        return ""
    return f"The probabilities sum to {total:.4g}, and were scaled down to 1. {_IF_RATES}"


def warn_unless_probabilities(total: float, size: int) -> None:
    if doubt := probabilities_doubt(total, size):
        warn(doubt, DataWarning)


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
