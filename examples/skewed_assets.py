"""Examples 1 and 2 of Bassett, Koenker and Kordas (2002), and the comparison with Markowitz."""

import numpy as np
import pandas as pd
from skfolio.optimization import MeanRisk, ObjectiveFunction

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import CVaR
from skchoquet.exceptions import UnboundedProblemError
from skchoquet.plotting import plot_frontier

UNBOUNDED = {"min_weights": None, "max_weights": None}
tail = CVaR(0.1)


def assets(means, spreads, size=50_000):
    """Two pairs of independent assets. Within a pair, the means and variances are the same."""
    rng = np.random.default_rng(0)
    draws = (
        rng.normal(size=size),
        -rng.chisquare(3, size),
        rng.normal(size=size),
        rng.chisquare(3, size),
    )
    X = pd.DataFrame(
        np.transpose(draws), columns=["low normal", "left-skewed", "high normal", "right-skewed"]
    )
    return np.repeat(means, 2) + np.repeat(spreads, 2) * (X - X.mean()) / X.std()


print("Example 1. At a mean of 7%, only the pessimist tells the two kinds of skew apart.")
X = assets([0.05, 0.08], [0.02, 0.05])
pessimist = ChoquetPortfolio(tail, target_return=0.07, **UNBOUNDED).fit(X)
markowitz = MeanRisk(min_return=0.07, **UNBOUNDED).fit(X)
weights = pd.DataFrame(
    {"Pessimist": pessimist.weights_, "Markowitz": markowitz.weights_}, X.columns
)
print(weights.round(2))

X = assets([0.05, 0.09], [0.02, 0.07])
risk = PessimisticRisk(tail)(MeanRisk(min_return=0.07, **UNBOUNDED).fit_predict(X))
most = ChoquetPortfolio(
    tail, objective_function=ObjectiveFunction.MAXIMIZE_RETURN, max_risk=risk, **UNBOUNDED
)
print(f"\nAt the risk of Markowitz's 7%, the pessimist earns {most.fit_predict(X).mean:.2%}.")

print("\nExample 2. With the pairs further apart, more return brings less risk, without end.")
X = assets([0.05, 0.13], [0.02, 0.05])
targets = np.linspace(0.06, 0.3, 9)
frontier = ChoquetPortfolio(tail, target_return=targets, **UNBOUNDED).fit(X)
print(pd.DataFrame({"mean": targets, "risk": frontier.risk_}).round(3).to_string(index=False))
try:
    ChoquetPortfolio(tail, **UNBOUNDED).fit(X)
except UnboundedProblemError as error:
    print("Without a target:", error)
plot_frontier(frontier.predict(X), tail).write_html("example_2_frontier.html")
print("Wrote example_2_frontier.html")
