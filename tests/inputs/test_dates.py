"""Where order matters dates must run forward, and what is dated meets the right scenarios."""

import numpy as np
import pandas as pd
import pytest
from skfolio.model_selection import online_predict
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import BenchmarkTracker, MeanRisk
from skfolio.prior import EmpiricalPrior, EntropyPooling, ReturnDistribution
from sklearn.base import clone

from skchoquet import (
    ChoquetPortfolio,
    FrechetUtility,
    PessimisticRisk,
    RiskForecaster,
    WassersteinBarycenterPrior,
)
from skchoquet.prior import FilteredPrior, WindowPrior
from tests.data import FACTOR_MODEL, sp500

X = sp500(120, 4)
Y, FACTORS = X.mean(axis=1), sp500(120).iloc[:, -3:]
MONTHS = pd.period_range("2001", periods=120, freq="M")
SPELLINGS = {
    "datetime": X.index,
    "zoned": X.index.tz_localize("Asia/Tokyo"),
    "periods": X.index.to_period("D"),
    "date objects": pd.Index(X.index.date),
    "integers": X.index.strftime("%Y%m%d").astype(int),
    "months": MONTHS.strftime("%Y%m").astype(int),
    "quarters": pd.period_range("1990", periods=120, freq="Q").astype(str),
    "first level": pd.MultiIndex.from_arrays([X.index, range(120)]),
    "second level": pd.MultiIndex.from_arrays([["US"] * 120, X.index]),
    "three levels": pd.MultiIndex.from_arrays([X.index.year, X.index.month, X.index.day]),
    "floats": X.index.strftime("%Y%m%d").astype(float),
    "years": range(1901, 2021),
    "decimal years": (2001 + np.arange(120) / 12).round(3),
    "arrow": X.index.astype("timestamp[s][pyarrow]"),
} | {
    text: X.index.strftime(text)
    for text in (
        "%Y-%m-%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d%b%Y",
        "%Y%m%d 09:30",
    )
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_any_spelling(spelling):
    table, prior = X.set_axis(SPELLINGS[spelling]), WindowPrior(window_size=20)
    assert prior.fit(table).return_distribution_.mu == pytest.approx(X[-20:].mean().to_numpy())
    with pytest.raises(ValueError, match=r"increasing order.*Sort"):
        prior.fit(table[::-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rate", "digits"), [(4, 2), (12, 2), (12, 9), (52, 3), (252, 9)])
def test_decimal_years_give_their_frequency(rate, digits):
    table = X.set_axis((2001 + np.arange(120) / rate).round(digits))
    assert RiskForecaster(weights=0.25).fit(table).annualization_factor_ == rate


@pytest.mark.parametrize("labels", [range(120, 0, -1), [f"run {n}" for n in range(2120, 2000, -1)]])
def test_labels_that_are_no_dates_may_fall(labels):
    law = WindowPrior(window_size=20).fit(X.set_axis(labels)).return_distribution_
    assert law.mu == pytest.approx(X[-20:].mean().to_numpy())


@pytest.mark.parametrize(
    "options",
    [
        {"prior_estimator": FilteredPrior()},
        {"prior_estimator": WassersteinBarycenterPrior()},
        {"prior_estimator": EmpiricalPrior(EWMu(), EWCovariance())},
        {"max_cdar": 1},
    ],
)
def test_everything_that_follows_time_needs_it_forward(options):
    with pytest.raises(ValueError, match="increasing order"):
        ChoquetPortfolio(**options).fit(X[::-1])


def test_order_is_free_where_it_does_not_matter():
    assert ChoquetPortfolio().fit(X[::-1]).risk_ == pytest.approx(ChoquetPortfolio().fit(X).risk_)


class BadDays(EmpiricalPrior):
    def fit(self, X, y=None):
        return super().fit(X[X["AMD"] < 0])


class Simulated(EmpiricalPrior):
    def fit(self, X, y=None):
        draws = np.random.default_rng(0).multivariate_normal(X.mean(), X.cov(), len(X))
        self.return_distribution_ = ReturnDistribution(draws.mean(0), np.cov(draws.T), draws)
        return self


@pytest.mark.parametrize(
    ("prior", "rows"),
    [
        (WindowPrior(window_size=50), slice(70, None)),
        (WindowPrior(WindowPrior(window_size=40), end=90), slice(50, 90)),
        (EmpiricalPrior(max_history=50), slice(70, None)),
        (EntropyPooling(WindowPrior(end=60)), slice(60)),
        (WassersteinBarycenterPrior([("a", WindowPrior(end=60))], method="quantile"), slice(60)),
        (BadDays(), X["AMD"] < 0),
    ],
)
def test_a_benchmark_meets_the_rows_that_the_scenarios_stand_for(prior, rows):
    found = ChoquetPortfolio(prior_estimator=prior, max_tracking_error=0.002).fit(X, Y)
    right = ChoquetPortfolio(max_tracking_error=0.002).fit(X[rows], Y[rows])
    assert found.weights_ == pytest.approx(right.weights_, abs=1e-4)


def test_scenarios_rebuilt_from_factors_keep_their_dates():
    options = {
        "prior_estimator": FACTOR_MODEL,
        "max_tracking_error": 0.02,
        "max_cdar": 1,
    }
    model = ChoquetPortfolio(**options).fit(X, Y, factors=FACTORS)
    scenarios = model.prior_estimator_.return_distribution_.returns
    assert np.linalg.norm(scenarios @ model.weights_ - Y) / np.sqrt(119) <= 0.02 + 1e-8


def test_a_benchmark_is_remembered_between_batches():
    model = ChoquetPortfolio(max_tracking_error=0.002)
    right = model.fit(X, Y).weights_
    assert model.fit(X[:60], Y[:60]).partial_fit(X[60:], Y[60:]).weights_ == pytest.approx(right)
    assert model.fit(X, sp500(200, 4).mean(axis=1)).weights_ == pytest.approx(right)


@pytest.mark.parametrize(
    "prior", [Simulated(), WassersteinBarycenterPrior(None, None, "free_support", n_support=120)]
)
@pytest.mark.parametrize("cap", ["max_tracking_error", "max_max_drawdown", "max_ulcer_index"])
def test_undated_scenarios_are_refused_beside_anything_dated(prior, cap):
    with pytest.raises(ValueError, match=f"{cap}.*stand for no"):
        ChoquetPortfolio(prior_estimator=prior, **{cap: 0.5}).fit(X, Y)


@pytest.mark.parametrize("Optimiser", [ChoquetPortfolio, MeanRisk])
def test_a_barycenter_keeps_constraints_on_factors(Optimiser):
    prior = WassersteinBarycenterPrior([("a", FACTOR_MODEL), ("b", EmpiricalPrior())])
    law = clone(FACTOR_MODEL).fit(X, factors=FACTORS).return_distribution_
    exposures = law.factor_model.loading_matrix[:, 0]
    free = Optimiser(prior_estimator=prior).fit(X, factors=FACTORS)
    limit = (free.weights_ @ exposures + exposures.max()) / 2
    model = Optimiser(
        prior_estimator=prior, linear_constraints=[f"{FACTORS.columns[0]} >= {limit}"]
    )
    assert model.fit(X, factors=FACTORS).weights_ @ exposures == pytest.approx(limit, abs=1e-5)
    merged = model.prior_estimator_.return_distribution_
    (root,) = merged.covariance_sqrt.components
    assert root @ root.T == pytest.approx(merged.covariance)


def test_a_tracker_cannot_cap_the_risk_that_it_does_not_see():
    with pytest.raises(ValueError, match="excess returns"):
        BenchmarkTracker(add_constraints=PessimisticRisk().constraint(0.05)).fit(X, Y)


def test_a_window_moves_on_with_each_batch():
    model = ChoquetPortfolio(prior_estimator=WindowPrior(window_size=30))
    last = online_predict(model, X, warmup_size=40, test_size=20)[-1]
    assert last.weights == pytest.approx(ChoquetPortfolio().fit(X[70:100]).weights_, abs=1e-6)


def test_online_failures_reach_the_fallback_but_bad_parameters_do_not():
    options = {"fallback": "previous_weights", "previous_weights": 0.25}
    assert FrechetUtility(theta=0.5, **options).partial_fit(X).weights_ == pytest.approx(0.25)
    with pytest.raises(ValueError, match="`theta`"):
        FrechetUtility(theta=-1, **options).partial_fit(X)
