"""A prior's scenarios, and the training rows that they stand for.

Rows are counted back from the end, with −1 the latest, since a prior that learns by `partial_fit`
remembers more of them than the last call was given.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._inputs._dataset import Dataset
from skchoquet._inputs._labels import align, listed, row_labels
from skchoquet._inputs._numbers import as_floats
from skchoquet._inputs._screen import screen_benchmark
from skchoquet._inputs._screen_rows import require_time_order
from skchoquet._inputs._table import Table
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_INNER_PRIORS = ("prior_estimator_", "factor_prior_estimator_")


def nested_priors(prior: Any) -> Iterator[Any]:
    """A fitted prior, and then each one that it is built on."""
    yield prior
    inner = [getattr(prior, name, None) for name in _INNER_PRIORS]
    for part in (*inner, *getattr(prior, "estimators_", ())):
        if hasattr(part, "return_distribution_"):
            yield from nested_priors(part)


def scenario_span(prior: Any) -> int:
    """The rows that one scenario of a fitted prior spans. skfolio's wrappers do not pass it on."""
    for each in nested_priors(prior):
        if hasattr(each, "horizon_"):
            return each.horizon_
        factors = getattr(each, "factor_prior_estimator_", None)
        if factors is not None and (span := scenario_span(factors)) > 1:
            raise ValueError(
                f"The factors' scenarios span {span} rows, but {type(each).__name__} adds the "
                "intercepts and residual variances of one row. Give the assets' own prior that "
                "`horizon` instead."
            )
    return 1


def require_one_span(prior: Any, reader: str) -> None:
    """Raise a ValueError if `reader` would join one span's moments to another's scenarios."""
    for each in nested_priors(prior):
        if (rows := getattr(each, "investment_horizon", None)) not in (None, 1):
            raise ValueError(
                f"With investment_horizon={rows:g}, the means and covariance of "
                f"{type(each).__name__} span {rows:g} rows while its scenarios span one, and "
                f"{reader} reads both. Leave it unset, or use `PathPrior(horizon={rows:g})`, "
                "whose scenarios span them too."
            )


def scenario_rows(prior: Any, table: Table) -> Indices | None:
    """The row for which each scenario of a fitted prior stands, or None if they stand for none.

    Our priors know. Of the others, only the scenarios themselves can tell.
    """
    if hasattr(prior, "_scenario_rows"):
        return prior._scenario_rows()
    if scenario_span(prior) > 1:
        return None
    scenarios = prior.return_distribution_.returns
    for name in _INNER_PRIORS:
        inner = getattr(prior, name, None)
        is_ours = hasattr(inner, "_scenario_rows") and not hasattr(prior, "distribution_estimator_")
        if is_ours and len(inner.return_distribution_.returns) == len(scenarios):  # type: ignore[union-attr]
            return scenario_rows(inner, table)
    known, seen = np.nan_to_num(scenarios), np.nan_to_num(table.values)
    overlap = min(len(known), len(seen))
    if np.array_equal(known[-overlap:], seen[-overlap:]):
        return np.arange(-len(known), 0)
    places = {row.tobytes(): place for place, row in enumerate(seen, -len(seen))}
    if all(row.tobytes() in places for row in known):
        return np.array([places[row.tobytes()] for row in known])
    return np.arange(-len(known), 0) if _move_together(known[-overlap:], seen[-overlap:]) else None


def require_path(rows: Indices | None, table: Table, name: str) -> None:
    """Raise a ValueError unless the scenarios follow each other in time, as a drawdown needs."""
    if rows is None or (np.diff(rows) < 0).any():
        raise ValueError(
            f"`{name}` needs scenarios in the order of time, but the prior's stand for no sequence "
            "of training rows. Use a prior that keeps the rows, such as the default."
        )
    require_time_order(table, f"`{name}`")


def read_benchmark(data: Dataset) -> Array | None:
    """`y` as one return for each row of the table, NaN where it has none, if it can be that."""
    y, table = data.y, data.table
    if not data.has_rows(y):
        if row_labels(y) is None or table.rows is None:
            return None
        y = align(y, table.rows, "y", fill=np.nan, extra=True)
    values = as_floats(y, "y")
    if values.shape not in ((len(table),), (len(table), 1)):
        return None
    screen_benchmark(table, values)
    return values.ravel()


def pair_benchmark(benchmark: Array | None, y: Any, rows: Indices | None, cap: str) -> Array:
    """The benchmark's return beside each scenario, from all the rows seen or else from `y`."""
    if rows is None:
        raise ValueError(
            f"`{cap}` pairs `y` with the training rows, but the prior's scenarios stand for none "
            "of them. Give `benchmark_weights`, or use a prior that keeps the rows."
        )
    if benchmark is not None and len(benchmark) >= -rows.min():
        paired = benchmark[rows]
    else:
        paired = as_floats([] if y is None else y, "y")
    if np.isnan(paired).any() and (labels := row_labels(y)) is not None:
        lacking = labels[np.isnan(as_floats(y, "y")).reshape(len(labels), -1).any(axis=1)]
        raise ValueError(f"`y` has no value for the labels {listed(lacking)}, which `{cap}` needs.")
    if paired.shape not in ((len(rows),), (len(rows), 1)) or not np.isfinite(paired).all():
        raise ValueError(
            f"`{cap}` needs `y` or `benchmark_weights`. `y` is one finite benchmark return for "
            f"each row of `X`, or for each of the prior's {len(rows)} scenarios."
        )
    return paired.ravel()


def warn_of_zero_fill(prior: Any, table: Table) -> None:
    """Warn if a prior's scenarios hold a return of 0 where the table has a hole."""
    if table.is_whole.all() or (rows := scenario_rows(prior, table)) is None:
        return
    law, is_seen = prior.return_distribution_, rows >= -len(table)
    is_filled = np.isnan(table.values[rows[is_seen]]) & (law.returns[is_seen] == 0)
    is_filled &= np.nan_to_num(law.returns).any(axis=0) & np.isfinite(law.mu)
    if is_filled.any():
        warn(
            f"{type(prior).__name__} reads the missing returns of "
            f"{listed(table.names[is_filled.any(axis=0)])} as 0, which hides their risk. "
            "`FilteredPrior` estimates them.",
            DataWarning,
        )


def warn_if_held_returns_are_missing(table: Table, weights: Array) -> None:
    """skfolio's `Portfolio` counts a missing return as 0."""
    is_held = (np.abs(np.atleast_2d(weights)) > 1e-8).any(axis=0)
    if (is_missed := is_held & ~table.is_whole).any():
        warn(
            f"The portfolio holds {listed(table.names[is_missed])}, which have NaN or infinity in "
            "`X`. skfolio counts a missing return as 0, as if the asset were cash.",
            DataWarning,
        )


def _move_together(scenarios: Array, rows: Array) -> bool:
    """Whether their correlation is beyond chance, as when a factor model has rebuilt the rows."""
    first, second = scenarios - scenarios.mean(axis=0), rows - rows.mean(axis=0)
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(np.vdot(first, second) > min(4 / np.sqrt(len(rows)), 0.95) * size)
