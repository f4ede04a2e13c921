"""One of every public object of format version 1, and what a user can observe of each."""

import copy
import dataclasses

import numpy as np
import pandas as pd
from scipy import stats
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import MeanRisk
from skfolio.prior import BasePrior, EmpiricalPrior
from sklearn.base import BaseEstimator, clone

from skchoquet import (
    ChoquetPortfolio,
    FrechetUtility,
    PessimisticRisk,
    WassersteinBarycenterPrior,
    measures,
    transport,
)
from skchoquet import applications as app
from skchoquet import distortions as nu
from skchoquet import exceptions as errors
from skchoquet import utility_functions as utilities
from skchoquet.distributions import Law, Sample, as_law
from skchoquet.inference import bootstrap
from skchoquet.prior import WindowPrior
from tests.data import sp500

X, LATER = sp500(90, 3)[:70], sp500(20, 3)
LEVELS = np.array([0.02, 0.3, 0.5, 0.9])


def specimens():
    return _estimators() | _vocabulary() | _laws() | _results()


def _estimators():
    def barycenter(method):
        members = [("all", EmpiricalPrior()), ("recent", WindowPrior(window_size=30))]
        return WassersteinBarycenterPrior(members, [0.4, 0.6], method)

    cap = PessimisticRisk(nu.CVaR(0.2)).constraint(0.05)
    weighted = np.linspace(1, 2, len(X))
    fitted = {
        "choquet": ChoquetPortfolio(nu.CVaR(0.1), max_weights={"AAPL": 0.2}),
        "choquet_smooth": ChoquetPortfolio(nu.Wang(), prior_estimator=barycenter("gaussian")),
        "choquet_frontier": ChoquetPortfolio(efficient_frontier_size=2),
        "frechet": FrechetUtility(distortion=nu.CVaR(0.3)),
        "risk": PessimisticRisk(nu.Exponential()),
        "capped_mean_risk": MeanRisk(add_constraints=cap),
        "window": WindowPrior(start=10, end=60),
    } | {f"barycenter_{m}": barycenter(m) for m in ("gaussian", "free_support", "quantile")}
    online = {
        "online_choquet": ChoquetPortfolio(),
        "online_ew": ChoquetPortfolio(prior_estimator=EmpiricalPrior(EWMu(10), EWCovariance(10))),
        "online_frechet": FrechetUtility(distortion=nu.CVaR(0.3)),
        "online_barycenter": barycenter("gaussian"),
    }
    return (
        {name: model.fit(X) for name, model in fitted.items()}
        | {name: model.partial_fit(X[:50]).partial_fit(X[50:]) for name, model in online.items()}
        | {
            "online_weighted": ChoquetPortfolio().partial_fit(X, sample_weight=weighted),
            "online_array": WassersteinBarycenterPrior().partial_fit(X.to_numpy()),
            "online_numbered": ChoquetPortfolio().partial_fit(X.set_axis([7, 3, 5], axis=1)),
            "unfitted": ChoquetPortfolio(nu.DualPower(), prior_estimator=WindowPrior(None, 40)),
        }
    )


def _vocabulary():
    parts = [
        nu.CVaR(0.2),
        nu.CVaRMixture(),
        nu.PiecewiseLinear([0.2], [0.5]),
        nu.Wang(0.3),
        nu.ProportionalHazard(0.8),
        nu.DualPower(3),
        nu.Exponential(2),
        nu.TverskyKahneman(),
        nu.Prelec(),
        nu.CVaRMixture().mixture(),
        utilities.Linear(),
        utilities.CRRA(3),
        utilities.CARA(2),
        errors.CriticalThetaError(1.0, 2.0),
        errors.DivergenceError("cause"),
        errors.InfeasibleProblemError("cause"),
        errors.ProblemTooLargeError("cause"),
        errors.SolverFailedError("cause"),
        errors.UnboundedProblemError("cause"),
    ]
    return {type(part).__name__: part for part in parts}


def _laws():
    models = [stats.norm(1, 0.1), [0.9, 1.0, 1.2]]
    laws = {
        "sample": Sample([3, 1, 2], [1, 2, 3]),
        "scipy": as_law(stats.gumbel_r(100, 20)),
        "lattice": as_law(stats.poisson(3)),
        "quantile_barycenter": transport.quantile_barycenter(models),
    }
    for law in laws.values():
        law.mean()  # A law that was used has its caches in the pickle.
    return laws


def _results():
    samples, normals = [[0.8, 1, 1.3], [0.9, 1.1, 1.2]], [stats.norm(1, 0.05), stats.norm(1.1, 0.1)]
    means, covariances = [[0, 0], [1, 1]], [np.eye(2), 2 * np.eye(2)]
    bond, growth = app.CatBond(1, 2), app.GollierModel.bansal_yaron()
    return {
        "frechet_utility": measures.frechet_utility(samples, theta=20),
        "frechet_utility_of_laws": measures.frechet_utility(normals, utility=np.log, theta=200),
        "frechet_expansion": measures.frechet_expansion(samples, theta=20),
        "frechet_risk": measures.frechet_risk(lambda z: z.sum(axis=1), means, covariances),
        "location_scatter": transport.gaussian_barycenter(means, covariances),
        "point_cloud": transport.free_support_barycenter([X[:8], X[8:16]]),
        "bootstrap": bootstrap(ChoquetPortfolio(), X, n_resamples=3, random_state=0),
        "bond": bond,
        "payoffs": bond.payoffs(0.03, 0.05),
        "consensus": app.consensus(samples, [lambda z: np.exp(-z)] * 2),
        "growth": growth,
        "curves": app.discount_curves([growth], [1, 10], theta=100),
    }


def observe(value, is_online=False):
    """Its stored figures, and what it computes, as plain data."""
    if isinstance(value, nu.Distortion):
        return [value(LEVELS).tolist(), value.spectrum(LEVELS).tolist()]
    if isinstance(value, utilities.Utility):
        return [value(LEVELS).tolist(), value.derivative(LEVELS).tolist()]
    if isinstance(value, BaseEstimator):
        return _observe_estimator(value, is_online)
    if isinstance(value, Law):
        return [value.ppf(LEVELS).tolist(), float(value.cdf(1.05)), value.mean()]
    if isinstance(value, Exception):
        return [type(value).__name__, list(value.args)]
    if dataclasses.is_dataclass(value):
        return {f.name: observe(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return None if value is None else np.asarray(value).tolist()


def _observe_estimator(model, is_online):
    def like_its_training(table):
        if hasattr(model, "feature_names_in_") or not hasattr(model, "n_features_in_"):
            return table
        is_numbered = not isinstance(model, BasePrior)
        return table.set_axis([7, 3, 5], axis=1) if is_numbered else table.to_numpy()

    later = like_its_training(LATER)
    seen = {"refit": _fitted(clone(model).fit(like_its_training(X)), later)}
    if hasattr(model, "n_features_in_"):
        seen["stored"] = _fitted(model, later)
        seen["refit_in_place"] = _fitted(copy.deepcopy(model).fit(like_its_training(X)), later)
    if is_online:
        seen["continued"] = _fitted(copy.deepcopy(model).partial_fit(later), later)
    return seen


def _fitted(model, later):
    if isinstance(model, BasePrior):
        law = model.return_distribution_
        seen = {"mu": law.mu, "covariance": law.covariance, "returns": law.returns[-3:]}
        if isinstance(model, WassersteinBarycenterPrior):
            seen["summary"] = model.portfolio_summary([0.2, 0.3, 0.5])[["mean", "risk"]]
    elif isinstance(model, PessimisticRisk):
        seen = {"risk": model.risk_, "score": model.score(later)}
    else:
        portfolios = model.predict(later)
        portfolios = portfolios if isinstance(portfolios, list) else [portfolios]
        seen = {"weights": model.weights_, "returns": pd.DataFrame(p.returns for p in portfolios)}
        seen |= {name: getattr(model, name, None) for name in ("risk_", "utility_")}
    return {name: observe(value) for name, value in seen.items()}
