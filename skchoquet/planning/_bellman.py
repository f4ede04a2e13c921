"""Dynamic programming: the rule of best expected utility, if the years are independent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skchoquet._arrays import Array, Indices
from skchoquet.planning._problem import Problem
from skchoquet.planning._rule import Grid, Rule, mix

_LEAST_MIXES = 20
_GRID_CELLS = 12_000  # Years × points. Short plans get finer grids, since their kinks stay sharp.
_LEAST_GROWTH = 1e-3  # A grid of logarithms cannot hold a total loss.
_NODES = 16  # Equally likely values that stand for flows or a liability that differ by path.


@dataclass(frozen=True, eq=False)
class Bellman:
    """V_t(W) = max_x E V_{t+1}(b(W) G_t(x)), for the balance b and the growth G at the position x.

    On a geometric grid, a growth is a shift by the same number of points at every wealth. So each
    year's expectation is one product with a kernel, which holds the chance of each shift.
    """

    problem: Problem
    grid: Grid
    mixes: Array
    kernels: list[tuple[Indices, Array]]  # By year: the shifts, and mixes × their chances.
    flows: list[Array]

    @classmethod
    def of(cls, problem: Problem) -> "Bellman":
        n_years, n_portfolios, n_paths = problem.returns.shape
        n_steps = max(n_portfolios - 1, 1)
        # A small problem can afford more mixes.
        wanted = int(np.clip(1e6 / (n_years * n_paths), _LEAST_MIXES, 5 * _LEAST_MIXES))
        mixes = np.linspace(0, 1, n_steps * -(-wanted // n_steps) + 1)
        grid = _grid_for(problem)
        kernels = [_kernel(returns, mixes, grid.step) for returns in problem.returns]
        return cls(problem, grid, mixes, kernels, list(map(_nodes, problem.accounts.flows)))

    def solve(self, utility: Callable[[Array], Array]) -> tuple[Rule, float]:
        """The best rule, and the expected utility that it promises from today's wealth."""
        accounts, grid, points = self.problem.accounts, self.grid, self.grid.points
        value = utility(points - _nodes(accounts.final_liability)[:, None]).mean(axis=0)
        positions = np.empty((self.problem.n_years, len(points)))
        for year in reversed(range(len(positions))):
            shifts, chances = self.kernels[year]
            reached = grid.low * np.exp(grid.step * np.arange(shifts[0], shifts[-1] + grid.size))
            windows = sliding_window_view(_extended(reached, points, value), grid.size)
            expected = windows[shifts - shifts[0]].T @ chances.T
            best = expected.argmax(axis=1)
            value[-grid.size :] = expected[np.arange(grid.size), best]  # A debt stays as it is.
            balances = accounts.balance(points, self.flows[year][:, None])
            value = _extended(balances, points, value).mean(axis=0)
            positions[year] = np.interp(balances.mean(axis=0), grid.positive, self.mixes[best])
        return Rule(positions, grid), float(_extended(np.array(accounts.wealth), points, value))


def _grid_for(problem: Problem) -> Grid:
    """It spans the wealth and debt that the safest and the boldest portfolio reach, with room."""
    ends = [problem.wealth(Rule(np.full(problem.n_years, end))) for end in (0.0, 1.0)]
    sizes = np.abs(np.hstack(ends)[:, :: max(1, problem.accounts.n_paths // 1000)])
    least, most = np.quantile(sizes[sizes > 0], [0.002, 0.998]) if sizes.any() else (1.0, 1.0)
    low, high = max(least / 2, 1e-6 * most), 2 * most
    size = int(np.clip(_GRID_CELLS / problem.n_years, 400, 2000))
    return Grid(float(low), float(np.log(high / low) / (size - 1)), size)


def _kernel(returns: Array, mixes: Array, step: float) -> tuple[Indices, Array]:
    """Share each path's growth between the two nearest shifts, in a way that keeps its mean."""
    growths = np.maximum(1 + returns, _LEAST_GROWTH)
    least, most = np.floor(np.log([growths.min(), growths.max()]) / step).astype(int)
    first, last = least - 1, most + 2
    levels = np.exp(step * np.arange(first, last + 1))
    counts, sums = np.empty((2, len(mixes), len(levels)))
    for row, position in enumerate(mixes):
        growth = mix(growths, position)
        below = (np.log(growth) / step - first).astype(np.intp)
        counts[row] = np.bincount(below, minlength=len(levels))
        sums[row] = np.bincount(below, growth, len(levels))
    upper = (sums / levels - counts) / np.expm1(step)
    chances = (counts - upper + np.roll(upper, 1, axis=1)) / returns.shape[1]
    used = np.flatnonzero(chances.any(axis=0))
    return first + used, chances[:, used]


def _nodes(values: Array) -> Array:
    """The means of equally likely slices of the values."""
    if len(values) <= _NODES:
        return values
    sums = np.append(0, np.cumsum(np.sort(values)))
    cuts = np.linspace(0, len(values), _NODES + 1)
    return np.diff(np.interp(cuts, np.arange(len(sums)), sums)) / cuts[1]


def _extended(x: Array, points: Array, values: Array) -> Array:
    """Linear interpolation, continued straight beyond both ends."""
    left = (values[1] - values[0]) / (points[1] - points[0])
    right = (values[-1] - values[-2]) / (points[-1] - points[-2])
    beyond = left * np.minimum(x - points[0], 0) + right * np.maximum(x - points[-1], 0)
    return np.interp(x, points, values) + beyond
