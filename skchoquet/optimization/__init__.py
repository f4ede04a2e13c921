"""The skfolio optimisers, and the risk that they minimise."""

from skchoquet.optimization._budgeting import ChoquetRiskBudgeting
from skchoquet.optimization._calibrated import CalibratedPortfolio
from skchoquet.optimization._calibrated import reported_distortion as reported_distortion
from skchoquet.optimization._choquet import ChoquetPortfolio
from skchoquet.optimization._cross_fit import require_prior as require_prior
from skchoquet.optimization._frechet import FrechetUtility
from skchoquet.optimization._pessimistic_risk import PessimisticRisk
from skchoquet.optimization._refits import Refits as Refits
from skchoquet.optimization._refits import fitted_prior as fitted_prior
from skchoquet.optimization._refits import single_portfolio as single_portfolio

__all__ = [
    "CalibratedPortfolio",
    "ChoquetPortfolio",
    "ChoquetRiskBudgeting",
    "FrechetUtility",
    "PessimisticRisk",
]
