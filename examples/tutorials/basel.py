"""
Risk manager: a book with a put, from prices to the report
==========================================================

What could this book lose in ten days, in a crisis and at worst, and will my model pass the tests?

You do not choose the weights. You will describe a book with an option once, forecast its risk,
stress it, backtest it as a supervisor would, and write the page for the committee.
"""

import numpy as np
from scipy.stats import norm
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from skfolio.model_selection import WalkForward
from skfolio.preprocessing import prices_to_returns

from skchoquet import Book, RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from skchoquet.plotting import plot_reverse_stress, plot_stress_test, plot_worst_window, risk_report
from skchoquet.prior import PathPrior
from skchoquet.stress import reverse_stress, stress_test, worst_window

stocks = {"AAPL": 30, "JPM": 25, "XOM": 20, "PFE": 15, "WMT": 20, "GE": -10}  # In millions.
prices = load_sp500_dataset()[list(stocks)].join(load_sp500_index()).loc["2005":]
X = prices_to_returns(prices)


def put_price(move, days):
    """Black and Scholes's put on the index, struck at 95% for half a year, at 22% volatility."""
    spread = 0.22 * np.sqrt(0.5 - days / 252)
    above = np.log((1 + move) / 0.95) / spread + spread / 2
    return 0.95 * norm.cdf(spread - above) - (1 + move) * norm.cdf(-above)


def put_return(moves, days):
    return put_price(moves["SP500"], days) / put_price(0, 0) - 1


book = Book(stocks | {"put": 1.0}, derivatives={"put": put_return})

# %%
# Today's figure
# --------------
# Basel's measure is the expected shortfall at 97.5%, which is ``CVaR(0.025)``, over ten days. The
# put is repriced on every path of the index, which is a column of ``X`` but is not held. The
# positions are in millions, so the risk is too.

tail = CVaR(0.025)
model = RiskForecaster(tail, horizon=10, weights=book).fit(X)
print(f"Expected shortfall: {model.risk_:.1f} million")
print(model.contributions_.round(1).to_string())

# %%
# The stressed figure
# -------------------
# The rules ask for the same measure in the worst year since the last great crisis. The guide says
# where this :doc:`differs from the rule </stress>`.

worst = worst_window(X, book, tail, horizon=10)
print(f"Stressed: {worst.risk:.1f} million, in the year to {worst.end:%B %Y}")
plot_worst_window(worst).show()

# %%
# Two stresses
# ------------
# One replays a crisis, during which the put moves toward expiry. The other shocks the index at
# once, and the stocks follow it.

scenarios = {"Covid": slice("2020-02-20", "2020-03-23"), "The index falls 20%": {"SP500": -0.2}}
stresses = stress_test(X, book, scenarios)
print(stresses.losses.round(1).to_string())
plot_stress_test(stresses).show()

# %%
# What would it take?
# -------------------
# Suppose the limit is 15 million. The reverse stress moves ten-day scenarios of the market as
# little as it can, until the book reaches that risk.

ahead = PathPrior(horizon=10).fit(X).scenarios_
nearest = reverse_stress(ahead, book, 15, tail, horizon=10)
print(f"The limit is {nearest.distance:.2f} standard deviations away, with these moves:")
print(nearest.moves.map("{:.0%}".format).to_string())
plot_reverse_stress(nearest).show()

# %%
# The backtest
# ------------
# Supervisors test one-day forecasts. Each day starts with today's book, put included, and the model
# is refitted every half year. The traffic light counts the days, of the last 250, on which the loss
# exceeded the value at risk at 99%.

cv = WalkForward(train_size=1260, test_size=126, reduce_test=True)
record = backtest_risk(RiskForecaster(CVaR(0.01), weights=book), X.loc["2016":], cv=cv)
print(record.exceedance_tests(last=250).round(3))
print(f"Tail losses were {record.ratio:.2f} times their forecasts.")

# %%
# A p-value below 0.05 would speak against the model. Kupiec's test asks whether exceedances came at
# the right rate, Christoffersen's whether they clustered, and Acerbi and Székely's whether they
# were too large.
#
# The report
# ----------

groups = dict.fromkeys(stocks, "Stocks") | {"GE": "Hedges", "put": "Hedges"}
sections = {"groups": groups, "stresses": stresses, "backtest": record}
print("Wrote", risk_report(model, X, "desk.html", limit=15, currency="USD m", **sections))
