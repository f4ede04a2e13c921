"""Which limits bind at the optimum, and what easing each would gain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from skfolio.exceptions import ConvexOptimizationError

from skchoquet._arrays import Array, Mask
from skchoquet._quiet import quiet
from skchoquet._solver import Certificate
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._infeasibility import in_plain_weights, least_of
from skchoquet.optimization._problem._limit import Limit
from skchoquet.optimization._problem._rules import Rule, asset_names, conditions_of, rules_of

_COLUMNS = ["value", "limit", "binds", "shadow_price"]
_NEAR = 1e-6  # A limit binds within this share of its scale,
_NEAR_IF_PRICED = 1e-3  # or within this if it has a price: a smooth cap keeps a margin.
# A bound often lies on a kink, such as the cost of trading away from a holding of 0. Its dual is
# then not unique, and the one that is left after a nudge outward is what easing would gain.
_NUDGE = 1e-6
_ACCURACY = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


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
    plain = in_plain_weights(formulation)
    limits = [limit for limit in formulation.limits if not limit.is_lifted]
    rules, gain, duals = rules_of(formulation), np.nan, None
    caps = [_limit_row(plain, limit, weights, size) for limit in limits]
    if not formulation.has_integers:
        found, duals = _solve_for_duals(formulation, rules, limits, size)
        gain = formulation.gain(found)
    factor = _load(formulation, weights, is_solved=duals is not None)
    rows = [row for rule in rules for row in _rule_rows(rule, factor, size)] + caps

    table = pd.DataFrame(rows, columns=Row._fields).set_index("name")
    slack = ((table["value"] - table["limit"]).abs() / table["scale"]).to_numpy()
    binds, prices = slack <= _NEAR, np.full(len(table), np.nan)
    if duals is not None:
        binds |= (slack <= _NEAR_IF_PRICED) & (np.abs(duals) * size * factor > slack * 10)
        duals = _least_duals(formulation, [*rules, *limits], np.where(binds, duals, 0.0), binds)
        prices = duals * gain * factor * table["per_unit"].to_numpy()
    table = table.assign(binds=binds, shadow_price=prices)[_COLUMNS]
    if others := list(_unpriced_rows(formulation, weights)):
        extra = pd.DataFrame(others, columns=["name", *_COLUMNS[:3]]).set_index("name")
        table = pd.concat([table, extra])
    return table


def _solve_for_duals(
    formulation: Formulation, rules: list[Rule], limits: list[Limit], size: float
) -> tuple[Certificate, Array]:
    """The multiplier of each row's headroom, or NaN if there is none to be had.

    The solver's last relaxation has the problem's own minimum, and lies below it at any other
    limits. So its duals are the problem's too.
    """
    nudge = _NUDGE * size * formulation.scaling.factor
    signs = {"min_weights": -1, "max_weights": 1}
    eased = [
        replace(rule, bound=rule.bound + signs[rule.parameter] * nudge)
        if rule.parameter in signs
        else rule
        for rule in rules
    ]
    allowed = [c for rule in eased for c in rule.constraints]
    allowed += [c for condition in conditions_of(formulation) for c in condition.constraints]
    certifier = formulation.certifier_for(
        formulation.objective, formulation.limits, formulation.risk_terms, None, allowed
    )
    found = certifier.solve()
    constraints = [rule.constraints[0] for rule in eased] + [limit.constraint for limit in limits]
    duals = [np.full(c.size, np.nan) for c in constraints]
    problem = certifier.reduced_problem()
    for accuracy in (_ACCURACY, {}):
        try:
            problem.solve(cp.CLARABEL, ignore_dpp=True, **accuracy)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            duals = [
                np.ravel(c.dual_value) * (-1 if isinstance(c, cp.Zero) else 1) for c in constraints
            ]
            break
    found.point.load()
    return found, np.concatenate([np.empty(0), *duals])


def _load(formulation: Formulation, weights: Array, is_solved: bool) -> float:
    """Give the variables the values of the fitted weights, and return the factor."""
    factor = formulation.scaling.factor
    if not is_solved:  # A hook's own variables are then unknown.
        for variable in {v for constraint in formulation.hooks for v in constraint.variables()}:
            variable.save_value(np.full(variable.shape, np.nan))
    if isinstance(factor, cp.Variable):
        multiple = formulation.w.value @ weights / (weights @ weights) if is_solved else 1.0
        factor.save_value(np.asarray(multiple))
    formulation.active.save_value((weights - formulation.target) * factor.value)
    return float(factor.value)


def _rule_rows(rule: Rule, factor: float, size: float) -> Iterator[Row]:
    limits = rule.bound.value / factor if rule.limits is None else rule.limits
    values = rule.quantity.value / factor
    is_in_weights = rule.limits is not None and rule.parameter != "left_inequality"
    for name, value, limit in zip(rule.names, values, limits, strict=True):
        yield Row(name, value, limit, size if is_in_weights else abs(limit) or 1e-3 * size)


def _limit_row(plain: Formulation, limit: Limit, weights: Array, size: float) -> Row:
    """A cap that does not bind leaves its helper variables slack, so those are minimised."""
    scale = (plain.unit * size) ** (2 if limit.is_root else limit.degree) if limit.degree else size
    twin = next((each for each in plain.limits if each.name == limit.name), None)
    quantity = plain.expected_return if twin is None else twin.quantity  # A frontier's target.
    active = weights - plain.target
    if twin is None or set(quantity.variables()) <= {plain.active}:
        plain.active.save_value(active)
        value: float | None = float(quantity.value) ** (1 + limit.is_root)
    else:
        try:
            value = least_of(plain, twin, [], [plain.active == active])
        except ConvexOptimizationError:
            value = None
    return Row(limit.name, np.nan if value is None else value, limit.value, scale, limit.per_unit)


def _least_duals(
    formulation: Formulation, priced: Sequence[Rule | Limit], duals: Array, binds: Mask
) -> Array:
    """The size of each dual, or the least that it can be if others could do its work.

    That is so where limits say the same thing, or pin the weights to a corner. Easing one of them
    alone then gains only that least.
    """
    if not binds.any() or np.isnan(duals).any():
        return np.abs(duals)
    slopes = _slopes(formulation, priced, binds)
    is_bound = np.diff(slopes.indptr) == 1
    is_free = np.bincount(slopes[is_bound].indices, minlength=slopes.shape[1]) == 0
    n_bounds, others = np.count_nonzero(~is_free), slopes[~is_bound][:, is_free].toarray()
    rank = n_bounds + (np.linalg.matrix_rank(others, rtol=1e-7) if others.size else 0)
    if rank == slopes.shape[0]:
        return np.abs(duals)
    is_equality = np.concatenate([np.full(x.headroom.size, x.sense == "==") for x in priced])[binds]
    given, least = duals[binds], np.abs(duals)
    ranges = np.c_[np.where(is_equality, -np.inf, 0.0), np.full(len(given), np.inf)]
    for place, row in enumerate(np.flatnonzero(binds)):
        if least[row] > 1e-9:
            cost, toward_zero = np.zeros(len(given)), ranges.copy()
            cost[place] = np.sign(given[place])
            toward_zero[place] = (0, np.inf) if given[place] > 0 else (-np.inf, 0)
            found = linprog(cost, A_eq=slopes.T, b_eq=slopes.T @ given, bounds=toward_zero)
            least[row] = abs(found.fun) if found.success else least[row]
    return np.where(least > 1e-9, least, 0.0)


def _slopes(
    formulation: Formulation, priced: Sequence[Rule | Limit], binds: Mask
) -> sparse.csr_array:
    """The gradients of the binding rows' headroom, just off any kink so that they agree there."""
    active = formulation.active
    active.save_value(active.value + 1e-9 * np.abs(active.value).max() * np.cos(range(active.size)))
    variables = {v for each in priced for v in each.headroom.variables()} | {active}
    columns = sorted(variables - {formulation.scaling.factor}, key=lambda variable: variable.id)
    blocks, start = [], 0
    for each in priced:
        size = each.headroom.size
        chosen, start = np.flatnonzero(binds[start : start + size]), start + size
        if len(chosen):
            known = each.headroom.grad
            parts = [known.get(v) for v in columns]
            parts = [
                sparse.csr_array((v.size, size)) if part is None else _as_sparse(part)
                for v, part in zip(columns, parts, strict=True)
            ]
            blocks.append(sparse.csr_array(sparse.vstack(parts).T)[chosen])
    slopes = sparse.csr_array(sparse.vstack(blocks))
    slopes.eliminate_zeros()
    return slopes


def _as_sparse(gradient: Any) -> sparse.csr_array:
    return sparse.csr_array(gradient if sparse.issparse(gradient) else np.atleast_2d(gradient))


def _unpriced_rows(
    formulation: Formulation, weights: Array
) -> Iterator[tuple[str, float, float, bool]]:
    """The counts of assets, the least size of each position, and a hook's cones."""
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
    for condition in conditions_of(formulation):
        if condition.name.startswith("add_constraints"):
            parts = [v.value for v in condition.constraints[0].dual_variables]
            binds = any(part is not None and np.abs(part).max() > _NEAR for part in parts)
            yield condition.name, np.nan, np.nan, binds
