"""The sharing of an insurer's capital among lines of business."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, or_equal
from skchoquet._inputs import check_number
from skchoquet.applications._allocation import read_losses
from skchoquet.applications._pricing import require_assets
from skchoquet.distortions import (
    Distortion,
    DistortionLike,
    as_distortion,
    require_concave,
    warn_if_confidence_level,
)
from skchoquet.distributions import cumulative
from skchoquet.measures import scenario_weights


def allocate_capital(
    losses: Any, distortion: DistortionLike, *, limit: float, sample_weight: ArrayLike | None = None
) -> pd.DataFrame:
    r"""Each line's premium, the capital that it uses, and its return on that capital.

    The insurer's assets are its premium plus its capital. They are shared out layer by layer. A
    layer that is hit with probability :math:`S` is funded by a premium :math:`\nu(S)` and by
    capital :math:`1 - \nu(S)`. Every line earns the same return within a layer, so a line's capital
    in the layer is its margin in the layer divided by that return. A line that hedges the others
    can have a negative margin.

    Parameters
    ----------
    losses : table of shape (n_years, n_lines)
        Losses, positive, with one column for each line of business. A pair `(table, weights)` or a
        `PointCloud` brings its own probabilities.
    distortion : Distortion or function
        A concave ν, such as one from `calibrate(..., cost_of_capital=...)`. Prefer a smooth one:
        under `CostOfCapital`, the single worst year decides the whole split.
    limit : positive float
        The assets, which are the most that is paid of a year's total. Beyond them, every line is
        paid the same fraction of its loss. Years keep the ranks of their whole totals, where
        `allocate` ties those that exhaust the assets. Assets beyond the largest total earn nothing,
        and are shared as that total is.
    sample_weight : array-like of shape (n_years,), optional
        The weights of the years.

    Returns
    -------
    DataFrame
        For each line: the `expected_loss` that is paid, the `premium`, the `margin` between them,
        the `capital`, and `return_on_capital`, which is NaN with no capital. Premiums and capital
        add up to the assets.

    See Also
    --------
    allocate : Splits a premium among lines of business.
    calibrate : Finds the distortion that a price implies.

    References
    ----------
    Mildenhall and Major (2022), *Pricing Insurance Risk: Theory and Practice*.

    Examples
    --------
    >>> from skchoquet.applications import allocate_capital
    >>> from skchoquet.distortions import CostOfCapital
    >>> losses = {"fire": [10, 20, 30, 20], "storm": [0, 0, 10, 80]}
    >>> allocate_capital(losses, CostOfCapital(0.25), limit=100)
           expected_loss  premium  margin  capital  return_on_capital
    fire            20.0     20.0     0.0      0.0                NaN
    storm           22.5     34.0    11.5     46.0               0.25
    """
    nu = as_distortion(distortion)
    require_concave(
        nu,
        "`allocate_capital`",
        "It shares each layer's capital by the lines' margins, but this ν can price a layer below "
        "its expected loss. To hold assets at a value at risk, pass that amount as `limit`; to "
        "split the value at risk itself, use `allocate`.",
    )
    assets = check_number(limit, "limit", 0, strict=True)
    warn_if_confidence_level(nu)
    table, totals, given, rounding = read_losses(losses, sample_weight)
    p = or_equal(given, len(totals))
    if totals[p > 0].min() < 0 or not totals[p > 0].any():
        raise ValueError(
            f"Totals must be losses, 0 or more and not all 0, but one is {totals[p > 0].min():g}."
        )
    require_assets(assets, float(p @ totals))
    q, paid = scenario_weights(-totals, given, nu, rounding), np.minimum(totals, assets)
    by_year = np.array([p * paid, q * paid, _capital_by_year(totals, p, q, nu, assets, rounding)])
    expected, premium, capital = by_year / np.where(totals > 0, totals, np.inf) @ table.values
    margin, capital = (
        np.where(np.abs(x) > 1e-13 * assets, x, 0.0) for x in (premium - expected, capital)
    )
    columns = {"expected_loss": expected, "premium": premium, "margin": margin, "capital": capital}
    rates = margin / np.where(capital == 0, np.nan, capital)
    return pd.DataFrame(columns | {"return_on_capital": rates}, table.names)


def _capital_by_year(
    totals: Array, p: Array, q: Array, nu: Distortion, assets: float, rounding: float
) -> Array:
    """The capital that each year's lines share as they share its loss.

    In each layer that a year reaches, it brings the margin q − p, and so that over the layer's
    return in capital. Where a layer has no margin, capital follows the expected loss.
    """
    order = np.argsort(-totals)
    order = order[p[order] > 0]
    tops = np.minimum(totals[order], assets)
    widths, reached = -np.diff(tops, append=0.0), cumulative(p[order])[1:]
    premiums = nu(reached)
    margins, capitals = premiums - reached, 1 - premiums
    has_margin = margins > 1e-12 * reached
    per_margin = np.divide(capitals, margins, out=np.zeros(len(order)), where=has_margin)
    per_loss = np.where(has_margin, 0.0, capitals / reached)
    if (slope := float(nu.spectrum(1.0))) < 1 - 1e-9:  # The lowest layer is certain: 0/0.
        per_margin[(reached > 0.5) & ~has_margin] = slope / (1 - slope)

    capital = np.zeros(len(totals))
    for rate, amounts in ((per_margin, q - p), (per_loss, p)):
        capital[order] += amounts[order] * np.cumsum((widths * rate)[::-1])[::-1]
    worst = p * (totals >= totals[order[0]] * (1 - max(rounding, 1e-13)))
    return capital + (assets - tops[0]) * worst / worst.sum()
