"""Numbers that are no numbers: NaN, rounding, underflow, and means that a prior has removed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import ObjectiveFunction
from skfolio.prior import EmpiricalPrior

from skchoquet import ChoquetPortfolio, ChoquetRiskBudgeting, FrechetUtility
from skchoquet.applications import allocate, premium
from skchoquet.distortions import CostOfCapital, ProportionalHazard, Wang
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.measures import choquet_expectation
from skchoquet.prior import FilteredPrior
from skchoquet.transport import free_support_barycenter, quantile_barycenter
from tests.data import sp500

X = sp500(120, 3)
SCALARS = [
    *("budget", "min_budget", "max_budget", "max_short", "max_long", "max_turnover", "min_return"),
    *("min_weights", "max_weights", "transaction_costs", "management_fees", "risk_free_rate"),
    *("threshold_long", "cardinality", "max_risk", "max_cvar", "max_variance", "l2_coef"),
]
NANS = [(name, np.nan) for name in SCALARS] + [
    ("max_weights", [1, np.nan, 1]),
    ("min_weights", {"AMD": np.nan}),
    ("previous_weights", pd.Series([0.5, pd.NA, 0.5], X.columns, dtype="Float64")),
    ("max_weights", np.ma.array([1, 1, 1], mask=[0, 1, 0])),
    ("left_inequality", np.array([[1, np.nan, 0]])),
    ("right_inequality", np.array([np.nan])),
    ("linear_constraints", [f"AMD <= {np.nan}"]),
    ("budget", np.inf),
]


@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
@pytest.mark.parametrize(("name", "value"), NANS, ids=[name for name, _ in NANS])
def test_nan_in_a_parameter_is_named(name, value, solver):
    for model in (ChoquetPortfolio(), ChoquetRiskBudgeting(), FrechetUtility()):
        if name in model.get_params():
            with pytest.raises(ValueError, match=f"`{name}`"):
                model.set_params(solver=solver, **{name: value}).fit(X)


@pytest.mark.parametrize(
    "options",
    [
        {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN},
        {"objective_function": ObjectiveFunction.MAXIMIZE_UTILITY},
        {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO},
        {"efficient_frontier_size": 3},
        {"min_return": -1.0},
        {"min_return": 1e-4},
        {"target_return": 1e-4},
    ],
    ids=str,
)
def test_a_prior_without_means_is_named_where_they_are_needed(options):
    model = ChoquetPortfolio(prior_estimator=FilteredPrior(demean=True), **options)
    failure = "demeaned"
    with pytest.warns(UserWarning, match=f"`{next(iter(options))}` needs .* demeaned"):  # noqa: PT031
        try:
            model.fit(X)
        except InfeasibleProblemError as error:
            failure = str(error)
    assert "demeaned" in failure


def test_least_risk_and_own_means_need_none_from_the_prior():
    prior = FilteredPrior(demean=True)
    own = {"min_return": 0.5, "overwrite_expected_return": lambda w: w[0]}
    with warnings.catch_warnings(action="error"):
        ChoquetPortfolio(prior_estimator=prior).fit(X)
        assert ChoquetPortfolio(prior_estimator=prior, **own).fit(X).weights_[0] >= 0.5 - 1e-9


@pytest.mark.parametrize("prior", [FilteredPrior(), EmpiricalPrior(EWMu(), EWCovariance())])
@pytest.mark.parametrize(
    "limit",
    [
        {"min_weights": {"AMD": 0.1}},
        {"min_weights": 0.1},
        {"min_weights": pd.Series({"AMD": 0.1})},
        {"linear_constraints": ["AMD + AAPL >= 0.1"]},
        {"left_inequality": [[0, -1, -1]], "right_inequality": [-0.1]},
    ],
    ids=str,
)
def test_a_limit_on_an_asset_that_is_left_out_is_not_dropped_in_silence(limit, prior):
    young = X.copy()
    young.iloc[:-5, 1] = np.nan
    with pytest.warns(UserWarning, match=rf"\['AMD'\].*`{next(iter(limit))}`"):
        ChoquetPortfolio(prior_estimator=prior, **limit).fit(young)


@pytest.mark.parametrize("nu", [Wang(0.5), ProportionalHazard(0.6)], ids=repr)
def test_probabilities_from_an_fft_price_like_panjers_recursion(nu):
    severity, exact = np.r_[0, [0.1] * 10, np.zeros(1013)], np.zeros(1024)
    exact[0] = np.exp(-3)
    for k in range(1, 1024):
        exact[k] = 3 / k * (np.arange(1, k + 1) * severity[1 : k + 1]) @ exact[k - 1 :: -1][:k]
    masses = np.fft.irfft(np.exp(3 * (np.fft.rfft(severity) - 1)), 1024)
    assert masses.min() < 0
    totals = np.arange(1024)
    assert premium((totals, masses), nu) == pytest.approx(premium((totals, exact), nu), rel=1e-7)
    with pytest.raises(ValueError, match="negative"):
        premium((totals, masses - 1e-9), nu)


def test_an_end_of_the_support_counts_however_rare_it_is():
    nu, claims = CostOfCapital(0.15), stats.binom(1000, 0.01)
    assert premium(claims, nu) == pytest.approx((10 + 150) / 1.15)
    assert choquet_expectation(stats.binom(2000, 0.9, loc=-5), nu) == pytest.approx(
        1795 / 1.15 - 0.75 / 1.15
    )
    merged = quantile_barycenter([claims, stats.binom(100, 0.3)])
    assert premium(merged, nu) == pytest.approx((20 + 0.15 * 550) / 1.15)


def test_a_barycenter_of_tables_keeps_their_labels_and_tells_of_negative_losses():
    rng, lines = np.random.default_rng(0), ["wind", "quake", "flood"]
    tables = [
        pd.DataFrame((rng.random((80, 3)) < p) * rng.pareto(2.5, (80, 3)), columns=lines)
        for p in (0.2, 0.3)
    ]
    with pytest.warns(UserWarning, match="`keep_variance` made .* negative"):
        free_support_barycenter(tables)
    merged = free_support_barycenter(tables, keep_variance=False)
    assert merged.points.min() >= 0
    assert list(merged.columns) == list(allocate(merged, Wang()).index) == lines
