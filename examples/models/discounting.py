"""
Discounting the far future
==========================

At what rate should society discount, when experts disagree about growth?

This is Yannacopoulos's (2021) application of Fréchet utility to Ramsey's rule.
"""

import numpy as np
import pandas as pd

from skchoquet.applications import GollierModel, discount_curves
from skchoquet.plotting import plot_discount_curves
from skchoquet.utility_functions import CRRA

# %%
# The experts differ on how long booms last, and on whether the economy is in one now.

experts = [
    GollierModel.bansal_yaron(phi=0.979, initial_state=0.001),
    GollierModel.bansal_yaron(phi=0.96, initial_state=0.0),
    GollierModel.bansal_yaron(phi=0.9, initial_state=-0.001),
]
years = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100])
curves = discount_curves(experts, years, utility=CRRA(2), theta=100)

figure = plot_discount_curves(curves)
figure.update_xaxes(title="Horizon, in years").update_yaxes(title="Rate, a year").show()

# %%
# Doubt about the barycenter lowers the rate, and most at short horizons.

rates = {"barycenter": curves.barycenter, "ambiguity-averse": curves.ambiguity_averse}
print(pd.DataFrame(rates, pd.Index(years, name="years")).map("{:.2%}".format))
