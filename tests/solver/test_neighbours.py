"""Pivots and warm starts, against the plain LP and against fits that start from nothing."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.optimization import ObjectiveFunction as Goal
from sklearn.base import clone

from skchoquet import ChoquetPortfolio
from skchoquet._neighbour import neighbour_weights, starting_from
from skchoquet._solver.backends import _compile, _simplex
from skchoquet._solver.search import _loop, _pivoting
from skchoquet.distortions import CVaR, CVaRMixture, Wang
from skchoquet.exceptions import ParameterWarning
from skchoquet.inference import bootstrap
from tests.benchmarks.neighbours import asset_classes, with_options
from tests.data import factor_returns, sp500
from tests.oracles import choquet_risk, full_lp

X = sp500(300, 12).to_numpy()
EQUAL = np.full(12, 1 / 12)


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def spy(*args):
        calls.append(args)
        return function(*args)

    monkeypatch.setattr(owner, name, spy)
    return calls


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(0, 1), (0.01, 0.4), (-0.5, 1)]), st.booleans())
def test_each_point_is_the_plain_programs_in_any_order(seed, bounds, is_weighted):
    rng = np.random.default_rng(seed)
    returns = factor_returns(rng.choice([30, 150, 400]), rng.integers(4, 12), rng)
    p = rng.dirichlet(np.ones(len(returns))) if is_weighted else np.ones(len(returns))
    alphas, levels = rng.choice([0.02, 0.1, 0.5, 1], 2, replace=False), [0.4, 0.6]
    nu, means = CVaRMixture(alphas, levels), p @ returns / p.sum()
    targets = means.mean() + 0.1 * means.std() * rng.uniform(-1, 1, 4)
    model = ChoquetPortfolio(nu, min_weights=bounds[0], max_weights=bounds[1])
    found = clone(model).set_params(target_return=targets).fit(returns, sample_weight=p)
    back = clone(model).set_params(target_return=targets[::-1]).fit(returns, sample_weight=p)
    assert found.weights_ == pytest.approx(back.weights_[::-1], abs=1e-9)
    for target, risk, gap in zip(targets, found.risk_, found.gap_, strict=True):
        least = choquet_risk(returns @ full_lp(returns, alphas, levels, p, bounds, target), nu, p)
        assert (risk - least) / max(abs(least), np.median(returns.std(axis=0))) <= gap + 1e-12
        assert gap <= 1e-8


@pytest.mark.parametrize(
    "options",
    [
        {"efficient_frontier_size": 6},
        {"efficient_frontier_size": 4, "transaction_costs": 1e-4, "previous_weights": EQUAL},
        {"efficient_frontier_size": 4, "min_weights": -0.3, "max_short": 0.4},
        {"objective_function": Goal.MAXIMIZE_RATIO, "min_return": [5e-4, 1.7e-3, 1.8e-3]},
        {"objective_function": Goal.MAXIMIZE_UTILITY, "risk_aversion": 0.1, "max_weights": 0.25},
        {"max_total_turnover": [0.1, 0.5, 0.3], "previous_weights": EQUAL},
        {"groups": [list("abc") * 4], "linear_constraints": ["a == 0.5", "b >= 0.3"]},
        {"min_weights": None, "max_weights": None, "target_return": [0.0, 0.002]},
    ],
    ids=" ".join,
)
def test_pivots_alone_find_what_the_loop_finds(options, monkeypatch):
    model = ChoquetPortfolio(CVaR(0.1), **options)
    loops = calls_of(monkeypatch, _loop.Loop, "solve")
    pivoted = clone(model).fit(X)
    assert not loops
    monkeypatch.setattr(_pivoting, "MAX_UNKNOWNS", 0)
    assert pivoted.weights_ == pytest.approx(model.fit(X).weights_, abs=1e-5)
    assert pivoted.risk_ == pytest.approx(model.risk_, rel=1e-7)
    assert loops


def test_a_long_table_with_options_is_pivoted_on_samples_of_its_rows(monkeypatch):
    """A put and a call of one strike make the equity again, so the returns have a lower rank."""
    returns = with_options(asset_classes(n_rows=4000))
    low, high = np.repeat([0, -0.5], [10, 6]), np.repeat([1, 0.5], [10, 6])
    model = ChoquetPortfolio(
        CVaR(0.1), min_weights=low, max_weights=high, max_long=1.5, efficient_frontier_size=5
    )
    rounds = calls_of(monkeypatch, _simplex.Simplex, "_descend")
    pivoted = clone(model).fit(returns)
    assert min(len(chosen) for *_, chosen, _ in rounds if len(chosen) > 200) < 2000
    monkeypatch.setattr(_pivoting, "MAX_UNKNOWNS", 0)
    assert pivoted.risk_ == pytest.approx(model.fit(returns).risk_, abs=1e-7)


def test_twin_assets_share_their_weight():
    """A vertex would give it all to one of them, and which would depend on the start."""
    held = ChoquetPortfolio(CVaR(0.1)).fit(X).weights_.argmax()
    weights = (
        ChoquetPortfolio(CVaR(0.1), efficient_frontier_size=4)
        .fit(X[:, [*range(12), held]])
        .weights_
    )
    assert weights[0, held] > 0.1
    assert weights[:, held] == pytest.approx(weights[:, 12], abs=1e-3)


def test_a_frontier_of_many_assets_is_pivoted_from_its_first_point(monkeypatch):
    returns, loops = factor_returns(250, 70), calls_of(monkeypatch, _loop.Loop, "solve")
    targets = np.quantile(returns.mean(axis=0), [0.5, 0.9, 0.2, 0.7])
    model = ChoquetPortfolio(CVaR(0.1), target_return=targets).fit(returns)
    best = [full_lp(returns, [0.1], [1], target_return=target) for target in targets]
    assert model.weights_ == pytest.approx(np.array(best), abs=1e-6)
    assert len(loops) == 1


def test_pivots_that_stop_short_are_not_believed(monkeypatch, caplog):
    least = ChoquetPortfolio(CVaR(0.1)).fit(X).risk_
    monkeypatch.setattr(_simplex, "_FLAT", 0.05)
    monkeypatch.setattr("skchoquet._solver.backends._vertices.Vertices._is_unique", lambda _: True)
    with caplog.at_level(logging.INFO, "skchoquet.solver"):
        assert ChoquetPortfolio(CVaR(0.1)).fit(X).risk_ == pytest.approx(least, rel=1e-8)
    assert 1e-4 < caplog.records[0].args[0] < np.inf


def test_a_point_that_fails_leaves_the_next_one_right():
    model = ChoquetPortfolio(CVaR(0.1), min_return=[1e-3, 1.0, 1.5e-3], raise_on_failure=False)
    with pytest.warns(ParameterWarning, match="min_return"):
        weights = model.fit(X).weights_
    assert np.isnan(weights[1]).all()
    assert weights[2] == pytest.approx(model.set_params(min_return=1.5e-3).fit(X).weights_)


@pytest.mark.parametrize("nu", [CVaR(0.1), Wang(0.5)])
@pytest.mark.parametrize(
    "start", [np.zeros(12), np.arange(12.0) - 4, np.full(12, np.nan), np.ones(3), np.ones((2, 12))]
)
def test_a_bad_start_changes_nothing(nu, start):
    model = ChoquetPortfolio(nu)
    with starting_from(start):
        risk = model.fit(X[:80]).risk_
    assert neighbour_weights(12, None) is None
    assert risk == pytest.approx(model.fit(X[:80]).risk_, rel=2e-6)


def test_a_frontier_reads_its_constraints_as_often_whatever_its_size(monkeypatch):
    readings = calls_of(monkeypatch, _compile._Reader, "read")
    ChoquetPortfolio(CVaR(0.1), efficient_frontier_size=12).fit(X)
    assert len(readings) == 3  # For the least risk, the most return, and all the points.


def test_resamples_start_from_the_estimate(monkeypatch):
    loops = calls_of(monkeypatch, _loop.Loop, "solve")
    bootstrap(ChoquetPortfolio(CVaR(0.1)), factor_returns(300, 40), n_resamples=5, random_state=0)
    assert len(loops) == 1  # With no neighbour, so many assets are not pivoted.


def test_a_working_set_begins_with_the_neighbours_assets_and_reaches_the_best_mean(monkeypatch):
    returns, loops = factor_returns(80, 300), calls_of(monkeypatch, _loop.Loop, "solve")
    model = ChoquetPortfolio(CVaR(0.1), efficient_frontier_size=2).fit(returns)
    assert model.weights_[-1, returns.mean(axis=0).argmax()] == pytest.approx(1)
    assert not loops
