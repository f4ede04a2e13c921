"""Named scenarios: past crises replayed, and shocks that the other assets follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import (
    Table,
    as_labels,
    listed,
    read_vector,
    rows_replayed,
    seems_per_cent,
    warn_of_compounding,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.forecast import WORST_MOVE, Positions
from skchoquet.stress._book import (
    filled,
    halted,
    has_floor,
    read_book,
    require_known,
    warn_of_estimates,
)

_SINGULAR = 1e-10  # An eigenvalue of a correlation matrix that is only rounding.
_STRAINED = 10  # Opposite shocks to two assets reach this at a correlation of 0.99.


@dataclass(frozen=True, eq=False)
class StressTest:
    """What `stress_test` returns. Losses are positive, and in the unit of the weights.

    Attributes
    ----------
    losses : Series
        The loss of all the holdings in each scenario.
    moves : DataFrame of shape (n_scenarios, n_assets)
        Each asset's return. It is NaN for one that has no returns in `X` and is not held.
    by_asset : DataFrame of shape (n_scenarios, n_assets)
        Each holding's loss. A row sums to that scenario's.
    estimated : DataFrame of shape (n_scenarios, n_assets)
        True where an asset lacked some or all of a replay's returns, which were estimated.
    weights : Series
        The holdings.

    Examples
    --------
    >>> from skchoquet.stress import stress_test
    >>> X = [[0.01, 0.02], [-0.01, -0.02], [0.0, 0.0]]
    >>> stress_test(X, [100, 50], {"fall": {0: -0.1}}).by_asset.round(6).to_numpy()
    array([[10., 10.]])
    """

    losses: pd.Series
    moves: pd.DataFrame
    by_asset: pd.DataFrame
    estimated: pd.DataFrame
    weights: pd.Series
    _in_per_cent: bool = field(default=False, repr=False)


def stress_test(X: ArrayLike, weights: Any, scenarios: Mapping[Any, Any]) -> StressTest:
    r"""What would a past crisis, or a shock to some assets, do to these holdings?

    A replay buys at the start and holds. An asset that lacks returns in it is estimated from the
    others, with a warning. Under shocks :math:`s`, the other assets move by their regression on
    the shocked ones, :math:`\Sigma_{os} \Sigma_{ss}^{-1} s`, but lose no more than everything.

    Parameters
    ----------
    X : array-like of shape (n_observations, n_assets)
        Past returns, or for shocks alone a prior's `scenarios_`.
    weights : dict, Series, array-like, Book or skfolio Portfolio
        The holdings, as fractions or in money. An asset that is not named is not held. A book's
        derivatives are repriced on each scenario's moves, after the rows of a replay, and at once
        under a shock. They follow the columns in the results.
    scenarios : dict or DataFrame
        For each name, a `slice` of dates to replay, with both ends included; or a dict of some
        assets' returns, as fractions. A DataFrame has a row of shocks for each name. A week or a
        month that the dates cut through counts whole, with a warning.

    Returns
    -------
    StressTest
        The loss in each scenario, in total and by asset. Losses are positive, and in the unit of
        the weights.

    See Also
    --------
    reverse_stress : Finds the nearest model in which the risk reaches a level.
    worst_window : Finds the period of history with the highest risk.
    skchoquet.plotting.plot_stress_test : Draws the result.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.stress import stress_test
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2018":]
    >>> scenarios = {"Covid": slice("2020-02-20", "2020-03-23"), "Oil": {"XOM": -0.3}}
    >>> stress_test(X, {"AAPL": 60, "CVX": 40}, scenarios).losses.round(1).to_dict()
    {'Covid': 38.8, 'Oil': 16.9}
    """
    if isinstance(scenarios, pd.DataFrame) and scenarios.index.is_unique:
        scenarios = {name: row.dropna() for name, row in scenarios.iterrows()}
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise ValueError("`scenarios` must map each of some names to a slice of dates, or a dict.")
    data, positions = read_book(X, weights, screen_all=True)
    if any(isinstance(scenario, slice) for scenario in scenarios.values()):
        data = data.in_time_order("a replay")
    table = data.table
    spans = {
        name: _rows_between(table, each, repr(name))
        for name, each in scenarios.items()
        if isinstance(each, slice)
    }
    if spans and positions.derivatives:  # What a function reads may change with time.
        positions = Positions.read(weights, table, max(s.stop - s.start for s in spans.values()))
    market = _Market(table, positions)
    results = [market.under(spans.get(name, each), repr(name)) for name, each in scenarios.items()]
    names, assets = as_labels(scenarios), positions.names
    moves, estimated = (
        pd.DataFrame(np.array(x), names, assets) for x in zip(*results, strict=True)
    )
    by_asset = 0.0 - moves.fillna(0.0) * positions.weights
    losses, held = (
        by_asset.sum(axis=1).rename("loss"),
        positions.series(positions.weights, "weight"),
    )
    return StressTest(losses, moves, by_asset, estimated, held, seems_per_cent(data.table))


class _Market:
    """A table of returns, and how its assets follow one another."""

    def __init__(self, table: Table, positions: Positions) -> None:
        self.table, self.positions = table, positions
        self.is_held, self.has_floor = positions.is_needed, has_floor(table)
        self.is_halted, self.is_hole = halted(table), np.isnan(table.values)

    def under(self, scenario: Any, name: str) -> tuple[Array, Mask]:
        """Each asset's move, and whether it rests on estimates of missing returns."""
        if isinstance(scenario, slice):
            return self._repriced(*self._replay(scenario, name), scenario.stop - scenario.start)
        if not isinstance(scenario, Mapping | pd.Series) or not len(scenario):
            raise ValueError(
                f"The scenario {name} must be `slice(start, end)` or a dict of shocks, got "
                f"{scenario!r}."
            )
        return self._repriced(self._shock(scenario, name), np.zeros_like(self.is_held), 0)

    def _repriced(self, moves: Array, is_estimated: Mask, rows: int) -> tuple[Array, Mask]:
        """Both, with the derivatives after the columns."""
        priced = np.where(self.has_floor, np.maximum(moves, WORST_MOVE), moves)
        returns = self.positions.repriced(priced[None], rows)[0, len(moves) :]
        rests = [is_estimated[each.reads].any() for each in self.positions.derivatives]
        return np.append(moves, returns), np.append(is_estimated, np.array(rests, dtype=bool))

    def _replay(self, rows: slice, name: str) -> tuple[Array, Mask]:
        warn_of_compounding(seems_per_cent(self.table))
        trades = ~(self.is_halted | self.is_hole)
        # The return that ends a halt makes up for it, so such a halt is not counted twice.
        has_traded = np.logical_or.accumulate(trades[: rows.stop])[rows]
        will_trade = np.logical_or.accumulate(trades[rows][::-1])[::-1]
        is_missing = self.is_hole[rows] | (self.is_halted[rows] & ~(has_traded & will_trade))
        if is_missing.all():
            raise ValueError(f"`X` has no return on the dates of the scenario {name}.")
        returns = self.table.values[rows].copy()
        for holes in np.unique(is_missing[is_missing.any(axis=1)], axis=0):
            days = (is_missing == holes).all(axis=1)
            returns[days] = self._following(returns[days], ~holes)
        is_estimated = np.asarray(is_missing.any(axis=0))
        warn_of_estimates(self.table, is_estimated & self.is_held, f" in {name}")
        return np.prod(1 + returns, axis=0) - 1, is_estimated

    def _shock(self, shocks: Any, name: str) -> Array:
        table, what = self.table, f"scenarios[{name}]"
        if len(given := dict(shocks.items())) < len(shocks):
            raise ValueError(f"`{what}` names an asset twice.")
        if named := [each.name for each in self.positions.derivatives if each.name in given]:
            raise ValueError(
                f"`{what}` shocks {listed(named)}, which the book reprices. Shock the underlyings."
            )
        moves = read_vector(given, table.n_columns, table.names, what, fill=0.0)
        is_shocked = np.array([asset in given for asset in table.names])
        self._check_unit(moves, what)
        self._check_agreement(moves, is_shocked, what)
        return self._following(moves[None], is_shocked)[0]

    def _following(self, moves: Array, is_given: Mask) -> Array:
        """Rows of moves, in which the assets that are not given follow those that are."""
        if is_given.all():
            return moves
        correlations, spreads = self._dependence
        leads = is_given & (spreads > 0)
        among = correlations[np.ix_(leads, leads)] + _SINGULAR * np.eye(leads.sum())
        pulls = np.linalg.solve(among, (moves[:, leads] / spreads[leads]).T).T
        moves = np.where(is_given, moves, pulls @ correlations[leads] * spreads)
        return np.maximum(moves, np.where(self.has_floor & ~is_given, -1.0, -np.inf))

    @cached_property
    def _dependence(self) -> tuple[Array, Array]:
        """The correlations, and each column's spread: NaN if nothing is known of it."""
        returns = filled(self.table, self.is_hole | self.is_halted, self.is_held)
        deviations = returns - returns[0]  # So that a constant column becomes exactly 0.
        deviations -= deviations.mean(axis=0)
        spreads = np.linalg.norm(deviations, axis=0)
        scores = np.nan_to_num(deviations / np.where(spreads > 0, spreads, 1.0))
        return scores.T @ scores, spreads

    def _check_unit(self, moves: Array, what: str) -> None:
        largest = np.abs(np.nan_to_num(self.table.values)).max(axis=0)
        if (is_past := (moves < -1) & self.has_floor).any():
            raise ValueError(
                f"Under `{what}`, {listed(self.table.names[is_past])} would lose more than "
                "everything. If it is in per cent, give fractions, such as -0.3."
            )
        if (is_wild := moves > np.maximum(2, 20 * largest)).any():
            warn(
                f"`{what}` has {listed(self.table.names[is_wild])} gain {moves[is_wild][0]:.0%}. "
                "If it is in per cent, give fractions, such as 0.3.",
                ParameterWarning,
            )

    def _check_agreement(self, moves: Array, is_shocked: Mask, what: str) -> None:
        """Shocks to assets that always move together must move together too."""
        correlations, spreads = self._dependence
        require_known(self.table, is_shocked & np.isnan(spreads))
        leads = np.flatnonzero(is_shocked & (spreads > 0))
        if not 1 < len(leads) < len(self.table) or not moves[leads].any():
            return  # With more shocks than rows, some depend on the others by chance.
        values, vectors = np.linalg.eigh(correlations[np.ix_(leads, leads)])
        shocks = moves[leads] / spreads[leads]
        parts = shocks @ vectors / np.linalg.norm(shocks)
        strains = np.where(np.abs(parts) > 1e-6, parts / np.sqrt(np.maximum(values, _SINGULAR)), 0)
        clash = np.abs(vectors @ (strains / np.sqrt(np.maximum(values, _SINGULAR))))
        names = listed(self.table.names[leads[clash > 0.01 * clash.max()]])
        if strains[values < _SINGULAR].any():
            raise ValueError(
                f"The shocks to {names} in `{what}` contradict one another: in `X`, one of these "
                "is a fixed blend of the others. Leave that one out, and it will follow."
            )
        if np.linalg.norm(strains) > _STRAINED and not is_shocked.all():
            warn(
                f"The shocks to {names} in `{what}` nearly contradict one another, as these move "
                "almost as one in `X`. The other assets' moves are then poorly determined.",
                ParameterWarning,
            )


def _rows_between(table: Table, span: slice, name: str) -> slice:
    """The rows that cover a slice of dates or of labels, if the table holds all of it."""
    calendar = table.calendar
    labels = pd.RangeIndex(len(table)) if table.rows is None else table.rows
    bounds = span.start, span.stop
    if span.step is not None:
        raise ValueError(f"The scenario {name} cannot have a step: a replay takes every row.")
    if calendar.dates is None:
        if not all(bound is None or bound in labels for bound in bounds):
            raise ValueError(
                f"The scenario {name} runs from {span.start!r} to {span.stop!r}, but `X` has no "
                "dates, and no rows with those labels. A replay needs the history."
            )
        rows = labels.slice_indexer(*bounds)
    else:
        rows = rows_replayed(calendar, span.start, span.stop, f"The scenario {name}")
    first_row, stop, _ = rows.indices(len(table))
    if first_row >= stop:
        raise ValueError(
            f"`X` has no row from {span.start} to {span.stop}, in the scenario {name}."
        )
    return slice(first_row, stop)
