"""`allocate` on a million simulated years, against the least work that any method must do."""

from functools import partial

import numpy as np
import pandas as pd

from skchoquet.applications import allocate
from skchoquet.distortions import CostOfCapital, CVaR, Wang
from tests.benchmarks.timing import timed

N_YEARS, N_LINES = 1_000_000, 50


def rows():
    rng = np.random.default_rng(0)
    losses = rng.standard_exponential((N_YEARS, N_LINES))
    losses *= rng.lognormal(0, 0.5, (N_YEARS, 1))
    totals, ones = losses.sum(axis=1), np.ones(N_LINES)
    sort, sweep = timed(partial(np.argsort, totals))[0], timed(lambda: losses @ ones)[0]
    table = pd.DataFrame(losses, copy=False)
    for case, distortion, options in [
        ("CVaR(0.01)", CVaR(0.01), {}),
        ("Wang(0.35)", Wang(0.35), {}),
        ("CostOfCapital(0.1), with a limit", CostOfCapital(0.1), {"limit": 200.0}),
        ("Wang(0.35), weighted years", Wang(0.35), {"sample_weight": rng.random(N_YEARS)}),
    ]:
        seconds, _ = timed(partial(allocate, table, distortion, **options))
        yield {
            "1,000,000 years × 50 lines": case,
            "Argsort of the totals, s": sort,
            "One pass over the table, s": sweep,
            "Ours, s": seconds,
            "Ours over their sum": f"{seconds / (sort + sweep):.1f}×",
        }


TABLES = {"allocate": rows}
