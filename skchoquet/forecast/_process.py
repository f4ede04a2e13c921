"""Four rival models of one series of returns, and their paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import rows_in
from skchoquet.forecast._breaks import calm_pieces, calmed, find_breaks
from skchoquet.forecast._deviations import Deviations, usual_range
from skchoquet.forecast._draws import N_LEVELS, Simulation, draw_blocks
from skchoquet.forecast._likelihood import fit_volatilities
from skchoquet.forecast._paths import PathSet
from skchoquet.forecast._tails import with_fitted_tail
from skchoquet.forecast._volatility import HALF_LIVES, Volatility, usual_volatility


@dataclass(frozen=True, eq=False)
class Member:
    """One model of volatility, with the shocks that it leaves, each over its forecast size."""

    volatility: Volatility
    quantiles: Array  # From `with_fitted_tail`.
    ranks: Indices  # The row of `quantiles` that stands for each past shock.
    usual: Array  # The mean of its states.
    is_fitted: bool

    @classmethod
    def of(cls, volatility: Volatility, shocks: Array, beyond: Array, is_fitted: bool) -> "Member":
        usual = volatility.usual(shocks)
        residuals = (shocks + beyond) / volatility.size(volatility.states(shocks, usual))[:-1]
        residuals -= residuals.mean()
        ranks = np.argsort(np.argsort(residuals))
        return cls(volatility, with_fitted_tail(residuals), ranks, usual, is_fitted)

    def at_levels(self, levels: np.ndarray) -> Array:
        """The residuals at some `Draws.levels`."""
        ranked = np.sort(self.quantiles, axis=None)
        return ranked[levels.astype(np.intp) * len(ranked) // N_LEVELS]

    def in_blocks(self, horizon: int, n_paths: int, generator: np.random.Generator) -> Array:
        """horizon × paths residuals in consecutive runs, which make up for a model never fitted."""
        n_rows, n_each = self.quantiles.shape
        rows = draw_blocks(n_rows, horizon, n_paths, round(n_rows ** (1 / 3)), generator)
        return self.quantiles[self.ranks[rows], generator.integers(n_each, size=rows.shape)]

    def simulate(self, starts: Array, residuals: Array, p: Array | None, limit: float) -> Array:
        """horizon × dates × paths shocks, from states × dates `starts`.

        Each step has a mean of 0, which chance would miss.
        """
        shocks = np.empty((len(residuals), starts.shape[1], residuals.shape[1]))
        states = np.repeat(starts[..., None], residuals.shape[1], axis=-1)
        for step, drawn in enumerate(residuals):
            if step:
                self.volatility.step(states, np.clip(shocks[step - 1], -limit, limit))
            np.multiply(self.volatility.size(states), drawn, out=shocks[step])
        shocks -= (shocks.mean(axis=-1) if p is None else shocks @ p)[..., None]
        return shocks


class States(NamedTuple):
    """What is known on each of some dates."""

    deviations: Array  # The last row's.
    volatilities: list[Array]  # For each member, its states × dates.
    levels: Array = np.ones(1)  # Of volatility after a break, over that before it.

    def take(self, dates: slice) -> "States":
        volatilities = [states[:, dates] for states in self.volatilities]
        return States(self.deviations[dates], volatilities, self.levels[dates])


@dataclass(frozen=True, eq=False)
class Process:
    """The `Deviations` of one series, whose shock is a member's size times its residual."""

    centre: float
    scale: float
    limit: float
    autocorrelation: float
    memory: float  # The rows after which half of a shift in the level of volatility is left.
    members: list[Member]

    @classmethod
    def fit(cls, returns: Array, year: float) -> "Process":
        calm = calmed(returns[None], find_breaks(returns[None]))[0]
        # A huge loss may come again, and stays in the tail. A huge gain says nothing of losses.
        kept = calm[calm <= sum(usual_range(calm))][None]
        found = Deviations.fit(kept, year)
        (shocks,), (beyond,) = found.split(kept)[1:]
        fitted = fit_volatilities(shocks, year) if found.scale[0] else []
        members = [Member.of(volatility, shocks, beyond, True) for volatility in fitted]
        members.append(Member.of(usual_volatility(year), shocks, beyond, False))
        parts = found.centre, found.scale, found.limit, found.autocorrelation
        centre, scale, limit, autocorrelation = (float(part[0]) for part in parts)
        return cls(centre, scale, limit, autocorrelation, rows_in(HALF_LIVES[-1], year), members)

    def follow(self, returns: Array, ends: Indices) -> States:
        """The states after the first so many of all the `returns`, for each of `ends`."""
        parts = np.array([[self.centre], [self.scale], [self.limit], [self.autocorrelation]])
        lasts, volatilities, levels = [], [], []
        for calm, level, piece in calm_pieces(returns[None], ends):
            (deviations,), (shocks,), _ = Deviations(*parts).split(calm)
            lasts.append(deviations[piece - 1])
            volatilities.append(
                [m.volatility.states(shocks, m.usual)[:, piece] for m in self.members]
            )
            levels.append(np.repeat(level, len(piece)))
        joined = [np.hstack(pieces) for pieces in zip(*volatilities, strict=True)]
        return States(np.concatenate(lasts), joined, np.concatenate(levels))


class SeriesPaths:
    """Shocks for each member, drawn once, so that forecasts differ only as their states do.

    A member has two sets of paths, since nobody knows how long today's volatility will last. In one
    it returns to its mean at the fitted pace, which the next row's likelihood chose. In the other
    the whole level has shifted: it holds at first, and then fades along a bell curve. A member
    that was not fitted has no pace of its own, so its second set stands for both.
    """

    def __init__(self, process: Process, simulation: Simulation) -> None:
        self._process, self._simulation = process, simulation

    def sets(self, states: States) -> Iterator[PathSet]:
        """The paths of the deviation from the mean, from each date of the `states`."""
        process = self._process
        is_exact = self._simulation.horizon == 1
        found = [self._one_row(states)] if is_exact else self._many_rows(states)
        for each in found:
            shocks = each.deviations
            if process.autocorrelation:
                previous = states.deviations[:, None]
                for step in shocks:
                    step += process.autocorrelation * previous
                    previous = step
            shocks *= process.scale * states.levels[:, None]
            yield each

    def _one_row(self, states: States) -> PathSet:
        """Each member only scales its sorted residuals, so their barycenter is one product."""
        members = self._process.members
        pairs = zip(members, states.volatilities, strict=True)
        sizes = np.stack([member.volatility.size(each) for member, each in pairs], axis=1)
        return PathSet((sizes @ self._quantiles)[None], None, 1.0, is_ranked=True)

    @cached_property
    def _quantiles(self) -> Array:
        members = self._process.members
        return np.sort([member.quantiles.ravel() for member in members]) / len(members)

    def _many_rows(self, states: States) -> Iterator[PathSet]:
        process, share = self._process, 1 / len(self._process.members)
        fade = 0.5 ** (np.arange(self._simulation.horizon)[:, None] / process.memory) ** 2
        for member, starts, (usual, p), own in zip(
            process.members, states.volatilities, self._usual_paths, self._residuals, strict=True
        ):
            shifts = member.volatility.size(starts) / member.volatility.size(member.usual[:, None])
            yield PathSet(usual * (shifts**fade)[..., None], p, share / (1 + member.is_fitted))
            if own is not None:
                yield PathSet(member.simulate(starts, *own, process.limit), own[1], share / 2)

    @cached_property
    def _residuals(self) -> list[tuple[Array, Array] | None]:
        """For each fitted member, those of the set that starts from today's states."""
        members = enumerate(self._process.members)
        return [self._drawn(m, 2 * k) if m.is_fitted else None for k, m in members]

    @cached_property
    def _usual_paths(self) -> list[tuple[Array, Array | None]]:
        """For each member, the shocks of paths that start from its mean states."""
        paths = []
        for k, member in enumerate(self._process.members):
            residuals, p = (
                self._drawn(member, 2 * k + 1) if member.is_fitted else self._runs(member)
            )
            paths.append(
                (member.simulate(member.usual[:, None], residuals, p, self._process.limit), p)
            )
        return paths

    def _drawn(self, member: Member, stream: int) -> tuple[Array, Array]:
        draws = self._simulation.draw(stream, self._simulation.set_size)
        return member.at_levels(draws.levels), draws.probabilities

    def _runs(self, member: Member) -> tuple[Array, None]:
        """Each past row starts as many paths as any other, which leaves little to chance."""
        horizon, n_paths, seed = self._simulation
        count = min(len(member.ranks) * -(-n_paths // (4 * len(member.ranks))), n_paths)
        return member.in_blocks(horizon, count, np.random.default_rng(seed)), None
