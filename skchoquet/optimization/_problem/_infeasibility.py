"""Why a problem has no solution, in terms of what the user can change."""

from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np

from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError, UnboundedProblemError
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._limit import Limit

UNBOUNDED_RATIO = (
    "The ratio has no maximum. Either it improves without end as positions grow, so bound the "
    "weights; or some portfolio has a negative risk. If that is cash at the risk-free rate, leave "
    "it out. If mean returns outweigh a mild distortion, choose a more pessimistic one."
)


def in_plain_weights(failed: Formulation) -> Formulation:
    """The same problem in ordinary weights, at the targets that it failed on."""
    plain, asked = failed.in_plain_weights(), {limit.name: limit.value for limit in failed.limits}
    for limit in plain.limits:
        limit.select(asked[limit.name])
    return plain


def explain_infeasibility(failed: Formulation) -> InfeasibleProblemError:
    """Blame first a target that fails on its own, then one that fails beside the others."""
    plain = in_plain_weights(failed)
    with suppress(SolverFailedError):
        for together in (False, True):
            for limit in plain.limits:
                others = [other for other in plain.limits if together and other is not limit]
                if reason := _out_of_reach(plain, limit, others):
                    return InfeasibleProblemError(reason)
    return InfeasibleProblemError(
        "No portfolio meets all the constraints. Check that the budget, the weight bounds and "
        "the other limits can hold together."
    )


def explain_ratio(failed: Formulation) -> InfeasibleProblemError | None:
    """If some portfolio is allowed, then none has an excess return to fix."""
    plain = in_plain_weights(failed)
    with suppress(SolverFailedError):
        if (best := _extreme(plain, plain.expected_return, -1, plain.limits)) is not None:
            return InfeasibleProblemError(
                "The ratio has no maximum, as no allowed portfolio's mean return, at most "
                f"{best:.6g}, is above risk_free_rate={failed.settings.risk_free_rate:g}."
            )
    return None


def _out_of_reach(plain: Formulation, limit: Limit, others: list[Limit]) -> str | None:
    quantity, value = limit.quantity, limit.value
    if limit.is_lifted:
        return None
    low = _extreme(plain, quantity, 1, others, limit.share) if quantity.is_convex() else -np.inf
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
    plain: Formulation, quantity: cp.Expression, sign: int, limits: list[Limit], share: float = 1.0
) -> float | None:
    """The least (sign 1) or greatest (sign −1) value of a quantity; None if nothing is feasible."""
    dropped = [limit.headroom for limit in plain.limits if limit not in limits]
    terms = [
        replace(term, price=share, headroom=None)
        if any(variable is term.epigraph for variable in quantity.variables())
        else replace(term, price=0.0)
        for term in plain.risk_terms
    ]
    terms = [term for term in terms if not any(term.headroom is room for room in dropped)]
    try:
        found = plain.certifier_for(sign * quantity, limits, terms, tol=1e-7).solve()
    except UnboundedProblemError:
        return -sign * np.inf
    except InfeasibleProblemError:
        return None
    return sign * found.objective * plain.unit
