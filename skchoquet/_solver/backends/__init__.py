"""Back ends: each minimises the reduced problem, a program whose risks became minorants."""

from skchoquet._solver.backends._compile import compile_with_cvxpy, read
from skchoquet._solver.backends._cvxpy import Cvxpy
from skchoquet._solver.backends._form import StandardForm
from skchoquet._solver.backends._frisch_newton import FrischNewton

__all__ = ["Cvxpy", "FrischNewton", "StandardForm", "compile_with_cvxpy", "read"]
