"""Yearly returns on many paths, from a prior or from the user, and weights to hold on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from skfolio.prior import BasePrior
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import MOST_NUMBERS, Array, Indices, Mask
from skchoquet._inputs import (
    align_columns,
    as_floats,
    as_labels,
    column_labels,
    listed,
    read_vector,
    row_labels,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning, ProblemTooLargeError
from skchoquet.planning._fund import Accounts, Fund
from skchoquet.prior import RowsPrior, describe

_BLOCK = 2**15  # Numbers that are transposed at a time, so that they stay in the cache.
_SUM_TOLERANCE = 1e-4  # An optimiser's weights miss 1 by less, and a slip of the pen by more.


@dataclass(frozen=True, eq=False)
class Paths:
    """Nominal `returns` as years × assets × paths, and `inflation` as years × paths or × 1."""

    returns: Array
    inflation: Array
    assets: pd.Index
    is_investable: Mask  # The other assets have returns of 0.

    @property
    def n_years(self) -> int:
        return len(self.returns)

    def real(self, year: int, weights: Array) -> Array:
        """The real returns of a portfolio, or of each row of `weights`, on each path."""
        returns = weights @ self.returns[year]
        returns -= self.inflation[year]
        returns /= 1 + self.inflation[year]
        return returns

    def take(self, paths: Indices) -> "Paths":
        inflation = self.inflation[:, paths] if self.inflation.shape[1] > 1 else self.inflation
        return replace(self, returns=self.returns.take(paths, axis=2), inflation=inflation)

    def read_weights(self, weights: Any, name: str) -> Array:
        """One portfolio or a table of them, as rows × assets. An asset that is not named has 0."""
        if isinstance(weights, Mapping) and any(map(np.ndim, weights.values())):
            weights = pd.DataFrame(weights)
        if isinstance(weights, Mapping) or np.ndim(weights) < 2:
            table = read_vector(weights, len(self.assets), self.assets, name, fill=0.0)[None]
        else:
            table = as_floats(align_columns(weights, self.assets, name, fill=0.0), name)
        if table.shape[1:] != (len(self.assets),) or not len(table):
            raise ValueError(
                f"`{name}` must have a column for each of the assets {listed(self.assets)}, but "
                f"has the shape {table.shape}."
            )
        sums, rows = table.sum(axis=1), row_labels(weights)
        if (is_off := ~(np.abs(sums - 1) <= _SUM_TOLERANCE)).any():
            labels = np.flatnonzero(is_off) if rows is None or len(table) == 1 else rows[is_off]
            where = f" in the rows {listed(labels)}" if len(table) > 1 else ""
            raise ValueError(
                f"The weights of `{name}` must sum to 1, but sum to {sums[is_off][0]:.6g}{where}. "
                "Give fractions, with any cash as an asset."
            )
        if (is_barred := table.any(axis=0) & ~self.is_investable).any():
            raise ValueError(
                f"`{name}` holds {listed(self.assets[is_barred])}, which the prior has left out."
            )
        return table / sums[:, None]


def read_paths(paths: Any, fund: Fund) -> tuple[Paths, Accounts]:
    """The paths without their column of inflation, and the fund laid out on them."""
    if not isinstance(fund, Fund):
        raise TypeError(f"`fund` must be a `Fund`, got a {type(fund).__name__}.")
    if isinstance(paths, BasePrior):
        returns, names, is_investable = _of_prior(paths)
    else:
        returns, names = _of_dict(paths) if isinstance(paths, Mapping) else _of_array(paths)
        is_investable = np.ones(len(names), dtype=bool)
    n_years, _, n_paths = returns.shape
    accounts = Accounts.of(fund, n_years, n_paths)
    if not isinstance(fund.inflation, str):
        _screen(returns, names, fund.inflation)
        return Paths(returns, np.full((n_years, 1), fund.inflation), names, is_investable), accounts
    _screen(returns, names, 0.0)
    is_asset = np.array([name != fund.inflation for name in names])
    if not is_investable[~is_asset].any() or not is_asset.any():
        raise ValueError(
            f"`inflation` is {fund.inflation!r}, which must be a column of `paths` beside the "
            f"assets. The columns are {listed(names[is_investable])}."
        )
    inflation = returns[:, np.argmin(is_asset)].copy()
    if inflation.min() <= -1:
        raise ValueError(f"The inflation in {fund.inflation!r} must be above −1 in every year.")
    returns = returns.compress(is_asset, axis=1)
    return Paths(returns, inflation, names[is_asset], is_investable[is_asset]), accounts


def require_size(n_paths: int, n_years: int, width: int, columns: str = "assets") -> None:
    if n_paths * n_years * width > MOST_NUMBERS:
        raise ProblemTooLargeError(
            f"{n_paths:,} paths × {n_years:,} years × {width:,} {columns} are more than the limit "
            f"of {MOST_NUMBERS:,} numbers. Use fewer paths."
        )


def _of_prior(prior: BasePrior) -> tuple[Array, pd.Index, Mask]:
    check_is_fitted(prior)
    if isinstance(prior, RowsPrior):
        prior._require_current()
    description = describe(prior)
    if description.yearly_returns is None:
        raise ValueError(
            f"`paths` is a {description.name} that has no yearly paths. Use a `PathPrior` whose "
            "horizon is a whole number of years, or an `AssumptionsPrior` around one."
        )
    returns, names = _of_array(description.yearly_returns())
    is_investable = description.law.investable_mask
    if is_investable is None:
        is_investable = np.ones(len(names), dtype=bool)
    returns[:, ~is_investable] = 0.0
    return returns, as_labels(getattr(prior, "feature_names_in_", names)), is_investable


def _of_dict(paths: Mapping) -> tuple[Array, pd.Index]:
    shapes = {name: np.shape(table) for name, table in paths.items()}
    shape: tuple[int, ...] = next(iter(shapes.values()), ())
    if len(shape) != 2 or 0 in shape or len(set(shapes.values())) > 1:
        raise ValueError(
            f"Each asset of `paths` must have a table of the same paths × years, got {shapes}."
        )
    require_size(shape[0], shape[1], len(paths))
    returns = np.empty((shape[1], len(paths), shape[0]))
    for column, (name, table) in enumerate(paths.items()):
        _transpose(as_floats(table, f"paths[{name!r}]"), returns[:, column])
    return returns, as_labels(paths)


def _of_array(paths: Any) -> tuple[Array, pd.Index]:
    shape: tuple[int, ...] = np.shape(paths)
    if len(shape) != 3 or 0 in shape:
        found = f"the shape {shape}" if shape else f"a {type(paths).__name__}"
        advice = " Fit a `PathPrior` on a history." if column_labels(paths) is not None else ""
        raise ValueError(
            "`paths` must be a fitted prior, a dict of paths × years by asset, or an array of "
            f"paths × years × assets, got {found}.{advice}"
        )
    require_size(*shape)
    returns = np.empty((*shape[1:], shape[0]))
    _transpose(as_floats(paths, "paths"), returns)
    return returns, pd.RangeIndex(shape[2])


def _transpose(source: Array, target: Array) -> None:
    """Copy, with the paths moved from the first axis to the last."""
    step = max(_BLOCK // source[0].size, 64)
    for start in range(0, len(source), step):
        target[..., start : start + step] = np.moveaxis(source[start : start + step], 0, -1)


def _screen(returns: Array, names: pd.Index, inflation: float) -> None:
    """Refuse what cannot be yearly returns as fractions."""
    least, most = returns.min(axis=(0, 2)), returns.max(axis=(0, 2))
    if (has_holes := ~(np.isfinite(least) & np.isfinite(most))).any():
        raise ValueError(
            f"`paths` contains NaN, infinity or a masked value in {listed(names[has_holes])}."
        )
    sample = returns[..., :: max(1, returns[:, 0].size // 2000)]
    # A normal model of a volatile asset passes −100% now and then, but not in one year of 50.
    often_loses_all = (sample < -1).mean(axis=(0, 2)) > 0.02
    mostly_soars = (sample > 0.5 + 1.5 * inflation).mean(axis=(0, 2)) > 0.75
    if (is_wrong := often_loses_all | mostly_soars).any():
        raise ValueError(
            f"The `paths` of {listed(names[is_wrong])} seem to be in per cent, or to be prices or "
            "gross returns. Give each year's return as a fraction, such as 0.05."
        )
    if (least < -1).any():
        warn(
            f"The `paths` of {listed(names[least < -1])} lose more than everything in some years, "
            f"down to {least.min():.3g}. A fund that does so is left with a debt.",
            DataWarning,
        )
