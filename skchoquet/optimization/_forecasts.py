"""What any fitted model says of the coming return, as a value for backtests and reports."""

from typing import Any

import numpy as np
import pandas as pd
from skfolio import ExtraRiskMeasure, RiskMeasure
from sklearn.utils.validation import check_is_fitted

from skchoquet._inputs import Dataset, Table, known_calendar, known_columns
from skchoquet._skfolio import Assets, parameters_of, stated_year
from skchoquet.distortions import CVaR, Distortion, VaR, distortion_or_default
from skchoquet.distributions import Sample
from skchoquet.forecast import (
    Forecast,
    NoScenariosError,
    RiskForecaster,
    ScenarioForecast,
    forecast_distortion,
    forecast_in,
    portfolio_returns,
)
from skchoquet.optimization._calibration import (
    chooser_of,
    coming_law,
    scenarios_of,
    single_portfolio,
)
from skchoquet.optimization._labelled import LabelledOptimization, paying_by_row, realigned


def forecast_of(model: Any, data: Dataset | None = None) -> Forecast:
    """That of a forecaster, a calibrated portfolio, or an optimiser on its prior's scenarios.

    `data` is what an optimiser was fitted on, which serves if its fallback had no prior.
    """
    if isinstance(model, RiskForecaster):
        return forecast_in(model)
    if not hasattr(model, "needs_previous_weights"):
        raise TypeError(
            f"`model` must be a RiskForecaster or an optimiser, got {type(model).__name__}."
        )
    check_is_fitted(model)
    is_calibrated = isinstance(model, LabelledOptimization) and model._chooser() is not model
    if hasattr(model, "forecaster_"):
        return forecast_in(model.forecaster_)
    if model.weights_ is None or (is_calibrated and not hasattr(model, "forecast_")):
        raise NoScenariosError("`model` has no forecast, as after a fallback. Fit it again.")
    weights = single_portfolio(model)
    prior = scenarios_of(model, data or getattr(model, "_history", None))
    if isinstance(chooser := chooser_of(model), LabelledOptimization):
        prior = chooser._model_of_risk(prior)
    law = coming_law(prior) if is_calibrated else prior.law
    horizon = prior.span
    names = pd.RangeIndex(len(weights)) if (known := known_columns(model)) is None else known
    portfolio_returns(law.returns, weights, names)
    cost, held_out = cost_of_a_row(model), None
    if is_calibrated:
        held_out = Sample._from_sorted(
            model.forecast_.values + horizon * cost, model.forecast_._unequal
        )
    calendar = known_calendar(model) or prior.calendar
    is_dated = calendar is not None and calendar.dates is not None
    year: Any = getattr(
        model, "annualization_factor_", calendar.rate if calendar and is_dated else None
    )
    return ScenarioForecast(
        weights=weights,
        names=names,
        distortion=reported_distortion(model),
        horizon=horizon,
        compounded=horizon > 1 and prior.compounded,
        rows_a_year=stated_year(model.portfolio_params) or year,
        as_of=calendar and calendar.last,
        cost=cost,
        is_in_sample=not is_calibrated and _had_a_choice(chooser),
        scenarios=law.returns,
        probabilities=prior.probabilities,
        held_out=held_out,
    )


def _had_a_choice(chooser: Any) -> bool:
    """No scenario chose the previous weights, nor those between equal bounds."""
    given = {} if chooser is None else parameters_of(chooser)
    bounds = {name: given.get(name) for name in ("min_weights", "max_weights")}
    if any(bound is None for bound in bounds.values()):
        return chooser is not None
    bounds |= realigned(chooser, bounds)
    assets = Assets.of(chooser)
    lower, upper = (assets.read(bounds[name], name, fill) for fill, name in enumerate(bounds))
    return not np.array_equal(lower, upper)


def cost_of_a_row(optimiser: Any, **changes: Any) -> float:
    """The costs and fees that a fitted optimiser's portfolio pays in each row."""
    no_returns = Table(np.zeros((1, len(optimiser.weights_))), known_columns(optimiser))
    portfolio = paying_by_row(optimiser, **changes).predict(no_returns.frame())
    return float(portfolio.total_cost + portfolio.total_fee)


def reported_distortion(estimator: Any) -> Distortion:
    """The distortion in which an optimiser or a forecaster states its risk."""
    parameters = parameters_of(estimator)
    given = parameters.get("distortion")
    if isinstance(estimator, RiskForecaster):
        return forecast_distortion(given)
    if given is None and "n_folds" in parameters:  # A `CalibratedPortfolio`.
        return reported_distortion(estimator.forecaster or estimator.estimator)
    if given is None and parameters.get("risk_measure") == RiskMeasure.CVAR:
        return CVaR(round(1 - parameters.get("cvar_beta", 0.95), 15))
    if given is None and parameters.get("risk_measure") == ExtraRiskMeasure.VALUE_AT_RISK:
        return VaR(0.05)  # skfolio's hierarchical optimisers have no parameter for the level.
    return distortion_or_default(given)
