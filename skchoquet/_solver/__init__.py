"""Certified minimisation of rank-dependent risks under any cvxpy constraints.

`search` runs the loop. `risks` gives it lower bounds on a risk, which one of the `backends`
minimises. `_program` holds what the three exchange. docs/solver.md explains the method.
"""

from skchoquet._solver._program import Cardinality, Point, Program, RiskTerm
from skchoquet._solver.risks import (
    AverageDrawdown,
    ConditionalDrawdown,
    Entropic,
    MaxDrawdown,
    MeasuredRisk,
    Risk,
    RootMeanSquare,
    Scenarios,
    SpectralRisk,
    UlcerIndex,
    UtilityRisk,
    spectral_risk,
)
from skchoquet._solver.search import Certificate, Certifier

__all__ = [
    "AverageDrawdown",
    "Cardinality",
    "Certificate",
    "Certifier",
    "ConditionalDrawdown",
    "Entropic",
    "MaxDrawdown",
    "MeasuredRisk",
    "Point",
    "Program",
    "Risk",
    "RiskTerm",
    "RootMeanSquare",
    "Scenarios",
    "SpectralRisk",
    "UlcerIndex",
    "UtilityRisk",
    "spectral_risk",
]
