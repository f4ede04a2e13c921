"""
The St Petersburg game
======================

What is a game with an infinite mean worth?

It pays 2ⁿ roubles if the first head comes on toss n.
"""

import numpy as np
import plotly.graph_objects as go
from scipy import stats
from scipy.optimize import brentq

from skchoquet.distortions import CVaR
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import choquet_expectation

first_head = stats.geom(0.5)
try:
    choquet_expectation(first_head, None, utility=np.exp2)
except DivergenceError as error:
    print("Its mean:", error)

# %%
# Bernoulli's answer was to transform the payoffs with a logarithmic utility. The price then depends
# on wealth.


def bernoulli_price(wealth):
    def gain(price):
        return choquet_expectation(first_head, None, lambda n: np.log1p((2**n - price) / wealth))

    return brentq(gain, 1, 50)


print(f"With a wealth of 100,000, it is worth {bernoulli_price(100_000):.2f}.")

# %%
# A pessimist distorts the probabilities instead. Ignoring the luckiest game in a thousand is enough
# to make the value finite.

price = choquet_expectation(first_head, CVaR(0.999), utility=np.exp2)
print(f"Without the best 0.1% of outcomes, it is worth {price:.2f}.")

wealths = np.logspace(2, 7, 11)
figure = go.Figure()
figure.add_scatter(x=wealths, y=[bernoulli_price(w) for w in wealths], name="Log utility")
figure.add_scatter(x=wealths, y=[price] * len(wealths), name="CVaR(0.999)")
figure.update_layout(
    title="The most that a player would pay",
    xaxis={"title": "Wealth, in roubles", "type": "log", "dtick": 1},
    yaxis={"title": "Price, in roubles", "rangemode": "tozero"},
).show()
