"""From an optimiser's parameters to a program, and from its solution to weights.

A `Formulation` states one kind of problem from `Settings` and a `Training` set. `solve_points`
solves it for each target, cleans the weights, and explains a failure. Nothing here knows which
estimator asks.
"""

from skchoquet.optimization._problem._benchmark import BenchmarkHistory, read_benchmark_weights
from skchoquet.optimization._problem._budgets import BudgetFormulation
from skchoquet.optimization._problem._choquet import ChoquetFormulation
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._frechet import FrechetFormulation
from skchoquet.optimization._problem._hooks import Hooks
from skchoquet.optimization._problem._limit_kind import Scales
from skchoquet.optimization._problem._limit_table import LIMITS, read_settings
from skchoquet.optimization._problem._maxmin import MaxminFormulation
from skchoquet.optimization._problem._points import Results, solve_points
from skchoquet.optimization._problem._prices import limits_table
from skchoquet.optimization._problem._settings import Settings
from skchoquet.optimization._problem._sizing import solve_at_its_size
from skchoquet.optimization._problem._training import Training
from skchoquet.optimization._problem._uncertainty import fit_uncertainty, uncertainty_set
from skchoquet.optimization._problem._units import warn_of_loose_caps, warn_of_wrong_units
