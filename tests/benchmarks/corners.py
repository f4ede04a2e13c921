"""Jobs that are easily slow: smooth distortions on long tables, smooth caps, and priors."""

from functools import partial

import cvxpy as cp
import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from skchoquet import (
    ChoquetPortfolio,
    MaxminPortfolio,
    WassersteinBarycenterPrior,
    make_recommended_portfolio,
)
from skchoquet import distortions as d
from skchoquet.transport import free_support_barycenter, marginal_barycenter
from tests.benchmarks.markets import stocks
from tests.benchmarks.timing import peak_bytes, timed, timed_in_turns
from tests.data import factor_returns, loss_table, sp500

TAIL = d.CVaR(0.05)


def loss_tables():
    """The shares to retain of eight lines. The last family is mild enough to retain some."""
    sizes, books = (20_000, 200_000, 2_000_000), []
    for n_rows in sizes:
        losses = loss_table(n_rows, 8, np.random.default_rng(0))
        books.append(losses.mean(axis=0) * np.linspace(2.4, 1.3, 8) - losses)
    smooth = d.ProportionalHazard(0.7), d.Wang(0.6), d.CostOfCapital(0.01), d.Exponential(3)
    for nu in (d.CVaR(0.01), d.CVaRMixture(), *smooth, d.DualPower(2)):
        fit = ChoquetPortfolio(nu, budget=None).fit
        row = {f"{len(X):,} rows, s": timed(partial(fit, X), 0.5)[0] for X in books}
        memory = peak_bytes(partial(fit, books[-1])) / books[-1].nbytes
        yield {"Distortion": f"`{nu!r}`"} | row | {"Extra memory over the data's": f"{memory:.1f}×"}


def against_ourselves(markets):
    X = stocks(markets)
    cap = 0.95 * ChoquetPortfolio(TAIL).fit_predict(X).evar
    for case, table, model, yardstick in [
        ("`Wang(0.75)`", factor_returns(100_000, 50), ChoquetPortfolio(d.Wang(0.75)), TAIL),
        (
            "`ProportionalHazard(0.3)`",
            sp500(),
            ChoquetPortfolio(d.ProportionalHazard(0.3)),
            d.Wang(0.75),
        ),
        ("`max_evar`", X, ChoquetPortfolio(TAIL, max_evar=cap), TAIL),
    ]:
        fits = partial(ChoquetPortfolio(yardstick).fit, table), partial(model.fit, table)
        (plain, _), (seconds, _) = timed_in_turns(*fits)
        yield {
            "Case": f"{case}, {len(table):,} × {table.shape[1]}",
            "Seconds": seconds,
            "Yardstick": f"our {type(yardstick).__name__}",
            "Time over the yardstick's": f"{seconds / plain:.1f}×",
        }


def against_peers(markets):
    X, peer = stocks(markets), partial(MeanRisk, risk_measure=RiskMeasure.CVAR)
    free = ChoquetPortfolio(TAIL).fit_predict(X)
    for name, share in (("semi_deviation", 0.995), ("ulcer_index", 0.9)):
        cap = {f"max_{name}": share * getattr(free, name)}
        fits = (partial(model.fit, X) for model in (peer(**cap), ChoquetPortfolio(TAIL, **cap)))
        yield _row(f"`max_{name}`, 2,520 × 74", "`MeanRisk`", *fits)
    for table in (X, factor_returns(2520, 500)):
        fits = (partial(model.fit, table) for model in (peer(), make_recommended_portfolio()))
        yield _row(f"Recommended, prior and all, 2,520 × {table.shape[1]}", "`MeanRisk`", *fits)
    model = MaxminPortfolio(TAIL, prior_estimator=WassersteinBarycenterPrior(n_blocks=4))
    fits = partial(_plain_maxmin, np.split(np.asarray(X), 4)), partial(model.fit, X)
    yield _row("`MaxminPortfolio`, four of 630 × 74", "the plain LP in cvxpy", *fits)


def merged_tables():
    rng = np.random.default_rng(0)
    long = [loss_table(200_000, 8, rng) for _ in range(3)]
    sort = partial(np.sort, axis=0)
    jobs = lambda: list(map(sort, long)), partial(marginal_barycenter, long)
    yield _row("`marginal_barycenter`, three of 200,000 × 8", "sorting their columns", *jobs)
    short = [loss_table(1500, 3, rng) for _ in range(3)]
    jobs = (
        partial(_one_plan, *short[:2]),
        partial(free_support_barycenter, short, keep_variance=False),
    )
    yield _row("`free_support_barycenter`, three of 1,500 × 3", "one of POT's plans", *jobs)


def _row(case, name, peer, ours):
    (theirs, _), (seconds, _) = timed_in_turns(peer, ours)
    speed = f"{theirs / seconds:,.1f}×"
    return {"Case": case, "Peer": name, "Peer, s": theirs, "Ours, s": seconds, "Speed-up": speed}


def _plain_maxmin(blocks):
    w, worst, levels = cp.Variable(blocks[0].shape[1]), cp.Variable(), cp.Variable(len(blocks))
    risks = [
        cp.sum(cp.pos(level - block @ w)) / (0.05 * len(block)) - level <= worst
        for level, block in zip(levels, blocks, strict=True)
    ]
    return cp.Problem(cp.Minimize(worst), [cp.sum(w) == 1, w >= 0, *risks]).solve(cp.CLARABEL)


def _one_plan(first, second):
    import ot

    return ot.emd([], [], ot.dist(first, second), numItermax=2**31 - 1)


TABLES = {
    "loss-tables": loss_tables,
    "corners": against_ourselves,
    "jobs": against_peers,
    "merged-tables": merged_tables,
}
