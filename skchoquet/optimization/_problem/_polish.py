"""Last touches to a solution. The certifier checks each, and the result stays certified."""

import numpy as np

from skchoquet._solver import Certificate, Point
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._formulation import Formulation, Solver
from skchoquet.optimization._problem._marks import snap

_REACHES = (1e-6, 1e-8, 1e-10)  # How far from a mark a weight may be moved onto it.
_NO_SIZE = (
    "A ratio may be the same for any size of position, and no `budget` fixes it, so {}. "
    "Set a non-zero `budget`, or scale the weights yourself."
)


def polish(formulation: Formulation, certifier: Solver, found: Certificate) -> Certificate:
    """A solution as good as the one `found`, with exact zeros and a definite size."""
    if not formulation.has_exact_zeros or found.point.number(formulation.scaling.factor) <= 0:
        return found
    if formulation.scaling.is_multiple and not formulation.settings.budget:
        found = _enlarge(formulation, certifier, found)
    elif swept := _sweep(formulation, certifier, found.point, _REACHES[:1]):
        return swept
    else:
        found = certifier.sharpen()  # Less dust disturbs the other constraints less.
    return _sweep(formulation, certifier, found.point, _REACHES) or found


def _sweep(
    formulation: Formulation, certifier: Solver, point: Point, reaches: tuple[float, ...]
) -> Certificate | None:
    """An interior point leaves dust: put weights on their marks, and restore the budget."""
    factor, budget = point.number(formulation.scaling.factor), formulation.settings.budget
    active, weights = point.value(formulation.active), point.value(formulation.w) / factor
    size = float(np.abs(weights).max())
    if size <= reaches[0] and not formulation.scaling.is_multiple:  # It holds nothing but dust.
        size = 1.0
    for reach in reaches:
        swept, is_on_mark, distances = snap(weights, formulation.marks, reach * size)
        if not is_on_mark.all():
            room = np.where(is_on_mark, 0.0, distances)
            missing = (weights.sum() if budget is None else budget) - swept.sum()
            swept += missing * room / room.sum()
        move = factor * (swept - weights)
        moved = point.with_value(formulation.active, active + move)
        if certificate := certifier.recheck(moved, float(np.abs(move).sum())):
            return certificate
    return None


def _enlarge(formulation: Formulation, certifier: Solver, found: Certificate) -> Certificate:
    """Without a budget, a ratio may be the same at any size: take the largest that is allowed."""
    factor, largest = formulation.scaling.multiple, np.abs(found.point.value(formulation.w)).max()
    allowed, refused = found.point.number(factor), 1e-7 * float(largest)

    def holds(value: float) -> Certificate | None:
        return certifier.recheck(found.point.with_value(factor, value), np.inf, leeway=1e-12)

    if allowed <= refused:
        return found
    if formulation.has_integers:
        message = _NO_SIZE.format("beside integer constraints it is left as found")
        warn(message, ParameterWarning)
        return found
    if holds(refused) and (certificate := holds(largest)):
        warn(_NO_SIZE.format("the largest weight was set to 1"), ParameterWarning)
        return certificate
    if holds(allowed * (1 - 1e-7)):  # Most solutions are at a limit already.
        while allowed > refused * (1 + 1e-11):
            trial = (allowed * refused) ** 0.5
            allowed, refused = (trial, refused) if holds(trial) else (allowed, trial)
    return holds(allowed) or found
