"""Replays, shocks, the worst window, the reverse stress, and the split by factor."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio import Portfolio

from skchoquet import PessimisticRisk
from skchoquet.distortions import CVaR, TverskyKahneman, Wang
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.stress import reverse_stress, stress_test, worst_window
from tests.data import CONCAVE_FAMILIES, factor_returns, sp500

pytestmark = pytest.mark.filterwarnings("error")

ALL, X, EQUAL = sp500(n_assets=5), sp500(500, 5), np.full(5, 0.2)
RECENT = ALL.loc["2019":]
COVID = {"covid": slice("2020-02-20", "2020-03-23")}


def test_known_values():
    nearest = reverse_stress(X, EQUAL, 0.1, CVaR(0.05))
    shock = stress_test(X, EQUAL, {"apple": {"AAPL": -0.3}})
    found = {
        0.035900: -nearest.moves_today @ EQUAL,
        0.871384: nearest.distance,
        -0.090752: nearest.moves["AAPL"],
        -0.331072: shock.moves.loc["apple", "AMD"],
        0.192427: shock.losses["apple"],
        0.404701: stress_test(ALL, EQUAL, COVID).losses["covid"],
        0.107731: worst_window(ALL, EQUAL, CVaR(0.025), window=250).risk,
    }
    assert list(found.values()) == pytest.approx(list(found), abs=5e-7)


@given(st.lists(st.floats(-1e6, 1e6), min_size=5, max_size=5), st.floats(-0.4, 0.4))
@settings(max_examples=20)
def test_the_others_follow_by_regression_and_the_parts_add_up(money, shock):
    shocks = {"CVX": shock, "AMD": -0.1}
    result = stress_test(RECENT, pd.Series(money, X.columns)[::-1], COVID | {"shock": shocks})
    covariance, given = RECENT.cov(), list(shocks)
    right = covariance[given] @ np.linalg.solve(covariance.loc[given, given], [shock, -0.1])
    assert result.moves.loc["shock"].tolist() == pytest.approx(right.tolist())
    assert result.by_asset.to_numpy() == pytest.approx(-result.moves.to_numpy() * money)
    assert result.losses.tolist() == pytest.approx(result.by_asset.sum(axis=1).tolist())
    assert not result.estimated.any(axis=None)


@pytest.mark.parametrize(
    "index",
    [
        RECENT.index.strftime("%Y-%m-%d"),
        RECENT.index.strftime("%d/%m/%Y"),
        RECENT.index.strftime("%Y%m%d").astype(int),
        RECENT.index.tz_localize("Asia/Tokyo"),
        RECENT.index.to_period("D"),
    ],
    ids=["text", "day first", "numbers", "zoned", "periods"],
)
def test_a_replay_in_any_spelling_of_the_dates(index):
    rows = RECENT.set_axis(index)
    own = slice(*index[RECENT.index.isin(pd.to_datetime(["2020-02-20", "2020-03-23"]))])
    losses = stress_test(rows, EQUAL, COVID | {"own": own}).losses
    assert losses.tolist() == pytest.approx([0.404701] * 2, abs=1e-6)
    worst = worst_window(rows, EQUAL, CVaR(1.0), horizon=23, window=23)
    replayed = stress_test(rows, EQUAL, {"worst": slice(worst.start, worst.end)})
    assert replayed.losses["worst"] == pytest.approx(worst.risk)


def test_whole_years_open_ends_and_rows_without_dates():
    spans = {
        2019: slice("2019", 2019),
        "early": slice(None, "2019-12"),
        2022: slice("2022", "2022"),
    }
    right = [1 - (1 + RECENT.loc[year]).prod().mean() for year in ("2019", "2019", "2022")]
    assert stress_test(RECENT, EQUAL, spans).losses.tolist() == pytest.approx(right)
    months = (1 + RECENT).resample("ME").prod() - 1
    assert stress_test(months, EQUAL, spans).losses.tolist() == pytest.approx(right)
    found = stress_test(RECENT.to_numpy(), EQUAL, {"first": slice(0, 251)})
    assert found.losses["first"] == pytest.approx(right[0])


@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_an_asset_with_no_history_is_estimated_and_marked(blank):
    noise = np.random.default_rng(0).normal(0, 0.002, len(RECENT))
    rows = RECENT.assign(YOUNG=1.5 * RECENT["BAC"] + noise, GONE=np.nan)
    rows.loc[:"2020", "YOUNG"] = blank
    with pytest.warns(DataWarning, match=r"\['YOUNG'\].*'covid'.*estimated"):
        result = stress_test(rows, {"YOUNG": 1}, COVID | {"later": slice("2022", None)})
    right = (1 + 1.5 * RECENT.loc[COVID["covid"], "BAC"]).prod() - 1
    assert result.losses["covid"] == pytest.approx(-right, rel=0.02)
    assert result.estimated["YOUNG"].tolist() == [True, False]
    assert result.moves["GONE"].isna().all()
    with pytest.warns(DataWarning, match="YOUNG"):
        assert worst_window(rows, {"YOUNG": 1}, window=60).start.year == 2020
    with pytest.raises(ValueError, match=r"GONE.*known returns"):
        stress_test(rows, {"GONE": 1}, COVID)


def test_a_halt_that_ends_within_a_replay_is_not_counted_twice():
    prices = (1 + RECENT).cumprod()
    prices.loc["2020-02-25":"2020-03-18", "BAC"] = np.nan
    rows = prices.ffill().pct_change()[1:]
    with pytest.warns(DataWarning, match="BAC.*lone jump"):  # The move that ends the halt.
        found = stress_test(rows, EQUAL, COVID).losses["covid"]
    assert found == pytest.approx(0.404701, abs=1e-6)


BLENDED = X.assign(MIX=0.6 * X["AAPL"] + 0.4 * X["CVX"], CASH=1e-4)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (slice("2008", "2009"), "'bad'.*outside the dates"),
        (slice("2020-06", "2021-06"), "outside the dates"),
        (slice("2022-06", "2023-06"), "outside the dates"),
        (slice("2022-06", "2022-01"), "no row"),
        (slice("spring", None), "needs dates"),
        (slice("2021-06", "2022", 5), "step"),
        ({"APPL": -0.3}, "'bad'.*unknown.*APPL"),
        ({"AAPL": np.nan}, "NaN"),
        ({"AAPL": -30}, "AAPL.*per cent"),
        (
            {"AAPL": -0.1, "CVX": -0.1, "MIX": 0.1, "BAC": 0},
            r"\['AAPL', 'CVX', 'MIX'\].*contradict",
        ),
        ({}, "dict of shocks"),
        (("2021", "2022"), "slice"),
    ],
)
def test_a_wrong_scenario_is_named(scenario, words):
    with pytest.raises(ValueError, match=words):
        stress_test(BLENDED, {"AAPL": 1}, {"bad": scenario})


def test_shocks_that_agree_cash_and_the_floor():
    shocks = {"AAPL": -0.1, "CVX": -0.2}
    scenarios = {"parts": shocks, "all": shocks | {"MIX": -0.14}, "cash": {"CASH": -0.01}}
    moves = stress_test(BLENDED, {"AAPL": 1}, scenarios | {"ruin": {"AAPL": -0.95}}).moves
    assert moves.loc["parts"].tolist() == pytest.approx(moves.loc["all"].tolist())
    assert moves.loc["cash"].tolist() == [0] * 6 + [-0.01]
    assert moves.loc["ruin", "AMD"] == -1
    assert stress_test(BLENDED, {"AMD": 1}, moves[:3]).moves.equals(moves[:3])


def test_doubtful_shocks_and_units_get_a_warning():
    rows = X.assign(TWIN=X["AAPL"] + 0.01 * X["AMD"])
    with pytest.warns(ParameterWarning, match=r"\['AAPL', 'TWIN'\].*nearly contradict"):
        stress_test(rows, {"BAC": 1}, {"split": {"AAPL": -0.1, "TWIN": 0.1}})
    with pytest.warns(ParameterWarning, match="per cent"):
        stress_test(X, EQUAL, {"rally": {"AAPL": 10}})
    with pytest.warns(DataWarning, match="per cent"):
        stress_test(100 * RECENT, EQUAL, COVID)
    with pytest.warns(DataWarning, match="per cent"):
        worst_window(100 * X, EQUAL, horizon=10)
    with pytest.warns(ParameterWarning, match="per cent"):
        reverse_stress(X, EQUAL, 15)
    in_per_cent = stress_test(100 * X, EQUAL, {"apple": {"AAPL": -30}})
    assert in_per_cent.losses["apple"] == pytest.approx(19.2427, abs=1e-4)


@pytest.mark.parametrize("distortion", [CVaR(0.1), Wang(), TverskyKahneman(), None], ids=repr)
@pytest.mark.parametrize("horizon", [1, 7])
def test_the_worst_window_by_brute_force(distortion, horizon):
    rows, money = X[:150], np.array([30, -10, 0, 20, 5])
    prices = np.vstack([np.ones(5), (1 + rows).cumprod()])
    gains, risk = (prices[horizon:] / prices[:-horizon] - 1) @ money, PessimisticRisk(distortion)
    right = np.array([risk(gains[start : start + 41 - horizon]) for start in range(111)])
    found = worst_window(rows, money, distortion, horizon=horizon, window=40)
    first = np.argmax(right > right.max() - 1e-10)
    assert found.risks.to_numpy() == pytest.approx(right)
    assert (found.start, found.end) == (rows.index[first], rows.index[first + 39])
    assert found.risk == pytest.approx(right.max())


def test_a_window_is_a_year_of_the_rows():
    months = (1 + ALL).resample("ME").prod() - 1
    for rows, size in ((X, 252), (months, 12)):
        found = worst_window(rows, EQUAL)
        assert len(rows.loc[found.start : found.end]) == size
    for rows, options in [(X[:100], {}), (X, {"horizon": 300})]:
        with pytest.raises(ValueError, match="`window` is 252 rows"):
            worst_window(rows, EQUAL, **options)
    with pytest.raises(ValueError, match="increasing order"):
        worst_window(X[::-1], EQUAL)


@given(st.sampled_from(CONCAVE_FAMILIES), st.integers(0, 1000), st.booleans())
@settings(max_examples=40)
def test_the_reverse_stress_is_the_least_move_that_reaches_the_risk(distortion, seed, is_weighted):
    rng = np.random.default_rng(seed)
    rows, w = factor_returns(40, 3, seed), rng.normal(size=3)
    p = rng.dirichlet(np.full(40, 3.0)) if is_weighted else np.full(40, 1 / 40)
    risk = PessimisticRisk(distortion)
    target = risk(rows @ w, p) + rng.uniform(0.001, 0.03)
    found = reverse_stress(rows, w, target, distortion, sample_weight=p)
    assert risk(found.scenarios @ w, p) == pytest.approx(target)
    parts = risk.contributions(found.scenarios, w, p)
    assert (-found.moves * w).tolist() == pytest.approx(parts.tolist())

    order, root = np.argsort(rows @ w), np.linalg.cholesky(np.cov(rows.T, aweights=p, ddof=0))
    q = np.diff(distortion(np.r_[0, np.minimum(np.cumsum(p[order]), 1)]))
    steps = cp.Variable((40, 3))
    moved = rows + steps @ root.T
    cost = p @ cp.sum(cp.square(steps), axis=1)
    problem = cp.Problem(cp.Minimize(cost), [-q @ (moved @ w)[order] >= target])
    problem.solve(cp.CLARABEL)
    assert found.distance**2 == pytest.approx(problem.value, rel=1e-5, abs=1e-7)
    assert found.scenarios.to_numpy() == pytest.approx(moved.value, abs=1e-5)


def test_the_reverse_stress_with_ties_holes_and_no_way():
    rows = pd.concat([X[:50]] * 2, ignore_index=True).assign(GONE=np.nan)
    found = reverse_stress(rows, {"AAPL": 1e6}, 1e5, Wang())
    assert PessimisticRisk(Wang())(1e6 * found.scenarios["AAPL"]) == pytest.approx(1e5)
    assert found.moves.isna().tolist() == [False] * 5 + [True]
    assert reverse_stress(X, EQUAL, PessimisticRisk()(X @ EQUAL)).distance == pytest.approx(0)
    with pytest.raises(ValueError, match=r"below today's 0\.0359"):
        reverse_stress(X, EQUAL, 0.02, CVaR(0.05))
    with pytest.raises(ValueError, match="constant"):
        reverse_stress(BLENDED, {"AAPL": 0.6, "CVX": 0.4, "MIX": -1}, 0.1)
    with pytest.raises(ValueError, match="concave"):
        reverse_stress(X, EQUAL, 0.1, TverskyKahneman())


@given(st.sampled_from(CONCAVE_FAMILIES), st.integers(0, 1000))
@settings(max_examples=20)
def test_the_split_by_factor(distortion, seed):
    rng, risk, factors = (
        np.random.default_rng(seed),
        PessimisticRisk(distortion),
        ALL[["BAC", "CVX"]],
    )
    w, p = rng.normal(size=5), rng.dirichlet(np.full(500, 5.0))
    parts = risk.contributions(X, w, p, factors=factors[::-1])
    covariance = np.cov(np.c_[factors[-500:], X @ w].T, aweights=p)
    exposures = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    tails = (risk.contributions(X, w, p) / w)[["BAC", "CVX"]]
    assert list(parts.index) == ["BAC", "CVX", "(rest)"]
    assert parts[:2].tolist() == pytest.approx((exposures * tails).tolist())
    assert parts.sum() == pytest.approx(risk(X @ w, p))


def test_factors_of_a_portfolio_and_factors_that_cannot_be_told_apart():
    risk, portfolio = PessimisticRisk(), Portfolio(X, {"AAPL": 2.0}, management_fees=1e-3)
    parts = risk.contributions(portfolio, factors=X["AAPL"])
    assert parts.tolist() == pytest.approx([2 * risk(X["AAPL"]), 2e-3])
    for factors, words in [
        (BLENDED.drop(columns="CASH"), r"\['AAPL', 'CVX', 'MIX'\].*collinear"),
        (X[1:], "no value for the labels"),
        (X.to_numpy()[1:], "499 rows"),
        (X.shift(), "NaN"),
    ]:
        with pytest.raises(ValueError, match=words):
            risk.contributions(portfolio, factors=factors)
    assert risk.contributions(X.assign(GONE=np.nan), {"AAPL": 1})["GONE"] == 0
