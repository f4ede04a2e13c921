"""`project` and `best_plan`, against drawing 10,000 × 30 × 8 normal numbers."""

from functools import partial

import numpy as np

from skchoquet.distortions import CVaR
from skchoquet.planning import best_plan, project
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


TABLES = {"planning": rows}
