"""What the strategies share: the program as arrays, the limits on a solve, and where it starts."""

from typing import Protocol

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Program, RiskTerm
from skchoquet._solver.backends import Cvxpy, StandardForm, Template, compile_with_cvxpy
from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._effort import Effort

BOXES = (10, 1e3, 1e6)  # Multiples of the budget, for weights that have no bounds.
_MOMENT = 1.0  # Seconds, for HiGHS to find some portfolio once the time is up.


class Task:
    """A program, to be solved for each new value of its cvxpy parameters.

    Each solve leaves the next its weights as the `neighbour`, and each risk's exposure among the
    `centres`. `box` limits the size of weights that have no bounds of their own.
    """

    is_node = False  # Whether branching has fixed some columns, which leaves no interior.

    def __init__(
        self, program: Program, tol: float, solver: str, options: dict, effort: Effort
    ) -> None:
        self.program, self.tol, self.effort = program, tol, effort
        self.solver, self.options = solver, options
        self.neighbour: Array | None = None
        guess = np.ones(program.weights.size) if program.guess is None else program.guess
        self.guess = guess / guess.sum()
        self.centres = [_centre(term, self.guess) for term in program.terms]
        self._template = Template(program)

    def for_program(self, program: Program) -> "Task":
        return Task(program, self.tol, self.solver, self.options, self.effort)

    def start_from(self, weights: Array) -> None:
        self.neighbour = weights
        self.centres = [_centre(term, weights) for term in self.program.terms]

    def read(self) -> None:
        """Take up the parameters' present values, in the first box."""
        self._form, leverage = self._template.form(), self.program.leverage
        self.box = None if leverage is None else BOXES[0] * leverage

    @property
    def is_read(self) -> bool:
        """Whether the form needs no compiler of cvxpy's."""
        return self._form is not None

    @property
    def is_integer(self) -> bool:
        return not self.is_read and self.program.without_risks(None).is_mixed_integer()

    def form(self) -> StandardForm | None:
        """The program within the box, unless only a general solver can take it."""
        if self._form is None:
            form = compile_with_cvxpy(self.program, self.program.without_risks(self.box))
        else:
            form = self._form if self.box is None else self._form.boxed(self.box)
        return form.without_fixed_helpers().without_pinches() if form and self.is_node else form

    def general(self) -> Cvxpy:
        name = self.solver
        if name == "auto":
            name = cp.SCIPY if self.is_integer else cp.CLARABEL
        seconds = max(self.effort.seconds_left, _MOMENT)
        return Cvxpy(self.program, self.box, name, self.options, seconds)

    def problem_near_centres(self) -> cp.Problem:
        """A relaxation that is tight around the last solution."""
        pairs = zip(self.program.terms, self.centres, strict=True)
        return self.general().problem([term.risk.minorant(z, self.tol) for term, z in pairs])[0]

    def is_at_edge(self, found: Bracket, box: float | None) -> bool:
        """Whether the box may be what holds a solution."""
        if found.best is None or box is None:
            return False
        return np.abs(found.best.values[self.program.weights]).max() >= box / 2


class Strategy(Protocol):
    """One way to solve a task."""

    def solve(self) -> Bracket | None:
        """The optimum of the whole program, or None to leave it to the next strategy."""


def _centre(term: RiskTerm, weights: Array) -> Array:
    """The exposure of these weights, scaled down until it is inside the risk's domain."""
    guess = term.exposure_of(weights)
    for scale in 0.25 ** np.arange(12):
        if term.risk.domain_error(scale * guess) is None:
            return scale * guess
    raise term.risk.domain_error(guess) or AssertionError
