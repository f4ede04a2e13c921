"""
What a barycenter is
====================

How does a barycenter of two models differ from a mixture of them?

A mixture averages probabilities, and so has a hump for each model. A barycenter averages
quantiles, and so keeps the models' shape.
"""

import numpy as np
import plotly.graph_objects as go
from scipy import stats

from skchoquet.transport import (
    LocationScatter,
    frechet_function,
    frechet_variance,
    free_support_barycenter,
    gaussian_barycenter,
    quantile_barycenter,
    wasserstein_distance,
)

models = {"Bear": stats.norm(-0.1, 0.08), "Bull": stats.norm(0.15, 0.04)}
barycenter = quantile_barycenter(models.values())

x = np.linspace(-0.35, 0.35, 281)
figure = go.Figure()
for name, model in models.items():
    figure.add_scatter(x=x, y=model.pdf(x), name=name, line_width=1)
mixture = np.mean([model.pdf(x) for model in models.values()], axis=0)
figure.add_scatter(x=x, y=mixture, name="Mixture", line_dash="dash")
figure.add_scatter(x=x, y=np.gradient(barycenter.cdf(x), x), name="Barycenter", line_color="black")
figure.update_xaxes(title="A year's return", tickformat=".0%")
figure.update_layout(title="Two ways to average", yaxis_title="Density").show()

# %%
# The Fréchet function is a model's mean squared distance from the others. It is smallest at the
# barycenter, where it measures how much they disagree.

print(f"The models are {wasserstein_distance(*models.values()):.4f} apart.")
print(
    f"Fréchet function at the bear:       {frechet_function(models['Bear'], models.values()):.4f}"
)
print(f"Fréchet function at the barycenter: {frechet_variance(models.values()):.4f}")

# %%
# In more dimensions, merge either the models' moments or whole samples of them.

means, covariances = [[0, 0], [8, 2]], [[[1, 0.8], [0.8, 1]], [[2, -1], [-1, 1]]]
merged = gaussian_barycenter(means, covariances)
rng = np.random.default_rng(0)
samples = [rng.multivariate_normal(m, S, 300) for m, S in zip(means, covariances, strict=True)]
points = free_support_barycenter(samples).points
gap = wasserstein_distance(merged, LocationScatter(points.mean(axis=0), np.cov(points.T)))
print(f"The two barycenters' moments differ by {gap:.2f}, which is sampling noise.")

figure = go.Figure()
for name, cloud in {"Model 1": samples[0], "Model 2": samples[1], "Barycenter": points}.items():
    figure.add_scatter(x=cloud[:, 0], y=cloud[:, 1], name=name, mode="markers", marker_size=4)
figure.update_traces(marker_color="black", selector={"name": "Barycenter"})
figure.update_layout(
    title="The barycenter of two samples",
    xaxis_title="First factor",
    yaxis={"title": "Second factor", "scaleanchor": "x"},
).show()
