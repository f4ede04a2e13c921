"""Forecasts of volatility and of risk.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.forecast._filter import forecast_sizes as forecast_sizes
from skchoquet.forecast._filter import staleness as staleness
