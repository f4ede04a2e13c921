"""
The out-of-sample study
=======================

Does the promised risk hold, and does any portfolio beat least variance by more than luck?

This compares seven strategies on the 20 surviving stocks that skfolio ships and on a generated
market of options, or on the CSV files of daily returns given as arguments. It takes minutes, so the
manual does not run it: see :doc:`its results </study>`.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from skfolio import measures
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward
from skfolio.moments import EWCovariance, LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

from skchoquet import CalibratedPortfolio, ChoquetPortfolio
from skchoquet.distortions import CVaR, DualPower, Wang
from skchoquet.inference import backtest_risk
from skchoquet.prior import make_forecast_prior

TRAIN, HOLD, COST, RESAMPLES, TAIL = 756, 21, 0.001, 1000, CVaR(0.05)
PRIOR, REFERENCE = make_forecast_prior(horizon=HOLD), "Variance, EW"
STRATEGIES = {
    "Variance, Ledoit–Wolf": MeanRisk(prior_estimator=EmpiricalPrior(None, LedoitWolf())),
    REFERENCE: MeanRisk(prior_estimator=EmpiricalPrior(None, EWCovariance(half_life=126))),
    "CVaR": ChoquetPortfolio(TAIL),
    "Variance, our prior": MeanRisk(prior_estimator=PRIOR),
    "CVaR, our prior": ChoquetPortfolio(TAIL, prior_estimator=PRIOR),
    "Wang, our prior": ChoquetPortfolio(Wang(0.75), prior_estimator=PRIOR),
    "Recommended": CalibratedPortfolio(ChoquetPortfolio(DualPower(2), prior_estimator=PRIOR)),
}


def option_market(n_rows=TRAIN + 100 * HOLD):
    """Twelve like stocks: four plain, four under covered calls and four with protective puts.

    The options expire with each row and are fairly priced. Each position is then levered to its
    stock's variance, so the assets differ only in skew.
    """
    rng = np.random.default_rng(0)
    stocks = 0.006 * rng.standard_t(6, (n_rows, 1)) + 0.01 * rng.standard_t(6, (n_rows, 12))
    payoffs = np.c_[stocks[:, :4], np.minimum(stocks[:, 4:8], 0), np.maximum(stocks[:, 8:], 0)]
    returns = (payoffs - payoffs.mean(axis=0)) / payoffs.std(axis=0) * stocks.std() + 3e-4
    names = [f"{kind} {k}" for kind in ("stock", "covered call", "with put") for k in range(4)]
    return pd.DataFrame(returns, columns=names)


def read_market(path):
    table = pd.read_csv(path, index_col=0)
    if table.empty or table.index.dtype.kind == "f":
        raise SystemExit(f"{path} needs commas between its columns, and dates in the first.")
    return table


def run(model, X, n_jobs):
    """For each month and day: the return, the promised risk, the score and the turnover."""
    cv = WalkForward(train_size=TRAIN, test_size=HOLD)
    result = backtest_risk(model, X, cv=cv, distortion=TAIL, n_jobs=n_jobs, progress=True)
    weights = np.array([period.weights for period in result.portfolio])
    turnover = np.zeros((len(weights), HOLD))
    turnover[1:, 0] = np.abs(np.diff(weights, axis=0)).sum(axis=1)
    columns = result.table[["return", "risk", "score"]].to_numpy().reshape(-1, HOLD, 3)
    return np.dstack([columns, turnover])


def figures(months):
    """The figures of every strategy, from an array of months × days × quantities × strategies."""
    returns, risk, score, turnover = np.concatenate(months).swapaxes(0, 1)
    net = returns - COST * turnover
    return {
        "tail": 100 * measures.cvar(returns),
        "ratio": measures.cvar(returns / risk),
        "score": score.mean(axis=0),
        "turnover": turnover.sum(axis=0) / (len(months) - 1),
        "net tail": 100 * measures.cvar(net),
        "net Sharpe": np.sqrt(252) * net.mean(axis=0) / net.std(axis=0, ddof=1),
    }


def report(name, X, n_jobs):
    months = np.stack([run(model, X, n_jobs) for model in STRATEGIES.values()], axis=-1)
    # Draw runs of a year, the same for every strategy, so that differences are paired.
    size, base = len(months), [list(STRATEGIES).index(REFERENCE)]
    span = int(np.clip(size // 4, 1, 12))
    starts = np.random.default_rng(0).integers(size, size=(RESAMPLES, size // span + 1, 1))
    draws = (starts + np.arange(span)).reshape(RESAMPLES, -1)[:, :size] % size
    found, resampled = figures(months), [figures(months[draw]) for draw in draws]

    def with_interval(key, form, is_paired):
        values = np.array([each[key] for each in (found, *resampled)])
        values -= is_paired * values[:, base]
        rows = zip(values[0], *np.quantile(values[1:], [0.025, 0.975], axis=0), strict=True)
        return [f"{x:{form}} ({low:{form}} to {high:{form}})" for x, low, high in rows]

    table = {
        "Tail loss, %": found["tail"].round(3),
        "Less EW's": with_interval("tail", "+.3f", True),
        "Ratio": with_interval("ratio", ".2f", False),
        "Score": found["score"].round(3),
        "Less EW's score": with_interval("score", "+.3f", True),
        "Turnover": found["turnover"].round(2),
        "Net tail loss, %": found["net tail"].round(3),
        "Net Sharpe, less EW's": with_interval("net Sharpe", "+.2f", True),
    }
    print(f"\n{name}: {X.shape[1]} assets, {size} months, with 95% intervals")
    print(pd.DataFrame(table, list(STRATEGIES)).to_string(), flush=True)
    return pd.DataFrame(found, list(STRATEGIES))


def main():
    parser = argparse.ArgumentParser(description="Backtest seven strategies on each market.")
    parser.add_argument("files", nargs="*", type=Path, help="dates, then a column for each asset")
    parser.add_argument("--sp20", action="store_true", help="add skfolio's stocks to the files")
    parser.add_argument("--last", type=int, default=0, help="use only this many last rows")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of cores to use")
    options = parser.parse_args()
    markets = {path.name.split(".")[0]: read_market(path) for path in options.files}
    if options.sp20 or not options.files:
        markets = {"sp20": prices_to_returns(load_sp500_dataset())} | markets
    results = pd.concat(
        report(name, X[-options.last :], options.jobs) for name, X in markets.items()
    )
    if len(markets) > 1:
        results["tail"] = np.log(results["tail"])
        means = results.groupby(level=0, sort=False)[["tail", "score", "turnover"]].mean()
        print("\nMeans over the markets, geometric for the tail loss")
        print(means.assign(tail=np.exp(means["tail"])).round(4).to_string())
    if not options.files:
        report("Generated options", option_market()[-options.last :], options.jobs)
    print("\nReal markets of survivors flatter every return. Compare strategies, and no more.")


if __name__ == "__main__":
    main()
