"""Random cvxpy expressions, and a check of the reader against cvxpy's own value of them."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._solver import Program
from skchoquet._solver.backends import Template

N = 4


def random_tree(rng, w, depth):
    """Any mix of the atoms that the reader knows and of some that it does not, convex or not."""

    def pick(*options):
        return options[rng.integers(len(options))]

    def numbers(shape):
        values = rng.normal(size=shape) * (rng.random(shape) < 0.9)
        return pick(values, values, np.abs(values), cp.Parameter(shape, value=values))

    if depth == 0:
        return w
    x = random_tree(rng, w, depth - 1)

    def like():
        shape = pick(x.shape, x.shape, (), (1,), (N,), (2, 1))
        return numbers(shape) if rng.random() < 0.6 else random_tree(rng, w, rng.integers(depth))

    axes = {"axis": pick(None, None, None, 0, -1, (), (0,)), "keepdims": rng.random() < 0.2}
    builders = [
        lambda: x + like(),
        lambda: like() - x,
        lambda: x + x,
        lambda: -x,
        lambda: cp.multiply(like(), x),
        lambda: x / numbers(pick((), x.shape)),
        lambda: numbers((pick(1, 3, x.size), x.size)) @ x,
        lambda: x @ numbers((x.size, pick(1, 2))),
        lambda: numbers(x.shape) @ x,
        lambda: sparse.eye_array(x.size, format="csr") @ x,
        lambda: x[pick(0, -1, slice(1, None), slice(None, None, -2), [0, 0], [-1, 0], None)],
        lambda: cp.reshape(x, pick((x.size,), (x.size, 1), ()), order=pick("F", "C")),
        lambda: cp.hstack([x, like()]),
        lambda: cp.sum(x, **axes),
        lambda: x - cp.sum(x) / x.size,
        lambda: cp.cumsum(x),
        lambda: x.T,
        lambda: cp.abs(x),
        lambda: pick(cp.pos, cp.neg)(x),
        lambda: pick(cp.maximum, cp.minimum)(x, like()),
        lambda: cp.norm1(x, **axes),
        lambda: cp.pnorm(x, pick(2, 2, 2, 3), **axes),
        lambda: cp.sum_squares(x, **axes),
        lambda: cp.quad_over_lin(x, numbers(())),
    ]
    try:
        grown = pick(*builders)()
        return grown if grown.size and np.asarray(grown.value, float).shape == grown.shape else x
    except Exception:  # cvxpy has no such expression.
        return x


def check_reader(seed):
    """Whether the reader took this seed's tree. If it did, its form must have cvxpy's value.

    The weights are fixed, so the least that the form allows is the expression's value there.
    """
    rng, w = np.random.default_rng(seed), cp.Variable(N)
    w.value = point = rng.normal(size=N)
    with np.errstate(all="ignore"):
        tree = random_tree(rng, w, rng.integers(1, 6))
        signs = rng.choice([1.0, 1.0, 1.0, -1.0]) * rng.uniform(0.5, 1.5, tree.shape)
        right = float(np.sum(signs * tree.value))
    objective, constraints = cp.sum(cp.multiply(signs, tree)), [w == point]
    if rng.random() < 0.5:  # The same, through constraints.
        above = cp.Variable(tree.shape)
        scaled = cp.multiply(signs, tree)
        objective = cp.sum(above)
        constraints.append(scaled <= above if rng.random() < 0.5 else cp.NonNeg(above - scaled))
    form = Template(Program(objective, constraints, [], w, None)).form()
    if form is None:
        return False
    found = _least(form)
    assert abs(found - right) <= 1e-5 * (1 + abs(right)), f"seed {seed}: {tree}: {found}, {right}"
    return True


def _least(form):
    x = cp.Variable(form.size)

    def rows(affine):
        return affine.dense(form.size) @ x + affine.offset

    constraints = [rows(form.equalities) == 0]
    constraints += [rows(form.inequalities) >= 0] if form.inequalities.size else []
    constraints += [cp.SOC(rows(cone)[0], rows(cone)[1:]) for cone in form.cones]
    objective = form.constant + form.linear @ x
    if form.quadratic is not None:
        objective += cp.quad_form(x, form.quadratic / 2, assume_PSD=True)
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
