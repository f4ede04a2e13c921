"""
A remote layer under doubt
==========================

How much could a layer lose if the model is a little wrong, in the way that hurts most?

The layer pays the part of a standard normal loss between 2 and 3. Fréchet risk imagines an
adversary, called nature, who may move the outcomes but pays a penalty of the squared distance
divided by 2γ.
"""

import numpy as np
import plotly.graph_objects as go
from scipy import stats

from skchoquet.applications import CatBond
from skchoquet.measures import frechet_risk, frechet_risk_1d

layer, model = CatBond(attachment=2, limit=1).layer_loss, stats.norm()
risk = frechet_risk_1d(layer, [model], gamma=3)
print(f"Its mean loss is {risk.barycentric_value:.4f}, and its Fréchet risk {risk.value:.4f}.")

# %%
# Nature leaves most outcomes alone. It moves those that are close enough to the top of the layer,
# and no further.

ranks = np.linspace(0.001, 0.9995, 1000)
figure = go.Figure()
figure.add_scatter(x=ranks, y=model.ppf(ranks), name="Model")
figure.add_scatter(x=ranks, y=risk.worst_case.ppf(ranks), name="Worst case", line_dash="dash")
figure.add_hrect(2, 3, fillcolor="grey", opacity=0.15, line_width=0, annotation_text="The layer")
figure.update_annotations(x=0.01, xanchor="left")
figure.update_layout(
    title="The worst case at γ = 3",
    xaxis={"title": "Rank, from the smallest loss up", "tickformat": ".0%"},
    yaxis_title="Loss, in standard deviations",
).show()

# %%
# `frechet_risk` takes many factors, but may only shift and stretch their distribution. To reach a
# remote layer it must pay to move every outcome, so it finds a much lower risk.

gammas = np.linspace(0, 3, 7)
all_laws = [frechet_risk_1d(layer, [model], gamma=gamma).value for gamma in gammas]
normal_laws = [
    frechet_risk(lambda z: layer(z[:, 0]), [[0]], [[[1]]], gamma=g).value for g in gammas
]
print(f"Over normal distributions alone, the risk is {normal_laws[-1]:.4f}.")

figure = go.Figure()
figure.add_scatter(x=gammas, y=all_laws, name="Over all distributions")
figure.add_scatter(x=gammas, y=normal_laws, name="Over normal ones")
figure.update_layout(
    title="The layer's Fréchet risk",
    xaxis_title="Aversion to ambiguity γ",
    yaxis={"title": "Risk, as a share of the limit", "tickformat": ".0%"},
).show()
