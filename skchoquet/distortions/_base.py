"""What every distortion can do, given only its function ν."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from sklearn.base import BaseEstimator

from skchoquet._arrays import Array, apply_elementwise
from skchoquet._inputs import check_count, check_levels
from skchoquet._stored import stored_as

_TAIL_PROBES = np.geomspace(1e-9, 2e-4, 40)
_PROBES = np.unique(np.r_[_TAIL_PROBES, np.linspace(0, 1, 4097), 1 - _TAIL_PROBES])
_LEAST_JUMP = 1e-3


@dataclass(frozen=True, eq=False)
class Mixture:
    """A risk measure as Σ weights[k] × (α-risk at alphas[k]), with `alphas` increasing.

    Examples
    --------
    >>> from skchoquet.distortions import PiecewiseLinear
    >>> PiecewiseLinear([0.5], [0.75]).mixture()
    Mixture(alphas=array([0.5, 1. ]), weights=array([0.5, 0.5]))
    """

    alphas: Array
    weights: Array


def chord_mixture(knots: Array, values: Array) -> Mixture:
    """The mixture whose ν joins points of a concave function, from the origin to knot 1.

    A drop in slope of δ at knot α is an α-risk with weight αδ.
    """
    widths = np.diff(knots)
    slopes = np.diff(values) / widths
    if (slopes[1:] > slopes[:-1]).any():  # That is rounding, where ν is straight.
        slopes = isotonic_regression(slopes, weights=widths, increasing=False).x
    weights = knots[1:] * (slopes - np.append(slopes[1:], 0.0))
    keep = weights > 1e-12 * values[-1]
    return Mixture(knots[1:][keep], weights[keep] * (values[-1] / weights[keep].sum()))


def _limit(values: Array) -> float:
    """Where three values a + c t^p at geometric t are heading: a, or 0 if they show no floor."""
    first, second = np.diff(values)
    limit = values[-1] - (second**2 / (second - first) if first < second else 0.0)
    return float(limit) if limit > max(values[-1] / 2, 1e-12) else 0.0


class Distortion(BaseEstimator, ABC):
    """A distribution function ν on [0, 1], applied to the ranks of outcomes from the worst up.

    To write your own, store the parameters in `__init__` and define `__call__` for arrays.
    The other methods have numerical defaults, which you may replace by closed forms.

    See Also
    --------
    PiecewiseLinear : A distortion through given points.
    skchoquet.PessimisticRisk : Measures the spectral risk of given returns.
    """

    @abstractmethod
    def __call__(self, t: ArrayLike) -> Array:
        """ν(t): the weight given to the worst share `t` of outcomes.

        Returns
        -------
        ndarray
            Weights between 0 and 1, in the shape of `t`.
        """

    def spectrum(self, t: ArrayLike) -> Array:
        """ν′(t): the factor on the probability of the outcome at rank `t`.

        Returns
        -------
        ndarray
            Non-negative factors, in the shape of `t`. Above 1, an outcome counts for more than its
            probability.
        """
        t = check_levels(t, "t")
        step = 1e-5 * np.clip(np.minimum(t, 100 * (1 - t)), 1e-300, 0.1) + 1e-9 * t
        left, right = np.maximum(t - step, 0), np.minimum(t + step, 1)
        return (self(right) - self(left)) / (right - left)

    @property
    def is_concave(self) -> bool:
        """Whether ν is concave, which is when its risk is coherent."""
        values = self(_PROBES)
        share = (_PROBES[1:-1] - _PROBES[:-2]) / (_PROBES[2:] - _PROBES[:-2])
        chords = values[:-2] + share * (values[2:] - values[:-2])
        return bool((values[1:-1] >= chords - 1e-14).all())

    @property
    def spectrum_norm(self) -> float:
        """‖ν′‖₂: the extra risk per unit of Wasserstein distance. It may be infinite."""
        knots = np.unique(np.r_[np.geomspace(1e-12, 1, 2**17), np.linspace(0, 1, 2**17)[1:]])
        terms = np.diff(self(knots)) ** 2 / np.diff(knots)
        # Below the first knot, continue as the power law c t^p that ν follows there.
        first, second = self(np.array([knots[0], 10 * knots[0]]))
        if first == 0:
            return float(np.sqrt(terms.sum()))
        power = np.log10(second / first)
        if power <= 0.5 + 1e-6:
            return np.inf
        return float(np.sqrt(terms.sum() + (first * power) ** 2 / knots[0] / (2 * power - 1)))

    def mixture(self, n_scenarios: int = 1000) -> Mixture:
        """The mixture of α-risks that equals this risk on `n_scenarios` equally likely outcomes.

        For a piecewise linear distortion it is exact for every distribution, and `n_scenarios` is
        unused.

        Returns
        -------
        Mixture
            The tail probabilities `alphas` of the expected shortfalls, and their `weights`.
        """
        if not self.is_concave:
            raise ValueError(f"{self!r} is not concave, so it is no mixture of α-risks.")
        knots = self._knots()
        if knots is None:
            knots = np.linspace(0, 1, check_count(n_scenarios, "n_scenarios") + 1)
        return chord_mixture(knots, self(knots))

    def _knots(self) -> Array | None:
        """The corners of ν, with 0 and 1, if it is known to be straight between them."""
        return None

    def _jumps(self) -> tuple[Array, Array]:
        """The ranks inside (0, 1) just after which ν jumps, and the height of each jump."""
        steep = np.flatnonzero(np.diff(self(_PROBES))[1:-1] > _LEAST_JUMP) + 1
        if not len(steep) or self.is_concave:
            return np.empty(0), np.empty(0)
        low, high = _PROBES[steep], _PROBES[steep + 1]
        for _ in range(60):  # Keep the half that rises more, until the ends are neighbours.
            middle = (low + high) / 2
            is_left = 2 * self(middle) > self(low) + self(high)
            low, high = np.where(is_left, low, middle), np.where(is_left, middle, high)
        heights = self(high) - self(low)
        return low[heights > _LEAST_JUMP], heights[heights > _LEAST_JUMP]

    def _at_sums(self, sums: Array, probabilities: Array | None) -> Array:
        """ν at the partial sums of some probabilities, from 0 to 1. `None` means equal ones."""
        return self(sums)

    def _is_like(self, other: "Distortion") -> bool:
        """Whether the two are the same function, however they are written."""
        jumps = np.append(self._jumps()[0], other._jumps()[0])
        t = np.r_[_PROBES, jumps * (1 - 1e-6), np.minimum(jumps * (1 + 1e-6), 1)]
        t = t[~np.isclose(t[:, None], jumps, rtol=1e-7, atol=0).any(axis=1)]
        return bool(np.allclose(self(t), other(t)))

    def _fixed(self) -> "Distortion":
        """The same ν for the many calls of one fit, in a form that need not check itself again."""
        return self

    def _dual(self, t: Array) -> Array:
        """1 − ν(1 − t): the weight of the best share `t`, kept accurate for tiny `t`."""
        jump = self._end_weights()[1]
        near, far = 1 - jump - self(1 - np.array([2.0**-23, 2.0**-22]))
        direct = 1 - self(1 - t)
        if near < 1e-13:
            return direct
        power_law = near * np.minimum(t * 2**23, 1) ** np.log2(far / near)
        return np.where(t < 2.0**-23, jump * (t > 0) + power_law, direct)

    def _end_weights(self) -> tuple[float, float]:
        """The jumps of ν at 0 and at 1: the weights of the very worst and the very best outcome."""
        with np.errstate(all="ignore"):
            worst = self(np.array([1e-100, 1e-200, 1e-300]))
            best = 1 - self(1 - 2.0 ** -np.array([30, 40, 50]))
        return _limit(worst), _limit(best)

    def _check(self) -> None:
        """Raise a ValueError unless this is a distribution function on [0, 1]."""
        with np.errstate(all="ignore"):
            values = self(_PROBES)
        if not (abs(values[0]) <= 1e-12 and abs(values[-1] - 1) <= 1e-12):
            raise ValueError(
                f"`distortion` must map 0 to 0 and 1 to 1, got {values[0]} and {values[-1]}."
            )
        if not (np.diff(values) >= -1e-14).all():
            raise ValueError(f"`distortion` must be finite and never decrease, got {self!r}.")


DistortionLike: TypeAlias = Distortion | Callable


class Family(Distortion):
    """A distortion in closed form. Parameters are checked at each use, as `set_params` skips it."""

    def __call__(self, t: ArrayLike) -> Array:
        self._check()
        with np.errstate(divide="ignore"):
            return self._value(check_levels(t, "t"))

    def spectrum(self, t: ArrayLike) -> Array:
        self._check()
        with np.errstate(divide="ignore", over="ignore"):
            return self._slope(check_levels(t, "t"))

    def _end_weights(self) -> tuple[float, float]:
        return 0.0, 0.0

    def _jumps(self) -> tuple[Array, Array]:
        return np.empty(0), np.empty(0)

    @abstractmethod
    def _value(self, t: Array) -> Array: ...

    @abstractmethod
    def _slope(self, t: Array) -> Array: ...

    @abstractmethod
    def _check(self) -> None: ...


@stored_as("function distortion")
class FunctionDistortion(Distortion):
    """A user's plain function as a distortion."""

    def __init__(self, function: Callable) -> None:
        self.function = function

    def __call__(self, t: ArrayLike) -> Array:
        return apply_elementwise(self.function, check_levels(t, "t"))


def as_distortion(distortion: DistortionLike, *, concave: bool = False) -> Distortion:
    """Check a `distortion` argument, and wrap it if it is a plain function."""
    if not isinstance(distortion, Distortion):
        if isinstance(distortion, type | BaseEstimator) or not callable(distortion):
            raise TypeError(
                "`distortion` must be a function, or an instance from `skchoquet.distortions` such "
                f"as CVaR(0.05) or Wang(1). Got {distortion!r}, a {type(distortion).__name__}."
            )
        distortion = FunctionDistortion(distortion)
    distortion._check()
    if concave:
        require_concave(
            distortion,
            "this optimiser",
            "Risk budgets and Fréchet utility rest on a convex risk. Use `ChoquetPortfolio`.",
        )
    return distortion


def require_concave(distortion: Distortion, user: str, reason: str) -> None:
    """Refuse any other distortion, and say who needs a concave one, and why."""
    if not distortion.is_concave:
        raise ValueError(f"`distortion` must be concave for {user}, got {distortion!r}. {reason}")
