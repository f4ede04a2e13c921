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
    fill_holes,
    listed,
    nested_priors,
    pair_benchmark,
    read_benchmark,
    read_vector,
    scenario_rows,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.optimization._problem._evidence import CASH

_NEIGHBOURS = 21  # Rows over which to tell how much a prior has rescaled: about its own memory.


def read_benchmark_weights(given: Any, table: Table, investable: Mask | None) -> Array:
    """One weight for each investable asset."""
    if np.ndim(given) == 0 and not isinstance(given, Mapping):
        given = np.full(table.n_columns, given)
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


class History(NamedTuple):
    """The assets' returns on all the rows seen, and the benchmark's if `y` was one for each."""

    assets: Array
    benchmark: Array | None

    @classmethod
    def of(cls, data: Dataset, assets: Array | None, benchmark: Array | None) -> "History":
        """This batch, after any earlier rows."""
        rows, y = data.table.values, read_benchmark(data)
        return cls(
            rows.copy() if assets is None else np.r_[assets, rows],
            y if benchmark is None or y is None else np.append(benchmark, y),
        )

    def under(
        self, prior: Any, law: ReturnDistribution, investable: Mask | None, data: Dataset, cap: str
    ) -> Array:
        """The benchmark's return beside each scenario of the prior's `law`, for this `cap`."""
        rows = scenario_rows(prior, data.table)
        paired = pair_benchmark(self.benchmark, data.y, rows, cap)
        assert rows is not None
        is_dated = self.benchmark is not None and len(self.benchmark) >= -rows.min()
        if not is_dated or len(self.assets) < -rows.min() or _is_rebuilt_at_raw_scale(prior):
            return paired
        raw = self.assets[rows][:, slice(None) if investable is None else investable]
        if ((raw == law.returns) | np.isnan(raw)).all():
            return paired
        is_known = np.isfinite(raw).sum(axis=0) >= 2
        return _carried(paired, fill_holes(raw[:, is_known]), law.returns[:, is_known])


def _is_rebuilt_at_raw_scale(prior: Any) -> bool:
    """A factor model's scenarios differ from the rows only by what the factors do not explain."""
    if prior.return_distribution_.factor_model is None:
        return False
    return not any(hasattr(each, "horizon_") for each in nested_priors(prior))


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
