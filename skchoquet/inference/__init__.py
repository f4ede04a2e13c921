"""How far to trust a fitted portfolio and its risk: intervals, errors and backtests."""

from skchoquet.inference._backtest import RiskBacktest, backtest_risk
from skchoquet.inference._bootstrap import BootstrapResult, bootstrap
from skchoquet.inference._spectral_test import SpectralTestResult, spectral_test
from skchoquet.inference._standard_error import risk_standard_error

__all__ = [
    "BootstrapResult",
    "RiskBacktest",
    "SpectralTestResult",
    "backtest_risk",
    "bootstrap",
    "risk_standard_error",
    "spectral_test",
]
