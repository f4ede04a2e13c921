"""Layers and blends: known premiums, a plain loop, and their laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skchoquet.applications import calibrate, premium
from skchoquet.catastrophe import EventLosses, Layer, blend
from skchoquet.distortions import CVaR, VaR, Wang
from tests.catastrophe.test_events import year_events

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(max_examples=15, deadline=None, derandomize=True)
seeds = st.integers(0, 10**6)


def drawn(seed, n_years=1000, size=900):
    return EventLosses(year_events(seed, n_years, size), n_years=n_years, line="line")


@pytest.fixture(scope="module")
def pareto():
    """Half an event a year, Pareto from 100 with the index 1.2."""
    losses = 100 * ((np.arange(2000) + 0.5) / 2000) ** (-1 / 1.2)
    return EventLosses.from_rates({"rate": 0.5 / 2000, "mean": losses}, n_years=1_000_000)


@pytest.mark.parametrize(
    ("count", "distortion", "free", "paid"),
    [
        (0, None, 27.85, 27.85),
        (1, None, 31.94, 24.98),
        (2, None, 32.33, 24.51),
        (20, None, 32.36, 24.45),
        (1, Wang(0.5), 56.90, 38.90),
    ],
)
def test_premiums_that_a_fourier_transform_gives(pareto, count, distortion, free, paid):
    layers = [Layer(100, 100, reinstatements=count, reinstatement_rate=c) for c in (0, 1)]
    found = [layer.premium(pareto, distortion) for layer in layers]
    assert found == pytest.approx([free, paid], rel=0.005)  # Three standard errors.


def test_the_terms_agree_with_a_plain_loop():
    table = year_events(n_years=50)
    terms = {"reinstatements": 2, "reinstatement_rate": 0.5, "aggregate_deductible": 15}
    layer = Layer(20, 30, lines=["wind", "quake"], **terms)
    events, profits = EventLosses(table, n_years=51, line="line"), []
    for year in range(1, 52):
        losses = table.loc[(table["year"] == year) & (table["line"] != "flood"), "loss"]
        paid = min(max(sum(min(max(x - 20, 0), 30) for x in losses) - 15, 0), 90)
        profits.append(8 + 8 * 0.5 * min(paid, 60) / 30 - paid)
    assert layer.profit(events, 8).tolist() == pytest.approx(profits)
    stop_loss = Layer(300, 100, basis="aggregate").premium(events, Wang(0.4))
    assert stop_loss == pytest.approx(premium(events.years(), Wang(0.4), attachment=300, limit=100))


@pytest.mark.parametrize("distortion", [Wang(0.5), CVaR(0.1), VaR(0.05)])
@pytest.mark.parametrize(("attachment", "rate"), [(60, 1), (0, 1), (0, 3)])
def test_the_premium_is_that_of_the_net_loss(distortion, attachment, rate):
    events = drawn(0, 200)
    layer = Layer(attachment, 20, reinstatements=2, reinstatement_rate=rate)
    price = layer.premium(events, distortion)
    net = (price - layer.profit(events, price)).to_numpy()
    assert premium(net + 1000, distortion) - 1000 == pytest.approx(price)


def test_a_quote_calibrates_a_distortion():
    events, layer = drawn(0), Layer(60, 50, reinstatements=1)
    quote = layer.premium(events, Wang(0.4))
    assert calibrate(Wang, quote - layer.profit(events, quote), quote).shift == pytest.approx(0.4)


@quick
@given(seeds, st.lists(st.floats(1, 80), min_size=2, max_size=5))
def test_the_layers_of_a_tower_add_up(seed, limits):
    events, starts = drawn(seed), np.cumsum([0, *limits[:-1]])
    for basis, distortion in (("occurrence", None), ("aggregate", Wang(0.5))):
        tower = [Layer(a, limit, basis=basis) for a, limit in zip(starts, limits, strict=True)]
        whole = Layer(0, sum(limits), basis=basis)
        parts = sum(layer.recoveries(events) for layer in tower)
        np.testing.assert_allclose(parts, whole.recoveries(events))
        prices = [layer.premium(events, distortion) for layer in tower]
        assert sum(prices) == pytest.approx(whole.premium(events, distortion))


@quick
@given(seeds, st.floats(0.01, 0.99), st.integers(20, 3000))
def test_a_blend_keeps_the_weighted_mean_loss(seed, share, size):
    tables = [drawn(seed), drawn(seed + 1, 1300, size)]
    mean = share * tables[0].years().mean() + (1 - share) * tables[1].years().mean()
    for by, rounding in (("severity", 1e-10), ("frequency", 1e-3)):
        merged = blend(tables, [share, 1 - share], by=by)
        assert merged.years().mean().tolist() == pytest.approx(mean.tolist(), rel=rounding)
        assert Layer(0, np.inf).premium(merged) == pytest.approx(mean.sum(), rel=1e-10)


@quick
@given(seeds)
def test_a_blend_of_a_table_with_itself_is_that_table(seed):
    table = year_events(seed)
    events, backward = (EventLosses(t, n_years=400, line="line") for t in (table, table[::-1]))
    for other, by in ((events, "severity"), (events, "frequency"), (backward, "severity")):
        np.testing.assert_allclose(
            blend([events, other], [0.3, 0.7], by=by).years(), events.years()
        )


def test_severity_averages_losses_and_frequency_averages_chances():
    def vendor(rate, scale, n_years):
        table = {"rate": rate / 2000, "mean": -scale * np.log((np.arange(2000) + 0.5) / 2000)}
        return EventLosses.from_rates(table, n_years=n_years, random_state=scale)

    tables, trust = (
        {"A": vendor(0.3, 10, 100_000), "B": vendor(2, 40, 50_000)},
        {"B": 0.4, "A": 0.6},
    )
    periods = np.array([2, 10, 100])
    rates = -np.log1p(-1 / periods)
    exact = 6 * np.maximum(np.log(0.3 / rates), 0) + 16 * np.log(2 / rates)
    assert blend(tables, trust).exceedance(periods)["loss"].tolist() == pytest.approx(
        exact, rel=0.02
    )
    chances = {name: (each.years()["loss"] > 50).mean() for name, each in tables.items()}
    pooled = blend(tables, trust, by="frequency").years()["loss"]
    assert (pooled > 50).mean() == pytest.approx(0.6 * chances["A"] + 0.4 * chances["B"])


def test_lines_are_matched_by_name():
    def events(name):
        return EventLosses({"year": [1], "loss": [1], "line": [name]}, n_years=2, line="line")

    unnamed = EventLosses({"year": [2], "loss": [3]}, n_years=2)
    assert blend([unnamed, events("wind")]).years()["wind"].tolist() == [0, 2]
    with pytest.raises(ValueError, match=r"same lines.*quake"):
        blend([events("wind"), events("quake")])
    with pytest.raises(ValueError, match="hail"):
        Layer(0, 1, lines="hail").recoveries(events("wind"))


@pytest.mark.parametrize(
    "terms",
    [
        {"attachment": -1},
        {"limit": 0},
        {"reinstatements": 1.5},
        {"aggregate_deductible": np.nan},
        {"basis": "annual"},
        {"basis": "aggregate", "reinstatements": 1},
    ],
)
def test_bad_terms_are_named(terms):
    with pytest.raises(ValueError, match=next(iter(terms))):
        Layer(**{"attachment": 1, "limit": 1} | terms)
