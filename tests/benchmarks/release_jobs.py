"""One job for each kind of row in docs/benchmarks.md, written so that the last release runs it too.

Each entry of `JOBS` makes, from a seed, the call to time. A new seed keeps a simulation from
reusing the last call's draws.
"""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import ObjectiveFunction

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    FrechetUtility,
    MaxminPortfolio,
    RiskForecaster,
    WassersteinBarycenterPrior,
    make_recommended_portfolio,
)
from skchoquet.applications import allocate
from skchoquet.distortions import CVaR, CVaRMixture, DualPower, ProportionalHazard, Wang
from skchoquet.inference import bootstrap
from skchoquet.measures import frechet_utility
from skchoquet.plotting import risk_report
from skchoquet.prior import PathPrior, SamplePrior
from skchoquet.transport import gaussian_barycenter, marginal_barycenter
from tests.benchmarks.neighbours import two_caps
from tests.data import factor_returns, loss_table, sp500

TAIL, LEVELS = CVaR(0.05), CVaRMixture((0.01, 0.05, 0.25), (0.3, 0.4, 0.3))
SECTORS = {
    "groups": [[f"sector{i % 10}" for i in range(100)]],
    "linear_constraints": [f"sector{i} <= 0.12" for i in range(10)],
    "transaction_costs": 2e-4,
    "previous_weights": np.full(100, 0.01),
    "l2_coef": 0.01,
}


@cache
def returns(n_rows, n_assets):
    return sp500(n_rows) if n_assets == 20 else factor_returns(n_rows, n_assets)


@cache
def losses(n_rows):
    generator = np.random.default_rng(0)
    return [loss_table(n_rows, 8, generator) for _ in range(3)]


def on(function, *size):
    return lambda _: partial(function, returns(*size))


def fit(*size, distortion=TAIL, **options):
    return on(ChoquetPortfolio(distortion, **options).fit, *size)


def capped(measure, share, *size):
    """Minimum CVaR, with a measure capped at a share of its value without the cap."""

    def make(_):
        cap = share * getattr(ChoquetPortfolio(TAIL).fit_predict(returns(*size)), measure)
        return partial(ChoquetPortfolio(TAIL, **{f"max_{measure}": cap}).fit, returns(*size))

    return make


def tracking(_):
    X, _, model = two_caps()
    return partial(model.fit, X)


def retention(_):
    table = losses(200_000)[0]
    book = table.mean(axis=0) * np.linspace(2.4, 1.3, 8) - table
    return partial(ChoquetPortfolio(Wang(0.6), budget=None).fit, book)


def gaussian(_):
    covariances = np.array([np.cov(factor_returns(2520, 100, seed).T) for seed in range(4)])
    return partial(gaussian_barycenter, np.zeros((4, 100)), covariances)


def forecasts(horizon, n_holdings, seed):
    X = sp500(2646) if n_holdings > 1 else sp500(2646).mean(axis=1)
    model = RiskForecaster(horizon=horizon, weights=1 / n_holdings, random_state=seed)
    return lambda: model.fit(X[:2520]).predict(X[2520:])


def paths(seed):
    return partial(PathPrior(horizon=10, random_state=seed).fit, returns(2520, 100))


def report(horizon, seed):
    model = RiskForecaster(horizon=horizon, weights=0.05, random_state=seed).fit(sp500(2520))

    def write():
        with tempfile.TemporaryDirectory() as folder:
            risk_report(model, sp500(2520), Path(folder, "risk.html"))

    return write


walk = partial(cross_val_predict, ChoquetPortfolio(TAIL), cv=WalkForward(21, 504))
resample = partial(bootstrap, ChoquetPortfolio(TAIL), n_resamples=50, random_state=0)
four_blocks = WassersteinBarycenterPrior(n_blocks=4)

JOBS = {
    "Input validation and the default prior, 8,312 × 20": on(SamplePrior().fit, 8312, 20),
    "Minimum CVaR, 60 × 13": fit(60, 13),
    "Minimum CVaR, 504 × 20": fit(504, 20),
    "Minimum CVaR, 8,312 × 20": fit(8312, 20),
    "Minimum CVaR, 2,520 × 100": fit(2520, 100),
    "Minimum CVaR, 504 × 3,000": fit(504, 3000),
    "Three levels, 100,000 × 100": fit(100_000, 100, distortion=LEVELS),
    "Minimum Wang risk, 504 × 20": fit(504, 20, distortion=Wang(0.75)),
    "Minimum Gini mean difference, 1,260 × 20": fit(1260, 20, distortion=DualPower(2)),
    "Proportional hazard, 8,312 × 20": fit(8312, 20, distortion=ProportionalHazard(0.3)),
    "A loss table, 200,000 × 8": retention,
    "Sectors, costs and L2": fit(2520, 100, **SECTORS),
    "The best ratio": fit(2520, 100, objective_function=ObjectiveFunction.MAXIMIZE_RATIO),
    "`ambiguity_radius`": fit(2520, 74, ambiguity_radius=0.002),
    "A frontier of 50 points": fit(2520, 74, efficient_frontier_size=50),
    "The best five assets, 756 × 20": fit(756, 20, cardinality=5),
    "`max_cdar`": capped("cdar", 0.9, 2520, 74),
    "`max_semi_deviation`": capped("semi_deviation", 0.997, 2520, 74),
    "`max_evar`": capped("evar", 0.95, 2520, 74),
    "`max_tracking_risk` beside `max_risk`": tracking,
    "The recommended portfolio, 2,520 × 20": on(make_recommended_portfolio().fit, 2520, 20),
    "The recommended portfolio, 2,520 × 74": on(make_recommended_portfolio().fit, 2520, 74),
    "`CalibratedPortfolio`": on(CalibratedPortfolio(make_recommended_portfolio()).fit, 756, 20),
    "`MaxminPortfolio`": on(MaxminPortfolio(TAIL, prior_estimator=four_blocks).fit, 2520, 74),
    "`FrechetUtility`": on(FrechetUtility().fit, 2520, 100),
    "Risk budgets": on(ChoquetRiskBudgeting(TAIL).fit, 756, 20),
    "A walk-forward of 24 folds": on(walk, 1008, 20),
    "A bootstrap of 50 resamples": on(resample, 2520, 74),
    "The Gaussian barycenter": gaussian,
    "The free-support barycenter": on(
        WassersteinBarycenterPrior(method="free_support").fit, 2000, 20
    ),
    "`marginal_barycenter`": lambda _: partial(marginal_barycenter, losses(200_000)),
    "Allocating capital": lambda _: partial(allocate, losses(1_000_000)[0], Wang(0.35)),
    "`frechet_utility`": on(lambda X: frechet_utility([1 + X[:, 0]], theta=1e3), 1_000_000, 1),
    "`PathPrior(horizon=10)`": paths,
    "A fit and 126 forecasts of one series, one day": partial(forecasts, 1, 1),
    "The same, ten days": partial(forecasts, 10, 1),
    "Of 20 holdings, one day": partial(forecasts, 1, 20),
    "Of 20 holdings, ten days": partial(forecasts, 10, 20),
    "A report with its backtest, ten days": partial(report, 10),
    "The same, 252 days": partial(report, 252),
}
