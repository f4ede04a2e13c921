"""Prices at kinks and in any unit, and conflicts that need every limit that they name."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from sklearn.base import clone

from skchoquet import ChoquetPortfolio, MaxminPortfolio
from skchoquet._solver import Certifier, Farkas
from skchoquet.distortions import Wang
from skchoquet.exceptions import InfeasibleProblemError
from tests.data import factor_returns, sp500
from tests.optimization.test_limits import BOLD, EQUAL, RATIO, TAIL, X, choquet, eased, merit

HELD = np.array([0.2, 0.2, 0.2, 0.2, 0.1, 0.1])


def assert_prices_are_gains(model, returns, rows=None):
    table, base, step = model.fit(returns).limits_, merit(model), 1e-5
    for row in table.index[table["binds"]] if rows is None else rows:
        gains = [0.0]
        for side in (step, -step) if row == "budget" else (step,):
            try:
                twin = clone(model).set_params(**eased(model, row, side)).fit(returns)
                gains.append((merit(twin) - base) / step)
            except InfeasibleProblemError:
                assert row == "budget"
        assert table.loc[row, "shadow_price"] == pytest.approx(max(gains), rel=0.03, abs=1e-5), row


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from([ChoquetPortfolio, MaxminPortfolio]),
    goal=st.sampled_from([{}, BOLD, RATIO]),
    most=st.sampled_from([0.2, 0.3]),
    trading=st.sampled_from(
        [{"max_total_turnover": 0.2}, {"max_total_turnover": 0.4}, {"max_turnover": 0.1}]
    ),
    costs=st.sampled_from([0.0, 1e-4]),
    cap=st.sampled_from([{}, {"max_max_drawdown": 0.3}, {"max_risk": 0.035}]),
)
def test_round_limits_meet_in_corners(kind, goal, most, trading, costs, cap):
    options = {"max_weights": most, "previous_weights": HELD, "transaction_costs": costs}
    model = kind(TAIL, tol=1e-10, **options | goal | trading | cap)
    returns = X + 0.001  # So that a ratio has a maximum.
    try:
        model.fit(returns)
    except InfeasibleProblemError:
        model.set_params(**dict.fromkeys(cap))
    assert_prices_are_gains(model, returns)


def test_no_trading_is_a_kink_of_every_asset():
    assert_prices_are_gains(choquet(previous_weights=HELD, max_total_turnover=0.0), X)


def test_no_tracking_error_is_the_tip_of_a_cone():
    model = choquet(**BOLD, benchmark_weights=EQUAL, max_tracking_risk=0.0)
    assert_prices_are_gains(model, X, ["max_tracking_risk"])
    model = choquet(**BOLD, benchmark_weights=EQUAL, max_tracking_error=0.0, tol=None)
    assert_prices_are_gains(model, X, ["max_tracking_error"])


def test_in_cash_every_scenario_ties():
    returns = X.assign(GE=1e-4)
    assert_prices_are_gains(choquet(), returns)
    assert choquet(distortion=Wang(), tol=None).fit(returns).limits_["shadow_price"].max() < 2e-4


def test_an_earlier_optimum_keeps_its_ties():
    weights = choquet().fit(X).weights_
    assert_prices_are_gains(choquet(previous_weights=weights, transaction_costs=1e-3), X)


def test_the_last_point_of_a_frontier_is_a_corner():
    model = choquet(efficient_frontier_size=3, max_weights=0.5).fit(X)
    target = model.limits_.loc[(2, "efficient_frontier_size")]
    lower = choquet(min_return=target["limit"] - 1e-7, max_weights=0.5).fit(X)
    assert target["shadow_price"] == pytest.approx((model.risk_[2] - lower.risk_) / 1e-7, rel=0.01)


def test_assets_outside_the_working_set():
    returns, held = factor_returns(200, 160), np.repeat([0.05, 0], [20, 140])
    model = choquet(previous_weights=held, max_total_turnover=1.0, max_weights=0.1).fit(returns)
    prices = model.limits_["shadow_price"]
    for asset in np.argsort(-prices.filter(like="min_weights").to_numpy())[[0, 5, 100]]:
        floors = -1e-5 * (np.arange(160) == asset)
        gain = model.risk_ - clone(model).set_params(min_weights=floors).fit(returns).risk_
        assert prices[f"min_weights[{asset}]"] == pytest.approx(gain / 1e-5, rel=0.01, abs=1e-6)


@pytest.mark.parametrize("unit", [1e6, 1e9])
def test_a_book_in_dollars(unit):
    def table(size):
        book = size * np.array([2, -1, 3, 0.5, 4, 1])
        pinned = {"min_weights": book, "max_weights": book, "budget": None}
        return ChoquetPortfolio(TAIL, **pinned, max_risk=size).fit(X).limits_

    right = table(1.0)
    right[["value", "limit"]] *= unit
    pd.testing.assert_frame_equal(table(unit), right, rtol=1e-5, atol=1e-8)


def test_a_conflict_in_dollars():
    model = ChoquetPortfolio(TAIL, min_weights=2e6, max_weights=4e6, budget=None, max_risk=1e3)
    with pytest.raises(InfeasibleProblemError, match=r"once: min_weights=2e\+06, max_risk=1000\."):
        model.fit(X)


def test_a_cone_in_a_hook_binds_or_not():
    def hook(w):
        return [cp.SOC(cp.Constant(0.45), w), cp.SOC(cp.Constant(2.0), w)]

    table = choquet(add_constraints=hook, tol=None).fit(X).limits_
    assert table["binds"].filter(like="add_constraints").tolist() == [True, False]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_a_conflict_is_irreducible(seed):
    rng, sums = np.random.default_rng(seed), {"budget=1": ([np.ones(6), -np.ones(6)], [1, -1])}
    sums |= {"min_weights=0": (-np.eye(6), np.zeros(6)), "max_weights=1": (np.eye(6), np.ones(6))}
    texts = []
    for k in range(14):
        pair, sign = rng.choice(6, 2, replace=False), (-1) ** k
        limit = round(rng.uniform(0.2, 0.5) - 0.1 * sign, 4)
        texts.append(f"{' + '.join(X.columns[pair])} {'<=' if sign > 0 else '>='} {limit}")
        sums[f"'{texts[-1]}' of linear_constraints"] = (
            [sign * np.eye(6)[pair].sum(0)],
            [sign * limit],
        )

    def can_hold(names):
        left, right = (np.concatenate([sums[name][side] for name in names]) for side in (0, 1))
        return linprog(np.zeros(6), left, right, bounds=(None, None)).success

    model = ChoquetPortfolio(TAIL, linear_constraints=texts)
    if can_hold(sums):
        assert list(model.fit(X).limits_.index[-14:]) == texts
        return
    with pytest.raises(InfeasibleProblemError) as caught:
        model.fit(X)
    named = str(caught.value).partition("at once: ")[2].partition(". ")[0].split(", ")
    assert not can_hold(named)
    assert all(can_hold(set(named) - {name}) for name in named)


def test_an_error_of_our_own_is_not_infeasibility(monkeypatch):
    monkeypatch.setattr(Farkas, "refute", lambda *_: [][0])
    with pytest.raises(IndexError):
        ChoquetPortfolio(TAIL, max_weights=0.1).fit(X)


def test_a_failure_to_price_leaves_the_values(monkeypatch):
    def fail(*_):
        raise InfeasibleProblemError("No portfolio meets all the constraints.")

    model = choquet(max_risk=0.1).fit(X)
    monkeypatch.setattr(Certifier, "price", fail)
    assert model.limits_["shadow_price"].isna().all()
    assert model.limits_.loc["max_risk", "value"] == pytest.approx(model.risk_)


def test_the_top_of_a_neutral_frontier_is_priced_although_hundreds_of_rows_bind():
    """The price is the slope about 2e-5 below the top, where the convex frontier is still steep."""
    rows, neutral = sp500(600, 8), {"budget": 0, "min_weights": -1, "max_weights": 1}
    model = ChoquetPortfolio(Wang(0.5), efficient_frontier_size=2, **neutral).fit(rows)
    top, price = model.limits_.loc[(1, "efficient_frontier_size"), ["limit", "shadow_price"]]
    targets = top - np.array([4e-5, 3e-5, 1e-5, 5e-6])
    risks = ChoquetPortfolio(Wang(0.5), min_return=targets, **neutral).fit(rows).risk_
    slopes = np.diff(risks) / np.diff(targets)
    assert 0.99 * slopes[0] <= price <= 1.01 * slopes[2]
