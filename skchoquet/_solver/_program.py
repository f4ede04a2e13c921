"""What the solver is asked, and what a back end answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver.risks import Minorant, Risk


@dataclass(frozen=True, eq=False)
class RiskTerm:
    """The constraint `epigraph` ≥ risk(exposure), which cvxpy is never shown in full."""

    risk: Risk
    exposure: list[cp.Variable]  # Vectors that are joined end to end.
    epigraph: cp.Variable
    price: float  # The coefficient of `epigraph` in the objective.
    headroom: cp.Expression | None = None  # If the risk is capped: how far `epigraph` may rise.
    rest: float = 0.0  # Where the exposures after the weights start.

    def exposure_of(self, weights: Array) -> Array:
        exposure = np.full(sum(variable.size for variable in self.exposure), self.rest)
        exposure[: len(weights)] = weights
        return exposure


@dataclass(frozen=True)
class Cardinality:
    """Says that the Boolean variables only limit the count of assets, all of which are long."""

    most: int
    total: float  # The most that the weights add up to.


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` subject to `constraints` and `terms`. All should be of unit size.

    `budgets` b ≥ 0 add −Σ b_i ln weights_i to the objective, over the b_i that are positive.
    """

    objective: cp.Expression
    constraints: list[cp.Constraint]
    terms: list[RiskTerm]
    weights: cp.Variable
    leverage: float | None  # The size to expect of the weights, or None if they are bounded.
    budgets: Array | None = None
    cardinality: Cardinality | None = None
    guess: Array | None = None  # Positive weights to start from, of any size. None is equal ones.
    # The most that allowed weights could return in each row of a table, if that is known.
    best_outcomes: Callable[[Array], Array] | None = None
    _problems: dict[float | None, cp.Problem] = field(default_factory=dict, init=False)

    def needed_variables(self) -> list[cp.Variable]:
        """The variables that the solver reads, whether or not anything else mentions them."""
        exposures = [variable for term in self.terms for variable in term.exposure]
        return [self.weights, *exposures, *(term.epigraph for term in self.terms)]

    def without_risks(self, box: float | None) -> cp.Problem:
        """All but the terms and the budgets. It is kept, because cvxpy caches its compilation."""
        if box not in self._problems:
            constraints = list(self.constraints)
            if box is not None:
                constraints += [self.weights <= box, self.weights >= -box]
            problem = cp.Problem(cp.Minimize(self.objective), constraints)
            if unused := set(self.needed_variables()) - set(problem.variables()):
                mention = sum(cp.sum(0 * variable) for variable in unused)
                problem = cp.Problem(cp.Minimize(self.objective + mention), constraints)
            self._problems[box] = problem
        return self._problems[box]


@dataclass(frozen=True, eq=False)
class Curvature:
    """The term (z − centre)ᵀ hessian (z − centre)/2 in one risk's exposure."""

    hessian: Array
    centre: Array

    def value(self, z: Array) -> float:
        step = z - self.centre
        return float(step @ self.hessian @ step) / 2


@dataclass(frozen=True, eq=False)
class Duals:
    """The multipliers of a standard form's rows, at its solution `x`."""

    x: Array
    equalities: Array
    inequalities: Array
    cones: list[Array]


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A program's rows at its optimum, with one tangent row for each cone and each risk."""

    gradients: sparse.csr_array
    slacks: Array  # As a share of the solution's size.
    multipliers: Array
    n_equalities: int
    is_weight: Mask  # Of the columns.
    places: dict[int, Indices]  # The rows of each constraint, by its id.
    ties: Array  # Differences between the slopes that meet where a risk has a kink.


@dataclass(frozen=True, eq=False)
class Point:
    """A value for each of a program's variables."""

    values: dict[cp.Variable, Array]

    def value(self, expression: cp.Expression) -> Array:
        self.load()
        return expression.value

    def number(self, expression: cp.Expression) -> float:
        return float(self.value(expression))

    def with_value(self, variable: cp.Variable, value: Array | float) -> "Point":
        return Point(self.values | {variable: np.asarray(value)})

    def load(self) -> None:
        """cvxpy evaluates an expression only at the values that its variables hold."""
        for variable, value in self.values.items():
            variable.save_value(value)


@dataclass(frozen=True, eq=False)
class Solution(Point):
    """The minimum of a program whose risks were replaced by minorants."""

    exposures: dict[cp.Variable, Array]  # As each term's risk takes them, by its epigraph.
    objective: float  # Without any curvature terms.
    duality_gap: float
    multipliers: list[float]  # The shadow price of each risk.
    scenario_weights: Callable[[], list[Array | None]]  # The duals: see `Minorant.weigh`.
    duals: Duals | None = None
    minorants: Sequence[Minorant] = ()
    cell_weights: Sequence[Array] = ()  # Beside `duals`, those of each minorant's cells.
    linearise: Callable[[float], Linearisation] | None = None  # Without them, given a size.

    def exposure(self, term: RiskTerm) -> Array:
        return self.exposures[term.epigraph]

    def without_risks(self, terms: list[RiskTerm]) -> float:
        """The objective, less what it pays for the terms' epigraphs."""
        return self.objective - sum(t.price * float(self.values[t.epigraph]) for t in terms)

    def cap(self, term: RiskTerm) -> float:
        """The most that the term's risk may be, given the other variables."""
        if term.headroom is None:
            return np.inf
        return float(self.values[term.epigraph]) + self.number(term.headroom)
