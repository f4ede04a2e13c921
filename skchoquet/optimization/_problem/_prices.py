"""Which limits bind at the optimum, and what easing each would gain."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio.exceptions import ConvexOptimizationError

from skchoquet._arrays import Array
from skchoquet._quiet import quiet
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._limit import Limit
from skchoquet.optimization._problem._rules import (
    Rule,
    asset_names,
    conditions_of,
    in_given_order,
    rules_of,
)

_COLUMNS = ["value", "limit", "binds", "shadow_price"]
_NEAR = 1e-6  # A limit binds within this share of its scale,
_NEAR_IF_PRICED = 1e-3  # or within this if it has a price: a smooth cap keeps a margin.

Known: TypeAlias = dict[int, cp.Constant]  # The values of some variables, by `id`.


class Row(NamedTuple):
    name: str
    value: float
    limit: float
    scale: float  # Of its values, to tell what is near.
    per_unit: float = 1.0  # The headroom that a unit of easing gives.


def limits_table(formulation: Formulation, weights: Array) -> pd.DataFrame:
    """A row for each limit at these `weights`, and for each point if they are a frontier's."""
    tables = {}
    with quiet():
        for index, point in enumerate(np.atleast_2d(weights)):
            formulation.select_point(index)
            if not np.isnan(point).any():
                tables[index] = _table(formulation, point)
    return tables[0] if weights.ndim == 1 else pd.concat(tables, names=["point"])


def _table(formulation: Formulation, weights: Array) -> pd.DataFrame:
    size = float(np.abs(weights).sum()) or 1.0
    limits = [limit for limit in formulation.limits if not limit.is_lifted]
    rules, conditions = rules_of(formulation), list(conditions_of(formulation))
    priced = [rule.constraints[0] for rule in rules] + [limit.constraint for limit in limits]
    pricing, multiple = None, 1.0
    if not formulation.has_integers:
        allowed = priced[: len(rules)] + [c for each in conditions for c in each.constraints]
        tol = min(formulation.settings.tol or 1.0, formulation.default_tol)
        certifier = formulation.certifier_for(
            formulation.objective, formulation.limits, formulation.risk_terms, tol, allowed
        )
        certifier.start_from((weights - formulation.target) / formulation.scaling.size)
        with suppress(ConvexOptimizationError):  # The fit stands, and so do its values.
            found, solved = certifier.price(formulation.scaling.multiple)
            pricing, duals, gain = solved, solved.prices(priced), formulation.gain(found)
            multiple = float(found.point.value(formulation.w) @ weights / (weights @ weights or 1))
    factor = _load(formulation, weights, multiple, is_solved=pricing is not None)
    rows = [row for rule in rules for row in _rule_rows(rule, factor, size)]
    rows += [_limit_row(formulation, limit, weights, size) for limit in limits]

    table = pd.DataFrame(rows, columns=Row._fields).set_index("name")
    slack = ((table["value"] - table["limit"]).abs() / table["scale"]).to_numpy()
    binds, prices = slack <= _NEAR, np.full(len(table), np.nan)
    if pricing is not None:
        is_priced = duals * size * factor > slack * 10 * max(1.0, abs(found.objective))
        binds |= (slack <= _NEAR_IF_PRICED) & is_priced
        prices = np.where(binds, duals, 0.0) * gain * factor * table["per_unit"].to_numpy()
    table = table.assign(binds=binds, shadow_price=prices)[_COLUMNS]
    table = table.iloc[in_given_order(formulation, table.index)]
    others = list(_unpriced_rows(formulation, weights))
    for condition in (c for c in conditions if c.name.startswith("add_constraints")):
        force = pricing.multipliers(condition.constraints[0]).max() if pricing else 0.0
        others.append((condition.name, np.nan, np.nan, force > _NEAR))
    if others:
        extra = pd.DataFrame(others, columns=["name", *_COLUMNS[:3]]).set_index("name")
        table = pd.concat([table, extra])
    return table


def _load(formulation: Formulation, weights: Array, multiple: float, is_solved: bool) -> float:
    """Give the variables the values of a multiple of the fitted weights, and return the factor."""
    factor = formulation.scaling.factor
    if not is_solved:  # A hook's own variables are then unknown.
        for variable in {v for constraint in formulation.hooks for v in constraint.variables()}:
            variable.save_value(np.full(variable.shape, np.nan))
    if formulation.scaling.is_multiple:
        formulation.scaling.multiple.save_value(np.asarray(multiple * formulation.scaling.size))
    formulation.active.save_value((weights - formulation.target) * factor.value)
    return float(factor.value)


def _rule_rows(rule: Rule, factor: float, size: float) -> Iterator[Row]:
    limits = rule.bound.value / factor if rule.limits is None else rule.limits
    values = rule.quantity.value / factor
    is_in_weights = rule.limits is not None and rule.parameter != "left_inequality"
    for name, value, limit in zip(rule.names, values, limits, strict=True):
        yield Row(name, value, limit, size if is_in_weights else abs(limit) or 1e-3 * size)


def _limit_row(formulation: Formulation, limit: Limit, weights: Array, size: float) -> Row:
    """The capped figure at these weights, with each risk in it at its exact value."""
    degree = 2 if limit.is_root else limit.degree
    scale = (formulation.unit * size) ** degree if limit.degree else size
    shares = (weights - formulation.target) / formulation.scaling.size
    known = {id(formulation.active): cp.Constant(shares)}
    known[id(formulation.scaling.multiple)] = cp.Constant(1.0)
    linked, _ = _linked(limit.quantity, formulation.constraints, known)
    for term in (term for term in formulation.risk_terms if id(term.epigraph) in linked):
        exposure = [_least(variable, formulation.constraints, known) for variable in term.exposure]
        known[id(term.epigraph)] = cp.Constant(term.risk.value(np.concatenate(exposure)))
    unit = formulation.unit**limit.degree
    value = unit * float(_least(limit.quantity / unit, formulation.constraints, known))
    return Row(limit.name, limit.as_given(value), limit.value, scale, limit.per_unit)


def _linked(
    quantity: cp.Expression, definitions: list[cp.Constraint], known: Known
) -> tuple[set[int], list[cp.Constraint]]:
    """The unknown variables that a quantity depends on, and the constraints that define them."""
    unknown, linked = {id(v) for v in quantity.variables()} - set(known), list[cp.Constraint]()
    while len(linked) < len(
        found := [c for c in definitions if unknown.intersection(map(id, c.variables()))]
    ):
        linked = found
        unknown |= {id(v) for c in linked for v in c.variables()} - set(known)
    return unknown, linked


def _least(quantity: cp.Expression, definitions: list[cp.Constraint], known: Known) -> Array:
    """A cap that does not bind leaves its helper variables slack, so those are minimised."""
    unknown, linked = _linked(quantity, definitions, known)
    quantity = quantity.tree_copy(dict(known))
    if unknown:
        linked = [constraint.tree_copy(dict(known)) for constraint in linked]
        problem = cp.Problem(cp.Minimize(cp.sum(quantity)), linked)
        try:
            problem.solve(cp.SCIPY if problem.is_lp() else cp.CLARABEL)
        except cp.SolverError:
            return np.full(quantity.shape, np.nan)
    return np.asarray(quantity.value, dtype=float)


def _unpriced_rows(
    formulation: Formulation, weights: Array
) -> Iterator[tuple[str, float, float, bool]]:
    """The counts of assets, and the least size of each position."""
    settings, terms = formulation.settings, formulation.terms
    is_held = np.abs(weights) > 1e-9 * np.abs(weights).max()
    if (most := settings.cardinality) is not None:
        yield "cardinality", float(is_held.sum()), float(most), is_held.sum() >= most
    for group, most in (settings.group_cardinalities or {}).items():
        if sides := terms.sides(
            cp.Constant(1.0 * is_held), {"linear_constraints": [f"{group} <= 0"]}
        ):
            count = sides[0].value.item()
            yield f"group_cardinalities[{group}]", count, float(most), count >= most
    for name in ("threshold_long", "threshold_short"):
        floors = np.zeros(len(weights)) + terms.per_asset(name)
        for asset, weight, floor in zip(asset_names(formulation), weights, floors, strict=True):
            if floor:
                yield f"{name}[{asset}]", weight, floor, abs(weight - floor) <= _NEAR * abs(floor)
