"""
Rabin's calibration and the messengers
======================================

Why do people refuse small favourable bets, when they would take large ones?

Many refuse a 50-50 bet that wins 110 dollars or loses 100. Of Zurich's bicycle messengers, 54%
refused one on +8 or −5 francs. Rabin (2000) showed that a curved utility cannot be the reason.
"""

import numpy as np
import plotly.graph_objects as go
from scipy.optimize import brentq

from skchoquet.distortions import CVaRMixture
from skchoquet.measures import choquet_expectation
from skchoquet.utility_functions import CARA, Linear


def least_aversion(prize, loss):
    """The least absolute risk aversion that refuses the bet at every level of wealth."""
    return brentq(lambda rate: choquet_expectation([prize, -loss], None, CARA(rate)), 1e-6, 0.5)


# %%
# A utility with that constant absolute risk aversion is bounded above. So there is a loss, ln
# 2/rate, that no prize makes up for.

rates = {"Rabin's subject": least_aversion(110, 100), "A messenger": least_aversion(8, 5)}
for who, rate in rates.items():
    loss = np.ceil(np.log(2) / rate)
    print(f"{who}, at the rate {rate:.6g}, refuses any prize against a loss of {loss:.0f}.")

# %%
# One distortion explains both refusals with a linear utility, and yet accepts the large bet that
# anyone would take. It is the one that explains :doc:`Samuelson's colleague <samuelson>`, and it
# gives a loss three times the weight of an equally likely gain.

half_gloomy = CVaRMixture(alphas=(0.5, 1), weights=(0.5, 0.5))
bets = [(8, 5), (110, 100), (700_000, 1000)]
for prize, loss in bets:
    value = choquet_expectation([prize, -loss], half_gloomy, Linear())
    print(f"+{prize:,} or -{loss:,} is worth {value:,.2f} to the pessimist.")

# %%
# In the figure, each person accepts the bets that lie above their own curve. The curves of the two
# utility maximisers become vertical at the loss that no prize makes up for.

figure, prizes = go.Figure(), np.logspace(0, 6.3, 200)
for who, rate in rates.items():
    utility = CARA(rate)
    bearable = -utility.inverse(-utility(prizes))
    figure.add_scatter(x=bearable, y=prizes, name=f"{who}, by utility")
odds = (1 - half_gloomy(0.5)) / half_gloomy(0.5)
figure.add_scatter(x=odds * prizes, y=prizes, name="The pessimist")
figure.add_scatter(
    x=[loss for _, loss in bets],
    y=[prize for prize, _ in bets],
    text=["Refused", "Refused", "Anyone takes it"],
    mode="markers+text",
    textposition="bottom right",
    marker={"color": "black", "size": 9},
    showlegend=False,
)
figure.update_layout(
    title="The least prize at which an even bet is taken",
    xaxis={"title": "Loss, in dollars or francs", "type": "log", "range": [0, 4], "dtick": 1},
    yaxis={"title": "Prize", "type": "log", "range": [0, 6.3], "dtick": 1},
    legend={"orientation": "h", "y": -0.2},
).show()
