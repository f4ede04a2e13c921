"""Pessimistic portfolios for skfolio: weigh bad outcomes more, and trust no single model."""

from importlib.metadata import version

from skchoquet import _old_pickles
from skchoquet._inputs import check_returns
from skchoquet.forecast import Book, RiskForecaster
from skchoquet.optimization import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    FrechetUtility,
    MaxminPortfolio,
    PessimisticRisk,
    make_recommended_portfolio,
)
from skchoquet.prior import WassersteinBarycenterPrior

__version__ = version("skchoquet")
__all__ = [
    "Book",
    "CalibratedPortfolio",
    "ChoquetPortfolio",
    "ChoquetRiskBudgeting",
    "FrechetUtility",
    "MaxminPortfolio",
    "PessimisticRisk",
    "RiskForecaster",
    "WassersteinBarycenterPrior",
    "check_returns",
    "make_recommended_portfolio",
]
