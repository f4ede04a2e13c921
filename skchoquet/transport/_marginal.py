"""The barycenter of long tables, column by column."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import (
    check_mixing_weights,
    row_labels,
    warn_unless_probabilities,
    weight_sum,
)
from skchoquet._warnings import warn
from skchoquet.distributions import Sample, cumulative, listed_values
from skchoquet.exceptions import DataWarning
from skchoquet.transport._quantile import slice_means
from skchoquet.transport._tables import common_columns, table_and_weights, with_common_columns
from skchoquet.transport._ties import row_orders

_FINE_ENOUGH = 1000  # Rows. Insurers' capital is set at 1 in 200, and seldom beyond 1 in 1,000.


def marginal_barycenter(tables: Iterable[Any], weights: ArrayLike | None = None) -> pd.DataFrame:
    """Merge rival tables of any length, such as several vendors' simulated years of losses.

    Each column gets the weighted mean of the tables' quantiles, so its mean and its expected
    shortfall are the weighted means of theirs, as far out as the first table's rows reach.
    The dependence between columns comes from the first table's ranks. If no table has a negative
    loss, then neither has the result, and each column's probability of a zero loss is the lowest
    among the tables.

    Parameters
    ----------
    tables : list or dict of tables, or of pairs (table, weights)
        They have the same columns, which are matched by name, and may differ in length. They need
        one unit, and a row for every year, also for those with no loss.
    weights : array-like or dict, optional
        The weight of each table. They sum to 1, and are equal by default.

    Returns
    -------
    DataFrame
        With the first table's rows, columns and probabilities. Where that has ties, such as years
        with no loss, the other tables say which columns have their losses together. So the
        layers of one tower stay comonotonic, and independent perils stay independent.

    See Also
    --------
    quantile_barycenter : The barycenter of one-dimensional distributions.
    free_support_barycenter : The barycenter of multivariate samples.

    Examples
    --------
    >>> import pandas as pd
    >>> from skchoquet.transport import marginal_barycenter
    >>> first = pd.DataFrame({"wind": [0, 40, 10], "quake": [90, 0, 0]})
    >>> second = pd.DataFrame({"wind": [20, 0, 60], "quake": [0, 50, 0]})
    >>> marginal_barycenter([first, second])
       wind  quake
    0   0.0   70.0
    1  50.0    0.0
    2  15.0    0.0
    """
    given = listed_values(tables, "tables")
    shares = check_mixing_weights(weights, len(given), labels=row_labels(tables))
    keys = range(len(given)) if (labels := row_labels(tables)) is None else labels
    pairs = with_common_columns(given, [f"tables[{key!r}]" for key in keys])
    if len(widths := {values.shape[1] for values, _ in pairs}) > 1:
        raise ValueError(f"The tables must have the same columns, got {sorted(widths)} of them.")
    for table, own in map(table_and_weights, given):
        warn_unless_probabilities(1.0 if own is None else weight_sum(own), len(table))
    _warn_if_coarse(
        len(pairs[0][0]), max(len(x) for (x, _), share in zip(pairs, shares, strict=True) if share)
    )
    (first, p), rivals = (
        pairs[0],
        [pair for pair, share in zip(pairs[1:], shares[1:], strict=True) if share],
    )

    def quantiles(line: int, edges: Array | None) -> Any:
        parts = zip(shares, pairs, strict=True)
        return sum(s * _quantiles(x[:, line], own, edges, len(first)) for s, (x, own) in parts if s)

    lines = range(first.shape[1])
    # Among equally likely rows, the quantile that each rank gets does not depend on the order.
    even = np.array([quantiles(line, None) for line in lines]) if p is None else None
    merged = np.empty(first.shape[::-1])
    for line, order in enumerate(row_orders(pairs[0], rivals, even)):
        merged[line, order] = quantiles(line, cumulative(p[order])) if even is None else even[line]
    rows = row_labels(table_and_weights(given[0])[0])
    return pd.DataFrame(merged.T, rows, common_columns(given), copy=False)


def _warn_if_coarse(n_rows: int, most: int) -> None:
    if n_rows < _FINE_ENOUGH and most >= 2 * n_rows:
        warn(
            f"The result has the {n_rows} rows of the first table, so it flattens the tail beyond "
            f"1 in {n_rows}, which a table of {most:,} rows shows. Put the longest first, or "
            f"repeat each of the first table's rows {most // n_rows} times to keep its ranks.",
            DataWarning,
        )


def _quantiles(values: Array, p: Array | None, edges: Array | None, size: int) -> Array:
    """The mean quantile between each two `edges`, or in each of `size` equal steps."""
    if p is None and edges is None and len(values) == size:
        return np.sort(values)
    return slice_means(Sample(values, p), cumulative(None, size) if edges is None else edges)
