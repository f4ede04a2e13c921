"""Insurance prices and capital, CAT bonds, consensus and discounting."""

from skchoquet.applications._allocation import allocate
from skchoquet.applications._capital import allocate_capital
from skchoquet.applications._cat_bond import BondPayoffs, CatBond
from skchoquet.applications._consensus import Consensus, consensus
from skchoquet.applications._discounting import DiscountCurves, GollierModel, discount_curves
from skchoquet.applications._premium import compound_poisson_premium
from skchoquet.applications._pricing import calibrate, premium
from skchoquet.applications._spread import SpreadFit, fit_spread

__all__ = [
    "BondPayoffs",
    "CatBond",
    "Consensus",
    "DiscountCurves",
    "GollierModel",
    "SpreadFit",
    "allocate",
    "allocate_capital",
    "calibrate",
    "compound_poisson_premium",
    "consensus",
    "discount_curves",
    "fit_spread",
    "premium",
]
