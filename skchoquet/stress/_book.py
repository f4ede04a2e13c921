"""Holdings beside their returns, as every kind of stress reads them."""

from typing import Any

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import (
    Dataset,
    Table,
    fill_holes,
    find_halts,
    listed,
    read_dataset,
    screen_columns,
    seems_per_cent,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.forecast import Positions, as_columns

_FEWEST_RETURNS = 3  # For a regression with an intercept to leave a residual.


def read_book(
    X: Any, weights: Any, sample_weight: Any = None, *, screen_all: bool = False, horizon: int = 1
) -> tuple[Dataset, Positions]:
    """The returns, and the positions. By default only the columns that those need are screened."""
    data = read_dataset(as_columns(X), None, {"sample_weight": sample_weight}, screen=False)
    table = data.table
    positions = Positions.read(weights, table, horizon)
    table.require_no_infinity()
    if (is_used := positions.is_needed | screen_all).any():
        screen_columns(table.select(is_used))
    return data, positions


def halted(table: Table) -> Mask:
    """Where a price only stood still. Rows without dates may be scenarios, which have no halts."""
    if table.calendar.dates is None:
        return np.zeros(table.values.shape, dtype=bool)
    return find_halts(table).halted


def filled(table: Table, is_missing: Mask, is_needed: Mask) -> Array:
    """The returns, with estimates for the missing ones. A column with too few known stays NaN."""
    is_known = np.count_nonzero(~is_missing, axis=0) >= min(_FEWEST_RETURNS, len(table))
    require_known(table, is_needed & ~is_known)
    values = np.where(is_missing | ~is_known, np.nan, table.values)
    values[:, is_known] = fill_holes(values[:, is_known])
    return values


def require_known(table: Table, is_lacking: Mask) -> None:
    if is_lacking.any():
        raise ValueError(
            f"{listed(table.names[is_lacking])} have fewer than {_FEWEST_RETURNS} known returns in "
            "`X`, so nothing tells how they move. Give them the returns of a proxy."
        )


def has_floor(table: Table) -> Mask:
    """Whether a column stops at −100%. Per cent does not, and a future may have gone past it."""
    is_past = (table.values < -1).any(axis=0)
    return np.asarray(~(is_past | (is_past.any() and seems_per_cent(table))))


def warn_of_estimates(table: Table, is_estimated: Mask, where: str = "") -> None:
    if is_estimated.any():
        warn(
            f"{listed(table.names[is_estimated])} have returns that are missing{where}, or prices "
            "that stood still. Those were estimated from the other assets.",
            DataWarning,
        )
