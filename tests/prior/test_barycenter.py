import numpy as np
import pytest
from skfolio import RiskMeasure
from skfolio.datasets import load_factors_dataset, load_sp500_dataset
from skfolio.distribution import VineCopula
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EWCovariance, EWMu, LedoitWolf
from skfolio.optimization import HierarchicalRiskParity, MeanRisk, RiskBudgeting
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import (
    BlackLitterman,
    EmpiricalPrior,
    EntropyPooling,
    LoadingMatrixRegression,
    SyntheticData,
    TimeSeriesFactorModel,
)
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet import WassersteinBarycenterPrior as Barycenter
from skchoquet.exceptions import ProblemTooLargeError
from skchoquet.prior import WindowPrior
from skchoquet.transport import gaussian_barycenter
from tests.data import factor_returns, sp500

X = sp500(300, 5)
MEMBERS = [
    ("recent", WindowPrior(window_size=100)),
    (
        "views",
        BlackLitterman(
            ["AAPL == 0.002"], prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf())
        ),
    ),
    ("pooled", EntropyPooling(mean_views=["AMD == -0.004"])),
]
each_method = pytest.mark.parametrize("method", ["gaussian", "free_support", "quantile"])


def law_of(prior, X=X):
    return clone(prior).fit(X).return_distribution_


def assert_same_moments(law, mean, covariance):
    assert law.mu == pytest.approx(mean, abs=1e-12)
    assert law.covariance == pytest.approx(covariance, abs=1e-12)


@each_method
def test_moments_and_scenarios_describe_one_law(method):
    law = law_of(Barycenter(MEMBERS, [0.2, 0.3, 0.5], method))
    p = law.sample_weight
    assert_same_moments(law, np.average(law.returns, 0, p), np.cov(law.returns.T, aweights=p))
    members = [law_of(prior) for _, prior in MEMBERS]
    means, covariances = [m.mu for m in members], [m.covariance for m in members]
    expected = gaussian_barycenter(means, covariances, [0.2, 0.3, 0.5])
    assert_same_moments(
        law, expected.mean, law.covariance if method == "quantile" else expected.covariance
    )


@each_method
@pytest.mark.parametrize("index", range(3))
def test_a_sole_model_comes_back(method, index):
    member = MEMBERS[index][1]
    expected = law_of(member)
    for prior in (
        Barycenter([("one", member)], method=method),
        Barycenter([("one", member), ("same", member)], [0.3, 0.7], method),
        Barycenter(MEMBERS, np.eye(3)[index], method),
    ):
        assert_same_moments(law_of(prior), expected.mu, expected.covariance)


@each_method
@pytest.mark.parametrize("n_assets", [20, 100])
def test_four_samples_of_one_law_keep_its_variance(method, n_assets):
    X = np.random.default_rng(0).normal(0, 0.01, (4 * 504, n_assets))
    prior = Barycenter(method=method).fit(X)
    assert len(prior.estimators_) == 4
    assert prior.return_distribution_.returns.var(axis=0).mean() == pytest.approx(1e-4, rel=0.1)


def test_the_gaussian_method_moves_the_rows_by_the_optimal_affine_map():
    returns = law_of(Barycenter(MEMBERS)).returns
    fit, residuals, *_ = np.linalg.lstsq(np.c_[X, np.ones(300)], returns)
    assert residuals.max() < 1e-20
    assert fit[:5] == pytest.approx(fit[:5].T, abs=1e-9)
    assert np.linalg.eigvalsh(fit[:5]).min() > 0


def test_the_quantile_method_averages_quantiles_and_keeps_ranks():
    returns = law_of(Barycenter(weights=[0.25, 0.75], method="quantile")).returns
    averaged = 0.25 * np.sort(X[:150], axis=0) + 0.75 * np.sort(X[150:], axis=0)
    in_order = np.take_along_axis(returns, np.argsort(X.to_numpy(), axis=0, kind="stable"), 0)
    assert in_order == pytest.approx(np.repeat(averaged, 2, axis=0), abs=1e-13)


@each_method
def test_diagnostics(method):
    shifted = np.vstack([X, X + 0.01])
    prior = Barycenter(weights=[0.25, 0.75], method=method).fit(shifted)
    assert prior.distances_ == pytest.approx(0.01 * np.sqrt(5) * np.array([0.75, 0.25]))
    assert prior.frechet_variance_ == pytest.approx(0.25 * 0.75 * 5e-4)
    table, shifts = prior.portfolio_summary(np.full(5, 0.2)), np.array([0, 0.01, 0.0075])
    assert table["mean"].to_numpy() == pytest.approx(X.mean(axis=None) + shifts)
    tables = X, X + 0.01, prior.return_distribution_.returns
    assert list(table["risk"]) == pytest.approx([PessimisticRisk()(t.mean(axis=1)) for t in tables])


@each_method
@pytest.mark.parametrize("member", [None, EmpiricalPrior()])
def test_duplicate_and_constant_assets(method, member):
    halves = [("a", WindowPrior(member, end=150)), ("b", WindowPrior(member, start=150))]
    extra = {"twin": X["AAPL"]} | ({} if member else {"cash": 1e-4})
    law = law_of(Barycenter(halves, method=method), X.assign(**extra))
    assert law.returns[:, 5] == pytest.approx(law.returns[:, 0], abs=1e-7)
    assert law.returns[:, 6:] == pytest.approx(1e-4, abs=1e-10)


def test_fewer_rows_than_assets_name_the_models_and_the_remedy():
    with pytest.raises(ValueError, match=r"'block_0', 'block_1'.*LedoitWolf"):
        Barycenter(n_blocks=2).fit(sp500(30))
    short = Barycenter([("short", WindowPrior(window_size=10)), ("all", WindowPrior())])
    laws = [law_of(prior, sp500(60)) for _, prior in short.estimators]
    expected = gaussian_barycenter([m.mu for m in laws], [m.covariance for m in laws])
    assert_same_moments(law_of(short, sp500(60)), expected.mean, expected.covariance)


@each_method
def test_an_asset_that_one_model_rejects_is_not_investable(method):
    late = X.copy()
    late.iloc[:200, 1] = np.nan
    online = EmpiricalPrior(EWMu(), EWCovariance())
    members = [("old", WindowPrior(online, end=200)), ("new", WindowPrior(start=200))]
    prior = Barycenter(members, method=method)
    assert law_of(prior, late).investable_mask.tolist() == [True, False, True, True, True]
    weights = MeanRisk(prior_estimator=prior).fit(late).weights_
    without = MeanRisk(prior_estimator=prior).fit(X.drop(columns="AMD")).weights_
    assert weights == pytest.approx(np.insert(without, 1, 0), abs=1e-6)


def test_an_oversized_free_support_job_is_refused():
    with pytest.raises(ProblemTooLargeError, match="'gaussian'"):
        Barycenter(method="free_support").fit(factor_returns(40_000, 2))


def test_metadata_and_y_reach_the_members():
    class Benchmarked(EmpiricalPrior):
        def fit(self, X, y=None):
            return super().fit(X.sub(y, axis=0))

    X, factors = prices_to_returns(load_sp500_dataset().iloc[-300:, :4], load_factors_dataset())
    members = [
        ("factors", WindowPrior(TimeSeriesFactorModel(), 100)),
        ("active", WindowPrior(Benchmarked(), 50)),
    ]
    with config_context(enable_metadata_routing=True):
        prior = Barycenter(members).fit(X, X["AAPL"] / 2, factors=factors)
        alone = TimeSeriesFactorModel().fit(X[-100:], factors=factors[-100:]).return_distribution_
    assert_same_moments(prior.estimators_[0].return_distribution_, alone.mu, alone.covariance)
    assert prior.estimators_[1].return_distribution_.mu[0] == pytest.approx(
        X["AAPL"][-50:].mean() / 2
    )


def test_a_seed_fixes_the_result_whatever_the_number_of_jobs():
    members = [("drawn", SyntheticData(VineCopula(), n_samples=80)), ("seen", EmpiricalPrior())]
    prior, rows = Barycenter(members, method="free_support", random_state=0), X.iloc[:80, :3]
    first = law_of(prior, rows).returns
    assert law_of(prior.set_params(n_jobs=2), rows).returns == pytest.approx(first)
    assert law_of(prior.set_params(random_state=1), rows).returns != pytest.approx(first)


@each_method
@pytest.mark.parametrize(
    "optimiser",
    [
        MeanRisk(),
        MeanRisk(risk_measure=RiskMeasure.CVAR),
        RiskBudgeting(),
        HierarchicalRiskParity(),
        ChoquetPortfolio(),
    ],
    ids=repr,
)
def test_it_steers_every_optimiser_and_never_looks_ahead(optimiser, method):
    model = clone(optimiser).set_params(
        prior_estimator=Barycenter(weights=[0.9, 0.1], method=method)
    )
    cv, other = WalkForward(test_size=50, train_size=200), X.copy()
    other.iloc[200:] *= np.arange(1, 6)
    (first, second), (same, changed) = (
        cross_val_predict(model, data, cv=cv) for data in (X, other)
    )
    assert np.array_equal(first.weights, same.weights)
    assert np.abs(second.weights - changed.weights).max() > 1e-3
    assert np.abs(first.weights - clone(optimiser).fit(X[:200]).weights_).max() > 1e-3


def test_a_grid_search_over_the_weights_and_a_members_parameter():
    model = MeanRisk(prior_estimator=Barycenter([MEMBERS[0], ("all", EmpiricalPrior())]))
    grid = {
        "prior_estimator__weights": [[0.5, 0.5], [0.9, 0.1]],
        "prior_estimator__recent__window_size": [30, 90],
    }
    search = GridSearchCV(model, grid, cv=WalkForward(50, 200), error_score="raise").fit(X)
    assert len(set(search.cv_results_["mean_test_score"])) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [0.5, 0.6]}, "`weights`.*0.6"),
        ({"estimators": MEMBERS, "weights": [0.5, 0.5]}, "3 entries"),
        ({"method": "mean"}, "`method`"),
        ({"estimators": [EmpiricalPrior()]}, r"\(name, prior\)"),
        ({"estimators": [MEMBERS[0]] * 2}, "unique"),
    ],
)
def test_bad_parameters_leave_no_stale_result(options, message):
    prior = Barycenter().fit(X)
    vars(prior).update(options)
    with pytest.raises(ValueError, match=message):
        prior.fit(X)
    assert not hasattr(prior, "return_distribution_")


@each_method
def test_a_zero_weight_removes_the_row(method):
    kept = (np.arange(300) >= 120) & (np.arange(300) % 7 > 0)
    model = ChoquetPortfolio(prior_estimator=Barycenter(method=method))
    expected = model.fit(X[kept]).risk_
    model.fit(X.mask(np.tile(~kept[:, None], 5), -0.9), sample_weight=kept)
    assert model.risk_ == pytest.approx(expected, rel=1e-7)


@each_method
def test_a_member_whose_scenarios_span_only_its_factors(method):
    X, factors = prices_to_returns(load_sp500_dataset().iloc[-200:], load_factors_dataset())
    member = TimeSeriesFactorModel(LoadingMatrixRegression(LinearRegression()))
    prior = Barycenter([("factors", member), ("rows", EmpiricalPrior())], method=method)
    with config_context(enable_metadata_routing=True):
        law = prior.fit(X, factors=factors).return_distribution_
    covariances = [member.return_distribution_.covariance for member in prior.estimators_]
    expected = gaussian_barycenter(np.zeros((2, 20)), covariances).covariance
    assert np.diag(law.covariance) == pytest.approx(
        np.diag(expected), 0.1 if method == "quantile" else 1e-9
    )
