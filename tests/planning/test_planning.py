"""Projections against a plain loop, and plans against brute force and known values."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import differential_evolution

from skchoquet import PessimisticRisk
from skchoquet.distortions import CVaR, CVaRMixture, VaR, Wang
from skchoquet.exceptions import ProblemTooLargeError
from skchoquet.planning import Fund, best_plan, project
from skchoquet.plotting import plot_plan, plot_projection
from tests.planning.markets import RETIREE, SAVER, pension_fund, rough_market, stocks_and_bonds

KINDS, HALF, SMALL = ("fixed", "glide", "adaptive"), [0.5, 0.5], stocks_and_bonds(400, 0, 4)


@pytest.fixture(scope="module")
def fresh():
    return stocks_and_bonds(200_000, 99)


def value(paths, fund, policy, distortion):
    owed = 0 if fund.liability is None else fund.liability[:, -1]
    final = project(paths, fund, policy).wealth.iloc[:, -1].to_numpy()
    return -PessimisticRisk(distortion)(final - owed)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(-5, 50), st.floats(0, 0.3))
def test_a_projection_agrees_with_a_plain_loop(seed, start, rate):
    rng = np.random.default_rng(seed)
    returns, flows = rng.uniform(-0.3, 0.4, (3, 6, 5)), rng.normal(0, 15, (6, 5))
    weights, owed = rng.dirichlet([1, 1], 5), rng.uniform(1, 9, 6)
    fund = Fund(start, flows, spending_rate=rate, inflation="c", liability=owed)
    policy = pd.DataFrame(weights, columns=["a", "b"])[["b", "a"]]
    found = project(dict(zip("abc", returns, strict=True)), fund, policy)
    wealth = np.full((6, 6), start)
    for path, year in itertools.product(range(6), range(5)):
        balance = wealth[path, year] - rate * max(wealth[path, year], 0) + flows[path, year]
        growth = (1 + weights[year] @ returns[:2, path, year]) / (1 + returns[2, path, year])
        wealth[path, year + 1] = balance * growth if balance > 0 else balance
    np.testing.assert_allclose(found.wealth, wealth, atol=1e-10)
    np.testing.assert_allclose(found.funding_ratio, wealth / owed, atol=1e-10)
    assert found.ruin_probability == (wealth < -1e-10).any(axis=1).mean()


def test_known_values(fresh):
    assert project(fresh, SAVER, HALF).wealth[30].mean() == pytest.approx(121.94, abs=0.35)
    retired = project(fresh, RETIREE, HALF)
    assert retired.ruin_probability == pytest.approx(0.147, abs=0.003)
    assert retired.wealth[30].median() == pytest.approx(72.5, abs=1)


@pytest.mark.parametrize(
    ("fund", "targets"), [(SAVER, (63.1, 64.4, 68.0)), (RETIREE, (-21.8, -20.8, -15.9))]
)
def test_plans_reach_their_values_on_fresh_paths(fresh, fund, targets):
    for kind, target in zip(KINDS, targets, strict=True):
        plan = best_plan(stocks_and_bonds(10_000, 0), fund, CVaR(0.1), kind=kind)
        reached = value(fresh, fund, plan, CVaR(0.1))
        assert reached == pytest.approx(target, abs=0.5)
        assert plan.value == pytest.approx(reached, abs=2 * plan.standard_error)
    assert plan.weights(29, 500)["stocks"] == 1  # Far above the tail, the mean decides.


@pytest.mark.filterwarnings("ignore:.*rests on very few")
@pytest.mark.parametrize("nu", [CVaR(0.5), CVaRMixture([0.25, 1], [0.6, 0.4]), Wang(0.3)])
@pytest.mark.parametrize("flow", [10, -36])
def test_an_adaptive_plan_agrees_with_trying_every_policy(nu, flow):
    turns = np.array(list(itertools.product([0, 1], repeat=3)))
    risky = np.array([-0.15, 0.3])[turns]

    def scores(policies):
        wealth, node = np.full((len(policies), 8), 100.0), np.zeros(8, dtype=int)
        for year in range(3):
            wealth += flow
            wealth += np.maximum(wealth, 0) * policies[:, node] * risky[:, year]
            node = 2 * node + 1 + turns[:, year]
        return np.sort(wealth) @ np.diff(nu(np.linspace(0, 1, 9)))

    on_a_grid = scores(np.linspace(0, 1, 6)[np.indices([6] * 7).reshape(7, -1).T]).max()
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-7, "seed": 0}
    best = -differential_evolution(lambda x: -scores(x.T), [(0, 1)] * 7, **options).fun
    paths, fund = {"cash": 0 * risky, "risky": risky}, Fund(100, flow)
    reached = value(paths, fund, best_plan(paths, fund, nu, kind="adaptive"), nu)
    assert reached >= on_a_grid - 0.01
    assert reached == pytest.approx(best, abs=0.1)


def test_a_liability_is_hedged_in_a_rough_market():
    seen, unseen = rough_market(3000, 0, 10), rough_market(30_000, 1, 10)
    plan = best_plan(seen, pension_fund(seen), CVaR(0.1), kind="adaptive")
    assert plan.portfolios.iloc[0]["long bonds"] > 0.95
    reached = value(unseen, pension_fund(unseen), plan, CVaR(0.1))
    assert plan.value == pytest.approx(reached, abs=3 * plan.standard_error)
    assert reached > value(unseen, pension_fund(unseen), {"long bonds": 1}, CVaR(0.1))


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_pickles_shows_progress_and_is_drawn(kind, capsys):
    plan = best_plan(SMALL, Fund(100, -60), CVaR(0.2), kind=kind, progress=True)
    assert "100%" in capsys.readouterr().err
    assert plan.ruin_probability == 1
    assert b"_rule\n" not in pickle.dumps(plan, protocol=3)
    assert pickle.loads(pickle.dumps(plan)).weights(1, 40).equals(plan.weights(1, 40))
    assert plot_plan(plan).data[0].type == ("heatmap" if kind == "adaptive" else "bar")
    future = project(SMALL, RETIREE, plan)
    np.testing.assert_allclose(plot_projection(future).data[2].y, future.wealth.median())


def test_value_at_risk_serves_a_glide_path():
    paths, nu = stocks_and_bonds(4000, 0), VaR(0.1)
    best_mix = max(value(paths, SAVER, [x, 1 - x], nu) for x in np.linspace(0, 1, 11))
    assert value(paths, SAVER, best_plan(paths, SAVER, nu), nu) > best_mix


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: project(SMALL, Fund(1, [1, 2]), HALF), "`cash_flows` has 2 entries"),
        (lambda: project(SMALL, SAVER, [60, 40]), "must sum to 1"),
        (lambda: project(SMALL, SAVER, [HALF] * 3), "covers 3 years"),
        (lambda: project(SMALL, SAVER, {"gold": 1}), "gold"),
        (lambda: project({"a": 100 * SMALL["bonds"]}, SAVER, [1]), "per cent"),
        (lambda: project({"a": 1 + SMALL["bonds"]}, SAVER, [1]), "gross returns"),
        (lambda: project(SMALL, Fund(1, inflation="cpi"), HALF), "'cpi'"),
        (lambda: Fund(1, inflation=2.5), "per cent"),
        (lambda: best_plan(SMALL, SAVER, VaR(0.1), kind="adaptive"), "concave.*VaR"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_too_many_paths_are_refused():
    with pytest.raises(ProblemTooLargeError):
        project(np.broadcast_to(0.0, (10**8, 30, 2)), SAVER, HALF)
