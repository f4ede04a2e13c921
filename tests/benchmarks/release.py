"""This code beside the last release's, on jobs that have no other peer. It needs git's history.

Each runs in a process of its own, and they take turns. Run as a module, this is such a process.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import skchoquet
from skchoquet import ChoquetPortfolio, RiskForecaster, make_recommended_portfolio
from skchoquet.distortions import CVaR, Wang
from skchoquet.plotting import risk_report
from skchoquet.prior import SamplePrior
from tests.data import factor_returns, sp500

RELEASE, ROOT, SECONDS = "6246aae", Path(__file__).parents[2], 5


def forecasts(horizon, n_holdings, seed):
    X = sp500(2646) if n_holdings > 1 else sp500(2646).mean(axis=1)
    model = RiskForecaster(horizon=horizon, weights=1 / n_holdings, random_state=seed)
    return lambda: model.fit(X[:2520]).predict(X[2520:])


def report(horizon, seed):
    model = RiskForecaster(horizon=horizon, weights=0.05, random_state=seed).fit(sp500(2520))

    def write():
        with tempfile.TemporaryDirectory() as folder:
            risk_report(model, sp500(2520), Path(folder, "risk.html"))

    return write


def fit(make, *size):
    return lambda _: partial(make().fit, sp500(*size) if len(size) < 2 else factor_returns(*size))


# Each makes, from a seed, the call to time. A new seed keeps it from reusing the last call's draws.
JOBS = {
    "Input validation and the default prior, 8,312 × 20": fit(SamplePrior, 8312),
    "Least CVaR, 504 × 20": fit(partial(ChoquetPortfolio, CVaR(0.05)), 504),
    "Least CVaR, 2,520 × 100": fit(partial(ChoquetPortfolio, CVaR(0.05)), 2520, 100),
    "Least Wang risk, 504 × 20": fit(partial(ChoquetPortfolio, Wang(0.75)), 504),
    "The recommended portfolio, 2,520 × 20": fit(make_recommended_portfolio, 2520),
    "A fit and 126 forecasts of one series, one day": partial(forecasts, 1, 1),
    "The same, ten days": partial(forecasts, 10, 1),
    "Of 20 holdings, one day": partial(forecasts, 1, 20),
    "Of 20 holdings, ten days": partial(forecasts, 10, 20),
    "A report with its backtest, ten days": partial(report, 10),
    "The same, 252 days": partial(report, 252),
}
TEN_DAYS, A_YEAR = list(JOBS)[-2:]


def serve():
    """Say which code this is, and then time each job that is named on the standard input."""
    warnings.simplefilter("ignore")
    print(Path(skchoquet.__file__).parents[1], flush=True)
    for seed, name in enumerate(sys.stdin):
        call = JOBS[name.strip()](seed)
        start = time.perf_counter()
        call()
        print(time.perf_counter() - start, flush=True)


def worker(stack, code):
    command = [sys.executable, "-P", "-m", __spec__.name]
    env = os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{ROOT}", "PYTHONUTF8": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    process = stack.enter_context(subprocess.Popen(command, env=env, **pipes))
    assert Path(process.stdout.readline().strip()).samefile(code)

    def seconds(name):
        print(name, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return seconds


def against_the_release():
    """A year's report is set against our own of ten days."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "skchoquet"], cwd=ROOT)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive))).extractall(
            folder, filter="data"
        )
        theirs, ours = worker(stack, folder), worker(stack, ROOT)
        for name in JOBS:
            peer = partial(ours, TEN_DAYS) if name == A_YEAR else partial(theirs, name)
            times = []
            while len(times) < 4 or np.sum(times) < SECONDS:
                times.append([peer(), ours(name)])
            before, after = np.transpose(times[1:])  # The first call loads what it needs.
            yield {
                "Job": name,
                "Peer, s": float(np.median(before)),
                "Ours, s": float(np.median(after)),
                "Time over the peer's": f"{np.median(after / before):.2f}×",
            }


TABLES = {"release": against_the_release}

if __name__ == "__main__":
    serve()
