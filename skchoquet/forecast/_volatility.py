"""The model of volatility: a blend of exponentially weighted means of past falls and rises.

In this subpackage time, or the paths, run along an array's last axis, and any assets along the
one before. So the same code serves one series and many.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from skchoquet._arrays import Array
from skchoquet._inputs import Span, rows_in
from skchoquet._stored import stored_as

HALF_LIVES = Span(3, at_least=1), Span(12, at_least=3), Span(60, at_least=12)
# The constant, then the shares of falls and of rises at each half-life: round figures near the
# mean fit on the study's markets. Falls raise volatility at once, and rises only slowly.
USUAL_BLEND = np.array([0.12, 0.22, 0.18, 0.08, 0.0, 0.15, 0.25])
# The half-life is near the best for forecasts of months and quarters on the study's markets.
_WEEK, _CLUSTER_HALF_LIFE = Span(5), Span(35)


@stored_as("volatility")
@dataclass(frozen=True, eq=False)
class Volatility:
    """size^power = constant + the sum of a few states, one for each of `decays`.

    A state is an exponentially weighted mean of on_falls × fall^power + on_rises × rise^power.
    For many assets, `on_falls` and `on_rises` are states × assets, or states × 1 if all are alike.
    """

    power: int
    constant: float | Array
    decays: Array
    on_falls: Array
    on_rises: Array

    def states(self, shocks: Array, start: Array) -> Array:
        """The states before each shock and after the last, along a new first axis."""
        parts = zip(self._news(shocks), self.decays, start, strict=True)
        return np.array([smoothed(*part) for part in parts])

    def usual(self, shocks: Array) -> Array:
        """The states' means over a history."""
        falls, rises = (side.mean(axis=-1) for side in self._sides(shocks))
        return self.on_falls * falls + self.on_rises * rises

    def size(self, states: Array) -> Array:
        return self._level(states) if self.power == 1 else np.sqrt(self._level(states))

    def past_sizes(self, shocks: Array) -> Array:
        """The size that was forecast for each shock of a history, from the `usual` states on."""
        return self.size(self.states(shocks, self.usual(shocks)))[..., :-1]

    def shifts(self, states: Array, usual: Array, horizon: int) -> Array:
        """For each coming row, the size to expect from these states, over that from the `usual`."""
        usual = usual[..., None]
        decays, level = self.decays.reshape(-1, *[1] * (usual.ndim - 1)), self._level(usual)
        gains = (1 - decays) * usual / level
        excess, found = states - usual, np.empty((horizon, *states.shape[1:]))
        for step in range(horizon):
            found[step] = excess.sum(axis=0)
            excess = decays * excess + gains * found[step]
        return (1 + found / level) ** (1 / self.power)

    def damped(self, strength: Array | float) -> "Volatility":
        """With sizes that stray only this share as far from 1, and states as much smaller."""
        sides = strength * self.on_falls, strength * self.on_rises
        return Volatility(self.power, 1 - strength * (1 - self.constant), self.decays, *sides)

    def step(self, states: Array, shocks: Array, limit: Array | float) -> None:
        """Move `single` states on by one shock a path, which is cut at `limit`. All in place."""
        np.minimum(np.maximum(shocks, -limit, out=shocks), limit, out=shocks)
        sizes = np.abs(shocks)
        sizes, signed = (sizes, shocks) if self.power == 1 else (shocks * shocks, shocks * sizes)
        decays, alike, apart = self._rates
        states *= decays
        states += alike * sizes
        if apart is not None:
            states += apart * signed

    @cached_property
    def _rates(self) -> tuple[Array, Array, Array | None]:
        """The states' decays, and their gains from a shock's size and from it with its sign."""
        decays = self.decays.reshape(-1, *[1] * self.on_falls.ndim)
        falls, rises = ((1 - decays) / 2 * on[..., None] for on in (self.on_falls, self.on_rises))
        apart = single(rises - falls)
        return single(decays), single(rises + falls), apart if apart.any() else None

    def _level(self, states: Array) -> Array:
        level = np.add.reduce(states)
        level += np.asarray(self.constant, states.dtype)[..., None]
        return level

    def _news(self, shocks: Array) -> list[Array]:
        falls, rises = self._sides(shocks)
        pairs = zip(self.on_falls[..., None], self.on_rises[..., None], strict=True)
        return [on_falls * falls + on_rises * rises for on_falls, on_rises in pairs]

    def _sides(self, shocks: Array) -> tuple[Array, Array]:
        rises = np.maximum(shocks, 0)
        falls = rises - shocks
        return (falls, rises) if self.power == 1 else (falls * falls, rises * rises)


def usual_volatility(year: float) -> Volatility:
    """The fixed blend, for one series with a mean size of 1 and `year` rows a year."""
    half_lives = np.array([rows_in(span, year) for span in HALF_LIVES])
    on_falls, on_rises = 2 * USUAL_BLEND[1:].reshape(2, 3)  # Each side makes half the mean size.
    return Volatility(1, USUAL_BLEND[0], 0.5 ** (1 / half_lives), on_falls, on_rises)


def lasting_share(year: float) -> float:
    """The share of a cluster of volatility that outlasts a row: 1 up to a week, ⅓ for a quarter.

    The usual blend's memories are at least 1, 3 and 12 rows, however long a row is. Undamped, it
    would read the noise of a few quarters as a calm or a storm that lasts for years.
    """
    return float(0.5 ** (max(1 - rows_in(_WEEK, year), 0) / rows_in(_CLUSTER_HALF_LIFE, year)))


def for_many(blend: Volatility, asymmetry: Array | float = 1.0) -> Volatility:
    """A blend of sizes, for many assets. A `asymmetry` of 0 counts falls and rises alike."""
    alike = (blend.on_falls + blend.on_rises)[:, None] / 2
    apart = np.outer((blend.on_falls - blend.on_rises) / 2, asymmetry)
    return Volatility(1, 1 - alike.sum(axis=0), blend.decays, alike + apart, alike - apart)


def exponential_mean(half_life: float, long_run_share: float) -> Volatility:
    """One memory, for many assets with a mean size of 1, in which falls and rises count alike."""
    recent = np.array([[1 - long_run_share]])
    return Volatility(1, long_run_share, np.array([0.5 ** (1 / half_life)]), recent, recent)


def single(values: Array) -> np.ndarray:
    """Paths are stepped in single precision: twice as fast, and far finer than their noise."""
    return values.astype(np.float32)


def smoothed(values: Array, decay: float, start: Array | float) -> Array:
    """s₀ = start, and s_{t+1} = decay s_t + (1 − decay) values_t: one more than `values`."""
    news = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    news[..., 0] = start
    np.multiply(values, 1 - decay, out=news[..., 1:])
    return lfilter([1.0], [1.0, -decay], news)
