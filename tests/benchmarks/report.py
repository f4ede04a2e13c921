"""The time to write a report, with its backtest and without."""

import tempfile
from functools import partial
from pathlib import Path

from skchoquet import RiskForecaster
from skchoquet.plotting import risk_report
from tests.benchmarks.timing import timed_in_turns
from tests.data import sp500


def report():
    """The peer is the report at ten days: a longer horizon should cost little more."""
    X, horizons = sp500(2520), (10, 1, 252)
    models = [RiskForecaster(horizon=horizon, weights=0.05).fit(X) for horizon in horizons]
    with tempfile.TemporaryDirectory() as folder:
        writers = [partial(risk_report, model, X, Path(folder, "risk.html")) for model in models]
        whole = timed_in_turns(*writers)
        bare = timed_in_turns(*(partial(write, backtest=False) for write in writers))
    for horizon, (seconds, _), (without, _) in zip(horizons, whole, bare, strict=True):
        yield {
            "Horizon, on 2,520 × 20": horizon,
            "With its backtest, s": seconds,
            "Over ten days'": f"{seconds / whole[0][0]:.2f}",
            "Without, s": without,
        }


TABLES = {"report": report}
