"""Marks: the weights at which an optimum tends to rest, such as 0, a bound or the last holding."""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Mask


class Snapped(NamedTuple):
    weights: Array
    is_on_mark: Mask
    distances: Array  # How far each weight was from its nearest mark.


def snap(weights: Array, marks: Array, reach: float) -> Snapped:
    """Put weights on a mark that is within `reach`."""
    distances, assets = np.abs(marks - weights), np.arange(len(weights))
    nearest = distances.argmin(axis=0)
    distances = distances[nearest, assets]
    is_near = distances <= reach
    return Snapped(np.where(is_near, marks[nearest, assets], weights), is_near, distances)
