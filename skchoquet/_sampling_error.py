"""The sampling error of a mean over rows that depend on their neighbours, and of a risk."""

import numpy as np
from scipy.signal import convolve

from skchoquet._arrays import Array
from skchoquet.distortions import Distortion
from skchoquet.distributions import cumulative


def risk_influence(outcomes: Array, probabilities: Array, distortion: Distortion) -> Array:
    """How each outcome y moves the risk: ∫ ν′(F(x)) (1{y ≤ x} − F(x)) dx.

    ν′ is taken over a step each way, so that a kink or a jump in ν counts too.
    """
    order = np.argsort(outcomes)
    order = order[probabilities[order] > 0]
    levels = cumulative(probabilities[order])
    values, widths = distortion(levels), levels[2:] - levels[:-2]
    slopes = np.divide(values[2:] - values[:-2], widths, out=0 * widths, where=widths > 0)
    terms = slopes * np.diff(outcomes[order])
    influence = np.zeros(len(outcomes))
    influence[order] = np.append(np.cumsum(terms[::-1])[::-1], 0.0) - terms @ levels[1:-1]
    return influence


def error_of_mean(influence: Array, probabilities: Array, n_lags: int) -> float:
    """The standard error of Σ p × influence, by Bartlett's weights on `n_lags` covariances."""
    sums = convolve(probabilities * influence, np.ones(n_lags + 1))
    return float(np.sqrt(sums @ sums / (n_lags + 1)))


def default_lags(n_rows: int) -> int:
    """Volatility clusters for weeks, which the usual cube root of the rows does not span."""
    return int(np.sqrt(n_rows))
