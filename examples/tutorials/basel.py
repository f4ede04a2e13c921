"""
Risk manager: Basel's ten-day expected shortfall
================================================

What is the ten-day expected shortfall of the book that I am given, and will it pass the tests?

You do not choose the weights. You will forecast the book's risk today and in a period of stress,
and backtest the model as a supervisor would.
"""

from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward
from skfolio.preprocessing import prices_to_returns

from skchoquet import RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from skchoquet.plotting import plot_forecast, plot_risk_backtest

X = prices_to_returns(load_sp500_dataset())
book = {"AAPL": 30, "JPM": 25, "XOM": 20, "PFE": 15, "WMT": 20, "GE": -10}  # In millions.

# %%
# Today's figure
# --------------
# Basel's measure is the expected shortfall at 97.5%, which is ``CVaR(0.025)``, over ten days. It
# comes from simulated ten-day paths, as the rules do not accept a scaled one-day figure. The
# positions are in millions, so the risk is too.

today = RiskForecaster(CVaR(0.025), horizon=10, weights=book).fit(X.loc["2013":])
print(f"Expected shortfall: {today.risk_:.1f} million")
print(f"Value at risk at 99%: {-today.forecast_.ppf(0.01):.1f} million")
print(today.contributions_[list(book)].round(1).to_string())
plot_forecast(today).show()

# %%
# A period of stress
# ------------------
# ``predict`` moves a forecast on day by day, and never looks ahead. Fit the model on the years
# before a crisis, and it shows what today's book would have reported all through it.

before = RiskForecaster(CVaR(0.025), horizon=10, weights=book).fit(X.loc["1998":"2008-03"])
stressed = before.predict(X.loc["2008-04":"2009-03"])["risk"]
print(f"In the stressed year: {stressed.mean():.1f} million on average")
print(f"At its peak, on {stressed.idxmax():%d %B %Y}: {stressed.max():.1f} million")

# %%
# The regulatory tests
# --------------------
# Supervisors test one-day forecasts. This backtest refits every half year. The traffic light counts
# the days, of the last 250, on which the loss passed the value at risk at 99%.

cv = WalkForward(train_size=2520, test_size=126, reduce_test=True)
at_99 = backtest_risk(RiskForecaster(CVaR(0.01), weights=book), X.loc["2005":], cv=cv)
print(at_99.exceedance_tests(last=250).round(3))

# %%
# Five exceedances, in the falling market of 2022, are just in the yellow zone.
#
# A year has too few bad days to judge the expected shortfall, so test that on all eight years. A
# p-value below 0.05 would speak against the model. Kupiec's test asks whether exceedances came at
# the right rate, Christoffersen's whether they clustered, and Acerbi and Székely's whether they
# were too large.

at_975 = backtest_risk(RiskForecaster(CVaR(0.025), weights=book), X.loc["2005":], cv=cv)
print(at_975.exceedance_tests().round(3))
print(f"Tail losses were {at_975.ratio:.2f} times their forecasts.")
plot_risk_backtest(at_975).update_xaxes(title="Date", row=2).update_layout(height=600).show()
