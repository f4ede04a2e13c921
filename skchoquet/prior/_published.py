"""Tables of assumptions, read as providers publish them. NaN stands for what they do not give."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet._inputs import as_floats, as_labels, listed, row_labels, warn_of_unknown_names
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning

_BLANKS = ("", "-", "–", "—", "n/a", "N/A")
_DUST = 1e-9
_CLEARANCE = 1e-4  # The least eigenvalue of a mended matrix, so that no portfolio is riskless.
_MOST_ROUNDS = 2000  # Rounded tables of 60 assets take under 100.


def read_figures(values: Any, assets: pd.Index, name: str) -> Array:
    """One figure for each asset, from a dict, a Series, a table of one column or a list."""
    figures = np.full(len(assets), np.nan)
    if values is None:
        return figures
    if isinstance(values, pd.DataFrame) and 1 in values.shape:
        values = values.iloc[:, 0] if values.shape[1] == 1 else values.iloc[0]
    numbers = _numbers(list(values.values()) if isinstance(values, Mapping) else values, name)
    if numbers.ndim != 1:
        raise ValueError(f"`{name}` needs one figure for each asset, got shape {numbers.shape}.")
    labels = row_labels(values)
    if isinstance(values, pd.Series) and _is_numbering(values.index, assets, firsts=(0,)):
        labels = None
    places = _places(labels, len(numbers), assets, name)
    figures[places[places >= 0]] = numbers[places >= 0]
    return figures


def read_correlations(table: Any, assets: pd.Index) -> Array:
    """A symmetric matrix of all the assets, from a whole or partial one, or from one triangle."""
    matrix = np.full((len(assets),) * 2, np.nan)
    if table is not None:
        numbers, rows, columns = _cells(table, assets)
        matrix[np.ix_(rows[rows >= 0], columns[columns >= 0])] = numbers[rows >= 0][:, columns >= 0]
    if (is_beyond := np.abs(matrix) > 1 + _DUST).any():
        raise ValueError(
            f"`correlations` must lie between -1 and 1, but has {_cell(matrix, is_beyond, assets)}."
            " If they are in per cent, divide them by 100."
        )
    diagonal = np.nan_to_num(np.diag(matrix))
    if (is_odd := (diagonal != 0) & (np.abs(diagonal - 1) > 1e-6)).any():
        raise ValueError(
            f"`correlations` needs 1 on its diagonal, but has {diagonal[is_odd][0]:g} for "
            f"{listed(assets[is_odd])}. Is it a covariance, or are its rows out of order?"
        )
    np.fill_diagonal(matrix, np.nan)
    is_set = np.nan_to_num(matrix) != 0
    if (is_set & (matrix.T == 0)).any() and not (is_set & is_set.T).any():
        matrix[(matrix == 0) & (matrix.T != 0)] = np.nan  # Zeros fill the other triangle.
    if (differs := np.abs(matrix - matrix.T) > 1e-6).any():
        raise ValueError(
            f"`correlations` is not symmetric: it has {_cell(matrix, differs, assets)}, and "
            f"{matrix.T[differs][0]:g} the other way round."
        )
    return np.fmax(matrix, matrix.T)


def completed(given: Array, usual: Array, assets: pd.Index) -> Array:
    """A true correlation matrix with the `given` entries, and near `usual` in the others."""
    is_open = np.isnan(given)
    matrix = np.where(is_open, usual, given)
    if is_possible(matrix):
        return matrix
    room = np.where(is_open & ~np.eye(len(given), dtype=bool), np.inf, 0.0)
    if room.any() and (found := _possible_within(matrix, room)) is not None:
        return found
    room[~is_open] = _rounding(given[~is_open])
    if (found := _possible_within(matrix, room)) is None:
        raise ValueError(
            f"No distribution has the `correlations` given for {listed(assets[_culprits(matrix)])}:"
            " they are not positive semidefinite, by more than rounding explains."
        )
    warn(
        "`correlations` is not quite positive semidefinite, as happens after rounding. It was "
        f"mended, with no entry moved by more than {np.nanmax(np.abs(found - given)):.2g}.",
        ParameterWarning,
        about="rounded correlations",
    )
    return found


def is_possible(correlations: Array) -> bool:
    return bool(np.linalg.eigvalsh(correlations)[0] >= -_DUST)


def _numbers(values: Any, name: str) -> Array:
    cells = np.array(values.filled(np.nan) if np.ma.isMaskedArray(values) else values, dtype=object)
    for place, cell in np.ndenumerate(cells):
        text = cell.strip() if isinstance(cell, str) else None
        if text is not None and text.endswith("%"):
            raise ValueError(f"`{name}` is in per cent, as in {cell!r}. Give numbers as fractions.")
        if text in _BLANKS or pd.isna(cell) is True:
            cells[place] = np.nan
        elif text is not None:
            cells[place] = text.replace("−", "-")
    if np.isinf(numbers := as_floats(cells, name)).any():
        raise ValueError(f"`{name}` contains infinity. Leave out what is not known, or give NaN.")
    return numbers


def _places(labels: pd.Index | None, size: int, assets: pd.Index, name: str) -> np.ndarray:
    """The asset that each entry is for: by its label, or by position if it has none. Else −1."""
    if labels is None:
        if size != len(assets):
            raise ValueError(
                f"`{name}` has {size} entries without names, for {len(assets)} assets. To give "
                "only some, name them."
            )
        return np.arange(size)
    for side in (labels, assets):
        if not side.is_unique:
            raise ValueError(
                f"`{name}` cannot be matched: {listed(side[side.duplicated()])} repeat."
            )
    places = assets.to_flat_index().get_indexer(labels.to_flat_index())
    warn_of_unknown_names(labels, places >= 0, assets, name)
    return places


def _is_numbering(labels: pd.Index, assets: pd.Index, firsts: tuple[int, ...]) -> bool:
    """Whether the labels only count up from one of `firsts`, and name no asset."""
    counts = labels.dtype.kind in "iu" and len(labels) > 0 and labels[0] in firsts
    return bool(counts and (np.diff(labels) == 1).all() and not labels.isin(assets).any())


def _cells(table: Any, assets: pd.Index) -> tuple[Array, np.ndarray, np.ndarray]:
    """The numbers of a matrix, and the assets of its rows and of its columns."""
    if isinstance(table, Mapping | pd.Series):
        table = dict(table)
        is_nested = all(isinstance(row, Mapping | pd.Series) for row in table.values())
        table = pd.DataFrame(table) if is_nested else _from_pairs(table)
    numbers = _numbers(table, "correlations")
    if numbers.ndim != 2:
        raise ValueError(f"`correlations` must be a matrix, got shape {numbers.shape}.")
    rows = table.index if isinstance(table, pd.DataFrame) else None
    columns = as_labels(table.columns) if hasattr(table, "columns") else None
    rows, columns = (
        None if side is None or _is_numbering(side, assets, firsts=(0, 1)) else side
        for side in (rows, columns)
    )
    if len(numbers) == len(numbers.T):  # One side may stand for both.
        rows, columns = columns if rows is None else rows, rows if columns is None else columns
    n_rows, n_columns = numbers.shape
    return (
        numbers,
        _places(rows, n_rows, assets, "correlations"),
        _places(columns, n_columns, assets, "correlations"),
    )


def _from_pairs(pairs: Mapping) -> pd.DataFrame:
    if not all(isinstance(key, tuple) and len(key) == 2 for key in pairs):
        raise ValueError('A dict of `correlations` needs pairs as keys, as in {("A", "B"): 0.3}.')
    return pd.Series(pairs).unstack()


def _cell(matrix: Array, where: np.ndarray, assets: pd.Index) -> str:
    """The first such entry, for a message."""
    row, column = np.argwhere(where)[0]
    return f"{matrix[row, column]:g} for {listed(assets[[row, column]])}"


def _rounding(entries: Array) -> float:
    """How far rounding may have moved these: they have one decimal, or are taken to have two."""
    return 0.05 if np.allclose(entries, entries.round(1), rtol=0, atol=1e-6) else 0.005


def _possible_within(matrix: Array, room: Array) -> Array | None:
    """A positive definite matrix within `room` of each entry, by alternating projections."""
    low, high, gap = matrix - room, matrix + room, np.inf
    for _ in range(_MOST_ROUNDS):
        values, vectors = np.linalg.eigh(matrix)
        if values[0] >= _CLEARANCE:
            return matrix
        # Aiming past the clearance reaches it in finitely many rounds.
        lifts = np.maximum(2 * _CLEARANCE - values, 0)
        previous, gap = gap, float(np.linalg.norm(lifts))
        if gap > (1 - 1e-6) * previous:  # The two sets lie apart.
            break
        matrix = np.clip(matrix + vectors * lifts @ vectors.T, low, high)
    return None


def _culprits(matrix: Array) -> np.ndarray:
    """A few assets that clash: the largest holdings of a portfolio of negative variance."""
    values, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(vectors[:, 0]), kind="stable")
    leading = (order[:count] for count in range(2, len(order) + 1))
    return np.sort(
        next(k for k in leading if np.linalg.eigvalsh(matrix[np.ix_(k, k)])[0] <= values[0] / 2)
    )
