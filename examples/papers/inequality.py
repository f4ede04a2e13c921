"""
Inequality as pessimism
=======================

Which of two societies is the less equal, when their Lorenz curves cross?

The Gini index is the share of mean income that a pessimist would give up to be sure of the rest.
Another distortion gives another index, and may give another answer.
"""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import stats

from skchoquet.distortions import DualPower
from skchoquet.measures import gini_index, lorenz_curve

societies = {"A few very rich": stats.pareto(1.8), "Many very poor": stats.uniform()}

shares = np.linspace(0, 1, 51)
figure = go.Figure()
for name, incomes in societies.items():
    figure.add_scatter(x=shares, y=lorenz_curve(incomes, shares), name=name)
figure.add_scatter(x=shares, y=shares, name="Equality", line={"color": "grey", "dash": "dot"})
figure.update_layout(
    title="Lorenz curves",
    xaxis={"title": "Poorest share of the people", "tickformat": ".0%"},
    yaxis={"title": "Their share of all income", "tickformat": ".0%"},
).show()

# %%
# `DualPower(p)` values a society by the poorest of p people drawn from it. Gini's index has p = 2.

indices = {
    name: {f"p = {p}": gini_index(incomes, DualPower(p)) for p in (2, 5, 20)}
    for name, incomes in societies.items()
}
print(pd.DataFrame(indices).round(3))
