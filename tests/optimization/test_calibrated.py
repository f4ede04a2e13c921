import pickle

import numpy as np
import pytest
from skfolio import FailedPortfolio, RiskMeasure
from skfolio import optimization as theirs
from skfolio.metrics import make_scorer
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import InverseVolatility
from skfolio.pre_selection import SelectKExtremes
from skfolio.prior import BlackLitterman, EmpiricalPrior
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    FrechetUtility,
    MaxminPortfolio,
    PessimisticRisk,
    RiskForecaster,
    WassersteinBarycenterPrior,
)
from skchoquet.distortions import CVaR, DualPower, Wang
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.prior import WindowPrior, make_forecast_prior
from tests.data import FACTOR_MODEL, sp500
from tests.simulation import forecast_accuracy

X, TAIL = sp500(200, 6), CVaR(0.1)
SHRUNK = EmpiricalPrior(covariance_estimator=LedoitWolf())
MOST_RETURN = theirs.ObjectiveFunction.MAXIMIZE_RETURN


def assert_forecasts(model, outcomes, cost=0.0):
    """The middle of each outcome's three atoms is the outcome, and the mean is nearly theirs."""
    atoms = model.forecast_.values[np.isclose(model.forecast_.probabilities, 2 / 3 / len(outcomes))]
    assert atoms == pytest.approx(np.sort(outcomes) - cost, abs=1e-6)
    assert model.forecast_.mean() == pytest.approx(outcomes.mean() - cost, abs=1e-7)
    assert 1 < model.risk_ / (PessimisticRisk(TAIL)(outcomes) + cost) < 1.05
    assert model.risk_ == pytest.approx(PessimisticRisk(TAIL)(model.forecast_))


@pytest.mark.parametrize(
    ("estimator", "needs"),
    [
        (ChoquetPortfolio(TAIL, max_weights=0.4), {}),
        (ChoquetPortfolio(TAIL, max_tracking_error=0.004), {"y": X.mean(axis=1)}),
        (
            theirs.MeanRisk(
                prior_estimator=SHRUNK, transaction_costs=1e-4, previous_weights=[0.1] * 6
            ),
            {},
        ),
        (
            theirs.MeanRisk(risk_measure=RiskMeasure.CVAR, max_tracking_error=0.004),
            {"y": X.mean(axis=1)},
        ),
        (theirs.HierarchicalRiskParity(), {}),
        (
            FrechetUtility(distortion=TAIL, prior_estimator=WassersteinBarycenterPrior(n_blocks=1)),
            {},
        ),
    ],
)
def test_against_refits_by_hand(estimator, needs):
    outcomes, folds = np.empty(200), np.arange(200) // 20 % 5
    plain = clone(estimator).fit(X, **needs).predict(X)
    real = plain.weights
    for fold in range(5):
        kept = {name: value[folds != fold] for name, value in needs.items()}
        weights = clone(estimator).fit(X[folds != fold], **kept).weights_
        ratios = [(T @ real).std() / (T @ weights).std() for T in (X, X[folds != fold])]
        mean = X.mean() @ weights
        scale = np.clip(1, min(ratios), max(ratios))
        outcomes[folds == fold] = mean + scale * (X[folds == fold] @ weights - mean)
    model = CalibratedPortfolio(estimator, TAIL).fit(X, **needs)
    assert model.predict(X).returns == pytest.approx(plain.returns)
    assert model.in_sample_risk_ == pytest.approx(PessimisticRisk(TAIL)(plain))
    assert_forecasts(model, outcomes, plain.total_cost)


@pytest.mark.parametrize(
    "estimator",
    [
        ChoquetPortfolio(DualPower(2), prior_estimator=make_forecast_prior()),
        ChoquetPortfolio(CVaR()),
    ],
    ids=["recommended", "least CVaR"],
)
def test_the_forecast_is_near_a_known_truth_and_the_in_sample_risk_is_not(estimator):
    forecast, in_sample = forecast_accuracy(estimator, 200, 100, n_runs=30)
    assert abs(forecast - 1) < 0.07 < 1 - in_sample


def test_a_forecast_needs_no_positive_risk_and_follows_the_unit():
    estimator = ChoquetPortfolio(TAIL)
    risk = CalibratedPortfolio(estimator).fit(X).risk_
    assert CalibratedPortfolio(estimator).fit(X + risk).risk_ == pytest.approx(0, abs=1e-8)
    assert CalibratedPortfolio(estimator).fit(1e4 * X).risk_ == pytest.approx(1e4 * risk)
    cash = CalibratedPortfolio(estimator).fit(X.assign(cash=1e-4))
    assert (cash.risk_, cash.standard_error_) == pytest.approx((-1e-4, 0), abs=1e-9)


def test_a_window_and_rows_of_no_weight_are_left_out():
    for prior in (None, SHRUNK):
        right = CalibratedPortfolio(theirs.MeanRisk(prior_estimator=prior)).fit(X[100:]).risk_
        windowed = theirs.MeanRisk(prior_estimator=WindowPrior(prior, 100))
        assert CalibratedPortfolio(windowed).fit(X).risk_ == pytest.approx(right, rel=1e-4)
    model = CalibratedPortfolio(ChoquetPortfolio())
    right = model.fit(X[100:]).risk_
    assert model.fit(X, sample_weight=np.arange(200) >= 100).risk_ == pytest.approx(right)


def test_metadata_reaches_the_prior_of_each_fold():
    model = CalibratedPortfolio(theirs.MeanRisk(prior_estimator=FACTOR_MODEL), n_folds=2)
    model.fit(X, factors=sp500(200).iloc[:, -3:])
    assert model.risk_ == pytest.approx(model.in_sample_risk_, rel=0.3)
    assert model.risk_ != model.in_sample_risk_


def test_the_default_distortion_is_the_estimators():
    for estimator, nu in [
        (ChoquetPortfolio(Wang(1)), Wang(1)),
        (theirs.MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.9), TAIL),
    ]:
        model = CalibratedPortfolio(estimator, n_folds=2).fit(X)
        assert model.risk_ == pytest.approx(PessimisticRisk(nu)(model.forecast_))


def test_a_target_scales_the_position_and_its_costs():
    estimator = ChoquetPortfolio(TAIL, transaction_costs=1e-4, management_fees=2e-5)
    holdings = dict.fromkeys(X, 0.05)
    model = CalibratedPortfolio(estimator, target_risk=0.01, previous_weights=holdings).fit(X)
    assert (model.risk_, model.weights_.sum()) == pytest.approx((0.01, model.leverage_))
    cost = 1e-4 * np.abs(model.weights_ - 0.05).sum() + 2e-5 * model.leverage_
    assert model.predict(X).returns == pytest.approx(X.to_numpy() @ model.weights_ - cost)
    assert PessimisticRisk(TAIL)(model.forecast_) == pytest.approx(0.01)
    assert model.set_params(target_risk=1, max_leverage=2).fit(X).weights_.sum() == pytest.approx(2)
    with pytest.raises(InfeasibleProblemError, match="attainable range"):
        model.set_params(target_risk=1e-6).fit(X)


def test_a_cap_is_tightened_until_the_forecast_meets_it():
    estimator = ChoquetPortfolio(
        TAIL, objective_function=MOST_RETURN, max_risk=0.02, budget=None, max_budget=1
    )
    model = CalibratedPortfolio(estimator).fit(X)
    assert 0.0198 <= model.risk_ <= 0.02
    assert model.in_sample_risk_ == pytest.approx(model.estimator_.max_risk)
    assert model.estimator_.max_risk < 0.0198
    assert estimator.max_risk == 0.02


def test_a_cap_that_holds_only_in_sample_is_infeasible():
    least = ChoquetPortfolio(TAIL).fit(X).risk_
    estimator = ChoquetPortfolio(TAIL, objective_function=MOST_RETURN, max_risk=1.001 * least)
    with pytest.raises(InfeasibleProblemError, match="infeasible as a forecast"):
        CalibratedPortfolio(estimator).fit(X)
    model = CalibratedPortfolio(estimator.set_params(fallback=theirs.EqualWeighted())).fit(X)
    assert_forecasts(model, X.mean(axis=1).to_numpy())


def test_the_forecast_is_that_of_the_fallback_that_was_used():
    failing = ChoquetPortfolio(TAIL, min_return=1)
    held = CalibratedPortfolio(
        clone(failing).set_params(fallback="previous_weights"), previous_weights={"AMD": 1}
    )
    assert_forecasts(held.fit(X), X["AMD"].to_numpy())
    other = CalibratedPortfolio(clone(failing).set_params(fallback=ChoquetPortfolio(TAIL))).fit(X)
    assert other.risk_ == pytest.approx(CalibratedPortfolio(ChoquetPortfolio(TAIL)).fit(X).risk_)
    with pytest.warns(UserWarning, match="failed"):
        other.set_params(estimator=failing.set_params(raise_on_failure=False)).fit(X)
    assert isinstance(other.predict(X), FailedPortfolio)
    assert not hasattr(other, "risk_")


def test_a_fallback_is_judged_on_its_own_prior_and_pays_the_estimators_costs():
    greedy = theirs.MeanRisk(objective_function=MOST_RETURN)
    failing = ChoquetPortfolio(min_return=1, prior_estimator=make_forecast_prior(), fallback=greedy)
    found, right = (CalibratedPortfolio(model, TAIL).fit(X).risk_ for model in (failing, greedy))
    assert found == pytest.approx(right)
    costly = ChoquetPortfolio(min_return=1, transaction_costs=0.01, previous_weights={"AMD": 1})
    for fallback, cost in [("previous_weights", 0), (theirs.EqualWeighted(), 0.01 * 10 / 6)]:
        portfolio = CalibratedPortfolio(costly, fallback=fallback).fit_predict(X)
        assert portfolio.total_cost == pytest.approx(cost)


def test_a_target_does_not_trade_on_a_fallback_that_holds():
    holding = ChoquetPortfolio(min_return=1, fallback="previous_weights")
    model = CalibratedPortfolio(holding, target_risk=1, previous_weights=[0.05] * 6).fit(X)
    assert model.weights_ == pytest.approx(0.05)


def test_the_forecast_is_for_the_assets_held_when_the_folds_hold_others():
    table = np.random.default_rng(0).normal(0, [0.01, 0.05], (1000, 2))
    table -= table.mean(axis=0) - [1e-4, 0]
    model = CalibratedPortfolio(ChoquetPortfolio(TAIL, objective_function=MOST_RETURN)).fit(table)
    assert model.weights_ == pytest.approx([1, 0], abs=1e-6)
    assert model.risk_ == pytest.approx(0.01 * 1.755, rel=0.15)


def test_a_prior_that_needs_all_its_rows_is_not_refitted():
    views = BlackLitterman(["AAPL == 0.001"], prior_estimator=WindowPrior(window_size=200))
    model = CalibratedPortfolio(theirs.MeanRisk(prior_estimator=views)).fit(X)
    assert 1 < model.risk_ / model.in_sample_risk_ < 1.2


def test_a_fold_with_no_solution_is_reported():
    table = X - X.mean()
    table.iloc[:20, 0] += 0.1
    with pytest.warns(UserWarning, match="no solution on 1 of the folds"):
        CalibratedPortfolio(ChoquetPortfolio(min_return=0.006)).fit(table)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (CalibratedPortfolio(ChoquetPortfolio(max_cdar=1)), "max_cdar.*whole path"),
        (CalibratedPortfolio(theirs.MeanRisk(risk_measure=RiskMeasure.CDAR)), "whole path"),
        (CalibratedPortfolio(ChoquetPortfolio(efficient_frontier_size=2)), "frontier"),
        (CalibratedPortfolio(theirs.BenchmarkTracker()), "excess returns"),
        (CalibratedPortfolio(theirs.EqualWeighted()), "prior_estimator"),
        (CalibratedPortfolio(ChoquetPortfolio(max_turnover=1), target_risk=1), "max_turnover"),
        (
            CalibratedPortfolio(ChoquetPortfolio(max_risk=1), target_risk=1, max_leverage=2),
            "max_risk",
        ),
        (CalibratedPortfolio(ChoquetPortfolio(), n_folds=1), "n_folds"),
        (CalibratedPortfolio(ChoquetPortfolio(), n_folds=201), "201 scenarios"),
        (CalibratedPortfolio(ChoquetPortfolio(), target_risk=-1), "target_risk"),
    ],
)
def test_refusals(model, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        model.fit(X)


def test_a_backtest_hands_the_holdings_on():
    estimator, cv = ChoquetPortfolio(transaction_costs=2e-3), WalkForward(40, 80)
    found = cross_val_predict(CalibratedPortfolio(estimator, n_folds=2), X, cv=cv)
    assert found.returns == pytest.approx(cross_val_predict(estimator, X, cv=cv).returns)


def test_in_a_pipeline_in_a_grid_and_in_a_pickle():
    model = CalibratedPortfolio(
        ChoquetPortfolio(TAIL, prior_estimator=make_forecast_prior()), n_folds=2
    )
    pipeline = make_pipeline(SelectKExtremes(k=3).set_output(transform="pandas"), model)
    name = "calibratedportfolio__estimator__prior_estimator__recent__memory_half_life"
    scorer = make_scorer(PessimisticRisk(TAIL), greater_is_better=False)
    search = GridSearchCV(pipeline, {name: [20, 200]}, scoring=scorer, cv=WalkForward(50, 150)).fit(
        X
    )
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0
    best = search.best_estimator_
    assert pickle.loads(pickle.dumps(best))[-1].forecast_.ppf(0.1) == best[-1].forecast_.ppf(0.1)


def test_a_day_that_the_forecaster_has_seen_is_refused():
    rows = sp500(300, 3)
    model = CalibratedPortfolio(InverseVolatility(), forecaster=RiskForecaster()).fit(rows)
    before = model.risk_
    with pytest.raises(ValueError, match="later than those it has seen"):
        model.partial_fit(rows[-1:])
    assert model.risk_ == before


def test_a_target_may_not_lever_a_hooked_cap_or_rescale_a_fallbacks_trades():
    capped = theirs.MeanRisk(add_constraints=PessimisticRisk(TAIL).constraint(0.04))
    with pytest.raises(ValueError, match="would break `add_constraints`"):
        CalibratedPortfolio(capped, TAIL, target_risk=0.08, max_leverage=3).fit(X)
    assert CalibratedPortfolio(capped, TAIL, target_risk=0.035, max_leverage=3).fit(X).leverage_ > 1
    slow = ChoquetPortfolio(previous_weights=np.full(6, 1 / 6), max_total_turnover=0.1)
    with pytest.raises(ValueError, match="could break `max_total_turnover`"):
        CalibratedPortfolio(ChoquetPortfolio(max_risk=1e-5, fallback=slow), target_risk=0.01).fit(X)


def test_a_cap_under_rival_models_holds_for_the_merged_forecast_too():
    rows = sp500(500)[["AAPL", "JNJ", "KO", "XOM", "JPM"]]
    rivals = WassersteinBarycenterPrior([(str(n), WindowPrior(window_size=n)) for n in (150, 400)])
    inner = MaxminPortfolio(
        CVaR(0.05), prior_estimator=rivals, max_risk=0.027, objective_function=MOST_RETURN
    )
    model = CalibratedPortfolio(inner).fit(rows)
    assert 0.99 * 0.027 < model.risk_ <= 0.027
    assert model.estimator_.model_risks_.max() <= 0.027
