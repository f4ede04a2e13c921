"""What the report sets beside today's risk: the worst year, rivals, and the way to a limit."""

from typing import Any

import numpy as np
import pandas as pd

from skchoquet._inputs import Dataset, Table
from skchoquet._quiet import quiet
from skchoquet.distortions import VaR
from skchoquet.distributions import Sample
from skchoquet.forecast import (
    Forecast,
    RepricedForecast,
    RiskForecaster,
    ScenarioForecast,
    portfolio_returns,
)
from skchoquet.measures import choquet_expectation
from skchoquet.optimization import scenarios_of
from skchoquet.prior import PathPrior, centred_on_mu
from skchoquet.stress import ReverseStress, WorstWindow, reverse_stress, worst_window

_SPANS_A_YEAR = 4  # With fewer horizons in it, a year has no tail to measure.


def worst_year(forecast: Forecast, table: Table) -> WorstWindow | None:
    """The same risk in the history's worst year, if its dates span more than one."""
    year = round(forecast.rows_a_year or 0)
    if table.calendar.dates is None or not _SPANS_A_YEAR * forecast.horizon <= year < len(table):
        return None
    rows: Any = Dataset(table)
    with quiet():  # The page lists what is doubtful in the rows.
        try:
            return worst_window(
                rows, forecast.holdings, forecast.distortion, horizon=forecast.horizon, window=year
            )
        except ValueError:  # The rows are in no order of time, or a holding has none.
            return None


def way_to_limit(forecast: Forecast, table: Table, limit: float) -> ReverseStress | None:
    """The nearest model with a risk at the limit, from scenarios that have the forecast's risk."""
    nu = forecast.distortion
    if not (nu.is_concave or isinstance(nu, VaR)) or not 0 < forecast.risk < limit:
        return None
    with quiet():
        if isinstance(forecast, RepricedForecast):  # Its risk would not scale with the scenarios.
            moves, book = forecast.scenarios, forecast.holdings
            try:
                return reverse_stress(moves, book, limit, nu, horizon=forecast.horizon)
            except ValueError:  # Its derivatives cap the loss below the limit.
                return None
        if isinstance(forecast, ScenarioForecast):
            scenarios, p = np.nan_to_num(forecast.scenarios), forecast.probabilities
        else:
            prior = PathPrior(horizon=forecast.horizon, compounded=forecast.compounded)
            rows: Any = Dataset(table)
            scenarios, p = np.nan_to_num(prior.fit(rows).scenarios_), None
        if (today := -choquet_expectation(Sample(scenarios @ forecast.weights, p), nu)) <= 0:
            return None
        scaled = pd.DataFrame(scenarios * (forecast.risk / today), columns=table.names)
        try:
            return reverse_stress(scaled, forecast.weights, limit, nu, sample_weight=p)
        except ValueError:  # No move of the market gives the holdings that risk.
            return None


def rival_risks(model: Any, forecast: Forecast) -> pd.Series | None:
    """The holdings' risk under each of the models that an optimiser's prior has merged."""
    if isinstance(model, RiskForecaster) or not isinstance(forecast, ScenarioForecast):
        return None
    rivals = scenarios_of(model, getattr(model, "_history", None)).rivals
    if rivals is None or len(rivals.names) < 2:
        return None
    risks = []
    for law in (centred_on_mu(member.law) for member in rivals.members):
        returns = portfolio_returns(law.returns, forecast.weights, forecast.names)
        net = Sample(returns - forecast.horizon * forecast.cost, law.sample_weight)
        risks.append(-choquet_expectation(net, forecast.distortion))
    return pd.Series(risks, rivals.names)
