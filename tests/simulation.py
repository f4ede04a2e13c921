"""Simulations with a known truth: intervals, forecasts, and the test of forecasts."""

import numpy as np
from scipy import signal, stats

from skchoquet import CalibratedPortfolio, ChoquetPortfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import bootstrap, spectral_test

SPREADS = np.array([0.01, 0.012, 0.015])
# For centred normal returns, every distortion is least at the least variance.
BEST_WEIGHTS = SPREADS**-2 / np.sum(SPREADS**-2)


def coverage(alpha, n_rows, persistence, n_runs, **options):
    """The shares of runs whose intervals hold the best weights, and the least risk."""
    least_risk = stats.norm.pdf(stats.norm.ppf(alpha)) / alpha / np.sqrt(np.sum(SPREADS**-2))
    weights, risks = [], []
    for seed in range(n_runs):
        shocks = np.random.default_rng(seed).normal(0, SPREADS, (n_rows + 50, 3))
        X = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)[50:]
        result = bootstrap(ChoquetPortfolio(CVaR(alpha)), X, random_state=seed, **options)
        table = result.weights
        weights.append((table["lower"] <= BEST_WEIGHTS) & (table["upper"] >= BEST_WEIGHTS))
        risks.append(result.risk["lower"] <= least_risk <= result.risk["upper"])
    return np.mean(weights), np.mean(risks)


def garch_market(n_rows, n_assets, seed):
    """Returns of a GARCH(1, 1) factor and GARCH noise, and the covariance of the next row."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack(
        [rng.uniform(0.003, 0.012, n_assets), np.diag(rng.uniform(0.008, 0.02, n_assets))]
    )
    variances, shocks = np.ones(n_assets + 1), rng.normal(size=(n_rows + 200, n_assets + 1))
    for shock in shocks:
        shock *= np.sqrt(variances)
        variances = 0.02 + 0.07 * shock**2 + 0.91 * variances
    return shocks[200:] @ loadings, loadings.T * variances @ loadings


def forecast_accuracy(estimator, n_rows, n_assets, n_runs):
    """The forecast and the in-sample CVaR at 5%, each over the true one, on average."""
    of_normal, ratios = stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05, []
    for seed in range(n_runs):
        X, covariance = garch_market(n_rows, n_assets, seed)
        model = CalibratedPortfolio(estimator, CVaR(0.05)).fit(X)
        truth = of_normal * np.sqrt(model.weights_ @ covariance @ model.weights_)
        ratios.append([model.risk_ / truth, model.in_sample_risk_ / truth])
    return np.mean(ratios, axis=0)


def rejection_rates(distortion, n_days, understatement, n_runs, level=0.05):
    """How often `spectral_test` and its normal form reject forecasts of too narrow a normal law."""
    outcomes = np.random.default_rng(0).normal(0, understatement, (n_runs, n_days))
    results = [spectral_test(ranks, distortion) for ranks in stats.norm.cdf(outcomes)]
    return np.mean([[r.p_value < level, r.normal_p_value < level] for r in results], axis=0)
