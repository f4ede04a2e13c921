"""A test of whether outcomes fall in the bad tail of their forecasts too often."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, ndtr

from skchoquet._arrays import Array
from skchoquet._inputs import as_finite, check_levels
from skchoquet.distortions import Distortion, DistortionLike, distortion_or_default


@dataclass(frozen=True)
class SpectralTestResult:
    """What `spectral_test` returns.

    Attributes
    ----------
    statistic : float
        The standardised mean of 1 − ν(rank). It is large when risk is understated.
    p_value : float
        The chance of so large a statistic if the forecasts are right.
    normal_p_value : float
        The same by the normal approximation, which rejects too often on a few hundred rows.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> spectral_test([0.01] * 10 + [0.5] * 90, CVaR(0.05)).p_value < 0.001
    True
    """

    statistic: float
    p_value: float
    normal_p_value: float


def spectral_test(ranks: ArrayLike, distortion: DistortionLike | None) -> SpectralTestResult:
    """Test forecasts against the alternative that they understate a spectral risk.

    If each forecast is right given its past, the outcomes' ranks U are independent and uniform, so
    W = 1 − ν(U) has a known law (Du and Escanciano; Gordy and McNeil). Its mean is skewed, as few
    ranks lie in the tail. The p-value therefore comes from a saddlepoint approximation.

    Parameters
    ----------
    ranks : array-like of shape (n,)
        Each outcome's place in its own forecast law, in [0, 1], with 0 the worst. Within an atom
        of the law, draw it at random.
    distortion : Distortion, function or None
        ν. None is `CVaRMixture()`.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> ranks = [0.001, 0.004, 0.01, 0.02, 0.02, 0.03, 0.04, 0.045] + [0.5] * 92
    >>> result = spectral_test(ranks, CVaR(0.05))
    >>> round(result.statistic, 3), round(result.p_value, 2)
    (1.658, 0.06)
    """
    nu = distortion_or_default(distortion)
    as_finite(ranks, "ranks", 1)
    scores = 1 - nu(check_levels(ranks, "ranks"))
    values, masses = _null_law(nu)
    mean = masses @ values
    spread = np.sqrt(masses @ (values - mean) ** 2)
    if not spread > 1e-9:
        raise ValueError(f"{nu!r} weighs the worst outcome alone, which no rank can test.")
    observed, size = (scores.mean() - mean) / spread, len(scores)
    statistic = float(observed * np.sqrt(size))
    p_value = _upper_tail((values - mean) / spread, masses, observed, size)
    return SpectralTestResult(statistic, p_value, float(ndtr(-statistic)))


def _null_law(nu: Distortion) -> tuple[Array, Array]:
    """1 − ν(U) at Gauss's nodes, in panels that end at ν's corners, and the nodes' masses."""
    corners = nu._knots()
    edges = np.r_[0.0, expit(np.linspace(-28, 28, 449)), 1.0]
    edges = edges if corners is None else np.union1d(edges, corners)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    return 1 - nu((edges[:-1, None] + halves * (1 + nodes)).ravel()), (halves * weights).ravel()


def _upper_tail(values: Array, masses: Array, observed: float, size: int) -> float:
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
