"""Which shock each path gets at each step, chosen so that a few paths say as much as many.

A shock is named by its *level*: its rank among all shocks from the worst up, out of 2¹⁶. Levels
depend on the seed alone, so a forecast moves smoothly with its data and its weights.

A tail is made by rare paths, on which one large fall follows another. So a pool of paths is run
through the usual model of volatility and ranked by their ends, and one is kept for each slice of
that ranking. This is two-phase sampling for stratification (Neyman, 1938).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skchoquet._arrays import Array, Indices
from skchoquet._stored import stored_as
from skchoquet.distributions import cumulative
from skchoquet.forecast._volatility import single, usual_volatility

N_LEVELS = 2**16
_POOL = 8  # Paths tried for each one kept. The error of a tail falls by about the root of this.


class Draws(NamedTuple):
    levels: NDArray[np.uint16]  # horizon × paths
    probabilities: Array


@stored_as("simulation")
class Simulation(NamedTuple):
    """The size of a simulation, and its seed."""

    horizon: int
    n_paths: int
    seed: int

    @property
    def n_quantiles(self) -> int:
        """The equally likely outcomes in a forecast that is merged from its sets of paths."""
        return max(self.n_paths // 8, 1)

    def draw(self, stream: int, n_paths: int) -> Draws:
        """Each `stream` of the seed is independent."""
        return _draw(self.horizon, n_paths, self.seed, stream)


@lru_cache(maxsize=10)  # A backtest asks for the same few sets in every fold.
def _draw(horizon: int, n_paths: int, seed: int, stream: int) -> Draws:
    """Paths of which nearly half are among the worst tenth."""
    generator, size = np.random.default_rng([seed, stream]), _POOL * n_paths
    # A Latin hypercube: each step deals one shuffled deck of even levels, from a cut of its own.
    deck = np.tile(generator.permutation(evenly(None, N_LEVELS, size).astype(np.uint16)), 2)
    cuts = generator.choice(size, horizon, replace=horizon > size)
    edges, ends = _slices(n_paths), _ends([deck[cut : cut + size] for cut in cuts])
    kept = np.argsort(ends)[generator.integers(edges[:-1], edges[1:])]
    return Draws(deck[cuts[:, None] + kept], np.diff(edges) / size)


def evenly(probabilities: Array | None, n_rows: int, count: int) -> Indices:
    """`count` rows in order, each as often as its probability asks."""
    if probabilities is None:
        return (2 * np.arange(count) + 1) * n_rows // (2 * count)
    return np.searchsorted(cumulative(probabilities)[1:-1], (np.arange(count) + 0.5) / count)


def _ends(pool: list[NDArray[np.uint16]]) -> Array:
    """Where each path would end in a daily market with long tails."""
    volatility, shocks = usual_volatility(252), _wild_shocks()
    states = np.repeat(single(volatility.usual(shocks)[:, None]), len(pool[0]), 1)
    ends = np.zeros(len(pool[0]))
    for levels in pool:
        moves = volatility.size(states) * shocks.take(levels)
        ends += moves
        volatility.step(states, moves, np.inf)
    return ends


@lru_cache(maxsize=1)
def _wild_shocks() -> np.ndarray:
    """Student's t with two degrees of freedom at each level, with a mean size of 1.

    No market's tail is as long, so every path with one of its worst shocks is among those kept.
    """
    u = (np.arange(N_LEVELS) + 0.5) / N_LEVELS
    return single((u - 0.5) / np.sqrt(u * (1 - u)))


def _slices(count: int) -> Indices:
    """The edges of `count` slices of a ranked pool, which are thin among its worst paths.

    A path at the share u of the ranking is kept with a chance of c/u, but of at most 1, and of at
    least half the mean chance, which bounds the loss of precision elsewhere.
    """
    size, least = _POOL * count, 1 / (2 * _POOL)
    shares = (np.arange(size) + 0.5) / size
    chances = np.clip(least / -np.log(least) / shares, least, 1)
    kept = cumulative(chances) * count
    edges = np.round(np.interp(np.arange(count + 1), kept, np.arange(size + 1))).astype(np.intp)
    steps = np.arange(count + 1)
    return steps + np.maximum.accumulate(edges - steps)  # So that none is empty.
