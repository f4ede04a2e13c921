"""The estimator of coming risk."""

from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import skfolio.typing as skt
from numpy.typing import ArrayLike
from skfolio import Portfolio
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array
from skchoquet._inputs import (
    Dataset,
    Labels,
    Table,
    known_columns,
    reads_dataset,
    rows_in_time,
    validate_fit_data,
    warn_of_compounding,
    warn_of_smoothing,
)
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion, DistortionLike
from skchoquet.distributions import Law, Sample
from skchoquet.exceptions import DataWarning
from skchoquet.forecast._checks import read_settings, warn_of_doubts
from skchoquet.forecast._holdings import Book, Positions
from skchoquet.forecast._repriced import RepricedForecast, exposures
from skchoquet.forecast._score import scoring_rule, value_at_risk, var_level
from skchoquet.forecast._simulated import SimulatedForecast, fit_portfolio
from skchoquet.measures import rank_weights

MovingForecast: TypeAlias = SimulatedForecast | RepricedForecast


def on_demand(name: str) -> Any:
    """A fitted attribute that the estimator's forecast works out when it is first read.

    An estimator that was stored with the figure itself keeps that.
    """

    def read(estimator: Any) -> Any:
        check_is_fitted(estimator)
        stored = vars(estimator).get(name)
        return getattr(estimator._forecast, name.removesuffix("_")) if stored is None else stored

    return property(read, None, lambda estimator: vars(estimator).__delitem__(name))


class RiskForecaster(BaseEstimator):
    """The risk of given holdings over the next day, ten days or year.

    It forecasts the distribution of the return over `horizon` observations, and from that the
    expected shortfall or any other spectral risk, its split by asset, and the largest drawdown.

    Four models of volatility follow the holdings' past returns: GJR-GARCH, and three blends
    of short and long memories. With several risky holdings, the joint model of
    :class:`~skchoquet.prior.PathPrior` is a fifth model, and has half of the total weight. Each
    simulates paths from its own past shocks, which keeps their skew, and with any autocorrelation
    that the returns clearly show. The forecast is their Wasserstein barycenter, the mean of their
    quantiles.

    Parameters
    ----------
    distortion : Distortion or function, optional
        The risk to report. The default is `CVaR(0.025)`, Basel's expected shortfall at 97.5%.
    horizon : int, default=1
        The number of observations ahead: 10 for ten days of daily returns, or 12 for a year of
        monthly ones.
    weights : float, dict, Series, array-like, Book or skfolio Portfolio, optional
        The holdings, kept constant, if `X` has several columns. An asset that is left out is not
        held. They are never rescaled, so amounts of money give a risk in money. A
        :class:`~skchoquet.Book` with derivatives is bought and held, and repriced on every path.
    mean : float or "sample", default=0.0
        The holdings' expected return in one observation, which is in money if the `weights` are.
        "sample" takes the training mean. Beside a benchmark, each asset earns the same per unit.
        In a book with derivatives it is that of the columns held, and underlyings earn alike.
    compounded : bool, default=False
        Compound the returns over the horizon, in place of adding them. Returns and `weights` must
        then be fractions of wealth. A book with derivatives always compounds each asset's returns,
        so there it only makes the drawdown a share of the peak.
    annualization_factor : positive float, optional
        The number of observations in a year, which sets the models' memories. By default it is
        read from the dates, and is 252 if there are none.
    n_paths : int, default=16000
        The number of paths, over the four models of the holdings' return. The joint model adds up
        to a third as many. `horizon` times this may be up to 20 million. A horizon of 1 needs none.
    random_state : int, Generator or None, default=0
        The seed of the paths.
    detect_halts : bool, default=True
        Treat a price that is unchanged for too long as missing. If False, every return of 0 is
        taken as real.

    Attributes
    ----------
    forecast_ : Law
        The distribution of the return over the next `horizon` observations. Its value at risk at
        99% is `-forecast_.ppf(0.01)`.
    risk_ : float
        Its risk. A loss is positive.
    contributions_ : Series
        Each asset's part of `risk_` at the horizon, by Euler's rule: its weight times the slope of
        the risk in that weight. A book's derivatives follow the columns.
    standard_error_ : float
        The Monte Carlo standard error of `risk_`. It does not include the error of the models.
    drawdown_ : Law
        The distribution of the largest drawdown on the way, as a positive number. The chance of
        one beyond 10% is `drawdown_.sf(0.1)`.
    weights_ : ndarray of shape (n_assets,)
        The holdings, in the order of the columns, followed by any derivatives.
    annualization_factor_ : float
        The number of observations in a year, as given or as inferred.

    See Also
    --------
    skchoquet.inference.backtest_risk : Tests risk forecasts against the returns that followed.
    CalibratedPortfolio : Estimates an optimiser's risk out of sample.
    PessimisticRisk : Measures the spectral risk of given returns.
    skchoquet.prior.PathPrior : Simulates returns over a horizon of several observations.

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
    17%, of which Apple makes 14%
    """

    forecast_: Law
    _forecast: MovingForecast
    contributions_ = on_demand("contributions_")
    drawdown_ = on_demand("drawdown_")
    standard_error_ = on_demand("standard_error_")
    detect_halts = True  # For pickles of format 3, which have none.

    def __init__(
        self,
        distortion: DistortionLike | None = None,
        *,
        horizon: int = 1,
        weights: skt.MultiInput | Book | Portfolio | None = None,
        mean: float | str = 0.0,
        compounded: bool = False,
        annualization_factor: float | None = None,
        n_paths: int = 16_000,
        random_state: Any = 0,
        detect_halts: bool = True,
    ) -> None:
        self.distortion = distortion
        self.horizon = horizon
        self.weights = weights
        self.mean = mean
        self.compounded = compounded
        self.annualization_factor = annualization_factor
        self.n_paths = n_paths
        self.random_state = random_state
        self.detect_halts = detect_halts

    @reads_dataset
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Fit the models on one series of returns or a table of them, in the order of time.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._set_forecast(fit_forecast(self, X))

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Update the forecast with new observations. The first call is a `fit`.

        The models keep their parameters, so call `fit` again every few months. After `set_params`
        with new `weights`, the models are those of the new holdings.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        forecast, table = self._current(), self._read_new_rows(X)
        _linear(forecast).table.calendar.require_followed_by(table.calendar)
        return self._set_forecast(forecast.after(Dataset(table).in_time_order("a forecast").table))

    def predict(self, X: ArrayLike) -> pd.DataFrame:
        """Forecast the risk before each observation in `X`, which continues the fitted history.

        Each forecast uses only earlier returns, and covers the `horizon` observations that start on
        its date. The forecaster itself is unchanged.

        Returns
        -------
        DataFrame
            With `X`'s index, and the columns `risk` and `value_at_risk`, with losses positive and
            in the unit of `risk_`. The latter is at the level of a `CVaR` or a `VaR`, and otherwise
            at 5%.
        """
        forecast, given = self._current(), self._read_new_rows(X)
        if not _linear(forecast).table.calendar.is_followed_by(given.calendar):
            warn(
                "`X` starts before the end of the training rows, but is read as what follows them, "
                "so these are not the forecasts of those dates. For those, use `backtest_risk`.",
                DataWarning,
            )
        kept = rows_in_time(given, "a forecast")
        table = given if kept is None else given.take(kept)
        reader = cache(partial(_reader, forecast.distortion))
        figures = []
        for law in forecast.along(table, np.arange(len(table))):
            distorted, rank = reader(len(law.values))
            figures.append((-(distorted @ law.values), -law.values[rank]))
        return pd.DataFrame(figures, table.rows, ["risk", "value_at_risk"])

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The negative of the mean score on later observations, so that higher is better.

        The score is FZ0, or the pinball loss for a `VaR`.

        Returns
        -------
        float
            The negative of the mean score of the forecasts. Use it to rank forecasters on the same
            returns.
        """
        forecast = self._current()
        table = Dataset(self._read_new_rows(X)).in_time_order("a forecast").table
        outcomes = forecast.realised(forecast.outcomes(table), 0.0)
        if not len(rows := np.flatnonzero(~np.isnan(outcomes))):
            raise ValueError(f"A score needs at least horizon={self.horizon} rows of returns.")
        rule = scoring_rule(forecast.distortion, "`RiskForecaster.score`")
        pairs = zip(outcomes[rows, None], forecast.along(table, rows), strict=True)
        return -float(np.mean([rule(y, law) for y, law in pairs]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "risk_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fitted_on(self, table: Table) -> MovingForecast:
        settings = read_settings(self)
        positions, weights = self._read_holdings(table, settings["horizon"])
        year = table.calendar.at(self.annualization_factor).rows_a_year
        forecast = SimulatedForecast(
            weights=weights,
            names=table.names,
            rows_a_year=year,
            as_of=table.calendar.last,
            table=table,
            n_fitted=len(table),
            model=fit_portfolio(table, weights, year, self.detect_halts),
            seed=int(np.random.default_rng(self.random_state).integers(2**63)),
            **settings,
        )
        if forecast.horizon == 1:
            warn_of_smoothing(table, weights != 0)
        if not positions.derivatives:
            warn_of_doubts(forecast)
            return forecast
        warn_of_compounding(forecast.in_per_cent)
        warn_of_doubts(forecast, positions.direct)
        return RepricedForecast.of(positions, forecast)

    def _read_holdings(self, table: Table, horizon: int) -> tuple[Positions, Array]:
        """With the weights of the linear portfolio that the models follow."""
        positions = Positions.read(self.weights, table, horizon)
        if not positions.derivatives:
            return positions, positions.weights
        return positions, exposures(positions, table, horizon)

    def _current(self) -> MovingForecast:
        """The fitted forecast, for the parameters as they are now."""
        check_is_fitted(self)
        forecast, settings = _linear(self._forecast), read_settings(self)
        is_stale = self.annualization_factor not in (None, forecast.rows_a_year)
        if is_stale or self.detect_halts != forecast.detect_halts:
            return self._fitted_on(forecast.table)
        if np.ndim(forecast.assumed) and self.mean == 0:  # A calibration gave it its prior's means.
            settings["assumed"] = forecast.assumed
        positions, weights = self._read_holdings(forecast.fitted_rows, settings["horizon"])
        forecast = replace(forecast.of_book(weights), **settings)
        return RepricedForecast.of(positions, forecast) if positions.derivatives else forecast

    def _set_forecast(self, forecast: MovingForecast) -> Self:
        linear = _linear(forecast)
        self.forecast_, self.risk_ = forecast.law, forecast.risk
        self.weights_, self.annualization_factor_ = forecast.weights.copy(), linear.model.year
        self._forecast, self._calendar = forecast, linear.table.calendar
        for stored in ("contributions_", "drawdown_"):
            self.__dict__.pop(stored, None)
        return self

    def _read_new_rows(self, X: Any) -> Table:
        X = as_columns(X, known_columns(self))
        self._calendar = _linear(self._forecast).table.calendar
        return validate_fit_data(self, X, None, {}, reset=False, screen=False).table


def _linear(forecast: MovingForecast) -> SimulatedForecast:
    """The forecast that holds the rows and the models."""
    return forecast.linear if isinstance(forecast, RepricedForecast) else forecast


def _reader(nu: Distortion, count: int) -> tuple[Array, int]:
    """For so many ranked outcomes, their weights in the risk, and the value at risk's place."""
    return rank_weights(nu, count), -int(value_at_risk(Sample(np.arange(count)), nu, var_level(nu)))


def fit_forecast(forecaster: RiskForecaster, X: Any) -> MovingForecast:
    """Fit its models, but simulate nothing yet: a backtest never asks for the first forecast."""
    for name in [name for name in vars(forecaster) if name.endswith("_") or name == "_forecast"]:
        delattr(forecaster, name)  # So that a fit that fails leaves no forecast.
    read_settings(forecaster)
    year = forecaster.annualization_factor
    data = validate_fit_data(
        forecaster, as_columns(X), None, {}, annualization_factor=year, screen=False
    )
    return forecaster._fitted_on(data.in_time_order("a forecast").private().table)


def forecast_in(forecaster: RiskForecaster) -> MovingForecast:
    """A fitted forecaster's forecast, as a value."""
    check_is_fitted(forecaster)
    return forecaster._forecast


def with_forecast(forecaster: RiskForecaster, forecast: SimulatedForecast) -> RiskForecaster:
    """A copy of a fitted forecaster that has this forecast in place of its own."""
    twin = copy(forecaster)
    twin.weights = forecast.weights.copy()
    if isinstance(forecast.assumed, float):
        twin.mean = forecast.assumed
    return twin._set_forecast(forecast)


def as_columns(X: Any, known: Labels = None) -> Any:
    """One series as a table of one column, under its `known` label if any. A table stays."""
    if hasattr(X, "returns_df"):  # One of skfolio's portfolios.
        X = X.returns_df
    if isinstance(X, pd.Series):
        frame = X.to_frame()
        return frame if known is None or len(known) > 1 else frame.set_axis(known, axis=1)
    if isinstance(X, Dataset) or hasattr(X, "columns") or hasattr(X, "tocsr"):
        return X
    values = X if np.ma.isMaskedArray(X) else np.asarray(X)
    return values[:, None] if values.ndim == 1 else X
