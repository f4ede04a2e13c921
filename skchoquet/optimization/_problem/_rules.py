"""The constraints on the weights, one by one and under the user's own names.

A fit states them in bulk, which is quicker. They are spelt out only to price them, or to find
those that conflict.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import row_labels
from skchoquet.optimization._problem._formulation import Formulation

_SENSES = {"Inequality": "<=", "Equality": "==", "NonNeg": ">=", "Zero": "=="}
_WIDE = 100.0  # Times the size of the book, for bounds that integer constraints cannot do without.


@dataclass(frozen=True, eq=False)
class Rule:
    """Rows in which `quantity` is "<=", ">=" or "==" to `bound`. Both scale with the factor."""

    parameter: str
    names: list[str]
    quantity: cp.Expression
    sense: str
    bound: cp.Expression
    limits: Array | None = None  # The bounds as the user gave them, if that was as numbers.

    @cached_property
    def headroom(self) -> cp.Expression:
        return self.bound - self.quantity if self.sense == "<=" else self.quantity - self.bound

    @cached_property
    def constraints(self) -> list[cp.Constraint]:
        return [(cp.Zero if self.sense == "==" else cp.NonNeg)(self.headroom)]

    def take(self, rows: Indices) -> "Rule":
        return replace(
            self,
            names=[self.names[row] for row in rows],
            quantity=self.quantity[rows],
            bound=self.bound[rows],
            limits=None if self.limits is None else self.limits[rows],
        )


@dataclass(frozen=True, eq=False)
class Condition:
    """Constraints with no one number to ease: those on integers, and a hook's cones."""

    name: str
    constraints: list[cp.Constraint]


def in_given_order(formulation: Formulation, names: Sequence[str]) -> Indices:
    """The order that puts `linear_constraints`, which the rules group by sense, as given."""
    given = _texts(formulation)
    places = [place for place, name in enumerate(names) if name in given]
    order = np.arange(len(names))
    order[places] = sorted(places, key=lambda place: given.index(names[place]))
    return order


def rules_of(formulation: Formulation) -> list[Rule]:
    """The budget and the bounds come first, since a conflict is told by the earliest it can be."""
    return [*_on_weights(formulation), *_linear(formulation), *_from_hooks(formulation)]


def conditions_of(formulation: Formulation) -> Iterator[Condition]:
    """Each is stated within wide bounds, so that it says nothing of the user's."""
    settings, lower = formulation.settings, formulation.bounds.lower
    wide = _WIDE * max(1.0, abs(settings.budget or 0))
    bounds = {"min_weights": -wide if (lower < 0).any() else 0.0, "max_weights": wide}
    asked: dict[str, dict[str, Any]] = {}
    if settings.cardinality is not None:
        asked[f"cardinality={settings.cardinality}"] = {"cardinality": settings.cardinality}
    for group, most in (settings.group_cardinalities or {}).items():
        asked[f"group_cardinalities[{group}]={most}"] = {"group_cardinalities": {group: most}}
    thresholds = {name: getattr(settings, name) for name in ("threshold_long", "threshold_short")}
    if thresholds := {name: value for name, value in thresholds.items() if value is not None}:
        words = [f"{k}={v:g}" if isinstance(v, Real) else k for k, v in thresholds.items()]
        asked[" with ".join(words)] = thresholds
    for name, parameters in asked.items():
        stated = formulation.terms.integer_constraints(formulation.w, parameters | bounds)
        yield Condition(name, stated)
    for index, constraint in enumerate(formulation.hooks):
        if type(constraint).__name__ not in _SENSES:
            yield Condition(f"add_constraints[{index}]", [constraint])


def asset_names(formulation: Formulation) -> Sequence[Any]:
    """Of the investable assets: their labels, or else their places among all."""
    return formulation.training.assets.investable_names.tolist()


def _on_weights(formulation: Formulation) -> Iterator[Rule]:
    assets = asset_names(formulation)
    bounds = dict(zip(("min_weights", "max_weights"), formulation.terms.bounds, strict=True))
    for kind, given in formulation.settings.limits.items():
        if kind.quantity is not None:
            name, quantity = kind.name, kind.quantity(formulation)
            names = [f"{name}[{asset}]" for asset in assets] if quantity.ndim else [name]
            limits = bounds.get(name, given)
            yield from _finite_rows(formulation, name, names, quantity, kind.sense, limits)


def _linear(formulation: Formulation) -> Iterator[Rule]:
    settings, terms, w = formulation.settings, formulation.terms, formulation.w
    texts = _texts(formulation)
    for sense in dict.fromkeys(map(_sense_of, texts)):
        yield from _equations(formulation, [t for t in texts if _sense_of(t) == sense], sense)
    left, right = settings.left_inequality, settings.right_inequality
    if sides := terms.sides(w, {"left_inequality": left, "right_inequality": right}):
        labels = row_labels(right)
        names = [
            f"left_inequality[{k}]" for k in (range(len(sides[1])) if labels is None else labels)
        ]
        yield from _finite_rows(formulation, "left_inequality", names, sides[0], "<=", sides[1])


def _texts(formulation: Formulation) -> list[str]:
    given = formulation.settings.linear_constraints
    return [] if given is None else list(dict.fromkeys(map(str, np.ravel(given))))


def _sense_of(text: str) -> str:
    return next(sense for sense in (">=", "<=", "") if sense in text) or "=="


def _equations(formulation: Formulation, texts: list[str], sense: str) -> Iterator[Rule]:
    """skfolio reads many as fast as one, but does not say which it drops for an unknown name."""
    sides = formulation.terms.sides(formulation.w, {"linear_constraints": texts}) if texts else None
    if sides and len(sides[1]) < len(texts):
        yield from _equations(formulation, texts[: len(texts) // 2], sense)
        yield from _equations(formulation, texts[len(texts) // 2 :], sense)
    elif sides:
        sign = -1 if sense == ">=" else 1  # skfolio turns those around.
        quantity, limits = sign * sides[0], sign * sides[1] + 0.0
        yield from _finite_rows(formulation, "linear_constraints", texts, quantity, sense, limits)


def _finite_rows(
    formulation: Formulation,
    parameter: str,
    names: list[str],
    quantity: cp.Expression,
    sense: str,
    given: Any,
) -> Iterator[Rule]:
    limits = np.zeros(len(names)) + np.asarray(given, dtype=float)
    is_finite = np.isfinite(limits)
    bound = np.where(is_finite, limits, 0.0) * formulation.scaling.factor
    rule = Rule(parameter, names, _as_vector(quantity), sense, bound, limits)
    if is_finite.any():
        yield rule if is_finite.all() else rule.take(np.flatnonzero(is_finite))


def _from_hooks(formulation: Formulation) -> Iterator[Rule]:
    for index, constraint in enumerate(formulation.hooks):
        if (sense := _SENSES.get(type(constraint).__name__)) is None:
            continue
        quantity, bound = [*constraint.args, cp.Constant(0.0)][:2]
        if not set(quantity.variables()) - {formulation.scaling.multiple}:  # As in `0.1 <= w[0]`.
            quantity, bound, sense = bound, quantity, {"<=": ">=", ">=": "<="}.get(sense, sense)
        name, size = f"add_constraints[{index}]", constraint.size
        scale = np.full(constraint.shape, 1 / formulation.scaling.stretch)  # It broadcasts too.
        sides = [_as_vector(cp.multiply(scale, side)) for side in (quantity, bound)]
        names = [name] if size == 1 else [f"{name}[{row}]" for row in range(size)]
        rule = Rule(name, names, sides[0], sense, sides[1])
        is_finite = np.isfinite(sides[1].value) if sides[1].is_constant() else np.ones(size, bool)
        if is_finite.any():
            yield rule if is_finite.all() else rule.take(np.flatnonzero(is_finite))


def _as_vector(expression: cp.Expression) -> cp.Expression:
    return expression if expression.ndim == 1 else cp.reshape(expression, (expression.size,), "C")
