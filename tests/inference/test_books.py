"""Backtests count every day, and follow books that drift or change."""

import numpy as np
import pandas as pd
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    PessimisticRisk,
    RiskForecaster,
    make_recommended_portfolio,
)
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning
from skchoquet.inference import backtest_risk, compare, exceedance_tests, spectral_test
from skchoquet.plotting import plot_risk_backtest
from skchoquet.prior import PathPrior
from tests.data import sp500

X, CV = sp500(360, 3), WalkForward(30, 300)
BOOKS = pd.DataFrame({"BAC": [1.0, -2.0, 0.0], "AAPL": [2.0, 1.0, 3.0]}, X.index[[10, 310, 345]])


@pytest.mark.parametrize("horizon", [1, 3])
def test_changing_holdings_against_a_forecaster_for_each_book(horizon):
    model = RiskForecaster(horizon=horizon, n_paths=800)
    found = backtest_risk(model, X, cv=CV, holdings=BOOKS[::-1])
    assert len(found.table) == 61 - horizon
    for row in (300, 309, 310, 329, 330, 344, 345, 357):
        book, start = BOOKS.loc[: X.index[row]].iloc[-1], row // 30 * 30
        model.set_params(weights=book).fit(X[start - 300 : start])
        figures = found.table.iloc[row - 300]
        assert figures["risk"] == pytest.approx(model.predict(X[start : row + 1])["risk"].iloc[-1])
        assert figures["return"] == pytest.approx((X[row : row + horizon] * book).sum().sum())
        assert figures["fold"] == start // 30 - 10
    daily = (BOOKS.reindex(X.index).ffill() * X).sum(axis=1)
    assert found.portfolio.returns == pytest.approx(daily[300:].to_numpy())


def test_holdings_are_matched_however_their_dates_are_spelt():
    right = backtest_risk(RiskForecaster(), X, cv=CV, holdings=BOOKS).table["risk"].to_numpy()
    eve = BOOKS.set_axis((BOOKS.index - pd.Timedelta(hours=3)).strftime("%Y-%m-%d %H:%M"))
    numbered = BOOKS.set_axis([10, 310, 345])
    for table, books in [(X, eve), (X.reset_index(drop=True), numbered)]:
        found = backtest_risk(RiskForecaster(), table, cv=CV, holdings=books)
        assert found.table["risk"].to_numpy() == pytest.approx(right)


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
def test_a_flat_book_and_a_new_listing():
    table, books = X.copy(), BOOKS.copy()
    table.iloc[:305, 0], books["AAPL"], books["BAC"] = np.nan, [0, 0, 1], [1, 0, 1]
    found = backtest_risk(RiskForecaster(), table, cv=WalkForward(60, 300), holdings=books)
    assert (found.table["risk"] > 0).tolist() == [True] * 10 + [False] * 35 + [True] * 15
    assert np.isfinite([found.ratio, found.score]).all()


@pytest.mark.parametrize(
    ("model", "options", "error", "words"),
    [
        (RiskForecaster(), {"holdings": BOOKS[1:]}, ValueError, "no row at or before"),
        (
            RiskForecaster(),
            {"holdings": BOOKS.assign(APPL=1)},
            ValueError,
            "unknown labels .'APPL'",
        ),
        (RiskForecaster(), {"holdings": BOOKS.replace(0, np.nan)}, ValueError, "BAC.*fillna"),
        (RiskForecaster(), {"holdings": BOOKS.iloc[[0, 0]]}, ValueError, "repeated"),
        (RiskForecaster(), {"holdings": BOOKS.reset_index(drop=True)}, ValueError, "by date"),
        (RiskForecaster(weights=1), {"holdings": BOOKS}, ValueError, "place of the `weights`"),
        (ChoquetPortfolio(), {"holdings": BOOKS}, TypeError, "chooses its own"),
        (RiskForecaster(weights=1), {"distorsion": CVaR()}, TypeError, "distorsion"),
        (RiskForecaster(weights=1), {"sample_weight": np.ones(360)}, TypeError, "sample_weight"),
    ],
)
def test_refusals(model, options, error, words):
    with pytest.raises(error, match=words):
        backtest_risk(model, X, cv=CV, **options)


def test_a_hole_on_a_crash_day_is_still_a_crash():
    table = X.copy()
    table.iloc[305::10], model = -0.2, RiskForecaster(CVaR(0.01), weights=[0.8, 0.1, 0.1])
    right = backtest_risk(model, table, cv=CV).table
    table.iloc[305::10, 1] = np.nan
    with pytest.warns(DataWarning, match="AMD.*estimated"):
        found = backtest_risk(model, table, cv=CV).table
    assert found["return"].to_numpy() == pytest.approx(right["return"], abs=0.03)


def test_a_holiday_is_skipped_and_said():
    returns = X["AAPL"].asfreq("B")
    with pytest.warns(DataWarning, match="days have no outcome"):
        table = backtest_risk(RiskForecaster(horizon=5, n_paths=800), returns, cv=CV).table
    right = X["AAPL"].rolling(5).sum().shift(-4).reindex(table.index)
    assert table["return"].to_numpy() == pytest.approx(right, nan_ok=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_day_with_no_forecast_is_an_exception():
    table = X.copy()
    table.iloc[:30] += 0.2
    model = ChoquetPortfolio(CVaR(0.01), min_return=0.01, raise_on_failure=False)
    result = backtest_risk(model, table, cv=CV)
    exceeded = (result.table["return"] < -result.table["value_at_risk"]).sum()
    assert result.exceedance_tests().loc["traffic_light", "statistic"] == 30 + exceeded


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_forecast_follows_drifting_weights(horizon):
    forecaster = RiskForecaster(horizon=horizon, n_paths=800)
    model = CalibratedPortfolio(
        EqualWeighted(), forecaster=forecaster, portfolio_params={"weight_drift": True}
    )
    found = backtest_risk(model, X[:320], cv=WalkForward(20, 300))
    assert found.table["return"].to_numpy() == pytest.approx(
        np.convolve(found.portfolio.returns, np.ones(horizon), "valid")
    )
    drifted = found.portfolio[0].weights_per_observation.iloc[15]
    right = forecaster.set_params(weights=drifted).fit(X[:300]).partial_fit(X[300:315]).risk_
    assert found.table["risk"].iloc[15] == pytest.approx(right, rel=0.02)


def test_an_optimisers_own_forecast_follows_drifting_weights():
    model = ChoquetPortfolio(CVaR(0.05), max_weights=0.4, portfolio_params={"weight_drift": True})
    found = backtest_risk(model, X, cv=WalkForward(60, 300))
    drifted = found.portfolio[0].weights_per_observation
    right = PessimisticRisk(CVaR(0.05))(X[:300] @ drifted.iloc[-1])
    assert found.table["risk"].iloc[-1] == pytest.approx(right)
    assert found.table["return"].to_numpy() == pytest.approx(found.portfolio.returns)


@pytest.mark.parametrize("compounded", [False, True])
def test_an_optimiser_is_judged_at_the_span_of_its_scenarios(compounded):
    prior = PathPrior(horizon=5, n_paths=500, compounded=compounded)
    model = ChoquetPortfolio(CVaR(0.1), prior_estimator=prior, management_fees=1e-3)
    found = backtest_risk(model, X, cv=WalkForward(60, 300))
    model.fit(X[:300])
    totals = (1 + X[300:305]).prod() - 1 if compounded else X[300:305].sum()
    assert (found.horizon, found.overlap, len(found.table)) == (5, 5, 56)
    assert found.table.iloc[0][["risk", "return"]].tolist() == pytest.approx(
        [model.risk_, totals @ model.weights_ - 1e-3]
    )


def test_months_are_annualised_as_months():
    months = (1 + sp500(n_assets=3)).resample("ME").prod() - 1
    model = CalibratedPortfolio(EqualWeighted(), forecaster=RiskForecaster())
    for each in (model, RiskForecaster(weights=0.3)):
        assert (
            backtest_risk(each, months, cv=WalkForward(90, 300)).portfolio.annualization_factor
            == 12
        )


def test_days_with_no_position_test_nothing():
    held = pd.Series(1.0 * (np.arange(360) % 40 < 10), X.index)
    always = backtest_risk(RiskForecaster(CVaR(0.1)), X[["AAPL"]], cv=CV).table[held[300:] > 0]
    with pytest.warns(DataWarning, match="50 of the 60 days have no position"):
        found = backtest_risk(RiskForecaster(CVaR(0.1)), X[["AAPL"]], cv=CV, holdings=held)
    right = exceedance_tests(always["return"], always["value_at_risk"], 0.1, always["risk"])
    rows = right.index.drop("traffic_light")
    pd.testing.assert_frame_equal(found.exceedance_tests().loc[rows], right.loc[rows])
    assert found.score == pytest.approx(always["score"].mean())


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
def test_a_new_listing_is_forecast_once_it_has_returns_with_no_trade():
    table = X[:330].copy()
    table.iloc[:322, 1] = np.nan
    books = pd.DataFrame([[1, 0, 1], [1, 0.01, 1]], X.index[[0, 323]], X.columns)
    risks = backtest_risk(RiskForecaster(), table, cv=CV, holdings=books).table["risk"]
    assert np.flatnonzero(risks.isna()).tolist() == [23, 24]
    assert risks.iloc[25:].to_numpy() == pytest.approx(risks.iloc[22], rel=0.3)


def test_the_first_fold_may_have_other_parameters():
    model, entry = ChoquetPortfolio(max_total_turnover=0.05), {"max_total_turnover": None}
    found = backtest_risk(model, X, cv=CV, entry_rebalancing_params=entry).portfolio
    right = cross_val_predict(model, X, cv=CV, entry_rebalancing_params=entry)
    assert found.returns == pytest.approx(right.returns, abs=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_fold_that_skips_rows_keeps_their_frequency():
    model, cv = make_recommended_portfolio(), [(np.arange(300), np.arange(300, 360, 4))]
    assert backtest_risk(model, X, cv=cv).portfolio.annualization_factor == 252


def test_the_light_is_counted_at_99_per_cent_whatever_the_distortion():
    returns, cv = sp500(1100)["KO"][:500], WalkForward(150, 350)
    record, basel = (backtest_risk(RiskForecaster(nu), returns, cv=cv) for nu in (None, CVaR(0.01)))
    tests = record.exceedance_tests()
    right = exceedance_tests(basel.table["return"], basel.table["value_at_risk"], 0.01)
    assert tests.loc["traffic_light"].equals(right.loc["traffic_light"])
    assert tests["level"].tolist() == [0.975, 0.975, 0.99, 0.975]


def test_repeated_rows_count_once_in_each_test():
    a, b = X["AAPL"], X["AMD"]
    for test in (
        lambda a, b: exceedance_tests(a, 0.03, 0.05, 0.04)["p_value"].tolist(),
        lambda a, b: spectral_test(a.rank(pct=True, method="dense"), CVaR(0.1)),
        compare,
    ):
        with pytest.warns(DataWarning, match="repeats 360 rows"):
            assert test(a.repeat(2), pd.concat([b, b])) == test(a, b)


def test_row_numbers_are_not_drawn_as_years():
    cv = [(np.arange(1800, 1950), np.arange(1950, 2050))]
    record = backtest_risk(ChoquetPortfolio(), sp500(2050, 2).to_numpy(), cv=cv)
    assert list(plot_risk_backtest(record).data[1].x) == list(range(1950, 2050))
