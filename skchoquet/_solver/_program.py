"""What the solver is asked, and what a back end answers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver.risks import Risk


@dataclass(frozen=True, eq=False)
class RiskTerm:
    """The constraint `epigraph` ≥ risk(exposure), which cvxpy is never shown in full."""

    risk: Risk
    exposure: list[cp.Variable]  # Vectors that are joined end to end.
    epigraph: cp.Variable
    price: float  # The coefficient of `epigraph` in the objective.
    headroom: cp.Expression | None = None  # If the risk is capped: how far `epigraph` may rise.


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` subject to `constraints` and `terms`. All should be of unit size."""

    objective: cp.Expression
    constraints: list[cp.Constraint]
    terms: list[RiskTerm]
    weights: cp.Variable
    leverage: float | None  # The size to expect of the weights, or None if they are bounded.


@dataclass(frozen=True, eq=False)
class Curvature:
    """The term (z − centre)ᵀ hessian (z − centre)/2 in one risk's exposure."""

    hessian: Array
    centre: Array

    def value(self, z: Array) -> float:
        step = z - self.centre
        return float(step @ self.hessian @ step) / 2


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimum of a program whose risks were replaced by minorants."""

    values: dict[cp.Variable, Array]
    objective: float  # Without any curvature terms.
    duality_gap: float
    multipliers: list[float]  # The shadow price of each risk.

    def exposure(self, term: RiskTerm) -> Array:
        return np.concatenate([self.values[variable] for variable in term.exposure])

    def without_risks(self, terms: list[RiskTerm]) -> float:
        """The objective, less what it pays for the terms' epigraphs."""
        return self.objective - sum(t.price * float(self.values[t.epigraph]) for t in terms)

    def cap(self, term: RiskTerm) -> float:
        """The most that the term's risk may be, given the other variables."""
        if term.headroom is None:
            return np.inf
        self.load()
        return float(self.values[term.epigraph] + term.headroom.value)

    def load(self) -> None:
        """Put the values into the cvxpy variables, so that expressions can be evaluated."""
        for variable, value in self.values.items():
            variable.save_value(value)
