"""Which assets can be bought now, and why the others cannot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._dataset import Dataset
from skchoquet._inputs._dates import require_time_order
from skchoquet._inputs._halts import find_halts, halt_length, is_often_halted
from skchoquet._inputs._labels import listed
from skchoquet._inputs._table import Table
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning


@dataclass(frozen=True, eq=False)
class Universe:
    """The returns of the `investable` assets, NaN where unknown, and the others' reasons."""

    returns: Array
    investable: Mask
    excluded: dict[Any, str]


def find_universe(
    data: Dataset, min_observations: int = 2, max_gap: int | None = None, *, halts: bool = False
) -> Universe:
    """Leave out the assets that are inactive, gone, too new or, with `halts`, not trading.

    An asset needs `min_observations` returns, or one on every row. It may lack the last `max_gap`.
    """
    table, active = data.table, data.active
    values = table.values if active is None else np.where(active, table.values, np.nan)
    Table(np.where(np.isnan(values), 0.0, values), table.columns).require_finite()
    reasons: dict[str, Mask] = {}
    if active is not None:
        require_time_order(table.rows, "`active_mask`")
        reasons["inactive in `active_mask` on the last row"] = ~active[-1]
    is_open = np.ones(values.shape, dtype=bool)
    if halts:
        halted, closed, is_idle = find_halts(Table(values, table.columns, table.rows))
        warn_of_idle(table, is_idle)
        values, is_open = np.where(halted, np.nan, values), ~closed
        spell = max(halt_length(table), 2 * (max_gap or 0))
        n_still, n_unknown = (_recent_count(x, is_open, spell) for x in (halted, np.isnan(values)))
        reasons["halted or thinly traded"] = (n_still > 0) & (2 * n_unknown > spell)
    is_known = ~np.isnan(values)
    if max_gap is not None:
        reasons[f"gone or not yet listed, with no return in the last {max_gap + 1} rows"] = (
            _recent_count(is_known, is_open, max_gap + 1) == 0
        )
    needed = min(min_observations, len(values))
    reasons[f"too new, with fewer than {needed} returns"] = is_known.sum(axis=0) < needed

    investable = np.ones(table.n_columns, dtype=bool)
    excluded: dict[Any, str] = {}
    for reason, applies in reasons.items():
        excluded |= dict.fromkeys(table.names[applies & investable].tolist(), reason)
        investable &= ~applies
    if not investable.any():
        raise ValueError(f"No asset is investable. {_described(excluded)}")
    return Universe(values[:, investable], investable, excluded)


def warn_of_exclusions(excluded: dict[Any, str]) -> None:
    """Say which assets a prior left out, and why."""
    if excluded:
        # It comes from this line, so that a backtest shows each text once.
        warn(f"Left out, with a weight of 0. {_described(excluded)}", DataWarning)


def warn_of_still_prices(table: Table) -> None:
    """For a prior that takes dated returns as they are: say if a halt makes an asset look safe."""
    if table.rows is None or table.rows.dtype.kind in "iuf":
        return  # Simulated years of losses are mostly zeros too.
    if (is_halted := is_often_halted(table)).any():
        warn(
            f"The prices of {listed(table.names[is_halted])} stand still on a tenth of the rows or "
            "more, which makes them look safe. If they were halted or thinly traded, use "
            "`TailPrior` or `FilteredPrior`, which treat such rows as missing.",
            DataWarning,
        )


def warn_of_idle(table: Table, is_idle: Mask) -> None:
    """Say which assets were taken as cash only because they never moved."""
    if is_idle.any():
        warn(
            f"The returns of {listed(table.names[is_idle])} are 0 throughout, or nearly, and were "
            "taken as those of cash. Drop any that is a stock whose price stood still.",
            DataWarning,
        )


def _recent_count(flags: Mask, is_open: Mask, n_rows: int) -> Array:
    """For each asset, how many are set among the last rows on which its market was open."""
    counts = flags[-n_rows:].sum(axis=0)
    for asset in np.flatnonzero(~is_open[-n_rows:].all(axis=0)):
        counts[asset] = flags[is_open[:, asset], asset][-n_rows:].sum()
    return counts


def _described(excluded: dict[Any, str]) -> str:
    by_reason: dict[str, list[Any]] = {}
    for asset, reason in excluded.items():
        by_reason.setdefault(reason, []).append(asset)
    return " ".join(f"{assets}: {reason}." for reason, assets in by_reason.items())
