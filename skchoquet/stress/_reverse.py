"""The nearest model in which some holdings have a given risk."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, or_equal
from skchoquet._inputs import (
    Table,
    check_count,
    check_number,
    listed,
    seems_per_cent,
    warn_of_smoothing,
)
from skchoquet._warnings import warn
from skchoquet.distortions import DistortionLike, VaR, distortion_or_default, require_concave
from skchoquet.exceptions import ParameterWarning
from skchoquet.measures import euler_weights
from skchoquet.stress._book import filled, has_floor, read_book, warn_of_estimates
from skchoquet.stress._search import ReverseSearch, falls_to_quantile, spectrum_of


@dataclass(frozen=True, eq=False)
class ReverseStress:
    """What `reverse_stress` returns.

    Attributes
    ----------
    scenarios : DataFrame
        The rows of `X` after the move. They keep their probabilities, and without derivatives their
        ranks. A book's derivatives follow the columns, here and below.
    distance : float
        How far they moved, in standard deviations of the market: the 2-Wasserstein distance in
        the metric of the inverse covariance. The smaller the distance, the more plausible that
        level of risk.
    moves : Series
        Each asset's mean return in the tail of the moved scenarios. Together they lose `risk`.
    moves_today : Series
        The same before the move. Together they lose today's risk.
    weights : Series
        The holdings.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.stress import reverse_stress
    >>> reverse_stress([-0.01, 0.0, 0.01, 0.02], 1, 0.05, CVaR(0.25)).scenarios[0].round(2).tolist()
    [-0.05, 0.0, 0.01, 0.02]
    """

    scenarios: pd.DataFrame = field(repr=False)
    distance: float
    moves: pd.Series
    moves_today: pd.Series = field(repr=False)
    weights: pd.Series = field(repr=False)
    _in_per_cent: bool = field(default=False, repr=False)


def reverse_stress(
    X: ArrayLike,
    weights: Any,
    risk: float,
    distortion: DistortionLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    horizon: int = 1,
) -> ReverseStress:
    r"""What would it take for these holdings to have this much risk?

    The answer is the nearest model, by Wasserstein distance, in which they do. It moves each
    scenario along :math:`\Sigma w`, the likeliest way for the holdings to lose, and as far as the
    distortion weighs that scenario. So an expected shortfall moves only its tail. A value at risk
    moves the scenarios of its tail that lose less than `risk`, until they lose just that.

    A :class:`~skchoquet.Book` with derivatives is repriced as the scenarios move, and each follows
    the book's deltas where it stands. That search is local, so a nearer model may exist.

    Parameters
    ----------
    X : array-like of shape (n_observations, n_assets)
        Past returns, or a prior's `scenarios_`. Missing ones are estimated, with a warning.
    weights : dict, Series, array-like, Book or skfolio Portfolio
        The holdings, as fractions or in money. An asset that is not named is not held.
    risk : float
        The risk to reach, in the unit of the weights. It must be at least today's.
    distortion : Distortion or function, optional
        A concave ν, or a `VaR`. The default is `CVaRMixture()`.
    sample_weight : array-like of shape (n_observations,), optional
        The weights of the observations.
    horizon : int, default=1
        The number of observations that each row of `X` spans, such as a `PathPrior`'s `horizon`.
        It is only the `rows` of a book's derivatives.

    Returns
    -------
    ReverseStress
        The moved scenarios, their distance from today's, and each asset's mean return in the tail,
        which is negative for a fall.

    See Also
    --------
    stress_test : The loss in a past crisis or under given shocks.
    worst_window : Finds the period of history with the highest risk.
    skchoquet.plotting.plot_reverse_stress : Draws the result.

    References
    ----------
    Pesenti (2022), "Reverse sensitivity analysis for risk modelling", *Risks*.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.stress import reverse_stress
    >>> X = prices_to_returns(load_sp500_dataset()).iloc[-500:, :5]
    >>> nearest = reverse_stress(X, [0.2] * 5, 0.1, CVaR(0.05))
    >>> print(f"{nearest.distance:.2f} {nearest.moves['AAPL']:.1%}")
    0.87 -9.1%
    """
    nu, risk = distortion_or_default(distortion), check_number(risk, "risk")
    if not isinstance(nu, VaR):
        require_concave(
            nu,
            "`reverse_stress`",
            "Moving each scenario as far as ν′ weighs it would change their ranks. Of the others, "
            "only `VaR` is supported.",
        )
    horizon = check_count(horizon, "horizon")
    data, positions = read_book(X, weights, sample_weight, horizon=horizon)
    table, holdings = data.table, positions.direct
    is_held, is_missing = positions.is_needed, np.isnan(table.values)
    returns = filled(table, is_missing, is_held)
    warn_of_estimates(table, is_missing.any(axis=0) & is_held)
    if horizon == 1:
        warn_of_smoothing(table, is_held)
    outcomes = positions.profits(returns[:, is_held], horizon)
    p = or_equal(data.probabilities, len(table))
    distorted = euler_weights(outcomes, data.probabilities, nu)
    today = -float(distorted @ outcomes)
    size = p @ np.abs(returns[:, is_held]) @ np.abs(holdings[is_held])
    if risk < today - 1e-12 * size:
        raise ValueError(
            f"`risk` is {risk:g}, below today's {today:g}. Give a larger loss, as a positive "
            "number in the unit of `weights`."
        )
    if positions.derivatives:
        floors = has_floor(table)[is_held]
        search = ReverseSearch(positions, returns[:, is_held], p, floors, horizon, nu, risk)
        return _reverse_repriced(table, returns, search, distorted)
    deviations = outcomes - p @ outcomes
    if not (variance := p @ deviations**2) > (1e-12 * size) ** 2:
        raise ValueError("The holdings' return is constant in `X`, so no nearby model adds risk.")
    betas = (p * deviations) @ (returns - p @ returns) / variance
    if isinstance(nu, VaR):
        falls = falls_to_quantile(outcomes, p, nu, risk)
        stressed = euler_weights(outcomes - falls, data.probabilities, nu)
    else:
        spectrum = spectrum_of(distorted, p)
        falls, stressed = spectrum * max(risk - today, 0.0) / (distorted @ spectrum), distorted
    moved = returns - np.outer(falls, betas)
    moves = stressed @ moved
    if (is_past := is_held & (moves < -1) & has_floor(table)).any():
        warn(
            f"At a `risk` of {risk:g}, {listed(table.names[is_past])} lose more than everything. "
            "A column is moved linearly, so give any option as a derivative of a `Book`, which "
            "reprices it. Otherwise check that `risk` is in the unit of `weights`: if those are "
            "fractions, give a fraction and not per cent.",
            ParameterWarning,
        )
    return ReverseStress(
        pd.DataFrame(moved, table.rows, table.names),
        float(np.sqrt(p @ falls**2 / variance)),
        table.series(moves, "move"),
        table.series(distorted @ returns, "move"),
        table.series(holdings, "weight"),
        seems_per_cent(table, as_scenarios=True),
    )


def _reverse_repriced(
    table: Table, returns: Array, search: ReverseSearch, today: Array
) -> ReverseStress:
    """`today` is the distortion's weight on each scenario before the move."""
    positions, p, is_needed = search.positions, search.p, search.positions.is_needed
    u, deviations = search.nearest(), returns - p @ returns
    moved = returns + u @ ((p * deviations[:, is_needed].T) @ deviations)
    moved = np.maximum(moved, np.where(has_floor(table), -1.0, -np.inf))
    moved[:, is_needed] = search.moved(u)
    stressed = euler_weights(
        positions.profits(moved[:, is_needed], search.rows), p, search.distortion
    )
    moved = positions.repriced(moved, search.rows)
    return ReverseStress(
        pd.DataFrame(moved, table.rows, positions.names),
        search.distance(u),
        positions.series(stressed @ moved, "move"),
        positions.series(today @ positions.repriced(returns, search.rows), "move"),
        positions.series(positions.weights, "weight"),
        seems_per_cent(table, as_scenarios=True),
    )
