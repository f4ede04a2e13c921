"""
Sharing out a premium
=====================

The market has priced the whole book. What should each line of business pay?

Find the distortion that gives the market's price, and charge each line its mean loss under the
distorted probabilities of the total. The ten equally likely years are Mildenhall and Major's.
"""

import pandas as pd
import plotly.express as px

from skchoquet.applications import allocate, calibrate, premium
from skchoquet.distortions import CostOfCapital, CVaR, DualPower, ProportionalHazard, Wang

losses = pd.DataFrame(
    {
        "Steady": [36, 40, 28, 22, 33, 32, 31, 45, 25, 25],
        "Catastrophe": [0, 0, 0, 0, 7, 8, 9, 10, 40, 75],
    }
)
total, price = losses.sum(axis=1), 61.6 / 1.15
print(f"The mean loss is {total.mean():.2f}, and the market's price {price:.2f}.")

# %%
# The market's price determines one distortion in each family. These distortions agree on the total
# premium, but not on each line's share of it.

families = [CostOfCapital, ProportionalHazard, Wang, DualPower, CVaR]
fitted = {family.__name__: calibrate(family, total, price) for family in families}
shares = pd.DataFrame({name: allocate(losses, nu) for name, nu in fitted.items()}).T
parameters = [next(iter(nu.get_params().values())) for nu in fitted.values()]
print(shares.assign(Total=shares.sum(axis=1), Parameter=parameters).round(3))

# %%
# The catastrophe line brings the bad years, and pays nearly all the margin. The steady line has low
# losses in the worst years, so some families charge it less than its mean loss.

figure = px.bar(shares - losses.mean(), barmode="group", title="Who pays the margin")
figure.update_layout(
    xaxis_title="Family of the distortion",
    yaxis_title="Premium less mean loss",
    legend_title="Line",
).show()

# %%
# A fitted distortion prices other covers too: a line by itself, or the book with a limit.

wang = fitted["Wang"]
alone = {line: premium(losses[line], wang) for line in losses}
print(f"Insured apart, the lines would cost {sum(alone.values()):.2f}.")
print(f"With a limit of 65, the book costs {premium(total, wang, limit=65):.2f}, shared as")
print(allocate(losses, wang, limit=65).round(2).to_string())
