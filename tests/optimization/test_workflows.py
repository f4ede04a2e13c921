"""The optimisers inside skfolio's and scikit-learn's machinery."""

import pickle
from dataclasses import replace

import joblib
import numpy as np
import pytest
from dask.distributed import Client
from skfolio.datasets import load_factors_dataset, load_sp500_dataset
from skfolio.distribution import VineCopula
from skfolio.metrics import make_scorer
from skfolio.model_selection import (
    CombinatorialPurgedCV,
    MultipleRandomizedCV,
    WalkForward,
    cross_val_predict,
    online_predict,
)
from skfolio.moments import EWCovariance, EWMu, ImpliedCovariance
from skfolio.optimization import (
    EqualWeighted,
    MeanRisk,
    NestedClustersOptimization,
    StackingOptimization,
)
from skfolio.pre_selection import DropCorrelated, SelectKExtremes
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import (
    BlackLitterman,
    EmpiricalPrior,
    EntropyPooling,
    SyntheticData,
    TimeSeriesFactorModel,
)
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet.distortions import CVaR, Wang
from tests.data import CONCAVE_FAMILIES, sp500
from tests.oracles import choquet_risk, full_lp

X = sp500(400, 8)
FORWARD = WalkForward(test_size=100, train_size=200)
both = pytest.mark.parametrize(
    "model",
    [ChoquetPortfolio(Wang(0.75)), FrechetUtility(distortion=Wang(0.75))],
    ids=["Choquet", "Fréchet"],
)


def weights_on(rows, model, **options):
    return clone(model).set_params(**options).fit(rows).weights_


@both
def test_a_pipeline_with_pre_selection(model):
    with config_context(transform_output="pandas"):
        pipeline = make_pipeline(DropCorrelated(0.6), SelectKExtremes(k=4), clone(model))
        portfolio = pipeline.fit(X).predict(X)
    assert len(portfolio.assets) == 4
    assert portfolio.weights == pytest.approx(weights_on(X[portfolio.assets], model))


def search(model, n_jobs=None):
    scorer = make_scorer(PessimisticRisk(CVaR(0.05)), greater_is_better=False)
    grid = {"distortion__shift": [0.1, 0.5, 1.0]}
    return GridSearchCV(
        model, grid, scoring=scorer, cv=FORWARD, n_jobs=n_jobs, error_score="raise"
    ).fit(X)


@both
def test_a_grid_search_over_the_distortion(model):
    weights = weights_on(X[:200], model, distortion=Wang(0.1))
    expected = -choquet_risk(X[200:300] @ weights, CVaR(0.05))
    assert search(model).cv_results_["split0_test_score"][0] == pytest.approx(expected)


def test_a_grid_search_is_the_same_serially_in_parallel_and_on_dask():
    model = ChoquetPortfolio(Wang(0.75))
    searches = [search(model), search(model, n_jobs=2)]
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(**cluster) as client, joblib.parallel_config(backend="dask"):
        searches.append(search(model, n_jobs=-1))
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    scores = [found.cv_results_["mean_test_score"] for found in searches]
    assert scores[1] == pytest.approx(scores[0], rel=1e-9)
    assert scores[2] == pytest.approx(scores[0], rel=1e-9)


@both
def test_a_walk_forward_carries_costs_from_fold_to_fold(model):
    costly = clone(model).set_params(transaction_costs=1e-3)
    first, second = cross_val_predict(costly, X, cv=FORWARD)
    assert second.weights == pytest.approx(
        weights_on(X[100:300], costly, previous_weights=first.weights)
    )
    assert second.total_cost == pytest.approx(1e-3 * np.abs(second.weights - first.weights).sum())
    assert np.abs(second.weights - weights_on(X[100:300], costly)).max() > 0.01


@both
def test_combinatorial_and_randomised_cross_validation(model):
    paths = cross_val_predict(model, X, cv=CombinatorialPurgedCV(4, 2))
    assert len(paths) == 3
    assert paths[0][0].weights == pytest.approx(weights_on(X[200:], model))
    paths = cross_val_predict(model, X, cv=MultipleRandomizedCV(FORWARD, 2, 4, random_state=0))
    assert paths[1][0].weights == pytest.approx(weights_on(X[:200][paths[1][0].assets], model))


@both
@pytest.mark.parametrize("prior", [None, EmpiricalPrior(EWMu(), EWCovariance())])
def test_online_prediction_equals_fitting_on_all_rows_so_far(model, prior):
    model = clone(model).set_params(prior_estimator=prior)
    backtest = online_predict(model, X, warmup_size=200, test_size=100)
    assert backtest[1].weights == pytest.approx(weights_on(X[:300], model), abs=1e-6)


@both
def test_stacking(model):
    stack = StackingOptimization([("ours", model), ("theirs", MeanRisk())], model, cv=FORWARD).fit(
        X
    )
    members = [weights_on(X, model), weights_on(X, MeanRisk())]
    assert stack.weights_ == pytest.approx(stack.final_estimator_.weights_ @ members)


@both
def test_nested_clusters(model):
    nested = NestedClustersOptimization(model, model).fit(X)
    cluster = (
        nested.clustering_estimator_.labels_
        == np.bincount(nested.clustering_estimator_.labels_).argmax()
    )
    inside = nested.weights_[cluster]
    assert inside == pytest.approx(inside.sum() * weights_on(X.loc[:, cluster], model))
    assert nested.weights_.sum() == pytest.approx(1)


@both
def test_with_and_as_a_fallback(model):
    assert weights_on(X, model, min_return=1, fallback=EqualWeighted()) == pytest.approx(
        [1 / 8] * 8
    )
    held = {"fallback": "previous_weights", "previous_weights": np.eye(8)[0]}
    assert weights_on(X, model, min_return=1, **held) == pytest.approx(np.eye(8)[0])
    assert weights_on(X, MeanRisk(min_return=1, fallback=model)) == pytest.approx(
        weights_on(X, model)
    )


@both
def test_clone_pickle_portfolio_params_and_score(model):
    fitted = clone(model).set_params(portfolio_params={"name": "mine"}).fit(X)
    portfolio = pickle.loads(pickle.dumps(fitted)).predict(X)
    assert (portfolio.name, portfolio.sharpe_ratio) == ("mine", fitted.score(X))


@pytest.mark.parametrize(
    "prior",
    [
        BlackLitterman(["AAPL == 0.003"]),
        TimeSeriesFactorModel(),
        EntropyPooling(mean_views=["AAPL == 0.003"]),
        SyntheticData(VineCopula(max_depth=2, random_state=0), n_samples=1000),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_skfolios_priors(prior):
    X, factors = prices_to_returns(load_sp500_dataset().iloc[-400:, :4], load_factors_dataset())
    metadata = {"factors": factors} if isinstance(prior, TimeSeriesFactorModel) else {}
    with config_context(enable_metadata_routing=True):
        model = ChoquetPortfolio(CVaR(0.05), prior_estimator=prior).fit(X, **metadata)
    law = model.prior_estimator_.return_distribution_
    if metadata:  # Its scenarios lack the residuals, which make them the rows again.
        law = replace(law, returns=X.to_numpy() - X.to_numpy().mean(axis=0) + law.mu)
    best = full_lp(law.returns, [0.05], [1], law.sample_weight)
    assert model.risk_ == pytest.approx(
        choquet_risk(law.returns @ best, CVaR(0.05), law.sample_weight), 1e-7
    )


@both
def test_metadata_reaches_the_prior(model):
    volatility = 0.3 + 0.1 * np.random.default_rng(0).random(X.shape)
    with config_context(enable_metadata_routing=True):
        prior = EmpiricalPrior(
            covariance_estimator=ImpliedCovariance().set_fit_request(implied_vol=True)
        )
        fitted = clone(model).set_params(prior_estimator=prior).fit(X, implied_vol=volatility)
        expected = prior.fit(X, implied_vol=volatility).return_distribution_.covariance
    assert fitted.prior_estimator_.return_distribution_.covariance == pytest.approx(expected)


def test_no_frechet_fold_fails_over_the_whole_history():
    """Half-yearly folds. The benchmark has the monthly ones."""
    backtest = cross_val_predict(FrechetUtility(), sp500(), cv=WalkForward(126, 504))
    assert len(backtest) == 61
    assert np.isfinite(backtest.returns).all()


@pytest.mark.parametrize(("offset", "distortion"), list(enumerate(CONCAVE_FAMILIES)), ids=repr)
def test_no_choquet_fold_fails_over_the_whole_history(offset, distortion):
    """The families take the folds in turn. The benchmark gives every fold to every family."""
    X = sp500()
    for rows, _ in list(WalkForward(21, 504).split(X))[offset :: len(CONCAVE_FAMILIES)]:
        assert ChoquetPortfolio(distortion).fit(X.iloc[rows]).solver_ == "FRISCH_NEWTON"
