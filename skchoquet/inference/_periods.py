"""One fold of a backtest: a fit, the portfolio that followed, and the forecasts for its rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from skfolio import FailedPortfolio, Portfolio

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import Dataset, Table, read_table, warn_if_held_returns_are_missing
from skchoquet.distortions import Distortion, Mixture
from skchoquet.distributions import Sample
from skchoquet.forecast import RiskForecaster, fz0_scores, var_level
from skchoquet.inference._pipelines import fit_model, transformed
from skchoquet.measures import choquet_expectation
from skchoquet.optimization import CalibratedPortfolio, LabelledOptimization
from skchoquet.optimization._calibration import (
    NoScenariosError,
    Refits,
    fitted_prior,
    single_portfolio,
)

_FIGURES = ["risk", "rank", "score", "value_at_risk"]
_ROUNDING = 1e-8  # Of the returns' size. The solver certifies a risk no closer than this.


@dataclass(frozen=True, eq=False)
class Period:
    """A fold's forecast stands still, or else a `forecaster` moves it along the `later` rows."""

    portfolio: Portfolio
    size: float  # That of a typical return, were the holdings all in risky assets.
    forecast: Sample | None = None
    forecaster: RiskForecaster | None = None
    later: Table | None = None  # From the end of training to the end of the last horizon.
    tested: Indices | None = None  # The test rows' places in `later`.
    is_traded: bool = False  # Whether an optimiser's portfolio, with its drift, sets the returns.

    def table(
        self, linked: Portfolio, nu: Distortion, levels: Mixture, generator: np.random.Generator
    ) -> pd.DataFrame:
        """`linked` is the portfolio once it knows the holdings before it, and so its costs."""
        returns, figures = np.asarray(linked.returns), np.full((len(linked.returns), 4), np.nan)
        if self.forecast is None and self.forecaster is None:
            return pd.DataFrame(figures, columns=_FIGURES).assign(**{"return": returns})
        cost, own_cost = (p.total_cost + p.total_fee for p in (linked, self.portfolio))
        horizon = 1
        if self.forecaster is not None and self.later is not None:
            horizon = self.forecaster.horizon
            outcomes = self.forecaster._outcomes(self.later, cost)[self.tested]
            returns = returns if horizon == 1 and self.is_traded else outcomes
        draws = generator.random(len(returns))
        for rows, law in self._forecasts():
            law = Sample._from_sorted(law.values - horizon * (cost - own_cost), law._unequal)
            figures[rows] = self._judged(returns[rows], law, nu, levels, draws[rows])
        return pd.DataFrame(figures, columns=_FIGURES).assign(**{"return": returns})

    def _forecasts(self) -> Iterator[tuple[slice, Sample]]:
        """Each forecast, with the test rows that it is for."""
        if self.forecast is not None:
            yield slice(None), self.forecast
        elif self.forecaster is not None and self.later is not None:
            for row, law in enumerate(self.forecaster._forecasts(self.later, self.tested)):
                yield slice(row, row + 1), law

    def _judged(
        self, returns: Array, law: Sample, nu: Distortion, levels: Mixture, draws: Array
    ) -> Array:
        risk, scores = -choquet_expectation(law, nu), fz0_scores(returns, law, levels)
        if abs(risk) <= _ROUNDING * self.size:
            risk, scores = 0.0, np.nan * scores
        below, upto = law.cdf(np.nextafter(returns, -np.inf)), law.cdf(returns)
        ranks = below + draws * (upto - below)
        return np.stack(np.broadcast_arrays(risk, ranks, scores, -law.ppf(var_level(nu))), axis=1)


def run_period(model: Any, data: Dataset, train: Indices, test: Indices) -> Period:
    fitted, seen = fit_model(model, data.take(train))
    if isinstance(fitted, RiskForecaster):
        held = transformed(model, data.table.take(test))
        portfolio = Portfolio(held.frame(), fitted.weights_, name="Holdings")
    else:
        portfolio = model.predict(data.table.take(test).frame())
    if isinstance(portfolio, FailedPortfolio):
        return Period(portfolio, 0.0)
    weights = single_portfolio(fitted)
    size = float(np.nanmean(np.abs(seen.table.values[-250:])) * np.abs(weights).sum())
    forecaster = fitted if isinstance(fitted, RiskForecaster) else vars(fitted).get("forecaster_")
    if forecaster is not None:
        start = train[-1] + 1
        later = transformed(model, data.table.take(slice(start, test[-1] + forecaster.horizon)))
        return Period(
            portfolio, size, None, forecaster, later, test - start, forecaster is not fitted
        )
    if isinstance(fitted, CalibratedPortfolio):
        return Period(portfolio, size, vars(fitted).get("forecast_"))
    if not isinstance(fitted, LabelledOptimization):
        warn_if_held_returns_are_missing(read_table(portfolio.X), weights)
    try:
        scenarios = Refits(fitted_prior(fitted, seen), seen)
        outcomes = scenarios.outcomes(weights) - portfolio.total_cost - portfolio.total_fee
    except NoScenariosError:
        return Period(portfolio, size)
    return Period(portfolio, size, Sample(outcomes, scenarios.probabilities))
