"""Backtests of a forecaster, the regulators' tests, and paired comparisons."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skfolio import Portfolio
from skfolio.model_selection import WalkForward
from skfolio.optimization import EqualWeighted

from skchoquet import CalibratedPortfolio, PessimisticRisk, RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning
from skchoquet.inference import backtest_risk, compare, exceedance_tests, spectral_test
from tests.data import sp500
from tests.simulation import comparison_rate, exceedance_rates

X, TAIL = sp500(300, 3), CVaR(0.1)
HITS = np.isin(np.arange(250), [10, 11, 40, 90, 91, 92, 200])
RETURNS = np.where(HITS, -0.03, 0.001)


def test_against_the_definitions():
    found = exceedance_tests(RETURNS, 0.02, 0.01, 0.025)
    kupiec = 2 * (stats.binom.logpmf(7, 250, 7 / 250) - stats.binom.logpmf(7, 250, 0.01))
    chain = stats.chi2_contingency([[238, 4], [4, 3]], correction=False, lambda_="log-likelihood")
    right = [kupiec, chain.statistic, 7, 1 - 7 * 0.03 / (250 * 0.01 * 0.025)]
    assert list(found.index) == ["kupiec", "christoffersen", "traffic_light", "acerbi_szekely"]
    assert found["statistic"].tolist() == pytest.approx(right)
    right = [stats.chi2.sf(kupiec, 1), chain.pvalue, stats.binom.sf(6, 250, 0.01)]
    assert found["p_value"].tolist()[:3] == pytest.approx(right)
    counts = np.arange(1, 40)
    rng = np.random.default_rng(0)
    totals = 0.8 * counts + rng.gamma(counts, 0.2, (20_000, len(counts)))
    chance = stats.binom.pmf(counts, 250, 0.01) @ (totals >= 7 * 1.2).mean(axis=0)
    assert found.loc["acerbi_szekely", "p_value"] == pytest.approx(chance, rel=0.15)


@pytest.mark.parametrize(
    ("count", "zone"),
    [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red"), (250, "red")],
)
def test_basels_zones(count, zone):
    found = exceedance_tests(np.where(np.arange(250) < count, -1.0, 0.0), 0.5, 0.01)
    assert found.loc["traffic_light", "zone"] == zone
    assert found["p_value"].iloc[:3].between(0, 1).all()


@pytest.mark.parametrize("horizon", [1, 10])
def test_size_and_power(horizon):
    assert exceedance_rates(1000, horizon, 1.0, 150).max() < 0.09
    assert exceedance_rates(1000, horizon, 1.6, 40).drop("christoffersen").min() > 0.75


def test_the_size_and_power_of_a_comparison():
    assert comparison_rate(1000, 1.0, 200) < 0.09
    assert comparison_rate(1000, 1.2, 40) > 0.8


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((RETURNS, 0.02, 0.99), "pass 0.01"),
        ((RETURNS, [0.02] * 3, 0.01), "250 entries"),
        ((RETURNS, np.nan, 0.01), "NaN"),
        ((RETURNS, 0.02, 0.01, 0.01), "at least `value_at_risk`"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ValueError, match=words):
        exceedance_tests(*arguments)


def test_forecasts_are_matched_by_date_and_their_sign_is_checked():
    returns, limits = X["AAPL"], X["AMD"].abs()
    assert exceedance_tests(returns, limits[::-1], 0.1).equals(
        exceedance_tests(returns, limits, 0.1)
    )
    with pytest.warns(UserWarning, match="negative throughout"):
        exceedance_tests(returns, -0.02, 0.1)


@pytest.mark.parametrize(("horizon", "compounded"), [(1, False), (5, False), (5, True)])
def test_a_backtest_moves_the_forecast_on_each_row(horizon, compounded):
    model = RiskForecaster(TAIL, horizon=horizon, compounded=compounded, n_paths=1000)
    series, cv = X.mean(axis=1), WalkForward(70, 150, purged_size=10)
    result = backtest_risk(model, series, cv=cv)
    right = pd.concat(
        model.fit(series[t - 150 : t]).predict(series[t : t + 80])[10:] for t in (150, 220)
    )
    sums = series.rolling(horizon).apply(lambda x: np.prod(1 + x) - 1 if compounded else x.sum())
    right["return"] = sums.shift(1 - horizon)
    pd.testing.assert_frame_equal(result.table[right.columns], right.dropna(), check_freq=False)
    tests = exceedance_tests(
        *result.table[["return", "value_at_risk"]].T.values,
        0.1,
        result.table["risk"],
        horizon=horizon,
    )
    assert result.exceedance_tests().drop("traffic_light").equals(tests.drop("traffic_light"))
    wrapped = backtest_risk(CalibratedPortfolio(EqualWeighted(), forecaster=model), X, cv=cv)
    held = backtest_risk(model.set_params(weights=1 / X.shape[1]), X, cv=cv)
    assert wrapped.table.to_numpy() == pytest.approx(held.table.to_numpy(), rel=1e-5)


def test_a_comparison_of_risks():
    a, b = X["AAPL"], X["AMD"]
    found, risk = compare(a, b[::-1], TAIL), PessimisticRisk(TAIL)
    assert found.difference == pytest.approx(risk(a) - risk(b))
    assert found.lower < found.difference < found.upper < 0
    assert compare(a, b, TAIL, confidence=1 - found.p_value).upper == pytest.approx(0, abs=1e-8)
    assert compare(b, a, TAIL).lower == pytest.approx(-found.upper)
    with pytest.warns(UserWarning, match="250 dates in common"):
        assert compare(a, b[50:], TAIL) == compare(a[50:], b[50:], TAIL)
    with pytest.warns(UserWarning, match="too few in the tail"):
        compare(a[:30], b[:30], TAIL)
    with pytest.raises(ValueError, match="300 observations"):
        compare(a.to_numpy(), b.to_numpy()[1:])


def test_a_comparison_of_scores():
    def run(**options):
        return backtest_risk(RiskForecaster(**options), X["AAPL"], cv=WalkForward(100, 100))

    sound, padded = run(distortion=TAIL), run(distortion=TAIL, mean=-0.1)
    assert compare(sound, padded).difference == pytest.approx(sound.score - padded.score)
    assert compare(sound, padded).upper < 0
    assert compare(sound.portfolio, padded.portfolio, TAIL).p_value == 1
    with pytest.raises(ValueError, match="one distortion and horizon"):
        compare(sound, run())
    other = backtest_risk(RiskForecaster(TAIL), X["AMD"], cv=WalkForward(100, 100))
    with pytest.warns(DataWarning, match="different returns"):
        compare(sound, other)
    with pytest.raises(TypeError, match="portfolio"):
        compare(sound, X["AAPL"])


def test_a_comparison_counts_each_portfolios_own_sample_weight():
    p = 0.5 ** (np.arange(300)[::-1] / 200)
    a, b = Portfolio(X, {"AAPL": 1.0}, sample_weight=p / p.sum()), Portfolio(X, {"AMD": 1.0})
    risk = PessimisticRisk(TAIL)
    assert compare(a, b, TAIL).difference == pytest.approx(risk(a) - risk(b))
    recent = np.r_[np.zeros(100), np.full(200, 1 / 200)]
    weighted = compare(*(Portfolio(X, w, sample_weight=recent) for w in np.eye(3)[:2]), TAIL)
    assert vars(weighted) == pytest.approx(vars(compare(X["AAPL"][100:], X["AMD"][100:], TAIL)))


@pytest.mark.parametrize("horizon", [1, 10, 63, 200])
def test_no_more_exceedances_than_expected_are_green_at_any_horizon(horizon):
    def zone(count):
        returns = np.where(np.arange(250) < count, -0.5, 0.0)
        return exceedance_tests(returns, 0.2, 0.01, horizon=horizon).loc["traffic_light", "zone"]

    assert [zone(count) for count in (0, 1, 2)] == ["green"] * 3
    assert zone(200) != "green"


def test_a_day_with_no_value_at_risk_is_an_exceedance():
    limits = np.where(np.isin(np.arange(250), [3, 10, 50, 60]), np.nan, 0.02)
    with pytest.warns(DataWarning, match=r"4 days .* no value at risk.*\[3, 10, 50, 60\]"):
        found = exceedance_tests(RETURNS, limits, 0.01, 1.25 * limits)
    assert found.loc["traffic_light", ["statistic", "zone"]].tolist() == [10, "red"]
    assert found.loc["acerbi_szekely", "statistic"] == pytest.approx(1 - 6 * 1.2 / 2.46)


@pytest.mark.filterwarnings("error")
def test_forecasts_in_another_unit_than_the_returns_get_a_warning():
    returns = X["AAPL"]
    for scale in (1, 100, 1e6):
        for level in (0.01, 0.04, 0.15):
            exceedance_tests(scale * returns, scale * level, 0.01, scale * 1.2 * level)
    for arguments in [(returns, 4.0, 0.01), (100 * returns, 0.04, 0.01), (returns, 0.04, 0.01, 5)]:
        with pytest.warns(DataWarning, match="per cent"):
            exceedance_tests(*arguments)


def test_a_table_of_one_column_is_that_series():
    a, b, limits = X[["AAPL"]], X[["AMD"]], X[["BAC"]].abs()
    right = exceedance_tests(X["AAPL"], limits["BAC"], 0.1)
    assert exceedance_tests(a, limits[::-1], 0.1).equals(right)
    assert exceedance_tests(a.to_numpy(), limits.to_numpy(), 0.1).equals(right)
    assert compare(a, b[::-1], TAIL) == compare(X["AAPL"], X["AMD"], TAIL)
    assert spectral_test(a.rank(pct=True), TAIL) == spectral_test(X["AAPL"].rank(pct=True), TAIL)
