"""The value of a given prospect: Choquet and Fréchet utilities, Fréchet risk, and inequality.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.measures._choquet import (
    choquet_expectation,
    distorted_loss,
    euler_weights,
    level_quantiles,
    rank_weights,
    scenario_weights,
)
from skchoquet.measures._frechet_risk import (
    FrechetRisk1DResult,
    FrechetRiskResult,
    frechet_risk,
    frechet_risk_1d,
)
from skchoquet.measures._frechet_utility import (
    FrechetExpansion,
    FrechetUtilityResult,
    frechet_expansion,
    frechet_utility,
)
from skchoquet.measures._inequality import (
    gini_index,
    lorenz_curve,
    pessimistic_treatment_effect,
    quantile_treatment_effect,
)
from skchoquet.measures._moment_bound import worst_case_risk
from skchoquet.measures._prospect import Prospect
from skchoquet.measures._prospect_theory import prospect_value
from skchoquet.measures._rivals import maxmin_utility, multiplier_utility
from skchoquet.measures._worst_case import worst_outcomes

__all__ = [
    "FrechetExpansion",
    "FrechetRisk1DResult",
    "FrechetRiskResult",
    "FrechetUtilityResult",
    "choquet_expectation",
    "frechet_expansion",
    "frechet_risk",
    "frechet_risk_1d",
    "frechet_utility",
    "gini_index",
    "lorenz_curve",
    "maxmin_utility",
    "multiplier_utility",
    "pessimistic_treatment_effect",
    "prospect_value",
    "quantile_treatment_effect",
    "worst_case_risk",
]
