"""A table of numbers, with the labels that came with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs._calendar import Calendar
from skchoquet._inputs._glance import Glance, glance_at
from skchoquet._inputs._labels import Labels, align_columns, column_labels, listed, row_labels
from skchoquet._inputs._numbers import as_floats
from skchoquet._stored import stored_as


@stored_as("table")
@dataclass(frozen=True, eq=False)
class Table:
    """`values` in float64, NaN where missing. They may be the user's own memory: never write."""

    values: Array
    columns: Labels = None
    rows: Labels = None
    known_calendar: Calendar | None = None  # That of `rows`, if it is settled already.

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_columns(self) -> int:
        return self.values.shape[1]

    @property
    def names(self) -> pd.Index:
        """The column labels, or the positions if there are none."""
        return pd.RangeIndex(self.n_columns) if self.columns is None else self.columns

    @cached_property
    def calendar(self) -> Calendar:
        """What the row labels say about time."""
        calendar = self._dates_as_they_stand
        if calendar.whole is not None or calendar.dates is None or calendar.is_steady:
            return calendar
        if self.is_copy.any():
            once = replace(calendar.take(np.flatnonzero(~self.is_copy)), whole=None)
            return replace(calendar, whole=once)
        return calendar

    @cached_property
    def is_copy(self) -> Mask:
        """For each row, whether an earlier one has the same date and the same values."""
        dates = self._dates_as_they_stand.periods
        if dates is None or dates.is_unique or dates.nunique() < 2:
            return np.zeros(len(self), dtype=bool)
        cells = pd.DataFrame(self.values).assign(date=pd.factorize(dates)[0])
        is_copy = cells.duplicated().to_numpy() & dates.notna()
        # Hours that are labelled by their day are alike too, if their prices stood still.
        moved = np.nan_to_num(self.values).any(axis=1)
        are_hours = 2 * np.sum(is_copy & moved) < np.sum(dates.duplicated() & moved)
        return is_copy & (not (are_hours and self._dates_as_they_stand.shares_dates))

    @cached_property
    def _dates_as_they_stand(self) -> Calendar:
        return self.known_calendar or Calendar.of(self.rows)

    @cached_property
    def glance(self) -> Glance:
        return glance_at(self.values)

    @cached_property
    def is_whole(self) -> Mask:
        """For each column, whether all its cells are finite."""
        is_finite = np.isfinite(self.values)  # NumPy is far slower by column than over all.
        return np.full(self.n_columns, True if is_finite.all() else is_finite.all(axis=0))

    def require_finite(self, what: str = "`X`", advice: str = "") -> None:
        """Raise a ValueError that names the columns with holes."""
        is_whole = self.glance.is_whole if "glance" in vars(self) else self.is_whole.all()
        if not is_whole:
            where = listed(self.names[~self.is_whole])
            raise ValueError(
                f"{what} contains NaN, infinity or a masked value in the columns {where}. "
                f"{advice}".strip()
            )

    def require_no_infinity(self) -> None:
        """As `require_finite`, for a model that estimates what is missing."""
        if not self.is_whole.all():
            self.with_values(np.where(np.isnan(self.values), 0.0, self.values)).require_finite()

    def take(self, rows: Indices | slice) -> "Table":
        """Some of the rows."""
        calendar = self.calendar.take(rows)
        return Table(self.values[rows], self.columns, calendar.labels, calendar)

    def select(self, columns: Indices | Mask) -> "Table":
        """Some of the columns, under their names or their former positions."""
        return Table(self.values[:, columns], self.names[columns], self.rows, self.calendar)

    def with_values(self, values: Array) -> "Table":
        """Other values in the same cells."""
        return Table(values, self.columns, self.rows, self.calendar)

    def with_calendar(self, calendar: Calendar) -> "Table":
        return Table(self.values, self.columns, self.rows, calendar)

    def copy(self) -> "Table":
        """The same table in memory of its own, with all that is known about it."""
        twin = object.__new__(Table)
        vars(twin).update(vars(self), values=np.array(self.values, order="C"))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = {"values": self.values, "columns": self.columns, "rows": self.rows}
        return state | {"known_calendar": self.calendar}

    def frame(self) -> Array | pd.DataFrame:
        """The table as skfolio expects it: a DataFrame, or an array if it has no labels."""
        if self.columns is None:
            return self.values
        return pd.DataFrame(self.values, index=self.rows, columns=self.columns, copy=False)

    def series(self, values: Array, name: str | None = None) -> pd.Series:
        """A result for each column, as a Series."""
        return pd.Series(values, self.names, name=name)


def read_table(data: Any, name: str = "X", columns: Labels = None) -> Table:
    """Read an array, nested lists, or a pandas or Polars table, in the order of any `columns`."""
    _require_split_lines(data, name)
    data = align_columns(data, columns, name)
    values = as_floats(data, name)
    if values.ndim != 2 or values.size == 0:
        check_array(values, ensure_all_finite=False)  # Raises scikit-learn's usual messages.
    return Table(values, column_labels(data), row_labels(data))


def _require_split_lines(data: Any, name: str) -> None:
    """Read with the wrong separator, a file's header and its lines each stay in one piece."""
    if (columns := column_labels(data)) is None or len(columns) > 1 or not len(data):
        return
    header, line = [*columns], [*np.asarray(data[:1]).ravel()]
    if (rows := row_labels(data)) is not None:
        header, line = [*header, *rows.names], [*line, *np.ravel(rows[:1].tolist())]
    for mark in ";\t|,":
        if all(any(isinstance(x, str) and mark in x for x in part) for part in (header, line)):
            raise ValueError(
                f"Each row of `{name}` is one piece of text, as when a file is read with the wrong "
                f"separator. Read it with `sep={mark!r}`."
            )
