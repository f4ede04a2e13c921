"""`RiskForecaster` against the GJR-GARCH of the package `arch`: scores, and speed."""

from functools import partial

import numpy as np
from skfolio import measures
from skfolio.optimization import MeanRisk

from skchoquet import CalibratedPortfolio, RiskForecaster, make_recommended_portfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from tests.benchmarks.markets import rows_in_a_year
from tests.benchmarks.timing import timed_in_turns
from tests.data import sp500

ALPHA, FIRST, LONGEST, LAST, REFIT, PEER_PATHS = 0.025, 756, 2520, 7056, 126, 2000


def four_series(X):
    """Equal weights, the least variance of the first rows, and the first and last assets."""
    calm = MeanRisk().fit(X[:FIRST]).weights_
    values = X.to_numpy()
    return [values.mean(axis=1), values @ calm, values[:, 0], values[:, -1]]


def fz0(returns, value_at_risk, shortfall, alpha=ALPHA):
    excess = np.maximum(-returns - value_at_risk, 0)
    return excess / (alpha * shortfall) + value_at_risk / shortfall + np.log(shortfall) - 1


def ours(past, coming, horizon, **options):
    model = RiskForecaster(horizon=horizon, **options).fit(past)
    return model.predict(coming)[["value_at_risk", "risk"]].to_numpy()


def peer(past, coming, horizon, n_paths=PEER_PATHS):
    from arch import arch_model

    series = 100 * (np.append(past, coming[:-1]) - past.mean())
    fitted = arch_model(series, mean="Zero", p=1, o=1, q=1, rescale=False).fit(
        last_obs=len(past), disp="off", show_warning=False
    )
    if horizon == 1:
        sizes = np.sqrt(fitted.forecast(start=len(past) - 1).variance.to_numpy()) / 100
        residuals = fitted.std_resid[: len(past)]
        return sizes * [-np.quantile(residuals, ALPHA), measures.cvar(residuals, 1 - ALPHA)]
    paths = fitted.forecast(
        horizon=horizon,
        start=len(past) - 1,
        method="bootstrap",
        simulations=n_paths,
        random_state=np.random.RandomState(0),
    )
    sums = paths.simulations.values.sum(axis=2).T / 100
    return np.c_[-np.quantile(sums, ALPHA, axis=0), measures.cvar(sums, 1 - ALPHA)]


def walk(forecast, series, horizon):
    """For each row after the first window: the coming sum, its value at risk and its shortfall."""
    starts = range(FIRST, len(series) - horizon, REFIT)
    found = np.vstack(
        [forecast(series[:t][-LONGEST:], series[t:][:REFIT], horizon) for t in starts]
    )
    sums = np.convolve(series[FIRST:], np.ones(horizon), "valid")[: len(found)]
    return np.c_[sums, found[: len(sums)]]


def daily_series(markets):
    daily = [X[-LAST:] for name, X in markets.items() if rows_in_a_year(name, X) == 252]
    return [series for X in daily for series in four_series(X)]


def scores(markets):
    every_series = daily_series(markets)
    for horizon in (1, 10):
        walks = [
            [walk(model, series, horizon) for series in every_series] for model in (ours, peer)
        ]
        mine, theirs = (np.array([_judged(*w.T) for w in each]) for each in walks)
        gains = mine[:, 0] - theirs[:, 0]
        yield {
            "Days": horizon,
            "Score less the peer's": f"{gains.mean():+.4f}",
            "Wins": f"{(gains < 0).sum()} of {len(gains)}",
            "Our ratio": f"{np.median(mine[:, 1]):.3f}",
            "The peer's": f"{np.median(theirs[:, 1]):.3f}",
        }


def _judged(sums, value_at_risk, shortfall):
    return fz0(sums, value_at_risk, shortfall).mean(), measures.cvar(sums / shortfall, 1 - ALPHA)


def drawdowns(markets):
    """How often a month's drawdown passes the 90% quantile that was forecast for it."""
    rates = []
    for series in daily_series(markets):
        passed = []
        for t in range(FIRST, len(series) - 21, 21):
            if (t - FIRST) % REFIT == 0:
                model = RiskForecaster(horizon=21, n_paths=2000).fit(series[:t][-LONGEST:])
            wealth = np.cumsum(np.append(0, series[t : t + 21]))
            passed.append(max(np.maximum.accumulate(wealth) - wealth) > model.drawdown_.ppf(0.9))
            model.partial_fit(series[t : t + 21])
        rates.append(np.mean(passed))
    ends = {"Mean": np.mean(rates), "Least": min(rates), "Most": max(rates)}
    yield {"Series": len(rates)} | {name: f"{rate:.1%}" for name, rate in ends.items()}


def together(markets):
    """The recommended portfolio with a forecaster, under the study's protocol."""
    for name, X in markets.items():
        X, year = X[-LAST:], rows_in_a_year(name, X)
        first, longest, held = {252: (756, 2520, 21), 52: (260, 1040, 8), 12: (120, 360, 6)}[year]
        starts = range(first, len(X) - held + 1, held)
        cv = [(np.arange(max(t - longest, 0), t), np.arange(t, t + held)) for t in starts]
        optimiser = make_recommended_portfolio(annualization_factor=year)
        model = CalibratedPortfolio(optimiser, forecaster=RiskForecaster(CVaR(0.05)))
        result = backtest_risk(model, X, cv=cv)
        yield {"Market": name, "Ratio": f"{result.ratio:.2f}", "Score": f"{result.score:.3f}"}


def speed():
    series = sp500(LONGEST + REFIT).mean(axis=1).to_numpy()
    for horizon, n_paths in [(1, 2000), (10, 2000), (10, 16_000)]:
        job = series[:LONGEST], series[LONGEST:], horizon
        (theirs, _), (mine, _) = timed_in_turns(
            *(partial(f, *job, n_paths=n_paths) for f in (peer, ours))
        )
        yield {
            "Days": horizon,
            "Paths": f"{n_paths:,}" if horizon > 1 else "none",
            "`arch`, s": theirs,
            "Ours, s": mine,
            "Speed-up": f"{theirs / mine:.1f}×",
        }


TABLES = {"garch": scores, "drawdowns": drawdowns, "together": together, "garch-speed": speed}
