"""
Agreeing on a CAT bond
======================

On which model of a catastrophe can three parties agree, and what is the bond then worth?
"""

import numpy as np
from scipy import stats

from skchoquet.applications import CatBond, consensus
from skchoquet.distortions import Wang
from skchoquet.plotting import plot_models

# The year's largest loss, in millions. SciPy's shape `c` is the negative of the usual ξ.
models = {
    "Sponsor": stats.genextreme(c=0.0, loc=100, scale=20),
    "Modeller": stats.genextreme(c=-0.1, loc=105, scale=25),
    "Investor": stats.genextreme(c=-0.2, loc=120, scale=30),
}

# %%
# Each party is less likely to accept a model that is further from their own, and the modeller is
# the least flexible. The model that all are most likely to accept is a barycenter of theirs.

acceptance = [lambda z, reach=reach: np.exp(-z / reach**2) for reach in (100, 60, 120)]
agreed = consensus(models.values(), acceptance)
for name, weight, chance in zip(models, agreed.weights, agreed.acceptance, strict=True):
    print(f"{name:9} has weight {weight:.2f}, and accepts with probability {chance:.2f}")
plot_models(models, agreed.weights).update_yaxes(title="Largest loss, in millions").show()

# %%
# The bond covers the layer from 250 to 350 million.

bond = CatBond(attachment=250, limit=100)
spread = bond.linear_spread(agreed.model, intercept=0.03, slope=2)
payoffs = bond.payoffs(rate=0.04, spread=spread, principal_cut=0.5)
print(f"""\
expected loss              {bond.expected_loss(agreed.model):.2f}
probability of first loss  {bond.first_loss_probability(agreed.model):.2%}
conditional expected loss  {bond.conditional_expected_loss(agreed.model):.1%}
premium under Wang(0.45)   {bond.distortion_premium(agreed.model, Wang(0.45)):.2f}
linear spread              {spread:.2%}
power-law spread           {bond.power_spread(agreed.model, 0.55, 0.5, 0.6):.2%}
payoff                     {payoffs.untriggered:.2f}, or {payoffs.triggered:.2f} if triggered""")
