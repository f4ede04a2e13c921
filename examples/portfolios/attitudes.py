"""
Choosing a distortion
=====================

How pessimistic is each distortion, and what does it do to a portfolio?

A distortion ν gives the weight ν(t) to the worst share t of outcomes. Its slope, the spectrum, is
the factor that it puts on each outcome's probability.
"""

import pandas as pd
from scipy import stats
from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import (
    CVaR,
    DualPower,
    Exponential,
    PiecewiseLinear,
    Prelec,
    ProportionalHazard,
    TverskyKahneman,
    Wang,
)
from skchoquet.measures import choquet_expectation
from skchoquet.plotting import plot_distortions

concave = [
    CVaR(0.2),
    Exponential(5),
    Wang(0.5),
    DualPower(2),
    ProportionalHazard(0.75),
    PiecewiseLinear([0.5], [0.6]),
]
plot_distortions(*concave).show()

# %%
# To compare them, ask how many standard deviations each subtracts from the mean of a normal return.
# The milder the distortion, the more its portfolio follows past means.

X = prices_to_returns(load_sp500_dataset()).iloc[-504:]
rows = {}
for distortion in concave:
    portfolio = ChoquetPortfolio(distortion).fit_predict(X)
    rows[type(distortion).__name__] = {
        "Deviations": f"{-choquet_expectation(stats.norm(), distortion):.2f}",
        "Mean, a year": f"{portfolio.annualized_mean:.0%}",
        "Volatility": f"{portfolio.annualized_standard_deviation:.0%}",
        "Stocks held": sum(portfolio.weights > 0.001),
    }
print(pd.DataFrame(rows).T.to_string())

# %%
# People who buy both insurance and lottery tickets overweight both tails. These two distortions
# describe them. They are not concave, so the search for their best portfolio is a local one.

inverse_s = [TverskyKahneman(), Prelec()]
ticket = [-1, 499], [0.999, 0.001]
for distortion in inverse_s:
    value = choquet_expectation(ticket, distortion)
    print(f"A lottery ticket with a mean of -0.50 is worth {value:+.2f} to {distortion}.")
plot_distortions(*inverse_s).show()
