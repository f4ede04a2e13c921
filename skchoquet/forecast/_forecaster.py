"""The estimator of coming risk."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
import skfolio.typing as skt
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import (
    Table,
    check_count,
    check_number,
    comes_after,
    enter,
    known_columns,
    require_time_order,
    rows_a_year,
)
from skchoquet._warnings import warn
from skchoquet.distortions import CVaR, Distortion, DistortionLike, distortion_or_default
from skchoquet.distributions import Law, Sample
from skchoquet.exceptions import DataWarning, ParameterWarning, ProblemTooLargeError
from skchoquet.forecast._holdings import (
    as_columns,
    held_columns,
    read_weights,
    whole_history,
    whole_news,
)
from skchoquet.forecast._paths import Paths, Terms
from skchoquet.forecast._process import States, fit_process
from skchoquet.forecast._score import fz0_scores, over_horizon, scored_levels, var_level
from skchoquet.forecast._split import risk_shares
from skchoquet.measures import choquet_expectation

MAX_STEPS = 20_000_000  # horizon × n_paths
_HIGH_LEVERAGE = 4.0
_FEW_ROWS = 100  # Fewer hold at most two from a tail of 2.5%.


class RiskForecaster(BaseEstimator):
    """The risk of given holdings over the next day, ten days or year.

    It forecasts the distribution of the return over `horizon` observations, and from that the
    expected shortfall or any other spectral risk, its split by asset, and the largest drawdown.

    Four models of volatility follow the holdings' past returns: GJR-GARCH, and three blends
    of short and long memories. Each simulates paths from its own past shocks, which keeps their
    skew, and with any autocorrelation that the returns clearly show. The forecast is their
    Wasserstein barycenter, the mean of their quantiles.

    Parameters
    ----------
    distortion : Distortion or function, optional
        The risk to report. The default is `CVaR(0.025)`, Basel's expected shortfall at 97.5%.
    horizon : int, default=1
        The number of observations ahead: 10 for ten days of daily returns, or 12 for a year of
        monthly ones.
    weights : float, dict, Series or array-like, optional
        The holdings, kept constant, if `X` has several columns. An asset that is left out is not
        held. They are never rescaled, so amounts of money give a risk in money.
    mean : float or "sample", default=0.0
        The holdings' expected return in one observation, which is in money if the `weights` are.
        "sample" takes the training mean.
    compounded : bool, default=False
        Compound the returns over the horizon, in place of adding them. Returns and `weights` must
        then be fractions of wealth.
    annualization_factor : positive float, optional
        The number of observations in a year, which sets the models' memories. By default it is
        read from the dates, and is 252 if there are none.
    n_paths : int, default=16000
        The number of paths, over all four models. `horizon` times this may be up to 20 million.
        A horizon of 1 needs none.
    random_state : int, Generator or None, default=0
        The seed of the paths.

    Attributes
    ----------
    forecast_ : Law
        The distribution of the return over the next `horizon` observations. Its value at risk at
        99% is `-forecast_.ppf(0.01)`.
    risk_ : float
        Its risk. A loss is positive.
    contributions_ : Series
        Each asset's part of `risk_`, at today's volatilities.
    drawdown_ : Law
        The distribution of the largest drawdown on the way, as a positive number. The chance of
        one beyond 10% is `drawdown_.sf(0.1)`.
    weights_ : ndarray of shape (n_assets,)
        The holdings, in the order of the columns.
    annualization_factor_ : float
        The value used.

    References
    ----------
    Barone-Adesi, Giannopoulos and Vosper (1999), "VaR without correlations for portfolios of
    derivative securities", *Journal of Futures Markets*.

    Glosten, Jagannathan and Runkle (1993), "On the relation between the expected value and the
    volatility of the nominal excess return on stocks", *Journal of Finance*.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet import RiskForecaster
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2013":]
    >>> model = RiskForecaster(horizon=10, weights={"AAPL": 0.6, "KO": 0.4}).fit(X)
    >>> print(f"{model.risk_:.0%}, of which Apple makes {model.contributions_['AAPL']:.0%}")
    16%, of which Apple makes 13%
    """

    forecast_: Law
    drawdown_: Law

    def __init__(
        self,
        distortion: DistortionLike | None = None,
        *,
        horizon: int = 1,
        weights: skt.MultiInput | None = None,
        mean: float | str = 0.0,
        compounded: bool = False,
        annualization_factor: float | None = None,
        n_paths: int = 16_000,
        random_state: Any = 0,
    ) -> None:
        self.distortion = distortion
        self.horizon = horizon
        self.weights = weights
        self.mean = mean
        self.compounded = compounded
        self.annualization_factor = annualization_factor
        self.n_paths = n_paths
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Fit the models on one series of returns or a table of them, in the order of time."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)  # So that a fit that fails leaves no forecast.
        self._check_parameters()
        table = enter(self, as_columns(X), None, {}).table
        require_time_order(table.rows, "a forecast")
        year = rows_a_year(table.rows, self.annualization_factor)
        weights = read_weights(self.weights, table)
        history = whole_history(held_columns(table, weights))
        self.weights_, self.annualization_factor_ = weights, year
        returns = history @ self._held_weights()
        self._check_history(returns)
        self._process, self._states = fit_process(returns, year)
        mean = self._process.centre if isinstance(self.mean, str) else float(self.mean)
        self._terms = Terms(mean, bool(self.compounded), self._floor(history))
        self._seed = int(np.random.default_rng(self.random_state).integers(2**63))
        self._names, self._n_fitted = table.names, len(history)
        self._history, self._last_rows, self._n_still = (
            history,
            table.take(slice(-30, None)).rows,
            0,
        )
        return self._report()

    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Move the forecast on by new observations. The first call is a `fit`.

        The models keep their parameters, so call `fit` again every few months.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        table = self._read_new_rows(X)
        if not comes_after(table.rows, self._last_rows):
            raise ValueError("`partial_fit` takes only rows that are later than those it has seen.")
        states, news, self._n_still = self._follow(table)
        self._states = states.take(slice(-1, None))
        self._history = np.vstack([self._history, news[~np.isnan(news[:, 0])]])
        self._last_rows = table.take(slice(-30, None)).rows
        return self._report()

    def predict(self, X: ArrayLike) -> pd.DataFrame:
        """The forecast that was due before each row of `X`, which follows the rows seen.

        Each is for the `horizon` observations that start at that row. Nothing is changed.

        Returns
        -------
        DataFrame
            With `X`'s index, and the columns `risk` and `value_at_risk`. The latter is at the
            level of a `CVaR`, and otherwise at 5%.
        """
        check_is_fitted(self)
        table, nu = self._read_new_rows(X), self._distortion()
        if not comes_after(table.rows, self._last_rows):
            warn(
                "`X` starts before the end of the training rows, but is read as what follows them, "
                "so these are not the forecasts of those dates. For those, use `backtest_risk`.",
                DataWarning,
            )
        figures, size, level = [], 0, var_level(nu)
        for law in self._forecasts(table):
            if size != len(law.values):  # Every forecast has the same probabilities.
                size = len(law.values)
                distorted = np.diff(nu(law._below))
                rank = int(Sample(np.arange(size)).ppf(level))
            figures.append((-distorted @ law.values, -law.values[rank]))
        return pd.DataFrame(figures, table.rows, ["risk", "value_at_risk"])

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The negative of the mean FZ0 score on rows that follow those seen: more is better."""
        check_is_fitted(self)
        table = self._read_new_rows(X)
        levels, outcomes = scored_levels(self._distortion()), self._outcomes(table)
        if np.isnan(outcomes).all():
            raise ValueError(f"A score needs at least horizon={self.horizon} rows of returns.")
        pairs = zip(outcomes[:, None], self._forecasts(table), strict=True)
        return -float(np.mean([fz0_scores(y, law, levels) for y, law in pairs if y == y]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "risk_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _distortion(self) -> Distortion:
        return CVaR(0.025) if self.distortion is None else distortion_or_default(self.distortion)

    def _forecasts(self, table: Table, rows: Indices | None = None) -> Iterator[Sample]:
        """The distribution that is forecast before each of some new rows, or of all."""
        states = self._follow(table)[0].take(slice(-1) if rows is None else rows)
        return self._paths().returns(states, self._terms)

    def _outcomes(self, table: Table, cost: float = 0.0) -> Array:
        """The holdings' return over the horizon from each row; NaN where that is not known."""
        returns = held_columns(table, self.weights_).values @ self._held_weights()
        return over_horizon(returns - cost, self.horizon, self.compounded)

    def _risk_if(self, multiple: float, widening: float, cost: float) -> float:
        """The risk of a multiple of the holdings, were they adjusted."""
        mean, floor = multiple * self._terms.mean - cost, self._floor(self._history, multiple, cost)
        terms = Terms(mean, self._terms.compounded, floor, multiple * widening)
        forecast = next(self._paths().returns(self._states, terms))
        return -choquet_expectation(forecast, self._distortion())

    def _adjust(self, widening: float, cost: float) -> None:
        """Widen every forecast's deviations, and take a cost from each row."""
        mean, floor = self._terms.mean - cost, self._floor(self._history, 1.0, cost)
        self._terms = Terms(mean, self._terms.compounded, floor, widening)
        self._report()

    def _paths(self) -> Paths:
        return Paths(self._process, self.horizon, self.n_paths, self._seed)

    def _report(self) -> Self:
        paths, nu, terms = self._paths(), self._distortion(), self._terms
        self.forecast_ = next(paths.returns(self._states, terms))
        self.drawdown_ = paths.drawdowns(self._states, terms)
        risk = -choquet_expectation(self.forecast_, nu)
        if not terms.compounded and self.forecast_.ppf(1e-3) <= terms.floor * (1 - 1e-12):
            warn(
                "The forecast is cut off at the loss of everything, taking returns as fractions.",
                DataWarning,
            )
        positions = self._history * self._held_weights()
        gains = self.horizon * positions[: self._n_fitted].mean(axis=0) * isinstance(self.mean, str)
        how = self.annualization_factor_, self.horizon, self.n_paths, self._process.autocorrelation
        parts = np.zeros(len(self.weights_))
        if self.weights_.any():
            parts[self.weights_ != 0] = (
                risk_shares(positions, nu, *how) * (risk + gains.sum()) - gains
            )
        self.contributions_, self.risk_ = pd.Series(parts, self._names, name="risk"), risk
        return self

    def _held_weights(self) -> Array:
        return self.weights_[self.weights_ != 0] if self.weights_.any() else np.zeros(1)

    def _read_new_rows(self, X: Any) -> Table:
        table = enter(self, as_columns(X, known_columns(self)), None, {}, reset=False).table
        require_time_order(table.rows, "a forecast")
        return table

    def _follow(self, table: Table) -> tuple[States, Array, int]:
        held, weights = held_columns(table, self.weights_), self._held_weights()
        news, n_still = whole_news(held, self._history[: self._n_fitted], weights, self._n_still)
        return self._process.follow(news @ weights, self._states), news, n_still

    def _floor(self, history: Array, multiple: float = 1.0, cost: float = 0.0) -> float:
        """An unlevered long position cannot lose more than everything, if returns are fractions."""
        invested = multiple * float(self.weights_.sum())
        if self.weights_.min() >= 0 and 0 < invested <= 1 + 1e-9 and history.min() >= -1:
            return -min((invested + cost) * self.horizon, 1.0)
        return -np.inf

    def _check_parameters(self) -> None:
        self._distortion()
        horizon, n_paths = (
            check_count(self.horizon, "horizon"),
            check_count(self.n_paths, "n_paths", 4),
        )
        if horizon > 1 and horizon * n_paths > MAX_STEPS:
            raise ProblemTooLargeError(
                f"horizon × n_paths is {horizon * n_paths:,}, past the limit of {MAX_STEPS:,}. Use "
                "fewer paths, or weekly or monthly returns."
            )
        if not isinstance(self.mean, str):
            check_number(self.mean, "mean")
        elif self.mean != "sample":
            raise ValueError(f"`mean` must be a number or 'sample', got {self.mean!r}.")
        if not isinstance(self.compounded, bool | np.bool_):
            raise ValueError(f"`compounded` must be True or False, got {self.compounded!r}.")

    def _check_history(self, returns: Array) -> None:
        if self.compounded and returns.min() < -1:
            raise ValueError(
                "`compounded` needs returns and `weights` as fractions of wealth, but the holdings "
                f"have a return of {returns.min():g}."
            )
        if self.compounded and (gross := np.abs(self.weights_).sum()) > _HIGH_LEVERAGE:
            warn(
                f"`compounded` takes the `weights` as fractions of wealth, so as {gross:.3g} times "
                "leveraged. If they are amounts of money, divide them by the wealth.",
                ParameterWarning,
            )
        if not isinstance(self.mean, str) and self.mean > max(returns.mean() + returns.std(), 0):
            warn(
                f"mean={self.mean:g} is far above the holdings' past mean, {returns.mean():.3g}. "
                "It is the return of one observation, and not of a year.",
                ParameterWarning,
            )
        if len(returns) < max(_FEW_ROWS, 3 * self.horizon):
            warn(
                f"The history is short: {len(returns)} observations say little about the tail at "
                f"horizon={self.horizon}, so the forecast may be far off.",
                DataWarning,
            )
