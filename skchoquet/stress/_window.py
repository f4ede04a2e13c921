"""The stretch of history in which some holdings had the most risk."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import (
    check_count,
    seems_per_cent,
    warn_of_compounding,
    warn_of_gaps,
    warn_of_smoothing,
)
from skchoquet.distortions import Distortion, DistortionLike, distortion_or_default
from skchoquet.measures import rank_weights
from skchoquet.stress._book import filled, halted, read_book, warn_of_estimates

_CELLS_A_BLOCK = 1_000_000  # The windows are sorted a few at a time, to bound the memory.


@dataclass(frozen=True, eq=False)
class WorstWindow:
    """What `worst_window` returns.

    Attributes
    ----------
    start, end : date or label
        The window's first and last dates, as in `X.loc[start:end]`. If several windows tie, it is
        the earliest.
    risk : float
        The risk in it, in the unit of the weights.
    risks : Series
        The risk in every window, by its last date.
    weights : Series
        The holdings.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.stress import worst_window
    >>> worst_window([0.01, -0.02, 0.01, -0.03, -0.05, 0.02], 100, CVaR(1.0), window=2)
    WorstWindow(start=3, end=4, risk=4.0)
    """

    start: Any
    end: Any
    risk: float
    risks: pd.Series = field(repr=False)
    weights: pd.Series = field(repr=False)
    _in_per_cent: bool = field(default=False, repr=False)


def worst_window(
    X: ArrayLike,
    weights: Any,
    distortion: DistortionLike | None = None,
    *,
    horizon: int = 1,
    window: int | None = None,
) -> WorstWindow:
    """The stretch of history in which these holdings would have had the most risk.

    With `CVaR(0.025)` and `horizon=10`, it is a stressed expected shortfall in the manner of
    Basel's, with no liquidity horizons and no reduced set of risk factors.

    Parameters
    ----------
    X : array-like of shape (n_observations, n_assets)
        Returns, in the order of time. Missing ones are estimated, with a warning.
    weights : dict, Series, array-like, Book or skfolio Portfolio
        The holdings, as fractions or in money. An asset that is not named is not held.
    distortion : Distortion or function, optional
        The default is `CVaRMixture()`.
    horizon : int, default=1
        The number of observations for which the holdings are bought and held. The returns overlap:
        one starts on every date that leaves a full horizon inside the window. A book's derivatives
        are repriced on each, with this as their `rows`.
    window : int, optional
        The length of the window, in observations. The default is a year's, read from the dates.

    Returns
    -------
    WorstWindow
        The window's first and last dates and its risk, with losses positive and in the unit of the
        weights. It also has the risk of every other window.

    See Also
    --------
    stress_test : The loss in a past crisis or under given shocks.
    reverse_stress : Finds the nearest model in which the risk reaches a level.
    skchoquet.plotting.plot_worst_window : Draws the result.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.stress import worst_window
    >>> X = prices_to_returns(load_sp500_dataset())
    >>> worst = worst_window(X, {"JPM": 60, "XOM": 40}, CVaR(0.025), horizon=10)
    >>> worst.end.year, round(worst.risk)
    (2020, 29)
    """
    nu, horizon = distortion_or_default(distortion), check_count(horizon, "horizon")
    data, positions = read_book(X, weights, horizon=horizon)
    table, is_held = data.in_time_order("a window").table, positions.is_needed
    size = round(table.calendar.rows_a_year) if window is None else check_count(window, "window")
    if not horizon <= size <= len(table):
        raise ValueError(
            f"`window` is {size} rows, but must be at least horizon={horizon}, and at most the "
            f"{len(table)} rows of `X`."
        )
    returns = table.values[:, is_held]
    if (is_missing := np.isnan(table.values) | halted(table))[:, is_held].any():
        returns = filled(table, is_missing, is_held)[:, is_held]
        warn_of_estimates(table, is_missing.any(axis=0) & is_held)
    if horizon > 1 or positions.derivatives:
        warn_of_compounding(seems_per_cent(table.select(is_held)))
    if horizon == 1:
        warn_of_smoothing(table, is_held)
    else:
        returns = sliding_window_view(1 + returns, horizon, axis=0).prod(axis=-1) - 1
    risks = _moving_risk(positions.profits(returns, horizon), size - horizon + 1, nu)
    first = int(np.argmax(risks >= risks.max() - 1e-12 * np.abs(risks).max()))
    effect = "A window across it joins rows that are far apart, and its losses are in none."
    warn_of_gaps(table.calendar, np.arange(len(table)), effect)
    labels = pd.RangeIndex(len(table)) if table.rows is None else table.rows
    return WorstWindow(
        labels[first],
        labels[first + size - 1],
        float(risks[first]),
        pd.Series(risks, labels[size - 1 :], name="risk"),
        positions.series(positions.weights, "weight"),
        seems_per_cent(table),
    )


def _moving_risk(outcomes: Array, size: int, distortion: Distortion) -> Array:
    windows, step = sliding_window_view(outcomes, size), max(_CELLS_A_BLOCK // size, 1)
    distorted = rank_weights(distortion, size)
    blocks = (windows[start : start + step] for start in range(0, len(windows), step))
    return -np.concatenate([np.sort(block) @ distorted for block in blocks])
