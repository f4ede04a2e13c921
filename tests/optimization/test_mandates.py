"""A benchmark, limits on trading, scenarios that span several rows, and limits in a wrong unit."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from skfolio.model_selection import (
    CombinatorialPurgedCV,
    MultipleRandomizedCV,
    WalkForward,
    cross_val_predict,
    online_predict,
)
from skfolio.optimization import ObjectiveFunction as Goal
from skfolio.pre_selection import SelectKExtremes
from skfolio.prior import BlackLitterman, EmpiricalPrior, EntropyPooling, TimeSeriesFactorModel
from sklearn.base import clone
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from skchoquet import (
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    FrechetUtility,
    MaxminPortfolio,
    make_recommended_portfolio,
)
from skchoquet.distortions import CVaR, CVaRMixture, Wang
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.prior import FilteredPrior, SamplePrior, ScenarioLaw, TailPrior
from tests.data import sp500
from tests.oracles import choquet_risk

X, TAIL = sp500(300, 6), CVaR(0.1)  # AAPL, AMD, BAC, BBY, CVX, GE
EQUAL = np.full(6, 1 / 6)
BOLD = {"objective_function": Goal.MAXIMIZE_RETURN}
pytestmark = pytest.mark.filterwarnings("error", "ignore:`max_tracking_.* is 0.5,")  # Slack.


def book_with_options(rng, size):
    """A year's profit on four assets, two puts and a call, and the market value of each."""
    returns = np.expm1(
        0.04 + rng.normal(size=(size, 5)) @ np.r_[0.1 * np.eye(4), [[0, 0.02, 0.1, 0.15]]]
    )
    spot = 1 + returns[:, 2:3]
    payoffs = np.maximum((np.array([0.9, 1.0, 1.1]) - spot) * [1, 1, -1], 0)
    prices = payoffs.mean(axis=0) * rng.uniform(0.9, 1.3, 3)
    return np.c_[returns, payoffs - prices], np.r_[np.ones(4), prices]


def most_return_by_lp(P, p, alpha, values, bounds, outcomes_and_caps):
    """Each cap is on the expected shortfall of P w less some benchmark's outcomes."""
    (size, n), k = P.shape, len(outcomes_and_caps)
    own = sparse.block_diag([sparse.hstack([-np.ones((size, 1)), -sparse.eye(size)])] * k)
    caps = sparse.block_diag([np.r_[1, p / alpha][None]] * k)
    found = linprog(
        np.r_[-p @ P, np.zeros(k * (size + 1))],
        sparse.bmat([[np.tile(-P, (k, 1)), own], [None, caps]]),
        np.concatenate(
            [*(-y for y, _ in outcomes_and_caps), [cap for _, cap in outcomes_and_caps]]
        ),
        np.r_[values, np.zeros(k * (size + 1))][None],
        [1],
        [*bounds, *([(None, None)] + [(0, None)] * size) * k],
    )
    assert found.success
    return found.x[:n]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([40, 200, 700]), st.booleans(), st.booleans())
def test_both_caps_against_the_plain_program(seed, size, is_weighted, is_by_returns):
    rng = np.random.default_rng(seed)
    P, values = book_with_options(rng, size)
    p = rng.dirichlet(np.full(size, 2.0)) if is_weighted else np.full(size, 1 / size)
    policy, alpha = np.r_[rng.dirichlet(np.full(4, 3.0)), 0, 0, 0], rng.choice([0.05, 0.1, 0.3])
    most = choquet_risk(P @ policy, CVaR(alpha), p) + rng.uniform(0, 0.02)
    astray, bounds = rng.uniform(0.005, 0.04), [(0, 1)] * 4 + [(-0.5, 0.5)] * 3
    model = ChoquetPortfolio(
        CVaR(alpha),
        **BOLD,
        max_risk=most,
        max_tracking_risk=astray,
        benchmark_weights=None if is_by_returns else policy,
        min_weights=np.array(bounds)[:, 0],
        max_weights=np.array(bounds)[:, 1],
        budget=None,
        add_constraints=lambda w: values @ w == 1,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # An option's payoff often stands still.
        model.fit(P, P @ policy, sample_weight=p)
    right = most_return_by_lp(P, p, alpha, values, bounds, [(0 * p, most), (P @ policy, astray)])
    assert model.weights_ == pytest.approx(right, abs=5e-5)
    assert model.gap_ <= 1e-8


@pytest.mark.parametrize(
    "options",
    [
        {"distortion": Wang()},
        {"objective_function": Goal.MAXIMIZE_RATIO},
        {"target_weights": [0.5, 0, 0, 0, 0.5, 0]},
        {"transaction_costs": 1e-3, "previous_weights": EQUAL},
        {"tail_weight": 0.0},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_tracking_risk_is_what_is_capped(options):
    model = ChoquetPortfolio(CVaRMixture(), benchmark_weights=EQUAL, max_tracking_risk=0.004)
    active = model.set_params(**options).fit_predict(X).returns - X @ EQUAL
    assert choquet_risk(active, model.distortion) == pytest.approx(0.004, rel=1e-4)


def test_it_is_capped_under_every_rival():
    for options, y in (({"benchmark_weights": EQUAL}, None), ({}, X @ EQUAL)):
        model = MaxminPortfolio(TAIL, max_tracking_risk=0.005, **options).fit(X, y)
        laws = [member.return_distribution_ for member in model.prior_estimator_.estimators_]
        risks = [choquet_risk(law.returns @ (model.weights_ - EQUAL), TAIL) for law in laws]
        assert max(risks) == pytest.approx(0.005)


@pytest.mark.parametrize(
    "prior", [TailPrior(), EntropyPooling(FilteredPrior(demean=True))], ids=str
)
@pytest.mark.parametrize("cap", ["max_tracking_error", "max_tracking_risk"])
def test_a_benchmark_is_rescaled_with_the_rows(prior, cap):
    model = ChoquetPortfolio(TAIL, prior_estimator=prior, **{cap: 0.001})
    right = clone(model).set_params(benchmark_weights=dict.fromkeys(X, 1 / 6)).fit(X).weights_
    assert np.abs(right - EQUAL).max() < 0.1
    assert model.fit(X, X @ EQUAL).weights_ == pytest.approx(right, abs=1e-6)


def test_what_the_assets_do_not_explain_is_rescaled_too():
    rng = np.random.default_rng(0)
    shocks = rng.normal(0, 0.01, (1500, 4)) * np.repeat([3.0, 1.0], 750)[:, None]
    assets, y = shocks[:, :3], shocks.mean(axis=1)
    prior = FilteredPrior(long_run_share=0.01)
    model = ChoquetPortfolio(prior_estimator=prior, max_tracking_error=0.5, min_weights=1 / 3)
    online = clone(model).fit(assets[:900], y[:900]).partial_fit(assets[900:], y[900:])
    for each in (model.fit(assets, y), online):
        error = each.limits_.loc["max_tracking_error", "value"]
        assert error == pytest.approx(0.01 * np.sqrt(3 / 144 + 1 / 16), rel=0.15)


def test_a_benchmark_with_a_wrong_name_or_a_lost_asset():
    model = ChoquetPortfolio(prior_estimator=TailPrior(), max_tracking_risk=1e-6)
    with pytest.raises(ValueError, match=r"`benchmark_weights`.*APPL"):
        model.set_params(benchmark_weights={"APPL": 0.5, "GE": 0.5}).fit(X)
    gone = X.assign(AMD=X["AMD"].iloc[:-30])
    with pytest.warns(DataWarning) as said:
        model.set_params(benchmark_weights={"AMD": 0.5, "BAC": 0.1, "GE": 0.4}).fit(gone)
    assert any("`benchmark_weights` holds ['AMD']" in str(each.message) for each in said)
    assert model.weights_ == pytest.approx([0, 0, 0.2, 0, 0, 0.8], abs=1e-3)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_inertia_is_a_cost_in_the_objective_alone(is_weighted):
    p = np.linspace(1, 3, 300) if is_weighted else None
    held, risks = np.array([0.3, 0, 0.1, 0.2, 0.2, 0.2]), X.apply(choquet_risk, args=(TAIL, p))
    model = ChoquetPortfolio(TAIL, previous_weights=held, inertia=0.05).fit(X, sample_weight=p)
    costly = ChoquetPortfolio(TAIL, previous_weights=held, transaction_costs=0.05 * risks)
    assert model.weights_ == pytest.approx(costly.fit(X, sample_weight=p).weights_, abs=1e-6)
    assert model.risk_ == pytest.approx(choquet_risk(X @ model.weights_, TAIL, p))
    assert model.predict(X).total_cost == 0
    short = clone(model).set_params(
        previous_weights=-held, budget=-1, min_weights=-1, max_weights=0
    )
    assert short.fit(-X, sample_weight=p).weights_ == pytest.approx(-model.weights_, abs=1e-6)


@pytest.mark.parametrize("held", [None, 0.0, {"GONE": 1.0}], ids=str)
def test_inertia_needs_holdings(held):
    model = ChoquetPortfolio(previous_weights=held, inertia=0.5).fit(X)
    assert model.weights_ == pytest.approx(ChoquetPortfolio().fit(X).weights_)


def test_the_total_turnover_against_a_hook():
    model = ChoquetPortfolio(TAIL, previous_weights=EQUAL, max_total_turnover=0.3).fit(X)
    hooked = ChoquetPortfolio(TAIL, add_constraints=lambda w: cp.norm1(w - EQUAL) <= 0.3).fit(X)
    assert model.weights_ == pytest.approx(hooked.weights_, abs=1e-7)
    still = model.set_params(max_total_turnover=0).fit(X)
    assert still.weights_ == pytest.approx(EQUAL, abs=1e-9)


@pytest.mark.parametrize("Optimiser", [ChoquetPortfolio, FrechetUtility, ChoquetRiskBudgeting])
def test_a_walk_forward_caps_each_periods_turnover(Optimiser):
    model = Optimiser(previous_weights=[0.5, 0.1, 0.1, 0.1, 0.1, 0.1], max_total_turnover=0.05)
    periods = cross_val_predict(model, X, cv=WalkForward(50, 150))
    assert [period.turnover for period in periods] == pytest.approx([0.05] * 3, abs=1e-5)


def test_selling_what_has_left_counts_and_is_done_whatever_the_cap():
    held = dict.fromkeys(X.columns[:4], 0.2) | {"GONE": 0.2}
    model = ChoquetPortfolio(TAIL, previous_weights=held, max_total_turnover=0.5)
    assert model.fit_predict(X).turnover == pytest.approx(0.5)
    with pytest.warns(ParameterWarning, match="trades 0.4, which is over `max_total_turnover`"):
        assert model.set_params(max_total_turnover=0.1).fit_predict(X).turnover == pytest.approx(
            0.4
        )


def test_the_recipe_trades_less_in_a_walk_forward():
    def traded(**options):
        periods = cross_val_predict(
            make_recommended_portfolio(**options), X, cv=WalkForward(15, 200)
        )
        return sum(period.turnover for period in periods[1:])

    assert traded() < 0.7 * traded(inertia=0)
    assert make_recommended_portfolio(**BOLD).inertia == 0


def test_the_recipe_under_every_splitter():
    model, walk = make_recommended_portfolio(), WalkForward(50, 200)
    selected = make_pipeline(SelectKExtremes(k=4), model).set_output(transform="pandas")
    paths = [
        cross_val_predict(model, X, cv=KFold(2)),
        cross_val_predict(model, X.to_numpy(), cv=walk),
        cross_val_predict(selected, X, cv=walk),
        online_predict(model, X, warmup_size=200, test_size=50),
        *cross_val_predict(model, X, cv=CombinatorialPurgedCV(4, 2))[:1],
        *cross_val_predict(model, X, cv=MultipleRandomizedCV(walk, 2, 4, random_state=0)),
    ]
    for path in paths:
        assert [period.weights.sum() for period in path] == pytest.approx([1] * len(path))


class Sums(SamplePrior):
    """Scenarios that are sums of five rows."""

    horizon_ = 5

    def _learn(self, data):
        picks = np.random.default_rng(0).integers(len(data.table), size=(5, 2000))
        self.return_distribution_ = ScenarioLaw.of(data.table.values[picks].sum(axis=0), None)
        self.annualization_factor_ = 250

    def _describe(self):
        return replace(super()._describe(), rows=None)


@pytest.mark.parametrize(
    "prior",
    [Sums(), EntropyPooling(Sums()), BlackLitterman(["GE == 0.01"], prior_estimator=Sums())],
)
def test_costs_and_rates_are_for_the_span(prior):
    terms = {
        "transaction_costs": {"CVX": 0.005},
        "management_fees": 0.001,
        "risk_free_rate": 0.0005,
    }
    model = ChoquetPortfolio(TAIL, prior_estimator=prior, **terms).fit(X)
    whole, rows = model.predict(model.prior_estimator_.return_distribution_), model.predict(X)
    assert (model.horizon_, whole.annualization_factor, rows.annualization_factor) == (5, 50, 250)
    assert model.risk_ == pytest.approx(choquet_risk(whole.returns, TAIL))
    charge = 0.005 * model.weights_[4] + 0.001
    assert rows.returns == pytest.approx(X.to_numpy() @ model.weights_ - charge / 5)
    assert rows.risk_free_rate == pytest.approx(0.0001)


@pytest.mark.parametrize("cap", ["max_cdar", "max_tracking_error", "max_tracking_risk"])
def test_what_needs_single_rows_is_refused(cap):
    model = ChoquetPortfolio(prior_estimator=EntropyPooling(Sums()), **{cap: 0.5})
    with pytest.raises(ValueError, match=f"{cap}.*spans a horizon of 5 rows"):
        model.fit(X, X @ EQUAL)
    if cap != "max_cdar":
        assert model.set_params(benchmark_weights=EQUAL).fit(X).weights_.sum() == pytest.approx(1)


def test_moments_and_scenarios_of_different_spans_are_refused():
    yearly = EmpiricalPrior(is_log_normal=True, investment_horizon=252)
    for prior in (yearly, BlackLitterman(["GE == 0.1"], prior_estimator=yearly)):
        for model in (MaxminPortfolio(), FrechetUtility(), ChoquetPortfolio(tail_weight="auto")):
            with pytest.raises(ValueError, match="investment_horizon=252"):
                model.set_params(prior_estimator=prior).fit(X)
    ChoquetPortfolio(prior_estimator=yearly, min_return=0.1).fit(X)  # As MeanRisk takes it.
    factors = TimeSeriesFactorModel(factor_prior_estimator=Sums())
    with pytest.raises(ValueError, match="span 5 rows"):
        ChoquetPortfolio(prior_estimator=factors).fit(X, factors=sp500(300, 8).iloc[:, 6:])


def test_a_frontier_carries_the_returns_that_were_optimised():
    model = ChoquetPortfolio(
        prior_estimator=BlackLitterman(["GE == 0.003"]), efficient_frontier_size=3
    )
    frontier = model.fit_predict(X)
    right = model.weights_ @ model.prior_estimator_.return_distribution_.mu
    assert [frontier.expected_returns[point.name] for point in frontier] == pytest.approx(right)


@pytest.mark.parametrize(
    "options",
    [
        {"max_weights": 25},
        {"max_weights": {"CVX": 250_000}, "min_weights": -0.1},
        {"min_weights": -10},
        {"max_short": 30, "min_weights": -1},
        {"max_long": 130, "min_weights": -1},
        {"max_turnover": 10},
        {"max_total_turnover": 20},
        {"linear_constraints": ["CVX + GE <= 40"]},
        {"max_risk": 2.5},
        {"max_max_drawdown": 20},
        {"max_tracking_risk": 2, "benchmark_weights": EQUAL},
        {"previous_weights": 1e6 * EQUAL},
        {"benchmark_weights": 100 * EQUAL},
        {"benchmark_weights": EQUAL, "budget": 1e4, "max_weights": None},
        {"target_weights": 100 * EQUAL},
        {"transaction_costs": 10},
        {"risk_free_rate": 2},
        {"inertia": 1.5},
    ],
    ids=lambda options: next(iter(options)),
)
def test_per_cent_and_money_are_named(options):
    name = next(iter(options)).replace("linear_constraints", "CVX")
    with pytest.warns(ParameterWarning, match=f"`{name}.*per cent"):
        ChoquetPortfolio(**options).fit(X)


@pytest.mark.parametrize(
    ("options", "unit"),
    [
        ({"max_weights": 2, "max_risk": 1, "max_total_turnover": 2}, 1),
        ({"min_weights": -10, "max_weights": 10, "previous_weights": [6, -5, 0, 0, 0, 0]}, 1),
        ({"budget": 1e6, "max_weights": 4e5, "previous_weights": 1e6 * EQUAL, "max_risk": 5e4}, 1),
        ({"max_risk": 5, "max_max_drawdown": 60, "transaction_costs": 0.1}, 100),
    ],
)
def test_leverage_money_and_returns_in_per_cent_raise_no_alarm(options, unit):
    model = ChoquetPortfolio(**options).fit(unit * X)
    assert model.weights_.sum() == pytest.approx(model.budget)


@pytest.mark.parametrize(
    ("goal", "cause"), [(Goal.MAXIMIZE_UTILITY, "risk_aversion"), (Goal.MINIMIZE_RISK, "budget")]
)
def test_an_empty_book_says_why(goal, cause):
    with pytest.warns(ParameterWarning, match=f"holds nothing.*{cause}"):
        ChoquetPortfolio(objective_function=goal, budget=0, min_weights=-1).fit(X)


def test_a_table_of_one_column_is_its_series():
    caps = pd.Series([0.3, 0.1], ["CVX", "AAPL"])
    right = ChoquetPortfolio(max_weights=caps).fit(X).weights_
    assert ChoquetPortfolio(max_weights=caps.to_frame()).fit(X).weights_ == pytest.approx(right)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y: 100 * y, "per cent"),
        (lambda y: (1 + y).cumprod(), "prices"),
        (lambda y: y.mask(y.index == y.index[9], -0.9999), "missing-value code"),
    ],
)
def test_a_benchmark_is_screened_as_the_assets_are(spoil, cause):
    model = ChoquetPortfolio(max_tracking_risk=0.02, fallback=ChoquetPortfolio())
    with pytest.warns(DataWarning, match=rf"\['y'\].*{cause}"):
        model.fit(X, spoil(X.mean(axis=1)))


def test_a_misspelt_holding_is_not_sold_in_silence():
    with pytest.warns(ParameterWarning, match="previous_weights.*'amd '"):
        ChoquetPortfolio(inertia=0.1, previous_weights={"amd ": 0.5, "GONE": 0.5}).fit(X)
