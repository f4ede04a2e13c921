"""One model of all the assets: two layers of the same filter.

1. Each asset's shock is divided by its own forecast size.
2. What is left is rotated to its principal components, and each of those is divided by its own
   forecast size too. So a month in which all move together raises every correlation.

The rows that remain are the residuals, from which paths are drawn.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._sampling_error import shrinkage_weight
from skchoquet._stored import stored_as
from skchoquet.forecast._blends import Blends
from skchoquet.forecast._breaks import calm_pieces, calmed, find_breaks
from skchoquet.forecast._cash import find_cash
from skchoquet.forecast._deviations import Deviations
from skchoquet.forecast._likelihood import clustering_strength, fit_asymmetry
from skchoquet.forecast._volatility import (
    Volatility,
    for_many,
    lasting_share,
    single,
    usual_volatility,
)

# Further components share one size. A hedged pair of stocks lies in the late ones.
_MOST_COMPONENTS, _ROWS_A_COMPONENT = 100, 4
# Standard errors from which autocorrelation counts. It is more than for one series, as many assets
# are tested, and the runs that paths draw keep a slight one anyway.
_SIGNIFICANT = 2.5
# A fall stays whole. A rise stops this many limits beyond the limit, as a wrong price has no bound.
_LARGEST_RISE = 3.0
# A column this near to a blend of others is modelled as one, as a fund is beside its future. Their
# own volatilities would differ by chance, and make the hedge look twice as risky as it is.
# Looser hedges, as among credit or volatility funds, do come apart.
_TIGHT_HEDGE = 0.05
_PLAIN_STORM = 1.4, 2.0  # In mean sizes. Independent rows pass the first once in a hundred.


@stored_as("volatility filter")
@dataclass(frozen=True, eq=False)
class VolatilityFilter:
    """A model of many sizes, its mean states, and how far each series' history bears it out."""

    volatility: Volatility
    usual: Array
    strength: Array

    @classmethod
    def fit(cls, volatility: Volatility, shocks: Array) -> tuple["VolatilityFilter", Array]:
        """With the size that it forecast for each row."""
        sizes = volatility.past_sizes(shocks)
        layer = cls(volatility, volatility.usual(shocks), clustering_strength(shocks, sizes))
        return layer, layer._believed(sizes)

    def follow(self, shocks: Array) -> tuple[Array, Array]:
        """The states before each row and after the last, and the size forecast for each row."""
        states = self.volatility.states(shocks, self.usual)
        return states, self._believed(self.volatility.size(states)[:, :-1])

    def shifts(self, states: Array, horizon: int) -> Array:
        """For each step, the size to expect from these states, over that from the mean states."""
        usual = self.volatility.size(self.usual[..., None])
        coming = usual * self.volatility.shifts(states, self.usual, horizon)
        return self._believed(coming) / self._believed(usual)

    def at_rest(self, n_paths: int) -> tuple[Volatility, Array]:
        """The model that steps so many paths, and their first states."""
        states = single(self.strength * self.usual)[..., None]
        return self.volatility.damped(self.strength), np.repeat(states, n_paths, axis=-1)

    def _believed(self, sizes: Array) -> Array:
        """A storm that chance could not bring is believed even of a series that never had one."""
        strength = np.maximum(self.strength[:, None], shrinkage_weight(sizes, *_PLAIN_STORM))
        return 1 + strength * (sizes - 1)


@stored_as("residuals")
class Residuals(NamedTuple):
    """What both layers leave of each past row, in single precision."""

    components: Array
    rest: Array | None  # Assets × rows: what no component explains.
    rest_moves: Array  # The length of that rest, over its mean one.


@stored_as("long run")
class LongRun(NamedTuple):
    """What a history shows of volatility over its whole length."""

    spreads: Array  # Each asset's root mean square deviation, in its `scale`.
    largest_own: Array  # The largest size that was forecast for each asset.
    largest_common: Array  # The same for each component.


@stored_as("joint states")
class JointStates(NamedTuple):
    """What is known on each of some dates, which run along the last axis."""

    deviations: Array  # The last row's.
    assets: Array
    common: Array
    levels: Array  # Of volatility after a break, over that before it.

    def take(self, dates: slice) -> "JointStates":
        return JointStates(*(part[..., dates] for part in self))


@stored_as("joint process")
@dataclass(frozen=True, eq=False)
class JointProcess:
    """It models the columns of `blends.apart`."""

    blends: Blends
    deviations: Deviations
    assets: VolatilityFilter
    offsets: Array  # The mean of each asset's shock over its size.
    axes: Array  # Assets × components.
    units: Array  # The mean size of each component, and then of the rest if there is any.
    common: VolatilityFilter
    residuals: Residuals
    is_cash: Mask | np.bool_ = np.False_
    long_run: LongRun | None = None  # Earlier pickles have none.

    @classmethod
    def fit(cls, returns: Array, year: float) -> "JointProcess":
        """From rows × assets of returns with no holes."""
        blends = Blends.find(returns, _TIGHT_HEDGE)
        calm = _calm(blends, returns)
        deviations = Deviations.fit(calm, year, _SIGNIFICANT)
        past, shocks, beyond = deviations.split(calm)
        blend = usual_volatility(year).damped(lasting_share(year))
        assets, sizes = VolatilityFilter.fit(fit_asymmetry(shocks, blend), shocks)
        scores = shocks / sizes
        offsets = scores.mean(axis=1)
        scores -= offsets[:, None]
        is_cash = find_cash(returns)
        axes, has_rest = _axes(scores, is_cash)
        moves = _moves(scores, axes, has_rest)
        units = np.maximum(np.abs(moves).mean(axis=1), 1e-30)
        moves /= units[:, None]
        common, common_sizes = VolatilityFilter.fit(for_many(blend, asymmetry=0.0), moves)
        parts = blends, deviations, assets, offsets, axes, units, common
        process = cls(*parts, Residuals(np.empty(0), None, np.empty(0)), is_cash)
        return process._leaving(scores, past, beyond, sizes, moves, common_sizes)

    def with_rows(self, returns: Array) -> "JointProcess":
        """The same parameters, with the residuals of a longer history."""
        past, shocks, beyond = self.deviations.split(_calm(self.blends, returns))
        sizes = self.assets.follow(shocks)[1]
        scores, moves = self._common_moves(shocks / sizes)
        return self._leaving(scores, past, beyond, sizes, moves, self.common.follow(moves)[1])

    def follow(self, returns: Array, ends: Indices) -> JointStates:
        """The states after the first so many of all the `returns`, for each of `ends`."""
        pieces = []
        for calm, levels, piece in calm_pieces(_by_asset(self.blends, returns), ends):
            deviations, shocks, _ = self.deviations.split(calm)
            own, sizes = self.assets.follow(shocks)
            own = own[..., piece]
            common = self.common.follow(self._common_moves(shocks / sizes)[1])[0][..., piece]
            pieces.append((deviations[:, piece - 1], own, common, np.outer(levels, piece**0)))
        return JointStates(*(np.concatenate(parts, -1) for parts in zip(*pieces, strict=True)))

    def at_rest(self) -> JointStates:
        """The mean states, as those of one date."""
        zeros = np.zeros((len(self.axes), 1))
        own, common = self.assets.usual[..., None], self.common.usual[..., None]
        return JointStates(zeros, own, common, zeros + 1)

    def exposures(self, weights: Array) -> Array:
        """How far a shock of mean size 1 in each column moves these holdings."""
        return self.blends.exposures(weights) * self.deviations.scale

    @property
    def _has_rest(self) -> bool:
        return len(self.units) > self.axes.shape[1]

    def _common_moves(self, scores: Array) -> tuple[Array, Array]:
        scores -= self.offsets[:, None]
        return scores, _moves(scores, self.axes, self._has_rest) / self.units[:, None]

    def _leaving(
        self,
        scores: Array,
        past: Array,
        beyond: Array,
        sizes: Array,
        moves: Array,
        common_sizes: Array,
    ) -> "JointProcess":
        """Outliers were kept from the filters. They are put back in what the paths draw."""
        beyond = np.minimum(beyond, _LARGEST_RISE * self.deviations.limit[:, None])
        long_run = LongRun((past + beyond).std(axis=1), sizes.max(axis=1), common_sizes.max(axis=1))
        scores += beyond / sizes
        scores -= scores.mean(axis=1, keepdims=True)
        count, components = self.axes.shape[1], self.axes.T @ scores
        rest = None
        if self._has_rest:
            rest = _centred((scores - self.axes @ components) / common_sizes[-1])
        components = _centred(components / common_sizes[:count])
        residuals = Residuals(components, rest, (moves[-1] / common_sizes[-1]).astype(np.float32))
        return replace(self, residuals=residuals, long_run=long_run)


def _by_asset(blends: Blends, returns: Array) -> Array:
    return np.ascontiguousarray(blends.apart(returns).T)


def _calm(blends: Blends, returns: Array) -> Array:
    columns = _by_asset(blends, returns)
    return calmed(columns, find_breaks(columns))[0]


def _centred(values: Array) -> Array:
    return (values - values.mean(axis=1, keepdims=True)).astype(np.float32)


def _axes(scores: Array, is_cash: Mask) -> tuple[Array, bool]:
    """As `_principal_axes`, but each column of cash is an axis of its own."""
    if not is_cash.any():
        return _principal_axes(scores)
    leading, has_rest = _principal_axes(scores[~is_cash])
    columns = np.eye(len(scores))
    return np.hstack([columns[:, ~is_cash] @ leading, columns[:, is_cash]]), has_rest


def _principal_axes(scores: Array) -> tuple[Array, bool]:
    """The leading ones, and whether the scores vary in any other direction."""
    n_assets, n_rows = scores.shape
    is_wide = n_assets > n_rows
    variances, axes = np.linalg.eigh(scores.T @ scores if is_wide else scores @ scores.T)
    rank = int(np.count_nonzero(variances > 1e-12 * variances[-1]))
    count = max(min(rank, _MOST_COMPONENTS, n_rows // _ROWS_A_COMPONENT), 1)
    axes = axes[:, : -count - 1 : -1]
    if is_wide:
        axes = np.linalg.qr(scores @ axes)[0]
    return np.ascontiguousarray(axes), bool(rank > count)


def _moves(scores: Array, axes: Array, has_rest: bool) -> Array:
    """Each row's components, and then the length of the rest."""
    components = axes.T @ scores
    if not has_rest:
        return components
    squares = np.vecdot(scores.T, scores.T) - np.vecdot(components.T, components.T)
    return np.vstack([components, np.sqrt(np.maximum(squares, 0))])
