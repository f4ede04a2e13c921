"""A book in dollars is the same problem as one in shares. The test of pairs tries each limit so."""

import re

import cvxpy as cp
import numpy as np
import pytest
from skfolio import measures
from skfolio.optimization import ObjectiveFunction

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import InfeasibleProblemError, ParameterWarning
from tests.data import sp500

X = sp500(200, 6)
SIZE = 2.5e9


def book(size, goal="MINIMIZE_RISK", distortion=None, **options):
    return ChoquetPortfolio(
        distortion or CVaR(0.1),
        objective_function=ObjectiveFunction[goal],
        budget=size,
        max_weights=0.7 * size,
        **options,
    ).fit(X)


@pytest.mark.parametrize("goal", ["MAXIMIZE_RETURN", "MAXIMIZE_RATIO"])
@pytest.mark.parametrize(
    ("name", "cap", "degree"),
    [("max_cvar", 0.036, 1), ("max_variance", 3e-4, 2), ("max_semi_variance", 1.5e-4, 2)],
)
def test_limits_and_their_prices_follow_the_size(goal, name, cap, degree):
    shares, money = (book(size, goal, **{name: cap * size**degree}) for size in (1, SIZE))
    assert money.weights_ == pytest.approx(SIZE * shares.weights_, abs=1e-6 * SIZE)
    small, large = shares.limits_.loc[name], money.limits_.loc[name]
    assert small["shadow_price"] > 0
    assert large["value"] == pytest.approx(SIZE**degree * small["value"])
    power = (goal == "MAXIMIZE_RETURN") - degree
    assert large["shadow_price"] / SIZE**power == pytest.approx(small["shadow_price"], rel=1e-3)


def test_hooks_and_penalties_see_the_money_itself():
    def fit(size):
        return book(
            size,
            l2_coef=0.02 / size,
            shrinkage=0.01 / size,
            add_objective=lambda w: 0.01 / size * cp.square(w[1]),
            add_constraints=lambda w: w[0] >= 0.3 * size,
        )

    shares, money = fit(1), fit(SIZE)
    assert money.weights_ == pytest.approx(SIZE * shares.weights_, abs=1e-5 * SIZE)
    for name in ("objective", "risk", "expected_return", "regularization"):
        expected = SIZE * shares.problem_values_[name]
        assert money.problem_values_[name] == pytest.approx(expected, rel=1e-4)
    row = money.limits_.loc["add_constraints[0]"]
    assert [row["value"], row["limit"]] == pytest.approx([0.3 * SIZE] * 2)


def test_a_frontier_follows_the_size():
    shares, money = (book(size, efficient_frontier_size=3) for size in (1, SIZE))
    assert money.weights_ == pytest.approx(SIZE * shares.weights_, abs=1e-6 * SIZE)


@pytest.mark.parametrize(
    ("name", "level", "degree"), [("min_return", 0.1, 1), ("max_variance", 1e-6, 2)]
)
def test_the_attainable_range_is_in_money(name, level, degree):
    def attainable(size):
        with pytest.raises(InfeasibleProblemError) as error:
            book(size, **{name: level * size**degree})
        return np.array(re.search(r"range is \[(.*), (.*)\]", str(error.value)).groups(), float)

    assert attainable(SIZE) == pytest.approx(SIZE**degree * attainable(1), rel=1e-4)


@pytest.mark.parametrize("size", [1, SIZE])
def test_the_best_ratio_of_two_assets_is_that_of_the_best_pair(size):
    def ratio(model):
        return model.problem_values_["expected_return"] / model.risk_

    def of_pair(first, second):
        ceilings = 0.7 * np.isin(range(6), (first, second))
        model = ChoquetPortfolio(Wang(), objective_function=ObjectiveFunction.MAXIMIZE_RATIO)
        try:
            return ratio(model.set_params(max_weights=ceilings).fit(X))
        except InfeasibleProblemError:  # The pair has no gain.
            return 0.0

    best = max(of_pair(first, second) for first in range(6) for second in range(first))
    found = book(size, "MAXIMIZE_RATIO", Wang(), cardinality=2)
    assert ratio(found) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"cardinality": 4}, {"solver": "CLARABEL"}])
@pytest.mark.parametrize("size", [1, SIZE])
def test_a_cap_on_evar_counts_the_costs_of_trading_under_any_method(size, options):
    costs = {"transaction_costs": 1e-3, "management_fees": 2e-4}
    cap = 0.9 * measures.evar(X.mean(axis=1).to_numpy())
    model = book(size, "MAXIMIZE_RETURN", max_evar=cap * size, **costs, **options).fit(X)
    net = X.to_numpy() @ model.weights_ / size - sum(costs.values())
    assert measures.evar(net) == pytest.approx(cap, rel=1e-5)


def without_a_budget(size):
    """Mandates whose size only their other limits show."""
    bold, best = (
        {"objective_function": ObjectiveFunction[goal]}
        for goal in ("MAXIMIZE_RETURN", "MAXIMIZE_RATIO")
    )
    free = {"budget": None, "min_weights": None, "max_weights": None}
    neutral = {"budget": 0, "min_weights": -size / 2, "max_weights": size / 2}
    return {
        "a cap on risk alone": free | bold | {"max_risk": 0.01 * size},
        "gross exposure": free | bold | {"budget": 0, "max_long": size, "max_risk": 0.02 * size},
        "drawdown and EVaR": neutral | bold | {"max_cdar": 0.05 * size, "max_evar": 0.02 * size},
        "variance": neutral | bold | {"max_variance": 1e-4 * size**2},
        "a floor on return": neutral | {"min_return": 4e-4 * size},
        "a ratio": free | best | {"min_weights": 0, "max_budget": size},
        "a narrow band for the net position": neutral
        | bold
        | {"budget": None, "min_budget": -1e-7 * size, "max_budget": 1e-7 * size}
        | {"max_risk": 0.01 * size},
        "a target": free
        | {"target_weights": size * np.linspace(-0.5, 0.5, 6), "linear_constraints": ["AMD == 0"]},
        "a penalty": free | bold | {"max_weights": 50 * size, "l2_coef": 1e-3 / size},
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", without_a_budget(1))
def test_a_book_without_a_budget_follows_the_size_of_its_limits(name):
    shares, money = (
        ChoquetPortfolio(CVaR(0.1), **without_a_budget(size)[name]).fit(X) for size in (1, SIZE)
    )
    assert money.weights_ == pytest.approx(SIZE * shares.weights_, abs=1e-4 * SIZE)


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.ParameterWarning")
@pytest.mark.parametrize(
    "limit", [{"l2_coef": 0.01}, {"add_constraints": lambda w: cp.norm(w) <= 0.1}]
)
def test_loose_bounds_do_not_make_a_book_one_in_money(limit):
    """Either gives a multiple of the demeaned means."""
    options = {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN, "budget": 0} | limit
    weights = ChoquetPortfolio(min_weights=-1e9, max_weights=1e9, **options).fit(X).weights_
    means = (X.mean() - X.mean().mean()).to_numpy()
    size = 50 if "l2_coef" in limit else 0.1 / np.linalg.norm(means)
    assert weights == pytest.approx(size * means, abs=1e-6)


@pytest.mark.parametrize("bound", [1e6, 1e9])
def test_loose_bounds_leave_a_hedge_as_it_is(bound):
    def hedge(b):
        bounds = {"min_weights": [1] + [-b] * 5, "max_weights": [1] + [b] * 5}
        return ChoquetPortfolio(Wang(0.5), budget=None, **bounds).fit(X)

    assert hedge(bound).risk_ == pytest.approx(hedge(10).risk_, rel=1e-5)
    assert hedge(bound).weights_[0] == pytest.approx(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distortion", [CVaR(0.1), Wang(0.5)])
def test_bounds_too_loose_to_count_the_assets_are_named(distortion):
    model = ChoquetPortfolio(distortion, min_weights=-1e3, max_weights=1e3, cardinality=3)
    assert np.count_nonzero(model.fit(X).weights_) == 3
    with pytest.warns(ParameterWarning, match="`cardinality` may be broken"):
        model.set_params(min_weights=-1e9, max_weights=1e9).fit(X)
