"""
Risk parity and risk budgets
============================

Which weights give every stock the same share of a pessimistic risk, or a share that I choose?

Equal weights are not equal risks: the stocks that fall most on bad days take more than their part.
"""

import pandas as pd
import plotly.express as px
from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import EqualWeighted
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetRiskBudgeting, PessimisticRisk
from skchoquet.distortions import Wang

X = prices_to_returns(load_sp500_dataset()).iloc[-756:]
pessimism = Wang(1.5)

parity = ChoquetRiskBudgeting(pessimism).fit(X)
equal = PessimisticRisk(pessimism).contributions(EqualWeighted().fit_predict(X))
print(f"Daily risk: {equal.sum():.2%} with equal weights, {parity.risk_:.2%} at parity.")

shares = {"Equal weights": equal / equal.sum(), "Risk parity": parity.contributions_ / parity.risk_}
shares = pd.DataFrame(shares).sort_values("Equal weights")
px.bar(shares, barmode="group", title="Each stock's share of the risk").update_layout(
    xaxis_title="Stock", yaxis={"title": "Share", "tickformat": ".0%"}, legend_title=None
).show()

# %%
# Parity comes from holding less of those stocks.

weights = pd.Series(parity.weights_, X.columns)[shares.index]
px.bar(weights, title="The weights at parity").update_layout(
    xaxis_title="Stock", yaxis={"title": "Weight", "tickformat": ".0%"}, showlegend=False
).show()

# %%
# Budgets may be given by name. A stock that is not named gets no risk, and so no weight.

budgets = {"MSFT": 0.4, "JPM": 0.3, "XOM": 0.2, "WMT": 0.1}
model = ChoquetRiskBudgeting(pessimism, risk_budget=budgets).fit(X)
table = {"weight": model.weights_, "share of risk": model.contributions_ / model.risk_}
print(pd.DataFrame(table, X.columns).query("weight > 0").round(3))
