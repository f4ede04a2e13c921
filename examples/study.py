"""
The out-of-sample study
=======================

Does any portfolio lose less in its worst periods than least variance, by more than luck?

This walks seven strategies forward on the 20 stocks that skfolio ships, and on any CSV files of
returns that are given as arguments. It takes many minutes, so the manual does not run it: see
:doc:`its results </study>`.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
import plotly.express as px
from skfolio import RiskMeasure, measures
from skfolio.datasets import load_sp500_dataset
from skfolio.moments import EWCovariance, LedoitWolf
from skfolio.optimization import HierarchicalRiskParity, MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

from skchoquet import ChoquetPortfolio, make_recommended_portfolio
from skchoquet.distortions import CVaR
from skchoquet.prior import TailPrior, WindowPrior

COST, RESAMPLES, PEER = 0.001, 500, "Peer"


class Protocol(NamedTuple):
    """The window grows from `first` rows to `longest`. All lengths are in rows."""

    year: int
    first: int
    longest: int
    held: int
    half_life: int
    span: int


PROTOCOLS = [
    Protocol(252, 756, 2520, 21, 126, 21),
    Protocol(52, 260, 1040, 8, 52, 4),
    Protocol(12, 120, 360, 6, 36, 3),
]


def strategies(rules):
    recent = EmpiricalPrior(None, EWCovariance(half_life=rules.half_life, assume_centered=False))
    return {
        PEER: MeanRisk(prior_estimator=WindowPrior(recent, rules.first)),
        "Recommended": make_recommended_portfolio(annualization_factor=rules.year),
        "Variance, our prior": MeanRisk(prior_estimator=TailPrior(annualization_factor=rules.year)),
        "Least CVaR": ChoquetPortfolio(CVaR(0.05)),  # skfolio's weights, sooner.
        "Semi-variance": MeanRisk(risk_measure=RiskMeasure.SEMI_VARIANCE),
        "Ledoit–Wolf": MeanRisk(prior_estimator=EmpiricalPrior(None, LedoitWolf())),
        "HRP": HierarchicalRiskParity(),
    }


def walk_forward(model, X, rules):
    """The return and the turnover on each test row."""
    weights = [None]  # Each fit is told what the last one holds.
    for start in range(rules.first, len(X) - rules.held + 1, rules.held):
        fresh = clone(model).set_params(previous_weights=weights[-1])
        weights.append(fresh.fit(X[:start][-rules.longest :]).weights_)
    held = np.repeat(weights[1:], rules.held, axis=0)
    returns = np.sum(held * X.to_numpy()[rules.first :][: len(held)], axis=1)
    return np.c_[returns, np.abs(np.diff(held, axis=0, prepend=held[:1])).sum(axis=1)]


def figures(record, rules):
    """Each strategy's figures against the peer's, from rows × (return, turnover) × strategies."""
    returns, turnover = record.swapaxes(0, 1)
    net, sums = returns - COST * turnover, np.cumsum(returns, axis=0)
    losses = {
        "Tail loss": measures.cvar(returns),
        "Of spans": measures.cvar(sums[rules.span :] - sums[: -rules.span]),
        "Net of costs": measures.cvar(net),
        "Turnover": turnover.sum(axis=0),
    }
    sharpe = np.sqrt(rules.year) * net.mean(axis=0) / net.std(axis=0)
    found = {name: np.log(values / values[0]) for name, values in losses.items()}
    return pd.DataFrame(found | {"Net Sharpe ratio, less the peer's": sharpe - sharpe[0]})


def with_resamples(record, rules, generator):
    """The figures, and then those of blocks of a year drawn alike for every strategy."""
    size = len(record)
    block = min(rules.year, size // 4)
    starts = generator.integers(size, size=(RESAMPLES, size // block + 1, 1))
    draws = (starts + np.arange(block)).reshape(RESAMPLES, -1)[:, :size] % size
    return pd.concat([figures(record[rows], rules) for rows in (slice(None), *draws)])


def read_market(argument):
    path, _, year = argument.partition("=")
    X = pd.read_csv(path, index_col=0)
    if X.empty or X.index.dtype.kind == "f":
        raise SystemExit(f"{path} needs commas between its columns, and dates in the first.")
    return Path(path).name.split(".")[0], (X, float(year) if year else None)


def protocol_for(X, year):
    year = TailPrior(annualization_factor=year).fit(X).annualization_factor_
    return min(PROTOCOLS, key=lambda rules: abs(np.log(rules.year / year)))


def report(results, names):
    """Print the table, and draw each tail loss with its 95% interval."""
    results["Mean"] = sum(results.values()) / len(results)
    shown = {}
    for market, result in results.items():
        for figure in result.columns if market == "Mean" else ["Tail loss"]:
            values = result[figure].to_numpy().reshape(-1, len(names))
            values = values if "Sharpe" in figure else np.exp(values)
            ends = np.quantile(values[1:], [0.025, 0.975], axis=0)
            shown[market, figure] = pd.DataFrame(
                [values[0], *ends], ["value", "low", "high"], names
            )
    table = pd.concat(shown, names=["market", "figure", "part"]).drop(columns=PEER)
    print(table.xs("value", level="part").round(3).to_string())
    print("\n95% intervals of the means\n", table.loc["Mean"].round(3).to_string())

    tails = table.xs("Tail loss", level="figure").rename_axis(columns="strategy")
    tails = tails.stack().unstack("part", sort=False).reset_index()
    figure = px.scatter(
        tails,
        x="value",
        y="market",
        facet_col="strategy",
        error_x=tails["high"] - tails["value"],
        error_x_minus=tails["value"] - tails["low"],
        labels={"value": "Tail loss ÷ peer's", "market": "Market"},
        log_x=True,
    )
    figure.for_each_annotation(lambda label: label.update(text=label.text.partition("=")[2]))
    figure.update_xaxes(matches=None, tickangle=0, nticks=4).update_yaxes(autorange="reversed")
    figure.add_vline(1).show()


def main():
    parser = argparse.ArgumentParser(description="Backtest seven strategies on each market.")
    parser.add_argument("files", nargs="*", help="FILE.csv, or FILE.csv=52 for undated weeks")
    parser.add_argument("--last", type=int, default=7056, help="use only this many last rows")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of cores to use")
    parser.add_argument("--cache", help="a folder that keeps each backtest, to resume from")
    options = parser.parse_args()
    markets = {"sp20": (prices_to_returns(load_sp500_dataset()), None)}
    markets |= dict(map(read_market, options.files))
    walk = joblib.Memory(options.cache, verbose=0).cache(walk_forward)
    generator, results = np.random.default_rng(0), {}
    for name, (X, year) in markets.items():
        X = X[-options.last :]
        rules = protocol_for(X, year)
        models = strategies(rules)
        jobs = (joblib.delayed(walk)(model, X, rules) for model in models.values())
        record = np.stack(joblib.Parallel(options.jobs)(jobs), axis=-1)
        results[name] = with_resamples(record, rules, generator)
    report(results, list(models))
    print("\nReal markets of survivors flatter every return. Compare strategies, and no more.")


if __name__ == "__main__":
    main()
