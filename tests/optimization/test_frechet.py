import cvxpy as cp
import numpy as np
import pytest
from skfolio.prior import BlackLitterman, EmpiricalPrior, EntropyPooling

from skchoquet import ChoquetPortfolio, FrechetUtility, WassersteinBarycenterPrior
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures import frechet_utility
from skchoquet.prior import WindowPrior
from skchoquet.utility_functions import CARA, CRRA, Linear
from tests.data import sp500
from tests.oracles import least_on_the_simplex

MONTHLY = (1 + sp500()).resample("ME").prod() - 1


@pytest.mark.parametrize("ambiguity", ["wealth", "assets"])
@pytest.mark.parametrize("distortion", [None, Wang(0.3), CVaR(0.4)])
@pytest.mark.parametrize("utility", [CRRA(3), CARA(4), Linear()])
@pytest.mark.parametrize("weighted", [False, True])
def test_no_general_optimiser_does_better(weighted, utility, distortion, ambiguity):
    X, previous = MONTHLY.iloc[-61:, 5:9], np.array([0.4, 0.3, 0.2, 0.1])
    view = EntropyPooling(mean_views=["HD == 0"]) if weighted else EmpiricalPrior()
    members = [("recent", WindowPrior(window_size=25)), ("view", view)]
    model = FrechetUtility(
        utility,
        300,
        WassersteinBarycenterPrior(members, [0.3, 0.7]),
        distortion,
        ambiguity=ambiguity,
        transaction_costs=1e-3,
        previous_weights=previous,
    ).fit(X)
    priors, shares = model.prior_estimator_.estimators_, [0.3, 0.7]
    if ambiguity == "assets":
        priors, shares = [model.prior_estimator_], [1]

    def value(w):
        start, laws = (
            1 - 1e-3 * np.abs(w - previous).sum(),
            (p.return_distribution_ for p in priors),
        )
        wealth = [(start + law.returns @ w, law.sample_weight) for law in laws]
        theta = 300 / (w @ w) if ambiguity == "assets" else 300
        return frechet_utility(wealth, shares, utility, theta, distortion=distortion).value

    assert model.utility_ == pytest.approx(value(model.weights_), abs=1e-14)
    assert model.gap_ <= 1e-6
    assert model.solver_ == "FRISCH_NEWTON"
    shortfall = (
        -least_on_the_simplex(lambda w: -value(w), 4) - model.utility_
    ) / utility.derivative(1)
    assert (
        -1e-4
        <= shortfall
        <= model.gap_ * max(X.std().median(), abs(model.problem_values_["objective"])) + 1e-10
    )


def test_one_model_and_a_huge_theta_give_expected_utility():
    X, w = MONTHLY.iloc[-120:].to_numpy(), cp.Variable(20)
    goal = cp.Maximize(cp.mean(cp.power(1 + X @ w, -2)) / -2)
    best = cp.Problem(goal, [w >= 0, cp.sum(w) == 1]).solve("CLARABEL")
    model = FrechetUtility(CRRA(3), 1e12, EmpiricalPrior()).fit(X)
    assert model.utility_ == pytest.approx(best, abs=1e-7)
    assert model.weights_ == pytest.approx(w.value, abs=2e-3)


def test_with_a_distortion_it_tends_to_the_choquet_portfolio():
    X = sp500(500)
    model = FrechetUtility(Linear(), 1e12, EmpiricalPrior(), Wang(0.5)).fit(X)
    assert 1 - model.utility_ == pytest.approx(ChoquetPortfolio(Wang(0.5)).fit(X).risk_, abs=3e-8)


def test_doubt_about_the_assets_rewards_diversification():
    fits = [FrechetUtility(theta=t, ambiguity="assets").fit(sp500(500)) for t in (1e5, 1e3, 10)]
    concentration = [model.weights_ @ model.weights_ for model in fits]
    assert concentration[0] > concentration[1] > concentration[2] > 1 / 20


@pytest.mark.parametrize("X", [sp500(504), MONTHLY.iloc[-60:], MONTHLY.iloc[:30], MONTHLY])
def test_the_defaults_work_on_daily_and_monthly_returns(X):
    model = FrechetUtility().fit(X)
    assert model.gap_ <= 1e-6
    assert model.utility_ >= FrechetUtility(max_weights=0.05).fit(X).utility_


@pytest.mark.parametrize("theta", [1e-3, 2, 4.05])
def test_a_theta_that_is_too_small(theta):
    with pytest.raises(CriticalThetaError) as caught:
        FrechetUtility(theta=theta).fit(sp500(300))
    assert 4.05 < caught.value.critical_theta < 6


def test_returns_in_per_cent_are_outside_the_domain():
    with pytest.raises(ValueError, match="fractions"):
        FrechetUtility().fit(100 * sp500(300))


@pytest.mark.parametrize(
    "wrap", [lambda prior: prior, lambda prior: WassersteinBarycenterPrior([("a", prior)])]
)
def test_views_on_the_mean_count(wrap):
    prior = wrap(BlackLitterman(["AMD == 0.02"], tau=1.0))
    assert FrechetUtility(prior_estimator=prior).fit(sp500(504)).weights_[1] > 0.9
