"""
A loading for model risk
========================

How much should a premium be loaded when the factors behind the claims are in doubt?

Claims come with a frequency and a severity that depend on two factors, weather and inflation.
Two models of those factors disagree, and neither is trusted fully.
"""

import numpy as np
import plotly.graph_objects as go

from skchoquet.applications import compound_poisson_premium

means = [[0.0, 0.0], [0.4, 0.2]]
covariances = [np.eye(2), [[1.5, 0.5], [0.5, 1.0]]]


def frequency(factors):
    return 20 + 3 * factors[:, 0]


def severity(factors):
    return 5 + 0.4 * factors[:, 1]


# %%
# The premium is the worst mean loss over nearby models, less a penalty on their distance. The
# aversion γ sets how far to look: the factors' mean moves by about γ times the loss's gradient.

gammas = np.linspace(0, 0.1, 11)
premia = [
    compound_poisson_premium(frequency, severity, means, covariances, gamma=g) for g in gammas
]
last = premia[-1]
print(f"At gamma=0.1, a mean loss of {last.barycentric_value:.1f} is loaded to {last.value:.1f}.")
print(f"The factors' means are then {last.mean.round(2)}.")

figure = go.Figure(go.Scatter(x=gammas, y=[premium.value for premium in premia]))
figure.add_hline(last.barycentric_value, line_dash="dot", annotation_text="Under the barycenter")
figure.update_layout(
    title="The premium grows with doubt",
    xaxis_title="Aversion to ambiguity γ",
    yaxis_title="Premium a year",
).show()
