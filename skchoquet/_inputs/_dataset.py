"""The arguments of one fit, read once and then handed from estimator to estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs._calendar import Calendar
from skchoquet._inputs._findings import warn_of
from skchoquet._inputs._joins import on_rows
from skchoquet._inputs._labels import Labels, align, align_columns, as_labels, as_list, read_vector
from skchoquet._inputs._numbers import as_floats
from skchoquet._inputs._screen import screen_columns
from skchoquet._inputs._screen_rows import row_findings, rows_in_time, seam_findings
from skchoquet._inputs._table import Table, read_table
from skchoquet._inputs._weights import check_sample_weight
from skchoquet._stored import stored_as

Method = TypeVar("Method", bound=Callable)


@stored_as("dataset")
@dataclass(frozen=True, eq=False)
class Dataset:
    """Returns, with `y` and metadata whose rows, if they have one a return, are in step with it.

    `y` and `metadata` keep their types, since they are for estimators that are not ours.
    """

    table: Table
    y: Any = None
    metadata: dict[str, Any] = field(default_factory=dict)
    is_private: bool = False  # Whether no one outside can change its memory.

    @property
    def probabilities(self) -> Array | None:
        """The rows' probabilities, or None if they are equal."""
        return check_sample_weight(self.metadata.get("sample_weight"), len(self.table))

    @property
    def active(self) -> Mask | None:
        """Which asset was listed on which row, if `active_mask` says so."""
        mask = self.metadata.get("active_mask")
        return None if mask is None else np.asarray(mask, dtype=bool)

    @cached_property
    def _copy(self) -> "Dataset":
        copied = self._map(lambda value: value.copy() if hasattr(value, "copy") else value)
        return Dataset(self.table.copy(), *copied, is_private=True)

    def private(self) -> "Dataset":
        """The same data in memory of its own, for an estimator to keep."""
        return self if self.is_private else self._copy

    def with_metadata(self, metadata: dict[str, Any]) -> "Dataset":
        """The same rows with the metadata that is routed to one estimator."""
        return replace(self, metadata=dict(metadata))

    def take(self, rows: Indices | slice) -> "Dataset":
        """Some rows of everything that has rows."""
        taken = self._map(lambda value: _take(value, rows))
        return Dataset(self.table.take(rows), *taken, is_private=self.is_private)

    def select(self, columns: Mask) -> "Dataset":
        """Some columns of the table, and of its masks."""
        masks = {k: mask[:, columns] for k, mask in self.metadata.items() if k.endswith("_mask")}
        return replace(self, table=self.table.select(columns), metadata=self.metadata | masks)

    def in_time_order(self, reason: str) -> "Dataset":
        """Without exact copies of rows, or a footer. It is an error if the rest run backward."""
        rows = rows_in_time(self.table, reason)
        return self if rows is None else self.take(rows)

    def resample(self, rows: Indices, close_gaps: bool = False) -> "Dataset":
        """As `take`, but if rows repeat or go back, the dates stay in order, as priors expect.

        With `close_gaps`, the rows get the table's last dates in any case.
        """
        if not close_gaps and (np.diff(rows) > 0).all():
            return self.take(rows)
        last = slice(len(self.table) - len(rows), None)

        def draw(value: Any) -> Any:
            drawn = _take(value, rows)
            return drawn.set_axis(value.index[last]) if hasattr(value, "iloc") else drawn

        table = self.table.take(last).with_values(self.table.values[rows])
        return Dataset(table, *self._map(draw))

    @property
    def has_panel(self) -> bool:
        """Whether the metadata holds one of skfolio's panels, whose rows build on each other."""
        return len(self.without_panels().metadata) < len(self.metadata)

    def without_panels(self) -> "Dataset":
        return self.with_metadata({k: v for k, v in self.metadata.items() if not _is_panel(v)})

    def followed_by(self, later: "Dataset") -> "Dataset":
        """These rows and then those of `later`, as `partial_fit` has seen them."""
        old, new = self._with_defaults(later), later._with_defaults(self)
        if differing := sorted(old.keys() ^ new.keys()):
            raise ValueError(f"`partial_fit` needs each of {differing} every time or never.")
        joined = {
            name: _join(old[name], value) if later.has_rows(value) else value
            for name, value in new.items()
        }
        calendar = self.table.calendar.followed_by(later.table.calendar)
        values = np.vstack([self.table.values, later.table.values])
        table = Table(values, self.table.columns, calendar.labels, calendar)
        return Dataset(table, joined.pop("y", None), joined, is_private=True)

    def has_rows(self, value: Any) -> bool:
        """Whether `value` has one entry for each row of the table."""
        return _length(value) == len(self.table)

    def require_rows_in_step(self, reason: str) -> None:
        """Raise a ValueError if `y`, or a table in the metadata, cannot follow the rows."""
        for name, value in (self.metadata | {"y": self.y}).items():
            is_dated = (name == "y" and value is not None) or hasattr(value, "iloc")
            if is_dated and not self.has_rows(value):
                raise ValueError(
                    f"`{name}` has {_length(value)} rows, but `X` has {len(self.table)}. {reason}"
                )

    def _map(self, change: Any) -> tuple[Any, dict[str, Any]]:
        def apply(value: Any) -> Any:
            return change(value) if self.has_rows(value) else value

        return apply(self.y), {name: apply(value) for name, value in self.metadata.items()}

    def _with_defaults(self, other: "Dataset") -> dict[str, Any]:
        shape = self.table.values.shape
        defaults = {"sample_weight": np.ones(shape[0]), "active_mask": np.ones(shape, dtype=bool)}
        given = self.metadata | ({} if self.y is None else {"y": self.y})
        return {name: defaults[name] for name in defaults.keys() & other.metadata.keys()} | given


@runtime_checkable
class DatasetFit(Protocol):
    """A `fit` or `partial_fit` that takes a `Dataset` in place of `X`."""

    reads_dataset: bool


def reads_dataset(method: Method) -> Method:
    """Mark a method as a `DatasetFit`. A user's override has no mark, and so gets a table."""
    method.reads_dataset = True  # type: ignore[attr-defined]
    return method


def read_dataset(
    X: Any,
    y: Any,
    metadata: dict[str, Any],
    columns: Labels = None,
    *,
    known: Calendar | None = None,
    annualization_factor: float | None = None,
    screen: bool = True,
) -> Dataset:
    """Read the arguments of a fit. A `Dataset` in place of `X` has been through this already.

    A later piece is read by the `known` calendar. Without `screen` only the dates are screened,
    and the caller gives the columns that it uses to `screen_columns`.
    """
    if isinstance(X, Dataset):
        if annualization_factor is None:
            return X
        return replace(X, table=X.table.with_calendar(X.table.calendar.at(annualization_factor)))
    table = read_table(X, "X", columns)
    if known is not None or annualization_factor is not None:
        calendar = table.calendar if known is None else known.read(table.rows)
        table = table.with_calendar(calendar.at(annualization_factor))
    warn_of(row_findings(table) + ([] if known is None else seam_findings(known, table)))
    if screen:
        screen_columns(table)
    given = {name: value for name, value in metadata.items() if value is not None}
    return Dataset(
        table,
        _beside(table, y, "y"),
        {name: _beside(table, value, name) for name, value in given.items()},
    )


def validate_fit_data(
    estimator: Any,
    X: Any,
    y: Any,
    metadata: dict[str, Any],
    *,
    reset: bool = True,
    annualization_factor: float | None = None,
    screen: bool = True,
) -> Dataset:
    """As `read_dataset`, and record the columns and the calendar in the estimator.

    Without `reset`, the table is held to that record, which stays as it is.
    """
    columns, known = (
        (None, None) if reset else (known_columns(estimator), known_calendar(estimator))
    )
    data = read_dataset(
        X,
        y,
        metadata,
        columns,
        known=known,
        annualization_factor=annualization_factor,
        screen=screen,
    )
    if not reset:
        validate_data(estimator, data.table.frame(), reset=False, skip_check_array=True)
        return data
    names = [] if data.table.columns is None else list(as_list(data.table.columns))
    estimator.n_features_in_, estimator._column_labels = data.table.n_columns, names or None
    estimator._calendar, estimator._columns = data.table.calendar, data.table.columns
    if names and all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, dtype=object)
    return data


def known_calendar(estimator: Any) -> Calendar | None:
    """The calendar made in `fit`. One that was stored before calendars were has none."""
    return getattr(estimator, "_calendar", None)


def known_columns(estimator: Any) -> Labels:
    """The labels seen in `fit`. scikit-learn records them only when they are strings."""
    if (columns := getattr(estimator, "_columns", None)) is not None:
        return columns  # The very object, which later tables are quickly seen to share.
    if hasattr(estimator, "feature_names_in_"):
        return pd.Index(estimator.feature_names_in_, dtype=object)
    names = getattr(estimator, "_column_labels", None)
    return None if names is None else as_labels(names)


def _beside(table: Table, value: Any, name: str) -> Any:
    """An argument in the order of the table's rows, if it has as many."""
    if name == "sample_weight":
        return read_vector(value, len(table), table.rows, name)
    if name.endswith("_mask"):
        return _read_mask(table, value, name)
    if name in ("y", "factors") and value is not None:  # The rest may be levels, and not returns.
        value = on_rows(value, table.calendar, name, partial=name == "y")
    if _length(value) != len(table):
        return value
    if np.ma.isMaskedArray(value):
        return as_floats(value, name)
    return np.asarray(value) if isinstance(value, list | tuple) else align(value, table.rows, name)


def _read_mask(table: Table, mask: Any, name: str) -> Mask:
    values = as_floats(align(align_columns(mask, table.columns, name), table.rows, name), name)
    if values.shape != table.values.shape or not np.isin(values, (0, 1)).all():
        raise ValueError(f"`{name}` must be true or false for each of `X`'s {table.values.shape}.")
    return values.astype(bool)


def _is_panel(value: Any) -> bool:
    return hasattr(value, "n_observations")


def _length(value: Any) -> int | None:
    if isinstance(value, list | tuple):
        return len(value)
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return shape[0] if len(shape) else getattr(value, "n_observations", None)


def _take(value: Any, rows: Indices | slice) -> Any:
    return value.iloc[rows] if hasattr(value, "iloc") else value[rows]


def _join(old: Any, new: Any) -> Any:
    if _is_panel(new):
        raise ValueError("`partial_fit` cannot join panels of characteristics here. Use `fit`.")
    if isinstance(old, pd.DataFrame):
        new = align_columns(new, old.columns, "the new batch")
    is_pandas = hasattr(old, "iloc") and hasattr(new, "iloc")
    return pd.concat([old, new]) if is_pandas else np.concatenate([old, new])
