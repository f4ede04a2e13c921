"""Certified minimisation of rank-dependent risks under any cvxpy constraints.

`_certify` runs the loop. `_risks` and `_bands` give it lower bounds on a risk, and `_backends`
minimise them, through `_interior_point` or cvxpy. docs/solver.md explains the method.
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
