"""Rows are intervals, and all that is dated is joined by them."""

import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.model_selection import WalkForward

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    PessimisticRisk,
    RiskForecaster,
    check_returns,
)
from skchoquet._inputs import Calendar, on_rows, rows_held
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning
from skchoquet.inference import backtest_risk, compare
from skchoquet.prior import TailPrior, WindowPrior
from skchoquet.stress import stress_test, worst_window
from tests.data import FACTOR_MODEL, sp500

pytestmark = pytest.mark.filterwarnings("error::skchoquet.exceptions.DataWarning")

DAYS = sp500(1800, 4).loc["2016":"2021"]
MARKET = DAYS.mean(axis=1)
BOOK = np.array([40, 0, 35, 25])
LABELS = {
    "periods": lambda periods, last: periods,
    "last trading days": lambda periods, last: last,
    "ends": lambda periods, last: periods.end_time.normalize(),
    "zoned closes": lambda periods, last: (last + pd.Timedelta(hours=16)).tz_localize("US/Eastern"),
    "text": lambda periods, last: last.strftime("%d/%m/%Y"),
    "starts": lambda periods, last: periods.start_time,
    "digits": lambda periods, last: pd.Index(last.strftime("%Y%m").astype(int)),
    "decimal years": lambda periods, last: periods.year + (periods.start_time.month - 1) / 12,
}
ROWS = [(rule, name) for rule in ("M", "Q") for name in LABELS]
ROWS += [(rule, name) for rule in ("W-FRI", "W-SUN") for name in list(LABELS)[:5]]


def coarse(days, rule="M", labels="ends"):
    periods = days.index.to_period(rule)
    rows = (1 + days).groupby(periods).prod() - 1
    last = pd.DatetimeIndex(days.index.to_series().groupby(periods).last())
    return rows.set_axis(LABELS[labels](rows.index, last))


def loss(days):
    return (1 - (1 + days).prod()) @ BOOK


@pytest.mark.parametrize(("rule", "labels"), ROWS)
def test_finer_returns_are_compounded_and_coarser_ones_refused(rule, labels):
    rows = coarse(MARKET, rule, labels)
    calendar, longer = Calendar.of(rows.index[1:-1]), MARKET.asfreq("B")[::-1]
    for returns in (longer, MARKET.tz_localize("Asia/Tokyo"), coarse(MARKET, rule, "periods")):
        assert on_rows(returns, calendar, "y").to_numpy() == pytest.approx(rows.to_numpy()[1:-1])
    one = on_rows(coarse(MARKET, rule, "periods").iloc[[4]], calendar.take(slice(3, 4)), "y")
    assert one.tolist() == [rows.iloc[4]]
    with pytest.raises(ValueError, match="`y` has a lower frequency"):
        on_rows(rows, Calendar.of(DAYS.index), "y")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 58), min_size=1, max_size=3), st.booleans())
def test_other_holidays_keep_the_level_of_an_index(holidays, are_its_own):
    prices = (1 + MARKET.iloc[:60]).cumprod()
    fewer = prices.drop(prices.index[list(holidays)])
    own, rows = (fewer, prices) if are_its_own else (prices, fewer)
    with pytest.warns(DataWarning, match="other holidays"):
        found = on_rows(own / own.shift(fill_value=1) - 1, Calendar.of(rows.index), "y")
    assert (1 + found).cumprod().to_numpy() == pytest.approx(own.asof(rows.index).to_numpy())


def test_hours_are_compounded_to_days_and_to_longer_bars_across_a_change_of_the_clocks():
    times = pd.date_range("2021-10-25 00:30", periods=48 * 14, freq="30min", tz="Europe/Paris")
    returns = pd.Series(np.random.default_rng(0).normal(0, 1e-3, len(times)), times)
    hours = (1 + returns).resample("h", closed="right", label="right").prod() - 1
    days = (1 + returns).groupby((times - pd.Timedelta(seconds=1)).normalize()).prod() - 1
    for right in (hours.iloc[1:-1], days.iloc[1:-1]):
        found = on_rows(returns.tz_convert("UTC"), Calendar.of(right.index), "y")
        assert found.to_numpy() == pytest.approx(right.to_numpy())


def test_rows_that_do_not_fit_are_named():
    months, fridays = (Calendar.of(coarse(MARKET, rule).index[1:-1]) for rule in ("M", "W-FRI"))
    with pytest.warns(DataWarning, match="do not fill"):
        on_rows(coarse(MARKET, "W-FRI"), months, "y")
    with pytest.raises(ValueError, match="end on other days"):
        on_rows(coarse(MARKET, "W-WED"), fridays, "y")
    with pytest.raises(ValueError, match=r"no value for the labels \['2020-03-31.*2020-04-30"):
        on_rows(MARKET.drop(MARKET["2020-03-10":"2020-04-20"].index), months, "y")
    # The row after a gap covers a day, as in the training rows of a cross-validation.
    folds = MARKET.drop(MARKET["2018":"2018"].index)
    assert on_rows(MARKET, Calendar.of(folds.index), "y").equals(folds)


@pytest.mark.parametrize("lose", [pd.Series.drop, lambda y, days: y.mask(y.index.isin(days))])
def test_missing_weeks_of_a_finer_table_are_named(lose):
    months = Calendar.of(coarse(MARKET).index[1:-1])
    with pytest.warns(DataWarning, match="2020-03-31"):
        on_rows(lose(MARKET, MARKET["2020-03-09":"2020-03-20"].index), months, "y")


def test_a_week_that_the_returns_lack_is_named():
    weeks = coarse(MARKET, "W-FRI")
    with pytest.warns(DataWarning, match="2020-03-27.*compounded into the next"):
        on_rows(weeks, Calendar.of(weeks.index.drop("2020-03-20")), "y")


def test_each_entrance_compounds_a_finer_table():
    months, market, risk = coarse(DAYS), coarse(MARKET), PessimisticRisk(CVaR(0.1))
    tracker = ChoquetPortfolio(CVaR(0.1), max_tracking_error=0.01)
    modelled = ChoquetPortfolio(CVaR(0.1), prior_estimator=FACTOR_MODEL)
    entrances = [
        lambda index: risk.contributions(months, BOOK, factors=index).to_numpy(),
        lambda index: tracker.fit(months, index).weights_,
        lambda index: modelled.fit(months, factors=index.to_frame("Market")).weights_,
        lambda index: backtest_risk(tracker, months, index, cv=WalkForward(12, 60)).ratio,
    ]
    for entrance in entrances:
        assert entrance(MARKET) == pytest.approx(entrance(market), abs=1e-6)
    right = compare(market, months["AAPL"], CVaR(0.5))
    with pytest.warns(DataWarning, match="`a` has the higher frequency"):
        assert compare(MARKET, months["AAPL"], CVaR(0.5)).lower == pytest.approx(right.lower)
    assert compare(coarse(MARKET, "M", "starts"), months["AAPL"], CVaR(0.5)) == right
    with pytest.raises(ValueError, match=r"`y` has no value for the labels \['2021-12-31"):
        tracker.fit(months, market[:-1])


@pytest.mark.parametrize(("rule", "labels"), ROWS)
def test_holdings_that_change_within_a_row_count_from_the_next(rule, labels):
    calendar, periods = Calendar.of(coarse(DAYS, rule, labels).index), DAYS.index.to_period(rule)
    first_days = DAYS.index.to_series().groupby(periods).first().to_numpy()[1:]
    set_on = DAYS.index[rows_held(DAYS.index, calendar)[1:]]
    assert (set_on <= first_days).all()
    assert np.mean(set_on == first_days) > 0.8  # The rest begin with a holiday.
    assert rows_held(calendar.labels, calendar).tolist() == list(range(len(calendar.labels)))


def test_a_trade_on_the_last_day_of_a_row_is_a_guess():
    calendar = Calendar.of(pd.date_range("2020-01-03", periods=9, freq="W-FRI"))
    trades = pd.to_datetime(["2019-12-01", "2020-01-17"])
    with pytest.warns(DataWarning, match="earn that whole row"):
        assert rows_held(trades, calendar)[:4].tolist() == [0, 0, 1, 1]
    for days in (-1, 1, 3):
        assert rows_held(trades + pd.Timedelta(days=days), calendar)[:4].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("labels", LABELS)
def test_a_replay_counts_the_whole_of_a_row_that_it_cuts(labels):
    months, right = coarse(DAYS, "M", labels), loss(DAYS["2020-02":"2020-03"])
    with pytest.warns(DataWarning, match="replayed, from 2020-02-01 to 2020-03-31"):
        found = stress_test(months, BOOK, {"cut": slice("2020-02-20", "2020-03-23")}).losses
    whole = {"months": slice("2020-02", "2020-03"), "own": slice(*months.index[[49, 50]])}
    whole["days"] = slice("2020-02-03", "2020-03-31")
    assert [*found, *stress_test(months, BOOK, whole).losses] == pytest.approx([right] * 4)


@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize(
    "spelt",
    [datetime.date.fromisoformat, pd.Timestamp, np.datetime64, lambda x: pd.Timestamp(x, tz="UTC")],
)
def test_bounds_of_any_type_beside_any_zone(zone, spelt):
    start, end, right = spelt("2020-02-20"), spelt("2020-03-23"), DAYS["2020-02-20":"2020-03-23"]
    X = DAYS.tz_localize(zone)
    for rows in (X, X.shift(freq="16h")):
        assert stress_test(rows, BOOK, {0: slice(start, end)}).losses[0] == pytest.approx(
            loss(right)
        )
    if zone is None or getattr(start, "tz", None) is None:
        found = WindowPrior(start=start, end=end, min_observations=5).fit(X).return_distribution_
        assert np.array_equal(found.returns, right)


def test_a_gap_is_found_and_warns_only_where_it_matters():
    X = DAYS.drop(DAYS["2020-03-02":"2020-04-30"].index)
    for rows in (X, X[::-1], coarse(X), coarse(X, "W-FRI", "periods"), X.tz_localize("UTC")):
        assert check_returns(rows)["finding"].tolist().count("gap") == 1
    assert check_returns(DAYS.drop(DAYS["2018-02-10":"2018-02-28"].index)).empty  # A long holiday.
    TailPrior().fit(X)
    stress_test(X, BOOK, {"before": slice("2019", "2020-02"), "after": slice("2020-05", None)})
    PessimisticRisk().fit(DAYS[:"2016"]).score(DAYS["2021":])
    for call in (
        lambda: stress_test(X, BOOK, {"across": slice("2020", "2020")}),
        lambda: stress_test(X, BOOK, {"into": slice("2020-02-20", "2020-03-23")}),
        lambda: worst_window(X, BOOK),
        lambda: backtest_risk(ChoquetPortfolio(), X, cv=WalkForward(500, 900)),
    ):
        with pytest.warns(DataWarning, match="gap of 63 days in its dates, after 2020-02-28"):
            call()


@pytest.mark.parametrize(
    "model", [RiskForecaster(weights=0.25), TailPrior(), ChoquetPortfolio()], ids=repr
)
def test_new_rows_after_a_gap_get_one_warning(model):
    for year in ("2016", "2017", "2018"):
        model.partial_fit(DAYS.loc[year])
    with pytest.warns(DataWarning, match="gap .* after 2018-12-31"):
        model.partial_fit(DAYS["2019-03-18":"2019-03-18"])
    model.partial_fit(DAYS["2019-03-19":"2019-03-19"])


@pytest.mark.parametrize(
    "model", [ChoquetPortfolio(), CalibratedPortfolio(ChoquetPortfolio(), n_folds=2)], ids=repr
)
def test_a_model_that_takes_rows_in_any_order_says_that_old_ones_count_twice(model):
    model.fit(DAYS.iloc[:200]).partial_fit(DAYS.iloc[200:250])
    with pytest.warns(DataWarning, match="20 of the new rows .* count twice"):
        model.partial_fit(DAYS.iloc[230:300])


def test_a_month_under_another_label_is_an_overlap():
    model = RiskForecaster().fit(coarse(sp500()["KO"][:"2021-07"], "M", "last trading days"))
    with pytest.raises(ValueError, match="later than those it has seen"):
        model.partial_fit(coarse(MARKET["2021-07":]))


@pytest.mark.parametrize("weekdays", ["Mon Tue Wed", "Mon Tue Wed Thu", "Sun Mon Tue Wed Thu"])
def test_a_short_week_has_fewer_rows_a_year(weekdays):
    dates = pd.bdate_range("2018", "2022", freq="C", weekmask=weekdays)
    assert Calendar.of(dates).rows_a_year == pytest.approx(len(dates) / 4, rel=0.05)


@pytest.mark.parametrize("spelt", [str, int])
def test_years_below_the_months_are_left_out(spelt):
    months, years = coarse(MARKET, "M", "digits"), coarse(MARKET, "Y")
    both = pd.concat([months, years.set_axis(years.index.year)]).rename(spelt)
    with warnings.catch_warnings(action="ignore"):
        assert RiskForecaster().fit(both).risk_ == RiskForecaster().fit(months).risk_
    assert check_returns(both)[["finding", "count"]].to_numpy().tolist() == [["missing date", 6]]


@pytest.mark.parametrize(
    ("options", "index_col"),
    [({"sep": ";"}, 0), ({"sep": "\t"}, None), ({"sep": ";", "decimal": ","}, None)],
)
def test_a_wrong_separator_is_named(options, index_col):
    text = DAYS[:30].to_csv(float_format="%.4f", **options)
    with pytest.raises(ValueError, match="wrong separator"):
        ChoquetPortfolio().fit(pd.read_csv(io.StringIO(text), index_col=index_col))
    assert check_returns(MARKET.to_frame("Stocks; bonds")).empty
