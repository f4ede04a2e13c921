"""The smooth families of distortions."""

import numpy as np
from scipy.special import ndtr, ndtri

from skchoquet._arrays import Array
from skchoquet._inputs import check_number
from skchoquet.distortions._base import Family


class Wang(Family):
    r"""Wang's transform, which values a normal return at its mean less λ standard deviations.

    .. math:: \nu(t) = \Phi(\Phi^{-1}(t) + \lambda)

    Parameters
    ----------
    shift : float, default=0.75
        λ. Positive is pessimistic, zero is neutral and negative is optimistic.

    See Also
    --------
    ProportionalHazard : A power distortion, which stresses the extreme tail.
    DualPower : The expected worst of several draws.
    """

    def __init__(self, shift: float = 0.75) -> None:
        self.shift = shift

    @property
    def is_concave(self) -> bool:
        return bool(self.shift >= 0)

    @property
    def spectrum_norm(self) -> float:
        return float(np.exp(self.shift**2 / 2))

    def _value(self, t: Array) -> Array:
        return ndtr(ndtri(t) + self.shift)

    def _slope(self, t: Array) -> Array:
        if self.shift == 0:
            return np.ones_like(t)
        return np.exp(-self.shift * (ndtri(t) + self.shift / 2))

    def _dual(self, t: Array) -> Array:
        return ndtr(ndtri(t) - self.shift)

    def _check(self) -> None:
        check_number(self.shift, "shift")


def _complement_power(t: Array, power: float) -> Array:
    """1 − (1 − t)^power, without cancellation near 0."""
    return -np.expm1(power * np.log1p(-t))


class _PowerFamily(Family):
    power: float

    @property
    def spectrum_norm(self) -> float:
        return float(self.power / np.sqrt(2 * self.power - 1)) if self.power > 0.5 else np.inf

    def _check(self) -> None:
        check_number(self.power, "power", 0, strict=True)


class ProportionalHazard(_PowerFamily):
    r"""Of the smooth families, the one that weighs the very worst outcomes most.

    .. math:: \nu(t) = t^p

    Parameters
    ----------
    power : positive float, default=0.75
        p. Below 1 is pessimistic and above 1 is optimistic.

    See Also
    --------
    Wang : A smooth distortion that shifts normal quantiles.
    DualPower : The expected worst of several draws.
    """

    def __init__(self, power: float = 0.75) -> None:
        self.power = power

    @property
    def is_concave(self) -> bool:
        return bool(self.power <= 1)

    def _value(self, t: Array) -> Array:
        return t**self.power

    def _slope(self, t: Array) -> Array:
        return self.power * t ** (self.power - 1)

    def _dual(self, t: Array) -> Array:
        return _complement_power(t, self.power)


class DualPower(_PowerFamily):
    r"""The expected worst of p independent draws. p = 2 is Gini's.

    .. math:: \nu(t) = 1 - (1 - t)^p

    Parameters
    ----------
    power : positive float, default=2.0
        p. Above 1 is pessimistic and below 1 is optimistic.

    See Also
    --------
    Wang : A smooth distortion that shifts normal quantiles.
    ProportionalHazard : A power distortion, which stresses the extreme tail.
    """

    def __init__(self, power: float = 2.0) -> None:
        self.power = power

    @property
    def is_concave(self) -> bool:
        return bool(self.power >= 1)

    def _value(self, t: Array) -> Array:
        return _complement_power(t, self.power)

    def _slope(self, t: Array) -> Array:
        return self.power * (1 - t) ** (self.power - 1)

    def _dual(self, t: Array) -> Array:
        return t**self.power


class Exponential(Family):
    r"""A smooth counterpart of the expected shortfall at a tail probability of about 2/k.

    .. math:: \nu(t) = \frac{1 - e^{-kt}}{1 - e^{-k}}

    Parameters
    ----------
    rate : float, default=5.0
        k. Positive is pessimistic, zero is neutral and negative is optimistic.

    See Also
    --------
    CVaR : The expected shortfall at one level.
    Wang : A smooth distortion that shifts normal quantiles.
    """

    def __init__(self, rate: float = 5.0) -> None:
        self.rate = rate

    @property
    def is_concave(self) -> bool:
        return bool(self.rate >= 0)

    @property
    def spectrum_norm(self) -> float:
        return float(np.sqrt(self.rate / 2 / np.tanh(self.rate / 2))) if self.rate else 1.0

    def _value(self, t: Array) -> Array:
        k = abs(self.rate)
        if k < 1e-15:
            return t
        pessimistic = np.expm1(-k * t) / np.expm1(-k)
        return pessimistic if self.rate > 0 else pessimistic * np.exp(k * (t - 1))

    def _slope(self, t: Array) -> Array:
        k = abs(self.rate)
        if k < 1e-15:
            return np.ones_like(t)
        return -k * np.exp(-k * (t if self.rate > 0 else 1 - t)) / np.expm1(-k)

    def _dual(self, t: Array) -> Array:
        return Exponential(-self.rate)._value(t)

    def _check(self) -> None:
        check_number(self.rate, "rate")


class TverskyKahneman(Family):
    r"""An inverse-S weighting of probabilities, in which both tails count more than they should.

    .. math:: \nu(t) = \frac{t^\gamma}{(t^\gamma + (1 - t)^\gamma)^{1/\gamma}}

    Parameters
    ----------
    gamma : float in [0.28, 1], default=0.61
        The curvature. 1 is neutral, and below 0.28 the function is not monotone.

    See Also
    --------
    Prelec : Another inverse-S weighting of probabilities.
    skchoquet.measures.prospect_value : The value of a gamble in cumulative prospect theory.
    """

    def __init__(self, gamma: float = 0.61) -> None:
        self.gamma = gamma

    @property
    def is_concave(self) -> bool:
        return bool(self.gamma == 1)

    @property
    def spectrum_norm(self) -> float:
        return super().spectrum_norm if self.gamma > 0.5 else np.inf

    def _value(self, t: Array) -> Array:
        g = self.gamma
        return t**g / (t**g + (1 - t) ** g) ** (1 / g)

    def _slope(self, t: Array) -> Array:
        g = self.gamma
        total = t**g + (1 - t) ** g
        growth = t ** (g - 1) * (g * total - t**g) + t**g * (1 - t) ** (g - 1)
        return growth / total ** (1 / g + 1)

    def _dual(self, t: Array) -> Array:
        g, log_rest = self.gamma, np.log1p(-t)
        return -np.expm1(g * log_rest - np.log1p(np.expm1(g * log_rest) + t**g) / g)

    def _check(self) -> None:
        check_number(self.gamma, "gamma", 0.28, 1)


class Prelec(Family):
    r"""Prelec's weighting of probabilities. It is inverse-S for α < 1.

    .. math:: \nu(t) = \exp(-\beta (-\ln t)^\alpha)

    Parameters
    ----------
    alpha : positive float, default=0.65
        The curvature. 1 gives `ProportionalHazard(beta)`.
    beta : positive float, default=1.0
        The elevation. Smaller is more pessimistic.

    See Also
    --------
    TverskyKahneman : The inverse-S weighting of prospect theory.
    skchoquet.measures.prospect_value : The value of a gamble in cumulative prospect theory.
    """

    def __init__(self, alpha: float = 0.65, beta: float = 1.0) -> None:
        self.alpha = alpha
        self.beta = beta

    @property
    def is_concave(self) -> bool:
        return bool(self.alpha == 1 and self.beta <= 1)

    @property
    def spectrum_norm(self) -> float:
        return super().spectrum_norm if self.alpha >= 1 else np.inf

    def _value(self, t: Array) -> Array:
        return np.exp(-self.beta * np.abs(np.log(t)) ** self.alpha)

    def _slope(self, t: Array) -> Array:
        depth = np.abs(np.log(np.maximum(t, np.finfo(float).tiny)))
        factor = self.alpha * self.beta * depth ** (self.alpha - 1)
        return factor * np.exp(depth - self.beta * depth**self.alpha)

    def _dual(self, t: Array) -> Array:
        return -np.expm1(-self.beta * np.abs(np.log1p(-t)) ** self.alpha)

    def _check(self) -> None:
        check_number(self.alpha, "alpha", 0, strict=True)
        check_number(self.beta, "beta", 0, strict=True)
