"""
The out-of-sample study
=======================

Does it pay to weigh bad outcomes more, and does it pay to doubt the model?

This runs a walk-forward backtest of fourteen strategies on the 20 stocks that skfolio ships, and on
any CSV files of returns that are given as arguments. Seven are set against minimum variance. The
others test the barycenter and the Fréchet utility. It takes many minutes, so the manual does not
run it: see :doc:`its results </study>`.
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
from skfolio.optimization import EqualWeighted, HierarchicalRiskParity, MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

from skchoquet import (
    ChoquetPortfolio,
    FrechetUtility,
    WassersteinBarycenterPrior,
    make_recommended_portfolio,
)
from skchoquet.distortions import CVaR
from skchoquet.prior import TailPrior, WindowPrior
from skchoquet.utility_functions import CRRA

COST, RESAMPLES, PEER = 0.001, 500, "Peer"
AVERSION, THETA = 5, 100  # The latter is the default of FrechetUtility.
# Each doubter meets its plain counterpart, equal weights, and the nearest simple penalty.
CONTESTS = {
    "Barycenter": ("Tail loss", ["Minimum CVaR", "Equal weights", "CVaR, shrunk"]),
    "Fréchet, wealth": (
        "Certainty equivalent",
        ["Expected utility", "Equal weights", "Utility, L2"],
    ),
    "Fréchet, assets": (
        "Certainty equivalent",
        ["Expected utility", "Equal weights", "Utility, L2"],
    ),
}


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
        "Minimum CVaR": ChoquetPortfolio(CVaR(0.05)),  # skfolio's weights, sooner.
        "Semi-variance": MeanRisk(risk_measure=RiskMeasure.SEMI_VARIANCE),
        "Ledoit–Wolf": MeanRisk(prior_estimator=EmpiricalPrior(None, LedoitWolf())),
        "HRP": HierarchicalRiskParity(),
    }


def doubters(rules):
    """The shrinkage is the manual's first value for days, scaled as a volatility is."""
    tail, utility = CVaR(0.05), CRRA(AVERSION)
    return {
        "Barycenter": ChoquetPortfolio(tail, prior_estimator=WassersteinBarycenterPrior()),
        "CVaR, shrunk": ChoquetPortfolio(tail, shrinkage=0.01 * np.sqrt(252 / rules.year)),
        "Equal weights": EqualWeighted(),
        "Fréchet, wealth": FrechetUtility(utility, THETA),
        "Fréchet, assets": FrechetUtility(utility, THETA, WindowPrior(), ambiguity="assets"),
        "Expected utility": ChoquetPortfolio(CVaR(1), utility=utility),
        "Utility, L2": ChoquetPortfolio(CVaR(1), utility=utility, l2_coef=1 / (2 * THETA)),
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
        "Longer horizons": measures.cvar(sums[rules.span :] - sums[: -rules.span]),
        "Net of costs": measures.cvar(net),
        "Turnover": turnover.sum(axis=0),
    }
    sharpe = np.sqrt(rules.year) * net.mean(axis=0) / net.std(axis=0)
    found = {name: np.log(values / values[0]) for name, values in losses.items()}
    return pd.DataFrame(found | {"Net Sharpe ratio, less the peer's": sharpe - sharpe[0]})


def gains_from_doubt(names, record, rules):
    """Net of costs, the fall in tail loss in per cent, or the yearly points of certain return."""
    net = pd.DataFrame(record[:, 0] - COST * record[:, 1], columns=names)
    power = 1 - AVERSION
    scores = {
        "Tail loss": -100 * np.log(pd.Series(measures.cvar(net), names)),
        "Certainty equivalent": 100 * rules.year * np.log(((1 + net) ** power).mean()) / power,
    }
    gains = {
        (name, score, rival): scores[score][name] - scores[score][rival]
        for name, (score, rivals) in CONTESTS.items()
        for rival in rivals
    }
    return pd.DataFrame([gains.values()], columns=pd.MultiIndex.from_tuples(gains))


def resamples(size, rules, generator):
    """All the rows, and then draws of blocks of a year, which every strategy shares."""
    block = min(rules.year, size // 4)
    starts = generator.integers(size, size=(RESAMPLES, size // block + 1, 1))
    return slice(None), *(starts + np.arange(block)).reshape(RESAMPLES, -1)[:, :size] % size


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


def report_doubt(results):
    """Print each market's gain, and the median over the markets with its 95% interval."""
    by_market = pd.DataFrame({market: gains.iloc[0] for market, gains in results.items()})
    medians = np.median(list(results.values()), axis=0)
    low, high = np.quantile(medians[1:], [0.025, 0.975], axis=0)
    table = by_market.assign(
        median=medians[0], low=low, high=high, wins=(by_market > 0).sum(axis=1)
    )
    print("\nWhat doubt gains\n", table.round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description="Backtest fourteen strategies on each market.")
    parser.add_argument("files", nargs="*", help="FILE.csv, or FILE.csv=52 for undated weeks")
    parser.add_argument("--last", type=int, default=7056, help="use only this many last rows")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of cores to use")
    parser.add_argument("--cache", help="a folder that keeps each backtest, to resume from")
    options = parser.parse_args()
    markets = {"sp20": (prices_to_returns(load_sp500_dataset()), None)}
    markets |= dict(map(read_market, options.files))
    walk = joblib.Memory(options.cache, verbose=0).cache(walk_forward)
    generator, results, gains = np.random.default_rng(0), {}, {}
    for name, (X, year) in markets.items():
        X = X[-options.last :]
        rules = protocol_for(X, year)
        first = strategies(rules)
        models = first | doubters(rules)
        jobs = (joblib.delayed(walk)(model, X, rules) for model in models.values())
        record = np.stack(joblib.Parallel(options.jobs)(jobs), axis=-1)
        draws = resamples(len(record), rules, generator)
        results[name] = pd.concat(figures(record[k][..., : len(first)], rules) for k in draws)
        gains[name] = pd.concat(gains_from_doubt(list(models), record[k], rules) for k in draws)
    report(results, list(first))
    report_doubt(gains)
    print("\nReal markets of survivors flatter every return. Compare strategies, and no more.")


if __name__ == "__main__":
    main()
