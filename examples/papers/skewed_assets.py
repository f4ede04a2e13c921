"""
Skewed assets: Examples 1 and 2
===============================

What does a pessimist see that Markowitz does not?

There are two pairs of independent assets. Within a pair the means and variances are the same, so
Markowitz cannot tell them apart. But one asset has a long left tail, and one a long right tail.
"""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from scipy import stats
from skfolio.optimization import MeanRisk, ObjectiveFunction

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import CVaR
from skchoquet.exceptions import UnboundedProblemError

UNBOUNDED = {"min_weights": None, "max_weights": None}
SKEWS = {"low normal": 0, "left-skewed": -1, "high normal": 0, "right-skewed": 1}
COLOURS = ["#4C78A8", "#E45756", "#72B7B2", "#F58518"]
STYLES = {"Pessimist": {"color": "#222222"}, "Markowitz": {"color": "#B279A2", "dash": "dash"}}
tail = CVaR(0.1)
risk = PessimisticRisk(tail)


def assets(means, spreads, size=50_000):
    """Normal and χ²₃ returns, with exactly these means and deviations for the two pairs."""
    rng = np.random.default_rng(0)
    draws = {
        k: s * rng.chisquare(3, size) if s else rng.normal(size=size) for k, s in SKEWS.items()
    }
    X = pd.DataFrame(draws)
    return np.repeat(means, 2) + np.repeat(spreads, 2) * (X - X.mean()) / X.std()


def frontiers(X, targets):
    return {
        "Pessimist": ChoquetPortfolio(tail, target_return=targets, **UNBOUNDED).fit_predict(X),
        "Markowitz": MeanRisk(min_return=targets, **UNBOUNDED).fit_predict(X),
    }


# %%
# The paper draws the same four figures for each example.


def show_assets(X):
    figure, x = go.Figure(), np.linspace(-0.08, 0.3, 600)
    for (name, skew), colour in zip(SKEWS.items(), COLOURS, strict=True):
        law = stats.pearson3(skew * np.sqrt(8 / 3), X[name].mean(), X[name].std())
        figure.add_scatter(x=x, y=law.pdf(x), name=name, line_color=colour)
    figure.update_xaxes(title="Return", tickformat=".0%")
    figure.update_layout(title="The four assets", yaxis_title="Density").show()


def show_weights(frontiers):
    figure = make_subplots(1, 2, shared_yaxes=True, subplot_titles=list(frontiers))
    for column, portfolios in enumerate(frontiers.values(), 1):
        means, weights = [p.mean for p in portfolios], np.array([p.weights for p in portfolios])
        for name, colour, weight in zip(SKEWS, COLOURS, weights.T, strict=True):
            # Markowitz's lines come in pairs that coincide, so one of each is dashed.
            line = {"color": colour, "dash": "dash" if SKEWS[name] else "solid", "width": 3}
            style = {"name": name, "mode": "lines", "line": line, "showlegend": column == 1}
            figure.add_scatter(x=means, y=weight, row=1, col=column, **style)
    figure.update_xaxes(title="Required mean return", tickformat=".1~%")
    figure.update_yaxes(tickformat=".0%")
    figure.update_layout(title="Weights along the frontier", yaxis_title="Weight").show()


def show_frontiers(frontiers):
    measures = {"Standard deviation": lambda p: p.standard_deviation, "10%-risk": risk}
    figure = make_subplots(1, 2, shared_yaxes=True)
    for column, (label, measure) in enumerate(measures.items(), 1):
        for who, portfolios in frontiers.items():
            x, y = [measure(p) for p in portfolios], [p.mean for p in portfolios]
            style = {"name": who, "line": STYLES[who], "showlegend": column == 1}
            figure.add_scatter(x=x, y=y, mode="lines", row=1, col=column, **style)
        figure.update_xaxes(title=label, tickformat=".1~%", col=column)
    figure.update_yaxes(tickformat=".1~%")
    figure.update_layout(title="Both frontiers, by both risks", yaxis_title="Mean return").show()


def show_returns(title, **portfolios):
    figure = go.Figure()
    for who, portfolio in portfolios.items():
        x = np.linspace(*np.quantile(portfolio.returns, [0.0002, 0.999]), 150)
        density = stats.gaussian_kde(portfolio.returns)(x)
        figure.add_scatter(x=x, y=density, name=who, line=STYLES[who])
    figure.update_xaxes(title="Portfolio return", tickformat=".0%")
    figure.update_layout(title=title, yaxis_title="Density").show()


# %%
# Example 1
# ---------
# The paper prints 4% for the lower mean, but the weights that it reports fit 5%.

X = assets(means=[0.05, 0.08], spreads=[0.02, 0.05])
show_assets(X)

# %%
# At a mean of 7%, the pessimist seeks the right skew and shuns the left. The paper's sample gave
# weights of 0.55 and 0.11 in the upper pair, against Markowitz's 0.33 and 0.33.

both = frontiers(X, np.linspace(0.055, 0.085, 7))
at_7 = {who: portfolios[3] for who, portfolios in both.items()}
print(pd.DataFrame({who: p.weights for who, p in at_7.items()}, X.columns).round(2))
show_weights(both)

# %%
# Each is best by its own measure. A negative risk is a gain, even in the worst tenth of outcomes.

show_frontiers(both)

# %%
# The pessimist's portfolio has the larger standard deviation, but the extra spread is all on the
# side of gains, and it does better in both tails.

show_returns("Two portfolios with a mean of 7%", **at_7)

# %%
# Koenker's slides instead fix the risk at that of Markowitz's portfolio, and maximise the return.
# Their 7.68% came from a sample of slightly different assets.

X = assets(means=[0.05, 0.09], spreads=[0.02, 0.07])
markowitz = MeanRisk(min_return=0.07, **UNBOUNDED).fit_predict(X)
most = ChoquetPortfolio(
    tail,
    objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
    max_risk=risk(markowitz),
    **UNBOUNDED,
).fit_predict(X)
print(f"At the risk of Markowitz's 7%, the pessimist earns {most.mean:.2%}.")
show_returns("Two portfolios with the same 10%-risk", Pessimist=most, Markowitz=markowitz)

# %%
# Example 2
# ---------
# Now the pairs are further apart. The paper gives no numbers; these show the same effect.

X = assets(means=[0.05, 0.13], spreads=[0.02, 0.05])
show_assets(X)

# %%
# As the required mean rises, the pessimist borrows ever more to buy the right-skewed asset.

both = frontiers(X, np.linspace(0.06, 0.3, 7))
show_weights(both)

# %%
# The standard deviation grows with the mean, but the 10%-risk, which is the paper's name for the
# mean loss in the worst tenth, falls without bound.

show_frontiers(both)
try:
    ChoquetPortfolio(tail, **UNBOUNDED).fit(X)
except UnboundedProblemError as error:
    print("Without a target:", error)

# %%
# What the standard deviation counts as danger is the long right tail.

show_returns("Two portfolios with a mean of 30%", **{who: ps[-1] for who, ps in both.items()})
