"""The figures of the guide. `docs/pictures.py` turns each into docs/images/NAME.png."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.express as px
from scipy import stats
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from skfolio.model_selection import WalkForward
from skfolio.optimization import ObjectiveFunction
from skfolio.preprocessing import prices_to_returns

from skchoquet import (
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    PessimisticRisk,
    RiskForecaster,
)
from skchoquet.applications import premium
from skchoquet.catastrophe import EventLosses, blend
from skchoquet.distortions import CVaR, CVaRMixture, ProportionalHazard, Wang
from skchoquet.inference import backtest_risk
from skchoquet.plotting import plot_distortions, plot_exceedance, plot_forecast, risk_report
from skchoquet.prior import AssumptionsPrior, PathPrior, TailPrior

BLANK = {"variable": "", "color": ""}


def stocks():
    return prices_to_returns(load_sp500_dataset())


def panels(figure):
    return figure.for_each_annotation(lambda text: text.update(text=text.text.partition("=")[2]))


def distortions():
    return plot_distortions(CVaR(0.1), CVaRMixture((0.2, 0.6), (0.5, 0.5)), Wang(0.75))


def forecasts():
    returns = prices_to_returns(load_sp500_index()).loc["1996":]
    table = backtest_risk(RiskForecaster(), returns, cv=WalkForward(126, 2520)).table
    lines = {"The S&P 500's daily loss": -table["return"], "Forecast shortfall": table["risk"]}
    labels = {"Date": "", "index": "", "value": "Loss"} | BLANK
    colours = ["#B8BEC9", "#D62728"]
    figure = px.line(pd.DataFrame(lines), labels=labels, color_discrete_sequence=colours)
    figure.update_traces(line_width=1).update_yaxes(range=[0, 0.2], tickformat=".0%")
    return figure.update_layout(legend={"orientation": "h", "y": 1.12}, height=340)


def ten_days():
    model = RiskForecaster(horizon=10, weights={"AAPL": 0.6, "KO": 0.4})
    return plot_forecast(model.fit(stocks().loc["2013":]))


def ranks():
    """Two assets with one mean and variance, one the mirror image of the other."""
    t = (np.arange(500) + 0.5) / 500
    right = 0.05 + 0.1 * (stats.chi2(3).ppf(t) - 3) / np.sqrt(6)
    table = pd.DataFrame({"Rare large gains": right, "Rare large losses": 0.1 - right[::-1]}, t)
    labels = {"index": "Rank, from the worst outcome to the best", "value": "Return"} | BLANK
    figure = px.line(table, labels=labels).update_xaxes(tickformat=".0%")
    figure.add_vrect(0, 0.1, fillcolor="grey", opacity=0.15, line_width=0)
    return figure.update_yaxes(tickformat=".0%")


def comonotonic():
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    first, second, shares = 0.1 * z, 0.1 * (np.exp(0.5 * z) - 1.13) / 0.6, np.linspace(0, 1, 41)
    pairs = {
        "Bad together (comonotonic)": second,
        "Independent": np.random.default_rng(0).permutation(second),
        "Opposite ranks": second[::-1],
    }
    risk = PessimisticRisk(CVaR(0.1))
    table = {name: [risk((1 - s) * first + s * x) for s in shares] for name, x in pairs.items()}
    labels = {"index": "Share in the second asset", "value": "Expected shortfall"} | BLANK
    figure = px.line(pd.DataFrame(table, shares), labels=labels)
    return figure.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".0%")


def merging():
    x, first, second = np.linspace(-6, 7, 400), stats.norm(-2.5, 0.7), stats.norm(2.5, 1.3)
    densities = {
        "First model": first.pdf(x),
        "Second model": second.pdf(x),
        "Their mixture": (first.pdf(x) + second.pdf(x)) / 2,
        "Their barycenter": stats.norm(0, 1).pdf(x),
    }
    figure = px.line(
        pd.DataFrame(densities, x),
        labels={"index": "Outcome", "value": "Density"} | BLANK,
        color_discrete_sequence=["#B8BEC9", "#7F8794", "#636EFA", "#D62728"],
    )
    return figure.update_traces(line_dash="dash", selector={"name": "Their mixture"})


def rescaling():
    X = stocks().loc["2005":"2017"]
    scenarios = TailPrior().fit(X).return_distribution_.returns
    table = {"As they were": X.mean(axis=1), "At the end of 2017's volatility": scenarios.mean(1)}
    labels = {"Date": "", "index": "", "value": "Daily return"} | BLANK
    figure = px.line(pd.DataFrame(table), labels=labels, facet_col="variable")
    figure.update_traces(line_width=0.7).update_yaxes(tickformat=".0%")
    return panels(figure).update_layout(showlegend=False, height=320)


def pessimism():
    X, shifts = stocks().loc["2013":], np.linspace(0.05, 1.5, 30)
    weights = pd.DataFrame([ChoquetPortfolio(Wang(s)).fit(X).weights_ for s in shifts], shifts)
    weights = weights.set_axis(X.columns, axis=1).loc[:, lambda table: table.max() > 0.02]
    labels = {"index": "Wang's shift, from mild to strong pessimism", "value": "Weight"} | BLANK
    figure = px.area(weights, labels=labels, color_discrete_sequence=px.colors.qualitative.Dark24)
    return figure.update_yaxes(tickformat=".0%").update_layout(height=470)


def parity():
    X, risk = stocks()[-756:][["AMD", "AAPL", "JNJ", "KO", "XOM"]], PessimisticRisk(Wang(0.75))
    model = ChoquetRiskBudgeting(Wang(0.75)).fit(X)
    parts = {
        "Equal weights": risk.contributions(X, [0.2] * 5),
        "Risk parity": model.contributions_,
    }
    table = pd.DataFrame(parts)
    labels = {"index": "", "value": "Share of the risk"} | BLANK
    figure = px.bar(table / table.sum(), barmode="group", labels=labels)
    return figure.update_yaxes(tickformat=".0%").update_layout(height=320)


def layers():
    loss, starts = stats.lognorm(0.6, scale=100), np.arange(100, 501, 25.0)
    prices = {"Expected loss": CVaR(1), "Wang(0.5)": Wang(0.5)}
    prices["ProportionalHazard(0.6)"] = ProportionalHazard(0.6)
    table = {k: premium(loss, nu, attachment=starts, limit=25) / 25 for k, nu in prices.items()}
    labels = {"index": "The layer's attachment", "value": "Rate on line"} | BLANK
    return px.line(pd.DataFrame(table, starts), labels=labels).update_yaxes(tickformat=".0%")


def exceedance():
    quantiles = stats.lomax.ppf((np.arange(5000) + 0.5) / 5000, 3)
    vendors = {
        f"Vendor {name}": EventLosses.from_rates(
            {"rate": rate / 5000, "mean": scale * quantiles}, n_years=20_000, random_state=scale
        )
        for name, rate, scale in (("A", 2, 40), ("B", 1, 90), ("C", 0.3, 200))
    }
    return plot_exceedance(vendors | {"Their blend": blend(vendors)})


def report():
    """A year's risk of a mandate with a limit, a benchmark, groups and stresses."""
    sectors = {"AAPL": "Technology", "MSFT": "Technology", "CVX": "Energy", "XOM": "Energy"}
    sectors |= dict.fromkeys(["JNJ", "KO", "PG", "WMT"], "Defensive") | {"JPM": "Banks"}
    X = prices_to_returns(load_sp500_dataset()[list(sectors)].resample("ME").last())
    spreads = X.loc["2003":].std() * 12**0.5
    year = AssumptionsPrior(PathPrior(horizon=12), means=0.02 + spreads / 4, volatilities=spreads)
    model = ChoquetPortfolio(
        CVaR(0.05),
        objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
        prior_estimator=year,
        max_weights=0.25,
        max_risk=0.3,
        benchmark_weights=np.full(9, 1 / 9),
        max_tracking_risk=0.08,
    ).fit(X)
    stresses = {
        "The crisis of 2008": slice("2007-11", "2009-02"),
        "Covid": slice("2020-02", "2020-03"),
        "Technology falls 30%": {"AAPL": -0.3, "MSFT": -0.3},
    }
    options = {"title": "The equity fund", "groups": sectors, "stresses": stresses}
    with tempfile.TemporaryDirectory() as folder:
        page = risk_report(model, X, Path(folder, "report.html"), backtest=False, **options)
        return page.read_text(encoding="utf-8")


DRAWINGS = {
    drawing.__name__: drawing
    for drawing in (
        *(ranks, comonotonic, distortions, merging),
        *(rescaling, pessimism, parity, forecasts, ten_days, layers, exceedance),
    )
}
