"""Barycenters of four models."""

import multiprocessing
import resource
import sys
from functools import partial

import numpy as np
import ot

from skchoquet import WassersteinBarycenterPrior
from skchoquet.transport import gaussian_barycenter
from tests.benchmarks.timing import timed
from tests.data import factor_returns
from tests.oracles import fixed_point_residual

MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def gaussian():
    for size in (20, 100, 500):
        covariances = np.array([np.cov(factor_returns(2520, size, seed).T) for seed in range(4)])
        means = np.zeros((4, size))
        seconds, ours = timed(partial(gaussian_barycenter, means, covariances))
        # POT's tolerance is absolute: take the loosest that meets the promised residual.
        for tolerance in 10.0 ** np.arange(-7, -16, -0.5):
            pot = partial(ot.gaussian.bures_wasserstein_barycenter, eps=tolerance)
            if (residual := fixed_point_residual(pot(means, covariances)[1], covariances)) <= 1e-9:
                break
        peer, _ = timed(partial(pot, means, covariances))
        yield {
            "Assets": size,
            "POT, s": peer,
            "Ours, s": seconds,
            "Our time over POT's": f"{seconds / peer:.2f}×",
            "POT's residual": f"{residual:.0e}",
            "Our residual": f"{fixed_point_residual(ours.covariance, covariances):.0e}",
        }


def free_support():
    for rows in (500, 5000):
        # POT allocates outside Python's view, so memory is read from a process of its own.
        # A spawned one would start with this process's peak as its own.
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            yield pool.apply(_free_support, (rows,))


def _free_support(rows):
    X = factor_returns(4 * rows, 20)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds, _ = timed(partial(WassersteinBarycenterPrior(method="free_support").fit, X))
    extra = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    blocks, masses = np.split(X / X.std(), 4), [np.full(rows, 1 / rows)] * 4
    plan, _ = timed(lambda: ot.emd(*masses[:2], ot.dist(*blocks[:2]), numItermax=2**31 - 1))
    return {
        "Rows a model, of 20 assets": f"{rows:,}",
        "Seconds": seconds,
        "Time over one POT plan's": f"{seconds / plan:.1f}×",
        "Extra peak memory, MB": f"{extra * MAXRSS_BYTES / 1e6:,.0f}",
    }


TABLES = {"gaussian": gaussian, "free-support": free_support}
