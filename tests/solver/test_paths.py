"""Each shortcut against a route that does not take it: the plain LP, Clarabel, or brute force."""

import itertools

import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk
from skfolio.optimization import ObjectiveFunction as Goal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skchoquet import ChoquetPortfolio
from skchoquet._solver.search import _pivoting, _restriction, _subsets, _working_set
from skchoquet.distortions import CVaR, CVaRMixture, DualPower, ProportionalHazard, Wang
from skchoquet.exceptions import InfeasibleProblemError
from tests.benchmarks import stress
from tests.data import factor_returns, sp500
from tests.oracles import choquet_risk, full_lp


def assert_within_gap(model, least, X):
    """`least` is the objective of a feasible portfolio, found in another way."""
    sign = 1 if model.objective_function in (Goal.MINIMIZE_RISK, Goal.MAXIMIZE_RATIO) else -1
    objective = model.problem_values_["objective"]
    scale = max(abs(objective), np.median(np.std(X, axis=0)))
    assert model.gap_ <= (1e-8 if model.distortion._knots() is not None else 1e-6)
    assert sign * (objective - least) / scale <= model.gap_ + 1e-9
    assert objective == pytest.approx(least, abs=2e-6 * scale)


def assert_agrees_with_clarabel(model, X, y=None, **params):
    general = clone(model).set_params(solver="CLARABEL").fit(X, y, **params)
    assert model.fit(X, y, **params).solver_ == "FRISCH_NEWTON"
    assert_within_gap(model, general.problem_values_["objective"], X)


@pytest.fixture
def sizes(monkeypatch):
    """Send narrow tables to the working set too, and record its size in each round."""
    sizes, solve = [], _restriction.Restriction.solve
    monkeypatch.setattr(_pivoting, "MAX_UNKNOWNS", 0)
    monkeypatch.setattr(_working_set, "MIN_ASSETS", 50)
    monkeypatch.setattr(_working_set, "_BATCH", 4)

    def spy(self, is_chosen, is_rough):
        sizes.append(is_chosen.sum())
        return solve(self, is_chosen, is_rough)

    monkeypatch.setattr(_restriction.Restriction, "solve", spy)
    return sizes


@pytest.mark.parametrize("seed", range(8))
def test_a_working_set_finds_the_optimum_of_all_assets(seed, sizes):
    rng = np.random.default_rng(seed)
    X = factor_returns(rng.choice([40, 150]), 160, rng)
    X[:, -1] = X[:, 0]
    p = rng.dirichlet(np.ones(len(X))) if seed % 2 else np.ones(len(X))
    bounds = [(0, 1), (0, 0.05), (1e-3, 1), (-2e-3, 0.5)][seed // 2]
    target = np.quantile(p @ X / p.sum(), 0.6) if seed % 3 == 0 else None
    model = ChoquetPortfolio(
        CVaR(0.1), min_weights=bounds[0], max_weights=bounds[1], target_return=target
    )
    model.fit(X, sample_weight=p)
    best = full_lp(X, [0.1], [1], p, bounds, target)
    assert_within_gap(model, choquet_risk(X @ best, CVaR(0.1), p), X)
    assert 0 < sizes[-1] < 100
    assert np.array_equal(model.weights_[1:-1] == bounds[0], best[1:-1] < bounds[0] + 1e-9)


WIDE = factor_returns(130, 90, seed=1)
EQUAL = np.full(90, 1 / 90)


@pytest.mark.parametrize(
    "options",
    [
        {"distortion": DualPower(2)},
        {"objective_function": Goal.MAXIMIZE_RATIO, "max_weights": 0.2},
        {"objective_function": Goal.MAXIMIZE_RETURN, "max_risk": 0.015},
        {"transaction_costs": 3e-4, "previous_weights": EQUAL, "min_return": 0.002},
        {"groups": [list("abc") * 30], "linear_constraints": ["a == 0.6", "b >= 0.3"]},
        {"l2_coef": 0.003, "min_weights": 1e-3},
        {"ambiguity_radius": 5e-4},
        {"target_weights": EQUAL, "min_return": 0.003},
        {"objective_function": Goal.MAXIMIZE_RETURN, "max_standard_deviation": 0.009},
        {"objective_function": Goal.MAXIMIZE_RETURN, "max_cdar": 0.03},
        {"objective_function": Goal.MAXIMIZE_RETURN, "max_max_drawdown": 0.04},
        {"objective_function": Goal.MAXIMIZE_RETURN, "max_average_drawdown": 0.006},
    ],
    ids=" ".join,
)
def test_a_working_set_prices_every_kind_of_constraint(options, sizes):
    assert_agrees_with_clarabel(ChoquetPortfolio(**{"distortion": CVaR(0.1)} | options), WIDE)
    assert sizes


@pytest.mark.parametrize("bounds", [(0, 1.2 / 160), (-0.1, 1)], ids=["most held", "shorts"])
def test_wide_tables_that_hold_most_assets(bounds):
    X = factor_returns(200, 160)
    model = ChoquetPortfolio(CVaR(0.1), min_weights=bounds[0], max_weights=bounds[1]).fit(X)
    assert_within_gap(model, choquet_risk(X @ full_lp(X, [0.1], [1], None, bounds), CVaR(0.1)), X)
    assert np.count_nonzero(model.weights_) > 130


def test_the_gap_counts_the_assets_left_out(monkeypatch):
    """At a loose tolerance the search stops while some parked assets would still help."""
    X = factor_returns(150, 400)
    least = ChoquetPortfolio(CVaR(0.1)).fit(X).risk_
    monkeypatch.setattr(_working_set, "_ROUGH_ROUNDS", 0)
    loose = ChoquetPortfolio(CVaR(0.1), tol=0.9).fit(X)
    assert 1e-6 < (loose.risk_ - least) / np.median(X.std(axis=0)) <= loose.gap_


def test_a_wide_frontier_and_its_saved_problem():
    X, targets = factor_returns(60, 200), [0.002, 0.004, 0.006]
    model = ChoquetPortfolio(CVaR(0.1), target_return=targets, save_problem=True).fit(X)
    best = [full_lp(X, [0.1], [1], target_return=target) for target in targets]
    assert model.risk_ == pytest.approx([choquet_risk(X @ w, CVaR(0.1)) for w in best], abs=1e-9)
    assert 200 in {variable.size for variable in model.problem_.variables()}
    assert "covariance" not in vars(model.prior_estimator_.return_distribution_)
    with pytest.raises(InfeasibleProblemError, match="attainable range"):
        model.set_params(target_return=1).fit(X)


@pytest.mark.parametrize(
    "measure",
    ["max_drawdown", "average_drawdown", "cdar", "standard_deviation", "variance", "cvar"],
)
@pytest.mark.parametrize("seed", range(4))
def test_caps_agree_with_skfolios_own_rows(measure, seed):
    """A named solver gets each cap as skfolio writes it."""
    rng = np.random.default_rng([seed, len(measure)])
    T, n = rng.choice([80, 300]), rng.integers(4, 15)
    X = factor_returns(T, n, rng) + 1e-3
    p = rng.integers(0, 4, T) * 1.0 if seed % 2 else np.ones(T)
    p /= p.sum()
    rate = 2e-4 * (seed > 1)
    model = ChoquetPortfolio(
        [CVaR(0.2), CVaRMixture(), CVaR(0.3), Wang(0.5) if T < 100 else CVaR(0.5)][seed],
        objective_function=[
            Goal.MAXIMIZE_RATIO,
            Goal.MAXIMIZE_RETURN,
            Goal.MAXIMIZE_UTILITY,
            Goal.MINIMIZE_RISK,
        ][seed],
        transaction_costs=rate,
        previous_weights=np.full(n, 1 / n),
    )

    def value():
        costs = rate * np.abs(model.weights_ - 1 / n).sum()
        return stress.measure(measure, X, p, model.weights_, costs)

    model.fit(X, sample_weight=p)
    with pytest.raises(InfeasibleProblemError, match=f"max_{measure}") as refusal:
        clone(model).set_params(
            objective_function=Goal.MINIMIZE_RISK, **{f"max_{measure}": 1e-9}
        ).fit(X, sample_weight=p)
    least = float(str(refusal.value).split("[")[1].split(",")[0])
    cap = (least + value()) / 2
    assert_agrees_with_clarabel(model.set_params(**{f"max_{measure}": cap}), X, sample_weight=p)
    assert value() == pytest.approx(cap, rel=1e-7 if seed < 3 else 1e-4)


@pytest.mark.parametrize("beta", [0, 0.5, 0.999, 1])
def test_every_level_of_a_drawdown_cap(beta):
    X, options = sp500(150, 8), {"objective_function": Goal.MAXIMIZE_RETURN, "cdar_beta": beta}
    least = MeanRisk(risk_measure=RiskMeasure.CDAR, cdar_beta=beta).fit(X).problem_values_["risk"]
    assert_agrees_with_clarabel(ChoquetPortfolio(CVaR(), max_cdar=1.05 * least, **options), X)


@pytest.mark.parametrize("seed", range(12))
def test_norms_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    X = factor_returns(rng.choice([20, 120, 900]), rng.integers(3, 30), rng) * 10.0 ** rng.integers(
        -2, 3
    )
    options = [
        {"ambiguity_radius": X.std() * rng.uniform(0.01, 1)},
        {"max_tracking_error": X.std() * rng.uniform(0.01, 0.2)},
    ]
    options = [*options, options[0] | options[1]][seed % 3]
    distortion = DualPower(3) if len(X) < 50 else CVaRMixture()
    model = ChoquetPortfolio(distortion, min_weights=-0.5 * (seed % 2), **options)
    assert_agrees_with_clarabel(model, X, X.mean(axis=1))


@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"distortion": Wang(0.75)},
        {"objective_function": Goal.MAXIMIZE_RATIO},
        {"target_return": 0.001},
        {"target_weights": np.full(20, 0.05), "min_return": 0.001},
        {"min_weights": -0.03, "max_short": 0.1},
        {"min_weights": 0.01, "ambiguity_radius": 1e-4},
        {"transaction_costs": 2e-3, "previous_weights": np.full(20, 0.05)},
    ],
    ids=" ".join,
)
def test_weights_rest_exactly_on_their_bounds(options, solver):
    model = ChoquetPortfolio(max_weights=0.17, solver=solver, **options).fit(sp500(150))
    weights = model.weights_
    marks = [0, 0.17, model.min_weights, *([0.05] if model.transaction_costs else [])]
    distances = np.abs(weights[:, None] - marks).min(axis=1)
    assert (distances == 0).sum() >= 3
    assert not ((distances > 0) & (distances < 1e-6)).any()
    assert weights.sum() == pytest.approx(1, abs=1e-14)


def test_a_small_weight_that_a_constraint_needs_is_kept():
    X = sp500(150)
    unheld = X.columns[ChoquetPortfolio().fit(X).weights_ == 0][0]
    model = ChoquetPortfolio(linear_constraints=[f"{unheld} >= 0.0000001"]).fit(X)
    assert model.weights_[X.columns == unheld] == pytest.approx(1e-7, rel=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_on_the_count_finds_the_best_subset(seed):
    rng = np.random.default_rng(seed)
    X, most = factor_returns(60, 8, rng), 1 + seed % 3
    high = 0.6 if seed == 4 else 1
    target = np.quantile(X.mean(axis=0), 0.7) if seed == 5 else None  # Some subsets miss it.
    model = ChoquetPortfolio(CVaR(0.2), cardinality=most, max_weights=high, target_return=target)
    tables = [X[:, list(subset)] for subset in itertools.combinations(range(8), most)]
    tables = [t for t in tables if target is None or t.mean(0).min() <= target <= t.mean(0).max()]
    risks = [
        choquet_risk(t @ full_lp(t, [0.2], [1], None, (0, high), target), CVaR(0.2)) for t in tables
    ]
    assert_within_gap(model.fit(X), min(risks), X)
    assert np.count_nonzero(model.weights_) <= most


def test_a_search_of_subsets_that_is_cut_short_says_so(monkeypatch):
    X = sp500(150)
    least = ChoquetPortfolio(CVaR(0.1), cardinality=3).fit(X).risk_
    monkeypatch.setattr(_subsets, "_MAX_NODES", 2)
    with pytest.warns(ConvergenceWarning, match="relative gap"):
        model = ChoquetPortfolio(CVaR(0.1), cardinality=3).fit(X)
    assert model.risk_ - least <= model.gap_ * max(model.risk_, X.std().median())


@pytest.mark.parametrize("seed", range(12))
def test_the_stress_run_on_a_few_fits(seed):
    assert stress.check(seed, [sp500().to_numpy()])[1] == []


@pytest.mark.parametrize("rows", [180, 720])
def test_a_cap_just_above_the_least_risk_is_certified(rows):
    """Its shadow price is far above the first guess, which sets the margin that it keeps."""
    X, nu = sp500(rows, 14)[:60], ProportionalHazard(0.6)
    cap = ChoquetPortfolio(nu).fit(X).risk_ + 1e-5
    model = ChoquetPortfolio(nu, objective_function=Goal.MAXIMIZE_RETURN, max_risk=cap).fit(X)
    assert model.gap_ <= 1e-6
    assert choquet_risk(X @ model.weights_, nu) == pytest.approx(cap, rel=1e-6)
