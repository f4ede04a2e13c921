"""The upper tail of a mean of skewed terms, where the normal approximation rejects too often."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from skchoquet._arrays import Array


def upper_tail(values: Array, masses: Array, observed: float, size: float) -> float:
    """P(the mean of `size` draws of a standardised law ≥ observed), by Barndorff-Nielsen's r*."""

    def tilted(slope: float) -> tuple[float, float, float]:
        """The cumulant generating function, and its first two derivatives."""
        total = logsumexp(slope * values, b=masses)
        shares = masses * np.exp(slope * values - total)
        mean = shares @ values
        return total, mean, shares @ (values - mean) ** 2

    reach = 600 / np.ptp(values)
    if observed <= tilted(-reach)[1]:
        return 1.0
    observed = min(observed, tilted(0.99 * reach)[1])
    if abs(observed) * np.sqrt(size) < 1e-3:  # The formula is 0/0 at the mean.
        return float(ndtr(-(observed * size + masses @ values**3 / 6) / np.sqrt(size)))
    slope = brentq(lambda s: tilted(s)[1] - observed, -reach, reach, xtol=1e-14)
    total, _, variance = tilted(slope)
    root = np.sign(slope) * np.sqrt(2 * size * (slope * observed - total))
    tail = float(ndtr(-root - np.log(slope * np.sqrt(size * variance) / root) / root))
    # No rank in the tail at all has a probability of its own, which the formula smooths over.
    at_floor = masses[values <= values.min() + 1e-12].sum()
    return min(tail, 1 - min(at_floor, 1.0) ** size)
