"""The social discount rate when experts disagree about growth (Yannacopoulos, 2021)."""

import numpy as np
import pandas as pd

from skchoquet.applications import GollierModel, discount_curves
from skchoquet.plotting import plot_discount_curves
from skchoquet.utility_functions import CRRA

# They differ on how long booms last, and on whether this is one.
experts = [
    GollierModel.bansal_yaron(phi=0.979, initial_state=0.001),
    GollierModel.bansal_yaron(phi=0.96, initial_state=0.0),
    GollierModel.bansal_yaron(phi=0.9, initial_state=-0.001),
]
years = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100])
curves = discount_curves(experts, years, utility=CRRA(2), theta=100)

rates = {"barycenter": curves.barycenter, "ambiguity-averse": curves.ambiguity_averse}
print(pd.DataFrame(rates, pd.Index(years, name="years")).map("{:.2%}".format))
plot_discount_curves(curves).write_html("discount_curves.html")
print("Wrote discount_curves.html")
