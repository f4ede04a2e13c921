"""
Samuelson's bets
================

Is it rational to refuse one favourable bet, and accept a hundred of them?

A coin wins 200 or loses 100. Samuelson's colleague refused one toss but would take a hundred, and
was held to have misread the law of large numbers. A pessimist does just as he did.
"""

import numpy as np
import plotly.graph_objects as go
from scipy import stats

from skchoquet.distortions import CVaRMixture
from skchoquet.measures import choquet_expectation


def bets(tosses):
    """The payoffs and their probabilities."""
    wins = np.arange(tosses + 1)
    return 200 * wins - 100 * (tosses - wins), stats.binom.pmf(wins, tosses, 0.5)


# %%
# This pessimist gives half the weight to the mean, and half to the mean of the worse half. The
# slides have 4204.11 for a hundred tosses, because they leave out the part of the median outcome
# that belongs to the worse half.

half_gloomy = CVaRMixture(alphas=(0.5, 1), weights=(0.5, 0.5))
for tosses in (1, 2, 3, 10, 100):
    print(f"Tosses: {tosses:3}, worth {choquet_expectation(bets(tosses), half_gloomy):8.2f}")

# %%
# A hundred tosses hardly ever lose. The pessimist moves weight toward the worse outcomes, but
# nearly all of those are gains too.

payoffs, chances = bets(100)
print(f"They lose money once in {1 / chances[payoffs < 0].sum():,.0f} times.")
distorted = np.diff(half_gloomy(stats.binom.cdf(np.arange(-1, 101), 100, 0.5)))

figure = go.Figure()
figure.add_bar(x=payoffs, y=chances, name="Probability")
figure.add_scatter(x=payoffs, y=distorted, name="Pessimist's weight", line_shape="hvh")
figure.update_layout(
    title="The payoff of a hundred tosses",
    xaxis={"title": "Payoff, in dollars", "range": [-1000, 11_000], "tickformat": ","},
    yaxis={"title": "Probability or weight", "tickformat": ".0%"},
).show()

# %%
# The mean is 50 a toss however many there are. The pessimist's value rises towards it.

counts = np.arange(1, 101)
values = [choquet_expectation(bets(count), half_gloomy) / count for count in counts]

figure = go.Figure(go.Scatter(x=counts, y=values))
figure.add_hline(50, line_dash="dot", annotation_text="Mean")
figure.update_layout(
    title="What each toss is worth to the pessimist",
    xaxis_title="Number of tosses",
    yaxis_title="Value a toss, in dollars",
).show()
