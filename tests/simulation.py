"""How often the bootstrap's intervals cover the truth, on returns with a known optimum."""

import numpy as np
from scipy import signal, stats

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import bootstrap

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
