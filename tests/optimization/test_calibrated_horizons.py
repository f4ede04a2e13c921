import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio import optimization as theirs
from skfolio.model_selection import WalkForward
from skfolio.moments import EmpiricalMu
from skfolio.prior import EntropyPooling
from sklearn.pipeline import make_pipeline

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, PessimisticRisk, RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.exceptions import ParameterWarning
from skchoquet.prior import AssumptionsPrior, PathPrior
from tests.data import sp500

X, TAIL = sp500(400, 4), CVaR(0.05)
MOST_RETURN = theirs.ObjectiveFunction.MAXIMIZE_RETURN


def capped(prior, cap, **options):
    return ChoquetPortfolio(
        TAIL, objective_function=MOST_RETURN, prior_estimator=prior, max_risk=cap, **options
    )


def test_a_yearly_cap_holds_on_the_true_distribution():
    """Twelve normal assets with one true mean, and twenty years of months to choose among them."""
    plain, calibrated = [], []
    for seed in range(6):
        months = np.random.default_rng(seed).normal(0.002, 0.04, (240, 12))
        prior = PathPrior(
            horizon=12,
            n_paths=1000,
            compounded=False,
            mu_estimator=EmpiricalMu(),
            annualization_factor=12,
        )
        optimiser = capped(prior, 0.05, budget=None, max_budget=3, min_weights=-1)
        model = CalibratedPortfolio(optimiser).fit(months)
        assert 0.048 < model.risk_ <= 0.05
        for risks, w in [(plain, optimiser.fit(months).weights_), (calibrated, model.weights_)]:
            risks.append(2.0627 * 0.04 * 12**0.5 * np.linalg.norm(w) - 12 * 0.002 * w.sum())
    assert np.median(plain) > 1.5 * 0.05
    assert 0.5 * 0.05 < np.median(calibrated) < 1.15 * 0.05


def test_the_optimism_of_least_risk_is_measured_on_rows_that_no_path_drew():
    seen, forecast = [], []
    for seed in range(8):
        rows = np.random.default_rng(seed).normal(0, 0.01, (150, 40))
        prior = PathPrior(horizon=5, n_paths=1500, compounded=False)
        model = CalibratedPortfolio(ChoquetPortfolio(TAIL, prior_estimator=prior)).fit(rows)
        truth = 2.0627 * 0.01 * 5**0.5 * np.linalg.norm(model.weights_)
        seen.append(model.in_sample_risk_ / truth)
        forecast.append(model.risk_ / truth)
    assert np.mean(seen) < 0.8
    assert np.mean(forecast) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("kind", [ChoquetPortfolio, theirs.MeanRisk])
def test_costs_are_for_the_span(kind):
    options = {"prior_estimator": PathPrior(horizon=5, n_paths=300)}
    options |= {"risk_measure": RiskMeasure.CVAR} if kind is theirs.MeanRisk else {}
    free, costly = (
        CalibratedPortfolio(kind(management_fees=fee, **options), TAIL, n_folds=2).fit(X)
        for fee in (0, 0.01)
    )
    assert costly.risk_ - free.risk_ == pytest.approx(0.01, rel=0.01)
    assert costly.predict(X).total_fee == pytest.approx(0.002)
    assert costly.contributions_.sum() == pytest.approx(costly.risk_)
    assert costly.horizon_ == 5


def test_a_cap_and_a_forecaster_of_one_horizon_agree_and_of_two_are_named():
    prior = AssumptionsPrior(PathPrior(horizon=5, n_paths=500), means=dict.fromkeys(X, 0.1))
    optimiser = capped(prior, 0.03, budget=None, max_budget=1)
    week = RiskForecaster(TAIL, horizon=5, n_paths=800)
    model = CalibratedPortfolio(optimiser, forecaster=week, n_folds=2).fit(X)
    assert 0.025 < model.risk_ <= 0.03
    assert model.forecast_.mean() == pytest.approx((1.1 ** (5 / 252) - 1) * model.weights_.sum())
    assert model.limits_.loc["max_risk", "binds"]
    with pytest.warns(ParameterWarning, match="max_risk.*PathPrior.horizon=10"):
        model.set_params(forecaster__horizon=10).fit(X)


def test_a_forecaster_takes_the_users_means_and_not_the_samples():
    def mean(prior, **options):
        forecaster = RiskForecaster(horizon=4, n_paths=800, **options)
        optimiser = ChoquetPortfolio(prior_estimator=prior)
        model = CalibratedPortfolio(optimiser, forecaster=forecaster, n_folds=2).fit(X[:-1])
        assert model.contributions_.sum() == pytest.approx(model.risk_)
        assert model.risk_ == pytest.approx(PessimisticRisk(CVaR(0.025))(model.forecast_))
        return model.forecaster_.partial_fit(X[-1:]).forecast_.mean()

    views = EntropyPooling(mean_views=[f"{name} == -0.002" for name in X])
    found = mean(None), mean(views), mean(views, mean=1e-3)
    assert found == pytest.approx((0, -0.008, 0.004), abs=2e-5)


def test_a_target_in_per_cent_and_a_pipeline_are_named():
    with pytest.warns(ParameterWarning, match="target_risk=10"):
        CalibratedPortfolio(ChoquetPortfolio(), target_risk=10, n_folds=2).fit(X)
    with pytest.raises(TypeError, match="pipeline's last step"):
        CalibratedPortfolio(make_pipeline(ChoquetPortfolio()), forecaster=RiskForecaster()).fit(X)


@pytest.mark.filterwarnings("error")
def test_a_stack_that_walks_by_months_is_cross_fitted():
    members = [("even", theirs.EqualWeighted()), ("calm", theirs.InverseVolatility())]
    stack = theirs.StackingOptimization(members, cv=WalkForward(1, 1, freq="MS"))
    assert CalibratedPortfolio(stack, forecaster=RiskForecaster(), n_folds=2).fit(X).risk_ > 0


@pytest.mark.filterwarnings("error")
def test_rows_that_are_repeated_for_their_weights_are_cross_fitted():
    model = CalibratedPortfolio(ChoquetPortfolio(prior_estimator=PathPrior(n_paths=2000)))
    model.fit(X, sample_weight=0.995 ** np.arange(len(X))[::-1])
    assert 1 < model.risk_ / model.in_sample_risk_ < 1.2
