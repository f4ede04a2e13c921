"""One of every public object, and what a user can observe of each."""

import copy
import dataclasses

import numpy as np
import pandas as pd
from scipy import stats
from skfolio import MultiPeriodPortfolio
from skfolio.model_selection import WalkForward
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import BasePrior, EmpiricalPrior
from sklearn.base import BaseEstimator, clone

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    FrechetUtility,
    MaxminPortfolio,
    PessimisticRisk,
    RiskForecaster,
    WassersteinBarycenterPrior,
    make_recommended_portfolio,
    measures,
    transport,
)
from skchoquet import applications as app
from skchoquet import distortions as nu
from skchoquet import exceptions as errors
from skchoquet import utility_functions as utilities
from skchoquet.distributions import Law, Sample, as_law
from skchoquet.inference import backtest_risk, bootstrap, compare, spectral_test
from skchoquet.prior import (
    AssumptionsPrior,
    FilteredPrior,
    PathPrior,
    TailPrior,
    WindowPrior,
    make_forecast_prior,
)
from skchoquet.stress import reverse_stress, stress_test, worst_window
from tests.data import sp500

X, LATER = sp500(90, 3)[:70], sp500(20, 3)
LONG = sp500(320, 3)[:300]  # It too ends where LATER begins.
LEVELS = np.array([0.02, 0.3, 0.5, 0.9])


def specimens():
    first = _estimators() | _vocabulary() | _laws() | _results()
    return first | _since_format_2() | _since_format_3() | _since_format_4()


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


def _since_format_2():
    def forecasting():
        return ChoquetPortfolio(nu.DualPower(2), prior_estimator=make_forecast_prior(5))

    costly = ChoquetPortfolio(nu.CVaR(0.2), transaction_costs=1e-4)
    fitted = {
        "calibrated": CalibratedPortfolio(forecasting(), nu.CVaR(0.1)),
        "calibrated_costs": CalibratedPortfolio(costly, previous_weights=[0.2, 0.3, 0.5]),
        "calibrated_target": CalibratedPortfolio(MeanRisk(), target_risk=1.0, max_leverage=2),
        "budgeting": ChoquetRiskBudgeting(nu.CVaR(0.2), risk_budget=[1, 2, 3]),
        "filtered": FilteredPrior(10, 40, horizon=3),
        "forecast_prior": make_forecast_prior(5),
    }
    online = {
        "online_budgeting": ChoquetRiskBudgeting(nu.Wang()),
        "online_filtered": FilteredPrior(),
        "online_forecasting": forecasting(),
        "online_window": WindowPrior(window_size=40),
    }
    bonds = {"expected_loss": [0.01, 0.02, 0.03, 0.02], "spread": [0.04, 0.06, 0.085, 0.05]}
    walk = WalkForward(15, 40)
    return (
        {name: model.fit(X) for name, model in fitted.items()}
        | {name: model.partial_fit(X[:50]).partial_fit(X[50:]) for name, model in online.items()}
        | {
            "unfitted_calibrated": CalibratedPortfolio(ChoquetPortfolio(), n_folds=3),
            "CostOfCapital": nu.CostOfCapital(0.1),
            "backtest": backtest_risk(CalibratedPortfolio(ChoquetPortfolio()), X, cv=walk),
            "spectral_test": spectral_test([0.01] * 3 + [0.5] * 40, nu.CVaR(0.05)),
            "spread_fit": app.fit_spread(bonds),
            "frechet_risk_1d": measures.frechet_risk_1d(np.abs, [[0, 1], [1, 3]], gamma=0.5),
            "frechet_risk_1d_of_laws": measures.frechet_risk_1d(np.abs, [stats.norm(1)], gamma=0.5),
        }
    )


def _since_format_3():
    def ten_days(**options):
        return RiskForecaster(horizon=10, n_paths=800, **options)

    def sized():
        costly = ChoquetPortfolio(nu.CVaR(0.2), transaction_costs=1e-4)
        return CalibratedPortfolio(costly, forecaster=ten_days(), target_risk=0.05, n_folds=2)

    book = {"AAPL": 0.7, "BAC": -0.2}
    online = {
        "online_forecaster": RiskForecaster(weights=[1, 0, 0]),
        "online_forecaster_of_paths": ten_days(weights=[1, 0, 0], mean="sample", compounded=True),
        "online_forecaster_of_a_book": ten_days(weights=book, mean=1e-4),
        "online_tail": TailPrior(),
        "online_tail_with_means": TailPrior(mu_estimator=EWMu(10), annualization_factor=260),
        "online_maxmin": MaxminPortfolio(nu.CVaR(0.2)),
        "online_recommended": make_recommended_portfolio(),
        "online_calibrated_forecaster": sized(),
    }
    texts = LONG.set_axis(LONG.index.strftime("%d/%m/%Y"))
    walk = WalkForward(50, 200)
    return {
        name: model.fit(LONG[:280]).partial_fit(LONG[280:]) for name, model in online.items()
    } | {
        "forecaster_of_text_dates": RiskForecaster(weights=book).fit(texts),
        "unfitted_forecaster": ten_days(weights=book),
        "backtest_of_a_forecaster": backtest_risk(ten_days(), LONG["AAPL"], cv=walk),
        "comparison": compare(LONG["AAPL"], LONG["AMD"]),
    }


def _since_format_4():
    def paths(**options):
        return PathPrior(horizon=5, n_paths=400, **options)

    def assumed(prior):
        table = {"means": {"AAPL": 0.08, "BAC": 0.05}, "volatilities": {"AMD": 0.4}}
        return AssumptionsPrior(prior, correlations={("AAPL", "BAC"): 0.3}, **table)

    def mandate():
        return ChoquetPortfolio(
            nu.CVaR(0.1),
            objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
            prior_estimator=assumed(paths(compounded=False)),
            max_risk=0.12,
            max_weights={"AAPL": 0.5},
            benchmark_weights={"AAPL": 0.4, "AMD": 0.2, "BAC": 0.4},
            max_tracking_risk=0.01,
            previous_weights=[0.3, 0.3, 0.4],
            max_total_turnover=0.5,
            management_fees=1e-4,
        )

    book = {"AAPL": 0.5, "AMD": 0.2, "BAC": 0.3}
    online = {
        "online_paths": paths(mu_estimator=EWMu(10)),
        "online_paths_of_one_row": PathPrior(),
        "online_assumptions": assumed(None),
        "online_assumptions_on_paths": assumed(paths(compounded=False)),
        "online_joint_forecaster": RiskForecaster(horizon=5, weights=book, n_paths=800),
        "online_mandate": mandate(),
    }
    rivals = WassersteinBarycenterPrior([("plain", paths()), ("other", paths(random_state=1))])
    tracker = ChoquetPortfolio(nu.CVaR(0.2), max_tracking_error=0.008, max_total_turnover=3)
    fitted = {
        "mandate_with_its_limits_read": mandate().fit(LONG),
        "recommended_mandate": make_recommended_portfolio(max_weights=0.4).fit(LONG),
        "calibrated_paths": CalibratedPortfolio(ChoquetPortfolio(prior_estimator=paths())).fit(
            LONG
        ),
        "maxmin_of_paths": MaxminPortfolio(prior_estimator=rivals).fit(LONG),
    }
    assert len(fitted["mandate_with_its_limits_read"].limits_)
    stresses = {"June": slice("2022-06-01", "2022-06-30"), "Apple": {"AAPL": -0.2}}
    return (
        {name: model.fit(LONG[:280]).partial_fit(LONG[280:]) for name, model in online.items()}
        | fitted
        | {
            "limits_beside_y": [tracker.fit(LONG, LONG.mean(axis=1))],
            "stress_test": stress_test(LONG, book, stresses),
            "worst_window": worst_window(LONG, book, window=100),
            "reverse_stress": reverse_stress(X, book, 0.08),
        }
    )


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
    if isinstance(value, MultiPeriodPortfolio):
        return value.returns.tolist()
    if isinstance(value, list) and value and isinstance(value[0], BaseEstimator):
        return _limits(value[0])  # It cannot be fitted again on `X` alone.
    if isinstance(value, pd.Timestamp):
        return str(value)
    if isinstance(value, dict):
        return {name: observe(part) for name, part in value.items()}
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
        if isinstance(model, PathPrior):
            seen["stored"]["paths"] = observe(model.sample_paths()[:2])
        if hasattr(model, "limits_"):
            seen["stored"]["limits_"] = _limits(model)
        if isinstance(model, CalibratedPortfolio):
            names = ("risk_", "forecast_", "in_sample_risk_", "standard_error_", "leverage_")
            seen["stored"] |= {name: observe(getattr(model, name)) for name in names}
            if model.forecaster is not None:
                seen["stored"]["forecaster_"] = _fitted(model.forecaster_, later)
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
    elif isinstance(model, RiskForecaster):
        names = ("risk_", "forecast_", "drawdown_", "contributions_", "weights_")
        seen = {name: getattr(model, name) for name in names}
        seen["predicted"] = model.predict(later)
    elif isinstance(model, PessimisticRisk):
        seen = {"risk": model.risk_, "score": model.score(later)}
    else:
        portfolios = model.predict(later)
        portfolios = portfolios if isinstance(portfolios, list) else [portfolios]
        seen = {"weights": model.weights_, "returns": pd.DataFrame(p.returns for p in portfolios)}
        # A forecast that is made again is an estimate, which a release may correct.
        is_forecast = isinstance(model, CalibratedPortfolio)
        names = ("in_sample_risk_",) if is_forecast else ("risk_", "utility_")
        seen |= {name: getattr(model, name, None) for name in names}
    return {name: observe(value) for name, value in seen.items()}


def _limits(model):
    """Shadow prices are left out: they are solved anew, and a release may correct them."""
    table = model.limits_
    return {"names": list(map(str, table.index))} | {
        column: table[column].astype(float).tolist() for column in ("value", "limit", "binds")
    }
