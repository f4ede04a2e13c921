"""The number of rows in a year, as read from the dates."""

import numpy as np
import pandas as pd
import pytest

from skchoquet._inputs import Calendar, Span, rows_in
from skchoquet.exceptions import DataWarning
from skchoquet.prior import SamplePrior
from tests.data import sp500

pytestmark = pytest.mark.filterwarnings("error")
HOURS = pd.date_range("2023-01-02", periods=24 * 70, freq="h")
WEEKDAYS = HOURS[HOURS.day_of_week < 5]


def rows_a_year(labels, given=None):
    return Calendar.of(labels, given).rows_a_year


def dates(frequency, periods=60):
    return pd.date_range("2001-01-01", periods=periods, freq=frequency)


@pytest.mark.parametrize(
    ("labels", "rate"),
    [
        (None, 252),
        (pd.RangeIndex(500), 252),
        (sp500().index, 252),
        (sp500().loc["2001-08":"2001-09"].index, 252),
        (sp500(300).index.astype(str), 252),
        (sp500(900).index.delete(slice(200, 500)), 252),
        (sp500().iloc[::5].index, 52),
        (sp500().iloc[::21].index, 12),
        (dates("D"), 365),
        (dates("D", 400).tz_localize("Europe/Berlin"), 365),
        (dates(pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")), 252),
        (dates("W-FRI"), 52),
        (dates("2W"), 26),
        (dates("BME"), 12),
        (dates("ME")[::-1], 12),
        (dates("ME").to_period("M"), 12),
        (dates("ME").strftime("%Y%m").astype(int), 12),
        (dates("28D"), 13),
        (dates("3D"), 365.25 / 3),
        (dates("ME", 3), 12),
        (dates("SMS"), 24),
        (dates("ME").strftime("%Y.%m").astype(float), 12),
        (dates("ME").strftime("%Y年%m月%d日"), 12),
        (pd.RangeIndex(2050), 252),
        (pd.RangeIndex(1950, 2020, name="Year"), 1),
        (dates("ME").strftime("%b-%y"), 12),
        (dates("MS").strftime("%d/%m/%Y"), 12),
        (dates("MS").strftime("%m/%d/%Y"), 12),
        ((sp500(300).index - pd.Timestamp("1899-12-30")).days, 252),
        (pd.Index(HOURS.as_unit("s").asi8), 365 * 24),
        (HOURS[24 * 3 : 24 * 9], 365 * 24),
        (dates("QE"), 4),
        (dates("YE"), 1),
        (HOURS, 365 * 24),
        (WEEKDAYS, 252 * 24),
        (WEEKDAYS[(WEEKDAYS.hour > 9) & (WEEKDAYS.hour < 17)][3:], 252 * 7),
    ],
)
def test_regular_dates(labels, rate):
    assert rows_a_year(labels) == rate


def test_irregular_dates_get_their_mean_rate_and_a_warning():
    gaps = np.random.default_rng(0).integers(1, 40, 200)
    labels = pd.Timestamp("2001") + pd.to_timedelta(np.cumsum([0, *gaps]), unit="D")
    with pytest.warns(UserWarning, match="no regular frequency"):
        assert rows_a_year(labels) == pytest.approx(365.25 / np.mean(gaps))
    assert rows_a_year(labels, 17) == 17


def test_numbers_that_may_be_years_are_said_to_be():
    with pytest.warns(UserWarning, match="taken as years"):
        assert rows_a_year(pd.Index(np.arange(1950, 2020))) == 1


@pytest.mark.parametrize("given", [0, -12, np.nan, np.inf])
def test_a_factor_must_be_positive(given):
    with pytest.raises(ValueError, match="annualization_factor"):
        rows_a_year(None, given)


def test_spans():
    assert [rows_in(Span(126, at_least=20), rate) for rate in (252, 52, 12)] == [126, 26, 20]


def rows_on(days):
    return pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(days), 2)), days)


@pytest.mark.parametrize(
    ("old", "new", "n_new"), [("B", "W-FRI", 2), ("ME", "B", 1), ("ME", "W", 2), ("W-FRI", "D", 2)]
)
def test_one_or_two_new_rows_of_another_frequency_are_named(old, new, n_new):
    history = pd.date_range(end="2020-01-31", periods=60, freq=old)
    later = pd.date_range("2020-02-01", periods=n_new, freq=new)
    with pytest.warns(DataWarning, match="at another frequency"):
        SamplePrior().fit(rows_on(history)).partial_fit(rows_on(later))


@pytest.mark.parametrize("rule", ["B", "W-FRI", "ME"])
def test_real_holidays_are_no_other_frequency(rule):
    """The days hold the week's closure of September 2001."""
    days = sp500().loc["2001-06" : "2001-10" if rule == "B" else "2003"].index
    rows = rows_on(pd.DatetimeIndex(days.to_series().resample(rule).last().dropna()))
    prior = SamplePrior().fit(rows[:20])
    for start in range(20, len(rows), 2):
        prior.partial_fit(rows[start : start + 2])
    assert len(prior.return_distribution_.returns) == len(rows)
