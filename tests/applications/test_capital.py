"""Layers, returns on capital, and merged tables of losses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skchoquet.applications import allocate_capital, calibrate, premium
from skchoquet.distortions import CostOfCapital, CVaR, DualPower, Prelec, ProportionalHazard, Wang
from skchoquet.transport import marginal_barycenter
from tests.data import CONCAVE_FAMILIES, loss_table

FIRST = pd.DataFrame(
    {"A": [36, 40, 28, 22, 33, 32, 31, 45, 25, 25], "B": [0, 0, 0, 0, 7, 8, 9, 10, 40, 75]}
)
SECOND = pd.DataFrame(
    {
        "A": [0, 3, 10, 6, 1, 20, 8, 2],
        "B": [0, 4, 2, 6, 30, 5, 50, 9],
        "C": [0, 5, 0, 3, 9, 35, 22, 1],
    }
)
PH, WANG, DUAL = ProportionalHazard(0.7), Wang(0.4), DualPower(1.6)
# Premiums and capital by line, from `Portfolio.apply_distortion` in the package aggregate 0.30.1.
AGGREGATE = [
    (FIRST, 100, PH, [31.111401, 23.10374], [5.761439, 40.02342]),
    (FIRST, 100, WANG, [31.587662, 23.232951], [12.070891, 33.108496]),
    (FIRST, 100, DUAL, [32.309956, 21.302493], [13.806996, 32.580554]),
    (SECOND, 60, PH, [6.586957, 15.356114, 10.993744], [2.927817, 14.906304, 9.229063]),
    (SECOND, 60, WANG, [6.964584, 15.696532, 11.726446], [3.792711, 12.521864, 9.297863]),
    (SECOND, 60, DUAL, [7.163675, 15.206051, 11.802385], [4.611502, 11.160827, 10.05556]),
]
FAMILIES = st.sampled_from([*CONCAVE_FAMILIES, CostOfCapital(), CVaR(1)])
SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize(("losses", "assets", "nu", "premiums", "capital"), AGGREGATE)
def test_against_aggregate(losses, assets, nu, premiums, capital):
    found = allocate_capital(losses, nu, limit=assets)
    margins = np.subtract(premiums, [31.7, 14.9] if losses is FIRST else [6, 11.6875, 8.6875])
    assert list(found.index) == list(losses)
    right = np.c_[premiums, margins, capital, margins / capital]
    assert found.drop(columns="expected_loss").to_numpy() == pytest.approx(right, abs=1e-6)


@given(SEEDS, FAMILIES, st.floats(1.01, 30))
def test_premiums_and_capital_add_up_to_the_assets(seed, nu, multiple):
    """With ties, years of no loss, and weights that are repeats or 0."""
    rng = np.random.default_rng(seed)
    losses, counts = rng.poisson(rng.uniform(0.2, 3), (12, 3)) / 10, rng.integers(0, 3, 12)
    losses[0, 0], counts[0] = 0.3, 1
    repeated = np.repeat(losses, counts, axis=0)
    assets = multiple * repeated.sum(axis=1).mean()
    found = allocate_capital(losses, nu, limit=assets, sample_weight=counts)
    assert found["premium"].sum() == pytest.approx(premium(repeated.sum(axis=1), nu, limit=assets))
    assert found[["premium", "capital"]].to_numpy().sum() == pytest.approx(assets)
    same = allocate_capital(rng.permutation(repeated), nu, limit=assets)
    assert found.iloc[:, :4].to_numpy() == pytest.approx(same.iloc[:, :4].to_numpy(), abs=1e-9)


@pytest.mark.parametrize("family", [CostOfCapital, Wang, ProportionalHazard, DualPower, CVaR])
def test_a_calibrated_book_earns_its_cost_of_capital(family):
    nu = calibrate(family, SECOND.sum(axis=1), cost_of_capital=0.15, limit=70)
    found = allocate_capital(SECOND, nu, limit=70)
    assert found["margin"].sum() / found["capital"].sum() == pytest.approx(0.15)
    assert np.allclose(found["return_on_capital"], 0.15) == (family is CostOfCapital)


@given(SEEDS, FAMILIES)
def test_adjacent_layers_add_up(seed, nu):
    rng = np.random.default_rng(seed)
    losses, edges = rng.pareto(2, 40) - 0.2, np.append(0, np.sort(rng.uniform(0, 4, 4)))
    tower = premium(losses, nu, attachment=edges, limit=np.diff(edges, append=np.inf))
    assert tower.sum() == pytest.approx(premium(losses, nu))
    whole = premium(losses, nu, attachment=edges[1], limit=edges[3] - edges[1])
    assert tower[1:3].sum() == pytest.approx(whole)


@pytest.mark.parametrize(("attachment", "limit"), [(2, 3), (500, 0.01), (1e5, 1e5)])
def test_a_layer_of_a_distribution(attachment, limit):
    law = stats.pareto(1.2)
    right = integrate.quad(lambda x: WANG(law.sf(x)), attachment, attachment + limit)[0]
    assert premium(law, WANG, attachment=attachment, limit=limit) == pytest.approx(right, rel=1e-8)


def test_layers_keep_their_labels():
    starts, widths = pd.Series({"low": 10, "high": 30}), pd.Series({"high": 100, "low": 20})
    found = premium([0, 10, 30, 100], CVaR(0.5), attachment=starts, limit=widths)
    assert found.to_dict() == {"low": 20, "high": 35}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: allocate_capital(FIRST, WANG, limit=40), "below the expected loss"),
        (lambda: allocate_capital(FIRST, Prelec(), limit=100), "concave"),
        (lambda: allocate_capital(FIRST - 20, WANG, limit=100), "must be losses"),
        (lambda: allocate_capital(FIRST, WANG, limit=None), "`limit`"),
        (lambda: calibrate(Wang, [0, 100], cost_of_capital=0.1, limit=40), "below the expected"),
        (lambda: calibrate(Wang, [0, 100], 60, cost_of_capital=0.1, limit=100), "exactly one"),
        (lambda: calibrate(Wang, [0, 100]), "exactly one"),
        (lambda: calibrate(Wang, [0, 100], cost_of_capital=0.1), "needs the assets"),
        (lambda: premium([0, 100], WANG, attachment=[0, -1]), "`attachment`"),
        (lambda: premium([0, 100], WANG, attachment=np.nan), "`attachment`"),
        (lambda: premium([0, 100], WANG, attachment=[0, 1], limit=[1, 2, 3]), "shape"),
        (lambda: marginal_barycenter([FIRST, SECOND]), "unknown labels .'C'"),
        (lambda: marginal_barycenter([SECOND, FIRST]), "no value for the labels .'C'"),
        (lambda: marginal_barycenter([FIRST.to_numpy(), SECOND.to_numpy()]), "same columns"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@given(SEEDS, st.sampled_from([200, 130, 450]))
def test_a_merged_table_averages_each_lines_tail_in_the_first_tables_ranks(seed, size):
    rng, lines = np.random.default_rng(seed), list("wxyz")
    first = pd.DataFrame(loss_table(200, 4, rng), np.arange(200)[::-1], lines)
    second = pd.DataFrame(loss_table(size, 4, rng), columns=lines)
    first["z"] -= 0.3 * (rng.random(200) < 0.2)
    merged = marginal_barycenter({"a": first, "b": second[lines[::-1]]}, {"b": 0.75, "a": 0.25})
    assert merged.index.equals(first.index)
    for line in lines:
        for nu in (CVaR(0.05), CVaR(1)):
            right = 0.25 * premium(first[line], nu) + 0.75 * premium(second[line], nu)
            assert premium(merged[line], nu) == pytest.approx(right)
        order = np.lexsort((merged[line], first[line]))
        assert (np.diff(merged[line].to_numpy()[order]) >= -1e-12).all()
    assert merged["w"].min() >= 0
    fewest = min((first["w"] == 0).mean(), (second["w"] == 0).mean())
    assert (merged["w"] == 0).mean() == pytest.approx(fewest, abs=1 / 200)


def test_years_of_no_loss_make_no_dependence_between_lines():
    rng = np.random.default_rng(0)
    tables = [(rng.random((5000, 2)) < p) * rng.exponential(size=(5000, 2)) for p in (0.05, 0.5)]
    merged = marginal_barycenter(tables).assign(year=np.arange(5000))
    assert np.abs(merged.corr("spearman") - np.eye(3)).to_numpy().max() < 0.05


def test_weighted_years_are_repeated_years():
    counts = np.arange(1, 9)
    right = marginal_barycenter([SECOND + 1, SECOND.loc[SECOND.index.repeat(counts)]])
    found = marginal_barycenter([SECOND + 1, (SECOND, counts)])
    assert found.to_numpy() == pytest.approx(right.to_numpy())


def test_a_return_in_per_cent_and_a_faulty_vendor_are_named():
    with pytest.warns(UserWarning, match="a return of 1000%"):
        calibrate(Wang, FIRST.sum(axis=1), cost_of_capital=10, limit=100)
    with pytest.raises(ValueError, match=r"tables\['second'\]. contains NaN"):
        marginal_barycenter({"first": FIRST, "second": FIRST.replace(0, np.nan)})
