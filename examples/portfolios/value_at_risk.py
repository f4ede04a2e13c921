"""
A cap on value at risk, or on expected shortfall
================================================

What does a cap on the value at risk gain, and what does it hide?

An insurer must limit its 1-in-200-year loss to 15%. It can hold stocks, bonds, and two catastrophe
bonds. The first of those is wiped out in one year of 50, and the second in one year of 400.
"""

import numpy as np
import pandas as pd
import plotly.express as px
from skfolio.measures import cvar, value_at_risk
from skfolio.optimization import ObjectiveFunction

from skchoquet import ChoquetPortfolio

rng, size = np.random.default_rng(0), 20_000
years = pd.DataFrame(
    {
        "Stocks": np.exp(rng.normal(0.06, 0.17, size)) - 1,
        "Bonds": rng.normal(0.025, 0.04, size),
        "Frequent peril": 0.10 - (rng.random(size) < 1 / 50),
        "Remote peril": 0.06 - (rng.random(size) < 1 / 400),
    }
)

# %%
# The two mandates differ only in what the 15% caps.

caps = {
    "Value at risk": {"max_value_at_risk": 0.15, "value_at_risk_beta": 0.995},
    "Expected shortfall": {"max_cvar": 0.15, "cvar_beta": 0.995},
}
weights = pd.DataFrame(index=years.columns)
for name, cap in caps.items():
    model = ChoquetPortfolio(objective_function=ObjectiveFunction.MAXIMIZE_RETURN, **cap)
    weights[name] = model.fit(years).weights_
print(weights.round(2))

returns = years @ weights
figures = {
    "Mean": returns.mean(),
    "Value at risk": value_at_risk(returns, 0.995),
    "Expected shortfall": cvar(returns, 0.995),
    "Worst loss": -returns.min(),
}
print(pd.DataFrame(figures).T.map("{:.1%}".format))

# %%
# The cap on value at risk earns more, because the remote peril strikes too seldom to count. Up to a
# return period of 200 years, the two portfolios look alike. Beyond it, the first loses far more.

losses = pd.DataFrame(-np.sort(returns, axis=0), size / np.arange(1, size + 1), returns.columns)
figure = px.line(losses[losses.index >= 10], log_x=True, labels={"variable": "Cap on"})
figure.add_vline(200, line_dash="dot")
figure.update_layout(xaxis_title="Return period, in years", yaxis_title="Loss")
figure.update_yaxes(tickformat=".0%").show()
