"""Past returns over the volatility that was forecast for each, ready to be rescaled to today's.

A *move* is an absolute deviation over the asset's mean one. It is NaN where it is not known.
"""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import Table
from skchoquet.forecast._blends import Blends
from skchoquet.forecast._breaks import at_todays_level
from skchoquet.forecast._cash import filled_apart, find_cash
from skchoquet.forecast._volatility import exponential_mean


class Filtered(NamedTuple):
    """Deviations from the mean over their forecast sizes, for the columns of `blends.apart`."""

    shocks: Array  # With estimates for those that are missing.
    moves: Array
    sizes: Array  # As multiples of the asset's mean move.
    next_size: Array
    blends: Blends
    is_cash: Mask


def filter_volatility(
    table: Table, probabilities: Array | None, half_life: float, long_run_share: float
) -> Filtered:
    """Each asset's sizes, pulled toward its mean. An unknown move is like the other assets'."""
    counts = np.ones(len(table), dtype=bool) if probabilities is None else probabilities > 0
    returns = at_todays_level(table, counts)
    blends = Blends.find(returns if counts.all() else returns[counts])
    is_cash, returns = find_cash(returns[counts]), blends.apart(returns)
    deviations = returns - known_mean(returns, probabilities)
    deviations[:, np.nanmin(returns, axis=0) == np.nanmax(returns, axis=0)] *= 0
    moves = np.abs(deviations)
    typical = known_mean(moves, probabilities)
    moves /= np.where(typical > 0, typical, np.nan)
    moves[~counts] = np.nan
    filled, is_unknown = moves, np.isnan(moves)
    if is_unknown.any():
        n_known = np.count_nonzero(~is_unknown & ~is_cash, axis=1)
        totals = np.nansum(moves, axis=1, where=~is_cash)
        common = np.where(n_known, totals / np.maximum(n_known, 1), 1.0)
        filled = np.where(is_unknown, common[:, None], moves)
    volatility = exponential_mean(half_life, long_run_share)
    sizes = volatility.size(volatility.states(filled.T, volatility.on_rises)).T
    shocks = filled_apart(deviations / sizes[:-1], is_cash)
    return Filtered(shocks, moves, sizes[:-1], sizes[-1], blends, is_cash)


def known_mean(values: Array, probabilities: Array | None) -> Array:
    """Each column's mean over the cells that it has."""
    p = np.ones(len(values)) if probabilities is None else probabilities
    if not np.isnan(mean := p @ values / p.sum()).any():
        return mean
    return p @ np.nan_to_num(values) / np.maximum(p @ ~np.isnan(values), np.finfo(float).tiny)


def faded(probabilities: Array | None, n_rows: int, half_life: float) -> Array:
    """The rows' probabilities, halved for each `half_life` of age."""
    given = np.ones(n_rows) if probabilities is None else probabilities
    ages = np.maximum(np.flatnonzero(given)[-1] - np.arange(n_rows), 0)
    weights = given * 0.5 ** (ages / half_life)
    return weights / weights.sum()


def staleness(filtered: Filtered, horizon: int) -> float:
    """How much wider moves are against forecasts up to `horizon` − 1 rows old than fresh ones.

    It is one factor, the mean over the assets: each asset's own is mostly noise, which an
    optimiser would trade on.
    """
    squares = np.nan_to_num(filtered.moves) ** 2 * ~filtered.is_cash
    if horizon == 1 or not squares.any():
        return 1.0
    precisions = filtered.sizes**-2
    # A forecast from before the first row is the first one, which is 1.
    totals = np.cumsum(precisions - 1, axis=0)
    totals[horizon:] -= totals[:-horizon].copy()
    stale, fresh = (np.sum(squares * p, axis=0) for p in (1 + totals / horizon, precisions))
    return float(np.mean(np.sqrt(stale[fresh > 0] / fresh[fresh > 0])))
