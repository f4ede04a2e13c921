"""Many like problems, and two caps at once, each beside its peer or yardstick in one run."""

from functools import partial

import numpy as np
from scipy.special import ndtr
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, ObjectiveFunction
from sklearn.base import clone

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import bootstrap
from tests.benchmarks import peers
from tests.benchmarks.markets import stocks
from tests.benchmarks.timing import timed_in_turns
from tests.data import sp500
from tests.oracles import choquet_risk

DECILE, TAIL = CVaR(0.1), CVaR(0.05)
VOLATILITIES = np.array([0.04, 0.05, 0.11, 0.10, 0.15, 0.21, 0.24, 0.11, 0.08, 0.07])
EQUITY = 4


def asset_classes(seed=0, n_rows=10_000):
    """Yearly lognormal returns of ten classes. The seed draws their means too."""
    rng = np.random.default_rng(seed)
    loadings = np.array([-0.1, 0.3, 0.8, 0.6, 0.9, 0.8, 0.8, 0.5, 0.4, 0.8])
    shocks = rng.standard_normal((n_rows, 1)) * loadings
    shocks += rng.standard_normal((n_rows, 10)) * np.sqrt(1 - loadings**2)
    return np.expm1(VOLATILITIES * (rng.uniform(0.1, 0.5, 10) + shocks))


def with_options(X):
    """Also the gain on three puts and three calls on a unit of equity, at no interest."""
    strikes, spread = np.array([0.9, 0.95, 1.0, 1.0, 1.05, 1.1]), 0.18
    sides, d = np.repeat([-1, 1], 3), -np.log(strikes) / spread + spread / 2
    prices = sides * (ndtr(sides * d) - strikes * ndtr(sides * (d - spread)))
    return np.c_[X, np.maximum(sides * (1 + X[:, [EQUITY]] - strikes), 0) - prices]


def two_caps():
    """The most return of a book with options under one cap, and under a tracking cap as well."""
    X, policy = with_options(asset_classes()), np.r_[np.full(10, 0.1), np.zeros(6)]
    one = ChoquetPortfolio(
        DECILE,
        objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
        min_weights=np.repeat([0, -0.5], [10, 6]),
        max_weights=np.repeat([1, 0.5], [10, 6]),
        max_long=1.5,  # With a budget of 1, the gross exposure is then at most 2.
        max_risk=choquet_risk(X @ policy, DECILE),
    )
    tracking = choquet_risk(X @ (one.fit(X).weights_ - policy), DECILE) / 2
    return X, one, clone(one).set_params(benchmark_weights=policy, max_tracking_risk=tracking)


def against_fortitudo():
    """The risks are those at the peer's own means, which its frontier spaces differently."""
    for seed in range(3):
        X = asset_classes(seed)
        if (peer := peers.fortitudo_frontier(X, 0.1, 9)) is None:
            yield {"Case": "skipped"}
            return
        model = ChoquetPortfolio(DECILE, efficient_frontier_size=9)
        (theirs, weights), (ours, _) = timed_in_turns(peer, partial(model.fit, X), budget=10)
        same = ChoquetPortfolio(DECILE, target_return=(weights @ X.mean(axis=0))[:-1]).fit(X)
        yield {
            "Case": f"9 points, 10,000 × 10, means {seed + 1}",
            "Peer, s": theirs,
            "Ours, s": ours,
            "Speed-up": f"{theirs / ours:.1f}×",
            "Weights differ by": np.abs(same.weights_ - weights[:-1]).max(),
        }


def against_one_fit(markets):
    X, plain = stocks(markets), ChoquetPortfolio(TAIL)
    book, one, both = two_caps()
    frontier = ChoquetPortfolio(TAIL, efficient_frontier_size=50)
    resample = partial(bootstrap, plain, n_resamples=50, random_state=0)
    for case, table, single, job in [
        ("A frontier of 50 points", X, plain.fit, frontier.fit),
        ("A bootstrap of 50 resamples", X, plain.fit, resample),
        ("`max_tracking_risk` beside `max_risk`", book, one.fit, both.fit),
    ]:
        (first, _), (seconds, _) = timed_in_turns(partial(single, table), partial(job, table))
        yield {
            "Case": f"{case}, {len(table):,} × {table.shape[1]}",
            "One fit, s": first,
            "Seconds": seconds,
            "In fits": f"{seconds / first:.1f}",
        }


def walk_forward():
    walk = partial(cross_val_predict, X=sp500(504 + 118 * 21), cv=WalkForward(21, 504))
    for case, costs in (("", 0.0), (", with costs", 1e-4)):
        peer = MeanRisk(risk_measure=RiskMeasure.CVAR, transaction_costs=costs)
        models = peer, ChoquetPortfolio(TAIL, transaction_costs=costs)
        (theirs, _), (ours, _) = timed_in_turns(*(partial(walk, m) for m in models), budget=45)
        yield {
            "Case": f"118 folds of 504 × 20{case}",
            "`MeanRisk`, s": theirs,
            "Ours, s": ours,
            "Speed-up": f"{theirs / ours:.1f}×",
        }


TABLES = {"frontier": against_fortitudo, "neighbours": against_one_fit, "walk": walk_forward}
