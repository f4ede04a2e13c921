"""Which assets can be bought now, and why the others cannot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._calendar import rows_in
from skchoquet._inputs._dataset import Dataset
from skchoquet._inputs._findings import Finding, warn_of
from skchoquet._inputs._halts import (
    LONGEST_HOLIDAY,
    Halts,
    find_halts,
    shortest_halt,
    telling_halts,
)
from skchoquet._inputs._labels import listed
from skchoquet._inputs._screen_rows import require_time_order
from skchoquet._inputs._table import Table
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning


@dataclass(frozen=True, eq=False)
class Universe:
    """The returns of the `investable` assets, NaN where unknown, and the others' reasons."""

    returns: Array
    investable: Mask
    excluded: dict[Any, str]
    halts: Halts  # Of all the assets, investable or not.


def find_universe(
    data: Dataset, min_observations: int = 2, max_gap: int | None = None, *, halts: bool = False
) -> Universe:
    """Leave out the assets that are inactive, gone, too new or, with `halts`, not trading.

    An asset needs `min_observations` returns, or one on every row. It may lack the last `max_gap`.
    """
    table, active = data.table, data.active
    values = table.values if active is None else np.where(active, table.values, np.nan)
    if not table.glance.is_whole:
        table.with_values(values).require_no_infinity()
    reasons: dict[str, Mask] = {}
    if active is not None:
        require_time_order(table, "`active_mask`")
        reasons["inactive in `active_mask` on the last row"] = ~active[-1]
    found = find_halts(table if active is None else table.with_values(values), halts)
    is_open = ~found.closed
    warn_of_halts(table, found)
    if found.halted.any():
        values = np.where(found.halted, np.nan, values)
        spell = max(shortest_halt(table.calendar), 2 * (max_gap or 0))
        spell = spell if is_open.all() else max(10, 2 * (max_gap or 0))
        n_still = _recent_count(found.halted, is_open, spell)
        n_unknown = _recent_count(np.isnan(values), is_open, spell)
        reasons["halted or thinly traded"] = (n_still > 0) & (2 * n_unknown > spell)
    is_known = ~np.isnan(values)
    n_known = np.full(table.n_columns, len(values)) if is_known.all() else is_known.sum(axis=0)
    if max_gap is not None:
        reason = f"gone or not yet listed, with no return in the last {max_gap + 1} rows"
        if max_gap < round(rows_in(LONGEST_HOLIDAY, min(table.calendar.rate, 252))):
            reason += " (if those were holidays, raise `max_gap`)"
        reasons[reason] = _recent_count(is_known, is_open, max_gap + 1) == 0
    needed = min(min_observations, len(values))
    reasons[f"too new, with fewer than {needed} returns"] = n_known < needed

    investable = np.ones(table.n_columns, dtype=bool)
    excluded: dict[Any, str] = {}
    for reason, applies in reasons.items():
        excluded |= dict.fromkeys(table.names[applies & investable].tolist(), reason)
        investable &= ~applies
    if not investable.any():
        raise ValueError(f"No asset is investable. {_described(excluded)}")
    return Universe(values[:, investable], investable, excluded, found)


def warn_of_exclusions(excluded: dict[Any, str]) -> None:
    """Say which assets a prior left out, and why."""
    if excluded:
        warn(f"Left out, with a weight of 0. {_described(excluded)}", DataWarning)


def warn_of_halts(table: Table, halts: Halts) -> None:
    """For a model that treats halts: say where it does, and which assets it takes as cash."""
    warn_of(halt_findings(table, halts))


def halt_findings(table: Table, halts: Halts) -> list[Finding]:
    treatment = (
        "Models that follow time treat such returns as missing, and hold nothing that is halted "
        "now. If they are real, set `detect_halts=False`."
    )
    found = _still_findings(table, halts.halted, treatment)
    seen = "is 0 throughout, or nearly"
    treatment = "Its returns are taken as those of cash. Drop it if its price merely stood still."
    for asset in np.flatnonzero(halts.is_idle).tolist() if table.n_columns > 1 else ():
        found.append(Finding.at(table, asset, np.arange(len(table)), "idle", seen, treatment))
    return found


def warn_of_still_prices(table: Table) -> None:
    """For a prior that takes dated returns as they are: say if a halt makes an asset look safe."""
    # Simulated years of losses have no dates, and are mostly zeros too.
    if table.calendar.dates is not None and (halted := telling_halts(table)) is not None:
        treatment = (
            f"The prices of {listed(table.names[halted.any(axis=0)])} stand still on a tenth of "
            "the rows or more, which makes them look safe. `TailPrior` and `FilteredPrior` treat "
            "such returns as missing."
        )
        warn_of(_still_findings(table, halted, treatment))


def _still_findings(table: Table, halted: Mask, treatment: str) -> list[Finding]:
    seen = "stood still, as if halted or thinly traded"
    assets = np.flatnonzero(halted.any(axis=0)).tolist() if halted.any() else ()
    return [
        Finding.at(table, asset, np.flatnonzero(halted[:, asset]), "halt", seen, treatment)
        for asset in assets
    ]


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
