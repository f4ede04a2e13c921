"""Period loss tables in Oasis's format, against the years from which they were written."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skchoquet.catastrophe import EventLosses, Layer, blend
from skchoquet.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def written(weights, n_samples=3, seed=0):
    """A table of samples, and its losses by period, sample, occurrence and summary.

    A period's two occurrences are of the same event. The last tenth of the periods have no loss.
    """
    rng, n_periods = np.random.default_rng(seed), len(weights)
    cube = rng.lognormal(3, 1, (n_periods, n_samples, 2, 2))
    cube *= rng.random((n_periods, 1, 2, 1)) < 0.4
    cube[-n_periods // 10 :] = 0
    period, sample, _, summary = cells = np.nonzero(cube)
    table = pd.DataFrame({"Period": period + 1, "PeriodWeight": np.round(weights, 6)[period]})
    table = table.assign(EventId=period, SummaryId=summary + 1, SampleId=sample + 1)
    table["Loss"] = cube[cells]
    others = [table[sample == 0].assign(SampleId=k, Loss=1e6) for k in (-1, -2, -5)]
    return pd.concat([*others, table], ignore_index=True), cube


@pytest.mark.parametrize("spell", [str, str.lower, str.upper])
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_each_sample_is_a_year_and_each_summary_a_line(spell, kind):
    table, cube = written(np.full(200, 0.005))
    events = EventLosses.from_ord(kind(table.rename(columns=spell).to_dict("list")))
    assert events.years().columns.tolist() == [1, 2]
    assert events.years().to_numpy() == pytest.approx(cube.sum(axis=2).reshape(600, 2))
    for lines, losses in ((None, cube.sum(axis=3)), (2, cube[..., 1])):
        ranked = np.sort(losses.max(axis=2), axis=None)[::-1]
        between = np.interp(80, [600 / 8, 600 / 7], ranked[[7, 6]])
        curve = events.exceedance([50, 80, round(600 / 7, 6)], lines=lines)
        assert curve["loss"].tolist() == pytest.approx([ranked[11], between, ranked[6]])
        means = [ranked[:12].mean(), (ranked[:7].sum() + between) / 8, ranked[:7].mean()]
        assert curve["tail_mean"].tolist() == pytest.approx(means)


def test_moments_count_the_analytical_mean_once():
    table = {"Period": [1, 1, 3, 3], "PeriodWeight": 0.25, "SampleType": [1, 2, 1, 2]}
    events = EventLosses.from_ord(table | {"MeanLoss": [10, 11, 30, 29]})
    assert events.years()["loss"].tolist() == [10, 0, 30, 0]


def test_weighted_periods_keep_their_probabilities():
    weights = np.tile([0.002, 0.003, 0.01], 70)[:200]
    weights[-1] += 1 - weights.sum()
    table, cube = written(weights)
    events, totals, p = (
        EventLosses.from_ord(table),
        cube.sum(axis=(2, 3)),
        np.repeat(weights, 3) / 3,
    )
    assert events.years().sum(axis=1).mean() == pytest.approx(p @ totals.ravel())
    assert Layer(0, np.inf).premium(events) == pytest.approx(p @ totals.ravel())
    worst = np.argsort(-totals.ravel())[:9]
    curve = events.exceedance(1 / p[worst].sum(), "aggregate")
    assert curve["loss"].item() == pytest.approx(totals.ravel()[worst[-1]])
    assert curve["tail_mean"].item() == pytest.approx(
        np.average(totals.ravel()[worst], weights=p[worst])
    )
    other = EventLosses.from_ord(written(np.full(100, 0.01), 20, seed=1)[0])
    for tables in ([events, other], [other, events]):
        mean = (events.years().mean() + other.years().mean()) / 2
        assert blend(tables).years().mean().tolist() == pytest.approx(mean.tolist())


def test_a_rounded_weight_gives_the_round_number_of_periods_and_says_so():
    table = written(np.full(3000, 1 / 3000), 1)[0]
    with pytest.warns(DataWarning, match="3,000 were assumed"):
        assert EventLosses.from_ord(table).n_years == 3000
    assert EventLosses.from_ord(table, n_periods=3001, n_samples=2).n_years == 6002


def test_samples_that_repeat_a_period_do_not_shrink_the_error():
    once = written(np.full(1000, 0.001), 1)[0].query("SampleId == 1")
    repeated = pd.concat([once.assign(SampleId=k + 1) for k in range(16)])
    errors = [EventLosses.from_ord(t).exceedance(20)["standard_error"] for t in (once, repeated)]
    assert errors[1].item() == pytest.approx(errors[0].item(), rel=0.2)


def test_a_blend_takes_on_the_error_of_a_table_with_few_periods():
    once = written(np.full(200, 0.005), 1)[0].query("SampleId == 1")
    repeated = pd.concat([once.assign(SampleId=k + 1) for k in range(16)])
    first = EventLosses.from_ord(written(np.full(5000, 0.0002), 1, seed=1)[0])
    blends = [blend([first, EventLosses.from_ord(table)]) for table in (once, repeated)]
    errors = [each.exceedance(20)["standard_error"].item() for each in blends]
    assert errors[1] == pytest.approx(errors[0])
    assert errors[0] > 2 * first.exceedance(20)["standard_error"].item()


def test_filtered_samples_are_noticed():
    table = written(np.full(200, 0.005))[0]
    with pytest.warns(DataWarning, match="n_samples=1"):
        EventLosses.from_ord(table.query("SampleId == 3"))
    assert EventLosses.from_ord(table.query("SampleId == 3"), n_samples=1).n_years == 200
    with pytest.warns(DataWarning, match="no samples"):
        assert EventLosses.from_ord(table.query("SampleId < 0")).years().max().max() == 2e6


def test_other_tables_are_refused():
    table = written(np.full(200, 0.005))[0]
    with pytest.raises(ValueError, match="from_rates"):
        EventLosses.from_ord({"EventRate": [0.1], "MeanLoss": [1.0]})
    with pytest.raises(ValueError, match="n_periods"):
        EventLosses.from_ord(table.drop(columns="PeriodWeight"))
    with pytest.raises(ValueError, match="sum to"):
        EventLosses.from_ord(table.assign(PeriodWeight=1.0))
