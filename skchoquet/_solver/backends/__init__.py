"""Back ends: each minimises the reduced problem, a program whose risks became minorants."""

from skchoquet._solver.backends._cvxpy import Cvxpy
from skchoquet._solver.backends._frisch_newton import FrischNewton

__all__ = ["Cvxpy", "FrischNewton"]
