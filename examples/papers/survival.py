"""
Crossing survival curves
========================

Should a patient choose a surgery that lengthens life on average, but usually shortens it?

The paper's Figure 1 gives no numbers but these: about 15% recover fully, the rest do worse than
without surgery, and the mean is slightly better. The distributions here are made up to match.
"""

import numpy as np
import plotly.graph_objects as go
from scipy import stats

from skchoquet.distortions import CVaR, Wang
from skchoquet.distributions import Sample, as_law
from skchoquet.measures import pessimistic_treatment_effect, quantile_treatment_effect

ranks = (np.arange(1000) + 0.5) / 1000
harmed, recovered = stats.weibull_min(2, scale=3).ppf(ranks), stats.norm(16, 2).ppf(ranks)
surgery = Sample(np.append(harmed, recovered), np.repeat([0.85, 0.15], len(ranks)))
placebo = as_law(stats.weibull_min(2, scale=5))

years = np.linspace(0, 22, 221)
figure = go.Figure()
figure.add_scatter(x=years, y=placebo.sf(years), name="Placebo")
figure.add_scatter(x=years, y=surgery.sf(years), name="Surgery", line_dash="dot")
figure.update_layout(
    title="Survival with and without surgery",
    xaxis_title="Years",
    yaxis={"title": "Share still alive", "tickformat": ".0%"},
).show()

# %%
# Lehmann's quantile treatment effect is the horizontal distance between those curves.

effect = quantile_treatment_effect(surgery, placebo, ranks)
print(f"Surgery helps at {np.mean(effect > 0):.0%} of the ranks.")

go.Figure(go.Scatter(x=ranks, y=effect, fill="tozeroy")).update_layout(
    title="The quantile treatment effect",
    xaxis={"title": "Rank, from the shortest life up", "tickformat": ".0%"},
    yaxis_title="Years gained by surgery",
).show()

# %%
# The mean of that effect favours surgery. A little weight on the bad ranks reverses the choice.

patients = {
    "An optimist": Wang(-0.25),
    "By the mean": CVaR(1),
    "A mild pessimist": Wang(0.25),
    "By the worse half": CVaR(0.5),
}
for who, distortion in patients.items():
    print(f"{who:18} {pessimistic_treatment_effect(surgery, placebo, distortion):+.2f} years")
