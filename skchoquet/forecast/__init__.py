"""Forecasts of volatility and of risk.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.forecast._filter import LONG_RUN_SHARE as LONG_RUN_SHARE
from skchoquet.forecast._filter import VOLATILITY_MEMORY as VOLATILITY_MEMORY
from skchoquet.forecast._filter import faded as faded
from skchoquet.forecast._filter import filter_volatility as filter_volatility
from skchoquet.forecast._filter import known_mean as known_mean
from skchoquet.forecast._filter import staleness as staleness
from skchoquet.forecast._forecaster import RiskForecaster
from skchoquet.forecast._holdings import as_columns as as_columns
from skchoquet.forecast._score import fz0_scores as fz0_scores
from skchoquet.forecast._score import over_horizon as over_horizon
from skchoquet.forecast._score import scored_levels as scored_levels
from skchoquet.forecast._score import var_level as var_level

__all__ = ["RiskForecaster"]
