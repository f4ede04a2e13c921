import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from skfolio.datasets import load_sp500_index
from skfolio.model_selection import WalkForward
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skchoquet import PessimisticRisk, RiskForecaster
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import ProblemTooLargeError
from skchoquet.forecast import _likelihood, _tails
from tests.data import sp500
from tests.simulation import garch_market, smoothed_returns

X = sp500(700, 4)
PAST, LATER, WEIGHTS = X[:-20], X[-20:], {"AAPL": 0.5, "BAC": 0.3}
NORMAL = np.random.default_rng(0).normal(0, 0.01, 20_000)


def test_patton_ziegel_and_chens_test():
    """Their best model scores 0.853 here, and GJR-GARCH with empirical residuals 0.825."""
    returns = 100 * np.log(load_sp500_index()["SP500"]).diff().dropna()
    model, y = RiskForecaster(CVaR(0.05)).fit(returns[:"1999"]), returns["2000":"2016"]
    e, v = model.predict(y).to_numpy().T
    score = np.mean(np.maximum(-y - v, 0) / (0.05 * e) + v / e + np.log(e) - 1)
    assert score <= 0.820
    assert model.score(y) == pytest.approx(-score)


@pytest.mark.parametrize("horizon", [1, 10])
def test_independent_normal_returns_give_the_closed_form(horizon):
    model = RiskForecaster(horizon=horizon, mean=0.001).fit(NORMAL[:-500])
    found = model.predict(NORMAL[-500:][:: 1 if horizon == 1 else 5]).mean() + 0.001 * horizon
    ratios = found.to_numpy() / 0.01 / horizon**0.5 / [2.3378, 1.96]
    assert ratios == pytest.approx(1, abs=0.03)
    assert model.forecast_.mean() == pytest.approx(0.001 * horizon, abs=2e-5)
    assert model.risk_ == pytest.approx(PessimisticRisk(CVaR(0.025))(model.forecast_))


def test_it_follows_a_known_volatility():
    errors = []
    for seed in range(20):
        returns, covariance = garch_market(1500, 1, seed)
        errors.append(
            np.log(RiskForecaster().fit(returns).risk_ / 2.3378 / covariance[0, 0] ** 0.5)
        )
    assert abs(np.mean(errors)) < 0.05
    assert np.std(errors) < 0.12


def garch_paths(variance, shocks):
    """GARCH(1, 1) with a long-run volatility of 1%: the returns, and the variance before each."""
    returns, variances = np.empty((2, *shocks.shape))
    for step, shock in enumerate(shocks):
        variances[step], returns[step] = variance, variance**0.5 * shock
        variance = 2e-6 + 0.08 * returns[step] ** 2 + 0.9 * variance
    return returns, variances


@pytest.mark.parametrize("horizon", [10, 250])
def test_volatility_lasts_for_days_and_fades_within_a_year(horizon):
    """From the stormiest days, against the true process."""
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        returns, variances = garch_paths(1e-4, rng.normal(size=4000))
        today = 2000 + variances[2000:].argmax()
        sums = garch_paths(variances[today], rng.normal(size=(horizon, 4000)))[0].sum(axis=0)
        model = RiskForecaster(horizon=horizon, n_paths=4000).fit(returns[:today])
        errors.append(np.log(model.risk_ / -np.sort(sums)[:100].mean()))
    assert abs(np.mean(errors)) < 0.1


def test_a_year_of_smoothed_returns():
    """By simulation, the year's CVaR is 0.132, and a drawdown passes 0.1 with probability 0.076."""
    model = RiskForecaster(CVaR(0.05), horizon=12, annualization_factor=12, n_paths=4000)
    fits = (model.fit(smoothed_returns(300, seed)) for seed in range(40))
    risk, chance = np.median([(m.risk_, m.drawdown_.sf(0.1)) for m in fits], axis=0)
    assert risk == pytest.approx(0.132, rel=0.1)
    assert 0.04 <= chance <= 0.12


@pytest.mark.parametrize("compounded", [False, True])
def test_returns_and_drawdowns_against_plain_simulation(compounded):
    model = RiskForecaster(horizon=30, compounded=compounded, mean=0.01).fit(4 * NORMAL)
    spread = RiskForecaster().fit(4 * NORMAL).forecast_.var() ** 0.5
    days = np.random.default_rng(1).normal(0.01, (spread + 0.04) / 2, (40_000, 30))
    wealth = np.c_[
        np.ones(len(days)), np.cumprod(1 + days, 1) if compounded else 1 + days.cumsum(1)
    ]
    peaks = np.maximum.accumulate(wealth, axis=1)
    deepest, levels = ((peaks - wealth) / (peaks if compounded else 1)).max(1), [0.5, 0.9]
    assert model.drawdown_.ppf(levels) == pytest.approx(np.quantile(deepest, levels), rel=0.06)
    assert model.forecast_.ppf(levels) == pytest.approx(
        np.quantile(wealth[:, -1] - 1, levels), rel=0.04
    )


@pytest.mark.parametrize("horizon", [1, 5])
def test_predict_is_partial_fit_row_by_row_and_never_looks_ahead(horizon):
    model = RiskForecaster(horizon=horizon, weights=WEIGHTS, n_paths=2000).fit(PAST)
    found = model.predict(LATER)
    assert pickle.loads(pickle.dumps(model)).predict(LATER).equals(found)
    assert found.index.equals(LATER.index)
    assert found[:11].equals(model.predict(pd.concat([LATER[:10], -5 * LATER[10:]]))[:11])
    for row in range(4):
        right = [model.risk_, -model.forecast_.ppf(0.025)]
        assert found.iloc[row].tolist() == pytest.approx(right, rel=1e-12)
        model.partial_fit(LATER[row : row + 1].iloc[:, ::-1])
    assert model.contributions_.sum() == pytest.approx(model.risk_)


@settings(max_examples=8)
@given(st.sampled_from([1e-3, 100, 1e6]), st.integers(1, 6), st.sampled_from([CVaR(0.1), Wang()]))
def test_it_follows_the_unit_and_repeats_itself(unit, horizon, nu):
    model = RiskForecaster(nu, horizon=horizon, weights=WEIGHTS, mean="sample", n_paths=1000)
    right = model.fit(X).contributions_
    assert model.fit(X).contributions_.equals(right)
    assert model.fit(unit * X).contributions_.to_numpy() == pytest.approx(unit * right, rel=1e-5)
    assert model.contributions_.sum() == pytest.approx(model.risk_)
    assert model.contributions_[["AMD", "BBY"]].tolist() == [0, 0]


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_split_is_eulers_on_normal_returns(horizon):
    root = 0.01 * np.array([[1, 0.5, -0.6], [0, 1.5, 0], [0, 0, 0.5]])
    weights, covariance = np.array([1.0, 0.5, 0.5]), root.T @ root
    model, shares = RiskForecaster(horizon=horizon, weights=weights, n_paths=2000), []
    for seed in range(100, 124):  # Each sample's last rows move a share by about 0.06.
        model.fit(np.random.default_rng(seed).normal(size=(1500, 3)) @ root)
        shares.append(model.contributions_ / model.risk_)
    right = weights * (covariance @ weights) / (weights @ covariance @ weights)
    assert np.mean(shares, axis=0) == pytest.approx(right, abs=0.04)


def test_the_split_sees_todays_volatility_and_late_reports():
    table = NORMAL[:2000].reshape(-1, 2).copy()
    table[-60:, 0] *= 3
    assert RiskForecaster(weights=0.5).fit(table).contributions_.pipe(lambda c: c[0] > 3 * c[1])
    table = np.c_[
        smoothed_returns(5000, 0), 0.0109 * (1 - stats.expon.rvs(size=5000, random_state=1))
    ]
    month, year = (
        RiskForecaster(horizon=h, weights=0.5).fit(table).contributions_ for h in (1, 12)
    )
    assert year[0] / year[1] > 1.3 * month[0] / month[1]


@pytest.mark.parametrize(("rule", "year"), [("W", 52), ("ME", 12)])
def test_the_frequency_comes_from_the_dates(rule, year):
    returns = sp500()["KO"].resample(rule).sum()
    model = RiskForecaster().fit(returns)
    assert model.annualization_factor_ == year
    assert model.risk_ == RiskForecaster(annualization_factor=year).fit(returns.to_numpy()).risk_
    assert model.risk_ != RiskForecaster().fit(returns.to_numpy()).risk_


def test_awkward_histories_give_a_warning_and_a_sensible_forecast():
    x = X["AAPL"].to_numpy()
    right = RiskForecaster().fit(x).risk_

    def risk(values, words, **options):
        with pytest.warns(UserWarning, match=words):
            return RiskForecaster(**options).fit(values).risk_

    assert risk(np.full(200, 1e-4), "constant", mean="sample", horizon=10) == pytest.approx(-1e-3)
    assert risk(np.zeros(200), "constant") == 0
    assert right / 2 < risk(x[-12:], "short") < 2 * right
    assert 0.8 * right < risk(np.insert(x, 100, 35.0), "outlier") < 1.05 * right
    assert right < risk(np.insert(x, 100, -0.95), "outlier") < 3 * right
    assert risk(np.insert(x, [0, 300, 300], np.nan), "missing") == right
    assert risk(np.append(x, np.zeros(200)), "stood still") == pytest.approx(right, rel=0.02)


def test_holes_and_halts_in_new_rows():
    model, later = RiskForecaster(weights=WEIGHTS).fit(PAST), LATER.copy()
    later["AMD"] = np.nan
    with warnings.catch_warnings(action="error"):  # It is not held.
        right = model.predict(later)
    later.iloc[3], later.iloc[6, 0] = np.nan, np.nan
    with pytest.warns(UserWarning, match="AAPL.*missing"):
        found = model.predict(later)["risk"]
    assert found.iloc[3] == found.iloc[4] == right["risk"].iloc[3]
    assert found.to_numpy() == pytest.approx(right["risk"], rel=0.15)
    with pytest.warns(UserWarning, match="stood still"):
        assert model.predict(np.zeros((300, 4)))["risk"].iloc[-1] > 0.6 * model.risk_


@pytest.mark.filterwarnings("ignore:The forecast is cut off")
@pytest.mark.parametrize("options", [{}, {"horizon": 24}, {"horizon": 24, "compounded": True}])
def test_a_long_position_cannot_lose_more_than_everything(options):
    wild = np.expm1(np.random.default_rng(0).normal(0, np.r_[[0.2] * 280, [0.9] * 20]))
    model = RiskForecaster(CVaR(0.001), **options).fit(wild)
    assert 0.9 < model.risk_ <= 1 + 1e-12
    assert model.drawdown_.ppf(1) <= 1


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    right = RiskForecaster().fit(X["AAPL"]).risk_

    def hurried(*args, **kwargs):
        return optimize.minimize(*args, **kwargs | {"options": {"maxiter": 1}})

    monkeypatch.setattr(_likelihood, "minimize", hurried)
    with pytest.warns(ConvergenceWarning, match="usual parameters"):
        assert RiskForecaster().fit(X["AAPL"]).risk_ == pytest.approx(right, rel=0.2)


def test_the_likelihoods_gradients_are_right(monkeypatch):
    errors = []

    def checked(cost, usual, bounds, n_rows):
        numerical = optimize.approx_fprime(usual, lambda x: cost(x)[0], 1e-8)
        errors.append(np.abs(cost(usual)[1] - numerical).max() / np.abs(numerical).max())
        return usual.copy()

    monkeypatch.setattr(_likelihood, "_minimise", checked)
    RiskForecaster().fit(X["AAPL"])
    assert errors == pytest.approx([0] * 3, abs=1e-4)


def test_the_fitted_tail_keeps_the_mean_and_finds_paretos():
    truth = stats.genpareto(0.3)
    outcomes = -truth.ppf((np.arange(20_000) + 0.5) / 20_000)
    quantiles = _tails.with_fitted_tail(outcomes).ravel()
    assert quantiles.mean() == pytest.approx(outcomes.mean())
    assert -quantiles[[20, 200]] == pytest.approx(truth.isf([0.001, 0.01]), rel=0.02)
    assert _tails.with_fitted_tail(NORMAL[:50]).min() < NORMAL[:50].min()


def test_memory_does_not_grow_with_paths_times_assets():
    table = np.random.default_rng(0).normal(0, 0.01, (300, 200))
    tracemalloc.start()
    RiskForecaster(horizon=20, weights=0.005).fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 12_000 * 20 * 8  # A path for each asset would take 25 times as much.


@pytest.mark.parametrize(
    ("options", "data", "error", "words"),
    [
        ({}, X, ValueError, "give the `weights`"),
        ({"weights": {"APPL": 1}}, X, ValueError, "unknown labels .'APPL'"),
        ({"weights": [1, np.nan, 0, 0]}, X, ValueError, "`weights` contains NaN"),
        ({"weights": 1}, X[::-1], ValueError, "increasing order"),
        ({}, [0.01, np.inf, 0.02, 0.0], ValueError, "infinity"),
        ({}, [0.01, np.nan], ValueError, "too few"),
        ({"horizon": 0}, NORMAL, ValueError, "`horizon`"),
        ({"horizon": 10**9}, NORMAL, ProblemTooLargeError, "limit of 20,000,000"),
        ({"mean": "median"}, NORMAL, ValueError, "`mean`"),
        ({"mean": np.nan}, NORMAL, ValueError, "`mean`"),
        ({"compounded": True}, 100 * NORMAL, ValueError, "fractions"),
    ],
)
def test_refusals(options, data, error, words):
    with pytest.raises(error, match=words):
        RiskForecaster(**options).fit(data)


def test_rows_that_it_has_seen_are_no_news():
    model = RiskForecaster(weights=WEIGHTS).fit(X)
    before = model.predict(LATER.to_numpy())
    with pytest.raises(ValueError, match="later than"):
        model.partial_fit(LATER)
    with pytest.warns(UserWarning, match="before the end"):
        model.predict(LATER)
    assert model.predict(LATER.to_numpy()).equals(before)


def test_in_a_grid_search():
    grid = {"mean": [0.0, 0.05]}
    search = GridSearchCV(RiskForecaster(weights=WEIGHTS), grid, cv=WalkForward(200, 300)).fit(X)
    assert search.best_params_ == {"mean": 0.0}


@pytest.mark.parametrize(
    ("options", "slip"),
    [
        ({"weights": 6.5, "compounded": True}, "6.5 times leveraged"),
        ({"mean": 0.06}, "not of a year"),
    ],
)
def test_a_likely_slip_of_units_is_named(options, slip):
    returns = np.random.default_rng(0).normal(0, 0.01, 300)
    with pytest.warns(UserWarning, match=slip):
        RiskForecaster(**options).fit(returns)


def test_a_column_of_dates_is_named():
    with pytest.raises(TypeError, match=r"columns \['Date'\]; dates belong in the index"):
        RiskForecaster().fit(sp500(200, 1).reset_index())
