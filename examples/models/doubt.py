"""
The price of doubt
==================

What is an investment worth to someone who trusts none of the models of it?

Three models each give a distribution for the value of 1 invested for a year. Each rule below turns
them into a certainty equivalent, which is the sure amount that is worth as much.
"""

import numpy as np
import plotly.graph_objects as go
from scipy import stats

from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures import (
    frechet_expansion,
    frechet_utility,
    maxmin_utility,
    multiplier_utility,
)
from skchoquet.transport import quantile_barycenter
from skchoquet.utility_functions import CRRA

models = [stats.uniform(0.8, 0.5), stats.uniform(0.9, 0.4), stats.uniform(0.7, 0.8)]
utility = CRRA(2)

# %%
# Fréchet utility imagines an adversary, called nature, who may move the barycenter's outcomes but
# pays a penalty that grows with θ. In Hansen and Sargent's multiplier utility, nature changes the
# outcomes' probabilities instead, so the two θ have different units. Maxmin utility has no such
# parameter, and simply takes the worst of the models.

thetas, barycenter = np.geomspace(25, 2000, 20), quantile_barycenter(models)
rules = {
    "Fréchet": lambda theta: frechet_utility(models, utility=utility, theta=theta).value,
    "Its expansion": lambda theta: frechet_expansion(models, utility=utility, theta=theta).value,
    "Multiplier": lambda theta: multiplier_utility(barycenter, utility, theta=theta),
    "Maxmin": lambda theta: maxmin_utility(models, utility),
}
figure = go.Figure()
for name, rule in rules.items():
    print(f"{name:14} {utility.inverse(rule(25)):.4f} at theta=25")
    worth = utility.inverse([rule(theta) for theta in thetas])
    figure.add_scatter(x=thetas, y=worth, name=name, mode="lines")
figure.update_traces(mode="markers", selector={"name": "Its expansion"})
figure.update_layout(
    title="More trust, more worth",
    xaxis={"title": "Trust θ", "type": "log", "tickvals": [30, 100, 300, 1000]},
    yaxis_title="Certain amount worth as much",
).show()

# %%
# With too little trust, nature could push wealth down without limit.

try:
    frechet_utility(models, utility=utility, theta=5)
except CriticalThetaError as error:
    print(f"There is no worst case below theta={error.critical_theta:.2f}.")
