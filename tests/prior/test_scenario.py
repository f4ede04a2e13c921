"""The user's own tables, alone and as rival models."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from skfolio import RiskMeasure
from skfolio.measures import value_at_risk
from skfolio.optimization import MeanRisk, ObjectiveFunction

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    FrechetUtility,
    MaxminPortfolio,
    WassersteinBarycenterPrior,
)
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning
from skchoquet.inference import bootstrap
from skchoquet.prior import ScenarioPrior
from tests.data import sp500
from tests.oracles import choquet_risk, full_lp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, TAIL = sp500(60, 3), CVaR(0.05)
TABLE = sp500(500, 4).iloc[:400].reset_index(drop=True)


def bonds(size, chances, seed):
    is_lost = np.random.default_rng(seed).random((size, 3)) < chances
    return pd.DataFrame([0.05, 0.06, 0.08] - 1.0 * is_lost, columns=list("abc"))


VENDORS = {
    "A": bonds(4000, [0, 0.01, 0.03], 0),
    "B": bonds(6000, [0.01, 0.02, 0.01], 1)[list("cab")],
}


def vendors(**options):
    members = [(name, ScenarioPrior(table)) for name, table in VENDORS.items()]
    return WassersteinBarycenterPrior(members, **options)


@pytest.mark.parametrize(
    "form", [lambda table: table.iloc[:, ::-1].assign(note="x"), pl.from_pandas]
)
def test_it_is_matched_by_name_and_serves_any_optimiser(form):
    p = np.random.default_rng(0).dirichlet(np.ones(400))
    prior, rows = ScenarioPrior(form(TABLE), sample_weight=p), TABLE[X.columns].to_numpy()
    least = choquet_risk(rows @ full_lp(rows, [0.05], [1], p), TAIL, p)
    for model in (ChoquetPortfolio(TAIL), MeanRisk(risk_measure=RiskMeasure.CVAR)):
        weights = model.set_params(prior_estimator=prior).fit(X).weights_
        assert choquet_risk(rows @ weights, TAIL, p) == pytest.approx(least, rel=1e-6)


def test_it_keeps_a_copy_and_a_span():
    table = TABLE.copy()
    model = ChoquetPortfolio(
        prior_estimator=ScenarioPrior(table, horizon=12), management_fees=0.012
    )
    assert model.fit_predict(X).total_fee == pytest.approx(0.001)
    prior = ScenarioPrior(table).fit(X)
    table.iloc[:] = 0.0
    assert prior.scenarios_.equals(TABLE[X.columns])


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (ScenarioPrior(TABLE.iloc[:, 1:]), f"no column for.*{X.columns[0]}"),
        (ScenarioPrior(TABLE.to_numpy()), "4 columns and `X` has 3"),
        (ScenarioPrior(TABLE.where(TABLE < 0.05)), "`scenarios` contains NaN"),
        (ScenarioPrior(TABLE, sample_weight=[1, 2]), "sample_weight"),
        (ScenarioPrior(TABLE, horizon=0), "horizon"),
    ],
)
def test_bad_input_is_named(prior, words):
    with pytest.raises(ValueError, match=words):
        prior.fit(X)


def test_rates_in_place_of_probabilities_are_named():
    with pytest.warns(DataWarning, match="sum to 4,.*from_rates"):
        ScenarioPrior(TABLE, sample_weight=np.full(400, 0.01)).fit(X)


@pytest.mark.parametrize("method", ["gaussian", "quantile"])
def test_an_insurers_rule_holds_under_each_vendor(method):
    model = MaxminPortfolio(
        objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
        prior_estimator=vendors(method=method),
        max_value_at_risk=0.35,
        value_at_risk_beta=0.995,
    )
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The tables are short.
        weights = pd.Series(model.fit(VENDORS["A"]).weights_, list("abc"))
    assert max(value_at_risk(table @ weights, 0.995) for table in VENDORS.values()) <= 0.35
    risks = model.prior_estimator_.portfolio_summary(weights, TAIL)["risk"]
    expected = [choquet_risk(table @ weights, TAIL) for table in VENDORS.values()]
    assert risks[list(VENDORS)].tolist() == pytest.approx(expected)


def test_the_merger_owes_nothing_to_the_rows():
    few = pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (30, 3)), columns=list("abc"))
    law = vendors(method="quantile").fit(few).return_distribution_
    assert law.mu == pytest.approx(sum(table.mean() for table in VENDORS.values()).to_numpy() / 2)
    assert (len(law.returns), law.returns.min() >= -0.96) == (6000, True)
    assert FrechetUtility(prior_estimator=vendors()).fit(few).weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "model",
    [
        ChoquetPortfolio(TAIL, prior_estimator=ScenarioPrior(TABLE)),
        MaxminPortfolio(
            TAIL,
            prior_estimator=WassersteinBarycenterPrior(
                [("all", ScenarioPrior(TABLE)), ("some", ScenarioPrior(TABLE[100:]))]
            ),
        ),
    ],
    ids=["alone", "rivals"],
)
def test_its_scenarios_are_held_out_and_resampled(model):
    calibrated = CalibratedPortfolio(model, n_folds=2).fit(X)
    assert 1 < calibrated.risk_ / calibrated.in_sample_risk_ < 1.3
    assert bootstrap(model, X, n_resamples=5, random_state=0).risk["standard_error"] > 1e-4
