"""Sums of cvxpy expressions that leave out zeros, since each term costs cvxpy a tree."""

from collections.abc import Sequence

import cvxpy as cp

ZERO = cp.Constant(0)


def total(*added: cp.Expression, less: Sequence[cp.Expression] = ()) -> cp.Expression:
    terms = [term for term in added if not _is_zero(term)]
    terms += [-term for term in less if not _is_zero(term)]
    return sum(terms[1:], terms[0]) if terms else ZERO


def times(coefficient: float, term: cp.Expression) -> cp.Expression:
    if coefficient == 0 or _is_zero(term):
        return ZERO
    return term if coefficient == 1 else coefficient * term


def _is_zero(term: cp.Expression) -> bool:
    return isinstance(term, cp.Constant) and term.value == 0
