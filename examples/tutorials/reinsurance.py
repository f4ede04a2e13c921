"""
Actuary: from vendors' events to a programme
============================================

Three vendors disagree about my catastrophe losses, so what is cover worth, and which should I buy?

You will read three formats, blend the vendors' events, price a tower from one market quote, and
choose a programme. Then you will take the investor's side, and build a portfolio of CAT bonds.
"""

import numpy as np
import pandas as pd
from skfolio.optimization import ObjectiveFunction

from skchoquet import ChoquetPortfolio, MaxminPortfolio, WassersteinBarycenterPrior
from skchoquet.applications import allocate_capital, calibrate
from skchoquet.catastrophe import EventLosses, Layer, blend
from skchoquet.distortions import VaR, Wang
from skchoquet.plotting import plot_exceedance
from skchoquet.prior import ScenarioPrior

# %%
# Make up the vendors' files
# --------------------------
# These three tables stand in for ``pd.read_csv``. Losses are in millions.

rng, PERILS = np.random.default_rng(0), ["flood", "hail", "quake", "wind"]


def made_up(size, scales):
    """The perils and losses of some events. Earthquakes are rare, and large."""
    peril = rng.choice(4, size, p=[0.3, 0.35, 0.05, 0.3])
    return np.take(PERILS, peril), np.take(scales, peril) * rng.pareto(2.5, size)


peril, loss = made_up(40_000, [30, 20, 130, 55])
yelt = pd.DataFrame({"year": rng.integers(1, 20_001, 40_000), "peril": peril, "loss": loss})

peril, loss = made_up(15_000, [35, 20, 100, 100])
elt = pd.DataFrame({"peril": peril, "rate": 1e-4, "mean": loss, "sd": loss / 3, "top": 4 * loss})

peril, loss = made_up(10_000, [22, 18, 260, 40])
splt = pd.DataFrame({"Period": rng.integers(1, 4001, 10_000), "SummaryId": peril, "Loss": loss})
splt = splt.rename_axis("EventId").reset_index().assign(PeriodWeight=1 / 4000)
splt = splt.merge(pd.DataFrame({"SampleId": [-1, 1, 2, 3, 4, 5]}), how="cross")
splt["Loss"] *= np.where(splt["SampleId"] > 0, rng.gamma(9, 1 / 9, len(splt)), 1)

# %%
# Read and blend the events
# -------------------------
# Vendor A lists the events of simulated years. Vendor B gives each event's yearly rate, from which
# we simulate years. Vendor C runs on Oasis, whose table has five samples of each period, and also
# their mean, which is not counted as a sample. :func:`~skchoquet.catastrophe.blend` averages each
# peril's losses at each return period. The bands in the figure are two standard errors of the
# simulation.

vendors = {
    "A": EventLosses(yelt, n_years=20_000, line="peril"),
    "B": EventLosses.from_rates(elt, n_years=20_000, std="sd", exposure="top", line="peril"),
    "C": EventLosses.from_ord(splt),
}
events = blend(vendors, {"A": 0.4, "B": 0.3, "C": 0.3})
print(events.exceedance([10, 50, 200]).round())
plot_exceedance(vendors | {"Blend": events}, np.geomspace(5, 500, 60)).show()

# %%
# Price a tower
# -------------
# Each layer pays for each event, and can be reinstated once at the full premium. The market quotes
# 11 for the first. :func:`~skchoquet.applications.calibrate` finds the distortion that gives this
# price to the seller's net loss, and that distortion prices the others. A layer's rate on line is
# its premium divided by its limit.

tower = {
    "100 xs 100": Layer(100, 100, reinstatements=1),
    "200 xs 200": Layer(200, 200, reinstatements=1),
    "400 xs 400": Layer(400, 400, reinstatements=1),
    "800 xs 800": Layer(800, 800, reinstatements=1),
}
market = calibrate(Wang, 11 - tower["100 xs 100"].profit(events, 11), price=11)
prices = {name: layer.premium(events, market) for name, layer in tower.items()}
for name, layer in tower.items():
    print(
        f"{name}: premium {prices[name]:.1f}, of which {layer.premium(events):.1f} breaks even. "
        f"Rate on line {prices[name] / layer.limit:.1%}"
    )

# %%
# Choose the programme
# --------------------
# Our assets cover the total loss in 199 years of 200, and shareholders require a return of 5% on
# their capital. That sets our own price of risk, and each peril's share of the capital.

years = events.years()
assets = events.exceedance(200, "aggregate").loc[200, "loss"]
own = calibrate(Wang, years, cost_of_capital=0.05, limit=assets)
print(allocate_capital(years, own, limit=assets).round(2))

# %%
# The buyer's result from a layer is the negative of the seller's profit. The optimiser must hold
# all of our own losses, and may buy any share of each layer. It buys cover for as long as that
# costs less than the risk that it removes.

results = pd.DataFrame({name: -layer.profit(events, prices[name]) for name, layer in tower.items()})
results["gross"] = -years.sum(axis=1)
programme = ChoquetPortfolio(own, budget=None, min_weights={"gross": 1}).fit(results)
print("Share to buy:", pd.Series(programme.weights_, results.columns).round(2).to_dict())

# %%
# We keep nearly all of the two low layers, and buy most of the top one, which frees capital.
#
# Invest in CAT bonds
# -------------------
# A bond is a layer with no reinstatement. Its return in excess of cash is the profit divided by the
# limit. Each vendor gives a table of these returns, at the same market prices. We seek the
# portfolio with the highest mean return whose 1-in-200-year loss is at most 20% under every
# vendor's model.

bonds = {
    f"{peril} xs {start}": Layer(start, 100, reinstatements=0, lines=peril)
    for peril, starts in zip(PERILS, [(100, 200), (75, 150), (200, 500), (200, 500)], strict=True)
    for start in starts
}
coupons = {name: bond.premium(events, market) for name, bond in bonds.items()}
tables = {
    vendor: pd.DataFrame({k: bond.profit(model, coupons[k]) / 100 for k, bond in bonds.items()})
    for vendor, model in vendors.items()
}
fund = MaxminPortfolio(
    objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
    prior_estimator=WassersteinBarycenterPrior([(k, ScenarioPrior(t)) for k, t in tables.items()]),
    max_value_at_risk=0.2,
    value_at_risk_beta=0.995,
).fit(tables["A"])
print("Weights:", pd.Series(fund.weights_, list(bonds)).round(2).to_dict())
summary = fund.prior_estimator_.portfolio_summary(fund.weights_, VaR(0.005))
print(summary.loc[list(vendors), ["mean", "risk"]].round(3))

# %%
# The fund spreads over all four perils, and the cap holds under each vendor. A value at risk does
# not see how bad the years beyond it are, so add ``max_risk`` to cap their mean too.
