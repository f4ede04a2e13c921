"""Forecasts of volatility and of risk.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.forecast._breaks import warn_of_breaks as warn_of_breaks
from skchoquet.forecast._cash import filled_apart as filled_apart
from skchoquet.forecast._cash import find_cash as find_cash
from skchoquet.forecast._checks import check_flag as check_flag
from skchoquet.forecast._checks import forecast_distortion as forecast_distortion
from skchoquet.forecast._draws import Simulation as Simulation
from skchoquet.forecast._draws import evenly as evenly
from skchoquet.forecast._filter import faded as faded
from skchoquet.forecast._filter import filter_volatility as filter_volatility
from skchoquet.forecast._filter import known_mean as known_mean
from skchoquet.forecast._filter import staleness as staleness
from skchoquet.forecast._forecaster import RiskForecaster
from skchoquet.forecast._forecaster import as_columns as as_columns
from skchoquet.forecast._forecaster import fit_forecast as fit_forecast
from skchoquet.forecast._forecaster import forecast_in as forecast_in
from skchoquet.forecast._forecaster import on_demand as on_demand
from skchoquet.forecast._forecaster import read_weights as read_weights
from skchoquet.forecast._forecaster import with_forecast as with_forecast
from skchoquet.forecast._history import FilledHistory as FilledHistory
from skchoquet.forecast._history import TooFewReturnsError as TooFewReturnsError
from skchoquet.forecast._history import traded_rows as traded_rows
from skchoquet.forecast._joint import JointProcess as JointProcess
from skchoquet.forecast._joint_paths import MarketPaths as MarketPaths
from skchoquet.forecast._score import fz0_scores as fz0_scores
from skchoquet.forecast._score import over_horizon as over_horizon
from skchoquet.forecast._score import scored_levels as scored_levels
from skchoquet.forecast._score import var_level as var_level
from skchoquet.forecast._value import Forecast as Forecast
from skchoquet.forecast._value import NoScenariosError as NoScenariosError
from skchoquet.forecast._value import ScenarioForecast as ScenarioForecast
from skchoquet.forecast._value import portfolio_returns as portfolio_returns

__all__ = ["RiskForecaster"]
