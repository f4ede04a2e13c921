"""From returns and weights to what each holding gained, with holes and halts dealt with."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet._inputs import (
    Dataset,
    Labels,
    Table,
    fill_holes,
    find_halts,
    halt_length,
    listed,
    read_vector,
    warn_of_idle,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_FEWEST_RETURNS = 3


def as_columns(X: Any, known: Labels = None) -> Any:
    """One series as a table of one column, under its `known` label if any. A table stays."""
    if hasattr(X, "returns_df"):  # One of skfolio's portfolios.
        X = X.returns_df
    if isinstance(X, pd.Series):
        return (
            X.to_frame()
            if known is None or len(known) > 1
            else X.to_frame().set_axis(known, axis=1)
        )
    if isinstance(X, Dataset) or hasattr(X, "columns") or hasattr(X, "tocsr"):
        return X
    values = X if np.ma.isMaskedArray(X) else np.asarray(X)
    return values[:, None] if values.ndim == 1 else X


def read_weights(weights: Any, table: Table) -> Array:
    if weights is None and table.n_columns > 1:
        raise ValueError(
            f"`X` has {table.n_columns} columns, so give the `weights` at which they are held."
        )
    if weights is None or isinstance(weights, Real):
        weights = np.full(table.n_columns, 1.0 if weights is None else weights)
    return read_vector(weights, table.n_columns, table.columns, "weights", fill=0.0)


def held_columns(table: Table, weights: Array) -> Table:
    """The assets that are held. With none, the first stands for them, at its weight of 0."""
    held = np.flatnonzero(weights) if weights.any() else np.zeros(1, dtype=np.intp)
    values = table.values[:, held] if weights.any() else np.zeros((len(table), 1))
    Table(np.where(np.isnan(values), 0.0, values), table.names[held]).require_finite()
    return Table(values, table.names[held], table.rows)


def whole_history(held: Table) -> Array:
    """The rows on which something traded, with estimates for the holdings that did not."""
    halts = find_halts(held)
    values = np.where(halts.halted, np.nan, held.values)
    warn_of_idle(held, halts.is_idle & (held.n_columns > 1))
    if (is_short := np.isfinite(values).sum(axis=0) < _FEWEST_RETURNS).any():
        raise ValueError(
            f"{listed(held.names[is_short])} have fewer than {_FEWEST_RETURNS} known returns in "
            f"n_samples={len(held)}, too few for a forecast."
        )
    _warn_of_holes(held, np.isnan(values))
    return fill_holes(values[~np.isnan(values).all(axis=1)])


def whole_news(held: Table, history: Array, weights: Array, n_still: int) -> tuple[Array, int]:
    """New rows, each completed from itself and the `history` alone; NaN if nothing traded.

    `n_still` counts the rows for which every price has stood still, before these and after.
    """
    values, rounding = held.values.copy(), 1e-3 * history.std(axis=0)
    longest = halt_length(held) if history.std(axis=0).any() else np.inf
    for row, is_still in enumerate((np.abs(values) <= rounding).all(axis=1)):
        n_still = n_still + 1 if is_still else 0
        if n_still >= longest:
            values[row] = np.nan
    is_missing = np.isnan(values)
    _warn_of_holes(held, is_missing)
    for row in np.flatnonzero(is_missing.any(axis=1) & ~is_missing.all(axis=1)).tolist():
        known, means = np.where(is_missing[row], 0.0, weights), history.mean(axis=0)
        past = (history - means) @ known
        betas = past @ (history - means) / (past @ past or 1.0)
        estimates = means + betas * (np.nan_to_num(values[row] - means) @ known)
        values[row] = np.where(is_missing[row], estimates, values[row])
    return values, n_still


def _warn_of_holes(held: Table, is_missing: np.ndarray) -> None:
    if is_missing.any():
        warn(
            f"{listed(held.names[is_missing.any(axis=0)])} have returns that are missing, or "
            "prices that stood still. Those are estimated from the other holdings, and a row with "
            "no return at all is skipped.",
            DataWarning,
        )
