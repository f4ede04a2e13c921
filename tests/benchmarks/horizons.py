"""Long horizons: days against months, whether they pick better weights, and their cost."""

from functools import partial

import numpy as np
import pandas as pd
from skfolio import measures
from skfolio.optimization import MeanRisk

from skchoquet import RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.prior import PathPrior, TailPrior
from tests.benchmarks.markets import rows_in_a_year
from tests.benchmarks.timing import peak_bytes, timed_in_turns
from tests.data import factor_returns


def year_gap(markets):
    """Equal weights' expected shortfall of the next year at 95%, at each year's end."""
    found = []
    for name, X in markets.items():
        if rows_in_a_year(name, X) != 252 or not isinstance(X.index, pd.DatetimeIndex):
            continue
        days = X.mean(axis=1)
        for year in range(days.index[0].year + 10, days.index[-1].year):
            past = days.loc[: str(year)]
            months, spread = past.resample("ME").sum(), past.std()
            risks = [
                RiskForecaster(CVaR(0.05), horizon=horizon, n_paths=2000).fit(rows).risk_
                for horizon, rows in [(252, past), (12, months)]
            ]
            found.append([risks[0] / risks[1], 252**0.5 * spread / (12**0.5 * months.std())])
    for name, ratios in zip(["Expected shortfall", "Volatility"], np.transpose(found), strict=True):
        ends = dict(
            zip(["10%", "Median", "90%"], np.quantile(ratios, [0.1, 0.5, 0.9]), strict=True)
        )
        yield {"From days ÷ from months": name, "Year ends": len(found)} | ends


def better_weights(markets):
    """Least variance, held for 21 days, on the scenarios of 21 days and on those of one."""
    priors = [PathPrior(horizon=21, n_paths=2500), TailPrior()]
    for name, X in markets.items():
        if rows_in_a_year(name, X) != 252:
            continue
        X, losses = X[-7056:].to_numpy(), []
        for prior in priors:
            returns = [
                X[t : t + 21] @ MeanRisk(prior_estimator=prior).fit(X[:t][-2520:]).weights_
                for t in range(756, len(X) - 21, 63)
            ]
            losses.append(measures.cvar(np.sum(returns, axis=1), 0.9))
        yield {"Market": name, "Tail loss over that on one day's": losses[0] / losses[1]}


def paths():
    """`PathPrior` beside drawing one normal number for each path, step and asset."""
    for n_paths, horizon, n_assets in [
        (10_000, 10, 100),
        (100_000, 10, 100),
        (10_000, 100, 100),
        (10_000, 10, 1000),
    ]:
        X, generator = factor_returns(2520, n_assets), np.random.default_rng(0)
        fit = partial(PathPrior(horizon=horizon, n_paths=n_paths).fit, X)
        normals = partial(generator.standard_normal, (n_paths, horizon, n_assets))
        size = 8 * n_assets * (n_paths + len(X))
        (ours, _), (theirs, _) = timed_in_turns(fit, normals)
        yield {
            "Paths × horizon × assets": f"{n_paths:,} × {horizon} × {n_assets:,}",
            "Seconds": ours,
            "÷ normal numbers": f"{ours / theirs:.1f}",
            "Memory ÷ scenarios and history": f"{peak_bytes(fit) / size:.1f}",
        }


TABLES = {"year-gap": year_gap, "better-weights": better_weights, "paths": paths}
