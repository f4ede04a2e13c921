"""Back ends: each minimises the reduced problem, a program whose risks became minorants."""

from skchoquet._solver.backends._compile import Template, compile_with_cvxpy
from skchoquet._solver.backends._cvxpy import Cvxpy
from skchoquet._solver.backends._farkas import Farkas
from skchoquet._solver.backends._form import StandardForm
from skchoquet._solver.backends._frisch_newton import FrischNewton
from skchoquet._solver.backends._multipliers import least_multipliers
from skchoquet._solver.backends._vertices import Vertices
