"""
Endowment: thirty years of spending
===================================

How should an endowment invest, if it must pay out the same real sum for thirty years?

You have monthly prices and a provider's table of assumptions, which includes a private asset with
no history. You will simulate the years, choose three kinds of plan, and compare their chances of
ruin. Three stocks stand in for the funds, and the table is made up.
"""

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet.distortions import CVaR
from skchoquet.planning import Fund, best_plan, project
from skchoquet.plotting import plot_plan, plot_projection
from skchoquet.prior import AssumptionsPrior, PathPrior

funds = {"HD": "Equity", "XOM": "Real assets", "PG": "Bonds"}
prices = load_sp500_dataset()[list(funds)].rename(columns=funds).resample("ME").last()
months = prices_to_returns(prices).assign(Private=np.nan)

# %%
# The paths
# ---------
# The history gives the shape of the tails, and the table gives each year's nominal moments. The
# private asset has an empty column, so it is simulated from its assumptions.

assets = months.columns
table = pd.DataFrame(
    {"mean": [0.08, 0.07, 0.045, 0.105], "volatility": [0.16, 0.15, 0.05, 0.24]}, assets
)
correlations = [[1, 0.5, 0.1, 0.7], [0.5, 1, 0.1, 0.4], [0.1, 0.1, 1, 0], [0.7, 0.4, 0, 1]]
future = AssumptionsPrior(
    PathPrior(horizon=360, n_paths=2000),
    means=table["mean"],
    volatilities=table["volatility"],
    correlations=pd.DataFrame(correlations, assets, assets),
).fit(months)

# %%
# Three kinds of plan
# -------------------
# The fund has 100, and spends 3.5 a year in today's money. Each plan maximises the mean final
# wealth over the worst fifth of the paths. That need not minimise the chance of ruin, so check both
# figures, and compare any difference between the plans with its standard error. A real study would
# use 10,000 paths or more.

fund = Fund(wealth=100, cash_flows=-3.5, inflation=0.025)
plans = {k: best_plan(future, fund, CVaR(0.2), kind=k) for k in ("fixed", "glide", "adaptive")}
for kind, plan in plans.items():
    print(
        f"{kind}: worst fifth {plan.value:.1f} ± {plan.standard_error:.1f}, "
        f"chance of ruin {plan.ruin_probability:.0%}"
    )

# %%
# Those figures are cross-validated. The fan charts use the paths on which the plans were chosen, so
# they look a little better than the future will.

plot_projection({kind: project(future, fund, plan) for kind, plan in plans.items()}).show()

# %%
# What to hold
# ------------
# A glide path depends on the year alone, and an adaptive plan on the wealth too. Both are
# commitments made today, and both depend on the table of assumptions: :doc:`/planning` explains the
# limits.

plot_plan(plans["glide"]).show()

# %%

print(plans["adaptive"].weights(year=10, wealth=80).round(2))
plot_plan(plans["adaptive"]).show()
