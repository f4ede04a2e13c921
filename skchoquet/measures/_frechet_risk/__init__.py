"""Fréchet risk: the worst mean loss near rival models, less a charge for straying from them."""

import sys

from skchoquet.measures._frechet_risk import _best_move, _one_factor
from skchoquet.measures._frechet_risk._location_scatter import FrechetRiskResult, frechet_risk
from skchoquet.measures._frechet_risk._one_factor import FrechetRisk1DResult, frechet_risk_1d

__all__ = ["FrechetRisk1DResult", "FrechetRiskResult", "frechet_risk", "frechet_risk_1d"]

# Pickles of format 2 know these modules by other names.
sys.modules["skchoquet.measures._best_move"] = _best_move
sys.modules["skchoquet.measures._frechet_risk_1d"] = _one_factor
