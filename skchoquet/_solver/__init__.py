"""Certified minimisation of rank-dependent risks under any cvxpy constraints.

`_search` runs the loop. `_risks` and `_bands` give it lower bounds on a risk, which a back end,
`_frisch_newton` or `_cvxpy`, minimises. docs/solver.md explains the method.
"""

from skchoquet._solver._certify import Certificate, Certifier
from skchoquet._solver._program import Program, RiskTerm
from skchoquet._solver._risks import SpectralRisk, UtilityRisk
from skchoquet._solver._scenarios import Scenarios

__all__ = [
    "Certificate",
    "Certifier",
    "Program",
    "RiskTerm",
    "Scenarios",
    "SpectralRisk",
    "UtilityRisk",
]
