import cvxpy as cp
import numpy as np
import pytest
from skfolio.optimization import ObjectiveFunction
from skfolio.prior import EmpiricalPrior, EntropyPooling

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, MaxminPortfolio
from skchoquet import WassersteinBarycenterPrior as Barycenter
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.measures import maxmin_utility
from skchoquet.prior import WindowPrior
from skchoquet.utility_functions import CRRA
from tests.data import CONCAVE_FAMILIES, sp500
from tests.oracles import choquet_risk, chords, least_on_the_simplex

X, TAIL = sp500(150, 5), CVaR(0.1)
BLOCKS, THIRDS = np.split(X.to_numpy(), 3), Barycenter(n_blocks=3)


def plain_program(nu, costs=0.0, cap=1.0):
    w, worst = cp.Variable(5), cp.Variable()
    alphas, shares = chords(nu, np.linspace(0, 1, 51))
    constraints = [cp.sum(w) == 1, w >= 0, w <= cap]
    for block in BLOCKS:
        levels, outcomes = cp.Variable((1, len(alphas))), cp.reshape(100 * block @ w, (50, 1), "F")
        below = cp.pos(np.ones((50, 1)) @ levels - outcomes @ np.ones((1, len(alphas))))
        constraints.append(cp.sum(below @ (shares / alphas)) / 50 - levels @ shares <= worst)
    objective = worst + 100 * costs * cp.norm1(w - 0.2)
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL) / 100


@pytest.mark.parametrize("nu", CONCAVE_FAMILIES, ids=repr)
@pytest.mark.parametrize(("costs", "cap"), [(0.0, 1.0), (1e-3, 0.3)])
def test_against_the_plain_program(nu, costs, cap):
    options = {"transaction_costs": costs, "previous_weights": 0.2, "max_weights": cap}
    model = MaxminPortfolio(nu, prior_estimator=THIRDS, **options).fit(X)
    assert model.risk_ == pytest.approx(plain_program(nu, costs, cap), abs=1e-6 * X.std().median())
    paid = costs * np.abs(model.weights_ - 0.2).sum()
    risks = [choquet_risk(block @ model.weights_, nu) + paid for block in BLOCKS]
    assert model.model_risks_.to_numpy() == pytest.approx(risks)
    assert model.risk_ == model.model_risks_.max()
    assert model.gap_ <= 1e-6


@pytest.mark.parametrize("prior", [EmpiricalPrior(), Barycenter([("only", EmpiricalPrior())])])
def test_one_model_is_choquet_portfolio(prior):
    found, right = (
        MaxminPortfolio(Wang(), prior_estimator=prior).fit(X),
        ChoquetPortfolio(Wang()).fit(X),
    )
    assert found.weights_ == pytest.approx(right.weights_, abs=1e-6)
    assert found.model_risks_.tolist() == pytest.approx([right.risk_])


def test_models_of_any_length_and_probabilities_whatever_the_trust_in_them():
    views = EntropyPooling(mean_views=["AAPL == -0.01"])
    models = [("early", WindowPrior(end=40)), ("all", EmpiricalPrior()), ("views", views)]
    model = MaxminPortfolio(TAIL, prior_estimator=Barycenter(models, [0, 1, 0])).fit(X)
    laws = [member.return_distribution_ for member in model.prior_estimator_.estimators_]

    def worst(w):
        return max(choquet_risk(law.returns @ w, TAIL, law.sample_weight) for law in laws)

    assert list(model.model_risks_.index) == ["early", "all", "views"]
    assert model.risk_ == pytest.approx(worst(model.weights_))
    assert model.risk_ <= least_on_the_simplex(worst, 5) + 1e-9


def test_a_utility_is_gilboa_and_schmeidlers():
    model = MaxminPortfolio(CVaR(1), utility=CRRA(5), prior_estimator=THIRDS).fit(X)

    def loss(w):
        return -maxmin_utility([1 + block @ w for block in BLOCKS], CRRA(5))

    assert model.utility_ == pytest.approx(-loss(model.weights_))
    assert model.utility_ >= -least_on_the_simplex(loss, 5) - 1e-7


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_caps_frontiers_and_errors(share):
    model = MaxminPortfolio(TAIL, prior_estimator=THIRDS, tail_weight=share)
    least = model.fit(X).risk_
    assert np.count_nonzero(model.weights_) == np.count_nonzero(model.weights_ > 1e-6)
    model.set_params(objective_function=ObjectiveFunction.MAXIMIZE_RETURN)
    caps = least * np.array([1.01, 1.02])
    model.set_params(max_risk=caps).fit(X)
    assert model.model_risks_.max(axis=1).to_numpy() == pytest.approx(caps)
    with pytest.raises(InfeasibleProblemError, match=rf"range is \[{str(least)[:7]}"):
        model.set_params(max_risk=0.9 * least).fit(X)


def test_cardinality_and_calibration():
    model = MaxminPortfolio(TAIL, prior_estimator=THIRDS, cardinality=1).fit(X)
    singles = [max(choquet_risk(block[:, k], TAIL) for block in BLOCKS) for k in range(5)]
    assert model.risk_ == pytest.approx(min(singles))
    calibrated = CalibratedPortfolio(MaxminPortfolio(TAIL), n_folds=2).fit(X)
    assert calibrated.risk_ > calibrated.in_sample_risk_
