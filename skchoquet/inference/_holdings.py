"""A book that changes: which holdings each row of a backtest has, and their forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from skfolio import Portfolio
from sklearn.base import clone

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import Dataset, Table, align_columns, listed, read_table, rows_held, spell
from skchoquet._warnings import held_back, say
from skchoquet.forecast import Forecast, TooFewReturnsError, read_weights
from skchoquet.inference._periods import Period, held_period
from skchoquet.inference._pipelines import fit_model, last_step, transformed
from skchoquet.optimization import forecast_of

_FEWEST_RETURNS = 20  # An asset with fewer in the training rows needs a fit on later ones.


@dataclass(frozen=True, eq=False)
class Holdings:
    """Each row of the returns holds the row `which` of the `books`, or none if that is −1."""

    books: Array
    which: Indices

    @classmethod
    def read(cls, holdings: Any, returns: Table) -> "Holdings":
        if isinstance(holdings, pd.Series) and returns.n_columns == 1:
            holdings = holdings.to_frame(returns.names[0])
        if not isinstance(holdings, pd.DataFrame):
            raise TypeError(
                f"`holdings` must be a DataFrame of dates × assets, got {type(holdings).__name__}."
            )
        table = read_table(
            align_columns(holdings, returns.columns, "holdings", fill=0.0), "holdings"
        )
        if table.n_columns != returns.n_columns:
            raise ValueError(
                f"`holdings` has {table.n_columns} columns, but `X` has {returns.n_columns}."
            )
        table.require_finite(
            "`holdings`", "Use `fillna(0)` if those are not held, or `ffill()` if they stay."
        )
        if returns.calendar.dates is not None:
            return cls(table.values, rows_held(holdings.index, returns.calendar))
        starts = holdings.index
        rows = pd.RangeIndex(len(returns)) if returns.rows is None else returns.rows
        if starts.dtype.kind not in "iu" or rows.dtype.kind not in "iu":
            raise ValueError("`X` has no dates, so `holdings` must be indexed by its row numbers.")
        if not starts.is_unique:
            raise ValueError(
                f"`holdings` has the repeated rows {listed(starts[starts.duplicated()])}."
            )
        order = starts.argsort()
        return cls(table.values[order], starts[order].searchsorted(rows, side="right") - 1)

    def require_book_at(self, row: int, returns: Table) -> None:
        if self.which[row] < 0:
            raise ValueError(
                f"`holdings` has no row at or before the start of "
                f"{spell(returns.calendar.name_row(row))}, the first that is tested."
                " Add one, or start `cv` later."
            )

    def periods(self, model: Any, data: Dataset, split: tuple[Indices, Indices]) -> list[Period]:
        """One fold, cut wherever the book changes, or a new listing in it gains a return."""
        train, test = split
        books, periods, forecast = self.books[self.which[test]], [], None
        counts = np.cumsum(np.isfinite(data.table.values[train[0] : test[-1]]), axis=0)
        before = counts[test - train[0] - 1]
        has_grown = (before[1:] > before[:-1]) & (before[:-1] < _FEWEST_RETURNS) & (books[1:] != 0)
        changes = np.flatnonzero(((books[1:] != books[:-1]) | has_grown).any(axis=1)) + 1
        for rows, book in zip(np.split(test, changes), books[np.append(0, changes)], strict=True):
            known = np.isfinite(data.table.values[np.ix_(train, book != 0)]).sum(axis=0)
            if (known < _FEWEST_RETURNS).any():
                train, forecast = np.append(train, np.arange(train[-1] + 1, rows[0])), None
            try:
                if forecast is None:
                    fitted = clone(model)
                forecast = _forecast(fitted, forecast, book, data.take(train))
            except TooFewReturnsError:
                periods.append(Period(Portfolio(data.table.take(rows).frame(), book), rows))
            else:
                periods.append(held_period(forecast, fitted, data.table, train[-1] + 1, rows))
        return periods


def _forecast(model: Any, earlier: Forecast | None, book: Array, train: Dataset) -> Forecast:
    """Fit the model for this book, unless it has given an `earlier` forecast."""
    names = train.table.columns
    weights = book if names is None else dict(zip(names[book != 0], book[book != 0], strict=True))
    if earlier is not None:
        return earlier.after_trading_to(read_weights(weights, transformed(model, train.table)))
    last_step(model).set_params(weights=weights)
    with held_back() as held:
        forecast = forecast_of(fit_model(model, train)[0])
    say(held, but="constant")  # A book may be in cash for a while.
    return forecast
