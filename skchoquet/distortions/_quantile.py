"""The value at risk, as a distortion."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet.distortions._base import Family


class VaR(Family):
    r"""The value at risk: the least loss that is exceeded with a probability of at most α.

    .. math:: \nu(t) = 1 \text{ if } t > \alpha, \text{ and else } 0

    It is not concave, so its risk is not coherent: it ignores how large the losses beyond it are.

    Parameters
    ----------
    alpha : float in (0, 1), default=0.05
        The share of the tail. The risk is skfolio's `value_at_risk` at `beta = 1 - alpha`.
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
        return self.alpha * (1 + 1e-10) + 4 * np.finfo(float).eps

    def _value(self, t: Array) -> Array:
        return 1.0 * (t > self._step)

    def _slope(self, t: Array) -> Array:
        return np.where(t == self.alpha, np.inf, 0.0)[()]

    def _dual(self, t: Array) -> Array:
        return 1.0 * (t >= 1 - self._step)

    def _check(self) -> None:
        if check_number(self.alpha, "alpha", 0, 1, strict=True) == 1:
            raise ValueError("`alpha` must be below 1, got 1.")
