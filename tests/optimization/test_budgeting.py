import inspect
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import (
    EqualWeighted,
    NestedClustersOptimization,
    RiskBudgeting,
    StackingOptimization,
)
from skfolio.prior import EmpiricalPrior, EntropyPooling

from skchoquet import (
    CalibratedPortfolio,
    ChoquetRiskBudgeting,
    PessimisticRisk,
    WassersteinBarycenterPrior,
)
from skchoquet.distortions import CostOfCapital, CVaR, DualPower, Wang
from skchoquet.exceptions import InfeasibleProblemError, UnboundedProblemError
from skchoquet.prior import FilteredPrior
from tests.data import CONCAVE_FAMILIES, sp500

X = sp500(300, 6)
TAIL = CVaR(0.05)


def shares(model):
    return model.contributions_ / model.risk_


def test_it_has_the_parameters_of_risk_budgeting():
    ours, theirs = (inspect.signature(k).parameters for k in (ChoquetRiskBudgeting, RiskBudgeting))
    differ = {
        name for name in theirs if name not in ours or ours[name].default != theirs[name].default
    }
    assert differ == {"risk_measure", "solver"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"risk_budget": [1, 2, 3, 4, 5, 6]},
        {"risk_budget": {"AAPL": 3, "BAC": 1, "GE": 2}},
        {"min_weights": 0.13},
        {"max_weights": {"CVX": 0.1}},
        {"min_return": 0.0005},
        {"management_fees": {"AMD": 0.01}},
        {"groups": [list("aabbcc")], "linear_constraints": ["a >= 0.4"]},
        {"linear_constraints": ["BAC == 2 * GE"]},
        {"left_inequality": [[1, 1, 0, 0, 0, 0]], "right_inequality": [0.15]},
        {"add_constraints": lambda w: w[0] <= 0.05 * cp.sum(w)},
        {"add_constraints": lambda w: cp.norm(w) <= 0.412 * cp.sum(w)},
        {"add_objective": lambda w: 0.02 * w[0]},
        {"prior_estimator": EntropyPooling(mean_views=["AAPL == -0.004"])},
        {"prior_estimator": WassersteinBarycenterPrior()},
        {"solver": "CLARABEL"},
    ],
    ids=lambda options: "-".join(options),
)
def test_at_cvar_the_weights_are_skfolios(options):
    theirs = RiskBudgeting(RiskMeasure.CVAR, **options).fit(X)
    ours = ChoquetRiskBudgeting(TAIL, **options).fit(X)
    assert ours.weights_ == pytest.approx(theirs.weights_, abs=3e-5)
    assert ours.risk_ == pytest.approx(theirs.problem_values_["risk"], 2e-5)
    assert ours.contributions_.sum() == pytest.approx(ours.risk_, 1e-7)
    assert ours.gap_ <= 1e-9


def test_ginis_mean_difference_is_skfolios():
    centred = X[:80] - X[:80].mean()
    theirs = RiskBudgeting(RiskMeasure.GINI_MEAN_DIFFERENCE).fit(centred).weights_
    assert ChoquetRiskBudgeting(DualPower(2)).fit(centred).weights_ == pytest.approx(
        theirs, abs=2e-4
    )


@pytest.mark.parametrize("distortion", [TAIL, Wang(0.5), CostOfCapital()], ids=repr)
def test_independent_normal_assets(distortion):
    """Points on a circle, like normals, give each portfolio one law up to its deviation."""
    angles, spreads, budgets = np.arange(4000) * np.pi / 2000, np.array([0.01, 0.04]), [0.2, 0.8]
    table = np.c_[np.cos(angles), np.sin(angles)] * spreads
    right = np.sqrt(budgets) / spreads
    model = ChoquetRiskBudgeting(distortion, risk_budget=budgets).fit(table)
    assert model.weights_ == pytest.approx(right / right.sum(), abs=5e-4)


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from([*CONCAVE_FAMILIES, CostOfCapital()]),
    st.sampled_from([(8, 12), (40, 4), (250, 6)]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([1e-4, 1, 1e4]),
)
def test_contributions_are_the_budgets(seed, nu, shape, has_ties, is_weighted, unit):
    rng, (n_rows, n_assets) = np.random.default_rng(seed), shape
    table = rng.standard_t(4, shape) + rng.normal(size=(n_rows, 1))
    table = unit * (np.round(table) if has_ties else table) * rng.uniform(0.2, 2, n_assets)
    p = rng.integers(0, 4, n_rows) + (np.arange(n_rows) < 3) if is_weighted else np.ones(n_rows)
    p, budgets = p / p.sum(), rng.integers(0, 5, n_assets) + np.eye(n_assets)[0]
    table -= p @ table + 0.05 * unit
    model = ChoquetRiskBudgeting(nu, risk_budget=budgets).fit(table, sample_weight=p)
    assert shares(model) == pytest.approx(budgets / budgets.sum(), abs=1e-6)
    assert ((model.weights_ == 0) == (budgets == 0)).all()
    assert model.risk_ == pytest.approx(PessimisticRisk(nu)(table @ model.weights_, p), 1e-10)

    # The probabilities behind them are real ones: no event weighs more than ν allows.
    q = model.scenario_weights_
    assert model.contributions_ == pytest.approx(-model.weights_ * (q @ table), abs=1e-12 * unit)
    order = np.argsort(-q / np.maximum(p, 1e-300))
    assert (np.cumsum(q[order]) <= nu(np.cumsum(p[order])) + 1e-7).all()
    assert (q.sum(), min(q.min(), 0)) == pytest.approx((1, 0), abs=1e-7)


@settings(max_examples=10)
@given(st.floats(0.17, 0.2), st.sampled_from([TAIL, Wang(1)]), st.integers(0, 100))
def test_under_a_bound_no_portfolio_has_a_lower_ratio(cap, nu, seed):
    model, risk = ChoquetRiskBudgeting(nu, max_weights=cap).fit(X), PessimisticRisk(nu)
    w = model.weights_
    is_capped = w > cap - 1e-6
    assert is_capped.any()
    assert w.max() <= cap + 1e-9
    assert shares(model)[~is_capped].min() > 1 / 6
    rivals = 0.99 * w + 0.01 * np.random.default_rng(seed).dirichlet(np.ones(6), 300)
    rivals = np.vstack([w, rivals[rivals.max(axis=1) <= cap]])
    ratios = risk(X.to_numpy() @ rivals.T) / np.exp(np.log(rivals).mean(axis=1))
    assert len(rivals) > 1
    assert ratios[0] <= ratios.min() * (1 + model.gap_ * max(1, model.problem_values_["objective"]))


def test_budgets_by_name():
    right = ChoquetRiskBudgeting(risk_budget=[3, 0, 1, 0, 0, 2]).fit(X).weights_
    named = {"GE": 2, "AAPL": 3, "BAC": 1}
    for budgets in (named, pd.Series(named)):
        assert ChoquetRiskBudgeting(risk_budget=budgets).fit(X).weights_ == pytest.approx(right)
    numbered = X.set_axis([9, 8, 7, 6, 5, 4], axis=1)
    found = ChoquetRiskBudgeting(risk_budget={4: 2, 9: 3, 7: 1}).fit(numbered).weights_
    assert found == pytest.approx(right)


def test_a_hedge_with_no_budget_is_not_held():
    table = X.assign(hedge=-X["AAPL"] + 0.01)
    model = ChoquetRiskBudgeting(TAIL, risk_budget=[1] * 6 + [0]).fit(table)
    assert model.weights_[:6] == pytest.approx(ChoquetRiskBudgeting(TAIL).fit(X).weights_, abs=1e-5)
    assert model.weights_[6] == model.contributions_[6] == 0
    assert model.set_params(min_weights={"hedge": 0.02}).fit(table).weights_[6] == pytest.approx(
        0.02
    )


def test_an_asset_that_is_barred_or_not_yet_listed_gives_up_its_budget():
    right = np.append(0, ChoquetRiskBudgeting().fit(X.iloc[:, 1:]).weights_)
    barred = ChoquetRiskBudgeting(max_weights={"AAPL": 0}).fit(X)
    prior = EmpiricalPrior(EWMu(), EWCovariance())
    unlisted = ChoquetRiskBudgeting(prior_estimator=prior).fit(X.assign(AAPL=np.nan))
    for model in (barred, unlisted):
        assert model.weights_ == pytest.approx(right, abs=1e-5)
        assert shares(model) == pytest.approx([0] + [0.2] * 5, abs=1e-6)


def test_costs_add_to_the_risk():
    options = {
        "transaction_costs": 0.002,
        "management_fees": 0.001,
        "previous_weights": [1 / 6] * 6,
    }
    model = ChoquetRiskBudgeting(TAIL, **options).fit(X)
    assert model.risk_ == pytest.approx(model.predict(X).cvar)
    assert model.contributions_.sum() == pytest.approx(model.risk_, 1e-7)
    free = ChoquetRiskBudgeting(TAIL).fit(X)
    assert np.abs(model.weights_ - 1 / 6).sum() < np.abs(free.weights_ - 1 / 6).sum() - 0.01


def test_assets_of_very_different_risk():
    model = ChoquetRiskBudgeting(TAIL).fit(X * [1, 1, 1, 1, 1e-2, 1e-4])
    assert shares(model) == pytest.approx([1 / 6] * 6, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "distortion", "named"),
    [
        (X.assign(cash=0.0), TAIL, "cash"),
        (X.assign(cash=1e-4), TAIL, "cash"),
        (X.assign(short=-X["GE"]), TAIL, "short"),
        (X, Wang(0.02), "CVX"),
    ],
    ids=["cash", "interest", "hedge", "mild"],
)
def test_no_positive_risk_to_share(table, distortion, named):
    with pytest.raises(UnboundedProblemError, match=rf"{named}.*demean.*more pessimistic"):
        ChoquetRiskBudgeting(distortion).fit(table)
    spare = ChoquetRiskBudgeting(distortion, fallback=EqualWeighted()).fit(table)
    assert np.ptp(spare.weights_) == 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"risk_budget": [1, -1, 1, 1, 1, 1]}, ValueError, "`risk_budget`"),
        ({"risk_budget": [1, np.nan, 1, 1, 1, 1]}, ValueError, "`risk_budget`"),
        ({"risk_budget": np.zeros(6)}, ValueError, "`risk_budget`"),
        ({"risk_budget": [1, 1]}, ValueError, "risk_budget"),
        ({"min_weights": -0.1}, ValueError, "`min_weights`"),
        ({"distortion": Wang(-1)}, ValueError, "concave"),
        ({"max_weights": 0.1}, InfeasibleProblemError, "bounds"),
        ({"min_return": 0.01}, InfeasibleProblemError, "attainable range"),
        ({"linear_constraints": ["GE <= 0"]}, InfeasibleProblemError, "budget of 0"),
    ],
)
def test_bad_parameters(options, error, message):
    with pytest.raises(error, match=message):
        ChoquetRiskBudgeting(**options).fit(X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("options", "nu", "n_rows"),
    [
        ({"min_weights": 0.2}, Wang(), 120),
        ({"max_weights": 0.04995}, None, 300),
        ({"linear_constraints": ["AAPL >= 0.601", "AAPL <= 0.6"]}, Wang(), 300),
    ],
)
def test_limits_that_only_zero_weights_meet_are_infeasible(options, nu, n_rows):
    with pytest.raises(InfeasibleProblemError):
        ChoquetRiskBudgeting(nu, **options).fit(sp500(n_rows))


def test_parameters_that_would_mislead():
    with pytest.warns(UserWarning, match=r"CVaR\(0\.1\)"):
        ChoquetRiskBudgeting(cvar_beta=0.9).fit(X)


@pytest.mark.parametrize(
    ("plain", "scaled"),
    [
        (
            lambda w: w[:2] >= np.array([0.2, 0.15]),
            lambda w: w[:2] >= np.array([0.2, 0.15]) * cp.sum(w),
        ),
        (lambda w: [w[3] == 0.3], lambda w: w[3] == 0.3 * cp.sum(w)),
        (lambda w: cp.norm(w) <= 0.412, lambda w: cp.norm(w) <= 0.412 * cp.sum(w)),
    ],
)
def test_a_custom_constraint_binds_the_true_weights(plain, scaled):
    right = RiskBudgeting(RiskMeasure.CVAR, add_constraints=scaled).fit(X).weights_
    found = ChoquetRiskBudgeting(TAIL, add_constraints=plain).fit(X).weights_
    assert found == pytest.approx(right, abs=3e-5)


def test_several_targets_and_a_cap_on_another_risk():
    model = ChoquetRiskBudgeting(TAIL, min_return=[0.0003, 0.0008]).fit(X)
    assert model.weights_ @ X.mean() == pytest.approx([0.0003, 0.0008], 1e-5)
    assert model.contributions_.sum(axis=1) == pytest.approx(model.risk_, 1e-7)
    other = PessimisticRisk(CVaR(0.2))
    cap = 0.97 * other(X @ ChoquetRiskBudgeting(TAIL).fit(X).weights_)
    capped = ChoquetRiskBudgeting(TAIL, add_constraints=other.constraint(cap)).fit(X)
    assert other(X @ capped.weights_) == pytest.approx(cap, 1e-5)


@pytest.mark.parametrize(
    "compose",
    [
        lambda part: StackingOptimization([("a", part), ("b", EqualWeighted())], part, cv=2),
        lambda part: NestedClustersOptimization(part, part, cv=2),
    ],
    ids=["stacking", "clusters"],
)
def test_inside_skfolios_ensembles(compose):
    ours, theirs = (
        compose(m) for m in (ChoquetRiskBudgeting(TAIL), RiskBudgeting(RiskMeasure.CVAR))
    )
    assert ours.fit(X).weights_ == pytest.approx(theirs.fit(X).weights_, abs=2e-4)


def test_walking_forward_online_and_pickled():
    model = ChoquetRiskBudgeting(Wang())
    last = cross_val_predict(model, X, cv=WalkForward(train_size=200, test_size=50))[-1]
    online = pickle.loads(pickle.dumps(model.partial_fit(X[50:150]))).partial_fit(X[150:250])
    assert online.weights_ == pytest.approx(last.weights, abs=1e-6)


def test_demeaning_restores_a_risk_to_share():
    prior = FilteredPrior(None, None, demean=True)
    model = ChoquetRiskBudgeting(Wang(0.02), prior_estimator=prior).fit(X)
    assert shares(model) == pytest.approx([1 / 6] * 6, abs=1e-6)


def test_inside_a_calibrated_portfolio():
    parity = ChoquetRiskBudgeting(
        TAIL, risk_budget={"AAPL": 2, "GE": 1}, prior_estimator=FilteredPrior()
    )
    model = CalibratedPortfolio(parity, target_risk=0.01, n_folds=3).fit(X)
    assert model.risk_ == pytest.approx(0.01)
    assert model.weights_ / model.weights_.sum() == pytest.approx(parity.fit(X).weights_, abs=1e-6)
    assert shares(model.estimator_) == pytest.approx([2 / 3, 0, 0, 0, 0, 1 / 3], abs=1e-6)
