"""What every strategy returns: a solution, and the bounds that enclose the optimum."""

from dataclasses import dataclass

import numpy as np

from skchoquet._solver._program import Solution


@dataclass(eq=False)
class Bracket:
    """`upper` is the exact objective of the `best` solution, and no objective is below `lower`."""

    name: str  # Of the method that proves it.
    best: Solution | None = None
    upper: float = np.inf
    lower: float = -np.inf

    @property
    def solution(self) -> Solution:
        assert self.best is not None
        return self.best

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self.gap_of(self.upper)

    def gap_of(self, objective: float) -> float:
        """The certified gap, relative to the objective or the unit, whichever is larger."""
        return max((objective - self.lower) / max(1.0, abs(objective)), 1e-15)

    def sharpen(self) -> None:
        """Bring the solution nearer to the constraints that bind, if it is not on them."""
