"""How far to trust a fitted portfolio and its risk: intervals, errors and backtests."""

from skchoquet.inference._backtest import backtest_risk
from skchoquet.inference._bootstrap import BootstrapResult, bootstrap
from skchoquet.inference._compare import Comparison, compare
from skchoquet.inference._exceedances import exceedance_tests
from skchoquet.inference._pipelines import model_settings
from skchoquet.inference._record import RiskBacktest
from skchoquet.inference._spectral_test import SpectralTestResult, spectral_test
from skchoquet.inference._standard_error import risk_standard_error

__all__ = [
    "BootstrapResult",
    "Comparison",
    "RiskBacktest",
    "SpectralTestResult",
    "backtest_risk",
    "bootstrap",
    "compare",
    "exceedance_tests",
    "risk_standard_error",
    "spectral_test",
]
