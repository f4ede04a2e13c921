"""
A pension fund's funding ratio
==============================

How much should a pension fund hold in stocks, when its liability moves with long bonds?

The paths are the user's own real returns, as an economic scenario generator would give them. The
fund pays 4% of its liability each year, and the plan maximises the mean final surplus over the
worst tenth of the paths.
"""

import numpy as np

from skchoquet.distortions import CVaR
from skchoquet.planning import Fund, best_plan, project
from skchoquet.plotting import plot_projection

rng, shape = np.random.default_rng(0), (5000, 15)
paths = {
    "Stocks": rng.lognormal(0.05, 0.17, shape) - 1,
    "Long bonds": rng.lognormal(0.015, 0.09, shape) - 1,
}
growth = 0.96 * (1 + paths["Long bonds"])
liability = 100 * np.column_stack([np.ones(len(growth)), growth]).cumprod(axis=1)
fund = Fund(wealth=110, cash_flows=-0.04 * liability[:, :-1], liability=liability)

plan = best_plan(paths, fund, CVaR(0.1), kind="fixed")
futures = {"60% in stocks": project(paths, fund, [0.6, 0.4]), "Plan": project(paths, fund, plan)}
print(f"The plan holds {plan.weights(0)['Stocks']:.0%} in stocks.")
for name, future in futures.items():
    print(f"{name}: underfunded at the end on {(future.funding_ratio[15] < 1).mean():.0%} of paths")
plot_projection(futures).show()
