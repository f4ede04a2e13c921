"""The applications of Fréchet utility and risk: discounting, consensus, CAT bonds and premia."""

from skchoquet.applications._cat_bond import BondPayoffs, CatBond
from skchoquet.applications._consensus import Consensus, consensus
from skchoquet.applications._discounting import DiscountCurves, GollierModel, discount_curves
from skchoquet.applications._premium import compound_poisson_premium

__all__ = [
    "BondPayoffs",
    "CatBond",
    "Consensus",
    "DiscountCurves",
    "GollierModel",
    "compound_poisson_premium",
    "consensus",
    "discount_curves",
]
