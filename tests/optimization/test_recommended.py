"""The recommended portfolio, and tails that count only as far as the evidence goes."""

import cvxpy as cp
import numpy as np
import pytest
from skfolio.metrics import make_scorer
from skfolio.model_selection import OnlineGridSearch, WalkForward, cross_val_predict
from skfolio.moments import EmpiricalMu
from skfolio.optimization import MeanRisk, ObjectiveFunction
from sklearn.model_selection import GridSearchCV

from skchoquet import ChoquetPortfolio, PessimisticRisk, make_recommended_portfolio
from skchoquet.distortions import CVaR, CVaRMixture, Wang
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.optimization._problem._evidence import _chance_gain
from skchoquet.prior import TailPrior
from skchoquet.utility_functions import CRRA
from tests.data import sp500
from tests.oracles import choquet_risk
from tests.simulation import option_market, symmetric_excess

X, TAIL = sp500(400, 6), CVaR(0.1)


def test_on_symmetric_returns_it_is_as_good_as_least_variance_and_full_belief_is_not():
    assert symmetric_excess(120, 25, n_runs=30) < 1.01 < symmetric_excess(120, 25, 10, 1.0) - 0.02


def test_it_finds_the_puts():
    model = make_recommended_portfolio().fit(option_market(1500))
    assert model.tail_weight_ == 1
    assert model.weights_[8:].sum() > 0.8
    assert MeanRisk(prior_estimator=TailPrior()).fit(option_market(1500)).weights_[8:].sum() < 0.5


def test_the_gain_of_chance_against_simulation():
    gains, expected, p = [], [], np.full(300, 1 / 300)
    for seed in range(25):
        rng = np.random.default_rng(seed)
        rows = rng.normal(size=(300, 8)) / np.sqrt(rng.chisquare(8, (300, 1)))
        rows = np.linalg.qr(rows - rows.mean(axis=0))[0] * np.sqrt(300)
        least = ChoquetPortfolio(TAIL).fit(rows).risk_
        gains.append(choquet_risk(rows.mean(axis=1), TAIL) / least - 1)
        expected.append(7 * _chance_gain(np.linalg.norm(rows, axis=1), p, 8, TAIL))
    assert np.mean(expected) == pytest.approx(np.mean(gains), rel=0.25)


@pytest.mark.parametrize("share", [0.0, 0.4])
@pytest.mark.parametrize("options", [{}, {"max_weights": 0.25}, {"min_weights": -0.2}], ids=str)
def test_the_blend_against_the_plain_program(share, options):
    calmest = (X - X.mean()) @ MeanRisk(**options).fit(X).weights_
    multiple, w, R = choquet_risk(calmest, TAIL) / calmest.std(), cp.Variable(6), 100 * X.to_numpy()
    elliptical = multiple * cp.norm((R - R.mean(axis=0)) @ w) / 399**0.5 - R.mean(axis=0) @ w
    blend = share * cp.sum_largest(-R @ w, 40) / 40 + (1 - share) * elliptical
    bounds = [w >= options.get("min_weights", 0), w <= options.get("max_weights", 1)]
    right = cp.Problem(cp.Minimize(blend), [cp.sum(w) == 1, *bounds]).solve(cp.CLARABEL) / 100
    model = ChoquetPortfolio(TAIL, tail_weight=share, **options).fit(X)
    assert model.risk_ == pytest.approx(right, rel=1e-4)
    assert model.risk_ == pytest.approx(model.problem_values_["objective"], rel=1e-9)
    assert (model.tail_weight_, model.gap_ <= 1e-8) == (share, True)


@pytest.mark.parametrize("nu", [TAIL, Wang()], ids=repr)
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_constraints_and_caps_hold_under_the_blend(nu, share):
    model = ChoquetPortfolio(nu, tail_weight=share)
    least = model.fit(X).risk_
    assert np.count_nonzero(model.set_params(cardinality=2).fit(X).weights_) == 2
    model.set_params(cardinality=None, objective_function=ObjectiveFunction.MAXIMIZE_RETURN)
    assert model.set_params(max_risk=1.1 * least).fit(X).risk_ == pytest.approx(
        1.1 * least, rel=1e-5
    )
    with pytest.raises(InfeasibleProblemError, match=rf"range is \[{str(least)[:7]}"):
        model.set_params(max_risk=0.9 * least).fit(X)


def test_it_is_the_recipe_in_its_docstring():
    nu = CVaRMixture((0.03, 0.1, 0.3), (0.3, 0.4, 0.3))
    pinned = ChoquetPortfolio(nu, prior_estimator=TailPrior(), tail_weight="auto", inertia=0.015)
    assert repr(make_recommended_portfolio()) == repr(pinned)


@pytest.mark.parametrize(
    "options",
    [
        {"efficient_frontier_size": 3},
        {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO},
        {"transaction_costs": 1e-4, "previous_weights": 1 / 6, "max_turnover": 0.05},
        {"threshold_long": 0.1},
        {"utility": CRRA(5)},
        {"distortion": Wang(), "solver": "CLARABEL"},
        {"max_cdar": 0.3, "l2_coef": 0.01},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_takes_any_option(options):
    model = make_recommended_portfolio(prior_estimator__mu_estimator=EmpiricalMu(), **options)
    assert model.fit(X).weights_.sum(axis=-1) == pytest.approx(1)
    assert np.max(model.gap_) <= 1e-6


def test_cash_and_too_few_rows():
    model = make_recommended_portfolio(max_weights={"CASH": 0.5}).fit(X.assign(CASH=1e-4))
    right = make_recommended_portfolio().fit(X).weights_
    assert model.weights_ == pytest.approx(np.append(right, 1) / 2, abs=1e-3)
    with pytest.warns(UserWarning, match="history is short"):
        assert make_recommended_portfolio().fit(sp500(15)).tail_weight_ == 0


def test_the_year_reaches_the_ratios():
    months = sp500(n_assets=4).resample("ME").sum()
    model = make_recommended_portfolio().fit(months)
    assert model.annualization_factor_ == model.predict(months).annualization_factor == 12
    told = make_recommended_portfolio(annualization_factor=12)
    assert cross_val_predict(told, months, cv=WalkForward(90, 200)).annualization_factor == 12


def test_in_a_grid_search_and_an_online_one():
    risk, grid = PessimisticRisk(TAIL), {"prior_estimator__volatility_memory": [0.02, 0.5]}
    model, cv = make_recommended_portfolio(), WalkForward(100, 200)
    scorer = make_scorer(risk, greater_is_better=False)
    scores = GridSearchCV(model, grid, scoring=scorer, cv=cv).fit(X).cv_results_["mean_test_score"]
    assert np.ptp(scores) > 0
    options = {"warmup_size": 200, "test_size": 100, "return_predictions": True}
    search = OnlineGridSearch(model, grid, refit=risk.best_index, **options).fit(X)
    growing = WalkForward(100, 200, expand_train=True)
    risks = [
        risk(cross_val_predict(model.set_params(**each), X, cv=growing))
        for each in search.cv_results_["params"]
    ]
    assert search.best_index_ == np.argmin(risks)
    assert risk(search.cv_results_["predictions"][0]) == pytest.approx(risks[0])


@pytest.mark.parametrize("options", [{"tail_weight": 2}, {"tail_weight": 0.5, "utility": CRRA(2)}])
def test_refusals(options):
    with pytest.raises(ValueError, match="`tail_weight`"):
        ChoquetPortfolio(**options).fit(X)
