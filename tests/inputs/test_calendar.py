"""However its dates are spelt and its rows cut, a table is the same, or the cause is named."""

import pickle
import re
import warnings
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from skchoquet import ChoquetPortfolio, RiskForecaster, check_returns, make_recommended_portfolio
from skchoquet._inputs import Calendar, read_table
from skchoquet.exceptions import DataWarning
from skchoquet.prior import TailPrior, WindowPrior
from tests.data import sp500

X = sp500(300, 3)
HOURS = X.set_axis(pd.date_range("2023-01-02", periods=300, freq="h", tz="UTC"))
TABLES = {
    "days": X,
    "weeks": X.set_axis(pd.date_range("2001-01-05", periods=300, freq="W-FRI")),
    "months": X.set_axis(pd.date_range("1960-01-01", periods=300, freq="MS")),
}
FORMATS = "%Y-%m-%d %Y%m%d %d/%m/%Y %m/%d/%Y %d.%m.%Y %d-%b-%Y %m/%d/%y %d/%m/%Y_16:00 %Y/%m/%d"
SPELLINGS = {
    "timestamps": lambda dates: dates,
    "seconds": lambda dates: dates.as_unit("s"),
    "Tokyo": lambda dates: dates.tz_localize("Asia/Tokyo"),
    "London's close": lambda dates: (dates + pd.Timedelta("16h")).tz_localize("Europe/London"),
    "offsets": lambda dates: dates.tz_localize("America/New_York").astype(str),
    "periods": lambda dates: dates.to_period("D"),
    "objects": lambda dates: pd.Index(dates.date),
    "digits": lambda dates: dates.strftime("%Y%m%d").astype(int),
    "serials": lambda dates: (dates - pd.Timestamp("1899-12-30")).days,
    "levels": lambda dates: pd.MultiIndex.from_arrays([dates.year, dates.month, dates.day]),
} | {
    form: lambda dates, form=form: dates.strftime(form.replace("_", " "))
    for form in FORMATS.split()
}
MODELS = {
    "prior": (TailPrior, lambda model, unit: model.return_distribution_.returns / unit),
    "portfolio": (make_recommended_portfolio, lambda model, unit: model.weights_),
    "forecaster": (lambda: RiskForecaster(weights=0.3), lambda model, unit: model.risk_ / unit),
}
N_FIRST = 200


def scenarios(table):
    return TailPrior().fit(table).return_distribution_.returns


@cache
def plain_result(model, frequency):
    """A forecaster keeps the parameters of its `fit`, so only a prior's first cut is free."""
    (make, result), table = MODELS[model], TABLES[frequency]
    if model == "forecaster":
        return result(make().fit(table[:N_FIRST]).partial_fit(table[N_FIRST:]), 1)
    return result(make().fit(table), 1)


@settings(max_examples=70, phases=[Phase.generate])
@given(
    model=st.sampled_from(list(MODELS)),
    frequency=st.sampled_from(list(TABLES)),
    spelling=st.sampled_from(list(SPELLINGS)),
    unit=st.sampled_from([1, 100, 1e4]),
    cuts=st.sets(st.integers(130, 299), max_size=3),
    blemish=st.sampled_from([None, None, "copies", "footer"]),
)
def test_spellings_units_and_cuts_change_nothing(model, frequency, spelling, unit, cuts, blemish):
    (make, result), table = MODELS[model], unit * TABLES[frequency]
    table = table.set_axis(SPELLINGS[spelling](table.index))
    if model == "forecaster":
        cuts = {N_FIRST} | {cut for cut in cuts if cut > N_FIRST}
    pieces = [table.iloc[start:end] for start, end in pairwise([0, *sorted(cuts), 300])]
    if blemish == "copies":
        pieces[0] = pieces[0].iloc[np.sort(np.r_[: len(pieces[0]), 20:110])]
    elif blemish == "footer" and spelling != "levels":
        pieces[0] = pd.concat([pieces[0], pieces[0].mean().to_frame("Mean").T])
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fitted = make().fit(pieces[0])
        for piece in pieces[1:]:
            fitted = pickle.loads(pickle.dumps(fitted)).partial_fit(piece)
    assert result(fitted, unit) == pytest.approx(plain_result(model, frequency), rel=1e-3, abs=1e-5)
    cause = {None: "$^", "copies": "repeats", "footer": "no date"}[blemish]
    assert [str(w.message) for w in seen if not re.search(cause, str(w.message))] == []


def recipe_in(message, table):
    return eval(re.search(r"`(X[.\[][^`]*)`", str(message))[1], {"X": table, "pd": pd})


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("order", [np.arange(300)[::-1], np.r_[150:300, :150]])
def test_the_recipe_for_sorting_works(spelling, order):
    table = X.set_axis(SPELLINGS[spelling](X.index)).iloc[order]
    with pytest.raises(ValueError, match="increasing order") as error:
        TailPrior().fit(table)
    assert recipe_in(error.value, table).to_numpy() == pytest.approx(X.to_numpy())


def in_two_zones(west, east):
    halves = X.iloc[:, :2].tz_localize(west), X.iloc[:, 2:].tz_localize(east)
    return pd.concat([half.tz_convert("UTC") for half in halves], axis=1, sort=True)


EARLIER = (1 + sp500(700, 3)[:400]).resample("ME").prod()[:-1] - 1
BLEMISHES = {
    "every row twice": (X.iloc[np.arange(600) // 2], "repeated rows"),
    "a revision": (pd.concat([X[:100], 2 * X[100:101], X[100:]]), "repeated dates"),
    "NaT": (X.reindex(X.index.insert(300, pd.NaT), fill_value=0.001), "missing date"),
    "a footer": (pd.concat([X, X.mean().to_frame("Mean").T]), "missing date"),
    "months first": (pd.concat([EARLIER, X]), "mixed frequencies"),
    "London": (in_two_zones("America/New_York", "Europe/London"), "two time zones"),
    "Tokyo": (in_two_zones("America/New_York", "Asia/Tokyo").fillna(0), "two time zones"),
}


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@pytest.mark.parametrize("case", BLEMISHES)
def test_a_fault_in_the_dates_is_named_with_a_recipe_that_works(case):
    table, kind = BLEMISHES[case]
    (finding,) = check_returns(table).query("finding != 'missing'").itertuples()
    assert (finding.column, finding.finding) == (None, kind)
    assert recipe_in(finding.treatment, table).to_numpy() == pytest.approx(X.to_numpy())
    with pytest.warns(DataWarning, match=re.escape(finding.treatment)):
        TailPrior().fit(table)


def test_copies_are_one_step_in_time_but_two_scenarios():
    rows = np.sort(np.r_[:300, :50])
    table, y = X.iloc[rows], X["BAC"].iloc[rows]
    with pytest.warns(DataWarning, match="repeats earlier rows"):
        model = make_recommended_portfolio(max_tracking_error=0.01).fit(table, y)
    right = make_recommended_portfolio(max_tracking_error=0.01).fit(X, X["BAC"])
    assert model.weights_ == pytest.approx(right.weights_, abs=1e-6)
    with pytest.warns(DataWarning, match="repeats earlier rows"):
        risk = ChoquetPortfolio().fit(table).risk_
    assert risk == pytest.approx(ChoquetPortfolio().fit(table.to_numpy()).risk_)


def test_a_slice_has_its_own_dates_and_the_frequency_of_the_whole():
    table = read_table(TABLES["months"].set_axis(TABLES["months"].index.strftime("%d/%m/%Y")))
    few = table.take(np.array([0, 1, 7, 50])).calendar
    assert (few.rows_a_year, few.last) == (12, pd.Timestamp("1964-03-01"))


def test_two_readings_are_named_until_later_rows_settle_them():
    table = X[:20].set_axis([f"{day:02}/03/2021" for day in range(1, 21)])
    assert Calendar.of(table.index[:12]).rival is not None
    with pytest.warns(DataWarning, match="two readings"):
        prior = WindowPrior().fit(table[:12])
    prior.set_params(start="2021-03-11").partial_fit(table[12:])
    assert prior.return_distribution_.returns == pytest.approx(X[10:20].to_numpy())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize("make", [TailPrior, lambda: RiskForecaster(weights=0.3)])
def test_hours_in_another_zone_are_instants_and_days_are_days(zone, make):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The history is short")
        hours, days = make().fit(HOURS[:250]), make().fit(X[:250].tz_localize("Europe/London"))
        with pytest.raises(ValueError, match="later than those it has seen"):
            hours.partial_fit(HOURS[245:].tz_convert(zone))
        with pytest.raises(ValueError, match="later than those it has seen"):
            days.partial_fit(X[248:].tz_localize(zone))
        assert hours.partial_fit(HOURS[250:].tz_convert(zone)).annualization_factor_ == 8760
    assert days.partial_fit(X[250:280].tz_localize(zone)).partial_fit(X[280:])._calendar.rate == 252


@pytest.mark.filterwarnings("ignore:The history is short")
@pytest.mark.parametrize("make", [TailPrior, lambda: RiskForecaster(weights=0.3)])
def test_a_piece_that_disagrees_with_the_calendar_is_named(make):
    with pytest.warns(DataWarning, match="time zone"):
        model = make().fit(HOURS[:250].tz_localize(None)).partial_fit(HOURS[250:])
    assert model.annualization_factor_ == 8760
    months = X[:6].set_axis(pd.date_range("2023", periods=6, freq="ME"))
    with pytest.warns(DataWarning, match="frequency"):
        assert make().fit(X).partial_fit(months).annualization_factor_ == 252
    days = X[:6].set_axis(pd.bdate_range("1985-01-01", periods=6))
    model = make().fit(TABLES["months"])
    with pytest.warns(DataWarning, match="frequency"):  # noqa: PT031
        for row in range(6):
            model.partial_fit(days[row : row + 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [0, 1750, 1900, 44_000, 200_001])
def test_the_default_index_is_no_calendar(start):
    table = X[:150].set_axis(pd.RangeIndex(start, start + 150))
    assert read_table(table).calendar.dates is None
    assert scenarios(table) == pytest.approx(scenarios(X[:150].to_numpy()))


def test_the_given_frequency_reaches_halts_and_nested_priors():
    months = TABLES["months"].copy()
    months.iloc[-4:, 0] = 0.0
    assert check_returns(months.to_numpy()).empty
    assert check_returns(months.to_numpy(), annualization_factor=12)["count"].tolist() == [4]
    with pytest.warns(DataWarning, match="halted"):
        model = make_recommended_portfolio(annualization_factor=12).fit(months.to_numpy())
    assert model.weights_[0] == 0
