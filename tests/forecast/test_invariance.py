"""What must change no forecast: cash, a twin, a trace, and the way that rows arrive."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.model_selection import WalkForward

from skchoquet import ChoquetPortfolio, RiskForecaster, make_recommended_portfolio
from skchoquet._inputs import Table, fill_holes, fill_later_holes, seems_per_cent
from skchoquet.distortions import CVaR
from skchoquet.forecast import find_cash, forecast_in
from skchoquet.forecast._simulated import mean_for
from skchoquet.inference import backtest_risk
from skchoquet.optimization._forecasts import forecast_of
from skchoquet.prior import FilteredPrior, PathPrior, TailPrior
from tests.data import sp500

pytestmark = pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")

WHOLE = sp500(500, 3)
X = WHOLE.copy()
X.iloc[:100, 1] = X.iloc[-30:-26, 0] = X.iloc[-12] = np.nan  # A late listing, a gap, a holiday.
RISE = np.r_[np.full(444, 0.001), np.full(56, 0.04)] / 252
CASH = {
    "constant": 1e-4,
    "a rise": RISE,
    "negative at first": RISE - 0.006 / 252,
    "noisy": np.random.default_rng(0).normal(1e-4, 1e-5, 500),
}


def risk(table, weights, horizon=5):
    return RiskForecaster(horizon=horizon, weights=weights, n_paths=1600).fit(table).risk_


@pytest.mark.parametrize("extra", [*CASH.values(), X["AAPL"]], ids=[*CASH, "twin"])
@pytest.mark.parametrize(
    "prior",
    [TailPrior(), FilteredPrior(horizon=10), PathPrior(), PathPrior(horizon=5, n_paths=200)],
    ids=repr,
)
def test_cash_or_a_twin_leaves_the_other_scenarios_alone(prior, extra):
    alone = prior.fit(X).return_distribution_.returns
    beside = prior.fit(X.assign(extra=extra)).return_distribution_.returns
    np.testing.assert_allclose(beside[:, :3], alone, atol=1e-5)


def test_cash_that_is_not_held_leaves_the_recommended_portfolio_alone():
    beside = make_recommended_portfolio(max_weights={"cash": 0}).fit(WHOLE.assign(cash=RISE))
    assert beside.risk_ == pytest.approx(make_recommended_portfolio().fit(WHOLE).risk_, rel=1e-4)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("weights", [{"AAPL": 0.6}, {"AAPL": 0.4, "AMD": 0.2}], ids=len)
def test_cash_or_a_split_leaves_a_forecast_alone(weights, horizon):
    alone, half = risk(X, weights, horizon), weights["AAPL"] / 2
    split = risk(X.assign(twin=X["AAPL"]), weights | {"AAPL": half, "twin": half}, horizon)
    assert split == pytest.approx(alone, rel=1e-4)
    for name, cash in CASH.items():
        # A rate that varies is part of the holdings' return, and so counts a little.
        beside = risk(X.assign(cash=cash), weights | {"cash": 0.4}, horizon)
        assert beside == pytest.approx(alone, rel=0.006 if np.ptp(cash) else 1e-5), name


def test_a_trace_of_a_second_asset_leaves_a_forecast_alone():
    alone = risk(WHOLE, {"AAPL": 1})
    assert risk(WHOLE, {"AAPL": 1, "BAC": 1e-6}) == pytest.approx(alone, rel=1e-4)


def test_cash_hides_neither_a_holiday_nor_a_halt_in_new_rows():
    table, weights = WHOLE.copy(), {"AAPL": 0.3, "BAC": 0.3}
    table.iloc[-20], table.iloc[-8:] = np.nan, 0.0
    alone, beside = (
        RiskForecaster(weights=held).fit(rows[:400]).partial_fit(rows[400:]).risk_
        for rows, held in [(table, weights), (table.assign(cash=1e-4), weights | {"cash": 0.4})]
    )
    assert beside == pytest.approx(alone, rel=1e-6)


def test_a_calm_price_or_a_payoff_is_no_cash():
    stock = WHOLE["AAPL"]
    others = {"calm": stock / 100, "thin": stock / 100 * (np.arange(500) % 9 == 0)}
    table = WHOLE.assign(**others, call=np.maximum(stock, 0), cash=RISE)
    assert table.columns[find_cash(table.to_numpy())].tolist() == ["cash"]
    assert not find_cash(RISE[:, None]).any()


@pytest.mark.parametrize("n_fitted", [200, 380])
def test_holes_in_new_rows_are_filled_as_a_fit_fills_them(n_fitted):
    values = WHOLE.to_numpy().copy()
    values[n_fitted:, 0] = np.nan
    later = fill_later_holes(values[:n_fitted], values[n_fitted:], np.arange(n_fitted, 500))
    np.testing.assert_allclose(later, fill_holes(values)[n_fitted:], atol=1e-10)
    model = RiskForecaster(weights=[0.5, 0, 0.5]).fit(values[:n_fitted])
    estimated = forecast_in(model.partial_fit(values[n_fitted:])).model.history.values[:, 0]
    assert estimated[n_fitted:].std() == pytest.approx(estimated[:n_fitted].std(), rel=0.2)


def test_a_stated_mean_belongs_to_its_own_holdings():
    weights = np.array([0.5, 0.0, 0.5])
    model = RiskForecaster(horizon=5, weights=weights, mean=1e-3, n_paths=1600).fit(WHOLE)
    forecast, benchmark = forecast_in(model), np.full(3, 1 / 3)
    assert forecast.of_book(0 * weights).risk == 0
    assert forecast.of_book(2 * weights).risk == pytest.approx(2 * forecast.risk)
    assert forecast.of_book(benchmark).mean == pytest.approx(5e-3)
    assert forecast.of_book(weights - benchmark).mean == pytest.approx(0, abs=1e-15)
    # The parameter is for whatever the forecaster holds.
    model.set_params(weights=2 * weights).partial_fit(WHOLE[-1:].shift(1, "D"))
    assert forecast_in(model).mean == pytest.approx(5e-3)


def test_each_book_of_a_backtest_has_the_stated_mean():
    series, walk = WHOLE["AAPL"], WalkForward(20, 480)
    holdings = series * 0 + np.repeat([1.0, 2.0], [490, 10])
    plain, hopeful = (
        backtest_risk(RiskForecaster(mean=mean), series, cv=walk, holdings=holdings).table
        for mean in (0.0, 1e-3)
    )
    np.testing.assert_allclose(plain["risk"] - hopeful["risk"], 1e-3)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.integers(-5, 5), min_size=6, max_size=6).filter(lambda w: any(w[:3])))
def test_the_means_of_a_benchmark_and_of_the_difference_add_up(numbers):
    held, benchmark = np.array(numbers, dtype=float).reshape(2, 3)
    parts = mean_for(benchmark, held, 0.01), mean_for(held - benchmark, held, 0.01)
    assert sum(parts) == pytest.approx(0.01)


@pytest.mark.parametrize("n_paths", [500, 10_000])
def test_a_year_s_scenarios_are_not_taken_for_per_cent(n_paths):
    years = np.expm1(np.random.default_rng(0).normal(0.03, 0.25, (n_paths, 3)))
    for unit in (1, 100):
        assert seems_per_cent(Table(unit * years), as_scenarios=True) == (unit == 100)
        model = ChoquetPortfolio(CVaR(0.05)).fit(unit * years)
        assert forecast_of(model).in_per_cent == (unit == 100)
