"""The sharing of a premium among lines of business."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import (
    Table,
    check_sample_weight,
    read_table,
    rounding_of,
    screen_losses,
    warn_unless_probabilities,
    weight_sum,
)
from skchoquet.applications._pricing import check_limit, loss_distortion, warn_if_negated
from skchoquet.distortions import DistortionLike
from skchoquet.measures import euler_weights
from skchoquet.transport import table_and_weights


def allocate(
    losses: Any,
    distortion: DistortionLike,
    *,
    sample_weight: ArrayLike | None = None,
    limit: float | None = None,
) -> pd.Series:
    """Each line's share E_Q[paid loss of the line] of the premium of the total.

    Q holds the distorted probabilities of the total that is paid. Years that pay the same total
    share theirs in proportion to their plain probabilities. The shares sum to
    `premium(total, distortion, limit=limit)`.

    Parameters
    ----------
    losses : table of shape (n_years, n_lines)
        Losses, positive, with one column for each line of business. A pair `(table, weights)` or a
        `PointCloud`, such as a `free_support_barycenter`, brings its own probabilities.
    distortion : Distortion or function
        ν. If it is concave, no line pays more than its paid losses would cost alone. Under `VaR`,
        Q is a band of years around the quantile, as the split of one year is mostly noise.
    sample_weight : array-like of shape (n_years,), optional
        The weights of the years.
    limit : positive float, optional
        The most that is paid of a year's total. Beyond it every line is paid the same fraction
        of its loss. All such years pay the same total, so they count as tied.

    Returns
    -------
    pandas.Series
        The premium of each line.

    See Also
    --------
    premium : Prices a loss or a layer under a distortion.
    allocate_capital : Splits premium and capital among lines of business.

    Examples
    --------
    >>> from skchoquet.applications import allocate
    >>> from skchoquet.distortions import CVaR
    >>> allocate({"fire": [10, 20, 30, 20], "storm": [0, 0, 10, 80]}, CVaR(0.5)).to_dict()
    {'fire': 25.0, 'storm': 45.0}
    """
    nu, cap = loss_distortion(distortion), check_limit(limit)
    table, totals, probabilities, rounding = read_losses(losses, sample_weight)
    weights = euler_weights(-np.minimum(totals, cap), probabilities, nu, rounding)
    if totals.max() > cap:
        weights *= cap / np.maximum(totals, cap)
    return table.series(weights @ table.values, "premium")


class Losses(NamedTuple):
    table: Table
    totals: Array
    probabilities: Array | None
    rounding: float  # The relative precision of the data, within which totals are tied.


def read_losses(losses: Any, sample_weight: ArrayLike | None) -> Losses:
    data, own = table_and_weights(losses)
    if own is not None and sample_weight is not None:
        raise ValueError("`sample_weight` is for a plain table; `losses` has probabilities.")
    data = pd.DataFrame(data) if isinstance(data, Mapping) else data
    table = read_table(data, "losses")
    rounding = rounding_of(data.head(1) if hasattr(data, "head") else data) / 4
    with np.errstate(invalid="ignore"):
        totals = table.values @ np.ones(table.n_columns)
    if not np.isfinite(totals).all():  # The totals show any hole, without a pass over the table.
        table.require_finite("`losses`")
    screen_losses(table, totals)
    given = sample_weight if own is None else own
    probabilities = check_sample_weight(given, len(table), table.rows)
    if given is not None:
        warn_unless_probabilities(weight_sum(given), len(table))
    warn_if_negated(totals.min(), totals.max())
    return Losses(table, totals, probabilities, rounding)
