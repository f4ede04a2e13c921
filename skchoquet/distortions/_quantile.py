"""The value at risk, as a distortion."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet.distortions._base import Distortion, Family, FunctionDistortion

_EPS = float(np.finfo(float).eps)


class VaR(Family):
    r"""The value at risk: the least loss that is exceeded with a probability of at most α.

    .. math:: \nu(t) = 1 \text{ if } t > \alpha, \text{ and else } 0

    It is not concave, so its risk is not coherent: it ignores how large the losses beyond it are.

    Parameters
    ----------
    alpha : float in (0, 1), default=0.05
        The share of the tail. The risk is skfolio's `value_at_risk` at `beta = 1 - alpha`.

    See Also
    --------
    CVaR : The expected shortfall at one level.

    Examples
    --------
    >>> from skchoquet import PessimisticRisk
    >>> from skchoquet.distortions import VaR
    >>> PessimisticRisk(VaR(0.25))([-30, -2, 1, 5])
    2.0
    """

    def __init__(self, alpha: float = 0.05) -> None:
        self.alpha = alpha

    @property
    def is_concave(self) -> bool:
        return False

    @property
    def spectrum_norm(self) -> float:
        return np.inf

    @property
    def _step(self) -> float:
        """α, and the rounding by which a sum of probabilities that equals it may exceed it."""
        return self.alpha * (1 + 1e-10) + 4 * _EPS

    @property
    def _rank(self) -> float:
        """Where to read a quantile function: just past α, as an atom that ends there is tail."""
        return self.alpha * (1 + 1e-14) + min(4 * _EPS, 1e-10 * self.alpha)

    def _band(self, n_scenarios: float) -> Distortion:
        """The mean of the quantiles from α − h to α + h, for Bofinger's bandwidth h.

        h = (4.5 φ(z)⁴ / (n (2z² + 1)²))^(1/5) at z = Φ⁻¹(α), and at most α or 1 − α.
        """
        z = ndtri(self.alpha)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        width = density**0.8 * (4.5 / n_scenarios / (2 * z * z + 1) ** 2) ** 0.2
        ends = self.alpha + min(width, self.alpha, 1 - self.alpha) * np.array([-1, 1])
        return FunctionDistortion(partial(np.interp, xp=ends, fp=[0.0, 1.0]))

    def _jumps(self) -> tuple[Array, Array]:
        return np.array([self._step]), np.ones(1)

    def _at_sums(self, sums: Array, probabilities: Array | None) -> Array:
        """A sum that is α but for rounding counts as α. The allowance is the same as skfolio's."""
        beta = 1 - self.alpha
        if probabilities is not None and np.ptp(held := probabilities[probabilities > 0]):
            rounding = np.spacing(beta) / 2 + 4 * _EPS * len(held) * self.alpha
            most = 1 - beta + rounding * (beta < 1)
        else:  # Equally likely outcomes are counted, which has no rounding.
            is_held = np.ones(len(sums) - 1, bool) if probabilities is None else probabilities > 0
            sums = np.append(0, np.cumsum(is_held))
            most = (1 - beta) * sums[-1] + 4 * _EPS * sums[-1]
        return np.where((sums > most) | (sums == sums[-1]), 1.0, 0.0)

    def _value(self, t: Array) -> Array:
        return ((t > self._step) | (t == 1)).astype(float)

    def _slope(self, t: Array) -> Array:
        return np.where(t == self.alpha, np.inf, 0.0)[()]

    def _dual(self, t: Array) -> Array:
        return ((t >= 1 - self._step) & (t > 0)).astype(float)

    def _check(self) -> None:
        if check_number(self.alpha, "alpha", 0, 1, strict=True) == 1:
            raise ValueError("`alpha` must be below 1, got 1.")
