"""`project` and `best_plan`, against drawing 10,000 × 30 × 8 normal numbers."""

from functools import partial

import numpy as np
from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet.distortions import CVaR
from skchoquet.planning import best_plan, project
from skchoquet.prior import PathPrior
from tests.benchmarks.timing import peak_bytes, timed_in_turns
from tests.planning.markets import RETIREE, pension_fund, rough_market, stocks_and_bonds


def rows():
    draw = partial(np.random.default_rng(0).standard_normal, (10_000, 30, 8))
    eight, rough = 0.05 + 0.1 * draw(), rough_market(10_000, 0, 30)
    two = partial(best_plan, stocks_and_bonds(10_000, 0), RETIREE, CVaR(0.1))
    for case, call in {
        "project, 8 assets": partial(project, eight, RETIREE, np.full(8, 1 / 8)),
        "Glide path, 2 assets": two,
        "Adaptive plan, 2 assets": partial(two, kind="adaptive"),
        "Glide path, 4 assets, liability": partial(best_plan, rough, pension_fund(rough)),
    }.items():
        (yardstick, _), (seconds, _) = timed_in_turns(draw, call, budget=1.5)
        yield {
            "10,000 paths × 30 years": case,
            "Ours, s": seconds,
            "Draws": seconds / yardstick,
            "Peak, MB": peak_bytes(call) / 1e6,
        }


def memory():
    months = prices_to_returns(load_sp500_dataset().iloc[:, :8].resample("ME").last())
    prior = PathPrior(horizon=360, n_paths=10_000).fit(months)
    peak = peak_bytes(partial(project, prior, RETIREE, np.full(8, 1 / 8)))
    yield {"Peak, MB": peak / 1e6, "Over the yearly returns": peak / (8 * 10_000 * 30 * 8)}


TABLES = {"planning": rows, "planning-memory": memory}
