"""ChoquetRiskBudgeting against skfolio's RiskBudgeting: speed, agreement and failures.

MARKETS lists CSV files of daily returns, one column an asset after a column of dates, separated
as in PATH. They are used beside skfolio's 20 stocks.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from skfolio import RiskMeasure
from skfolio.exceptions import OptimizationError
from skfolio.optimization import RiskBudgeting

from skchoquet import ChoquetRiskBudgeting
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import DataWarning
from tests.benchmarks.timing import timed
from tests.data import factor_returns, sp500

WINDOW, STEP = 756, 252


def speed():
    """The last window of each market that skfolio solves."""
    for name, table in (_markets() | {"factor sample": factor_returns(4 * WINDOW, 74)}).items():
        X = next(X for X in _windows(table)[::-1] if _skfolio(X) is not None)
        theirs, right = timed(partial(_skfolio, X))
        ours, model = timed(partial(ChoquetRiskBudgeting(CVaR(0.05)).fit, X))
        yield {
            "Returns": f"{name}, {len(X)} × {X.shape[1]}",
            "skfolio's CVaR, s": theirs,
            "Our CVaR, s": ours,
            "Speed-up": f"{theirs / ours:.1f}×",
            "Weights differ by": np.abs(model.weights_ - right).max(),
            "Our Wang, s": timed(partial(ChoquetRiskBudgeting(Wang()).fit, X))[0],
        }


def windows():
    """Three years at a time, a year apart. Any warning but about the data counts as our failure."""
    for name, table in _markets().items():
        parts = _windows(table)
        theirs = [_skfolio(X) for X in parts]
        tail, wang = ([_ours(nu, X) for X in parts] for nu in (CVaR(0.05), Wang()))
        pairs = [(m.weights_, w) for m, w in zip(tail, theirs, strict=True) if m and w is not None]
        yield {
            "Market": name,
            "Windows": len(parts),
            "skfolio fails": sum(weights is None for weights in theirs),
            "Our CVaR fails": tail.count(None),
            "Our Wang fails": wang.count(None),
            "Weights differ by": max(np.abs(a - b).max() for a, b in pairs),
            "Shares miss the budgets by": max(_miss(model) for model in tail + wang if model),
        }


def _markets():
    paths = [Path(path) for path in os.environ.get("MARKETS", "").split(os.pathsep) if path]
    tables = {path.name.split(".")[0]: pd.read_csv(path, index_col=0) for path in paths}
    return {name: table.to_numpy() for name, table in ({"sp20": sp500()} | tables).items()}


def _windows(table):
    return [table[start : start + WINDOW] for start in range(0, len(table) - WINDOW + 1, STEP)]


def _skfolio(X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return RiskBudgeting(RiskMeasure.CVAR, raise_on_failure=False).fit(X).weights_


def _ours(distortion, X):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)  # Apple did fall by 52% in a day.
        try:
            return ChoquetRiskBudgeting(distortion).fit(X)
        except (OptimizationError, Warning):
            return None


def _miss(model):
    shares = model.contributions_ / model.risk_
    return np.abs(shares - 1 / len(shares)).max()


TABLES = {"budgets": speed, "budget-windows": windows}
