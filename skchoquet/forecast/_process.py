"""Four rival models of one series of returns, and their paths."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import rows_in
from skchoquet._stored import stored_as
from skchoquet.forecast._breaks import calm_pieces, calmed, find_breaks
from skchoquet.forecast._deviations import Deviations, usual_range
from skchoquet.forecast._draws import N_LEVELS, Draws, Simulation
from skchoquet.forecast._likelihood import clustering_strength, fit_volatilities
from skchoquet.forecast._paths import PathSet
from skchoquet.forecast._tails import with_fitted_tail
from skchoquet.forecast._volatility import HALF_LIVES, Volatility, single, usual_volatility

_ACF_LAGS = 9  # Two weeks of days.
# Slight autocorrelations are taken to be about 0.03 in size, which is their error on so many rows.
_HALF_BELIEVED = 1000


@stored_as("series member")
@dataclass(frozen=True, eq=False)
class Member:
    """One model of volatility, with the shocks that it leaves, each over its forecast size."""

    volatility: Volatility
    quantiles: Array  # From `with_fitted_tail`.
    usual: Array  # The mean of its states.
    strength: float = 1.0  # From `clustering_strength`.

    def simulate(self, draws: Draws, limit: float) -> Array:
        """horizon × paths shocks from its mean states, with no mean: chance would leave one."""
        ranked = np.sort(self.quantiles, axis=None)
        residuals = single(ranked)[draws.levels.astype(np.intp) * len(ranked) // N_LEVELS]
        volatility, usual = self.volatility.damped(self.strength), self.strength * self.usual
        states = np.repeat(single(usual[:, None]), residuals.shape[1], axis=1)
        shocks = np.empty(residuals.shape)
        for step, drawn in enumerate(residuals):
            drawn *= volatility.size(states)
            shocks[step] = drawn
            volatility.step(states, drawn, limit)
        return shocks - (shocks @ draws.probabilities)[:, None]


@stored_as("series states")
class States(NamedTuple):
    """What is known on each of some dates."""

    deviations: Array  # The last row's.
    volatilities: list[Array]  # For each member, its states × dates.
    levels: Array = np.ones(1)  # Of volatility after a break, over that before it.

    def take(self, dates: slice) -> "States":
        volatilities = [states[:, dates] for states in self.volatilities]
        return States(self.deviations[dates], volatilities, self.levels[dates])


@stored_as("series process")
@dataclass(frozen=True, eq=False)
class Process:
    """The `Deviations` of one series, whose shock is a member's size times its residual."""

    centre: float
    scale: float
    limit: float
    autocorrelation: float
    memory: float  # The rows after which half of a shift in the level of volatility is left.
    members: list[Member]
    residual_acf: tuple[float, ...] = ()  # From lag 1 up.

    @classmethod
    def fit(cls, returns: Array, year: float) -> "Process":
        calm = calmed(returns[None], find_breaks(returns[None]))[0]
        # A huge loss may come again, and stays in the tail. A huge gain says nothing of losses.
        kept = calm[calm <= sum(usual_range(calm))][None]
        found = Deviations.fit(kept, year)
        (shocks,), (beyond,) = found.split(kept)[1:]
        fitted = fit_volatilities(shocks, year) if found.scale[0] else []
        members = []
        for volatility in [*fitted, usual_volatility(year)]:
            sizes = volatility.past_sizes(shocks)
            residuals = (shocks + beyond) / sizes
            quantiles = with_fitted_tail(residuals - residuals.mean())
            members.append(Member(volatility, quantiles, volatility.usual(shocks)))
        # The last was not fitted, and would make up storms in a series that has none.
        (strength,) = clustering_strength(shocks[None], sizes[None])
        members[-1] = replace(members[-1], strength=float(strength))
        parts = found.centre, found.scale, found.limit, found.autocorrelation
        centre, scale, limit, autocorrelation = (float(part[0]) for part in parts)
        memory, acf = rows_in(HALF_LIVES[-1], year), residual_acf(shocks / sizes)
        return cls(centre, scale, limit, autocorrelation, memory, members, acf)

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


def residual_acf(scores: Array) -> tuple[float, ...]:
    """The autocorrelations of n standardised shocks, each shrunk by n / (n + 1000).

    None is significant alone, but together they widen or narrow ten days' sum by some per cent.
    """
    scores = scores - scores.mean()
    unit = (scores @ scores or 1.0) * (1 + _HALF_BELIEVED / len(scores))
    return tuple(float(scores[lag:] @ scores[:-lag] / unit) for lag in range(1, _ACF_LAGS + 1))


class SeriesPaths:
    """Paths for each member, drawn once from its mean states. Each date scales them to its own.

    The scale of step h is (g_h + g_0^f_h) / 2, where f_h = 2^(−(h / memory)²). Here g_h is the size
    that the member expects at step h, over its usual one. The first term reverts to the mean at the
    member's own rate. The second is a shift of the whole level, which holds at first, then fades.
    """

    def __init__(self, process: Process, simulation: Simulation) -> None:
        self._process, self._simulation = process, simulation

    def sets(self, states: States) -> Iterator[PathSet]:
        """The paths of the deviation from the mean, from each date of the `states`."""
        process, is_exact = self._process, self._simulation.horizon == 1
        units = process.scale * states.levels
        for each in [self._one_row(states, units)] if is_exact else self._many_rows(states, units):
            if process.autocorrelation:
                previous = (units * states.deviations)[:, None]
                for step in each.deviations:
                    step += process.autocorrelation * previous
                    previous = step
            yield each

    def _one_row(self, states: States, units: Array) -> PathSet:
        """Each member only scales its sorted residuals, so their barycenter is one product."""
        pairs = zip(self._process.members, states.volatilities, strict=True)
        sizes = np.stack([units * member.volatility.size(each) for member, each in pairs], axis=1)
        return PathSet((sizes @ self._quantiles)[None], None, 1.0, is_ranked=True)

    @cached_property
    def _quantiles(self) -> Array:
        members = self._process.members
        return np.sort([member.quantiles.ravel() for member in members]) / len(members)

    def _many_rows(self, states: States, units: Array) -> Iterator[PathSet]:
        process, horizon = self._process, self._simulation.horizon
        fade = 0.5 ** (np.arange(horizon)[:, None] / process.memory) ** 2
        # A step adds its own variance to a sum, and twice its covariance with each earlier step.
        added = np.cumsum([1.0, *(2 * rho for rho in process.residual_acf)]).clip(0.25)
        units = np.sqrt(added.take(np.arange(horizon), mode="clip"))[:, None] * units
        parts = zip(process.members, states.volatilities, self._paths, strict=True)
        for member, starts, (shocks, p, share) in parts:
            expected = member.volatility.shifts(starts, member.usual, horizon)
            scales = units * (expected + expected[0] ** fade) / 2
            yield PathSet(shocks[:, None] * scales[..., None], p, share)

    @cached_property
    def _paths(self) -> list[tuple[Array, Array, float]]:
        """For each member, its shocks, their probabilities, and its share of the forecast.

        The blends run forward much alike, so GARCH, with its one memory, counts as much as they.
        """
        members, found = self._process.members, []
        votes = [len(members) - 1 if len(m.usual) == 1 else 1 for m in members]
        for stream, (member, vote) in enumerate(zip(members, votes, strict=True)):
            count = max(self._simulation.n_paths * vote // sum(votes), 1)
            draws = self._simulation.draw(stream, count)
            shocks = member.simulate(draws, self._process.limit)
            found.append((shocks, draws.probabilities, vote / sum(votes)))
        return found
