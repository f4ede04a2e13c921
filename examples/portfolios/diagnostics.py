"""
Inspecting a fit
================

What does more return cost, where does the risk lie, and how sure are the weights?
"""

from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaRMixture
from skchoquet.inference import bootstrap
from skchoquet.plotting import plot_frontier, plot_risk_contributions, plot_weight_intervals

X = prices_to_returns(load_sp500_dataset()).iloc[-756:]
distortion = CVaRMixture(alphas=(0.1, 0.3), weights=(0.7, 0.3))

# %%
# The frontier runs from the minimum risk to the highest mean. Both are daily, like the returns.

frontier = ChoquetPortfolio(distortion, efficient_frontier_size=15).fit_predict(X)
plot_frontier(frontier, distortion).show()

# %%
# The assets' contributions add up to the portfolio's risk.

model = ChoquetPortfolio(distortion)
plot_risk_contributions(model.fit_predict(X), distortion).show()

# %%
# Refitting on resampled blocks of days shows how little three years pin the weights down.

intervals = bootstrap(model, X, n_resamples=100, random_state=0)
print(intervals.risk.round(4).to_string())
plot_weight_intervals(intervals).show()
