import pickle

import numpy as np
import pytest
from skfolio import Portfolio, RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, RiskBudgeting
from skfolio.optimization import ObjectiveFunction as Goal
from skfolio.prior import EntropyPooling

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import (
    CVaR,
    CVaRMixture,
    DualPower,
    Exponential,
    ProportionalHazard,
    Wang,
)
from skchoquet.distortions._envelope import safe_mixture
from skchoquet.exceptions import ProblemTooLargeError
from tests.data import sp500
from tests.oracles import choquet_risk

X = sp500(300, 6)
WEIGHTS = np.array([0.3, -0.1, 0.2, 0.2, 0.1, 0.3])
P = np.arange(300) / np.arange(300).sum()
COSTS = {"transaction_costs": 1e-3, "management_fees": 1e-4, "previous_weights": np.full(6, 1 / 6)}


def test_vectors_tables_and_fit():
    risk = PessimisticRisk()
    expected = [choquet_risk(X[name], CVaRMixture((0.1, 0.3), (0.7, 0.3)), P) for name in X]
    assert risk(X["GE"], P) == pytest.approx(risk(X, P)["GE"])
    assert risk(X.to_numpy(), 5 * P) == pytest.approx(expected)
    assert risk.fit(X, sample_weight=P).risk_ == pytest.approx(expected)
    assert risk.score(X, sample_weight=P) == pytest.approx(-np.mean(expected))


def test_a_portfolio_brings_its_costs_and_sample_weights():
    portfolio = Portfolio(X, WEIGHTS, sample_weight=P, **COSTS)
    assert PessimisticRisk(CVaR(0.05))(portfolio) == pytest.approx(portfolio.cvar, rel=1e-12)
    assert portfolio.cvar != pytest.approx(Portfolio(X, WEIGHTS).cvar, rel=1e-3)


def test_contributions_are_weights_times_derivatives():
    risk = PessimisticRisk(Wang(1))
    steps = 1e-7 * np.diag(WEIGHTS)
    slopes = [(risk(X @ (WEIGHTS + h), P) - risk(X @ (WEIGHTS - h), P)) / 2e-7 for h in steps]
    assert risk.contributions(X, WEIGHTS, P).to_numpy() == pytest.approx(slopes, abs=1e-9)


@pytest.mark.parametrize("drift", [False, True])
def test_contributions_add_up_with_costs_and_over_a_backtest(drift):
    risk, model = PessimisticRisk(), MeanRisk(**COSTS, portfolio_params={"weight_drift": drift})
    backtest = cross_val_predict(model, X, cv=WalkForward(test_size=50, train_size=100))
    for portfolio in (backtest[1], backtest):
        assert risk.contributions(portfolio).sum() == pytest.approx(risk(portfolio), rel=1e-10)


def test_holes_name_their_column():
    with pytest.raises(ValueError, match="GE"):
        PessimisticRisk()(X.assign(GE=np.nan))


@pytest.mark.parametrize("goal", [Goal.MAXIMIZE_RETURN, Goal.MAXIMIZE_RATIO])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"management_fees": 1e-4, "transaction_costs": 1e-4},
        {"prior_estimator": EntropyPooling(mean_views=["GE == 0"])},
    ],
)
def test_the_constraint_is_exact_for_a_mixture(goal, options):
    cap = 1.02 * ChoquetPortfolio(**options).fit(X).risk_
    options = options | {"objective_function": goal, "scale_objective": 100}
    hook = pickle.loads(pickle.dumps(PessimisticRisk().constraint(cap)))
    model = MeanRisk(risk_measure=RiskMeasure.CVAR, add_constraints=hook, **options).fit(X)
    portfolio = model.predict(model.prior_estimator_.return_distribution_)
    assert PessimisticRisk()(portfolio) == pytest.approx(cap, rel=1e-6)


@pytest.mark.parametrize(
    ("distortion", "excess"),
    [
        (Wang(0.75), 0.011),
        (DualPower(2), 0.005),
        (Exponential(5), 0.007),
        (ProportionalHazard(0.5), 0.008),
    ],
)
def test_the_constraint_errs_on_the_safe_side_by_the_documented_share(distortion, excess):
    X = sp500(2520).to_numpy()
    X = X - X.mean(axis=0)
    mixture = safe_mixture(distortion, np.full(2520, 1 / 2520), 16)
    ratios = PessimisticRisk(CVaRMixture(mixture.alphas, mixture.weights))(X) / PessimisticRisk(
        distortion
    )(X)
    assert 1 <= ratios.min() <= ratios.max() <= 1 + excess


def test_a_smooth_constraint_holds_in_skfolios_optimisers():
    risk = PessimisticRisk(Wang(0.75))
    cap = 1.05 * ChoquetPortfolio(Wang(0.75)).fit(X).risk_
    most = MeanRisk(objective_function=Goal.MAXIMIZE_RETURN, add_constraints=risk.constraint(cap))
    assert 0.989 * cap <= risk(most.fit_predict(X)) <= cap
    cap = 0.98 * risk(RiskBudgeting().fit_predict(X))
    assert (
        0.989 * cap
        <= risk(
            RiskBudgeting(
                add_constraints=risk.constraint(cap), solver_params={"max_step_fraction": 0.8}
            ).fit_predict(X)
        )
        <= cap
    )


def test_an_oversized_constraint_is_refused():
    hook = PessimisticRisk(Wang(1)).constraint(1, n_levels=2000)
    with pytest.raises(ProblemTooLargeError, match="max_risk"):
        MeanRisk(add_constraints=hook).fit(sp500(2000, 2).sample(1500, random_state=0))
