"""The user's own objective, constraints and expected return, in every form that skfolio takes."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._expressions import ZERO
from skchoquet.optimization._problem._settings import Settings

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True, eq=False)
class Hooks:
    """The hooks among the `settings`. As in skfolio, each may also ask for the `estimator`."""

    settings: Settings
    estimator: Any

    def objective(self, w: cp.Expression) -> cp.Expression:
        hook = self.settings.add_objective
        return ZERO if hook is None else self._scalar(hook, "add_objective", w)

    def expected_return(self, w: cp.Expression) -> cp.Expression | None:
        hook = self.settings.overwrite_expected_return
        return None if hook is None else self._scalar(hook, "overwrite_expected_return", w)

    def constraints(self, w: cp.Expression) -> list[cp.Constraint]:
        if self.settings.add_constraints is None:
            return []
        found = self._call(self.settings.add_constraints, "add_constraints", w)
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

    def warn_if_broken(self, weights: Array) -> None:
        """Under the ratio objective a hook sees scaled weights, so `w[0] <= 0.1` misleads."""
        for constraint in self.constraints(cp.Constant(weights)):
            if not constraint.variables() and np.max(constraint.residual) > 1e-6:
                warn(
                    "The weights break `add_constraints`. Under MAXIMIZE_RATIO, as in skfolio, the "
                    "function is given scaled weights: write `w[0] <= 0.1 * cp.sum(w)`.",
                    ParameterWarning,
                )
                return

    def _call(self, hook: Callable, name: str, w: cp.Expression) -> Any:
        count = sum(p.kind in _POSITIONAL for p in inspect.signature(hook).parameters.values())
        if count not in (1, 2):
            raise ValueError(f"`{name}` must take the weights, or the weights and the estimator.")
        return hook(*(w, self.estimator)[:count])

    def _scalar(self, hook: Callable, name: str, w: cp.Expression) -> cp.Expression:
        found = self._call(hook, name, w)
        if not isinstance(found, cp.Expression):
            if np.asarray(found).dtype.kind not in "biuf":
                raise TypeError(
                    f"`{name}` must return a cvxpy expression or a number, got {found!r}."
                )
            found = cp.Constant(np.asarray(found, dtype=float))
        if found.size != 1:
            raise ValueError(f"`{name}` must return one number, got the shape {found.shape}.")
        _require_numbers(found, name)
        return cp.sum(found) if found.shape else found


def _as_flags(choice: cp.Constraint) -> list[cp.Constraint]:
    """A `FiniteSet` in Boolean variables, so that the solver sees that it must branch."""
    entries, allowed = (cp.vec(side, order="F") for side in choice.args)
    flags = cp.Variable((entries.size, allowed.size), boolean=True)
    return [entries == flags @ allowed.value, cp.sum(flags, axis=1) == 1]


def _require_numbers(tree: cp.Expression | cp.Constraint, name: str) -> None:
    for leaf in (*tree.constants(), *tree.parameters()):
        if leaf.value is None:
            raise ValueError(f"`{name}` has a cvxpy Parameter with no value.")
        if np.isnan(leaf.value.data if sparse.issparse(leaf.value) else leaf.value).any():
            raise ValueError(f"`{name}` contains NaN.")
