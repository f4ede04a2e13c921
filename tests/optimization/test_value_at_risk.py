"""Distortions that are not concave, against the integer program and against a fine grid."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.measures import value_at_risk
from skfolio.optimization import ObjectiveFunction
from sklearn.base import clone

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, WassersteinBarycenterPrior
from skchoquet.distortions import CVaR, PiecewiseLinear, Prelec, TverskyKahneman, VaR
from skchoquet.exceptions import DataWarning, InfeasibleProblemError, ParameterWarning
from skchoquet.optimization import ChoquetRiskBudgeting, MaxminPortfolio
from skchoquet.prior import WindowPrior
from skchoquet.utility_functions import CRRA
from tests.data import sp500
from tests.oracles import choquet_risk
from tests.quantile_oracles import grid_optimum, integer_program, small_problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The history is short for a")

X = sp500(252).to_numpy()
FEW = X[:, 5:11]
MOST = {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}


def test_the_known_values_are_reached():
    least = ChoquetPortfolio(VaR(0.05)).fit(X)
    assert least.risk_ == pytest.approx(value_at_risk(X @ least.weights_), abs=1e-15)
    assert (least.risk_ <= 0.01207 * 1.005, least.solver_) == (True, "LOCAL_SEARCH")
    assert least.quantiles_ == pytest.approx({0.05: -least.risk_})
    for model in (
        ChoquetPortfolio(VaR(0.05), max_risk=0.019, **MOST),
        ChoquetPortfolio(max_value_at_risk=0.019, **MOST),
    ):
        returns = X @ model.fit(X).weights_
        assert value_at_risk(returns) <= 0.019
        assert returns.mean() >= 0.002091 * 0.995
        assert np.array_equal(clone(model).fit(X).weights_, model.weights_)


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_against_the_integer_programs_proven_optimum(seed):
    """With ties and probabilities. docs/solver.md says how often it falls short."""
    returns, p, alpha = small_problem(seed)
    unit, fit = returns.std(), {"sample_weight": p}
    least = integer_program(returns, p, alpha).value
    model = ChoquetPortfolio(VaR(alpha)).fit(returns, **fit)
    assert least - 1e-6 * unit <= model.risk_ <= least + 0.1 * unit
    assert model.risk_ - least <= model.gap_ * abs(model.risk_) + 1e-6 * unit

    cap = least + 0.3 * unit
    most = integer_program(returns, p, alpha, cap).value
    model = ChoquetPortfolio(max_value_at_risk=cap, value_at_risk_beta=1 - alpha, **MOST)
    with warnings.catch_warnings(action="ignore", category=ParameterWarning):  # It may be slack.
        outcomes = returns @ model.fit(returns, **fit).weights_
    mean = np.average(outcomes, weights=p)
    assert value_at_risk(outcomes, 1 - alpha, p) <= cap
    assert most - 0.1 * unit <= mean <= most + 1e-6 * unit
    assert most - mean <= model.gap_ * abs(mean) + 1e-6 * unit


@pytest.mark.parametrize(
    ("nu", "shortfall"),
    [
        (TverskyKahneman(), 1e-3),
        (Prelec(0.5), 1e-3),
        (lambda t: t**2, 1e-3),
        (PiecewiseLinear([0.05, 0.2], [0, 1]), 1e-3),
        (lambda t: 0.5 * np.minimum(t / 0.05, 1) + 0.5 * (t > 0.21), 0.1),  # It jumps midway.
    ],
)
@settings(max_examples=3)
@given(st.integers(0, 10_000))
def test_against_a_fine_grid(nu, shortfall, seed):
    returns, p, _ = small_problem(seed, n_assets=3)
    model = ChoquetPortfolio(nu).fit(returns, sample_weight=p)
    assert model.risk_ == pytest.approx(choquet_risk(returns @ model.weights_, nu, p))
    assert model.risk_ <= grid_optimum(returns, p, nu) + shortfall * returns.std()


def test_a_smooth_cap_holds_with_probabilities():
    p, nu = np.random.default_rng(0).dirichlet(np.full(len(FEW), 3)), TverskyKahneman()
    cap = ChoquetPortfolio(nu).fit(FEW, sample_weight=p).risk_ + 2e-4
    model = ChoquetPortfolio(nu, max_risk=cap, **MOST).fit(FEW, sample_weight=p)
    assert choquet_risk(FEW @ model.weights_, nu, p) <= cap + 1e-11


def test_rare_losses_are_hidden_in_one_bond():
    """Each of five bonds defaults in 4% of years, and any two together in more than 5%."""
    bonds = np.tile(np.linspace(0.06, 0.08, 5), (200, 1))
    bonds[np.arange(40), np.arange(40) // 8] = -1.0
    assert ChoquetPortfolio(VaR(0.05)).fit(bonds).weights_ == pytest.approx([0, 0, 0, 0, 1])


def test_a_cap_of_zero_is_met_by_cash():
    model = ChoquetPortfolio(max_value_at_risk=0.0, **MOST).fit(np.c_[FEW[:60, :2], np.zeros(60)])
    assert model.weights_ == pytest.approx([0, 0, 1])


def test_the_cap_holds_with_a_whole_mandate_and_in_money():
    def model(size):
        return ChoquetPortfolio(
            CVaR(0.1),
            objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
            risk_aversion=0.01,
            budget=size,
            max_weights=0.4 * size,
            left_inequality=[[1, 1, 0, 0, 0, 0]],
            right_inequality=[0.3 * size],
            transaction_costs=2e-4,
            previous_weights=np.full(6, size / 6),
            max_total_turnover=0.8 * size,
            max_value_at_risk=0.0165 * size,
        ).fit(FEW)

    shares, money = model(1.0), model(1e6)
    net = FEW @ shares.weights_ - 2e-4 * np.abs(shares.weights_ - 1 / 6).sum()
    row = shares.limits_.loc["max_value_at_risk"]
    assert value_at_risk(net) <= 0.0165
    assert (row["value"], row["binds"]) == (pytest.approx(value_at_risk(net)), True)
    assert money.weights_ == pytest.approx(1e6 * shares.weights_, abs=10)
    eased = clone(shares).set_params(max_value_at_risk=0.0165 + 1e-6).fit(FEW)
    gain = eased.problem_values_["objective"] - shares.problem_values_["objective"]
    assert row["shadow_price"] == pytest.approx(gain / 1e-6, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO},
        {"cardinality": 2, **MOST},
        {"min_weights": None, "max_weights": None, **MOST},
        {"utility": CRRA(2)},
        {"solver": "CLARABEL", **MOST},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_cap_goes_with_other_features(options):
    rows = FEW[-100:, :4]
    free = ChoquetPortfolio(**options | {"min_weights": 0}).fit(rows)
    cap = 0.97 * value_at_risk(rows @ free.weights_)
    model = ChoquetPortfolio(max_value_at_risk=cap, **options).fit(rows)
    assert value_at_risk(rows @ model.weights_) <= cap


def test_a_slack_cap_changes_nothing_and_is_proved():
    plain, capped = (ChoquetPortfolio(CVaR(), max_value_at_risk=c).fit(FEW) for c in (None, 0.03))
    assert capped.weights_ == pytest.approx(plain.weights_, abs=1e-6)
    assert capped.gap_ < 1e-6


@pytest.mark.parametrize("cap", [None, 0.019])
def test_a_frontier_rises(cap):
    nu = VaR(0.05) if cap is None else CVaR(0.05)
    model = ChoquetPortfolio(nu, efficient_frontier_size=4, max_value_at_risk=cap).fit(FEW)
    assert (np.diff(model.weights_ @ FEW.mean(axis=0)) > 0).all()
    assert (np.diff(model.risk_) >= -1e-9).all()
    assert (value_at_risk(FEW @ model.weights_.T) <= (cap or 1)).all()


def test_the_cap_holds_under_each_rival():
    rivals = [("old", WindowPrior(end=126)), ("new", WindowPrior(start=126))]
    model = MaxminPortfolio(prior_estimator=WassersteinBarycenterPrior(rivals), **MOST)
    weights = model.set_params(max_value_at_risk=0.018).fit(FEW).weights_
    worst = max(value_at_risk(half @ weights) for half in np.split(FEW, 2))
    assert 0.0179 < worst <= 0.018
    assert model.limits_.loc["max_value_at_risk", "value"] == pytest.approx(worst)
    least = MaxminPortfolio(VaR(0.05), prior_estimator=model.prior_estimator).fit(FEW)
    halves = [value_at_risk(half @ least.weights_) for half in np.split(FEW, 2)]
    assert least.model_risks_.tolist() == pytest.approx(halves)
    assert least.risk_ < worst


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_value_at_risk": -0.05}, "No portfolio exists.*max_value_at_risk=-0.05"),
        ({"max_value_at_risk": 0.0125}, "One may exist.*max_value_at_risk=0.0125.*search reached"),
        ({"max_value_at_risk": 0.02, "max_weights": 0.1}, "is within.*budget=1, max_weights=0.1"),
    ],
)
def test_the_error_says_whether_none_exists_or_none_was_found(options, words):
    with pytest.raises(InfeasibleProblemError, match=words):
        ChoquetPortfolio(**options).fit(FEW[:100, :4])


@pytest.mark.parametrize(
    "other", [{"utility": CRRA(2)}, {"ambiguity_radius": 0.01}, {"tail_weight": 0.5}]
)
def test_what_needs_concavity_names_the_pair(other):
    with pytest.raises(ValueError, match=rf"VaR\(\).*`{next(iter(other))}`"):
        ChoquetPortfolio(VaR(), **other).fit(FEW)
    with pytest.raises(ValueError, match=r"(?s)(?=.*VaR\(\))(?=.*budget)"):
        ChoquetRiskBudgeting(VaR()).fit(FEW)


def test_a_short_history_gets_a_warning_and_a_long_table_none():
    with pytest.warns(DataWarning, match="only 13 scenarios lie beyond"):
        ChoquetPortfolio(VaR(0.05)).fit(FEW)
    with warnings.catch_warnings(action="error"):
        ChoquetPortfolio(VaR(0.05)).fit(np.random.default_rng(0).normal(0, 0.01, (1000, 3)))
        ChoquetPortfolio(max_value_at_risk=0.03).fit(FEW)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"value_at_risk_beta": 0.99}, r"no effect.*VaR\(0.01\)"),
        ({"value_at_risk_beta": 0.05, "max_value_at_risk": -0.01}, "pass 0.95"),
    ],
)
def test_a_doubtful_level_is_named(options, words):
    with pytest.warns(ParameterWarning, match=words):
        ChoquetPortfolio(**options).fit(FEW)


def test_calibration_takes_the_cap_like_any_other():
    inner = ChoquetPortfolio(CVaR(0.05), max_value_at_risk=0.02, **MOST)
    model = CalibratedPortfolio(inner, n_folds=2).fit(FEW)
    assert model.limits_.loc["max_value_at_risk", "limit"] == 0.02
    with pytest.raises(ValueError, match=r"`target_risk`.*`max_value_at_risk`"):
        model.set_params(target_risk=0.05, max_leverage=2).fit(FEW)
    inner = ChoquetPortfolio(VaR(0.1), max_risk=0.017, **MOST)
    model = CalibratedPortfolio(inner, n_folds=2).fit(X[:, 5:8])
    assert model.estimator_.risk_ < model.risk_ <= 0.017
