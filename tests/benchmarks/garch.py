"""`RiskForecaster` against the GJR-GARCH of the package `arch`: scores, and speed."""

import numpy as np
from skfolio import measures
from skfolio.optimization import MeanRisk

from skchoquet import RiskForecaster

ALPHA, FIRST, LONGEST, REFIT, PEER_PATHS = 0.025, 756, 2520, 126, 2000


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
    """The mean score and the ratio, on sums of `horizon` rows that do not overlap."""
    starts = range(FIRST, len(series) - horizon, REFIT)
    found = np.vstack(
        [forecast(series[:t][-LONGEST:], series[t:][:REFIT], horizon) for t in starts]
    )
    sums = np.convolve(series[FIRST:], np.ones(horizon), "valid")[: len(found) : horizon]
    value_at_risk, shortfall = found[::horizon][: len(sums)].T
    return fz0(sums, value_at_risk, shortfall).mean(), measures.cvar(sums / shortfall, 1 - ALPHA)
