"""Tables of losses as vendors deliver them: with ties, rates, rounding and remote layers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skchoquet.applications import CatBond, allocate, premium
from skchoquet.distortions import Wang
from skchoquet.exceptions import DataWarning, DivergenceError
from skchoquet.transport import marginal_barycenter, quantile_barycenter

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def tower(scale, seed, size=50_000):
    loss = scale * np.random.default_rng(seed).pareto(2, size)
    return pd.DataFrame({a: (loss - a).clip(0, 100) for a in range(1000, 2000, 100)})


def perils(chances, seed, size=40_000):
    rng = np.random.default_rng(seed)
    return (rng.random((size, len(chances))) < chances) * rng.lognormal(size=(size, len(chances)))


def quantiles(table):
    return np.quantile(np.sum(table, axis=1), [0.99, 0.995, 0.998])


@pytest.mark.parametrize("scales", [(60, 140), (140, 60), (1, 140), (60, 100, 140)])
def test_a_tower_stays_comonotonic(scales):
    """The quantiles of the total are then the means of the tables'."""
    tables = [tower(scale, seed, 50_000 + 10_000 * seed) for seed, scale in enumerate(scales)]
    right = np.mean([quantiles(table) for table in tables], axis=0)
    assert quantiles(marginal_barycenter(tables)) == pytest.approx(right, rel=0.03, abs=3)


def test_two_towers_stay_apart():
    tables = [
        np.c_[tower(scale, seed), tower(scale, seed + 1)] for scale, seed in ((60, 0), (140, 2))
    ]
    merged = marginal_barycenter(tables).to_numpy()
    for part in (slice(10), slice(10, 20)):
        right = np.mean([quantiles(table[:, part]) for table in tables], axis=0)
        assert quantiles(merged[:, part]) == pytest.approx(right, rel=0.1, abs=10)
    assert np.mean((merged[:, 0] > 0) & (merged[:, 10] > 0)) < 3 * np.mean(merged[:, 0] > 0) ** 2


@pytest.mark.parametrize("theirs", [[0.1, 0.1, 0.1], [0.02, 0.1, 0.1]])
def test_independent_perils_stay_independent(theirs):
    merged = marginal_barycenter([perils([0.1, 0.02, 0.02], 0), perils(theirs, 1)])
    assert np.abs(np.corrcoef(merged.T > 0) - np.eye(3)).max() < 0.03


def test_perils_that_the_rival_sees_together_come_together():
    theirs = perils([0.1], 1) * np.random.default_rng(2).lognormal(0, 0.3, (40_000, 2))
    ours = perils([0.01], 0) * np.random.default_rng(3).lognormal(0, 0.3, (40_000, 2))
    assert np.corrcoef(marginal_barycenter([ours, theirs]).T > 0)[0, 1] > 0.95


@pytest.mark.parametrize("rate", [1e-4, 1e-3])
def test_event_rates_are_no_probabilities(rate):
    table = np.random.default_rng(0).lognormal(3, 1.4, 3000), np.full(3000, rate)
    calls = (
        lambda: premium(table, Wang(0)),
        lambda: allocate(table[0][:, None], Wang(0), sample_weight=table[1]),
        lambda: CatBond(100, 100).expected_loss(quantile_barycenter([table, table])),
        lambda: premium(quantile_barycenter([table, stats.expon()]), Wang(0)),
    )
    for call in calls:
        with pytest.warns(DataWarning, match=r"sum to (0\.)?3,.*EventLosses.from_rates"):
            call()


@pytest.mark.parametrize("weight", [1, 0.5, 100 / 3000, 1 / 3000])
def test_counts_and_per_cents_raise_no_alarm(weight):
    assert premium((np.arange(3000.0), np.full(3000, weight)), Wang(0)) == pytest.approx(1499.5)


@pytest.mark.parametrize("unit", [1, 0.1, 1000])
def test_a_rounded_total_is_named(unit):
    lines = pd.DataFrame(np.random.default_rng(0).lognormal(2, 1, (200, 5)), columns=list("abcde"))
    allocate(unit * lines.round(), Wang(0.3))
    with pytest.warns(DataWarning, match="Total.*sum of the other"):
        allocate(unit * lines.assign(Total=lines.sum(axis=1)).round(), Wang(0.3))


def test_a_total_at_two_significant_digits_is_named():
    lines = pd.DataFrame(np.random.default_rng(0).lognormal(2, 1, (200, 5)), columns=list("abcde"))
    printed = lines.assign(Total=lines.sum(axis=1)).map(lambda loss: float(f"{loss:.2g}"))
    allocate(printed.drop(columns="a"), Wang(0.3))
    with pytest.warns(DataWarning, match="Total.*sum of the other"):
        allocate(printed, Wang(0.3))


@pytest.mark.parametrize("attachment", [1100, 5000, 15_000, 15_700, 15_800, 20_000])
def test_a_remote_layer_of_a_light_tail_is_finite(attachment):
    right = attachment / 249 * (1000 / attachment) ** 250
    found = premium(stats.pareto(250, scale=1000), Wang(0), attachment=attachment)
    assert found == pytest.approx(right, rel=1e-4, abs=1e-290)


def test_a_remote_layer_of_a_heavy_tail_still_diverges():
    with pytest.raises(DivergenceError):
        premium(stats.pareto(0.99), Wang(0), attachment=1e200)
