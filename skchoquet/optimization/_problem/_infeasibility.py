"""Why a problem has no solution, in terms of what the user can change."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Indices
from skchoquet._quiet import quiet
from skchoquet._solver import Farkas, LocalSearch
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError
from skchoquet.optimization._problem._formulation import Formulation, Solver
from skchoquet.optimization._problem._limit import Limit
from skchoquet.optimization._problem._limit_kind import Scales
from skchoquet.optimization._problem._rules import (
    Condition,
    Rule,
    conditions_of,
    in_given_order,
    rules_of,
)

Demand: TypeAlias = Rule | Condition | Limit
Rows: TypeAlias = dict[Demand, tuple[cp.Constraint, Indices]]  # Where each demand is stated.
Test: TypeAlias = Callable[[frozenset[Demand]], bool]

UNBOUNDED_RATIO = (
    "The ratio has no maximum. Either it improves without end as positions grow, so bound the "
    "weights; or some portfolio has a negative risk. If that is cash at the risk-free rate, leave "
    "it out. If mean returns outweigh a mild distortion, choose a more pessimistic one."
)
_UNEXPLAINED = (
    "No portfolio meets all the constraints, or they leave too little room to find one. Check "
    "that the budget, the weight bounds and the other limits can hold together."
)
_NONE_EXISTS = "No portfolio exists that meets all the limits, as a bound on the risk proves."
_NONE_FOUND = (
    "No portfolio was found that meets all the limits. One may exist, since a cap on a risk that "
    "is not convex allows only a local search."
)
_EASING_TOL = 1e-7
_MOST_PARTS = 30  # A bound with more values than this is blamed whole, to keep the error short.


def in_plain_weights(failed: Formulation) -> Formulation:
    """The same problem in ordinary weights, at the targets that it failed on."""
    plain, asked = failed.in_plain_weights(), {limit.name: limit.value for limit in failed.limits}
    for limit in plain.limits:
        limit.select(asked[limit.name])
    return plain


def explain_infeasibility(failed: Formulation, is_proven: bool = True) -> InfeasibleProblemError:
    """Name limits that cannot hold together, none of which is needless, and each target's range."""
    with quiet():
        plain = in_plain_weights(failed)
        if not (conflict := _find_conflict(plain)):
            return InfeasibleProblemError(_UNEXPLAINED if is_proven else _NONE_FOUND)
        order = in_given_order(plain, [d.names[0] if isinstance(d, Rule) else "" for d in conflict])
        names = ", ".join(_in_words(conflict[place]) for place in order)
        sentences = [f"No portfolio is within these bounds and limits at once: {names}."]
        if any(isinstance(demand, Limit) and not demand.is_convex for demand in conflict):
            found = f"The search found none within these bounds and limits at once: {names}."
            sentences = [_NONE_EXISTS if is_proven else _NONE_FOUND, found]
        if len(conflict) > 1:
            sentences.append("Without any one of them, the rest could hold.")
        sentences += _likely_causes(plain, conflict)
        for limit in (demand for demand in conflict if isinstance(demand, Limit)):
            with suppress(SolverFailedError):
                widest = _range(plain, limit, plain.limits, None)
                sentences += widest or _range(plain, limit, conflict, _constraints(conflict))
    return InfeasibleProblemError(" ".join(sentences))


def explain_ratio(failed: Formulation) -> InfeasibleProblemError | None:
    """If some portfolio is allowed, then none has an excess return to fix."""
    plain = in_plain_weights(failed)
    with suppress(SolverFailedError):
        if (best := extreme(plain, plain.expected_return, -1, plain.limits)) is not None:
            return InfeasibleProblemError(
                "The ratio has no maximum, as no allowed portfolio's mean return, at most "
                f"{best * plain.scaling.size:.6g}, is above "
                f"risk_free_rate={failed.settings.risk_free_rate:g}."
            )
    return None


def extreme(
    plain: Formulation,
    quantity: cp.Expression,
    sign: float,
    limits: list[Limit],
    allowed: list[cp.Constraint] | None = None,
    share: float = 1.0,
) -> float | None:
    """The least (sign > 0) or greatest value of a quantity; None if nothing is feasible.

    The quantity times `sign` should be of the returns' size.
    """
    dropped = [limit.headroom for limit in plain.limits if limit not in limits]
    terms = [
        replace(term, price=share, headroom=None)
        if any(variable is term.epigraph for variable in quantity.variables())
        else replace(term, price=0.0)
        for term in plain.risk_terms
    ]
    terms = [term for term in terms if not any(term.headroom is room for room in dropped)]
    try:
        found = plain.certifier_for(sign * quantity, limits, terms, 1e-8, allowed).solve()
    except UnboundedProblemError:
        return -sign * np.inf
    except InfeasibleProblemError:
        return None
    return found.objective * plain.unit / sign


def least_of(
    plain: Formulation, limit: Limit, others: list[Limit], allowed: list[cp.Constraint] | None
) -> float | None:
    """The least value of what a limit bounds, in the unit of that limit."""
    sign = plain.unit ** (1 - limit.degree)
    low = extreme(plain, limit.quantity, sign, others, allowed, limit.share)
    return None if low is None else limit.as_given(max(low, 0) if limit.is_root else low)


def _find_conflict(plain: Formulation) -> Sequence[Demand]:
    """Linear limits are refuted by a certificate. Others take solves, so they are sifted first."""
    rules, limits = rules_of(plain), [limit for limit in plain.limits if not limit.is_lifted]
    rows: Rows = {part: (r.constraints[0], index) for r in rules for part, index in _parts(r)}
    conditions = list(conditions_of(plain))
    rows |= {limit: (limit.constraint, np.zeros(1, dtype=np.intp)) for limit in limits}
    linear = {
        demand: (constraint, index)
        for demand, (constraint, index) in rows.items()
        if constraint.args[0].is_pwl() and set(constraint.variables()) <= {plain.active}
    }
    farkas = Farkas.if_linear(list({c.id: c for c, _ in linear.values()}.values()), plain.active)
    compatible: set[Demand] = set()
    with suppress(SolverFailedError):
        if farkas and (conflict := _linear_conflict(farkas, linear)):
            return conflict
        compatible = set(linear if farkas else ())
    can_hold = cache(partial(_can_hold, plain, compatible))
    everything: tuple[Demand, ...] = (
        *(d for d in rows if isinstance(d, Rule)),
        *conditions,
        *limits,
    )
    sifted = _with_multipliers(plain, rules, everything, rows) if limits else everything
    for suspects in (sifted, everything):
        if suspects and not can_hold(frozenset(suspects)):
            return _conflict((), suspects, can_hold)
    return ()


def _linear_conflict(farkas: Farkas, rows: Rows) -> list[Demand]:
    """The shortest of some proofs, less its needless members. The earliest demands are kept."""
    places = {demand: farkas.places[c.id][index] for demand, (c, index) in rows.items()}

    def shortest_proof(sets: list[list[Demand]]) -> list[Demand]:
        uses = farkas.refute([[places[demand] for demand in each] for each in sets])
        proofs = [list(compress(each, used)) for each, used in zip(sets, uses, strict=True)]
        return min(filter(None, proofs), key=len, default=[])

    conflict = shortest_proof([list(rows)])
    if len(conflict) > 2:  # A shorter one lacks a member. The budget comes first, and is in most.
        lacking = conflict[:1], conflict[1:], conflict[2:], conflict[-1:]
        others = [[demand for demand in rows if demand not in each] for each in lacking]
        conflict = shortest_proof([conflict, *others])
    while len(conflict) > 1 and (
        shorter := shortest_proof([[d for d in conflict if d is not m] for m in conflict[::-1]])
    ):
        conflict = shorter
    return conflict


def _with_multipliers(
    plain: Formulation, rules: list[Rule], demands: tuple[Demand, ...], rows: Rows
) -> tuple[Demand, ...]:
    """Without the rules that play no part in the least easing of the limits."""
    if not plain.has_integers:
        whole = [*rules, *(demand for demand in demands if not isinstance(demand, Rule))]
        with suppress(SolverFailedError, InfeasibleProblemError, UnboundedProblemError):
            _, pricing = _least_easing(plain, whole).price(plain.scaling.multiple)
            forces = {
                d: pricing.multipliers(rows[d][0])[rows[d][1]]
                for d in demands
                if isinstance(d, Rule)
            }
            return tuple(d for d in demands if d not in forces or forces[d].max() > _EASING_TOL)
    return demands


def _conflict(
    kept: tuple[Demand, ...], suspects: tuple[Demand, ...], can_hold: Test
) -> tuple[Demand, ...]:
    """Suspects that cannot hold beside those `kept`, by Junker's QuickXplain."""
    if kept and not can_hold(frozenset(kept)):
        return ()
    if len(suspects) <= 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    late = _conflict(kept + first, second, can_hold)
    return _conflict(kept + late, first, can_hold) + late


def _can_hold(plain: Formulation, compatible: set[Demand], demands: frozenset[Demand]) -> bool:
    """Whether they need no easing. What the solver cannot refute counts as possible."""
    ordered = sorted(demands, key=_in_words)
    weight_rules = {demand for demand in demands if not isinstance(demand, Limit)}
    verdict = weight_rules <= compatible or _is_feasible(_constraints(ordered))
    if verdict is False or (verdict and (demands == weight_rules or demands <= compatible)):
        return verdict
    try:
        found = _least_easing(plain, ordered).solve()
    except InfeasibleProblemError:
        return False
    except (SolverFailedError, UnboundedProblemError):
        return True
    gap = _EASING_TOL if found.solver == LocalSearch.name else found.gap
    return found.objective <= gap * max(1.0, found.objective)


def _least_easing(plain: Formulation, demands: Sequence[Demand]) -> Solver:
    """A solver for the least headroom that, given to each of the limits, lets all demands hold."""
    limits, easing = [limit for limit in plain.limits if limit in demands], cp.Variable()
    allowed = _constraints(demands)
    allowed.append(easing >= -1)
    allowed += [limit.headroom + easing >= 0 for limit in limits]
    allowed += [easing - limit.headroom >= 0 for limit in limits if limit.sense == "=="]
    owners = {id(limit.headroom): limit for limit in plain.limits}
    terms = []
    for term in plain.risk_terms if limits else ():
        if (owner := owners.get(id(term.headroom))) is None:
            terms.append(replace(term, price=0.0))
        elif owner in limits:
            terms.append(replace(term, price=0.0, headroom=owner.headroom + easing))
    return plain.certifier_for(plain.unit * easing, [], terms, _EASING_TOL, allowed)


def _is_feasible(constraints: list[cp.Constraint]) -> bool | None:
    """A general solver refutes plain constraints sooner than ours. None if it cannot tell."""
    problem = cp.Problem(cp.Minimize(0), constraints)
    with suppress(cp.SolverError):
        problem.solve(cp.SCIPY if problem.is_mixed_integer() else cp.CLARABEL, ignore_dpp=True)
    return {cp.OPTIMAL: True, cp.INFEASIBLE: False}.get(problem.status)


def _constraints(demands: Sequence[Demand]) -> list[cp.Constraint]:
    return [c for demand in demands if not isinstance(demand, Limit) for c in demand.constraints]


def _parts(rule: Rule) -> list[tuple[Rule, Indices]]:
    """A rule's rows apart, but for those that share the commonest limit, as unnamed assets do."""
    rows = np.arange(len(rule.names))
    if rule.limits is None or len(rows) == 1:
        return [(rule, rows)]
    is_common = np.zeros(len(rows), dtype=bool)
    is_per_asset = rule.parameter not in ("left_inequality", "linear_constraints")
    if is_per_asset:
        values, counts = np.unique(rule.limits, return_counts=True)
        if len(values) == 1:
            return [(replace(rule, names=[rule.parameter]), rows)]
        is_common = (rule.limits == values[counts.argmax()]) & (counts.max() > 3)
    if is_per_asset and np.count_nonzero(~is_common) > _MOST_PARTS:
        return [(replace(rule, limits=None), rows)]
    parts = [(rule.take(row), row) for row in rows[~is_common, None]]
    if is_common.any():
        common = replace(rule.take(rows[is_common]), names=[f"{rule.parameter}[...]"])
        parts.insert(0, (common, rows[is_common]))
    return parts


def _in_words(demand: Demand) -> str:
    if isinstance(demand, Limit):
        return f"{demand.name}={demand.value:g}"
    if isinstance(demand, Condition):
        return demand.name
    if demand.parameter == "linear_constraints":
        return f"'{demand.names[0]}' of linear_constraints"
    if demand.limits is None:
        return demand.parameter
    sign = " <= " if demand.parameter == "left_inequality" else "="
    return f"{demand.names[0]}{sign}{demand.limits[0]:g}"


def _likely_causes(plain: Formulation, conflict: Sequence[Demand]) -> Iterator[str]:
    names = [demand.parameter if isinstance(demand, Rule) else demand.name for demand in conflict]
    for name in plain.settings.limits_that(Scales.FROM_HOLDINGS):
        if name in names and not plain.terms.holdings.any():
            yield (
                f"With no `previous_weights` the book starts from cash, and `{name}` counts all "
                "that it buys. Give them, or in a backtest lift the cap for the first period with "
                f"`entry_rebalancing_params={{'{name}': None}}`. Inside a wrapper, the key is "
                f"'estimator__{name}'."
            )
    asked = [abs(demand.value) for demand in conflict if isinstance(demand, Limit)]
    rules = [d.limits for d in conflict if isinstance(d, Rule) and d.limits is not None]
    asked += [np.abs(limits).max() for limits in rules]
    if max(asked, default=0) >= 2 and plain.unit < 0.5 and min(asked) <= 1:
        yield "Limits are fractions, not per cent or money: write 5% as 0.05."


def _range(
    plain: Formulation, limit: Limit, demands: Sequence[Demand], allowed: list[cp.Constraint] | None
) -> list[str]:
    """What a target could be beside the other limits among the `demands`, if those can hold."""
    others = [demand for demand in demands if isinstance(demand, Limit) and demand is not limit]
    low = least_of(plain, limit, others, allowed) if limit.quantity.is_convex() else -np.inf
    high = np.inf if limit.sense == "<=" else extreme(plain, limit.quantity, -1, others, allowed)
    if low is None or high is None:
        return []
    low = 0.0 if abs(low) < 1e-9 * abs(limit.value) else low
    span = f"[{low:.6g}, {limit.as_given(high):.6g}]"
    if not all(each.is_convex for each in (limit, *others)):
        return [f"For {limit.name}, the range that the search reached is {span}."]
    return [
        f"{_in_words(limit)} is infeasible: given the other constraints, the attainable range is "
        f"{span}."
    ]
