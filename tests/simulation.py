"""Simulations with a known truth: intervals, forecasts, and the test of forecasts."""

import numpy as np
import pandas as pd
from scipy import signal, stats
from skfolio.optimization import MeanRisk

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, make_recommended_portfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import bootstrap, compare, exceedance_tests, spectral_test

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


def smoothed_returns(n_rows, seed):
    """x = 0.4 × the last + 0.01 (1 − E), for a standard exponential E: skewed and smoothed."""
    shocks = 0.01 * (1 - np.random.default_rng(seed).exponential(size=n_rows + 50))
    return signal.lfilter([1], [1, -0.4], shocks)[50:]


def symmetric_excess(n_rows, n_assets, n_runs, tail_weight="auto"):
    """On Student-t months: the recommended portfolio's true CVaR, over that of least variance.

    Every portfolio of them is Student-t, so its CVaR is a fixed multiple of its deviation.
    """
    ratios = []
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        loadings = np.vstack(
            [rng.uniform(0.015, 0.04, n_assets), np.diag(rng.uniform(0.02, 0.05, n_assets))]
        )
        X = rng.normal(size=(n_rows, n_assets + 1)) @ loadings
        X /= np.sqrt(rng.chisquare(5, (n_rows, 1)) / 5)
        ours = make_recommended_portfolio(annualization_factor=12, tail_weight=tail_weight)
        plain = MeanRisk(prior_estimator=ours.prior_estimator)
        first, second = (np.linalg.norm(loadings @ m.fit(X).weights_) for m in (ours, plain))
        ratios.append(first / second)
    return np.mean(ratios)


def option_market(n_rows, seed=0):
    """Twelve like stocks: four plain, four under covered calls and four with protective puts.

    The options expire with each row and are fairly priced. Each position is then levered to its
    stock's variance, so the assets differ only in skew.
    """
    rng = np.random.default_rng(seed)
    stocks = 0.006 * rng.standard_t(6, (n_rows, 1)) + 0.01 * rng.standard_t(6, (n_rows, 12))
    payoffs = np.c_[stocks[:, :4], np.minimum(stocks[:, 4:8], 0), np.maximum(stocks[:, 8:], 0)]
    return (payoffs - payoffs.mean(axis=0)) / payoffs.std(axis=0) * stocks.std() + 3e-4


def exceedance_rates(n_days, horizon, understatement, n_runs, clustering=0.0):
    """How often each test rejects, at 5%, a constant forecast of overlapping sums of normal days.

    With `clustering`, the log volatility wanders, and the forecast is right only on average.
    """
    rejections, nu = [], CVaR(0.025)
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        wander = signal.lfilter([0.28], [1, -0.96], rng.normal(size=n_days + horizon + 99))[100:]
        days = rng.normal(size=len(wander)) * np.exp(clustering * (wander - clustering))
        sums = understatement * np.convolve(days, np.ones(horizon), "valid") / np.sqrt(horizon)
        found = exceedance_tests(sums, 1.959964, 0.025, 2.337803, horizon=horizon)["p_value"]
        found["spectral"] = spectral_test(stats.norm.cdf(sums), nu, horizon=horizon).p_value
        rejections.append(found < 0.05)
    return pd.DataFrame(rejections).mean()


def comparison_rate(n_days, widening, n_runs):
    """How often `compare` tells apart two correlated series with clustered volatility, at 5%."""
    rejections = []
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        sizes = np.exp(0.4 * signal.lfilter([0.28], [1, -0.96], rng.normal(size=n_days)))
        a, b = sizes * (rng.normal(size=n_days) + 0.4 * rng.normal(size=(2, n_days)))
        rejections.append(compare(widening * a, b, CVaR(0.05)).p_value < 0.05)
    return np.mean(rejections)
