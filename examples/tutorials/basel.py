"""
Risk manager: a book with a put, from prices to the report
==========================================================

What could this book lose in ten days, in a crisis and at worst, and will my model pass the tests?

You do not choose the weights. You will reprice an option on ten-day scenarios, stress the book,
backtest it as a supervisor would, and write the page for the committee.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from skfolio.model_selection import WalkForward
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio, PessimisticRisk, RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from skchoquet.plotting import plot_reverse_stress, plot_stress_test, plot_worst_window, risk_report
from skchoquet.prior import PathPrior
from skchoquet.stress import reverse_stress, stress_test, worst_window

stocks = {"AAPL": 30, "JPM": 25, "XOM": 20, "PFE": 15, "WMT": 20, "GE": -10}  # In millions.
book = stocks | {"put": 1.0}
prices = load_sp500_dataset()[list(stocks)].join(load_sp500_index()).loc["2005":]
X = prices_to_returns(prices)


def put_price(move, days):
    """Black and Scholes's put on the index, struck at 95% for half a year, at 22% volatility."""
    spread = 0.22 * np.sqrt(0.5 - days / 252)
    above = np.log((1 + move) / 0.95) / spread + spread / 2
    return 0.95 * norm.cdf(spread - above) - (1 + move) * norm.cdf(-above)


# %%
# Today's figure
# --------------
# Basel's measure is the expected shortfall at 97.5%, which is ``CVaR(0.025)``, over ten days.
# ``PathPrior`` gives scenarios of all the assets over those days, from today's volatility. The put
# is one more column, repriced in each of them. Its own past returns would not do: they belong to
# other strikes and dates. The positions are in millions, so the risk is too.

tail, premium = CVaR(0.025), put_price(0, 0)
ahead = PathPrior(horizon=10).fit(X).scenarios_
ahead["put"] = put_price(ahead["SP500"], 10) / premium - 1
parts = PessimisticRisk(tail).contributions(ahead, book)
print(f"Expected shortfall: {parts.sum():.1f} million")
print(parts[list(book)].round(1).to_string())

# %%
# The stressed figure
# -------------------
# The rules ask for the same measure in the worst year since the last great crisis. Take every
# ten-day move of the history, and reprice the put on those too. The guide says where this
# :doc:`differs from the rule </stress>`.

past = prices.pct_change(10).dropna()
past["put"] = put_price(past["SP500"], 10) / premium - 1
worst = worst_window(past, book, tail)
print(f"Stressed: {worst.risk:.1f} million, in the year to {worst.end:%B %Y}")
plot_worst_window(worst).show()

# %%
# Two stresses
# ------------
# One replays a crisis. The other shocks the index, and the stocks follow it. Reprice the put on
# these moves, as if they came at once, and stress the whole book with them.

scenarios = {"Covid": slice("2020-02-20", "2020-03-23"), "The index falls 20%": {"SP500": -0.2}}
moves = stress_test(X, stocks, scenarios).moves
moves["put"] = put_price(moves["SP500"], 0) / premium - 1
stresses = stress_test(ahead, book, moves)
print(stresses.losses.round(1).to_string())
plot_stress_test(stresses).show()

# %%
# What would it take?
# -------------------
# Suppose the limit is 15 million. The reverse stress finds the nearest model in which the book
# reaches it. The put moves there by its regression on the book, and is not repriced.

nearest = reverse_stress(ahead, book, 15, tail)
print(f"The limit is {nearest.distance:.2f} standard deviations away, with these moves:")
print(nearest.moves.map("{:.0%}".format).to_string())
plot_reverse_stress(nearest).show()

# %%
# The backtest
# ------------
# Supervisors test one-day forecasts of the book as it was on each day. Here the stocks changed
# twice, and the put is new. The model is refitted every half year. The traffic light counts the
# days, of the last 250, on which the loss passed the value at risk at 99%.

earlier = [stocks | {"AAPL": 10, "GE": 15}, stocks | {"XOM": 5, "GE": 0}, stocks]
holdings = pd.DataFrame(earlier, pd.to_datetime(["2018-01-01", "2020-07-01", "2022-01-01"]))
cv = WalkForward(train_size=1260, test_size=126, reduce_test=True)
record = backtest_risk(RiskForecaster(CVaR(0.01)), X.loc["2014":], cv=cv, holdings=holdings)
print(record.exceedance_tests(last=250).round(3))
print(f"Tail losses were {record.ratio:.2f} times their forecasts.")

# %%
# A p-value below 0.05 would speak against the model. Kupiec's test asks whether exceedances came at
# the right rate, Christoffersen's whether they clustered, and Acerbi and Székely's whether they
# were too large.
#
# The report
# ----------
# The report shows a fitted model. For a book that is given and has an option, that is an optimiser
# on the repriced scenarios, whose bounds leave it no choice. A year has 25.2 spans of ten days.

fixed = pd.Series(book).reindex(ahead.columns, fill_value=0.0)
model = ChoquetPortfolio(
    tail,
    min_weights=fixed,
    max_weights=fixed,
    budget=None,
    max_risk=15,
    portfolio_params={"annualization_factor": 25.2},
).fit(ahead)
groups = dict.fromkeys(stocks, "Stocks") | {"GE": "Hedges", "put": "Hedges"}
page = risk_report(model, ahead, "desk.html", groups=groups, stresses=stresses, backtest=record)
print("Wrote", page)
