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
from skchoquet.prior import SamplePrior, ScenarioLaw, TailPrior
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


def jumpy(size, n_assets=4, rows=756):
    """Normal assets, but for a calm first one that jumps on 3% of the days."""
    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.01, (rows, n_assets))
    values[:, 0] = rng.normal(0, 0.004, rows) + size * (rng.random(rows) < 0.03)
    return values - values.mean(axis=0)


def auto(**options):
    return ChoquetPortfolio(CVaR(0.05), **{"tail_weight": "auto"} | options)


@pytest.mark.parametrize("budget", [-1, 100, -0.01])
def test_the_evidence_follows_the_budgets_sign_and_size(budget):
    right = auto(max_weights=0.65).fit(jumpy(0.02))
    lower, upper = sorted([0, 0.65 * budget])
    model = auto(budget=budget, min_weights=lower, max_weights=upper).fit(
        np.sign(budget) * jumpy(0.02)
    )
    assert 0 < model.tail_weight_ == right.tail_weight_ < 1
    assert model.weights_ / budget == pytest.approx(right.weights_, abs=1e-4)


ACCRUING = 0.03 / 360 * np.resize([1, 1, 1, 1, 3], 756)
BILLS = np.r_[np.zeros(600), np.linspace(0, 0.002, 156)]  # Too lively to pass for cash.


@pytest.mark.parametrize("most", [0, 0.5])
def test_cash_leaves_the_evidence_of_the_rest(most):
    right = auto().fit(jumpy(0.02))
    model = auto(max_weights=[1, 1, 1, 1, most]).fit(np.c_[jumpy(0.02), ACCRUING])
    assert model.tail_weight_ == right.tail_weight_
    assert most or model.weights_[:4] == pytest.approx(right.weights_, abs=1e-6)


@pytest.mark.parametrize("share", ["auto", 0.0, 0.5])
@pytest.mark.parametrize(
    ("cash", "options"),
    [
        (ACCRUING, {}),
        (BILLS, {}),
        (None, {"budget": 0, "min_weights": -1}),
        (None, {"budget": None, "max_budget": 1}),
    ],
    ids=["cash", "bills", "neutral", "no budget"],
)
def test_the_risk_is_true_of_a_book_unlike_the_calmest(cash, options, share):
    returns = jumpy(-0.04) + np.array([0.003, 0.0002, 0, 0])
    returns = returns if cash is None else np.c_[returns, cash]
    model = auto(objective_function=ObjectiveFunction.MAXIMIZE_RETURN, max_risk=0.008)
    model.set_params(tail_weight=share, **options).fit(returns)
    true = choquet_risk(returns @ model.weights_, CVaR(0.05))
    assert model.risk_ == pytest.approx(true, rel=0.05)
    assert model.limits_.loc["max_risk", "value"] == pytest.approx(model.risk_)


def test_the_light_tail_of_cash_does_not_tempt_it_into_stocks():
    returns = np.c_[jumpy(-0.04) + np.array([0.006, 0, 0, 0]), ACCRUING]
    model = auto(tail_weight=0.0).fit(returns)
    assert model.weights_[-1] > 0.99
    assert model.risk_ == pytest.approx(
        choquet_risk(returns @ model.weights_, CVaR(0.05)), abs=1e-4
    )


def test_a_neutral_book_believes_skew_and_not_noise():
    def belief(returns):
        model = auto(budget=0, min_weights=-1, min_return=2e-4)
        return model.fit(returns + np.linspace(0.001, 0, 6)).tail_weight_

    assert belief(jumpy(-0.05, 6)) > 0.8
    noise = [np.random.default_rng(seed).normal(0, 0.01, (500, 6)) for seed in range(8)]
    assert np.mean([belief(each) for each in noise]) < 0.2


def test_simulated_scenarios_know_no_more_than_their_rows():
    class Resampled(SamplePrior):
        def _learn(self, data):
            picks = np.random.default_rng(0).integers(len(data.table), size=6000)
            self.return_distribution_ = ScenarioLaw.of(data.table.values[picks], None)

    noise = [np.random.default_rng(seed).normal(0, 0.01, (200, 6)) for seed in range(5)]
    assert np.mean([auto(prior_estimator=Resampled()).fit(x).tail_weight_ for x in noise]) < 0.3
    assert np.mean([auto().fit(np.tile(x, (30, 1))).tail_weight_ for x in noise]) > 0.9
