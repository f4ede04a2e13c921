"""ChoquetPortfolio: known values, the paper's examples, and what goes beyond MeanRisk."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.optimization import ObjectiveFunction as Goal
from skfolio.prior import EntropyPooling, OpinionPooling

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import (
    CVaR,
    CVaRMixture,
    DualPower,
    Exponential,
    PiecewiseLinear,
    ProportionalHazard,
    Wang,
)
from skchoquet.exceptions import InfeasibleProblemError, ParameterWarning, UnboundedProblemError
from skchoquet.utility_functions import CARA, CRRA
from tests.data import factor_returns, sp500
from tests.oracles import choquet_risk, full_lp, least_on_the_simplex

FREE = {"min_weights": None, "max_weights": None}


@pytest.mark.parametrize(
    ("n_rows", "distortion", "options", "risk"),
    [
        (252, CVaR(0.05), {}, 0.01764256),
        (8312, CVaR(0.05), {}, 0.02253433),
        (252, Wang(0.75), {}, 0.00589661),
        (504, Wang(0.75), {}, 0.00560296),
        (
            1260,
            CVaRMixture((0.1, 0.3), (0.4375, 0.5625)),
            FREE | {"target_return": 8e-4},
            0.0140006,
        ),
        (1260, CVaRMixture((0.05, 0.1), (9 / 11, 2 / 11)), {"target_return": 1e-3}, 0.02592167),
    ],
)
def test_values_from_skfolio_riskfolio_and_r(n_rows, distortion, options, risk):
    model = ChoquetPortfolio(distortion, **options).fit(sp500(n_rows))
    assert model.risk_ == pytest.approx(risk, abs=1e-8)
    assert model.solver_ == "FRISCH_NEWTON"


def test_dual_power_two_gives_the_least_gini_mean_difference():
    X = sp500(252) - sp500(252).mean()
    risk = ChoquetPortfolio(DualPower(2)).fit(X).risk_
    assert risk * 2 * 252 / 251 == pytest.approx(0.01035152, abs=1e-8)


def skewed_assets(means, spreads, size=20_000):
    """A normal and a left-skewed asset, then a normal and a right-skewed one."""
    rng, grid = np.random.default_rng(0), (np.arange(size) + 0.5) / size
    normal, skewed = stats.norm.ppf(grid), (stats.chi2.ppf(grid, 3) - 3) / np.sqrt(6)
    shapes = np.column_stack([rng.permutation(s) for s in (normal, -skewed, normal, skewed)])
    return np.repeat(means, 2) + np.repeat(spreads, 2) * shapes


def test_example_1_prefers_the_right_skewed_asset():
    X = skewed_assets([0.05, 0.08], [0.02, 0.05])
    weights = ChoquetPortfolio(CVaR(0.1), target_return=0.07, **FREE).fit(X).weights_
    assert weights[2:] == pytest.approx([0.11, 0.55], abs=0.05)
    assert weights[0] > weights[1]
    assert MeanRisk(min_return=0.07).fit(X).weights_[2:] == pytest.approx([1 / 3] * 2, abs=0.01)


def test_example_2_has_more_return_for_less_risk_without_end():
    X = skewed_assets([0.05, 0.13], [0.02, 0.05], size=2000)
    targets = [0.15, 0.3, 1.0, 30.0]
    model = ChoquetPortfolio(CVaR(0.1), target_return=targets, **FREE).fit(X)
    assert (np.diff(model.risk_) < 0).all()
    for target, risk in zip(targets, model.risk_, strict=True):
        best = full_lp(X, [0.1], [1], None, (None, None), target)
        assert risk == pytest.approx(choquet_risk(X @ best, CVaR(0.1)), rel=1e-7)
    with pytest.raises(UnboundedProblemError, match="min_weights"):
        ChoquetPortfolio(CVaR(0.1), **FREE).fit(X)


def test_scenario_weights_are_the_distorted_probabilities():
    X = sp500(500).to_numpy()
    model = ChoquetPortfolio(Wang(0.75)).fit(X)
    outcomes = X @ model.weights_
    by_rank = model.scenario_weights_[np.argsort(outcomes)]
    assert by_rank == pytest.approx(np.diff(Wang(0.75)(np.linspace(0, 1, 501))))
    assert -model.scenario_weights_ @ outcomes == pytest.approx(model.risk_, rel=1e-12)


@pytest.mark.parametrize(
    ("distortion", "twin"),
    [
        (np.sqrt, ProportionalHazard(0.5)),
        (lambda t: min(t / 0.07, 1), CVaR(0.07)),
        (PiecewiseLinear([0.1, 0.3], [0.8, 1.0]), None),
    ],
)
def test_a_users_own_distortion(distortion, twin):
    X = sp500(300)
    risks = [ChoquetPortfolio(nu).fit(X).risk_ for nu in (distortion, twin)]
    assert risks[0] == pytest.approx(risks[1], rel=1e-6)


def test_a_one_per_cent_tail_of_fifty_rows_is_the_worst_row():
    X = sp500(50)
    worst = MeanRisk(risk_measure=RiskMeasure.WORST_REALIZATION).fit_predict(X).worst_realization
    assert ChoquetPortfolio(CVaR(0.01)).fit(X).risk_ == pytest.approx(worst, rel=1e-6)


@pytest.mark.parametrize("distortion", [CVaR(0.05), Wang(0.75)])
@pytest.mark.parametrize("pooled", [False, True])
def test_thousands_of_very_unevenly_weighted_scenarios(distortion, pooled):
    X = sp500(3000, 8)
    prior = EntropyPooling(mean_views=["AAPL == -0.03", "GE == 0.02"])
    if pooled:
        other = EntropyPooling(mean_views=["JNJ == -0.02"])
        prior = OpinionPooling([("a", prior), ("b", other)], opinion_probabilities=[0.6, 0.4])
    model = ChoquetPortfolio(distortion, prior_estimator=prior).fit(X)
    p = model.prior_estimator_.return_distribution_.sample_weight
    assert p.max() / p.min() > 1e3
    assert model.solver_ == "FRISCH_NEWTON"
    assert model.risk_ == pytest.approx(choquet_risk(X @ model.weights_, distortion, p), rel=1e-10)
    rival = least_on_the_simplex(lambda w: choquet_risk(X.to_numpy() @ w, distortion, p), 8)
    assert rival - 1e-5 <= model.risk_ <= rival + 2e-8


def ranked_sum(outcomes, distortion):
    """Choquet expectation of a cvxpy vector, as a sum of sums of its smallest entries."""
    weights = np.diff(distortion(np.linspace(0, 1, outcomes.size + 1)))
    drops = -np.diff(np.append(weights, 0))
    return sum(d * cp.sum_smallest(outcomes, k + 1) for k, d in enumerate(drops) if d > 1e-12)


def cvxpy_minimum(cost, w, *constraints):
    problem = cp.Problem(cp.Minimize(100 * cost), [w >= 0, cp.sum(w) == 1, *constraints])
    return problem.solve("CLARABEL") / 100


@pytest.mark.parametrize("distortion", [CVaR(0.2), Wang(0.3)])
class TestAgainstPlainCvxpy:
    X = 4 * sp500(40, 6).to_numpy()

    def test_shrinkage(self, distortion):
        target, w = np.array([0.5, 0.5, 0, 0, 0, 0]), cp.Variable(6)
        model = ChoquetPortfolio(distortion, shrinkage=0.1, shrinkage_target=target).fit(self.X)
        cost = 0.1 * cp.sum_squares(w - target) - ranked_sum(self.X @ w, distortion)
        reached = model.risk_ + 0.1 * np.sum((model.weights_ - target) ** 2)
        assert reached == pytest.approx(cvxpy_minimum(cost, w), abs=1e-7)
        assert model.solver_ == "FRISCH_NEWTON"

    def test_ambiguity_radius(self, distortion):
        model, w = ChoquetPortfolio(distortion, ambiguity_radius=0.02).fit(self.X), cp.Variable(6)
        norm = np.sqrt(5) if isinstance(distortion, CVaR) else np.exp(0.3**2 / 2)
        cost = 0.02 * norm * cp.norm(w) - ranked_sum(self.X @ w, distortion)
        assert model.risk_ == pytest.approx(cvxpy_minimum(cost, w), abs=1e-7)

    @pytest.mark.parametrize(
        ("utility", "in_cvxpy"),
        [
            (CRRA(1), cp.log),
            (CRRA(4), lambda x: cp.power(x, -3) / -3),
            (CARA(2), lambda x: (1 - cp.exp(-2 * x)) / 2),
            (np.sqrt, cp.sqrt),
        ],
    )
    def test_utility(self, distortion, utility, in_cvxpy):
        costs = {"transaction_costs": 2e-3, "previous_weights": np.full(6, 1 / 6)}
        model, w = (
            ChoquetPortfolio(distortion, utility=utility, **costs).fit(self.X),
            cp.Variable(6),
        )
        wealth = 1 + self.X @ w - 2e-3 * cp.norm1(w - 1 / 6)
        best = -cvxpy_minimum(-ranked_sum(in_cvxpy(wealth), distortion), w)
        assert model.utility_ == pytest.approx(best, abs=2e-7)

    def test_max_risk(self, distortion):
        cap, w = ChoquetPortfolio(distortion).fit(self.X).risk_ + 0.002, cp.Variable(6)
        model = ChoquetPortfolio(distortion, objective_function=Goal.MAXIMIZE_RETURN, max_risk=cap)
        mean = self.X.mean(axis=0)
        best = -cvxpy_minimum(-mean @ w, w, ranked_sum(self.X @ w, distortion) >= -cap)
        assert mean @ model.fit(self.X).weights_ == pytest.approx(best, abs=1e-7)

    def test_cardinality(self, distortion):
        model = ChoquetPortfolio(distortion, cardinality=2).fit(self.X)
        pairs = itertools.combinations(range(6), 2)
        best = min(ChoquetPortfolio(distortion).fit(self.X[:, pair]).risk_ for pair in pairs)
        assert model.risk_ == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"objective_function": Goal.MAXIMIZE_RATIO}, {"l2_coef": 0.01}]
)
def test_branch_and_bound_finds_the_best_subset(options):
    def optimum(X, **more):
        model = ChoquetPortfolio(Wang(0.75), **options, **more).fit(X)
        values = model.problem_values_
        return (
            values["risk"] / values["expected_return"]
            if "objective_function" in options
            else values["objective"]
        )

    X = sp500(1000, 6)
    best = min(optimum(X.iloc[:, list(three)]) for three in itertools.combinations(range(6), 3))
    assert optimum(X, cardinality=3) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"threshold_long": 0.2},
        {"min_weights": -0.5, "threshold_long": 0.2, "threshold_short": -0.2},
        {"groups": [list("aaabbb")], "group_cardinalities": {"b": 1}},
    ],
)
def test_branch_and_bound_agrees_with_highs(options):
    ours, highs = (
        ChoquetPortfolio(Wang(0.75), solver=name, **options).fit(sp500(100, 6))
        for name in ("auto", "SCIPY")
    )
    assert (ours.solver_, highs.solver_) == ("BRANCH_AND_BOUND", "SCIPY")
    assert ours.risk_ == pytest.approx(highs.risk_, abs=5e-8)
    limited = slice(3, None) if "groups" in options else slice(None)
    assert np.array_equal(ours.weights_[limited] == 0, np.abs(highs.weights_[limited]) < 1e-9)
    with pytest.raises(InfeasibleProblemError):
        ours.set_params(cardinality=2, max_weights=0.4).fit(sp500(100, 6))


def test_the_ambiguity_term_is_attained_by_a_law_in_the_ball():
    X = sp500(200, 5).to_numpy()
    model = ChoquetPortfolio(CVaR(0.1), ambiguity_radius=0.01).fit(X)
    push = np.outer(model.scenario_weights_ > 1e-9, model.weights_)
    push *= 0.01 / np.sqrt(np.mean(np.sum(push**2, axis=1)))
    assert choquet_risk((X - push) @ model.weights_, CVaR(0.1)) == pytest.approx(model.risk_)


def test_strong_shrinkage_gives_equal_weights_by_default():
    weights = ChoquetPortfolio(shrinkage=1e3).fit(sp500(252)).weights_
    assert weights == pytest.approx(np.full(20, 0.05), abs=1e-4)


@pytest.mark.parametrize("distortion", [CVaR(0.05), Exponential(10)])
def test_a_frontier_equals_its_points_fitted_alone(distortion):
    X, targets = sp500(3000), [6e-4, 8e-4, 1e-3]
    frontier = ChoquetPortfolio(distortion, target_return=targets).fit(X)
    alone = [ChoquetPortfolio(distortion, target_return=t).fit(X).risk_ for t in targets]
    assert frontier.risk_ == pytest.approx(alone, rel=2e-6)
    assert frontier.weights_ @ X.mean() == pytest.approx(targets, abs=1e-12)
    assert PessimisticRisk(distortion)(frontier.predict(X)) == pytest.approx(frontier.risk_)
    assert frontier.scenario_weights_.shape == (3, 3000)


@pytest.mark.parametrize("options", [{}, FREE, {"objective_function": Goal.MAXIMIZE_RATIO}])
@pytest.mark.parametrize("distortion", [None, Wang(0.75)])
def test_wide_problems_stay_on_the_fast_path(distortion, options):
    model = ChoquetPortfolio(distortion, **options).fit(factor_returns(1500, 80))
    assert model.solver_ == "FRISCH_NEWTON"
    assert model.gap_ <= (1e-6 if distortion else 1e-8)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCIPY"])
def test_a_named_solver_is_used_and_agrees(solver):
    X = sp500(2000)
    model = ChoquetPortfolio(solver=solver, save_problem=True).fit(X)
    assert model.solver_ == solver
    assert model.risk_ == pytest.approx(ChoquetPortfolio().fit(X).risk_, rel=2e-8)
    assert isinstance(model.problem_, cp.Problem)


@pytest.mark.filterwarnings("error")
def test_a_ratio_to_a_negative_risk_is_said_to_have_no_maximum():
    rows, model = (
        sp500(1500, 6),
        ChoquetPortfolio(objective_function=ObjectiveFunction.MAXIMIZE_RATIO),
    )
    assert model.set_params(distortion=Wang(0.2)).fit(rows).risk_ > 0
    with pytest.warns(ParameterWarning, match="risk is negative"):
        assert model.set_params(distortion=Wang(0.02)).fit(rows).risk_ < 0
