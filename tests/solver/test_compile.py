"""The direct reader of cvxpy's expressions means what cvxpy means, or leaves the work to it."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

from skchoquet._solver import Certifier, Program
from skchoquet._solver.backends import Template
from tests.solver.trees import check_reader

RNG = np.random.default_rng(0)
A, C = RNG.normal(size=(3, 5)), RNG.normal(size=5)


def program(objective, constraints):
    w = cp.Variable(5)
    limits = [w >= -1, w <= 1, *constraints(w)]
    return Program(C @ w + objective(w), limits, [], w, None)


READ = {
    "products": (lambda w: w @ C / 3, lambda w: [A @ w <= 0.3, w @ A.T >= -0.2 * np.ones(3)]),
    "broadcasts": (
        lambda w: cp.sum(w[0] + C),
        lambda w: [w <= w[1] + 0.5, cp.multiply(C, w[2]) <= 0.4],
    ),
    "lists of indices": (lambda w: cp.sum(w[[4, 1]]), lambda w: [w[[3, 0, 2]] <= C[:3]]),
    "slices": (
        lambda w: 0,
        lambda w: [w[::-2] == w[:3] / np.arange(1, 4), cp.hstack([w[3], 1]) >= 0.2],
    ),
    "corners": (
        lambda w: cp.norm(cp.multiply(C, w - 0.3), 1) / 2,
        lambda w: [cp.abs(w - 0.1) <= 0.7],
    ),
    "parts": (lambda w: cp.sum(cp.maximum(w, -w / 2, 0.1)), lambda w: [cp.sum(cp.neg(w)) <= 0.3]),
    "nested": (lambda w: cp.pos(cp.sum(cp.abs(w)) - 1), lambda w: [cp.minimum(w[0], w[1]) >= 0.1]),
    "squares": (lambda w: 2 * cp.sum_squares(A @ w - 1) + cp.quad_over_lin(w, 3), lambda w: []),
    "norms": (
        lambda w: cp.norm(A @ w - 1),
        lambda w: [cp.norm(w) <= 0.9, cp.SOC(w[0] + 0.5, w[1:])],
    ),
    "parameters": (
        lambda w: cp.exp(cp.Parameter(value=0.5)) * w[0],
        lambda w: [w[1] >= cp.Variable(nonneg=True)],
    ),
}
LEFT = {
    "a maximum": (lambda w: cp.max(w), lambda w: []),
    "a bounded square": (lambda w: 0, lambda w: [cp.sum_squares(w) <= 0.5]),
    "a norm of corners": (lambda w: cp.norm(cp.pos(w)), lambda w: []),
    "repeated rows": (lambda w: 0, lambda w: [w[[0, 0, 1]] >= 0.1]),
    "a matrix": (lambda w: 0, lambda w: [cp.outer(w, C) <= 0.3]),
}


@pytest.mark.parametrize("case", READ | LEFT)
def test_the_optimum_is_cvxpys(case):
    stated = program(*(READ | LEFT)[case])
    assert (Template(stated).form() is not None) == (case in READ)
    found = Certifier(stated, 1e-7, "auto", {}).solve()
    assert case in LEFT or found.solver == "FRISCH_NEWTON"
    assert found.objective == pytest.approx(found.point.value(stated.objective), abs=1e-7)
    theirs = stated.without_risks(None).solve(cp.CLARABEL, ignore_dpp=True)
    assert found.objective == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (lambda w: -cp.norm(w, 1), lambda w: []),
        (lambda w: -cp.sum_squares(w), lambda w: []),
        (lambda w: 0, lambda w: [cp.abs(w[0]) >= 0.5]),
        (lambda w: 0, lambda w: [cp.norm(w) == 0.5]),
        (lambda w: 0, lambda w: [cp.abs(cp.abs(w[0]) - 0.5) <= 0.1]),
        (lambda w: w[0] * w[1], lambda w: []),
    ],
)
def test_what_is_not_convex_is_refused(objective, constraints):
    with pytest.raises(cp.DCPError):
        Certifier(program(objective, constraints), 1e-7, "auto", {}).solve()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("batch", range(3))
def test_on_random_trees_the_reader_declines_or_agrees(batch):
    assert (
        sum(map(check_reader, range(100 * batch, 100 * batch + 100))) > 25
    )  # It must not decline them all.


def test_a_square_of_numbers_that_are_not_finite_is_left_to_cvxpy():
    assert (
        Template(program(lambda w: cp.sum_squares(w / np.arange(5.0)), lambda w: [])).form() is None
    )


@pytest.mark.parametrize(
    "tree",
    [
        lambda w, X: cp.norm(X @ (w - X[0] * cp.sum(w))),
        lambda w, X: cp.norm(X @ w - cp.sum(X @ w) / len(X)),
        lambda w, X: cp.sum_squares(X.T @ (X @ w)),
    ],
)
def test_the_reader_takes_no_more_memory_than_a_few_times_cvxpys(tree):
    w, X = cp.Variable(40), RNG.normal(size=(200, 40))
    stated, peaks = Program(tree(w, X), [], [], w, None), []
    problem = stated.without_risks(None)
    for compiled in (
        lambda: Template(stated).form(),
        lambda: problem.get_problem_data(cp.CLARABEL),
    ):
        tracemalloc.start()
        assert compiled() is not None
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < 3 * peaks[1]
