"""Which limits bind, what they cost, and which of them conflict."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from skfolio.optimization import EqualWeighted
from skfolio.optimization import ObjectiveFunction as Goal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skchoquet import ChoquetPortfolio, ChoquetRiskBudgeting, FrechetUtility, MaxminPortfolio
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.utility_functions import CRRA
from tests.data import factor_returns, sp500
from tests.oracles import choquet_risk

X, TAIL = sp500(300, 6), CVaR(0.1)  # AAPL, AMD, BAC, BBY, CVX, GE
EQUAL = np.full(6, 1 / 6)
SECTORS = dict(zip(X.columns, ["tech", "tech", "banks", "shops", "old", "old"], strict=True))
BOLD = {"objective_function": Goal.MAXIMIZE_RETURN}
RATIO = {"objective_function": Goal.MAXIMIZE_RATIO}
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*read for the span")  # Slack on purpose.


def merit(model):
    """The objective, signed so that more is better."""
    values, goal = model.problem_values_, vars(model).get("objective_function")
    if goal == Goal.MAXIMIZE_RATIO:
        return values["expected_return"] / model.risk_
    is_maximised = goal not in (None, Goal.MINIMIZE_RISK) or isinstance(model, FrechetUtility)
    return values["objective"] if is_maximised else -values["objective"]


def eased(model, row, step):
    """The parameters with the limit of one row moved outward."""
    name, _, asset = row.rstrip("]").partition("[")
    if name not in vars(model):
        left, sense, right = row.rsplit(" ", 2)
        moved = f"{left} {sense} {float(right) + (-step if sense == '>=' else step):.12f}"
        return {"linear_constraints": [moved if e == row else e for e in model.linear_constraints]}
    step *= -1 if name.startswith("min") else 1
    if asset:
        return {name: getattr(model, name) + step * (X.columns == asset)}
    return {name: getattr(model, name) + step}


def choquet(**options):
    return ChoquetPortfolio(**{"distortion": TAIL, "tol": 1e-10} | options)


MANDATES = {
    "least risk": choquet(max_weights=0.4, linear_constraints=["AMD + BBY >= 0.2", "GE <= 0.05"]),
    "both caps": choquet(**BOLD, max_risk=0.0305, benchmark_weights=EQUAL, max_tracking_risk=0.012),
    "trading": choquet(previous_weights=EQUAL, max_total_turnover=0.5, max_turnover=0.2),
    "a bound on a kink": choquet(previous_weights=[0.5, 0, 0, 0, 0.5, 0], inertia=0.03),
    "a corner": choquet(**BOLD, max_weights=0.25),
    "said twice": choquet(max_weights=0.3, linear_constraints=["CVX <= 0.3"]),
    "130/30": choquet(**BOLD, min_weights=-0.2, max_weights=0.9, max_long=1.3, max_short=0.3),
    "targets": choquet(min_return=0.0016, linear_constraints=["AAPL == 0.1"]),
    "an exact target": choquet(target_return=-0.0002),
    "variance": choquet(**BOLD, max_variance=0.00028, max_cvar=0.2, max_cdar=0.5),
    "drawdown": choquet(**BOLD, max_max_drawdown=0.22, max_mean_absolute_deviation=0.05),
    "ratio": choquet(**RATIO, max_weights=0.7, max_risk=0.029),
    "blend": choquet(**BOLD, tail_weight=0.4, max_risk=0.03, min_weights=None, max_weights=None),
    "smooth": choquet(distortion=Wang(), tol=None, **BOLD, max_risk=0.012),
    "utility": choquet(utility=CRRA(5), tol=None, max_weights=0.3),
    "maxmin": MaxminPortfolio(TAIL, **BOLD, benchmark_weights=EQUAL, max_tracking_risk=0.01),
    "frechet": FrechetUtility(previous_weights=EQUAL, max_total_turnover=0.4),
    "budgets": ChoquetRiskBudgeting(TAIL, max_weights=0.2),
}


@pytest.mark.parametrize("name", MANDATES)
def test_shadow_prices_against_refits(name):
    model = clone(MANDATES[name]).fit(X)
    table, has_smooth_risk = model.limits_, name in ("smooth", "utility", "frechet")
    assert (table.loc[~table["binds"], "shadow_price"] == 0).all()
    assert table["shadow_price"].max() > 0
    for row, limit in table[table["binds"]].iterrows():
        if name == "budgets" and row == "budget":  # It is no parameter there.
            continue
        step = (1e-3 if has_smooth_risk else 1e-5) * (abs(limit["limit"]) or 0.1)
        sides = (step, -step) if row in ("budget", "target_return") or "==" in row else (step,)
        gains = [0.0]
        for side in sides:
            try:
                twin = clone(model).set_params(**eased(model, row, side)).fit(X)
                gains.append((merit(twin) - merit(model)) / step)
            except InfeasibleProblemError:
                assert len(sides) == 2
        noise = 2 * model.gap_ * max(abs(merit(model)), 0.03) / step + 1e-7
        assert limit["shadow_price"] == pytest.approx(max(gains), rel=0.03, abs=noise), row


def test_names_values_and_limits():
    model = choquet(
        **BOLD,
        max_risk=0.03,
        max_cvar=0.2,
        max_max_drawdown=0.9,
        max_mean_absolute_deviation=0.1,
        min_return=-0.01,
        max_weights={"CVX": 0.5, "GE": np.inf},
        groups=SECTORS,
        linear_constraints=["tech >= 0.1", "BAC <= 2 * GE"],
        left_inequality=pd.DataFrame({"BBY": [2.0]}, ["shops"]),
        right_inequality=pd.Series({"shops": 0.9}),
        add_constraints=lambda w: [w[0] >= 0.02, w[1:3] <= 0.8],
    ).fit(X)
    table, w, portfolio = model.limits_, model.weights_, model.predict(X)
    right = {
        "budget": (1, 1),
        "min_weights[AMD]": (w[1], 0),
        "max_weights[CVX]": (0.5, 0.5),
        "tech >= 0.1": (w[0] + w[1], 0.1),
        "BAC <= 2 * GE": (w[2] - 2 * w[5], 0),
        "left_inequality[shops]": (2 * w[3], 0.9),
        "add_constraints[0]": (w[0], 0.02),
        "add_constraints[1][1]": (w[2], 0.8),
        "min_return": (portfolio.mean, -0.01),
        "max_risk": (model.risk_, 0.03),
        "max_cvar": (portfolio.cvar, 0.2),
        "max_max_drawdown": (portfolio.max_drawdown, 0.9),
        "max_mean_absolute_deviation": (portfolio.mean_absolute_deviation, 0.1),
    }
    assert list(table.columns) == ["value", "limit", "binds", "shadow_price"]
    assert table.index.is_unique
    assert "max_weights[GE]" not in table.index
    for name, pair in right.items():
        assert tuple(table.loc[name, ["value", "limit"]]) == pytest.approx(pair, abs=1e-8), name
        assert table.loc[name, "binds"] == (abs(pair[0] - pair[1]) < 1e-8), name


def test_a_hook_has_the_price_of_the_same_parameter():
    for options in ({}, RATIO):
        named = choquet(linear_constraints=["AMD >= 0.2"], **options).fit(X).limits_
        hooked = choquet(add_constraints=lambda w: w[1] - 0.2 * cp.sum(w) >= 0, **options).fit(X)
        price = hooked.limits_.loc["add_constraints[0]", "shadow_price"]
        assert price == pytest.approx(named.loc["AMD >= 0.2", "shadow_price"], rel=1e-4)


def test_integers_have_values_and_no_prices():
    options = {"groups": SECTORS, "group_cardinalities": {"old": 2}}
    model = choquet(cardinality=2, threshold_long=0.1, max_risk=0.1, tol=None, **options).fit(X)
    table = model.limits_
    assert table["shadow_price"].isna().all()
    assert table.loc["cardinality"].tolist()[:3] == [2, 2, True]
    assert table.loc["group_cardinalities[old]", "value"] == np.count_nonzero(model.weights_[4:])
    assert table.loc["max_risk", "value"] == pytest.approx(model.risk_)


def test_a_frontier_has_rows_for_each_point():
    table = choquet(**BOLD, max_risk=[0.029, 0.031]).fit(X).limits_
    pd.testing.assert_frame_equal(table.loc[1], choquet(**BOLD, max_risk=0.031).fit(X).limits_)
    spread = choquet(efficient_frontier_size=3).fit(X)
    values = spread.limits_.xs("efficient_frontier_size", level=1)["value"]
    assert values.to_numpy() == pytest.approx(spread.weights_ @ X.mean())


def test_a_wide_problem():
    returns = factor_returns(300, 160)
    model = choquet(max_weights=0.1).fit(returns)
    total = model.limits_.filter(like="max_weights", axis=0)["shadow_price"].sum()
    gain = model.risk_ - choquet(max_weights=0.100001).fit(returns).risk_
    assert total == pytest.approx(gain / 1e-6, rel=0.02)


def test_it_is_lazy_and_is_that_of_the_fit():
    calls, bounds = [], {"CVX": 0.3}
    model = choquet(
        distortion=CVaR(0.1), max_weights=bounds, add_objective=lambda w: calls.append(1) or 0
    )
    model.fit(X)
    assert len(calls) == 1
    assert "_limits_" not in vars(model)
    right = copy.deepcopy(model).limits_
    bounds["CVX"] = 0.9
    model.set_params(min_weights=0.1, distortion__alpha=0.5)
    pd.testing.assert_frame_equal(model.limits_, right)
    assert model.fit(X).limits_.loc["max_weights[CVX]", "limit"] == 0.9
    with pytest.raises(NotFittedError):
        clone(model).limits_  # noqa: B018


def test_it_survives_pickling_and_follows_new_rows():
    y = X.mean(axis=1)
    model = choquet(max_tracking_risk=0.005).fit(X[:200], y[:200])
    first, stored = model.limits_, pickle.dumps(model.partial_fit(X[200:], y[200:]))
    table = pickle.loads(stored).limits_
    assert not table.equals(first)
    assert table.loc["max_tracking_risk", "value"] == pytest.approx(
        choquet_risk(X @ model.weights_ - y, TAIL)
    )


def test_there_is_none_after_a_fallback():
    model = choquet(fallback=EqualWeighted()).fit(X)
    assert hasattr(model, "limits_")
    assert not hasattr(model.set_params(max_weights=0.1).fit(X), "limits_")


INNOCENT = {"max_cvar": 0.3, "max_long": 1.5, "linear_constraints": ["GE <= 0.9"]}


@pytest.mark.parametrize(
    ("options", "guilty"),
    [
        ({"max_weights": 0.1}, ["budget=1", "max_weights=0.1"]),
        (
            {"linear_constraints": ["GE <= 0.9", "AMD >= 0.3", "BAC >= 0.1", "AMD <= 0.2"]},
            ["'AMD >= 0.3' of linear_constraints", "'AMD <= 0.2' of linear_constraints"],
        ),
        (
            {"min_weights": {"AMD": 0.3, "GE": 0.3}, "linear_constraints": ["AMD + GE <= 0.5"]},
            [
                "min_weights[AMD]=0.3",
                "min_weights[GE]=0.3",
                "'AMD + GE <= 0.5' of linear_constraints",
            ],
        ),
        (
            {"linear_constraints": ["AMD >= 0.6", "BAC >= 0.6", "CVX >= 0.3", "CVX <= 0.2"]},
            ["'CVX >= 0.3' of linear_constraints", "'CVX <= 0.2' of linear_constraints"],
        ),
        ({"max_turnover": 0.1}, ["budget=1", "max_turnover=0.1"]),
        ({"max_total_turnover": 0.5}, ["budget=1", "max_total_turnover=0.5"]),
        ({"cardinality": 2, "max_weights": 0.4}, ["budget=1", "max_weights=0.4", "cardinality=2"]),
        (
            {"max_weights": 0.4, "add_constraints": lambda w: [w[0] <= 1, w[1] >= 0.5]},
            ["max_weights=0.4", "add_constraints[1]"],
        ),
        (
            {"max_risk": 0.03, "benchmark_weights": EQUAL, "max_tracking_risk": 0.001},
            ["max_risk=0.03", "max_tracking_risk=0.001"],
        ),
        (
            {"previous_weights": EQUAL, "max_total_turnover": 0.1, "min_return": 0.001},
            ["min_return=0.001", "max_total_turnover=0.1"],
        ),
    ],
)
def test_the_error_names_the_limits_that_conflict_and_no_others(options, guilty):
    with pytest.raises(InfeasibleProblemError) as caught:
        ChoquetPortfolio(TAIL, **INNOCENT | options).fit(X)
    message = str(caught.value)
    assert message.partition("at once: ")[2].partition(". ")[0].split(", ") == guilty
    assert not any(name in message for name in ("max_cvar", "max_long", "GE <= 0.9"))
    assert ("from cash" in message) == (
        "turnover" in guilty[-1] and "previous_weights" not in options
    )


def test_a_conflict_in_per_cent_says_so():
    with pytest.raises(InfeasibleProblemError, match=r"min_weights=5.*per cent"):
        ChoquetPortfolio(min_weights=5).fit(X)
