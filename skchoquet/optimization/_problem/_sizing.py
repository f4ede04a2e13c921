"""Solving a book whose size no budget fixes, in a unit that its own solution bears out."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from skchoquet._warnings import held_back, say
from skchoquet.exceptions import SolverFailedError
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._points import Solved, solve_points
from skchoquet.optimization._problem._training import Training

_NEAR = 100.0  # A unit within this factor of the largest weight costs at most two digits.
_SMALLEST_SEEN = 1e-5  # Of the unit. A smaller solution may be the solver's error alone.
_MOST_TRIES = 4


def solve_at_its_size(
    formulation: Formulation, formulate: Callable[[Training], Formulation]
) -> tuple[Formulation, Solved]:
    """The limits suggest a size, but may be loose on purpose, or may not show all of it."""
    for _ in range(0 if formulation.settings.least_invested else _MOST_TRIES):
        size, solved, reached = formulation.scaling.size, None, 0.0
        with held_back() as held, suppress(SolverFailedError) if size > 1 else nullcontext():
            solved = solve_points(formulation)
            reached = max(np.abs(point["weights_"]).max() for point in solved.points if point)
        is_near = (size == 1 or reached >= size / _NEAR) and reached <= size * _NEAR
        resized = replace(formulation.training, size=max(reached, size * _SMALLEST_SEEN))
        following = formulation if is_near else formulate(resized)
        if solved is not None and following.scaling.size == size:  # A utility has no other unit.
            say(held)
            return formulation, solved
        formulation = following
    return formulation, solve_points(formulation)
