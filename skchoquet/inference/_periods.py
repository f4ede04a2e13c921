"""One stretch of a backtest: the portfolio that was held, and the forecasts for its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from skfolio import FailedPortfolio, Portfolio

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import Dataset, Table, read_table, warn_if_held_returns_are_missing
from skchoquet._warnings import held_back, say
from skchoquet.distortions import Distortion, VaR
from skchoquet.distributions import Sample
from skchoquet.forecast import (
    Forecast,
    NoScenariosError,
    RiskForecaster,
    ScoringRule,
    find_cash,
    fit_forecast,
    over_horizon,
    value_at_risk,
    var_level,
)
from skchoquet.inference._exceedances import BASEL_TAIL
from skchoquet.inference._pipelines import fit_model, transformed
from skchoquet.measures import choquet_expectation
from skchoquet.optimization import LabelledOptimization, forecast_of, paying_by_row

FIGURES = ["risk", "rank", "score", "value_at_risk", "value_at_risk_99"]
_INTEREST = 0.002  # The most that cash loses, as a share of the median asset's largest move.
_ROUNDING = 1e-8  # Of the returns' size. The solver certifies a risk no closer than this.


@dataclass(frozen=True, eq=False)
class Period:
    """A `forecast` is None where the fit failed, or has no scenarios for what it holds."""

    portfolio: Portfolio
    test: Indices  # Its rows in the whole table.
    forecast: Forecast | None = None
    later: Table | None = None  # From the end of training to beyond the last horizon.
    start: int = 0  # The row of the whole table at which `later` starts.
    size: float = 0.0  # That of a typical return, were the holdings all in risky assets.
    is_flat: bool = False  # Whether it holds nothing, or only cash.
    is_traded: bool = False  # Whether an optimiser chose it.

    def table(
        self, linked: Portfolio, nu: Distortion, rule: ScoringRule, generator: np.random.Generator
    ) -> pd.DataFrame:
        """`linked` is the portfolio once it knows the holdings before it, and so its costs."""
        returns = np.asarray(linked.returns)
        figures = np.full((len(self.test), len(FIGURES)), np.nan)
        if self.forecast is not None and self.later is not None:
            forecast, cost = self.forecast, linked.total_cost + linked.total_fee
            returns, laws = self._followed(forecast, self.later, cost, linked.weight_drift)
            if self.is_traded and forecast.horizon == 1:  # As `cross_val_predict` has them.
                returns = np.where(np.isnan(returns), np.nan, linked.returns)
            draws, done = generator.random(len(returns)), 0
            for law, alike in groupby(laws):  # A forecast that stands still is judged once.
                rows = slice(done, done := done + len(list(alike)))
                net = law.values - forecast.horizon * (cost - forecast.cost)
                law = Sample._from_sorted(net, law._unequal)
                figures[rows] = self._judged(returns[rows], law, nu, rule, draws[rows])
        return pd.DataFrame(figures, self.test, FIGURES).assign(
            **{"return": returns, "is_flat": self.is_flat}
        )

    def _followed(
        self, forecast: Forecast, later: Table, cost: float, drifts: bool
    ) -> tuple[Array, Iterator[Sample]]:
        """The return over the horizon from each test row, and the distribution forecast for it."""
        rows, values = self.test - self.start, forecast.outcomes(later)
        if not drifts:
            return forecast.realised(values, cost)[rows], forecast.along(later, rows)
        books = np.zeros_like(values)
        books[rows[0] :] = _drifted(forecast.weights, np.nan_to_num(values[rows[0] :]))
        each_row = np.vecdot(books, values) - cost
        laws = (next(forecast.of_book(books[row]).along(later, np.array([row]))) for row in rows)
        return over_horizon(each_row, forecast.horizon, forecast.compounded)[rows], laws

    def _judged(
        self, returns: Array, law: Sample, nu: Distortion, rule: ScoringRule, draws: Array
    ) -> Array:
        risk, scores = -choquet_expectation(law, nu), rule(returns, law)
        if abs(risk) <= _ROUNDING * self.size:
            is_scored = isinstance(nu, VaR) & (returns != 0)  # FZ0 divides by the risk.
            risk, scores = 0.0, np.where(is_scored, scores, np.nan)
        below, upto = law.cdf(np.nextafter(returns, -np.inf)), law.cdf(returns)
        ranks = below + draws * (upto - below)
        limits = [value_at_risk(law, nu, alpha) for alpha in (var_level(nu), BASEL_TAIL)]
        return np.stack(np.broadcast_arrays(risk, ranks, scores, *limits), axis=1)


def run_period(model: Any, data: Dataset, train: Indices, test: Indices) -> Period:
    if type(model) is RiskForecaster:
        forecast: Forecast = fit_forecast(model, data.take(train))
        return held_period(forecast, model, data.table, train[-1] + 1, test)
    fitted, seen = fit_model(model, data.take(train))
    if isinstance(fitted, RiskForecaster):
        return held_period(forecast_of(fitted), model, data.table, train[-1] + 1, test)
    with held_back() as held:
        portfolio = paying_by_row(fitted).predict(transformed(model, data.table.take(test)).frame())
    say(held, but="another frequency")  # A fold may skip rows, but each covers the same time.
    if isinstance(portfolio, FailedPortfolio):
        return Period(portfolio, test)
    try:
        forecast = forecast_of(fitted, seen)
    except NoScenariosError:
        return Period(portfolio, test)
    if not isinstance(fitted, LabelledOptimization):
        warn_if_held_returns_are_missing(read_table(portfolio.X), forecast.weights)
    period = _period(portfolio, forecast, model, data.table, train[-1] + 1, test)
    return replace(period, is_traded=True)


def held_period(forecast: Forecast, model: Any, table: Table, start: int, test: Indices) -> Period:
    """The period of a forecast's own holdings. It knows the rows before `start`."""
    rows = forecast.returns_in(transformed(model, table.take(test)))
    year = forecast.rows_a_year
    portfolio = Portfolio(rows, forecast.weights, name="Holdings", annualization_factor=year)
    return _period(portfolio, forecast, model, table, start, test)


def _period(
    portfolio: Portfolio, forecast: Forecast, model: Any, table: Table, start: int, test: Indices
) -> Period:
    spare = 2 * (forecast.horizon - 1)  # A horizon skips empty rows, such as weekends.
    later = transformed(model, table.take(slice(start, test[-1] + 1 + spare + min(spare, 10))))
    recent = transformed(model, table.take(slice(max(start - 250, 0), start))).values
    moves, held = np.abs(recent[np.isfinite(recent)]), np.flatnonzero(forecast.weights)
    size = float(moves.mean() * np.abs(forecast.weights).sum()) if len(moves) else 0.0
    is_flat = not len(held) or (
        _holds_only_cash(held, recent) and _holds_only_cash(held, transformed(model, table).values)
    )
    return Period(portfolio, test, forecast, later, start, size, is_flat)


def _holds_only_cash(held: Indices, returns: Array) -> bool:
    """Credit accrues as steadily as cash does, but has some real losses."""
    if not np.isin(held, np.flatnonzero(is_cash := find_cash(returns))).all():
        return False
    known = np.nan_to_num(returns)
    large = np.median(np.abs(known[:, ~is_cash]).max(axis=0))
    return bool(known[:, held].min() >= -_INTEREST * large)


def _drifted(weights: Array, returns: Array) -> Array:
    """The weights at the start of each row, if nothing is traded. What they leave is cash."""
    positions = np.vstack([weights, weights * np.cumprod(1 + returns[:-1], axis=0)])
    return positions / (positions.sum(axis=1) + 1 - weights.sum())[:, None]
