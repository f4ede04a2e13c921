"""Values with labels, put in the order of the labels that they stand beside."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs._calendar import comparable_dates
from skchoquet._inputs._numbers import as_floats
from skchoquet._warnings import is_said, warn
from skchoquet.exceptions import ParameterWarning

Labels: TypeAlias = pd.Index | None
_last_listed: tuple[Labels, list[Any]] = None, []


def as_labels(names: Iterable[Any]) -> pd.Index:
    """Any hashable names, as labels."""
    return names if isinstance(names, pd.Index) else pd.Index(list(names), tupleize_cols=False)


def row_labels(data: Any) -> Labels:
    """The index of a pandas object, the keys of a dict, or None."""
    if isinstance(data, Mapping):
        return as_labels(data)
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def column_labels(data: Any) -> Labels:
    """The column names of a pandas or Polars table, or None."""
    return as_labels(data.columns) if hasattr(data, "columns") else None


def as_list(labels: pd.Index) -> list[Any]:
    """The labels as a list, never to be changed. The last is kept, since folds share columns."""
    global _last_listed
    if (last := _last_listed)[0] is not labels:
        last = _last_listed = labels, labels.tolist()
    return last[1]


def is_default(labels: pd.Index) -> bool:
    """Whether the labels are 0 to n − 1, which pandas gives to data that has none."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def listed(labels: Sequence[Any] | np.ndarray | pd.Index) -> str:
    """The first few labels, for a message."""
    shown = [str(x) if isinstance(x, pd.Timestamp) else x for x in as_labels(labels[:10]).tolist()]
    return f"{shown}" + (f" and {len(labels) - 10} more" if len(labels) > 10 else "")


def locate(
    given: Labels, wanted: Labels, name: str, *, partial: bool = False, extra: bool = False
) -> Indices | None:
    """The place in `given` of each of `wanted`, or None if the values are to stay in place.

    They stay if the labels agree, or one side has none. With `partial`, a label that is not given
    gets the place −1. With `extra`, labels that are not wanted are allowed.
    """
    if given is None or wanted is None or given.equals(wanted):
        return None
    # Default labels count only against others that could have been made from them.
    for first, second in ((given, wanted), (wanted, given)):
        if is_default(first) and not (second.is_unique and second.isin(first).all()):
            return None
    return _places(given, wanted, name, partial, extra)


def align(values: Any, labels: Labels, name: str, *, fill: Any = None, extra: bool = False) -> Any:
    """A dict, Series or DataFrame with its rows in the order of `labels`; anything else as it is.

    A label that it lacks gets `fill`, or is an error. A dict becomes a Series.
    """
    if isinstance(values, Mapping):
        if labels is None:
            raise ValueError(f"`{name}` is a dict, but there are no labels to match its keys with.")
        keys, values = as_labels(values), pd.Series(list(values.values()))
        places: Indices | None = _places(keys, labels, name, fill is not None, extra)
    else:
        places = locate(row_labels(values), labels, name, partial=fill is not None, extra=extra)
    if places is None:
        return values
    if (places >= 0).all():
        return values.iloc[places].set_axis(labels)
    numbered = values.astype(object).reset_index(drop=True)
    return numbered.reindex(places, fill_value=fill).set_axis(labels)


def align_columns(table: Any, labels: Labels, name: str, *, fill: Any = None) -> Any:
    """A pandas or Polars table with its columns in the order of `labels`."""
    places = locate(column_labels(table), labels, name, partial=fill is not None)
    if places is None:
        return table
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(np.asarray(table), columns=column_labels(table))
    if (places >= 0).all():
        return table.iloc[:, places].set_axis(labels, axis=1)
    return align(table.T, labels, name, fill=fill).T


def one_column(values: Any) -> Any:
    """A table of one column as that column, with its labels. Anything else stays as it is."""
    if getattr(values, "shape", ())[1:] != (1,) or hasattr(values, "tocsr"):
        return values
    if isinstance(values, pd.DataFrame):
        return values.iloc[:, 0]
    return values.to_series() if hasattr(values, "to_series") else values[:, 0]


def read_vector(
    values: Any, size: int, labels: Labels, name: str, *, fill: float | None = None
) -> Array:
    """One finite number for each of `size` things, which may have `labels`."""
    if labels is None and isinstance(values, Mapping) and set(values) <= set(range(size)):
        labels = pd.RangeIndex(size)
    array = as_floats(align(one_column(values), labels, name, fill=fill), name)
    if array.shape != (size,):
        found = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        raise ValueError(f"`{name}` must have {size} entries, but has {found}.")
    if (bad := ~np.isfinite(array)).any():
        where = listed(np.flatnonzero(bad) if labels is None else labels[bad])
        raise ValueError(f"`{name}` contains NaN, infinity or a masked value, at {where}.")
    return array


def warn_of_unknown_names(
    given: pd.Index, is_known: Mask, assets: pd.Index, name: str, needs_one: bool = True
) -> None:
    """Figures by asset may name some that a selector has dropped, but not only those."""
    if is_known.all():
        return
    unknown = given[~is_known]
    if needs_one and not is_known.any():
        raise ValueError(
            f"`{name}` has only the unknown names {listed(unknown)}. The columns of `X` are "
            f"{listed(assets)}."
        )
    # A selector drops the same names from each parameter, and other names in each fold.
    names, parameter = {("unknown", x) for x in unknown}, ("unknown in", name)
    if not is_said(parameter) and not all(map(is_said, names)):
        warn(
            f"`{name}` names {listed(unknown)}, which are not columns of `X`, and so have no "
            "effect. Check their spelling, unless a selector has dropped them.",
            ParameterWarning,
            about=frozenset({parameter, *names}),
        )


def _places(given: pd.Index, wanted: pd.Index, name: str, partial: bool, extra: bool) -> Indices:
    for labels in (given, wanted):
        if not labels.is_unique:
            repeated = listed(labels[labels.duplicated()].unique())
            raise ValueError(f"`{name}` cannot be matched by label, as {repeated} are repeated.")
    places = given.to_flat_index().get_indexer(wanted.to_flat_index())
    if (places < 0).all():  # The same days may be spelt in two ways.
        first, second = comparable_dates(given, wanted)
        if first is not None and second is not None and first.is_unique and second.is_unique:
            places = first.get_indexer(second)
    if not extra and (unknown := np.setdiff1d(np.arange(len(given)), places)).size:
        raise ValueError(
            f"`{name}` has the unknown labels {listed(given[unknown])}. The known ones are "
            f"{listed(wanted)}. To match by position, pass an array."
        )
    if not partial and (places < 0).any():
        raise ValueError(f"`{name}` has no value for the labels {listed(wanted[places < 0])}.")
    return places
