"""
Allocator: a mandate, and the reason for each weight
====================================================

How should I split my money among these funds, within the limits that my committee has set?

You have monthly prices, and two providers' tables of yearly assumptions. The mandate limits a
year's expected shortfall, the expected shortfall relative to a policy portfolio, and trading. You
will find the portfolio with the highest expected return, see what each limit costs, and write the
report. Eight stocks stand in for the funds.
"""

import pandas as pd
import plotly.express as px
from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import ObjectiveFunction
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio, MaxminPortfolio, WassersteinBarycenterPrior
from skchoquet.distortions import CVaR
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.plotting import risk_report
from skchoquet.prior import AssumptionsPrior, PathPrior

funds = ["AAPL", "HD", "JNJ", "JPM", "KO", "MSFT", "PG", "XOM"]
prices = load_sp500_dataset()[funds].resample("ME").last()
X = prices_to_returns(prices, drop_inceptions_nan=False)

# %%
# Read a file of your own with ``pd.read_csv(path, index_col=0, parse_dates=True)``. If it holds
# returns, as fractions, that is ``X``. Leave the months before a fund's launch empty: with
# ``drop_inceptions_nan=False``, the older funds then keep their whole history.
#
# Scenarios for the year
# ----------------------
# :class:`~skchoquet.prior.PathPrior` simulates twelve months from the history, which gives the
# shape of the tails. :class:`~skchoquet.prior.AssumptionsPrior` adjusts those simulated years so
# that they have a provider's means and volatilities. The figures of the two providers are made up.
# Their two models will be merged into a compromise, their barycenter.

tables = {
    "North": {
        "return": [0.10, 0.08, 0.06, 0.09, 0.055, 0.095, 0.055, 0.07],
        "volatility": [0.28, 0.22, 0.15, 0.25, 0.15, 0.23, 0.15, 0.24],
    },
    "South": {
        "return": [0.08, 0.075, 0.065, 0.085, 0.06, 0.075, 0.06, 0.095],
        "volatility": [0.32, 0.24, 0.16, 0.27, 0.17, 0.27, 0.16, 0.22],
    },
}
providers = []
for name, figures in tables.items():
    table = pd.DataFrame(figures, index=funds)
    year = AssumptionsPrior(
        PathPrior(horizon=12), means=table["return"], volatilities=table["volatility"]
    )
    providers.append((name, year))

# %%
# The mandate
# -----------
# ``CVaR(0.05)`` is the expected shortfall at 95%, the mean loss in the worst 5% of years. A
# scenario is a year, so the risks and returns are all yearly.

policy = pd.Series(1 / 8, index=funds)
held = pd.Series([0.2, 0.1, 0.1, 0.15, 0.1, 0.15, 0.1, 0.1], index=funds)
mandate = {
    "objective_function": ObjectiveFunction.MAXIMIZE_RETURN,
    "prior_estimator": WassersteinBarycenterPrior(providers),
    "max_risk": 0.245,
    "benchmark_weights": policy,
    "max_tracking_risk": 0.05,
    "previous_weights": held,
    "max_total_turnover": 0.4,
    "max_weights": 0.2,
}
model = ChoquetPortfolio(CVaR(0.05), **mandate).fit(X)
expected = model.problem_values_["expected_return"]
print(f"Expected return {expected:.1%}, expected shortfall {model.risk_:.1%}")

# %%
# Why these weights?
# ------------------
# ``limits_`` lists every limit. The shadow price of one that binds is the return that easing it
# would gain: at a price of 0.1, one more point of that limit is worth 10 basis points a year.

print(model.limits_.query("binds").round(4))

# %%
# If one provider is right
# ------------------------
# The barycenter gives each provider half of the weight. :class:`~skchoquet.MaxminPortfolio` takes
# the same mandate, and meets both caps on risk under each provider.

wary = MaxminPortfolio(CVaR(0.05), **mandate).fit(X)
print(wary.model_risks_.round(3).to_string())
weights = {"Held": held, "Merged": model.weights_, "Under each": wary.weights_}
figure = px.bar(pd.DataFrame(weights), barmode="group")
figure.update_layout(xaxis_title="Fund", yaxis_title="Weight", legend_title=None)
figure.update_yaxes(tickformat=".0%").show()

# %%
# If the committee asks too much
# ------------------------------
# The error names the limits that conflict, and gives the range within which each target could be
# met.

try:
    ChoquetPortfolio(CVaR(0.05), **mandate | {"max_risk": 0.17}).fit(X)
except InfeasibleProblemError as error:
    print(error)

# %%
# The report
# ----------
# One HTML file holds the risk against its limit and its benchmark, and the limits that bind. It
# opens without a network, so it can be sent by mail.

print(
    "Wrote", risk_report(model, X, "risk_report.html", title="The fund portfolio", backtest=False)
)

# %%
# It makes a page such as this.
#
# .. image:: /images/report.png
#    :alt: The top of the report, with the headline figures and the holdings
