"""Last touches to a solution. The certifier checks each, and the result stays certified."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver import Certificate, Certifier

if TYPE_CHECKING:
    from skchoquet.optimization._problem._formulation import Formulation

_REACHES = (1e-6, 1e-8, 1e-10)  # How far from a mark a weight may be moved onto it.


def polish(formulation: "Formulation", certifier: Certifier, found: Certificate) -> Certificate:
    """Improve the solution that is loaded in the variables, and return its certificate."""
    if formulation.budgets is not None or formulation.factor.value <= 0:
        return found
    if formulation.is_ratio and not formulation.estimator.budget:
        found = _enlarge(formulation, certifier, found)
        return _sweep(formulation, certifier, _REACHES) or found
    if swept := _sweep(formulation, certifier, _REACHES[:1]):
        return swept
    found = certifier.sharpen()  # Less dust disturbs the other constraints less.
    return _sweep(formulation, certifier, _REACHES) or found


def nearest_marks(weights: Array, marks: Array, reach: float) -> tuple[Array, Mask, Array]:
    """Put weights within `reach` of a mark on it. Also say which, and how far each one was."""
    distances, assets = np.abs(marks - weights), np.arange(len(weights))
    nearest = distances.argmin(axis=0)
    distances = distances[nearest, assets]
    is_near = distances <= reach * np.abs(weights).max()
    return np.where(is_near, marks[nearest, assets], weights), is_near, distances


def _sweep(
    formulation: "Formulation", certifier: Certifier, reaches: tuple[float, ...]
) -> Certificate | None:
    """An interior point leaves dust: put weights on their bounds, and restore the budget."""
    variable, factor = formulation.active, float(formulation.factor.value)
    active, weights = variable.value, formulation.w.value / factor
    budget = formulation.estimator.budget
    for reach in reaches:
        swept, is_near, room = nearest_marks(weights, formulation.marks, reach)
        if not is_near.all():
            room = np.where(is_near, 0.0, room)
            swept += (
                ((weights.sum() if budget is None else budget) - swept.sum()) * room / room.sum()
            )
        move = factor * (swept - weights)
        variable.save_value(active + move)
        if certificate := certifier.recheck(float(np.abs(move).sum())):
            return certificate
    variable.save_value(active)
    return None


def _enlarge(formulation: "Formulation", certifier: Certifier, found: Certificate) -> Certificate:
    """Without a budget, a ratio may be the same at any size: take the largest that is allowed."""
    factor = formulation.factor
    allowed, refused = float(factor.value), 1e-7 * float(np.abs(formulation.w.value).max())

    def holds(value: float) -> Certificate | None:
        factor.save_value(np.array(value))
        return certifier.recheck(np.inf, leeway=1e-12)

    if allowed <= refused:
        return found
    if formulation.has_integers:
        warnings.warn(
            _NO_SIZE.format("beside integer constraints it is left as found"), stacklevel=2
        )
        return found
    if holds(refused) and (certificate := holds(float(np.abs(formulation.w.value).max()))):
        warnings.warn(_NO_SIZE.format("the largest weight was set to 1"), stacklevel=2)
        return certificate
    trial = allowed * (1 - 1e-7)  # Most solutions are at a limit already.
    if holds(trial):
        while allowed > refused * (1 + 1e-11):
            trial = (allowed * refused) ** 0.5
            allowed, refused = (trial, refused) if holds(trial) else (allowed, trial)
    return holds(allowed) or found


_NO_SIZE = (
    "A ratio may be the same for any size of position, and no `budget` fixes it, so {}. "
    "Set a non-zero `budget`, or scale the weights yourself."
)
