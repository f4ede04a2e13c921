"""Appraised returns are named where the risk of one row is used, and nowhere else."""

import numpy as np
import pytest
from skfolio.model_selection import WalkForward
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    RiskForecaster,
    check_returns,
    make_recommended_portfolio,
)
from skchoquet.exceptions import DataWarning
from skchoquet.inference import backtest_risk
from skchoquet.prior import AssumptionsPrior, PathPrior
from skchoquet.stress import reverse_stress, worst_window
from tests.data import sp500

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = (1 + sp500()[["JNJ", "KO", "JPM"]]).resample("QE").prod() - 1
X = CLEAN.assign(JPM=CLEAN["JPM"].ewm(alpha=0.3, adjust=False).mean())


def test_the_finding_and_its_remedy():
    assert check_returns(X)[["column", "finding"]].to_numpy().tolist() == [["JPM", "smoothed"]]
    rho = X["JPM"].autocorr()
    assert check_returns(X.assign(JPM=(X["JPM"] - rho * X["JPM"].shift()) / (1 - rho))[1:]).empty


def test_interest_is_not_smoothed():
    rates = 0.005 + 0.005 * np.sin(np.arange(len(CLEAN)) / 3)
    assert check_returns(CLEAN.assign(CASH=rates)).empty


@pytest.mark.parametrize(
    "model",
    [
        make_recommended_portfolio(),
        ChoquetPortfolio(),
        ChoquetPortfolio(prior_estimator=EmpiricalPrior()),
        AssumptionsPrior(volatilities={"KO": 0.15}),
        RiskForecaster(weights={"JPM": 1.0}),
    ],
)
def test_the_risk_of_one_row_gets_one_warning(model):
    with pytest.warns(DataWarning, match=r"JPM.*smoothed.*Unsmooth") as seen:
        model.fit(X)
    assert len(seen) == 1


@pytest.mark.parametrize(
    "model",
    [
        ChoquetPortfolio(prior_estimator=PathPrior(horizon=4, n_paths=500)),
        ChoquetPortfolio(prior_estimator=AssumptionsPrior(volatilities={"JPM": 0.3})),
        RiskForecaster(weights={"KO": 1.0}),
    ],
)
def test_no_other_use_does(model, recwarn):
    model.fit(X)
    assert not recwarn.list


@pytest.mark.parametrize(
    "call",
    [
        lambda rows: CalibratedPortfolio(MeanRisk(), n_folds=2).fit(rows),
        lambda rows: backtest_risk(MeanRisk(), rows, cv=WalkForward(16, 100)),
        lambda rows: worst_window(rows, {"JPM": 1}, window=20),
        lambda rows: reverse_stress(rows, {"JPM": 1}, 0.5),
    ],
)
def test_wrappers_of_skfolio_and_stresses_name_it_too(call):
    call(CLEAN)
    with pytest.warns(DataWarning, match=r"\['JPM'\] looks smoothed"):
        call(X)


def test_a_stress_of_other_assets_or_of_a_longer_horizon_is_silent():
    assert (
        worst_window(X, {"KO": 1}, window=20).risk == worst_window(CLEAN, {"KO": 1}, window=20).risk
    )
    assert worst_window(X, {"JPM": 1}, horizon=4, window=20).risk > 0
