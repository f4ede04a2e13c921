"""
Actuary: capital, prices and reinsurance
========================================

Three models disagree about my losses, so what should each line charge, and what should I reinsure?

You will merge the models, set prices that earn a return on capital, allocate that capital to the
lines, price a tower of layers, and choose the share of each line to keep.
"""

import numpy as np
import pandas as pd
import plotly.express as px

from skchoquet import ChoquetPortfolio
from skchoquet.applications import allocate_capital, calibrate, premium
from skchoquet.distortions import Wang
from skchoquet.transport import marginal_barycenter


def simulated_years(n_years, wind, quake, seed):
    """It stands in for `pd.read_csv` of a vendor's table: a year a row, and a line a column."""
    rng = np.random.default_rng(seed)
    storms = wind * rng.pareto(3, n_years) * (rng.random(n_years) < 0.4)
    lines = {
        "motor": rng.gamma(60, 1, n_years) + 0.1 * storms,
        "liability": rng.lognormal(3.3, 0.4, n_years),
        "wind": storms,
        "quake": quake * rng.pareto(2.5, n_years) * (rng.random(n_years) < 0.05),
    }
    return pd.DataFrame(lines)


tables = {
    "own": simulated_years(100_000, wind=80, quake=200, seed=0),
    "vendor A": simulated_years(50_000, wind=110, quake=150, seed=1),
    "vendor B": simulated_years(20_000, wind=70, quake=320, seed=2),
}

# %%
# Merge the models
# ----------------
# Each line's loss at each return period becomes the weighted mean of the three models' losses. The
# first table says which lines have their bad years together. Each table needs the same unit, and a
# row for every year, also for those with no loss.

years = marginal_barycenter(tables, {"own": 0.5, "vendor A": 0.25, "vendor B": 0.25})
total = years.sum(axis=1)
assets = total.quantile(0.995)  # Enough for 199 years of 200.
print(f"Expected loss {total.mean():.0f}, assets {assets:.0f}")

# %%
# Price for a return on capital
# -----------------------------
# Shareholders put up the assets less the premium, and ask 10% on that.
# :func:`~skchoquet.applications.calibrate` finds the Wang distortion whose premium earns it, and
# :func:`~skchoquet.applications.allocate_capital` shares premium and capital among the lines.

pricing = calibrate(Wang, total, cost_of_capital=0.1, limit=assets)
lines = allocate_capital(years, pricing, limit=assets)
print(f"Wang's shift is {pricing.shift:.2f}.\n{lines.round(2)}")
labels = {"index": "Line", "value": "Share of the assets, in millions", "variable": ""}
px.bar(lines[["expected_loss", "margin", "capital"]], labels=labels).show()

# %%
# The lines earn 10% together. Each earns the return of the layers of capital that it uses, so
# their own returns differ. The catastrophe lines have a fifth of the losses, and need three
# quarters of the capital.
#
# Price a tower of layers
# -----------------------
# Each layer pays up to its ``limit``, in excess of its ``attachment``. Its rate on line is its
# premium over its limit.

tower = pd.DataFrame({"attachment": [150, 250, 400], "limit": [100, 150, 200]})
tower["premium"] = premium(total, pricing, attachment=tower["attachment"], limit=tower["limit"])
tower["rate_on_line"] = tower["premium"] / tower["limit"]
print(tower.round(3))

# %%
# Choose what to reinsure
# -----------------------
# A reinsurer quotes a price for taking all of each line, and will take any share at that rate.
# Keeping a line saves its quote and costs its losses, so it is an asset with that profit.
# ``budget=None`` lets each share run from 0 to 1 by itself. The optimiser keeps a line as long as
# that costs less, at our own prices, than to cede it.

quotes = pd.Series({"motor": 67, "liability": 34, "wind": 36, "quake": 20})
retention = ChoquetPortfolio(pricing, budget=None).fit(quotes - years)
ceded = pd.Series(1 - retention.weights_, retention.feature_names_in_)
print("Share to cede:", ceded.round(2).to_dict())
print(f"That saves {-retention.risk_:.1f} against ceding everything.")
