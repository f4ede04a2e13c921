"""Assumptions over many years, and assets that have nothing else."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from skfolio.datasets import load_sp500_index
from skfolio.prior import EmpiricalPrior, EntropyPooling

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.prior import AssumptionsPrior, PathPrior, ScenarioPrior, WindowPrior, describe
from tests.data import sp500

pytestmark = pytest.mark.filterwarnings("error")

DAYS = load_sp500_index().pct_change().dropna()
INDEX = (1 + DAYS).resample("ME").prod() - 1
MONTHS = ((1 + sp500()[["JNJ", "JPM", "KO"]]).resample("ME").prod() - 1).assign(PE=np.nan)
TABLE = {
    "means": {"JPM": 0.08, "KO": 0.05, "PE": 0.1},
    "volatilities": {"JPM": 0.25, "KO": 0.15, "PE": 0.28},
    "correlations": {("JPM", "KO"): 0.4, ("JPM", "PE"): 0.7},
}


def equity(rows, horizon, **options):
    paths = PathPrior(horizon=horizon, **options)
    return AssumptionsPrior(paths, means=[0.07], volatilities=[0.16]).fit(rows)


@pytest.mark.parametrize(
    ("years", "mean", "deviation"), [(5, 0.4026, 0.480), (10, 0.9672, 0.979), (30, 6.612, 7.386)]
)
def test_the_known_values(years, mean, deviation):
    found = equity(INDEX, 12 * years).scenarios_["SP500"]
    assert found.mean() == pytest.approx(mean, rel=2e-4)
    assert found.std() == pytest.approx(deviation, rel=0.04)
    variance = np.log1p((0.16 / 1.07) ** 2)
    lognormal = stats.norm.cdf((variance / 2 - np.log(1.07)) * (years / variance) ** 0.5)
    assert (found < 0).mean() == pytest.approx(lognormal, abs=0.035)


def test_a_part_of_a_year_compounds_to_the_table():
    growth = 1 + equity(INDEX, 3).scenarios_["SP500"]
    assert growth.mean() ** 4 == pytest.approx(1.07)
    assert (growth.mean() ** 2 + growth.var()) ** 4 == pytest.approx(1.07**2 + 0.16**2)


def test_a_crash_does_not_change_the_shape_of_a_year():
    calm, crash = (
        PessimisticRisk(CVaR(0.05))(equity(DAYS["2000":end], 252, n_paths=3000).scenarios_["SP500"])
        for end in ("2019", "2020-03-20")
    )
    assert crash == pytest.approx(calm, rel=0.1)


@settings(max_examples=10)
@given(st.integers(2, 40), st.booleans(), st.sampled_from([30, 500]))
def test_each_year_meets_the_table_and_the_paths_end_in_the_scenarios(horizon, compounded, size):
    source = PathPrior(horizon=horizon, n_paths=size, compounded=compounded)
    prior = AssumptionsPrior(source, **TABLE).fit(MONTHS)
    paths = prior.sample_paths()

    def total(rows):
        return np.prod(1 + rows, axis=1) - 1 if compounded else rows.sum(axis=1)

    assert total(paths) == pytest.approx(prior.scenarios_.to_numpy(), abs=1e-9)
    for start in range(0, horizon - 11, 12):
        year = pd.DataFrame(total(paths[:, start : start + 12]), columns=MONTHS.columns)
        assert year.mean()[1:].to_dict() == pytest.approx(TABLE["means"])
        assert year.std()[1:].to_dict() == pytest.approx(TABLE["volatilities"])
        assert year.corr().loc["JPM", ["KO", "PE"]].tolist() == pytest.approx([0.4, 0.7])


def test_summed_years_add_up():
    found = equity(INDEX, 30, compounded=False, n_paths=500).scenarios_["SP500"]
    assert [found.mean(), found.std()] == pytest.approx([0.07 * 2.5, 0.16 * 2.5**0.5])


def test_an_asset_without_figures_keeps_its_paths():
    source, rows = PathPrior(horizon=30, n_paths=300), MONTHS.drop(columns="PE")
    found = AssumptionsPrior(source, means={"KO": 0.05}).fit(rows).sample_paths()
    assert found[..., :2] == pytest.approx(source.fit(rows).sample_paths()[..., :2], abs=1e-9)


def test_yearly_returns_are_those_of_the_paths():
    source, rows = PathPrior(horizon=36, n_paths=200), MONTHS.drop(columns="PE")
    for prior in (source.fit(rows), AssumptionsPrior(source, means=[0.05] * 3).fit(rows)):
        right = np.prod(1 + prior.sample_paths().reshape(200, 3, 12, 3), axis=2) - 1
        for each in (pickle.loads(pickle.dumps(prior)), WindowPrior(prior).fit(rows)):
            assert describe(each).yearly_returns() == pytest.approx(right)
    assert describe(EntropyPooling(source).fit(rows)).yearly_returns is None
    with pytest.raises(ValueError, match="TailPrior has no paths"):
        AssumptionsPrior().fit(rows).sample_paths()
    for options, words in (({"horizon": 30}, "whole years"), ({"compounded": False}, "summed")):
        with pytest.raises(ValueError, match=words):
            describe(source.set_params(**options).fit(rows)).yearly_returns()


def test_long_paths_settle_to_the_historys_volatility():
    rows = INDEX[:"2021-05"][-120:]
    with pytest.warns(DataWarning, match="short for horizon=120"):
        paths = PathPrior(horizon=120, n_paths=2000).fit(rows).sample_paths()
    assert paths[:, -12:].std() == pytest.approx(rows["SP500"].std(), rel=0.1)
    assert paths.min() > -0.9


def test_a_few_quarters_give_no_wild_scenario():
    rows = (1 + sp500()["2003-04":][["AAPL", "JNJ", "KO", "XOM", "JPM"]]).resample("QE").prod() - 1
    assert (PathPrior().fit(rows).scenarios_.min() > 2 * rows.min()).all()


PLACES = np.arange(len(MONTHS))
MARKS = np.where(PLACES % 3 == 0, 0.02 + 0.01 * np.sin(PLACES), np.nan)


@pytest.mark.parametrize("source", [None, EmpiricalPrior(), PathPrior(horizon=12, n_paths=500)])
@pytest.mark.parametrize(
    "column", [MARKS, np.nan_to_num(MARKS), np.where(PLACES > 385, np.sin(PLACES) / 50, np.nan)]
)
def test_marks_and_a_few_returns_count_as_no_history(source, column):
    prior = AssumptionsPrior(source, **TABLE)
    right = prior.fit(MONTHS).scenarios_
    assert prior.fit(MONTHS.assign(PE=column)).scenarios_.equals(right)
    assert (prior.from_assumptions_, prior.excluded_) == (["PE"], {})


def test_a_private_asset_has_the_tails_of_its_kin_and_moves_no_other():
    table = {"means": [0.07, 0.1], "volatilities": [0.16, 0.16], "correlations": {(0, 1): 0.7}}
    prior = AssumptionsPrior(PathPrior(horizon=12), **table, annualization_factor=12)
    prior.set_params(prior_estimator__annualization_factor=12)
    found = prior.fit(np.c_[INDEX, np.full(len(INDEX), np.nan)]).scenarios_
    assert found[0].to_numpy() == pytest.approx(equity(INDEX, 12).scenarios_["SP500"].to_numpy())
    public, private = (found - found.mean()).quantile(0.01)
    assert private == pytest.approx(public, rel=0.07)


def test_an_optimiser_can_hold_a_private_asset():
    model = ChoquetPortfolio(prior_estimator=AssumptionsPrior(**TABLE), min_weights={"PE": 0.2})
    assert model.fit(MONTHS).weights_[-1] == pytest.approx(0.2, abs=1e-6)


def test_incomplete_or_impossible_assumptions_make_no_asset():
    prior = AssumptionsPrior(**TABLE | {"correlations": None})
    with pytest.warns(DataWarning, match="Left out"), pytest.warns(ParameterWarning, match="PE"):
        assert list(prior.fit(MONTHS).excluded_) == ["PE"]
    clash = {("JPM", "KO"): 0.6, ("JPM", "PE"): 0.9, ("KO", "PE"): -0.6}
    with pytest.raises(ValueError, match=r"PE.*positive semidefinite"):
        prior.set_params(correlations=clash).fit(MONTHS)


def test_an_asset_that_has_gone_is_not_made():
    rows = MONTHS.assign(PE=MONTHS["JNJ"].shift(7)[:-24])
    with pytest.warns(DataWarning, match="gone"):
        assert AssumptionsPrior(**TABLE).fit(rows).from_assumptions_ == []


def test_an_asset_with_scenarios_of_its_own_is_not_made():
    table = MONTHS.assign(PE=MONTHS["JNJ"] ** 2 + MONTHS["JPM"].to_numpy()[::-1])
    figures = TABLE | {"correlations": {("JPM", "PE"): 0.1}}
    for scenarios, made in ((table, []), (table.drop(columns="PE"), ["PE"])):
        prior = AssumptionsPrior(ScenarioPrior(scenarios), **figures).fit(MONTHS)
        assert prior.from_assumptions_ == made
