import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.optimization import HierarchicalRiskParity, MeanRisk, RiskBudgeting
from sklearn.base import clone

from skchoquet import ChoquetPortfolio
from skchoquet.prior import FilteredPrior, make_forecast_prior
from tests.data import factor_returns, sp500

X = sp500(200, 4)
PRIORS = [FilteredPrior(), FilteredPrior(10, 50, demean=True, horizon=5), make_forecast_prior(21)]


def law_of(prior, table, **metadata):
    return clone(prior).fit(table, **metadata).return_distribution_


@pytest.mark.parametrize(("horizon", "long_run"), [(1, 0.5), (7, 0.2)])
def test_against_a_plain_loop(horizon, long_run):
    deviations = (X - X.mean()).to_numpy()
    typical, recent, sizes = np.abs(deviations).mean(axis=0), np.ones(4), []
    for row in [*np.abs(deviations) / typical, 0]:
        sizes.append(long_run + (1 - long_run) * recent)
        recent += (1 - 0.5 ** (1 / 30)) * (row - recent)
    aged = [
        [x / sizes[max(t - age, 0)] for t, x in enumerate(deviations)] for age in range(horizon)
    ]
    widening = np.sqrt(np.mean(np.square(aged), (0, 1)) / np.mean(np.square(aged[0]), 0)).mean()
    right = np.array(aged[0]) * sizes[-1] * widening
    prior = FilteredPrior(horizon=horizon, long_run_share=long_run)
    assert law_of(prior, X).returns == pytest.approx(right - right.mean(0) + X.mean().to_numpy())


def test_with_both_off_it_is_the_sample_and_memory_only_weighs_it():
    law = law_of(FilteredPrior(None), X)
    assert np.array_equal(law.returns, X)
    assert law.sample_weight is None
    p = law_of(FilteredPrior(None, 40), X, sample_weight=np.r_[np.ones(199), 3]).sample_weight
    assert p[[-42, -2, -1]] / p[-2] == pytest.approx([0.5, 1, 3 * 2 ** (1 / 40)])


@pytest.mark.parametrize("prior", PRIORS)
@settings(max_examples=8)
@given(seed=st.integers(0, 99), cut=st.integers(25, 199), unit=st.sampled_from([1e-4, 1, 1e4]))
def test_one_law_whatever_the_batches_or_the_unit(prior, seed, cut, unit):
    rng, table = np.random.default_rng(seed), X.copy()
    table.iloc[: rng.integers(150), 1] = np.nan
    p = rng.integers(0, 4, len(X))
    law = law_of(prior, table, sample_weight=p)
    assert law.mu == pytest.approx(law.sample_weight @ law.returns)
    assert law.covariance == pytest.approx(np.cov(law.returns.T, aweights=law.sample_weight))
    online = clone(prior).partial_fit(unit * table[:cut], sample_weight=p[:cut])
    online.partial_fit(unit * table[cut:], sample_weight=p[cut:])
    assert online.return_distribution_.returns / unit == pytest.approx(law.returns, abs=1e-9)


def test_a_row_of_no_weight_has_no_effect():
    spoilt, p = X.copy(), np.arange(200) != 190
    spoilt.iloc[190] = -0.9
    first, second = (law_of(FilteredPrior(horizon=5), t, sample_weight=p) for t in (X, spoilt))
    assert first.returns[p] == pytest.approx(second.returns[p])


@pytest.mark.parametrize("prior", PRIORS)
def test_assets_that_are_new_gone_halted_or_constant(prior):
    table = sp500(200, 7)
    table.iloc[:190, 0], table.iloc[-6:, 1], table.iloc[-150:, 2] = np.nan, np.nan, 0.0
    table.iloc[-65:-5, 3], table.iloc[-2:, 4], table.iloc[:, 5] = 0.0, np.nan, 1e-4
    law, whole = law_of(prior, table), law_of(prior, sp500(200, 7))
    assert law.investable_mask.tolist() == [False] * 3 + [True] * 4
    assert np.diag(law.covariance)[3:5] == pytest.approx(np.diag(whole.covariance)[3:5], rel=0.4)
    assert np.ptp(law.returns[:, 5]) < 1e-12
    assert ChoquetPortfolio(prior_estimator=prior).fit(table).weights_[:3].tolist() == [0, 0, 0]


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("shape", [(1, 2), (2, 3), (5, 2), (30, 40)])
def test_short_histories(prior, shape):
    table = factor_returns(*shape)
    spreads = law_of(prior, table).returns.std(axis=0)
    assert spreads == pytest.approx(table.std(axis=0), rel=0.5, abs=1e-15)


@pytest.mark.parametrize("Optimiser", [MeanRisk, RiskBudgeting, HierarchicalRiskParity])
def test_skfolio_shuns_an_asset_that_has_turned_wild(Optimiser):
    table = np.random.default_rng(0).normal(0, 0.01, (500, 4))
    table[:40, 0] *= 3
    table[-40:, 1] *= 3
    weights = Optimiser(prior_estimator=make_forecast_prior()).fit(table).weights_
    assert weights[1] < 0.8 * weights[0]


def test_a_refused_batch_changes_nothing():
    prior = FilteredPrior().fit(X[:100])
    with pytest.raises(ValueError, match=r"infinity.*AAPL"):
        prior.partial_fit(X[100:].assign(AAPL=np.inf))
    assert prior.partial_fit(X[100:]).return_distribution_.mu == pytest.approx(X.mean().to_numpy())


@pytest.mark.parametrize(
    "options",
    [
        {"volatility_half_life": 0},
        {"memory_half_life": -1},
        {"horizon": 0.5},
        {"long_run_share": 0},
        {"demean": "no"},
    ],
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        FilteredPrior(**options).fit(X)
