"""Year-event tables and event rates, against pandas and closed forms."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from skchoquet import _stored
from skchoquet.applications import allocate, allocate_capital, premium
from skchoquet.catastrophe import EventLosses, Layer, blend
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import DataWarning, ProblemTooLargeError
from skchoquet.plotting import plot_exceedance
from tests.test_stored import PUBLIC, named_in

pytestmark = pytest.mark.filterwarnings("error")


def year_events(seed=0, n_years=400, size=600):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "year": rng.integers(1, n_years + 1, size),
            "loss": rng.lognormal(3, 1, size),
            "line": rng.choice(["wind", "quake", "flood"], size),
        }
    )


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_years_and_curves_agree_with_pandas(kind):
    table = year_events()
    events = EventLosses(kind(table.to_dict("list")), n_years=500, line="line")
    pivot = table.pivot_table("loss", "year", "line", "sum").reindex(range(1, 501)).fillna(0)
    pd.testing.assert_frame_equal(events.years(), pivot, check_names=False)
    for basis, how in (("occurrence", "max"), ("aggregate", "sum")):
        ranked = np.sort(table.groupby("year")["loss"].agg(how))[::-1]
        curve = events.exceedance([500, 50, 1], basis)
        assert curve["loss"].tolist() == pytest.approx([ranked[0], ranked[9], 0])
        assert curve["tail_mean"].tolist() == pytest.approx(
            [ranked[0], ranked[:10].mean(), ranked.sum() / 500]
        )


def test_years_may_start_at_zero_and_the_table_is_not_kept():
    table = pd.DataFrame({"year": [0, 2], "loss": [5.0, 7.0]})
    events = EventLosses(table, n_years=3)
    table.loc[0, "loss"] = 99.0
    assert events.years()["loss"].to_dict() == {0: 5, 1: 0, 2: 7}
    assert EventLosses(table[:0], n_years=3).exceedance(3).to_numpy().tolist() == [[0, 0, 0]]


def test_the_lines_of_one_event_add_up():
    table = {"year": [1, 1, 1], "event_id": [7, 7, 8], "line": list("aba"), "loss": [3, 4, 5]}
    joined = EventLosses(table, n_years=2, line="line", event="event_id")
    assert joined.exceedance(2)["loss"].item() == 7
    assert joined.exceedance(2, lines="b")["loss"].item() == 4
    with pytest.warns(DataWarning, match="event='event_id'"):
        assert EventLosses(table, n_years=2, line="line").exceedance(2)["loss"].item() == 5


def test_years_go_straight_into_the_prices():
    years = EventLosses(year_events(), n_years=1000, line="line").years()
    price = premium(years, CVaR(0.1))
    assert price == pytest.approx(years.sum(axis=1).nlargest(100).mean())
    assert allocate(years, CVaR(0.1)).sum() == pytest.approx(price)
    capital = allocate_capital(years, Wang(0.3), limit=300)
    assert capital["premium"].sum() == pytest.approx(premium(years, Wang(0.3), limit=300))
    with pytest.raises(ValueError, match=r"'probability'.*no lines"):
        premium(pd.DataFrame({"loss": [1, 2], "probability": [0.5, 0.5]}), CVaR(0.1))


def test_rates_give_poisson_counts_and_beta_losses():
    table = {"rate": [3.0], "mean": [30.0], "a": [5.0], "b": [10.0], "top": [100.0]}
    events = EventLosses.from_rates(table, n_years=100_000, std=["a", "b"], exposure="top")
    total = events.years()["loss"]
    assert (total == 0).mean() == pytest.approx(np.exp(-3), abs=0.002)
    assert (total.mean(), total.var()) == pytest.approx((90, 3 * (30**2 + 15**2)), rel=0.015)
    k, curve = 30 * 70 / 15**2 - 1, events.exceedance([2, 10, 200])
    exact = 100 * stats.beta.isf(-np.log1p(-1 / curve.index) / 3, 0.3 * k, 0.7 * k)
    assert (abs(curve["loss"] - exact) < 3 * curve["standard_error"]).all()


def test_rows_of_one_event_occur_together():
    table = {"id": [1, 2, 1], "line": list("aab"), "rate": [0.5, 2, 0.5], "mean": [1, 1000, 3]}
    years = EventLosses.from_rates(table, n_years=20_000, line="line", event="id").years()
    assert (3 * (years["a"] % 1000) == years["b"]).all()
    assert years.mean().tolist() == pytest.approx([2000.5, 1.5], rel=0.03)


def test_the_standard_error_is_the_spread_over_simulations():
    table = {"rate": [1.0], "mean": [10.0], "std": [12.0], "top": [1000.0]}
    runs = [
        EventLosses.from_rates(table, n_years=2000, std="std", exposure="top", random_state=seed)
        for seed in range(300)
    ]
    blends = [blend(runs[k : k + 2]) for k in range(0, 300, 2)]
    for tables in (runs, blends):
        curves = pd.concat([events.exceedance(50) for events in tables])
        assert curves["standard_error"].mean() == pytest.approx(curves["loss"].std(), rel=0.15)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("year", 11, "outside 1 to 10"),
        ("year", -1, "outside"),
        ("year", 1.5, "no whole number"),
        ("year", None, "missing"),
        ("loss", -1, "negative loss"),
        ("loss", None, "missing"),
        ("line", None, "missing line"),
    ],
)
def test_a_bad_row_is_named(column, value, message):
    table = {"year": [1, 2], "loss": [1, 2], "line": ["a", "b"]}
    table[column][1] = value
    with pytest.raises(ValueError, match=rf"{message}.*rows \['y'\]"):
        EventLosses(pd.DataFrame(table, ["x", "y"]), n_years=10, line="line")
    with pytest.raises(ValueError, match=rf"{message}.*rows \[1\]"):
        EventLosses(pl.DataFrame(table, strict=False), n_years=10, line="line")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("rate", np.nan, "missing"), ("std", 5.0, "no beta"), ("mean", 11.0, "above its exposure")],
)
def test_a_bad_event_is_named(column, value, message):
    table = {"rate": [1, 1], "mean": [5, 5], "std": [0, 1], "top": [10, 10]}
    table[column][1] = value
    with pytest.raises(ValueError, match=rf"{message}.*rows \[1\]"):
        EventLosses.from_rates(table, n_years=10, std="std", exposure="top")


def test_what_cannot_be_done_is_refused():
    events = EventLosses(year_events(), n_years=400)
    with pytest.raises(ValueError, match="beyond the simulated years"):
        events.exceedance(401)
    with pytest.raises(ValueError, match="in years"):
        events.exceedance(0.005)
    with pytest.raises(ProblemTooLargeError, match="not return periods"):
        EventLosses.from_rates({"rate": [1e6], "mean": [1]}, n_years=10**6)
    with pytest.raises(ProblemTooLargeError):
        EventLosses(year_events(), n_years=10**12)


def test_values_pickle_under_public_names():
    tables = [EventLosses(year_events(seed), n_years=400, line="line") for seed in (0, 1)]
    pair = blend(tables, [0.75, 0.25], by="frequency"), Layer(10, 20, lines="wind")
    events, layer = pickle.loads(pickle.dumps(pair))
    assert layer == pair[1]
    assert layer.recoveries(events).equals(layer.recoveries(pair[0]))
    assert named_in(pair) <= PUBLIC | {_stored.restore}


def test_the_figure_shows_the_curves_and_keeps_names_as_text():
    events = EventLosses(year_events(), n_years=400)
    curve, band = plot_exceedance({"<b>A": events}, basis="aggregate").data
    assert (curve.name, curve.x[-1], len(band.x)) == ("&lt;b&gt;A", 400, 2 * len(curve.x))
    assert curve.y == pytest.approx(events.exceedance(curve.x, "aggregate")["loss"].to_numpy())


@pytest.mark.parametrize(
    "read",
    [
        lambda table: EventLosses(table, n_years=400, line="line"),
        lambda table: EventLosses.from_rates(
            table.assign(rate=0.01), n_years=50, mean="loss", line="line"
        ),
    ],
)
def test_a_line_that_is_the_total_of_the_others_is_named(read):
    events = year_events()
    read(events.replace({"line": {"flood": "All other"}}))
    with pytest.warns(DataWarning, match="'Total' has the losses of all the other lines"):
        read(pd.concat([events, events.assign(line="Total")]))
