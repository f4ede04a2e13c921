"""Samuelson's bets and the St Petersburg game, as in Koenker's (2003) slides."""

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from skchoquet.distortions import CVaRMixture
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import choquet_expectation

print("A coin wins 200 or loses 100. A pessimist may refuse one toss, and accept a hundred.")
half_gloomy = CVaRMixture(alphas=(0.5, 1), weights=(0.5, 0.5))
for tosses in (1, 2, 10, 100):
    wins = np.arange(tosses + 1)
    payoffs, chances = 200 * wins - 100 * (tosses - wins), stats.binom.pmf(wins, tosses, 0.5)
    print(f"{tosses:5}: worth {choquet_expectation((payoffs, chances), half_gloomy):8.2f}")

print("\nThe St Petersburg game pays 2^n if the first head comes on toss n.")
first_head, wealth = stats.geom(0.5), 100_000
try:
    choquet_expectation(first_head, None, utility=np.exp2)
except DivergenceError as error:
    print("Its mean:", error)


def gain(price):
    return choquet_expectation(first_head, None, lambda n: np.log1p((2**n - price) / wealth))


print(f"With log utility and a wealth of {wealth:,}, it is worth {brentq(gain, 1, 100):.2f}.")
