"""The coming risk of any multiple of a cross-fitted portfolio, from either of two sources."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from skchoquet._fitting import fit_estimator
from skchoquet._inputs import Dataset
from skchoquet.distortions import Distortion
from skchoquet.distributions import Sample
from skchoquet.forecast import (
    Forecast,
    RiskForecaster,
    SimulatedForecast,
    forecast_in,
    with_forecast,
)
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._calibration._cross_fit import Trial


class ScenarioOutlook:
    """The return over a scenario's span, as the held-out outcomes show it. Costs are a row's."""

    def __init__(self, trial: Trial, distortion: Distortion) -> None:
        self._trial, self._distortion = trial, distortion
        self._gross = -choquet_expectation(trial.held_out.forecast(), distortion)

    def risk(self, multiple: float, cost: float) -> float:
        return multiple * self._gross + self._trial.refits.horizon * cost

    def results(self, multiple: float, cost: float) -> dict[str, Any]:
        held_out = self._trial.held_out
        return {
            "forecast_": held_out.forecast(multiple, self._trial.refits.horizon * cost),
            "risk_": self.risk(multiple, cost),
            "standard_error_": multiple * held_out.standard_error(self._distortion),
        }


class ForecasterOutlook:
    """A forecaster's view of the weights, widened by as much as they flatter their own past."""

    def __init__(self, trial: Trial, forecaster: RiskForecaster, data: Dataset) -> None:
        table, refits = data.table, trial.refits
        if data.active is not None:
            table = table.with_values(np.where(data.active, table.values, np.nan))
        self._trial, self._fitted = trial, clone(forecaster).set_params(weights=trial.weights)
        forecast = forecast_in(fit_estimator(self._fitted, "fit", Dataset(table), {}))
        assert isinstance(forecast, SimulatedForecast)  # An optimiser's weights are plain.
        if forecast.assumed == 0 and refits.prior.means:
            mu, span = np.nan_to_num(refits.law.mu), refits.horizon
            means = (1 + mu) ** (1 / span) - 1 if forecast.compounded else mu / span
            forecast = replace(forecast, assumed=means)
        widening = trial.optimism(forecast.distortion, max(forecast.horizon / refits.horizon, 1))
        if widening > 1:  # The joint model sees through hedges that only calm markets flattered.
            ratio = forecast.model.joint_to_univariate_ratio(forecast.distortion)
            widening = max(widening / max(ratio, 1), 1.0)
        self._forecast = replace(forecast, widening=widening)
        self.risk = self._forecast.risk_of_multiples()

    def results(self, multiple: float, cost: float) -> dict[str, Any]:
        forecast = self._forecast.of_book(multiple * self._forecast.weights)
        forecast = replace(forecast, cost=cost)
        return {
            "forecaster_": with_forecast(self._fitted, forecast),
            "forecast_": forecast.law,
            "risk_": forecast.risk,
            "standard_error_": self._standard_error(forecast),
        }

    def _standard_error(self, forecast: Forecast) -> float:
        """That of the held-out outcomes, at the scale of the forecast."""
        held_out, nu, law = self._trial.held_out, forecast.distortion, forecast.law
        if nu.is_concave:
            return abs(forecast.risk + law.mean()) * held_out.relative_error(nu)
        # Any other risk may lie at the mean, as a median does, so it gives no scale.
        variance = Sample(held_out.outcomes, held_out.probabilities).var()
        return held_out.standard_error(nu) * (law.var() / variance) ** 0.5 if variance else 0.0
