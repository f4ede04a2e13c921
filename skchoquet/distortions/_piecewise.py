"""Distortions made of straight pieces: α-risks and their mixtures, and the cost of capital."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import (
    align,
    as_finite,
    check_levels,
    check_mixing_weights,
    check_number,
    row_labels,
)
from skchoquet._warnings import warn
from skchoquet.distortions._base import Distortion, DistortionLike, Family, as_distortion
from skchoquet.distortions._quantile import VaR
from skchoquet.exceptions import ParameterWarning


class _Polyline(Family):
    @abstractmethod
    def _corners(self) -> tuple[Array, Array]:
        """Check the parameters, and give the knots from 0 to 1 with the value of ν at each."""

    def __call__(self, t: ArrayLike) -> Array:
        return self._value(check_levels(t, "t"))  # That checks the parameters.

    @property
    def is_concave(self) -> bool:
        knots, values = self._corners()
        widths = np.diff(knots)
        rise = np.diff(np.diff(values) / widths)
        return bool((rise * np.minimum(widths[1:], widths[:-1]) <= 1e-14).all())

    @property
    def spectrum_norm(self) -> float:
        knots, values = self._corners()
        return float(np.sqrt(np.sum(np.diff(values) ** 2 / np.diff(knots))))

    def _value(self, t: Array) -> Array:
        return np.interp(t, *self._corners())

    def _slope(self, t: Array) -> Array:
        knots, values = self._corners()
        return (np.diff(values) / np.diff(knots))[np.searchsorted(knots[1:-1], t, side="right")]

    def _dual(self, t: Array) -> Array:
        knots, values = self._corners()
        return np.interp(t, 1 - knots[::-1], 1 - values[::-1])

    def _knots(self) -> Array:
        return self._corners()[0]

    def _check(self) -> None:
        self._corners()

    def _fixed(self) -> Distortion:
        knots = self._knots()
        return _Checked(knots, self(knots))


class _Checked(_Polyline):
    """A polyline whose corners are known to be sound."""

    def __init__(self, knots: Array, values: Array) -> None:
        self.knots, self.values = knots, values

    def _corners(self) -> tuple[Array, Array]:
        return self.knots, self.values


class CVaR(_Polyline):
    r"""Expected shortfall: the mean of the worst share α of outcomes, also called TVaR or α-risk.

    .. math:: \nu(t) = \min(t/\alpha, 1)

    Parameters
    ----------
    alpha : float in (0, 1], default=0.05
        The share of the tail. 0.05 is skfolio's `cvar_beta=0.95`, and 1 gives the mean.

    See Also
    --------
    CVaRMixture : A weighted mean of expected shortfalls.
    VaR : The value at risk, which is not coherent.
    """

    def __init__(self, alpha: float = 0.05) -> None:
        self.alpha = alpha

    def _corners(self) -> tuple[Array, Array]:
        alpha = check_number(self.alpha, "alpha", 0, 1, strict=True)
        knots = np.array([0, alpha, 1.0] if alpha < 1 else [0, 1.0])
        return knots, np.sign(knots)


class CVaRMixture(_Polyline):
    r"""A blend of expected shortfalls: the pessimistic risk of Bassett, Koenker and Kordas.

    .. math:: \nu(t) = \sum_k \varphi_k \min(t/\alpha_k, 1)

    Parameters
    ----------
    alphas : sequence of floats in (0, 1], default=(0.1, 0.3)
        The tail shares α_k.
    weights : sequence of floats, default=(0.7, 0.3)
        The weights φ_k, which are non-negative and sum to 1. `None` means equal ones.

    See Also
    --------
    CVaR : The expected shortfall at one level.
    PiecewiseLinear : A distortion through given points.
    """

    def __init__(
        self, alphas: ArrayLike = (0.1, 0.3), weights: ArrayLike | None = (0.7, 0.3)
    ) -> None:
        self.alphas = alphas
        self.weights = weights

    def _corners(self) -> tuple[Array, Array]:
        alphas = as_finite(self.alphas, "alphas", 1)
        if alphas.min() <= 0 or alphas.max() > 1:
            raise ValueError(f"`alphas` must lie in (0, 1], got {alphas.tolist()}.")
        weights = check_mixing_weights(self.weights, len(alphas), labels=row_labels(self.alphas))
        knots = np.array(sorted({0.0, *alphas.tolist(), 1.0}))
        drops = np.bincount(np.searchsorted(knots, alphas), weights / alphas, len(knots))[1:]
        values = np.cumsum(np.cumsum(drops[::-1])[::-1] * np.diff(knots))
        return knots, np.append(0.0, values / values[-1])


class PiecewiseLinear(_Polyline):
    """The distortion that joins given points by straight lines. It need not be concave.

    Parameters
    ----------
    knots : sequence of increasing floats in [0, 1]
        The ranks t. The points (0, 0) and (1, 1) are added if they are missing.
    values : sequence of non-decreasing floats in [0, 1]
        ν at each knot.

    See Also
    --------
    CVaRMixture : A weighted mean of expected shortfalls.
    Distortion : The base class, for a distortion of your own.
    """

    def __init__(self, knots: ArrayLike, values: ArrayLike) -> None:
        self.knots = knots
        self.values = values

    def _corners(self) -> tuple[Array, Array]:
        knots = as_finite(self.knots, "knots", 1)
        values = as_finite(align(self.values, row_labels(self.knots), "values"), "values", 1)
        if len(knots) != len(values):
            raise ValueError(f"`knots` has {len(knots)} entries but `values` has {len(values)}.")
        if knots[0] != 0:
            knots, values = np.r_[0.0, knots], np.r_[0.0, values]
        if knots[-1] != 1:
            knots, values = np.r_[knots, 1.0], np.r_[values, 1.0]
        if (np.diff(knots) <= 0).any():
            raise ValueError(f"`knots` must increase within [0, 1], got {self.knots!r}.")
        if values[0] != 0 or abs(values[-1] - 1) > 1e-12 or (np.diff(values) < 0).any():
            raise ValueError(f"`values` must rise from 0 to 1, got {self.values!r}.")
        return knots, values


class CostOfCapital(Family):
    r"""The price of a loss if all capital must earn the same return r.

    .. math:: \nu(t) = \frac{r + t}{1 + r}, \quad t > 0

    The premium is (mean + r × largest loss)/(1 + r). Since ν jumps at 0, a distribution with no
    worst outcome has infinite risk: give it a `limit`.

    Parameters
    ----------
    rate : non-negative float, default=0.1
        The return r on the capital that covers the largest loss. Zero is neutral.

    See Also
    --------
    skchoquet.applications.calibrate : Finds the distortion that a price implies.
    Wang : A smooth distortion that shifts normal quantiles.

    Examples
    --------
    >>> from skchoquet.distortions import CostOfCapital
    >>> CostOfCapital(0.25)([0, 1e-9, 0.5, 1]).round(6).tolist()
    [0.0, 0.2, 0.6, 1.0]
    """

    def __init__(self, rate: float = 0.1) -> None:
        self.rate = rate

    @property
    def is_concave(self) -> bool:
        return True

    @property
    def spectrum_norm(self) -> float:
        return np.inf if self.rate else 1.0

    def _value(self, t: Array) -> Array:
        return (self.rate * (t > 0) + t) / (1 + self.rate)

    def _slope(self, t: Array) -> Array:
        return np.where((t > 0) | (self.rate == 0), 1 / (1 + self.rate), np.inf)[()]

    def _dual(self, t: Array) -> Array:
        return (self.rate * (t >= 1) + t) / (1 + self.rate)

    def _end_weights(self) -> tuple[float, float]:
        return self.rate / (1 + self.rate), 0.0

    def _check(self) -> None:
        check_number(self.rate, "rate", 0)


def distortion_or_default(
    distortion: DistortionLike | None, *, concave: bool = False
) -> Distortion:
    """Check the `distortion` of a risk, where None stands for the paper's two-level mixture."""
    nu = as_distortion(CVaRMixture() if distortion is None else distortion, concave=concave)
    warn_if_confidence_level(nu, "skfolio's `cvar_beta={:g}`")
    return nu


def warn_if_confidence_level(distortion: Distortion, meant: str = "TVaR at {:g}") -> None:
    """Others name a tail by the share that lies outside it. `meant` is their spelling."""
    if isinstance(distortion, VaR) and (alpha := distortion.alpha) >= 0.9:
        warn(
            f"`alpha` is the share of the tail, so VaR({alpha:g}) is one of the best outcomes. "
            f"The value at risk at {100 * alpha:g}% is VaR({1 - alpha:g}). If you mean it, write "
            f"`lambda t: 1.0 * (t > {alpha:g})`.",
            ParameterWarning,
        )
    if isinstance(distortion, CVaR) and 0.9 <= (alpha := distortion.alpha) < 1:
        warn(
            f"`alpha` is the share of the tail, so CVaR({alpha:g}) is nearly the mean. "
            f"{meant.format(alpha)} is CVaR({1 - alpha:g}). If you mean it, write "
            f"CVaRMixture([{alpha:g}], [1]).",
            ParameterWarning,
        )
