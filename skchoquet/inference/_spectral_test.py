"""A test of whether outcomes fall in the bad tail of their forecasts too often."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from skchoquet._arrays import Array
from skchoquet._inputs import (
    as_finite,
    check_count,
    check_levels,
    counted_once,
    one_column,
    row_labels,
)
from skchoquet.distortions import Distortion, DistortionLike, VaR, distortion_or_default
from skchoquet.inference._exceedances import binomial_tail
from skchoquet.inference._saddlepoint import upper_tail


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
        The same by the normal approximation, which rejects too often on a few hundred observations.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.inference import spectral_test
    >>> spectral_test([0.01] * 10 + [0.5] * 90, CVaR(0.05)).p_value < 0.001
    True
    """

    statistic: float
    p_value: float
    normal_p_value: float


def spectral_test(
    ranks: ArrayLike, distortion: DistortionLike | None, *, horizon: int = 1
) -> SpectralTestResult:
    """Test forecasts against the alternative that they understate a spectral risk.

    If each forecast is right given its past, the outcomes' ranks U are independent and uniform, so
    W = 1 − ν(U) has a known distribution (Du and Escanciano; Gordy and McNeil). Its mean is skewed,
    as few ranks lie in the tail. The p-value therefore comes from a saddlepoint approximation.
    Under `VaR`, W marks an exceedance, and the p-value is the binomial's.

    Parameters
    ----------
    ranks : array-like of shape (n,)
        Each outcome's place in its own forecast distribution, in [0, 1], with 0 the worst. Within
        an atom of the distribution, draw it at random.
    distortion : Distortion, function or None
        ν. None is `CVaRMixture()`.
    horizon : int, default=1
        The horizon of each outcome in observations, if each starts one observation after
        the last. If each starts k later, divide it by k and round up. Every `horizon` ranks then
        count as one observation, which errs toward accepting the forecasts.

    Returns
    -------
    SpectralTestResult
        The statistic, which is positive if the risk was understated, and its one-sided p-value.

    See Also
    --------
    exceedance_tests : The regulatory backtests of the value at risk.
    backtest_risk : Tests risk forecasts against the returns that followed.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.inference import spectral_test
    >>> ranks = [0.001, 0.004, 0.01, 0.02, 0.02, 0.03, 0.04, 0.045] + [0.5] * 92
    >>> result = spectral_test(ranks, CVaR(0.05))
    >>> round(result.statistic, 3), round(result.p_value, 2)
    (1.658, 0.06)
    """
    nu, ranks = distortion_or_default(distortion), one_column(ranks)
    rows = counted_once(as_finite(ranks, "ranks", 1), row_labels(ranks), "ranks")
    scores = 1 - nu(check_levels(ranks, "ranks")[rows])
    values, masses = _null_law(nu)
    mean = masses @ values
    spread = np.sqrt(masses @ (values - mean) ** 2)
    if not spread > 1e-9:
        raise ValueError(f"{nu!r} weighs the worst outcome alone, which no rank can test.")
    observed, size = (scores.mean() - mean) / spread, len(scores) / check_count(horizon, "horizon")
    statistic = float(observed * np.sqrt(size))
    if isinstance(nu, VaR):
        p_value = binomial_tail(scores.sum() / horizon, size, nu.alpha)
    else:
        p_value = upper_tail((values - mean) / spread, masses, observed, size)
    return SpectralTestResult(statistic, p_value, float(ndtr(-statistic)))


def _null_law(nu: Distortion) -> tuple[Array, Array]:
    """1 − ν(U) at Gauss's nodes, in panels that end at ν's corners, and the nodes' masses."""
    corners = nu._knots()
    edges = np.r_[0.0, expit(np.linspace(-28, 28, 449)), 1.0]
    edges = np.union1d(edges, nu._jumps()[0])
    edges = edges if corners is None else np.union1d(edges, corners)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    return 1 - nu((edges[:-1, None] + halves * (1 + nodes)).ravel()), (halves * weights).ravel()
