"""Other tools on the same problems. Each returns (seconds, weights), or None if not installed."""

import importlib.util
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from tests.benchmarks.timing import timed

RISKFOLIO = """
import time, numpy as np, pandas as pd, riskfolio
portfolio = riskfolio.Portfolio(returns=pd.DataFrame(np.loadtxt("returns")).rename(columns=str))
portfolio.assets_stats(method_mu="hist", method_cov="hist")
start = time.perf_counter()
weights = portfolio.owa_optimization(obj="MinRisk", owa_w=np.loadtxt("options")[:, None])
np.savetxt("result", np.append(time.perf_counter() - start, weights.to_numpy()))
"""

QRISK = """
if (!suppressMessages(require(quantreg))) quit()
x <- as.matrix(read.table("returns")); o <- scan("options", quiet = TRUE)
fit <- function() qrisk(x, alpha = o[1:2], w = o[3:4], mu = o[5])
seconds <- median(replicate(9, system.time(fit())[["elapsed"]]))
writeLines(format(c(seconds, fit()$pihat), digits = 17), "result")
"""


def skfolio(X, y=None, risk_measure=RiskMeasure.CVAR, **options):
    return timed(lambda: MeanRisk(risk_measure=risk_measure, **options).fit(X, y).weights_)


def riskfolio(X, distortion):
    python = os.environ.get("RISKFOLIO_PYTHON")
    rank_weights = -np.diff(distortion(np.linspace(0, 1, len(X) + 1)))
    return _run([os.path.abspath(python), "-c", RISKFOLIO], X, rank_weights) if python else None


def qrisk(X, mixture, mean):
    """R's weights are those of the check functions: the mixture's, divided by their alphas."""
    weights = np.divide(mixture.weights, mixture.alphas)
    options = [*mixture.alphas, *weights / weights.sum(), mean]
    return _run(["Rscript", "-e", QRISK], X, options) if shutil.which("Rscript") else None


def cvqp(X, alpha):
    """cvqp caps CVaR, so this minimises t subject to CVaR(loss − t) ≤ 0, long only."""
    if importlib.util.find_spec("cvqp") is None:
        return None
    from cvqp import solve

    n = X.shape[1]
    losses = np.c_[-X / X.std(), -np.ones(len(X))]
    rows = sparse.csr_matrix(np.c_[np.vstack([np.ones(n), np.eye(n)]), np.zeros(n + 1)])
    problem = None, np.eye(n + 1)[n], losses, rows, np.eye(n + 1)[0], np.ones(n + 1), 1 - alpha, 0
    seconds, found = timed(lambda: solve(*problem))
    weights = np.maximum(found.x[:n], 0)  # Its answer is only nearly feasible.
    return seconds, weights / weights.sum()


def fortitudo_frontier(X, alpha, n_points):
    """Unlike the others, a function to time. It gives the long frontier, with a row a point."""
    if importlib.util.find_spec("fortitudo") is None:
        return None
    from fortitudo.tech import MeanCVaR

    long = -np.eye(X.shape[1]), np.zeros(X.shape[1])
    return lambda: MeanCVaR(X, *long, alpha=1 - alpha).efficient_frontier(n_points).T


def _run(command, X, options):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "returns", X)
        np.savetxt(folder / "options", options)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        if not (folder / "result").exists():
            return None
        result = np.loadtxt(folder / "result")
    return float(result[0]), result[1:]
