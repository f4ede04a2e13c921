"""Fréchet risk: the worst mean loss near rival models, less a charge for straying from them."""

from skchoquet.measures._frechet_risk._location_scatter import FrechetRiskResult, frechet_risk
from skchoquet.measures._frechet_risk._one_factor import FrechetRisk1DResult, frechet_risk_1d
