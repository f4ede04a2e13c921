"""Fréchet utility and risk."""

from functools import partial

import numpy as np

from skchoquet import FrechetUtility
from skchoquet.measures import frechet_risk, frechet_utility
from skchoquet.utility_functions import CARA, CRRA
from tests.benchmarks import peers
from tests.benchmarks.timing import timed
from tests.data import factor_returns, random_covariance


def rows():
    X = factor_returns(2520, 100)
    fit = partial(FrechetUtility().fit, X)
    peer = peers.skfolio(X)[0]
    yield _row("FrechetUtility, 4 models, 2,520 × 100", fit, "skfolio's CVaR", peer)

    wealth = 1 + factor_returns(1_000_000, 1)[:, 0]
    sort = timed(partial(np.sort, wealth))[0]
    for utility in (CRRA(1), CRRA(3), CARA(2)):
        value = partial(frechet_utility, np.split(wealth, [300_000]), utility=utility, theta=1e3)
        yield _row(f"frechet_utility, 10⁶ outcomes, {utility}", value, "a sort", sort)

    rng = np.random.default_rng(0)
    models = rng.normal(size=(4, 50)), [random_covariance(rng, 50) for _ in range(4)]
    exposure = rng.normal(size=50) / 7
    for name, loss in [
        ("quadratic", lambda z: (z @ exposure) ** 2),
        ("softplus", lambda z: np.logaddexp(0, z @ exposure)),
    ]:
        risk = partial(frechet_risk, loss, *models, gamma=0.1)
        yield _row(f"frechet_risk, 50 factors, {name} loss", risk, "", None)


def _row(case, function, name, peer):
    seconds, _ = timed(function)
    return {
        "Case": case,
        "Peer": name,
        "Peer, s": peer or "",
        "Ours, s": seconds,
        "Our time over the peer's": f"{seconds / peer:.2f}×" if peer else "",
    }


TABLES = {"frechet": rows}
