"""A plan as numbers: a position between 0, the safest portfolio, and 1, the boldest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._stored import stored_as


@stored_as("wealth grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """The wealths ±low × exp(k step) for k < size, and 0, in increasing order."""

    low: float
    step: float
    size: int

    @cached_property
    def positive(self) -> Array:
        return self.low * np.exp(self.step * np.arange(self.size))

    @cached_property
    def points(self) -> Array:
        return np.r_[-self.positive[::-1], 0.0, self.positive]

    def locate(self, wealth: Array) -> tuple[Indices, Array]:
        """The point below each wealth, and the share of the way to the next. Ends are held."""
        ratio = np.abs(wealth) / self.low
        place = np.log(np.maximum(ratio, 1)) / self.step + np.minimum(ratio, 1)
        place = np.copysign(np.minimum(place, self.size), wealth) + self.size
        below = np.minimum(place.astype(np.intp), 2 * self.size - 1)
        return below, place - below


@stored_as("plan rule")
@dataclass(frozen=True, eq=False)
class Rule:
    """`positions` by year, or as years × the points of a `grid` of wealth before the flow."""

    positions: Array
    grid: Grid | None = None

    def position(self, year: int, wealth: Array) -> Array:
        """One for each wealth, or a single number if there is no grid."""
        row = self.positions[year]
        if self.grid is None:
            return row
        below, share = self.grid.locate(wealth)
        return row[below] + share * np.diff(row)[below]


def neighbours(values: Array, position: Array) -> tuple[Array, Array, Array]:
    """Of portfolios × columns: the value below each position, the next rise, and its share.

    There is one position for all the columns, or one for each.
    """
    last, width = len(values) - 1, values.shape[1]
    if last <= 1:
        return values[0], values[last] - values[0], position
    below = np.minimum((position * last).astype(np.intp), last - 1)
    if below.ndim == 0:
        lower, upper = values[below], values[below + 1]
    else:
        cells = below * width + np.arange(width)
        lower, upper = values.take(cells), values.take(cells + width)
    return lower, upper - lower, position * last - below


def mix(values: Array, position: Array) -> Array:
    """The weights or returns of the mix of two neighbouring portfolios."""
    lower, rise, share = neighbours(values, position)
    return lower + share * rise
