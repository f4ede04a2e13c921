"""The skfolio optimisers, and the risk that they minimise."""

from skchoquet.optimization._budgeting import ChoquetRiskBudgeting
from skchoquet.optimization._calibrated import CalibratedPortfolio
from skchoquet.optimization._calibration import scenarios_of
from skchoquet.optimization._choquet import ChoquetPortfolio
from skchoquet.optimization._forecasts import forecast_of
from skchoquet.optimization._frechet import FrechetUtility
from skchoquet.optimization._labelled import LabelledOptimization, paying_by_row
from skchoquet.optimization._maxmin import MaxminPortfolio
from skchoquet.optimization._pessimistic_risk import PessimisticRisk
from skchoquet.optimization._problem import LIMITS
from skchoquet.optimization._recommended import make_recommended_portfolio

__all__ = [
    "CalibratedPortfolio",
    "ChoquetPortfolio",
    "ChoquetRiskBudgeting",
    "FrechetUtility",
    "MaxminPortfolio",
    "PessimisticRisk",
    "make_recommended_portfolio",
]
