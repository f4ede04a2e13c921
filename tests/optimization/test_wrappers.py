"""`CalibratedPortfolio` and `backtest_risk` keep the optimiser's weights, and do not mislead."""

import warnings

import joblib
import numpy as np
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict, online_predict
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior, EntropyPooling, SyntheticData
from sklearn.base import BaseEstimator, clone

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    PessimisticRisk,
    RiskForecaster,
    make_recommended_portfolio,
)
from skchoquet.distortions import CVaR, Wang
from skchoquet.inference import backtest_risk, risk_standard_error
from skchoquet.prior import FilteredPrior, WindowPrior, make_forecast_prior
from tests.data import sp500
from tests.optimization.wrappers import check_wrappers

X, TAIL = sp500(400, 5), CVaR(0.05)
NOISE = np.random.default_rng(0).normal(0, 0.01, (300, 6))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("batch", range(3))
def test_on_random_cases_the_wrappers_agree_with_cross_val_predict(batch):
    assert sum(map(check_wrappers, range(5 * batch, 5 * batch + 5))) >= 2


@pytest.mark.filterwarnings("ignore:The returns have outliers")
@pytest.mark.parametrize("forecaster", [None, RiskForecaster(TAIL)], ids=["alone", "forecaster"])
@pytest.mark.parametrize("gain", [0.5, 3.5, 100])
def test_a_gain_does_not_raise_the_forecast_loss(gain, forecaster):
    model, lucky = (
        CalibratedPortfolio(ChoquetPortfolio(TAIL), forecaster=forecaster),
        X[["AAPL"]].copy(),
    )
    right = model.fit(lucky).risk_
    lucky.iloc[np.argmax(lucky.to_numpy()[:200])] = gain
    assert model.fit(lucky).risk_ < 1.03 * right


def test_an_unlevered_position_cannot_lose_more_than_everything():
    table = NOISE[:, :1].copy()
    table[100] = -0.99
    model = CalibratedPortfolio(ChoquetPortfolio(), CVaR(0.001))
    assert 0.9 < model.fit(table).risk_ <= 1
    assert model.fit(100 * table).forecast_.ppf(0) < -100  # In per cent, 1 is no limit.


def test_few_effective_rows_give_a_wide_error():
    for seed in range(8):
        table = np.random.default_rng(seed).standard_t(5, (200, 3)) / 100
        optimiser = ChoquetPortfolio(Wang(), prior_estimator=FilteredPrior(None, 6))
        model = CalibratedPortfolio(optimiser, TAIL, n_folds=2).fit(table)
        assert model.standard_error_ > 0.1 * model.risk_
        assert risk_standard_error(table[:15, 0], TAIL) > 0.1 * PessimisticRisk(TAIL)(table[:15, 0])


class Normal(BaseEstimator):
    def fit(self, X, y=None):
        self.covariance_ = np.cov(np.asarray(X).T)
        return self

    def sample(self, n_samples):
        return np.random.default_rng(0).multivariate_normal(
            np.zeros(6), self.covariance_, n_samples
        )


@pytest.mark.parametrize("wrap", [lambda prior: prior, lambda prior: WindowPrior(prior, 100)])
def test_scenarios_from_a_model_of_all_the_rows_are_not_held_out(wrap):
    optimiser = ChoquetPortfolio(TAIL, prior_estimator=wrap(SyntheticData(Normal(), 500)))
    with pytest.warns(UserWarning, match="none of them is held out"):
        CalibratedPortfolio(optimiser, n_folds=2).fit(NOISE)


@pytest.mark.parametrize(
    "prior", [make_forecast_prior(), FilteredPrior(demean=True)], ids=["two", "one"]
)
@pytest.mark.parametrize("place", [0, 2])
def test_a_risk_that_is_rounding_is_no_risk(prior, place):
    table = X.copy()
    table.insert(place, "CASH", 1e-4)
    with pytest.warns(UserWarning, match="not positive"):
        result = backtest_risk(
            ChoquetPortfolio(prior_estimator=prior), table, cv=WalkForward(100, 300)
        )
    assert result.promised == 0
    assert np.isnan([result.ratio, result.score]).all()


def test_what_fails_on_the_folds_alone_keeps_the_weights():
    table = NOISE.copy()
    table[10, 0] = -0.2  # The only row that lets the mean reach the view.
    optimiser = ChoquetPortfolio(
        prior_estimator=EntropyPooling(mean_views=["a == -0.05"], groups=[list("abcdef")])
    )
    with pytest.warns(UserWarning, match="no solution on 1 of the folds"):
        assert np.array_equal(
            CalibratedPortfolio(optimiser).fit(table).weights_, optimiser.fit(table).weights_
        )
    table[:-20, 1] = np.nan  # This asset then has a mean, and no variance.
    prior = EmpiricalPrior(EWMu(half_life=10), EWCovariance(half_life=60))
    assert CalibratedPortfolio(MeanRisk(prior_estimator=prior)).fit(table).weights_[1] == 0


@pytest.mark.parametrize("budget", [0, None])
def test_a_target_without_a_budget_does_not_trade_on_no_news(budget):
    options = {"risk_aversion": 0.005, "budget": budget, "min_weights": -0.3, "max_weights": 0.3}
    optimiser = ChoquetPortfolio(
        TAIL, objective_function=ObjectiveFunction.MAXIMIZE_UTILITY, **options
    )
    model = CalibratedPortfolio(optimiser, target_risk=0.005, n_folds=2)
    held, right = model.fit(X).weights_, model.estimator_.weights_
    model.set_params(estimator__transaction_costs=2e-4, previous_weights=held).fit(X)
    assert model.weights_ / model.leverage_ == pytest.approx(right, abs=1e-6)


def test_threads_leave_the_warning_filters_alone():
    texts = X[:80].set_axis(X.index[:80].strftime("%d/%m/%Y"))
    optimiser = ChoquetPortfolio(TAIL, solver="CLARABEL", prior_estimator=FilteredPrior())

    def fit():
        return CalibratedPortfolio(optimiser, n_folds=2, n_jobs=2).fit(texts).risk_

    before = list(warnings.filters)
    with joblib.parallel_config("threading"):
        assert len(set(joblib.Parallel(2)(joblib.delayed(fit)() for _ in range(8)))) == 1
    assert warnings.filters == before


def test_a_forecaster_is_widened_by_the_optimism_and_by_nothing_else():
    forecaster = RiskForecaster(TAIL, horizon=5, n_paths=2000)
    plain = CalibratedPortfolio(EqualWeighted(), forecaster=forecaster).fit(X)
    assert plain.risk_ == pytest.approx(
        clone(forecaster).set_params(weights=plain.weights_).fit(X).risk_
    )
    ratios = []
    for table in np.random.default_rng(0).normal(0, 0.01, (8, 150, 40)):
        model = CalibratedPortfolio(ChoquetPortfolio(TAIL), forecaster=forecaster).fit(table)
        truth = 2.0627 * 0.01 * 5**0.5 * np.linalg.norm(model.weights_)
        # On so few rows the forecaster is high for any book, as one that nobody chose shows.
        truth *= forecaster.fit(table.mean(axis=1)).risk_ / (2.0627 * 0.01 * (5 / 40) ** 0.5)
        ratios.append([forecaster.fit(table @ model.weights_).risk_ / truth, model.risk_ / truth])
    assert model.forecaster_.predict(table[:1])["risk"][0] == pytest.approx(model.risk_)
    assert np.mean(ratios, axis=0) == pytest.approx([0.73, 1], abs=0.15)


@pytest.mark.parametrize(
    "options", [None, {"horizon": 10}, {"horizon": 10, "compounded": True}], ids=str
)
def test_a_target_and_the_split_are_for_the_horizon_net_of_costs(options):
    forecaster = options and RiskForecaster(TAIL, mean=1e-3, n_paths=2000, **options)
    optimiser = make_recommended_portfolio(management_fees=1e-4)
    model = CalibratedPortfolio(optimiser, forecaster=forecaster, target_risk=0.01, n_folds=2).fit(
        X
    )
    nu = TAIL if options else optimiser.distortion
    figures = [model.risk_, PessimisticRisk(nu)(model.forecast_), model.contributions_.sum()]
    assert figures == pytest.approx([0.01] * 3, rel=1e-5)
    assert model.forecast_.mean() == pytest.approx(
        model.leverage_ * (9e-3 if options else -1e-4), rel=0.1
    )
    assert ((model.contributions_ != 0) == (model.weights_ != 0)).all()


def test_without_optimism_the_split_is_near_eulers():
    model = CalibratedPortfolio(MeanRisk(min_weights=0.2), TAIL).fit(X)
    right = PessimisticRisk(TAIL).contributions(X, model.weights_)
    assert model.contributions_.to_numpy() == pytest.approx(right, rel=0.03)


def test_online_predict_is_a_growing_walk_forward():
    optimiser = ChoquetPortfolio(TAIL, transaction_costs=1e-4)
    model = CalibratedPortfolio(optimiser, forecaster=RiskForecaster(), target_risk=0.02, n_folds=2)
    right = cross_val_predict(model, X, cv=WalkForward(80, 160, expand_train=True))
    assert online_predict(model, X, warmup_size=160, test_size=80).returns == pytest.approx(
        right.returns
    )
    risk = model.fit(X[:300]).risk_
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(X[300:] * np.nan)
    assert model.risk_ == risk
    assert model.partial_fit(X[300:]).risk_ == model.fit(X).risk_


def test_a_forecaster_brings_no_weights_of_its_own():
    with pytest.raises(ValueError, match="Leave its own unset"):
        CalibratedPortfolio(EqualWeighted(), forecaster=RiskForecaster(weights=0.2)).fit(X)
