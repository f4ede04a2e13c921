"""Risk models: exact values, and the minorants and curvature that stand in for them.

Nothing here knows a back end.
"""

from skchoquet._solver.risks._drawdown import AverageDrawdown, ConditionalDrawdown, MaxDrawdown
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._risks import Risk, SpectralRisk, UtilityRisk
from skchoquet._solver.risks._scenarios import Scenarios

__all__ = [
    "AverageDrawdown",
    "ConditionalDrawdown",
    "MaxDrawdown",
    "Minorant",
    "Risk",
    "Scenarios",
    "SpectralRisk",
    "UtilityRisk",
]
