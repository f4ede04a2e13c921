"""The global maximum over z of Φ(z) − (z − x)²/(2γ), for every x at once.

The best z never falls as x rises. So one pass over a grid of z finds, for all x, the grid points
that can be best. The grid closes in on the kinks and jumps of Φ, and each answer is then polished.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._stored import stored_as
from skchoquet.exceptions import DivergenceError

Loss = Callable[[Array], Array]
_MAX_SPLITS_A_ROUND = 2000
_CORNER_DEPTH = 16  # A cell that still bends after this many halvings holds a kink or a jump.
_GOLDEN = (np.sqrt(5) - 1) / 2
_CHUNK = 16_384


def refine(loss: Loss, grid: Array, centre: float) -> tuple[Array, Array]:
    """Halve the cells on which the loss is not nearly straight. Give the grid, and the corners."""
    values = loss(grid)
    cells = np.array([grid[:-1], grid[1:], values[:-1], values[1:]])
    found, corners = [grid], np.empty(0)
    for depth in range(70):
        left, right, at_left, at_right = cells
        middle = (left + right) / 2
        at_middle = loss(middle)
        split = np.flatnonzero(
            _bends(at_left, at_middle, at_right) & (left < middle) & (middle < right)
        )
        # A staircase has no end of corners, and those near the models matter most.
        split = split[np.argsort(np.abs(middle[split] - centre))[:_MAX_SPLITS_A_ROUND]]
        if len(split) == 0:
            break
        found.append(middle[split])
        corners = middle[split] if depth == _CORNER_DEPTH else corners
        halves = [left, middle, at_left, at_middle], [middle, right, at_middle, at_right]
        cells = np.hstack([np.array(half)[:, split] for half in halves])
    return np.unique(np.concatenate(found)), corners


def _bends(left: Array, middle: Array, right: Array) -> Mask:
    with np.errstate(all="ignore"):
        allowed = 1e-3 * np.abs(right - left) + 1e-13 * (np.abs(left) + np.abs(right))
        return (np.abs(middle - (left + right) / 2) > allowed) | (np.isnan(left) != np.isnan(right))


@stored_as("best move")
class BestMove:
    """Where an outcome x is moved to, if the move costs its square over 2γ and earns the loss."""

    def __init__(self, loss: Loss, gamma: float, grid: Array, centre: float) -> None:
        self._loss, self._gamma = loss, gamma
        values = loss(grid)
        self._check_growth(grid - centre, values)
        self._grid, values = grid[np.isfinite(values)], values[np.isfinite(values)]
        # A point beats its left neighbour for x above a threshold. Pooling the thresholds that
        # are out of order removes the points that are never best.
        widths = np.diff(self._grid)
        with np.errstate(over="ignore"):
            slopes = np.clip(gamma * np.diff(values) / widths, -1e150, 1e150)
        hull = isotonic_regression(self._grid[:-1] + widths / 2 - slopes, weights=widths)
        self._winners, self._thresholds = hull.blocks, hull.x[hull.blocks[:-1]]

    @property
    def leaps(self) -> Array:
        """The outcomes at which the best move changes abruptly."""
        return self._thresholds[np.diff(self._winners) > 1]

    def __call__(self, x: ArrayLike) -> Array:
        outcomes, inverse = np.unique(np.asarray(x, dtype=float), return_inverse=True)
        moved = outcomes.copy()
        for start in range(0, len(outcomes), _CHUNK):
            part = slice(start, start + _CHUNK)
            moved[part] = self._best(outcomes[part])
        return moved[inverse].reshape(np.shape(x))[()]

    def value(self, x: Array) -> Array:
        """The maximum itself."""
        return self._gain(self(x), x)

    def _gain(self, z: Array, x: Array) -> Array:
        with np.errstate(all="ignore"):
            gain = self._loss(z) - np.where(z == x, 0.0, z - x) ** 2 / (2 * self._gamma)
        return np.where(np.isnan(gain), -np.inf, gain)

    def _best(self, x: Array) -> Array:
        place = np.searchsorted(self._thresholds, x)
        winner = self._winners[place]
        best = self._better(x, self._polish(winner, x), x)
        # Near a leap, the grid is too coarse to say which of two summits is the higher.
        for side in (-1, 1):
            rival = self._winners[np.clip(place + side, 0, len(self._winners) - 1)]
            if (apart := np.abs(rival - winner) > 1).any():
                summit = self._polish(rival[apart], x[apart])
                best[apart] = self._better(best[apart], summit, x[apart])
        return np.where(np.isfinite(x), best, x)

    def _better(self, first: Array, second: Array, x: Array) -> Array:
        return np.where(self._gain(second, x) > self._gain(first, x), second, first)

    def _polish(self, index: Indices, x: Array) -> Array:
        """Golden-section search between a grid point's neighbours, which a kink does not upset."""
        outer = self._grid[np.maximum(index - 1, 0)]
        opposite = self._grid[np.minimum(index + 1, len(self._grid) - 1)]
        inner = outer + _GOLDEN * (opposite - outer)
        height = self._gain(inner, x)
        for _ in range(45):
            trial = opposite + _GOLDEN * (outer - opposite)
            found = self._gain(trial, x)
            wins = found > height
            outer, opposite = np.where(wins, outer, opposite), np.where(wins, inner, trial)
            inner, height = np.where(wins, trial, inner), np.where(wins, found, height)
        return self._better(self._grid[index], inner, x)

    def _check_growth(self, offsets: Array, values: Array) -> None:
        with np.errstate(over="ignore"):
            outgrows = values[[0, -1]] >= (1 - 1e-9) * offsets[[0, -1]] ** 2 / (2 * self._gamma)
        if outgrows.any() or np.isposinf(values).any():
            raise DivergenceError(
                f"The Fréchet risk is infinite at gamma={self._gamma:g}: somewhere the loss "
                "outgrows the penalty (z − x)²/(2 gamma), or its formula overflows. Cap the loss, "
                "or lower `gamma` if it is quadratic."
            )
