"""One model of the market against a GJR-GARCH that is fitted to each of six books."""

import os

import numpy as np
from skfolio import measures
from skfolio.optimization import MeanRisk

from skchoquet import RiskForecaster
from skchoquet._inputs import Table
from skchoquet.forecast import JointProcess, MarketPaths, Simulation, forecast_in
from tests.benchmarks.garch import ALPHA, FIRST, LAST, LONGEST, PEER_PATHS, REFIT, fz0, peer, walk
from tests.benchmarks.markets import other_markets, rows_in_a_year

PATHS = 2500  # For `PathPrior`, about as many as the peer has.


def six_books(X):
    """Equal weights, least variance, the first and last asset, long and short, and a pair."""
    past, size = X[:FIRST], X.shape[1]
    inverse, identity = 1 / past.std(axis=0), np.eye(size)
    first, second = np.unravel_index((np.corrcoef(past.T) - 2 * identity).argmax(), identity.shape)
    calm = MeanRisk().fit(past).weights_
    books = [
        np.ones(size),
        np.where(calm > 1e-6, calm, 0),
        identity[0],
        identity[-1],
        (-1.0) ** np.arange(size) * inverse,
        (identity[first] - identity[second]) * inverse,
    ]
    return np.array([book / np.abs(book).sum() for book in books])


def tails(sums):
    """The value at risk and the expected shortfall along the last axis."""
    count = ALPHA * sums.shape[-1]
    worst = np.partition(sums, whole := int(np.ceil(count)) - 1, axis=-1)[..., : whole + 1]
    shortfall = (worst[..., :whole].sum(axis=-1) + (count - whole) * worst[..., whole]) / count
    return -np.stack([worst[..., whole], shortfall], axis=-1)


def dates(rows, n_past, horizon):
    """Ten days start on every third day, which takes all ten choices of a first day alike."""
    return np.arange(0, len(rows) - n_past, 1 if horizon == 1 else 3)


def garch(past, coming, horizon):
    """`peer`, with its paths stepped for all dates at once, which takes minutes and not an hour."""
    from arch import arch_model

    if horizon == 1:
        return peer(past, coming, horizon)
    series, size = 100 * (np.append(past, coming[:-1]) - past.mean()), len(past)
    model = arch_model(series, mean="Zero", p=1, o=1, q=1, rescale=False)
    fitted = model.fit(last_obs=size, disp="off", show_warning=False)
    omega, alpha, gamma, beta = map(float, fitted.params)
    variances = fitted.forecast(start=size - 1).variance.to_numpy(np.float32)
    residuals, generator, sums = (
        fitted.std_resid[:size].astype("f4"),
        np.random.default_rng(size),
        0,
    )
    for _ in range(horizon):
        drawn = residuals[generator.integers(size, size=(len(variances), PEER_PATHS), dtype="i2")]
        sums = sums + np.sqrt(variances) * drawn
        news = (alpha + np.float32(gamma) * (drawn < 0)) * drawn * drawn
        variances = omega + variances * (beta + news)
    return tails(sums / 100)


def path_prior(rows, n_past, books, horizon):
    """`PathPrior`'s paths before each date, all from one simulation. Books × dates × 2."""
    process = JointProcess.fit(rows[:n_past], 252)
    states = process.follow(rows, n_past + dates(rows, n_past, horizon))
    paths = MarketPaths(process, states, Simulation(horizon, PATHS, n_past), None)
    sums = np.zeros((len(books), states.levels.shape[1], paths.n_paths))
    for batch, _, date, deviations in paths.steps():
        sums[:, date, batch] += books @ deviations
    return tails(sums - sums.mean(axis=-1, keepdims=True))


def forecaster(rows, n_past, books, horizon):
    later, found = Table(rows[n_past:]), []
    for book in books:
        forecast = forecast_in(RiskForecaster(horizon=horizon, weights=book).fit(rows[:n_past]))
        found.append([law.values for law in forecast.along(later, dates(rows, n_past, horizon))])
    return np.array([tails(np.array(each)) for each in found])


def against_the_peer(model, X, books, horizon, peers):
    """Books × dates scores less the peer's, and returns over the forecast shortfall."""
    found = [
        model(X[max(t - LONGEST, 0) : t + REFIT], min(t, LONGEST), books, horizon)
        for t in range(FIRST, len(X) - horizon, REFIT)
    ]
    sums, *theirs = peers[:, dates(peers[0], 0, horizon)].transpose(2, 0, 1)
    ours = np.concatenate(found, axis=1)[:, : sums.shape[1]].transpose(2, 0, 1)
    return fz0(sums, *ours) - fz0(sums, *theirs), sums / ours[1]


def summary(results, year):
    """With 95% intervals from resamples of whole years, the same for the books of one market."""
    generator = np.random.default_rng(0)

    def figures(draw):
        rows = [draw(gains.shape[1]) for gains, _ in results]
        gains = np.concatenate(
            [g[:, r].mean(axis=1) for (g, _), r in zip(results, rows, strict=True)]
        )
        ratios = [
            measures.cvar(x[:, r].T, 1 - ALPHA) for (_, x), r in zip(results, rows, strict=True)
        ]
        return gains.mean(), np.median(np.concatenate(ratios)), (gains < 0).sum(), len(gains)

    def years(size):
        length = min(year, size // 10)
        starts = generator.integers(size, size=(-(-size // length), 1))
        return (starts + np.arange(length)).ravel()[:size] % size

    gain, ratio, wins, count = figures(np.arange)
    low, high = np.quantile([figures(years)[:2] for _ in range(300)], [0.025, 0.975], axis=0)
    return {
        "Score less the peer's": f"{gain:+.4f} ({low[0]:+.3f} to {high[0]:+.3f})",
        "Wins": f"{wins} of {count}",
        "Ratio": f"{ratio:.3f} ({low[1]:.2f} to {high[1]:.2f})",
    }


def scores(markets):
    daily = {name: X[-LAST:] for name, X in markets.items() if rows_in_a_year(name, X) == 252}
    cases = [(X.to_numpy(), six_books(X.to_numpy())) for X in daily.values()]
    for horizon in (1, 10):
        peers = [np.array([walk(garch, X @ b, horizon) for b in books]) for X, books in cases]
        for model in (path_prior, forecaster):
            pairs = zip(cases, peers, strict=True)
            results = [against_the_peer(model, *case, horizon, theirs) for case, theirs in pairs]
            by_market = dict(zip(daily, (gains.mean(axis=1) for gains, _ in results), strict=True))
            worst = max(by_market, key=lambda name: by_market[name].max())
            yield {
                "Model": model.__name__,
                "Days": horizon,
                **summary(results, 252 if horizon == 1 else 84),
                "By market": ", ".join(f"{k} {x.mean():+.3f}" for k, x in by_market.items()),
                "Worst book": f"{worst} {by_market[worst].argmax()}: {by_market[worst].max():+.3f}",
            }


def on_other_markets():
    """The variable ECB_RATES names the ECB's file of reference rates."""
    path = os.environ.get("ECB_RATES")
    return scores(other_markets(path)) if path else [{"Model": "skipped"}]


TABLES = {"books": scores, "other-books": on_other_markets}
