"""The coming risk of any multiple of a cross-fitted portfolio, from either of two sources."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from skchoquet._arrays import Array
from skchoquet._inputs import Dataset
from skchoquet.distortions import Distortion
from skchoquet.forecast import RiskForecaster
from skchoquet.measures import choquet_expectation, scenario_weights
from skchoquet.optimization._calibration._cross_fit import Trial


class ScenarioOutlook:
    """One row's return, as the held-out outcomes of the prior's scenarios show it."""

    def __init__(self, trial: Trial, distortion: Distortion) -> None:
        self._trial, self._distortion = trial, distortion
        self._gross = -choquet_expectation(trial.held_out.forecast(), distortion)

    def risk(self, multiple: float, cost: float) -> float:
        return multiple * self._gross + cost

    def results(self, multiple: float, cost: float) -> dict[str, Any]:
        held_out, table = self._trial.held_out, self._trial.refits.data.table
        parts = multiple * self._split() + cost * _shares(np.abs(self._trial.weights))
        return {
            "forecast_": held_out.forecast(multiple, cost),
            "risk_": self.risk(multiple, cost),
            "contributions_": table.series(parts, "risk"),
            "standard_error_": multiple * held_out.standard_error(self._distortion),
        }

    def _split(self) -> Array:
        """Euler's contributions in sample, with the optimism shared as the spread of returns is."""
        trial, parts = self._trial, np.zeros(len(self._trial.weights))
        held, p = np.flatnonzero(trial.weights), trial.held_out.probabilities
        positions = trial.refits.law.returns[:, held] * trial.weights[held]
        seen = -scenario_weights(trial.in_sample, p, self._distortion) @ positions
        parts[held] = seen + (self._gross - seen.sum()) * _shares(seen + p @ positions)
        return parts


class ForecasterOutlook:
    """A forecaster's view of the weights, widened by as much as they flatter their own past."""

    def __init__(self, trial: Trial, forecaster: RiskForecaster, data: Dataset) -> None:
        values = data.table.values
        if data.active is not None:
            values = np.where(data.active, values, np.nan)
        self._rows, self._trial = Dataset(replace(data.table, values=values)), trial
        self._fitted = clone(forecaster).set_params(weights=trial.weights).fit(self._rows)
        self._distortion = forecaster._distortion()
        self._widening = trial.optimism(self._distortion, forecaster.horizon)

    def risk(self, multiple: float, cost: float) -> float:
        return self._fitted._risk_if(multiple, self._widening, cost)

    def results(self, multiple: float, cost: float) -> dict[str, Any]:
        fitted = self._fitted
        if multiple != 1:
            mean = fitted.mean if isinstance(fitted.mean, str) else multiple * fitted.mean
            fitted = clone(fitted).set_params(weights=multiple * fitted.weights_, mean=mean)
            fitted.fit(self._rows)
        fitted._adjust(self._widening, cost)
        spread = fitted.risk_ + fitted.forecast_.mean()
        return {
            "forecaster_": fitted,
            "forecast_": fitted.forecast_,
            "risk_": fitted.risk_,
            "contributions_": fitted.contributions_,
            "standard_error_": abs(spread) * self._trial.held_out.relative_error(self._distortion),
        }


def _shares(parts: Array) -> Array:
    if abs(parts.sum()) > 1e-9 * np.abs(parts).sum():
        return parts / parts.sum()
    return np.full(len(parts), 1 / max(len(parts), 1))
