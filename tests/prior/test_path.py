import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EmpiricalMu
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.pre_selection import SelectKExtremes
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning, ProblemTooLargeError
from skchoquet.prior import FilteredPrior, PathPrior, TailPrior
from tests.data import factor_returns, random_covariance, sp500
from tests.simulation import garch_market, smoothed_returns

X, SHORTFALL = sp500(800, 4), PessimisticRisk(CVaR(0.025))


def scenarios(table, **options):
    return PathPrior(**options).fit(table).return_distribution_.returns


def test_independent_normal_rows_add_their_covariance():
    risks, spreads = [], []
    for seed in range(9):
        rng = np.random.default_rng(seed)
        covariance = 1e-4 * random_covariance(rng, 10)
        rows = rng.multivariate_normal(np.zeros(10), covariance, 2520)
        found, weights = scenarios(rows, horizon=10, compounded=False), rng.normal(1, 1, 10)
        risks.append(
            SHORTFALL(found @ weights) / 2.3378 / (10 * weights @ covariance @ weights) ** 0.5
        )
        spreads.append(np.cov(found.T) / 10 - covariance)
    assert np.median(risks) == pytest.approx(1, abs=0.08)
    assert np.abs(np.mean(spreads, axis=0)).max() < 0.2e-4


def test_a_year_of_smoothed_returns():
    """By simulation of the process, the year's CVaR at 5% is 0.132."""
    options, risk = (
        {"horizon": 12, "compounded": False, "annualization_factor": 12},
        PessimisticRisk(CVaR(0.05)),
    )
    tables = (np.transpose([smoothed_returns(300, 5 * k + j) for j in range(5)]) for k in range(10))
    found = [risk(column) for table in tables for column in scenarios(table, **options).T]
    assert np.median(found) == pytest.approx(0.132, rel=0.1)


def test_it_follows_a_known_covariance_for_any_book():
    errors = []
    for seed in range(12):
        rows, covariance = garch_market(1500, 4, seed)
        books = np.array([[1, 1, 1, 1], [1, -1, 0, 0], [0, 0, 0, 1]])
        truth = np.sqrt(np.diag(books @ covariance @ books.T))
        errors.append(np.log([(scenarios(rows) @ books.T).std(0), (rows @ books.T).std(0)] / truth))
    followed, plain = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert followed < 0.75 * plain


def test_a_first_storm_is_believed_in_new_rows():
    """The rows of the fit are independent, and so teach it that volatility does not cluster."""
    rows = np.random.default_rng(0).normal(0, np.repeat([[0.01], [0.03]], [2000, 40], 0), (2040, 5))
    prior = PathPrior().fit(rows[:2000])
    assert prior.scenarios_.std().median() == pytest.approx(0.01, rel=0.05)
    assert prior.partial_fit(rows[2000:]).scenarios_.std().median() == pytest.approx(0.03, rel=0.25)


def put(spot, days):
    """Black and Scholes's price, struck at 0.97, at a volatility of 1% a day."""
    spread = 0.01 * days**0.5
    d = np.log(spot / 0.97) / spread
    return 0.97 * stats.norm.cdf(spread / 2 - d) - spot * stats.norm.cdf(-spread / 2 - d)


def gjr_paths(variance, shocks):
    returns = np.empty(shocks.shape)
    for step, shock in enumerate(shocks):
        returns[step] = variance**0.5 * shock
        variance = 3e-6 + (0.02 + 0.12 * (shock < 0)) * returns[step] ** 2 + 0.89 * variance
    return returns, variance


def test_a_repriced_put_against_a_simulation_of_the_true_process():
    def sold_put(returns):
        return SHORTFALL(put(1.0, 30) - put(1 + returns, 20))

    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        history, variance = gjr_paths(1e-4, rng.normal(size=2500))
        true = np.prod(1 + gjr_paths(variance, rng.normal(size=(10, 40_000)))[0], axis=0) - 1
        book = PathPrior(horizon=10).fit(pd.DataFrame({"index": history})).scenarios_
        errors.append(np.log(sold_put(book["index"].to_numpy()) / sold_put(true)))
    assert abs(np.mean(errors)) < 0.1
    assert np.std(errors) < 0.25


@settings(max_examples=12)
@given(st.integers(1, 30), st.booleans(), st.booleans(), st.integers(2, 400))
def test_paths_end_in_the_scenarios_whose_means_are_exact(horizon, compounded, has_means, n_paths):
    options = {"compounded": compounded, "mu_estimator": EmpiricalMu() if has_means else None}
    prior = PathPrior(horizon=horizon, n_paths=n_paths, **options).fit(X)
    paths, found, mu = prior.sample_paths(), prior.scenarios_, has_means * X.mean().to_numpy()
    assert paths.shape == (n_paths if horizon > 1 else len(X), horizon, 4)
    assert (prior.horizon_, list(found)) == (horizon, list(X))
    ends = np.prod(1 + paths, axis=1) - 1 if compounded else paths.sum(axis=1)
    assert np.abs(ends - found.to_numpy()).max() < 1e-12
    right = (1 + mu) ** horizon - 1 if compounded else horizon * mu
    assert found.mean().to_numpy() == pytest.approx(right, abs=1e-12)
    assert prior.return_distribution_.mu.any() == has_means


def test_it_repeats_itself_and_keeps_its_scenarios_to_itself():
    prior = PathPrior(horizon=5, n_paths=500).fit(X)
    book = prior.scenarios_
    book["AAPL"] = 0.0
    stored = pickle.loads(pickle.dumps(prior))
    assert np.array_equal(stored.sample_paths(), prior.sample_paths())
    assert np.array_equal(prior.scenarios_, scenarios(X, horizon=5, n_paths=500))
    assert not np.array_equal(
        prior.scenarios_, scenarios(X, horizon=5, n_paths=500, random_state=1)
    )


def test_each_asset_has_its_own_unit():
    units, options = (
        np.array([1, 100, 1e-2, 3]),
        {"horizon": 4, "compounded": False, "n_paths": 300},
    )
    assert scenarios(X * units, **options) / units == pytest.approx(
        scenarios(X, **options), abs=1e-6
    )


@pytest.mark.parametrize("prior", [PathPrior(), TailPrior(), FilteredPrior()], ids=repr)
@pytest.mark.parametrize("digits", [17, 6])
def test_a_blend_stays_a_blend_and_changes_nothing_else(prior, digits):
    table = X.assign(MIX=0.6 * X["AAPL"] + 0.4 * X["BAC"] - 1e-5).round(digits).iloc[:, ::-1]
    found = prior.fit(table).return_distribution_.returns[:, ::-1]
    assert (found @ [0.6, 0, 0.4, 0, -1]).std() < max(10.0**-digits, 1e-14)
    if digits > 16:
        assert found[:, :4] == pytest.approx(prior.fit(X).return_distribution_.returns, abs=1e-6)


@pytest.mark.parametrize("prior", [PathPrior(), TailPrior(), FilteredPrior()], ids=repr)
@pytest.mark.parametrize("days", [20, 120])
def test_a_broken_peg_is_believed(prior, days):
    table = np.random.default_rng(1).normal(0, 0.007, (1500 + days, 4))
    table[:1500, 3] /= 50
    with pytest.warns(DataWarning, match=r"volatility of \[3\] has risen .*-fold since row 150"):
        spreads = prior.fit(table).return_distribution_.returns.std(axis=0)
    assert spreads == pytest.approx(0.007, rel=0.3)


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@settings(max_examples=8)
@given(st.sets(st.integers(701, 799), max_size=3), st.sampled_from([1, 3]))
def test_new_rows_may_be_cut_anywhere(cuts, horizon):
    table = X.copy()
    table.iloc[720:745, 0], table.iloc[750, 1], table.iloc[760] = 0.0, np.nan, np.nan
    whole, pieces = (PathPrior(horizon=horizon, n_paths=200).fit(table[:700]) for _ in range(2))
    for start, end in zip([700, *sorted(cuts)], [*sorted(cuts), 800], strict=True):
        pieces.partial_fit(table[start:end])
    assert pieces.scenarios_.equals(whole.partial_fit(table[700:]).scenarios_)


def test_partial_fit_follows_the_market_and_takes_up_a_new_asset():
    table = sp500(1300, 3)[:700]  # It ends soon after the crash of 2020.
    table = table.loc[:"2020-04-01"]
    prior = PathPrior().fit(table[:-40])
    calm = prior.scenarios_.std()
    stormy = prior.partial_fit(table[-40:]).scenarios_.std()
    assert (stormy > 1.5 * calm).all()
    assert stormy.to_numpy() == pytest.approx(scenarios(table).std(axis=0), rel=0.15)
    table.iloc[:-50, 0] = np.nan
    with pytest.warns(DataWarning, match="too new"):
        prior.fit(table[:-40])
    assert prior.partial_fit(table[-40:]).scenarios_.notna().all(axis=None)


def test_a_late_listing_keeps_its_risk_and_its_correlations():
    young = X.copy()
    young.iloc[:500, 0] = np.nan
    found, right = (np.cov(scenarios(table, horizon=5).T) for table in (young, X))
    assert found[0] == pytest.approx(right[0], rel=0.3)
    young.iloc[-15:, 1] = np.nan
    with pytest.warns(DataWarning, match="AMD.*gone"):
        prior = PathPrior(horizon=2, n_paths=50).fit(young)
    assert np.isnan(prior.sample_paths()).any(axis=(0, 1)).tolist() == [False, True, False, False]


@pytest.mark.parametrize("horizon", [1, 4])
def test_sample_weights(horizon):
    spoilt, p = X.copy(), np.ones(len(X))
    spoilt.iloc[300], p[300] = 0.1, 0
    found = PathPrior(horizon=horizon).fit(spoilt, sample_weight=p).return_distribution_
    assert found.returns == pytest.approx(
        scenarios(X.drop(X.index[300]), horizon=horizon), abs=1e-9
    )
    rows = np.random.default_rng(0).normal(0, 0.01, (1000, 2))
    rows[100], p = -0.1, np.where(np.arange(1000) == 100, 50.0, 1.0)
    prior = PathPrior(horizon=horizon).fit(rows, sample_weight=p)
    assert prior.return_distribution_.sample_weight is None
    assert np.mean(prior.sample_paths()[..., 0] < -0.06) == pytest.approx(50 / 1049, rel=0.15)


def test_more_assets_than_rows():
    with pytest.warns(DataWarning, match="history is short"):
        model = MeanRisk(prior_estimator=PathPrior(horizon=3, n_paths=2000)).fit(
            factor_returns(130, 200)
        )
    law = model.prior_estimator_.return_distribution_
    assert np.linalg.eigvalsh(law.covariance).min() > 1e-3 * np.diag(law.covariance).min()
    past = factor_returns(130, 200).std(axis=0) * 3**0.5
    assert np.median(law.returns.std(axis=0) / past) == pytest.approx(1, abs=0.15)


def test_cash_earns_its_rate_and_no_loss_passes_everything():
    wild = np.expm1(np.random.default_rng(0).normal(0, np.r_[[0.15] * 280, [0.6] * 20]))
    table = pd.DataFrame({"wild": wild, "cash": 0.002})
    for horizon in (1, 24):
        found = scenarios(
            table, horizon=horizon, mu_estimator=EmpiricalMu(), annualization_factor=12
        )
        assert found[:, 0].min() >= -1
        assert found[:, 1] == pytest.approx(1.002**horizon - 1, rel=1e-9)


def test_halts_can_be_taken_as_real():
    table = X.copy()
    table.iloc[-60:, 0] = 0.0
    for kind in (PathPrior, TailPrior, FilteredPrior):
        assert not kind(detect_halts=False).fit(table).excluded_
        with pytest.warns(DataWarning, match="halted"):
            assert list(kind().fit(table).excluded_) == ["AAPL"]


def test_it_serves_optimisers_in_pipelines_searches_and_backtests():
    prior = PathPrior(horizon=5, n_paths=400)
    theirs = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior)
    ours, cv = ChoquetPortfolio(CVaR(0.05), prior_estimator=prior), WalkForward(100, 600)
    assert cross_val_predict(ours, X, cv=cv).returns == pytest.approx(
        cross_val_predict(theirs, X, cv=cv).returns, abs=1e-5
    )
    pipeline = make_pipeline(SelectKExtremes(k=3).set_output(transform="pandas"), ours)
    grid = {"choquetportfolio__prior_estimator__horizon": [1, 5]}
    search = GridSearchCV(pipeline, grid, cv=cv, error_score="raise").fit(X)
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0


@pytest.mark.parametrize("prior", [PathPrior(), TailPrior(), FilteredPrior(demean=True)], ids=repr)
def test_skfolio_sees_that_there_are_no_expected_returns(prior):
    model = MeanRisk(objective_function=ObjectiveFunction.MAXIMIZE_RATIO, prior_estimator=prior)
    with pytest.raises(ValueError, match="expected returns"):
        model.fit(X)


def test_memory_ignores_the_horizon():
    def peak(horizon):
        tracemalloc.start()
        PathPrior(horizon=horizon, n_paths=2000).fit(factor_returns(300, 30))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(100) < 1.2 * peak(5)


@pytest.mark.parametrize(
    ("options", "table", "error", "words"),
    [
        ({"horizon": 10**6}, X, ProblemTooLargeError, "limit of 2,000,000,000"),
        ({"horizon": 2, "n_paths": 10**8}, X, ProblemTooLargeError, "Paths × assets"),
        ({"horizon": 0}, X, ValueError, "`horizon`"),
        ({"compounded": "yes"}, X, ValueError, "`compounded`"),
        ({"horizon": 2}, 100 * X, ValueError, "per cent"),
        ({}, X[::-1], ValueError, "increasing order"),
        ({}, X[:2], ValueError, "n_samples=2"),
    ],
)
def test_refusals(options, table, error, words):
    with pytest.raises(error, match=words):
        PathPrior(**options).fit(table)


def test_calm_returns_in_per_cent_are_named():
    with pytest.warns(DataWarning, match="per cent"):
        PathPrior(horizon=5, n_paths=100).fit(np.random.default_rng(0).normal(0, 0.2, (500, 2)))


def test_volatility_does_not_run_away_over_a_year_of_days():
    table = sp500(2520, 6)
    paths = PathPrior(horizon=252, n_paths=1000, compounded=False).fit(table).sample_paths()
    assert paths[:, -60:].std(axis=(0, 1)) == pytest.approx(table.std(), rel=0.4)
