"""A mixture of a few α-risks that is never below a given concave distortion's risk."""

import numpy as np
from scipy.special import expit

from skchoquet._arrays import Array
from skchoquet.distortions._base import Distortion, Mixture, chord_mixture


def safe_mixture(distortion: Distortion, probabilities: Array, n_levels: int) -> Mixture:
    """Bound ν from above by its tangents, at every level that these scenarios can reach."""
    size = len(probabilities)
    if distortion._knots() is not None or (size <= n_levels and np.ptp(probabilities) == 0):
        return distortion.mixture(size)
    # No cumulative probability falls below the least one, so a chord is safe up to there.
    least = min(probabilities.min(), 0.5)
    t = np.unique(np.append(least, np.maximum(expit(np.linspace(-14, 9, 4000)), least)))
    values, tangent_slopes = distortion(t), distortion.spectrum(t)
    slopes, intercepts = [values[0] / least, 0.0], [0.0, 1.0]
    excess = np.minimum(slopes[0] * t, 1) - values
    for _ in range(n_levels - 1):
        worst = np.argmax(excess / np.sqrt(t * (1 - t)))  # Outcomes lie further apart in the tails.
        if excess[worst] <= 1e-12:
            break
        slopes.append(tangent_slopes[worst])
        intercepts.append(values[worst] - slopes[-1] * t[worst])
        excess = np.minimum(excess, intercepts[-1] + slopes[-1] * t - values)
    m, first = np.unique(slopes, return_index=True)
    b = np.array(intercepts)[first]
    knots = np.unique(np.r_[0.0, np.clip(-np.diff(b) / np.diff(m), 0, 1), 1.0])
    return chord_mixture(knots, (b + np.outer(knots, m)).min(axis=1))
