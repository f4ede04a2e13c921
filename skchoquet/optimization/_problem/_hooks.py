"""The user's own objective, constraints and expected return, in every form that skfolio takes."""

import inspect
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._expressions import ZERO
from skchoquet.optimization._problem._training import Training

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def custom_objective(training: Training, w: cp.Expression) -> cp.Expression:
    hook = training.settings.add_objective
    return ZERO if hook is None else _scalar(hook, "add_objective", training, w)


def custom_return(training: Training, w: cp.Expression) -> cp.Expression | None:
    hook = training.settings.overwrite_expected_return
    return None if hook is None else _scalar(hook, "overwrite_expected_return", training, w)


def custom_constraints(training: Training, w: cp.Expression) -> list[cp.Constraint]:
    if training.settings.add_constraints is None:
        return []
    found = _call(training.settings.add_constraints, "add_constraints", training, w)
    constraints = []
    for constraint in found if isinstance(found, list | tuple) else [found]:
        if isinstance(constraint, bool | np.bool_):  # Such as a sum over no assets, compared.
            constraint = cp.Constant(0) <= (1 if constraint else -1)
        if not isinstance(constraint, cp.Constraint):
            raise TypeError(
                "`add_constraints` must return a cvxpy constraint or a list of them, got "
                f"{constraint!r}."
            )
        _require_numbers(constraint, "add_constraints")
        is_choice = isinstance(constraint, cp.constraints.FiniteSet)
        constraints += _as_flags(constraint) if is_choice else [constraint]
    return constraints


def warn_if_broken(training: Training, weights: Array) -> None:
    """Under the ratio objective a hook sees scaled weights, so `w[0] <= 0.1` misleads."""
    for constraint in custom_constraints(training, cp.Constant(weights)):
        if not constraint.variables() and np.max(constraint.residual) > 1e-6:
            warn(
                "The weights break `add_constraints`. Under MAXIMIZE_RATIO, as in skfolio, the "
                "function is given scaled weights: write `w[0] <= 0.1 * cp.sum(w)`.",
                ParameterWarning,
            )
            return


def _as_flags(choice: cp.Constraint) -> list[cp.Constraint]:
    """A `FiniteSet` in Boolean variables, so that the solver sees that it must branch."""
    entries, allowed = (cp.vec(side, order="F") for side in choice.args)
    flags = cp.Variable((entries.size, allowed.size), boolean=True)
    return [entries == flags @ allowed.value, cp.sum(flags, axis=1) == 1]


def _call(hook: Callable, name: str, training: Training, w: cp.Expression) -> Any:
    count = sum(p.kind in _POSITIONAL for p in inspect.signature(hook).parameters.values())
    if count not in (1, 2):
        raise ValueError(f"`{name}` must take the weights, or the weights and the estimator.")
    return hook(*(w, training.optimiser)[:count])


def _scalar(hook: Callable, name: str, training: Training, w: cp.Expression) -> cp.Expression:
    found = _call(hook, name, training, w)
    if not isinstance(found, cp.Expression):
        if np.asarray(found).dtype.kind not in "biuf":
            raise TypeError(f"`{name}` must return a cvxpy expression or a number, got {found!r}.")
        found = cp.Constant(np.asarray(found, dtype=float))
    if found.size != 1:
        raise ValueError(f"`{name}` must return one number, got the shape {found.shape}.")
    _require_numbers(found, name)
    return cp.sum(found) if found.shape else found


def _require_numbers(tree: cp.Expression | cp.Constraint, name: str) -> None:
    for leaf in (*tree.constants(), *tree.parameters()):
        if leaf.value is None:
            raise ValueError(f"`{name}` has a cvxpy Parameter with no value.")
        if np.isnan(leaf.value.data if sparse.issparse(leaf.value) else leaf.value).any():
            raise ValueError(f"`{name}` contains NaN.")
