"""Paths of the joint process: of every asset for a prior, and of one book for a forecast.

Both layers run forward from their mean states, so that falls feed volatility on the way. Each date
then scales those paths by the sizes that it expects at each step, which lets one simulation serve
all the dates of a backtest. Paths go in batches that fit the cache, and only totals are kept.

The layers are fitted to forecast the next row. Run for long, they feed each other, and volatility
drifts away from the history's. A prior's paths are therefore `_Settling` to it.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from skchoquet._arrays import Array, Indices
from skchoquet._sampling_error import shrinkage_weight
from skchoquet._stored import stored_as
from skchoquet.distortions import Distortion
from skchoquet.distributions import cumulative
from skchoquet.forecast._draws import N_LEVELS, Simulation, evenly
from skchoquet.forecast._joint import JointProcess, JointStates, LongRun
from skchoquet.forecast._paths import PathSet, PathTerms
from skchoquet.forecast._volatility import single
from skchoquet.measures import scenario_weights

_BATCH_CELLS, _FEWEST_IN_BATCH = 2**15, 128  # Assets × paths.
_BOOK_CELLS = 10**7  # Steps × assets × paths, past which a forecast's joint model has fewer paths.
_JOINT_STREAM = 7
_WILDEST_COMMON = 25.0  # In mean sizes: about the limit that an asset's own shock has.
# Paths take runs of so many consecutive rows, which keeps one asset's lead over another. A history
# has too few longer runs to show a tail.
_RUN = 3
_PILOT_PATHS = 2000  # They measure a year's volatility to a few per cent.


@stored_as("settling")
class _Settling(NamedTuple):
    """What holds long paths to the history's volatility, from the step `start` on.

    No size passes the largest that the history had, and each step is multiplied by its `scales`.
    """

    start: int
    long_run: LongRun
    scales: Array  # Steps × assets.


class _Walk:
    """Deviations from the mean, in each asset's `scale`, from each date of some states."""

    def __init__(
        self,
        process: JointProcess,
        states: JointStates,
        horizon: int,
        settling: _Settling | None = None,
    ) -> None:
        self._process, self._horizon, self._settling = process, horizon, settling
        self.own_shifts = process.assets.shifts(states.assets, horizon)
        if settling is not None:
            self.own_shifts *= settling.scales[..., None]
        self._common_shifts = process.common.shifts(states.common, horizon).astype(np.float32)
        self._axes = process.axes.astype(np.float32)

    def steps(
        self, n_paths: int, rows_of: Callable[[int, slice], Indices]
    ) -> Iterator[tuple[slice, int, int, Array]]:
        """A batch of paths, a step, a date, and assets × paths deviations."""
        size = max(_BATCH_CELLS // len(self._axes), _FEWEST_IN_BATCH)
        for start in range(0, n_paths, size):
            batch = slice(start, min(start + size, n_paths))
            rows = (rows_of(step, batch) for step in range(self._horizon))
            for found in self._batch(batch.stop - start, rows):
                yield batch, *found

    def _batch(
        self, size: int, rows_by_step: Iterator[Indices]
    ) -> Iterator[tuple[int, int, Array]]:
        process, count = self._process, self._axes.shape[1]
        components, rests, rest_moves = process.residuals
        own_model, own = process.assets.at_rest(size)
        common_model, common = process.common.at_rest(size)
        limit = single(process.deviations.limit[:, None])
        units = process.units[:count, None].astype(np.float32)
        lagging = np.flatnonzero(process.deviations.autocorrelation)
        carries = process.deviations.autocorrelation[lagging, None].astype(np.float32)
        previous = np.zeros((self.own_shifts.shape[-1], len(lagging), size), np.float32)
        for step, rows in enumerate(rows_by_step):
            own_sizes = own_model.size(own)
            common_sizes = common_model.size(common)
            if self._settling is not None and step >= self._settling.start:
                _, largest_own, largest_common = self._settling.long_run
                np.minimum(own_sizes, single(largest_own[:, None]), out=own_sizes)
                np.minimum(common_sizes, single(largest_common[:, None]), out=common_sizes)
            drawn = components.take(rows, 1, mode="clip")
            drawn_rest = None if rests is None else rests.take(rows, 1, mode="clip")
            parts = drawn * common_sizes[:count]
            rest = None if drawn_rest is None else drawn_rest * common_sizes[-1]
            for date, last in enumerate(previous):
                shifts = self.own_shifts[step, :, date, None].astype(np.float32)
                common_shifts = self._common_shifts[step, :, date]
                shocks = (shifts * self._axes * common_shifts[:count]) @ parts
                if rest is not None:
                    shocks += shifts * common_shifts[-1] * rest
                shocks *= own_sizes
                if len(lagging):
                    shocks[lagging] = last[:] = shocks[lagging] + carries * last
                yield step, date, shocks
            if step + 1 < self._horizon:
                # Update each filter with its own innovations, or volatility persists too long.
                shocks = self._axes @ drawn
                if drawn_rest is not None:
                    shocks += drawn_rest
                shocks *= own_sizes
                own_model.step(own, shocks, limit)
                parts /= units
                if rest is not None:
                    parts = np.vstack([parts, rest_moves[rows] * common_sizes[-1]])
                common_model.step(common, parts, _WILDEST_COMMON)


def _settle(process: JointProcess, simulation: Simulation) -> _Settling | None:
    """Scale each step by the history's volatility over that of a pilot run from the mean states.

    The scales set in between the filters' two longer half-lives. Before those, a path's volatility
    has not had time to drift.
    """
    half_lives = np.log(0.5) / np.log(process.assets.volatility.decays)
    start, memory = (round(rows) for rows in half_lives[-2:].tolist())
    horizon, long_run, n_assets = simulation.horizon, process.long_run, len(process.axes)
    if long_run is None or horizon <= start:
        return None
    settling = _Settling(start, long_run, np.ones((horizon, n_assets)))
    n_rows = process.residuals.components.shape[1]
    deal = _dealer(simulation._replace(n_paths=_PILOT_PATHS), np.arange(n_rows), None)
    pilot, squares = (
        _Walk(process, process.at_rest(), horizon, settling),
        np.zeros((horizon, n_assets)),
    )
    for _, step, _, shocks in pilot.steps(_PILOT_PATHS, deal):
        squares[step] += np.vecdot(shocks, shocks) / _PILOT_PATHS
    spreads = np.sqrt(uniform_filter1d(squares, memory, axis=0))
    ratios = np.divide(long_run.spreads, spreads, out=np.ones_like(spreads), where=spreads > 0)
    shares = shrinkage_weight(np.arange(1, horizon + 1), start, memory)
    return settling._replace(scales=ratios ** shares[:, None])


def _dealer(
    simulation: Simulation, pool: Indices, unequal: Array | None
) -> Callable[[int, slice], Indices]:
    """Each block deals all the rows evenly among the paths, from a deck cut in its own way."""
    horizon, n_paths, seed = simulation
    # A run of rows would not follow unequal probabilities.
    length = _RUN if unequal is None else 1
    generator, n_blocks = np.random.default_rng(seed), -(-horizon // length)
    deck, levels = generator.permutation(n_paths), cumulative(unequal, len(pool))
    strides = generator.choice(
        np.flatnonzero(np.gcd(np.arange(n_paths + 1), n_paths) == 1), n_blocks
    )
    cuts, offsets = generator.integers(n_paths, size=n_blocks), generator.random(n_blocks)

    def rows_of(step: int, batch: slice) -> Indices:
        block, place = divmod(step, length)
        cards = deck[(strides[block] * np.arange(batch.start, batch.stop) + cuts[block]) % n_paths]
        firsts = np.searchsorted(levels[1:-1], (cards + offsets[block]) / n_paths)
        return pool[(firsts + place) % len(pool)]

    return rows_of


@stored_as("market paths")
class MarketPaths:
    """Equally likely paths of every asset's deviation from its mean, after the last row.

    They take no view of the mean, so they do not continue the last row's deviation, but start
    from one as wide as any other.
    """

    _settling: _Settling | None = None  # Earlier pickles have none.

    def __init__(
        self,
        process: JointProcess,
        states: JointStates,
        simulation: Simulation,
        probabilities: Array | None,
    ) -> None:
        self._process, self._states, self._simulation = process, states, simulation
        n_rows = process.residuals.components.shape[1]
        self._pool = np.arange(n_rows) if probabilities is None else np.flatnonzero(probabilities)
        p = None if probabilities is None else probabilities[self._pool]
        self._unequal = None if p is None or p.min() == p.max() else p
        self._settling = _settle(process, simulation)

    @property
    def rows(self) -> Indices:
        """At a horizon of 1, the past row that each path is: all of them, as often as is due."""
        if self._unequal is None:
            return self._pool
        return self._pool[evenly(self._unequal, len(self._pool), self._simulation.n_paths)]

    @property
    def n_paths(self) -> int:
        return len(self.rows) if self._simulation.horizon == 1 else self._simulation.n_paths

    def steps(self) -> Iterator[tuple[slice, int, int, Array]]:
        """A batch of paths, a step, a date of the states, and assets × paths deviations."""
        process, horizon = self._process, self._simulation.horizon
        walk, rows = _Walk(process, self._states, horizon, self._settling), self.rows
        walk.own_shifts[0] /= np.sqrt(1 - process.deviations.autocorrelation**2)[:, None]
        scales = process.deviations.scale[:, None] * self._states.levels
        rows_of = (
            _dealer(self._simulation, self._pool, self._unequal)
            if horizon > 1
            else lambda _, batch: rows[batch]
        )
        for batch, step, date, shocks in walk.steps(self.n_paths, rows_of):
            deviations = scales[:, date, None] * shocks
            yield batch, step, date, process.blends.together(deviations.T).T


class PortfolioPaths:
    """Paths of some holdings' deviation from their mean, drawn once for all dates."""

    def __init__(self, process: JointProcess, weights: Array, simulation: Simulation) -> None:
        self._process, self._weights, self._simulation = process, weights, simulation
        self._exposures = process.exposures(weights)

    def sets(self, states: JointStates) -> Iterator[PathSet]:
        yield PathSet(self._deviations(states), self._draws[1], 1.0)

    def parts(self, today: JointStates, distortion: Distortion, terms: PathTerms) -> Array:
        """Each holding's mean loss in the tail of the book's own paths."""
        process, p = self._process, self._draws[1]
        distorted = scenario_weights(terms.total(self._deviations(today))[0], p, distortion)
        excess = (distorted - (1 / len(distorted) if p is None else p)).astype(np.float32)
        moves = self._carried(today)[..., 0].sum(axis=0)
        for batch, _, _, shocks in self._steps(today):
            moves += shocks @ excess[batch]
        moves *= process.deviations.scale * today.levels[:, 0]
        return -self._weights * process.blends.together(moves)

    def _deviations(self, states: JointStates) -> Array:
        """horizon × dates × paths. Each step keeps the mean that the last row leads to."""
        firsts, p = self._draws
        exposures = self._exposures[:, None] * states.levels
        unit = np.abs(self._exposures).max() or 1.0
        loadings = np.ascontiguousarray(exposures.T / unit, np.float32)
        found = np.empty((self._simulation.horizon, len(loadings), firsts.shape[1]))
        for batch, step, date, shocks in self._steps(states):
            found[step, date, batch] = loadings[date] @ shocks
        found -= (found.mean(axis=-1) if p is None else found @ p)[..., None]
        found *= unit
        found += (self._carried(states) * exposures).sum(axis=1)[..., None]
        return found

    def _carried(self, states: JointStates) -> Array:
        """horizon × assets × dates: what is left of the last row's deviations."""
        steps = np.arange(1, self._simulation.horizon + 1)[:, None]
        return (self._process.deviations.autocorrelation**steps)[..., None] * states.deviations

    def _steps(self, states: JointStates) -> Iterator[tuple[slice, int, int, Array]]:
        firsts, n_rows = self._draws[0], self._process.residuals.components.shape[1]

        def rows_of(step: int, batch: slice) -> Indices:
            return (firsts[step // _RUN, batch] + step % _RUN) % n_rows

        walk = _Walk(self._process, states, self._simulation.horizon)
        return walk.steps(firsts.shape[1], rows_of)

    @cached_property
    def _draws(self) -> tuple[Indices, Array | None]:
        """The first row of each block of each path, and the paths' probabilities.

        Blocks are ranked by the holdings' signs alone. Their sizes would rank them better, but
        then the smallest change of a weight would draw other paths.
        """
        (horizon, n_paths, seed), (components, rest, _) = self._simulation, self._process.residuals
        n_rows = components.shape[1]
        if horizon == 1:
            return np.arange(n_rows)[None], None
        signs, length = np.sign(self._exposures) * ~self._process.is_cash, min(_RUN, horizon)
        gains = signs @ self._process.axes @ components + (0 if rest is None else signs @ rest)
        runs = sum(np.roll(gains, -place) for place in range(length))
        cells = horizon * int(np.count_nonzero(signs))
        count = min(n_paths // 3, max(_BOOK_CELLS // cells, n_paths // 16, 1))
        draws = Simulation(-(-horizon // length), n_paths, seed).draw(_JOINT_STREAM, count)
        ranks = draws.levels.astype(np.intp) * n_rows // N_LEVELS
        return np.argsort(runs)[ranks], draws.probabilities
