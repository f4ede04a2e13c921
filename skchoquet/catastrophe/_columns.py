"""The named columns of a vendor's table, with errors that name the rows at fault."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import as_floats, as_labels, listed, row_labels


class Columns:
    """A pandas or Polars table, or a dict of columns. Only the columns asked for are read."""

    def __init__(self, table: Any) -> None:
        self.table = pd.DataFrame(table) if isinstance(table, Mapping) else table
        if not (hasattr(self.table, "shape") and hasattr(self.table, "columns")):
            raise TypeError(
                f"`table` must be a pandas or Polars DataFrame, got a {type(table).__name__}. "
                "Read a file first, as with `pandas.read_csv`."
            )
        self.names = list(self.table.columns)

    def __len__(self) -> int:
        return len(self.table)

    def find(self, word: str) -> Any:
        """The column that spells `word`, whatever its case, spaces and underscores, or None."""
        return next((name for name in self.names if _spelling(name) == _spelling(word)), None)

    def column(self, name: Any) -> Any:
        if (count := self.names.count(name)) == 1:
            return self.table[name]
        if count:
            raise ValueError(f"`table` has {count} columns named {name!r}.")
        advice = ""
        if len(self.names) == 1 and (marks := [m for m in ";\t|," if m in str(self.names[0])]):
            advice = f" Read the file with `sep={marks[0]!r}`."
        elif isinstance(self.table, pd.DataFrame) and name in self.table.index.names:
            advice = " It is in the index: call `reset_index()` first."
        raise ValueError(
            f"`table` has no column {name!r}. Its columns are {listed(self.names)}.{advice}"
        )

    def amounts(self, name: Any, what: str, rows: Mask | None = None) -> Array:
        """Finite numbers, none negative, and 0 outside any `rows`. Never write to them."""
        values = as_floats(self.column(name), str(name))
        values = values if rows is None else np.where(rows, values, 0.0)
        if not (values.min(initial=0) >= 0 and values.max(initial=0) < np.inf):
            self.refuse(~np.isfinite(values), f"a missing or infinite {what} in {name!r}")
            self.refuse(values < 0, f"a negative {what} in {name!r}")
        return values

    def integers(self, name: Any, what: str) -> Indices:
        """Whole numbers, in memory of their own."""
        column = self.column(name)
        if (values := np.asarray(column)).dtype.kind not in "iu":
            values = as_floats(column, str(name))
            self.refuse(~np.isfinite(values), f"a missing or infinite {what} in {name!r}")
            is_odd = (values != np.floor(values)) | (np.abs(values) > 2**53)
            self.refuse(is_odd, f"a {what} that is no whole number in {name!r}")
        return values.astype(np.intp)

    def labels(self, name: Any, what: str) -> tuple[Indices, pd.Index]:
        """The column's distinct values in order, after the place of each row's among them."""
        column = self.column(name)
        column = column if isinstance(column, pd.Series) else np.asarray(column)
        codes, labels = pd.factorize(column, sort=True)
        self.refuse(codes < 0, f"a missing {what} in {name!r}")
        return codes, as_labels(labels.tolist())

    def refuse(self, is_bad: Mask, fault: str, advice: str = "") -> None:
        """Raise a ValueError that names the rows, if any is bad."""
        if is_bad.any():
            rows = row_labels(self.table)
            where = listed(np.flatnonzero(is_bad) if rows is None else rows[is_bad])
            raise ValueError(f"`table` has {fault}, in the rows {where}. {advice}".strip())


def _spelling(name: Any) -> str:
    return "".join(filter(str.isalnum, str(name))).lower()


def number_groups(*keys: np.ndarray) -> Indices:
    """Number from 0 the groups of rows that agree in all the `keys`."""
    groups = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        codes, values = pd.factorize(key, use_na_sentinel=False)
        if len(values) > 1:
            groups = pd.factorize(groups * len(values) + codes)[0]
    return groups


def number_occurrences(line: Indices | None, *keys: np.ndarray) -> Indices | None:
    """Number the occurrences: rows that agree in all the `keys`, with at most one for each line.

    An event can strike twice in a year. Its second row for a line is then a second occurrence.
    """
    if line is None or not line.any():
        return None
    groups = number_groups(*keys)
    cells = pd.Series(groups * (line.max() + 1) + line)
    if cells.is_unique:
        return groups
    return number_groups(groups, cells.groupby(cells).cumcount().to_numpy())
