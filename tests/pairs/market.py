"""A small generated market, and the ways in which a user may hand it over."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from tests.pairs.parts import Part

SEED = int(os.environ.get("SKCHOQUET_PAIRS_SEED", 0))
N_ROWS = 140  # Any fewer days would be a short history.
PAST, FUTURE = slice(N_ROWS), slice(N_ROWS, None)  # Twenty more rows follow those of a fit.

# Yearly figures. Return rises with risk, so that a cap on risk binds. B is worth selling short.
VOLATILITIES = {"A": 0.04, "B": 0.07, "C": 0.1, "D": 0.14, "E": 0.2}
SHARPE_RATIOS = {"A": 0.36, "B": 0.1, "C": 0.33, "D": 0.3, "E": 0.3}  # Of one row.
GROUPS = {"A": "Bonds", "B": "Bonds"}  # All other assets are stocks.

# The policy meets every limit with room to spare, so that any two can be met together, on any fold.
# A cap on risk is set where the bold portfolio stands, and a floor on return where the timid does.
POLICY = {"A": 0.45, "C": 0.35, "E": 0.2}
BOLD = {"A": 0.15, "C": 0.35, "E": 0.5}
TIMID = {"A": 0.65, "C": 0.25, "E": 0.1}

_ROWS_A_YEAR = {"B": 252, "W-FRI": 52, "ME": 12}


@dataclass(frozen=True, eq=False, repr=False)
class Calendar(Part):
    frequency: str
    spell: Callable = lambda table: table  # From a DataFrame with plain dates.


@cache
def _history(frequency):
    """The returns of the five assets, of an asset X to add to them, and of their one factor."""
    rng, rate = np.random.default_rng(SEED), _ROWS_A_YEAR[frequency]
    shocks = rng.standard_t(8, (N_ROWS + 20, 7)).clip(-3.5, 3.5)
    shocks[:, :6] += 0.7 * shocks[:, 6:]
    blocks = shocks.reshape(-1, 20, 7)  # Each has the same moments, so folds are alike.
    blocks = (blocks - blocks.mean(axis=1, keepdims=True)) / blocks.std(axis=1, keepdims=True)
    volatilities = np.array([*VOLATILITIES.values(), 0.12, 0.1]) / rate**0.5
    ratios = np.array([*SHARPE_RATIOS.values(), 0.2, 0.3])
    returns = volatilities * (blocks.reshape(-1, 7) + ratios)
    dates = pd.date_range("2010-01-04", periods=len(returns), freq=frequency)
    return pd.DataFrame(returns, dates, [*VOLATILITIES, "X", "Market"])


@dataclass(frozen=True)
class Market:
    """The five assets, after any `extra` column, for a book of this `size`.

    The extra column is "unheld", "cash", "halted", "dropped" by a selector, or half of a "split" D.
    It comes first, to move the other assets from their places.
    """

    calendar: Calendar
    extra: str | None = None
    size: float = 1.0

    @property
    def rows_a_year(self):
        return _ROWS_A_YEAR[self.calendar.frequency]

    @property
    def has_names(self):
        return "array" not in self.calendar

    @cached_property
    def returns(self):
        history = _history(self.calendar.frequency)
        table, other = history[list(VOLATILITIES)].copy(), history["X"]
        if self.extra is not None:
            columns = {
                "unheld": other,
                "cash": 0.0,
                "halted": other.mask(other.index.isin(other.index[PAST][-20:]), 0.0),
                "dropped": other - other.std(),
                "split": table["D"],
            }
            table.insert(0, "X", columns[self.extra])
        return table

    @property
    def factors(self):
        return _history(self.calendar.frequency)[["Market"]]

    @cached_property
    def assets(self):
        """Those that reach the optimiser."""
        return self.returns.columns.drop(["X"] if self.extra == "dropped" else [])

    def label(self, asset):
        """What the optimiser calls it."""
        return asset if self.has_names else self.assets.get_loc(asset)

    def vector(self, values, rest=0.0):
        """A figure for each asset that reaches the optimiser."""
        return pd.Series(values, dtype=float).reindex(self.assets, fill_value=rest)

    def by_asset(self, values, rest=0.0):
        """The same as a parameter: a dict for the user's whole universe, or else an array."""
        if self.has_names:
            return {asset: values.get(asset, rest) for asset in self.returns}
        return self.vector(values, rest).to_numpy()

    def holdings(self, shares):
        """A portfolio as a parameter. It names only the assets that it holds."""
        held = self.size * pd.Series(shares)
        return held.to_dict() if self.has_names else self.vector(held).to_numpy()

    def ceilings(self, **shares):
        """`max_weights`, which forbid the extra column unless it is meant to be held."""
        forbidden = {"X": 0.0} if self.extra in ("unheld", "cash") else {}
        held = {asset: self.size * share for asset, share in (shares | forbidden).items()}
        return self.by_asset(held, rest=self.size)

    def alike(self, values, rest=0.0):
        """A rate for each asset, of which both halves of a split one have the same."""
        return values | {"X": values.get("D", rest) if self.extra == "split" else rest}

    @property
    def groups(self):
        """skfolio's `groups`. Without names, their first level names the assets."""
        if self.has_names:
            return {asset: [GROUPS.get(asset, "Stocks")] for asset in self.returns}
        return [list(self.assets), [GROUPS.get(asset, "Stocks") for asset in self.assets]]

    def shares(self, weights):
        """Weights as shares of the five assets, whatever the unit and the extra column."""
        shares = pd.Series(weights, self.assets) / self.size
        if self.extra == "split":
            shares["D"] += shares["X"]
        return shares[list(VOLATILITIES)]
