"""
Allocator: a portfolio and its risk for the year
================================================

How should I split my money among these funds, and what could I lose in a bad year?

You have monthly prices, and a committee to report to. You will build the portfolio, forecast its
yearly expected shortfall and its drawdown, size it to a risk limit, and write the report.
Ten stocks stand in for the funds.
"""

import pandas as pd
from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import CalibratedPortfolio, RiskForecaster, make_recommended_portfolio
from skchoquet.distortions import CVaR
from skchoquet.plotting import plot_forecast, plot_risk_contributions, risk_report

funds = ["AAPL", "CVX", "HD", "JNJ", "JPM", "KO", "MSFT", "PG", "WMT", "XOM"]
prices = load_sp500_dataset()[funds].resample("ME").last()
X = prices_to_returns(prices, drop_inceptions_nan=False)

# %%
# Read a file of your own with ``pd.read_csv(path, index_col=0, parse_dates=True)``. If it holds
# returns, as fractions, that is ``X``. Leave the months before a fund's launch empty: with
# ``drop_inceptions_nan=False``, the older funds then keep their whole history.
#
# The portfolio and its forecast
# ------------------------------
# The recommended portfolio keeps the worst months as mild as it can. The forecaster looks twelve
# months ahead. ``CVaR(0.05)`` is the expected shortfall at 95%, the mean loss in the worst 5% of
# years. :class:`~skchoquet.CalibratedPortfolio` joins the two, and allows for the optimiser's
# optimism about weights that it chose itself.

model = CalibratedPortfolio(
    make_recommended_portfolio(max_weights=0.25),
    forecaster=RiskForecaster(CVaR(0.05), horizon=12, compounded=True),
).fit(X)
print(f"Expected shortfall over a year: {model.risk_:.0%}")
print(f"Chance of a drawdown beyond 20%: {model.forecaster_.drawdown_.sf(0.2):.0%}")
plot_forecast(model).show()

# %%
# The forecast assumes an expected return of 0, which is cautious. To count on 6% a year, give the
# forecaster ``mean=0.005``, the return of one month.
#
# The split by fund
# -----------------
# The contributions add up to the expected shortfall.

print(pd.DataFrame({"weight": model.weights_, "risk": model.contributions_}).round(3))
plot_risk_contributions(model).show()

# %%
# The decision
# ------------
# Say that the committee accepts an expected shortfall of 20%. ``target_risk`` keeps enough in cash.

model.set_params(target_risk=0.2).fit(X)
print(f"Invest {model.leverage_:.0%}, for an expected shortfall of {model.risk_:.0%}.")

# %%
# The report
# ----------
# One HTML file holds all this, with a backtest of the same model's past forecasts. It opens
# without a network, so it can be sent by mail.

print("Wrote", risk_report(model, X, "risk_report.html", title="The fund portfolio"))

# %%
# .. image:: /images/report.png
#    :alt: The top of the report, with the headline figures and the holdings
