"""
The market's spread for a new bond
==================================

What spread will the market ask of a new CAT bond, given what it asked of others?

Regress the spreads of past bonds on their expected losses. The bonds here are simulated, so that
the fit can be compared with the truth.
"""

import numpy as np
import pandas as pd
import plotly.express as px
from scipy import stats

from skchoquet.applications import CatBond, fit_spread

rng = np.random.default_rng(0)
bonds = pd.DataFrame(
    {"expected_loss": rng.uniform(0.003, 0.05, 80), "region": rng.choice(["Europe", "US"], 80)}
)
truth = {"intercept": 0.02, "slope": 1.8, "region=US": 0.015}
bonds["spread"] = (
    truth["intercept"]
    + truth["slope"] * bonds["expected_loss"]
    + truth["region=US"] * (bonds["region"] == "US")
    + rng.normal(0, 0.005, len(bonds))
)

fit = fit_spread(bonds, covariates=["region"])
table = {"truth": truth, "fitted": fit.coefficients, "standard error": fit.standard_errors}
print(pd.DataFrame(table).round(4))

# %%
# The fit gives the arguments of a new bond's `linear_spread`.

bond, hurricanes = CatBond(attachment=200, limit=50), stats.gumbel_r(110, 30)
spread = bond.linear_spread(hurricanes, **fit.parameters(region="US"))
expected_loss = bond.expected_loss(hurricanes) / bond.limit
print(f"A US bond with an expected loss of {expected_loss:.2%} should pay {spread:.2%}.")

figure = px.scatter(bonds, "expected_loss", "spread", color="region", opacity=0.6)
ends = np.array([0, 0.05])
for points in figure.data:
    line = fit.parameters(region=points.name)
    y = line["intercept"] + line["slope"] * ends
    figure.add_scatter(x=ends, y=y, mode="lines", line_color=points.marker.color, showlegend=False)
star = {"symbol": "star", "size": 14, "color": "black"}
figure.add_scatter(x=[expected_loss], y=[spread], mode="markers", marker=star, name="The new bond")
figure.update_layout(
    title="Spread against expected loss",
    xaxis={"title": "Expected loss a year, as a share of the limit", "tickformat": ".0%"},
    yaxis={"title": "Spread a year", "tickformat": ".0%"},
    legend_title=None,
).show()
