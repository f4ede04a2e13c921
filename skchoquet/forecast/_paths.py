"""Simulated paths of a process, and the distributions of their ends and their drawdowns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet.distributions import Sample
from skchoquet.forecast._process import Member, Process, States
from skchoquet.transport import sample_barycenter


@dataclass(frozen=True)
class Terms:
    """How deviations become returns: each row's is `mean` + `widening` × the deviation."""

    mean: float
    compounded: bool
    floor: float  # The worst return that the position can have over the horizon.
    widening: float = 1.0


class Paths:
    """Shocks for each member, drawn once, so that forecasts differ only as their states do.

    A member has two sets of paths, since nobody knows how long today's volatility will last. In one
    it returns to its mean at the fitted pace, which the next row's likelihood chose. In the other
    the whole level has shifted: it holds at first, and then fades along a bell curve. A member
    that was not fitted has no pace of its own, so its second set stands for both.
    """

    def __init__(self, process: Process, horizon: int, n_paths: int, seed: int) -> None:
        self._process, self._horizon = process, horizon
        if horizon == 1:
            return  # One row needs no draws.
        members = process.members
        self._fade = 0.5 ** (np.arange(horizon)[:, None] / process.memory) ** 2
        shape = horizon, max(n_paths // (2 * len(members)), 1)
        draw = partial(_draw, shape=shape, generator=np.random.default_rng(seed))
        self._shocks = [draw(member) for member in members]
        self._usual_paths = [_simulate(m, m.usual, draw(m), process.limit) for m in members]

    def returns(self, states: States, terms: Terms) -> Iterator[Sample]:
        """For each row of the states, the return over the horizon that starts there."""
        if self._horizon == 1:
            return self._one_row(states, terms)
        return (
            _merged([_total(path, terms) for path in self._paths(states, row, terms)])
            for row in range(len(states.deviations))
        )

    def drawdowns(self, states: States, terms: Terms) -> Sample:
        """The largest fall from an earlier peak, on the way from the first row of the states."""
        if self._horizon == 1:
            return Sample(np.maximum(-next(self._one_row(states, terms)).values, 0))
        return _merged([_drawdown(path, terms) for path in self._paths(states, 0, terms)])

    def _one_row(self, states: States, terms: Terms) -> Iterator[Sample]:
        """Each member only scales its sorted shocks, so their barycenter is one product."""
        process, scale = self._process, self._process.scale * terms.widening
        pairs = zip(process.members, states.volatilities, strict=True)
        sizes = np.stack([member.volatility.size(rows.T) for member, rows in pairs], axis=1)
        quantiles = np.sort([member.quantiles.ravel() for member in process.members])
        quantiles *= scale / len(process.members)
        means = terms.mean + scale * process.autocorrelation * states.deviations
        floor = max(terms.floor, -1) if terms.compounded else terms.floor
        for mean, size in zip(means, sizes, strict=True):
            yield Sample._from_sorted(np.maximum(mean + size @ quantiles, floor), None)

    def _paths(self, states: States, row: int, terms: Terms) -> Iterator[Array]:
        """For each set, horizon × paths returns."""
        process = self._process
        for path in self._shock_paths([starts[row] for starts in states.volatilities]):
            if process.autocorrelation:
                previous = states.deviations[row]
                for step in path:
                    step += process.autocorrelation * previous
                    previous = step
            path *= process.scale * terms.widening
            path += terms.mean
            yield path

    def _shock_paths(self, starts: list[Array]) -> Iterator[Array]:
        process = self._process
        parts = zip(process.members, starts, self._shocks, self._usual_paths, strict=True)
        for member, start, shocks, usual_path in parts:
            volatility = member.volatility
            shift = volatility.size(start) / volatility.size(member.usual)
            lasting = usual_path * shift**self._fade
            if member.is_fitted:
                yield _simulate(member, start, shocks, process.limit)
            else:
                yield lasting.copy()
            yield lasting


def _simulate(member: Member, start: Array, residuals: Array, limit: float) -> Array:
    shocks, states = np.empty_like(residuals), np.repeat(start[:, None], residuals.shape[1], 1)
    for step, drawn in enumerate(residuals):
        shocks[step] = member.volatility.size(states) * drawn
        member.volatility.step(states, np.clip(shocks[step], -limit, limit))
    return shocks


def _merged(outcomes: list[Array]) -> Sample:
    samples = [Sample._from_sorted(np.sort(values), None) for values in outcomes]
    return sample_barycenter(samples, np.full(len(samples), 1 / len(samples)))


def _total(path: Array, terms: Terms) -> Array:
    if terms.compounded:
        return np.maximum(np.prod(np.maximum(1 + path, 0), axis=0) - 1, terms.floor)
    return np.maximum(path.sum(axis=0), terms.floor)


def _drawdown(path: Array, terms: Terms) -> Array:
    fall, deepest = np.zeros((2, path.shape[1]))
    for step in path:
        fall = np.maximum(fall - step * (1 - fall if terms.compounded else 1), 0)
        if terms.compounded:
            fall = np.minimum(fall, 1)
        deepest = np.maximum(deepest, fall)
    return np.minimum(deepest, -terms.floor)


def _draw(member: Member, shape: tuple[int, int], generator: np.random.Generator) -> Array:
    n_rows, n_each = member.quantiles.shape
    # Blocks of consecutive shocks are noisier, but make up for a model that was never fitted.
    block = 1 if member.is_fitted else round(n_rows ** (1 / 3))
    rows = draw_rows(n_rows, *shape, block, generator)
    shocks = member.quantiles[member.ranks[rows], generator.integers(n_each, size=rows.shape)]
    # Each step keeps the shocks' own mean, which the draws would miss by chance.
    return shocks + (member.quantiles.mean() - shocks.mean(axis=1, keepdims=True))


def draw_rows(
    n_rows: int, horizon: int, n_paths: int, block: int, generator: np.random.Generator
) -> Indices:
    """horizon × paths past rows, in blocks of consecutive ones. Each step uses all rows alike."""
    rows = np.empty((horizon, n_paths), dtype=np.intp)
    for step in range(horizon):
        if step % block:
            rows[step] = (rows[step - 1] + 1) % n_rows
        else:
            rows[step] = generator.permutation(np.resize(generator.permutation(n_rows), n_paths))
    return rows
