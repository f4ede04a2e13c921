"""With CVaR(0.05), ChoquetPortfolio finds the optimum that MeanRisk finds."""

import cvxpy as cp
import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio.exceptions import ConvexOptimizationError
from skfolio.optimization import MeanRisk
from skfolio.optimization import ObjectiveFunction as Goal
from skfolio.uncertainty_set import (
    EmpiricalCovarianceUncertaintySet,
    EmpiricalMuUncertaintySet,
)

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR
from skchoquet.exceptions import InfeasibleProblemError
from tests.data import sp500

X = sp500(700, 10).iloc[:400]
BENCHMARK = X.mean(axis=1)
EQUAL = np.full(10, 0.1)
GROUPS = {name: [f"sector{i % 3}"] for i, name in enumerate(X.columns)}

LINEAR = {
    "plain": {},
    "bounds by name": {"min_weights": {"GE": 0.05}, "max_weights": {"JNJ": 0.2, "AAPL": 0.15}},
    "budget": {"budget": 0.8},
    "budget range": {"budget": None, "min_budget": 0.7, "max_budget": 1.2},
    "long and short": {"min_weights": -1, "max_short": 0.2, "max_long": 1.15},
    "groups": {"groups": GROUPS, "linear_constraints": ["sector0 <= 0.4", "sector1 == 0.3"]},
    "by asset": {"linear_constraints": ["AAPL >= 0.5 * KO", "HD + JNJ <= 0.4"]},
    "inequality": {"left_inequality": [np.arange(10) / 10], "right_inequality": [0.5]},
    "costs": {"transaction_costs": 2e-4, "previous_weights": EQUAL},
    "costs by name": {"transaction_costs": {"KO": 5e-4}, "previous_weights": {"KO": 1.0}},
    "fees": {"management_fees": np.linspace(0, 3e-4, 10)},
    "turnover": {"max_turnover": 0.08, "previous_weights": EQUAL},
    "target weights": {"target_weights": EQUAL, "min_return": 0.0022},
    "l1": {"l1_coef": 1e-3, "min_weights": -1},
    "min return": {"min_return": 0.0018},
    "risk-free rate": {"risk_free_rate": 3e-4},
    "risk aversion": {"risk_aversion": 0.05},
    "hook: constraint": {"add_constraints": lambda w: w[0] >= 0.2 * cp.sum(w)},
    "hook: objective": {"add_objective": lambda w, estimator: 1e-3 * w[1]},
    "hook: mean": {"overwrite_expected_return": lambda w: np.linspace(1e-3, 2e-3, 10) @ w},
    "max_cvar": {"max_cvar": 0.045},
    "max_mean_absolute_deviation": {"max_mean_absolute_deviation": 0.0125},
    "max_first_lower_partial_moment": {"max_first_lower_partial_moment": 0.0062},
    "max_worst_realization": {"max_worst_realization": 0.06},
    "max_max_drawdown": {"max_max_drawdown": 0.17},
    "max_average_drawdown": {"max_average_drawdown": 0.035},
    "max_cdar": {"max_cdar": 0.2},
}
QUADRATIC = {"l2": {"l2_coef": 0.01}}
CONIC = {
    "tracking error": {"max_tracking_error": 0.005},
    "mean uncertainty": {
        "mu_uncertainty_set_estimator": EmpiricalMuUncertaintySet(confidence_level=0.001)
    },
    "max_standard_deviation": {"max_standard_deviation": 0.015},
    "max_semi_deviation": {"max_semi_deviation": 0.01},
    "max_ulcer_index": {"max_ulcer_index": 0.07},
}
INTEGER = {
    "cardinality": {"cardinality": 2},
    "group cardinality": {"groups": GROUPS, "group_cardinalities": {"sector1": 1}},
    "long threshold": {"threshold_long": 0.2},
    "short threshold": {"min_weights": -0.5, "threshold_long": 0.15, "threshold_short": -0.15},
}
CASES = LINEAR | QUADRATIC | CONIC | INTEGER
# At its default settings, MeanRisk stops up to 1e-5 short of the optimum.
EXACT = {"scale_objective": 100}


def fit_both(options, X=X, **theirs):
    peer = {name.replace("max_risk", "max_cvar"): value for name, value in options.items()}
    y = X.mean(axis=1)
    theirs = MeanRisk(risk_measure=RiskMeasure.CVAR, **EXACT | peer | theirs).fit(X, y)
    return ChoquetPortfolio(CVaR(0.05), **options).fit(X, y), theirs


def optimum(model):
    """The objective, from its parts: MeanRisk reports it on a scale of its own."""
    values, goal = model.problem_values_, model.objective_function
    hook = model.add_objective(model.weights_, model) if model.add_objective else 0
    if goal in (Goal.MINIMIZE_RISK, Goal.MAXIMIZE_RATIO):
        cost = values["risk"] + values["regularization"] + hook
        excess = values["expected_return"] - model.risk_free_rate
        return cost if goal == Goal.MINIMIZE_RISK else cost / excess
    aversion = model.risk_aversion if goal == Goal.MAXIMIZE_UTILITY else 0
    return values["expected_return"] - aversion * values["risk"] - values["regularization"] + hook


def assert_same_optimum(ours, theirs):
    assert optimum(ours) == pytest.approx(optimum(theirs), rel=1e-6, abs=1e-9)
    shares = [model.weights_ / model.weights_.sum() for model in (ours, theirs)]
    assert shares[0] == pytest.approx(shares[1], abs=5e-3)


@pytest.mark.parametrize("goal", Goal, ids=lambda goal: goal.name)
@pytest.mark.parametrize("case", CASES)
def test_each_objective_with_each_constraint(case, goal):
    options = CASES[case] | {"objective_function": goal}
    exact = {"solver": "SCIPY", "solver_params": {"scipy_options": {"mip_rel_gap": 1e-9}}}
    exact["scale_objective"] = 1e4
    ours, theirs = fit_both(options, **exact if case in INTEGER else {})
    assert_same_optimum(ours, theirs)
    if case == "cardinality" and goal != Goal.MAXIMIZE_RATIO:
        assert ours.solver_ == "BRANCH_AND_BOUND"
    else:
        assert ours.solver_ == ("SCIPY" if case in INTEGER else "FRISCH_NEWTON")


@pytest.mark.parametrize("case", [case for case in CASES if case != "plain"])
def test_each_constraint_above_changes_some_optimum(case):
    def weights(goal, **options):
        model = ChoquetPortfolio(CVaR(0.05), objective_function=goal, **options)
        return model.fit(X, BENCHMARK).weights_

    assert any(np.abs(weights(g) - weights(g, **CASES[case])).max() > 1e-3 for g in Goal)


@pytest.mark.parametrize("seed", range(60))
def test_random_combinations(seed):
    rng = np.random.default_rng(seed)
    cases = LINEAR | QUADRATIC | CONIC
    options = {"objective_function": list(Goal)[seed % 4]}
    for name in rng.choice(list(cases), 4, replace=False):
        options |= cases[name]
    if "max_budget" in options:
        options["budget"] = None
    if _is_infeasible(options):
        with pytest.raises(InfeasibleProblemError):
            ChoquetPortfolio(CVaR(0.05), **options).fit(X, BENCHMARK)
    else:
        assert_same_optimum(*fit_both(options))


def _is_infeasible(options):
    try:
        MeanRisk(risk_measure=RiskMeasure.CVAR, **options).fit(X, BENCHMARK)
    except ConvexOptimizationError:
        return True
    return False


@pytest.mark.parametrize("goal", Goal, ids=lambda goal: goal.name)
@pytest.mark.parametrize("n_rows", [400, 3000])
def test_max_risk(goal, n_rows):
    X = sp500(n_rows)
    cap = 1.05 * ChoquetPortfolio(CVaR(0.05)).fit(X).risk_
    ours, theirs = fit_both({"objective_function": goal, "max_risk": cap}, X)
    assert_same_optimum(ours, theirs)
    assert ours.risk_ <= cap * (1 + 1e-9)
    assert ours.solver_ == "FRISCH_NEWTON"


@pytest.mark.parametrize(
    "options",
    [
        {"max_variance": 0.019**2},
        {"max_semi_variance": 0.014**2},
        {"max_gini_mean_difference": 0.019},
        {
            "max_variance": 0.022**2,
            "covariance_uncertainty_set_estimator": EmpiricalCovarianceUncertaintySet(),
        },
    ],
    ids=lambda options: " ".join(options),
)
@pytest.mark.parametrize("goal", Goal, ids=lambda goal: goal.name)
def test_other_caps(options, goal):
    rows = X.iloc[::5] if "max_gini_mean_difference" in options else X
    assert_same_optimum(*fit_both(options | {"objective_function": goal}, rows))


def test_a_tight_cap_on_ginis_mean_difference_is_met_exactly():
    rows, measure = sp500(40), "gini_mean_difference"
    cap = 0.999 * getattr(ChoquetPortfolio(CVaR(0.05)).fit(rows).predict(rows), measure)
    ours, theirs = fit_both({f"max_{measure}": cap}, rows)
    assert_same_optimum(ours, theirs)
    assert getattr(ours.predict(rows), measure) == pytest.approx(cap, rel=1e-6)


def test_a_hook_goes_to_the_sparse_solver_if_it_adds_many_unknowns():
    rows = sp500(700)
    cap = 0.9 * ChoquetPortfolio(CVaR(0.05)).fit_predict(rows).max_drawdown

    def shallow(w):
        depths = cp.Variable(len(rows) + 1, nonneg=True)
        return [depths[1:] >= depths[:-1] - rows.to_numpy() @ w, depths <= cap]

    hooked = ChoquetPortfolio(CVaR(0.05), add_constraints=shallow).fit(rows)
    capped = ChoquetPortfolio(CVaR(0.05), max_max_drawdown=cap).fit(rows)
    assert hooked.risk_ == pytest.approx(capped.risk_, rel=1e-6)
    assert hooked.solver_ == "CLARABEL"


@pytest.mark.parametrize("goal", Goal, ids=lambda goal: goal.name)
@pytest.mark.parametrize("measure", ["evar", "edar"])
def test_entropic_caps(measure, goal):
    """On few rows, because MeanRisk's solver fails on hundreds of exponential cones."""
    rows, options = X.iloc[:60], {"objective_function": goal}
    cap = 0.98 * getattr(fit_both(options, rows)[0].predict(rows), measure)
    ours, theirs = fit_both(options | {f"max_{measure}": cap}, rows, scale_constraints=10)
    assert_same_optimum(ours, theirs)
    assert getattr(ours.predict(rows), measure) == pytest.approx(cap, rel=1e-5)


@pytest.mark.parametrize("measure", ["variance", "semi_variance"])
def test_a_cap_on_squares_binds_the_true_weights_under_the_ratio(measure):
    """MeanRisk applies such a cap to its scaled weights; a cap on the root is the reference."""
    root = {"variance": "max_standard_deviation", "semi_variance": "max_semi_deviation"}[measure]
    cap, ratio = CONIC[root][root], {"objective_function": Goal.MAXIMIZE_RATIO}
    ours = ChoquetPortfolio(CVaR(0.05), **ratio, **{f"max_{measure}": cap**2}).fit(X)
    assert_same_optimum(ours, fit_both(ratio | {root: cap})[1])
    assert getattr(ours.predict(X), measure) == pytest.approx(cap**2, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"efficient_frontier_size": 5},
        {"efficient_frontier_size": 4, "transaction_costs": 1e-4, "max_weights": 0.4},
        {"min_return": [0.001, 0.0018, 0.0025]},
        {"max_risk": [0.045, 0.05], "objective_function": Goal.MAXIMIZE_RETURN},
    ],
    ids=lambda options: " ".join(options),
)
def test_frontiers(options):
    ours, theirs = fit_both(options)
    for a, b in zip(ours.predict(X), theirs.predict(X), strict=True):
        assert (a.cvar, a.mean) == pytest.approx((b.cvar, b.mean), rel=2e-6)
    assert ours.risk_ == pytest.approx([p.cvar for p in ours.predict(X)], rel=1e-10)


def test_it_takes_every_parameter_of_mean_risk_with_the_same_default():
    theirs, ours = MeanRisk().get_params(), ChoquetPortfolio().get_params()
    differing = {name for name in theirs if name not in ours or ours[name] != theirs[name]}
    assert differing == {"risk_measure", "solver"}
