"""Why a problem has no solution, in terms of what the user can change."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError

if TYPE_CHECKING:
    from skchoquet.optimization._problem._formulation import Formulation, Limit


def explain_infeasibility(failed: Formulation, plain: Formulation) -> str:
    """Find the targets that are out of reach. `plain` is the same problem in ordinary weights."""
    asked = {limit.name: limit.value for limit in failed.limits}
    for limit in plain.limits:
        limit.select(asked[limit.name])
    try:
        if failed.is_ratio:
            best = _extreme(plain, plain.expected_return, -1, plain.limits)
            if best is not None:
                return (
                    "The ratio has no maximum, as no allowed portfolio's mean return, at most "
                    f"{best:.6g}, is above risk_free_rate={failed.estimator.risk_free_rate:g}."
                )
        # Blame first a target that fails on its own, then one that fails beside the others.
        for together in (False, True):
            for limit in plain.limits:
                others = [other for other in plain.limits if together and other is not limit]
                if reason := _out_of_reach(plain, limit, others):
                    return reason
    except SolverFailedError:
        pass
    return (
        "No portfolio meets all the constraints. Check that the budget, the weight bounds and "
        "the other limits can hold together."
    )


def _out_of_reach(plain: Formulation, limit: Limit, others: list[Limit]) -> str | None:
    quantity, value = limit.quantity, limit.value
    if np.isinf(value):
        return None
    low = _extreme(plain, quantity, 1, others) if quantity.is_convex() else -np.inf
    high = _extreme(plain, quantity, -1, others) if limit.sense != "<=" else np.inf
    if low is None or high is None:
        return None
    low = max(low, 0) ** 2 if limit.is_root else low
    if (value >= low or limit.sense == ">=") and value <= high:
        return None
    beside = "".join(f", {other.name}={other.value:g}" for other in others)
    return (
        f"{limit.name}={value:g} is infeasible: given the other constraints{beside}, the "
        f"attainable range is [{low:.6g}, {high:.6g}]."
    )


def _extreme(
    plain: Formulation, quantity: cp.Expression, sign: int, limits: list[Limit]
) -> float | None:
    """The least (sign 1) or greatest (sign −1) value of a quantity; None if nothing is feasible."""
    used = [set(part.variables()) for part in (quantity, *(limit.quantity for limit in limits))]
    terms = [
        replace(term, price=1.0, headroom=None)
        if term.epigraph in used[0]
        else replace(term, price=0.0)
        for term in plain.risk_terms
        if any(term.epigraph in variables for variables in used)
    ]
    try:
        found = plain.certifier_for(sign * quantity, limits, terms, tol=1e-7).solve()
    except UnboundedProblemError:
        return -sign * np.inf
    except InfeasibleProblemError:
        return None
    return sign * found.objective * plain.unit
