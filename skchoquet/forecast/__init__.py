"""Forecasts of volatility and of risk.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.forecast._filter import faded as faded
from skchoquet.forecast._filter import filter_volatility as filter_volatility
from skchoquet.forecast._filter import known_mean as known_mean
from skchoquet.forecast._filter import staleness as staleness
