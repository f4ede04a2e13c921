"""Forecasts of volatility and of risk.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.forecast._breaks import warn_of_breaks
from skchoquet.forecast._cash import filled_apart, find_cash
from skchoquet.forecast._checks import FEWEST_HORIZONS, check_flag, forecast_distortion
from skchoquet.forecast._derivative import WORST_MOVE
from skchoquet.forecast._draws import Simulation
from skchoquet.forecast._filter import faded, filter_volatility, known_mean, staleness
from skchoquet.forecast._forecaster import (
    RiskForecaster,
    as_columns,
    fit_forecast,
    forecast_in,
    on_demand,
    with_forecast,
)
from skchoquet.forecast._history import FilledHistory, TooFewReturnsError, traded_rows
from skchoquet.forecast._holdings import Book, Positions, read_weights
from skchoquet.forecast._joint import JointProcess
from skchoquet.forecast._joint_paths import MarketPaths
from skchoquet.forecast._repriced import RepricedForecast
from skchoquet.forecast._score import (
    ScoringRule,
    has_score,
    over_horizon,
    scoring_rule,
    value_at_risk,
    var_level,
)
from skchoquet.forecast._simulated import SimulatedForecast
from skchoquet.forecast._value import (
    Forecast,
    NoScenariosError,
    ScenarioForecast,
    portfolio_returns,
)

__all__ = ["RiskForecaster"]
