"""A benchmark's return in each of a prior's scenarios, from its weights or from its history."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import (
    Dataset,
    Table,
    align,
    as_floats,
    fill_holes,
    listed,
    locate,
    read_vector,
    row_labels,
    screen_benchmark,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.optimization._problem._evidence import CASH
from skchoquet.prior import Description

_NEIGHBOURS = 21  # Rows over which to tell how much a prior has rescaled: about its own memory.


def read_benchmark_weights(given: Any, table: Table, investable: Mask | None) -> Array:
    """One weight for each investable asset."""
    if np.ndim(given) == 0 and not isinstance(given, Mapping):
        given = np.full(table.n_columns, given)
    _require_members(given, table)
    weights = read_vector(given, table.n_columns, table.columns, "benchmark_weights", fill=0.0)
    if investable is None:
        return weights
    kept, is_lost = weights[investable], (weights != 0) & ~investable
    if not is_lost.any():
        return kept
    lost = f"`benchmark_weights` holds {listed(table.names[is_lost])}, which the prior left out"
    if kept.sum() * weights.sum() <= 0:
        raise ValueError(f"{lost}, and the rest of it cannot stand in for them.")
    warn(f"{lost}. Their share goes to its other assets, in proportion.", DataWarning)
    return kept * weights.sum() / kept.sum()


def _require_members(given: Any, table: Table) -> None:
    """Passing over a name that a selector has dropped would make it another benchmark."""
    names = row_labels(given)
    places = locate(names, table.columns, "benchmark_weights", partial=True, extra=True)
    if names is None or places is None:
        return
    if len(unknown := names.delete(places[places >= 0])):
        raise ValueError(
            f"`benchmark_weights` has the unknown labels {listed(unknown)}, which are not columns "
            "of `X`. If a selector has dropped them, give the benchmark's returns as `y` instead."
        )


class BenchmarkHistory(NamedTuple):
    """The assets' returns on all the rows seen, and the benchmark's if `y` was one for each."""

    assets: Array
    benchmark: Array | None

    @classmethod
    def of(
        cls, data: Dataset, size: float, assets: Array | None, benchmark: Array | None
    ) -> "BenchmarkHistory":
        """This batch, after any earlier rows. `y` is the profit of a book of this `size`."""
        rows, y = data.table.values, _read_returns(data, size)
        return cls(
            rows.copy() if assets is None else np.r_[assets, rows],
            y if benchmark is None or y is None else np.append(benchmark, y),
        )

    def under(
        self, prior: Description, law: ReturnDistribution, assets: Mask, y: Any, cap: str
    ) -> Array:
        """The benchmark's return beside each scenario of the prior's `law`, for this `cap`."""
        if (rows := prior.rows) is None:
            raise ValueError(
                f"`{cap}` pairs `y` with the training rows, but the scenarios of {prior.name} "
                "stand for none of them. Give `benchmark_weights`, or use a prior that keeps them."
            )
        seen = self.benchmark
        is_dated = seen is not None and len(seen) >= -rows.min()
        if seen is not None and is_dated:
            paired = seen[rows]
        else:
            paired = as_floats([] if y is None else y, "y").squeeze()
        if np.isnan(paired).any() and (labels := row_labels(y)) is not None:
            lacking = labels[np.isnan(as_floats(y, "y")).reshape(len(labels), -1).any(axis=1)]
            raise ValueError(
                f"`y` has no value for the labels {listed(lacking)}, which `{cap}` needs."
            )
        if paired.shape != rows.shape or not np.isfinite(paired).all():
            is_late = seen is not None and not is_dated
            raise ValueError(
                f"`{cap}` needs `y` or `benchmark_weights`. `y` is one finite benchmark return for "
                f"each row of `X`, or for each of the prior's {len(rows)} scenarios."
                + " If the cap was set after earlier rows were seen, call `fit`."
                * is_late
            )
        if not is_dated or len(self.assets) < -rows.min():
            return paired
        raw = self.assets[rows][:, assets]
        if ((raw == law.returns) | np.isnan(raw)).all():
            return paired
        is_known = np.isfinite(raw).sum(axis=0) >= 2
        return _carried(paired, fill_holes(raw[:, is_known]), law.returns[:, is_known])


def _read_returns(data: Dataset, size: float) -> Array | None:
    """`y` as one return for each row of the table, NaN where it has none, if it can be that."""
    y, table = data.y, data.table
    if not data.has_rows(y):
        if row_labels(y) is None or table.rows is None:
            return None
        y = align(y, table.rows, "y", fill=np.nan, extra=True)
    values = as_floats(y, "y")
    if values.shape not in ((len(table),), (len(table), 1)):
        return None
    screen_benchmark(table, values / size)
    return values.ravel()


def _carried(benchmark: Array, raw: Array, scenarios: Array) -> Array:
    """The benchmark as it would have been, had the assets returned `scenarios` and not `raw`.

    What a regression on the assets explains moves with them. The residual is rescaled as they were.
    """
    centre, units = raw.mean(axis=0), raw.std(axis=0)
    varies = units > max(CASH * np.median(units), 1e-9 * units.max())  # A slope on cash is noise.
    if not varies.any():
        return benchmark
    before = (raw - centre)[:, varies] / units[varies]
    after = (scenarios - centre)[:, varies] / units[varies]
    slopes = np.linalg.lstsq(before, benchmark - benchmark.mean(), rcond=1e-9)[0]
    residuals = benchmark - benchmark.mean() - before @ slopes
    old, new = (
        uniform_filter1d(np.square(x - x.mean(axis=0)).sum(axis=1), _NEIGHBOURS).clip(1e-12)
        for x in (before, after)
    )
    residuals *= np.sqrt(new / old)
    return benchmark.mean() + after @ slopes + residuals - residuals.mean()
