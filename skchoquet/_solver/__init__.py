"""Certified minimisation of rank-dependent risks under any cvxpy constraints.

`search` picks a strategy: pivots, or the loop. `risks` gives the loop lower bounds on a risk, which
one of the `backends` minimises. `_program` holds what the three exchange. See docs/solver.md.
"""

from skchoquet._solver._program import Cardinality, Point, Program, RiskTerm
from skchoquet._solver.backends import Farkas
from skchoquet._solver.risks import (
    AverageDrawdown,
    ConditionalDrawdown,
    Entropic,
    MaxDrawdown,
    MeasuredRisk,
    NonconvexRisk,
    Risk,
    RootMeanSquare,
    Scenarios,
    SpectralRisk,
    UlcerIndex,
    UtilityRisk,
    distorted_risk,
    spectral_risk,
)
from skchoquet._solver.search import Certificate, Certifier, LocalSearch, NoneFoundError
