"""A row whose date has an offset from UTC keeps its own local date."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from skchoquet import ChoquetPortfolio
from skchoquet.prior import WindowPrior
from tests.data import sp500

X = sp500(260, 3)


def as_text(table, zone):
    return pd.read_csv(io.StringIO(table.tz_localize(zone).to_csv()), index_col=0)


def as_objects(table, zone):
    text = as_text(table, zone)
    return text.set_axis(pd.Index(map(datetime.datetime.fromisoformat, text.index), dtype=object))


SPELLINGS = pytest.mark.parametrize("spelt", [as_text, as_objects, pd.DataFrame.tz_localize])
ZONES = pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Sydney", "America/New_York"])


@SPELLINGS
@ZONES
def test_a_window_takes_the_local_dates(spelt, zone):
    prior = WindowPrior(start="2022-06-01", end="2022-06-30").fit(spelt(X, zone))
    assert prior.return_distribution_.returns == pytest.approx(X.loc["2022-06"].to_numpy())
    start, end = (pd.Timestamp(day, tz=zone) for day in ("2022-06-01", "2022-06-30"))
    prior = WindowPrior(start=start, end=end).fit(spelt(X, zone))
    assert prior.return_distribution_.returns == pytest.approx(X.loc["2022-06"].to_numpy())


@SPELLINGS
@ZONES
def test_a_benchmark_is_matched_by_the_local_dates(spelt, zone):
    y, model = X["BAC"], ChoquetPortfolio(max_tracking_error=0.004)
    right = model.fit(X, y).weights_
    assert model.fit(spelt(X, zone), y[::-1]).weights_ == pytest.approx(right, abs=1e-7)


def test_hours_keep_their_order_and_their_instants_when_the_clocks_go_back():
    hours = pd.date_range("2022-10-29", periods=260, freq="30min", tz="UTC")
    table = X.set_axis(hours.tz_convert("Europe/Berlin").astype(str))
    prior = WindowPrior(start="2022-10-30", end="2022-10-30").fit(table)
    assert len(prior.return_distribution_.returns) == 50
    weights = pd.Series(np.arange(260.0), hours)
    found = WindowPrior().fit(table, sample_weight=weights[::-1]).return_distribution_.sample_weight
    assert found == pytest.approx(weights.to_numpy() / weights.sum())
