"""Risk models: exact values, and the minorants and curvature that stand in for them.

Nothing here knows a back end.
"""

from skchoquet._solver.risks._drawdown import (
    AverageDrawdown,
    ConditionalDrawdown,
    MaxDrawdown,
    UlcerIndex,
)
from skchoquet._solver.risks._measures import Entropic, RootMeanSquare
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._nonconvex import NonconvexRisk, Stage, distorted_risk
from skchoquet._solver.risks._planes import MeasuredRisk, spectral_risk
from skchoquet._solver.risks._risk import Risk
from skchoquet._solver.risks._scenarios import Scenarios
from skchoquet._solver.risks._spectral import SpectralRisk
from skchoquet._solver.risks._utility import UtilityRisk
