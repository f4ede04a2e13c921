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

HALF_LIVES = Span(3, at_least=1), Span(12, at_least=3), Span(60, at_least=12)
# The constant, then the shares of falls and of rises at each half-life: round figures near the
# mean fit on the study's markets. Falls raise volatility at once, and rises only slowly.
USUAL_BLEND = np.array([0.12, 0.22, 0.18, 0.08, 0.0, 0.15, 0.25])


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
        return np.stack([smoothed(*part) for part in parts])

    def usual(self, shocks: Array) -> Array:
        """The states' means over a history."""
        falls, rises = (side.mean(axis=-1) for side in self._sides(shocks))
        return self.on_falls * falls + self.on_rises * rises

    def size(self, states: Array) -> Array:
        level = states.sum(axis=0)
        level += np.asarray(self.constant, states.dtype)[..., None]
        return level if self.power == 1 else np.sqrt(level)

    def step(self, states: Array, shocks: Array) -> None:
        """Move the states of some paths on by one shock each, in place."""
        sizes = np.abs(shocks)
        sizes, signed = (sizes, shocks) if self.power == 1 else (shocks * shocks, shocks * sizes)
        news = np.empty_like(sizes)
        for state, decay, alike, apart in zip(
            states, self.decays.tolist(), *self._gains, strict=True
        ):
            state *= decay
            state += np.multiply(sizes, alike.astype(state.dtype), out=news)
            if apart.any():
                state += np.multiply(signed, apart.astype(state.dtype), out=news)

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """What a state gains from a shock's size, and from the same with its sign."""
        shares = (1 - self.decays).reshape(-1, *[1] * self.on_falls.ndim) / 2
        falls, rises = self.on_falls[..., None], self.on_rises[..., None]
        return shares * (rises + falls), shares * (rises - falls)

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


def for_many(
    blend: Volatility, lean: Array | float = 1.0, reach: Array | float = 1.0
) -> Volatility:
    """A blend of sizes, for many assets.

    A `lean` of 0 counts falls and rises alike. A `reach` of 0 keeps the size at 1.
    """
    alike = np.outer((blend.on_falls + blend.on_rises) / 2, reach)
    apart = np.outer((blend.on_falls - blend.on_rises) / 2, lean * reach)
    return Volatility(1, 1 - alike.sum(axis=0), blend.decays, alike + apart, alike - apart)


def exponential_mean(half_life: float, long_run_share: float) -> Volatility:
    """One memory, for many assets with a mean size of 1, in which falls and rises count alike."""
    recent = np.array([[1 - long_run_share]])
    return Volatility(1, long_run_share, np.array([0.5 ** (1 / half_life)]), recent, recent)


def smoothed(values: Array, decay: float, start: Array | float) -> Array:
    """s₀ = start, and s_{t+1} = decay s_t + (1 − decay) values_t: one more than `values`."""
    first = np.asarray(start)[..., None] + np.zeros((*values.shape[:-1], 1))
    later = lfilter([1 - decay], [1, -decay], values, -1, decay * first)[0]
    return np.concatenate([first, later], axis=-1)
