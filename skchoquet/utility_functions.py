"""Utility functions u of wealth."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import elementwise, minimize_scalar
from sklearn.base import BaseEstimator

from skchoquet._arrays import Array, Mask, apply_elementwise
from skchoquet._inputs import as_floats, check_count, check_number
from skchoquet._stored import stored_as
from skchoquet.distributions import Law, ModelLike, check_model

__all__ = ["CARA", "CRRA", "Linear", "Utility"]

# Central differences of fourth order for u′, u″ and u‴, on the points x − 3h, ..., x + 3h.
_STENCILS = {
    1: np.array([0, 1, -8, 0, 8, -1, 0]) / 12,
    2: np.array([0, -1, 16, -30, 16, -1, 0]) / 12,
    3: np.array([1, -8, 13, 0, -13, 8, -1]) / 8,
}


class Utility(BaseEstimator, ABC):
    """An increasing function of wealth. Optimisers and Fréchet utility also need it concave.

    To write your own, store the parameters in `__init__` and define `__call__` for arrays,
    with NaN or −∞ outside the domain. The other methods have numerical defaults.

    See Also
    --------
    CRRA : Constant relative risk aversion.
    CARA : Constant absolute risk aversion.

    Examples
    --------
    >>> import numpy as np
    >>> from skchoquet.utility_functions import Utility
    >>> class Root(Utility):
    ...     def __call__(self, x):
    ...         return np.sqrt(x)
    >>> print(f"{Root().derivative(4):.3f}, {Root().inverse(3):.3f}")
    0.250, 9.000
    """

    @abstractmethod
    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate u at the wealth `x`.

        Returns
        -------
        ndarray
            The utilities, in the shape of `x`. Higher is better.
        """

    def derivative(self, x: ArrayLike, order: int = 1) -> Array:
        """The first, second or third derivative of u.

        Returns
        -------
        ndarray
            The derivative at each wealth in `x`.
        """
        if order not in _STENCILS:
            raise ValueError(f"`order` must be 1, 2 or 3, got {order!r}.")
        x = as_floats(x, "x")
        step = 1e-17 ** (1 / (order + 4)) * np.maximum(np.abs(x), 0.05)
        with np.errstate(all="ignore"):
            terms = [c * self(x + (k - 3) * step) for k, c in enumerate(_STENCILS[order]) if c]
            return np.sum(terms, axis=0) / step**order

    def inverse(self, value: ArrayLike) -> Array:
        """The wealth whose utility is `value`.

        Returns
        -------
        ndarray
            The wealth, in the shape of `value`. For an expected utility, it is the certainty
            equivalent.
        """

        def excess(x: Array, target: Array) -> Array:
            return np.nan_to_num(self(x) - target, nan=-1e300, neginf=-1e300, posinf=1e300)

        target = (as_floats(value, "value"),)
        with np.errstate(all="ignore"):
            bracket = elementwise.bracket_root(excess, 0.5, 1.5, args=target)
            root = elementwise.find_root(excess, bracket.bracket, args=target)
        if not np.all(root.success & (np.abs(root.f_x) < 1e299)):
            raise ValueError(f"`value` is outside the range of {self!r}, got {value!r}.")
        return root.x

    def arrow_pratt(self, wealth: ArrayLike) -> Array:
        """The absolute risk aversion A = −u″/u′. A small fair gamble costs A × variance/2.

        Returns
        -------
        ndarray
            A at each wealth, per unit of wealth. It is positive for a risk-averse investor.

        Examples
        --------
        >>> from skchoquet.utility_functions import CRRA
        >>> float(CRRA(2).arrow_pratt(100))
        0.02
        """
        wealth = as_floats(wealth, "wealth")
        if not (is_inside := self._covers(wealth)).all():
            raise ValueError(
                f"`wealth` is outside the domain of {self!r}, got {wealth[~is_inside][0]:g}."
            )
        return self._aversion(wealth)

    def risk_premium(
        self, gamble: ModelLike, wealth: float = 0.0, sample_weight: ArrayLike | None = None
    ) -> float:
        """The most that one would pay to swap X for its mean: u(w + E X − π) = E u(w + X).

        Parameters
        ----------
        gamble : sample, weighted sample, Law or scipy.stats distribution
            The distribution of the gain X.
        wealth : float, default=0.0
            The sure wealth w to which it is added.
        sample_weight : array-like, optional
            The weights of a plain sample.

        Returns
        -------
        float
            The premium π, in the unit of the wealth. It is non-negative for a concave u.

        Examples
        --------
        >>> from skchoquet.utility_functions import CRRA
        >>> round(CRRA(1).risk_premium([-60, 60], wealth=100), 6)
        20.0
        """
        law, wealth = check_model(gamble, "gamble", sample_weight), check_number(wealth, "wealth")
        mean = law.mean()
        lowest = wealth + float(law.ppf(1e-12))
        if not self._covers(np.array([lowest])).all():
            raise ValueError(f"The wealth falls to {lowest:g}, outside the domain of {self!r}.")
        return self._premium(law, mean, wealth)

    def _covers(self, wealth: Array) -> Mask:
        with np.errstate(all="ignore"):
            return np.isfinite(self(wealth))

    def _aversion(self, wealth: Array) -> Array:
        return 0.0 - self.derivative(wealth, 2) / self.derivative(wealth)

    def _premium(self, law: Law, mean: float, wealth: float) -> float:
        return wealth + mean - float(self.inverse(law.expect(lambda x: self(wealth + x))))

    def _gain(self, returns: Array) -> Array:
        """(u(1 + r) − u(1))/u′(1): the same preferences, in units of return."""
        return (self(1 + returns) - self(1.0)) / self.derivative(1.0)

    def _critical_point(self, x: float) -> tuple[float, float]:
        """The least θ for which z + u′(z)/θ = x has a root, and x − z at that θ.

        Both come from minimising u′(x − δ)/δ over δ > 0.
        """

        def theta(shifts: Array | float) -> Array:
            with np.errstate(all="ignore"):
                z = x - np.asarray(shifts)
                ratio = self.derivative(z) / shifts
                return np.where(np.isfinite(self(z)) & (ratio > 0), ratio, np.inf)

        shifts = max(abs(x), 1e-3) * np.geomspace(1e-9, 1e9, 1000)
        values = theta(shifts)
        # The first dip belongs to the root that tends to x as θ grows.
        rises = np.flatnonzero(values[1:] > values[:-1] * (1 + 1e-9))
        if len(rises) == 0:
            return float(values[-1]), float(shifts[-1])
        bounds = shifts[max(rises[0] - 1, 0)], shifts[rises[0] + 1]
        best = minimize_scalar(
            lambda shift: min(float(theta(shift)), 1e300),
            bounds=bounds,
            options={"xatol": 1e-9 * bounds[0]},
        )
        return float(best.fun), float(best.x)


class Linear(Utility):
    """The risk-neutral utility, u(x) = x.

    See Also
    --------
    CRRA : Constant relative risk aversion.
    CARA : Constant absolute risk aversion.
    """

    def __call__(self, x: ArrayLike) -> Array:
        return as_floats(x, "x")[()]

    def derivative(self, x: ArrayLike, order: int = 1) -> Array:
        return np.full(np.shape(x), float(check_count(order, "order") == 1))[()]

    def inverse(self, value: ArrayLike) -> Array:
        return self(value)

    def _critical_point(self, x: float) -> tuple[float, float]:
        return 0.0, np.inf


class CRRA(Utility):
    r"""Constant relative risk aversion. For γ = 1 it is the logarithm.

    .. math:: u(x) = x^{1 - \gamma}/(1 - \gamma)

    Parameters
    ----------
    gamma : positive float, default=1.0
        The relative risk aversion γ.

    See Also
    --------
    CARA : Constant absolute risk aversion.
    Utility : The base class, for a utility function of your own.
    """

    def __init__(self, gamma: float = 1.0) -> None:
        self.gamma = gamma

    def __call__(self, x: ArrayLike) -> Array:
        x, power = as_floats(x, "x"), 1 - self._gamma
        with np.errstate(all="ignore"):
            values = np.log(x) if power == 0 else x**power / power
        return np.where(x < 0, -np.inf, values)[()]

    def derivative(self, x: ArrayLike, order: int = 1) -> Array:
        gamma = self._gamma
        factor = math.prod(-gamma - k for k in range(check_count(order, "order") - 1))
        return factor * as_floats(x, "x") ** (1 - gamma - order)

    def inverse(self, value: ArrayLike) -> Array:
        value, power = as_floats(value, "value"), 1 - self._gamma
        if np.any(power * value < 0):
            raise ValueError(f"`value` is outside the range of {self!r}, got {value}.")
        return np.exp(value) if power == 0 else (power * value) ** (1 / power)

    @property
    def _gamma(self) -> float:
        return check_number(self.gamma, "gamma", 0, strict=True)

    def _covers(self, wealth: Array) -> Mask:
        return (wealth > 0) | ((wealth == 0) & (self._gamma < 1))

    def _aversion(self, wealth: Array) -> Array:
        return self._gamma / wealth

    def _premium(self, law: Law, mean: float, wealth: float) -> float:
        # In logarithms of the ratio to the mean, a small gamble on a large wealth keeps its digits.
        if (level := wealth + mean) == 0:
            return 0.0

        def log_ratio(x: Array) -> Array:
            with np.errstate(divide="ignore"):
                change = (x - mean) / level
                return np.where(change > -0.5, np.log1p(change), np.log((wealth + x) / level))

        return float(-level * np.expm1(_exponential_mean(law, log_ratio, 1 - self._gamma)))

    def _critical_point(self, x: float) -> tuple[float, float]:
        shift = x / (1 + self._gamma)
        with np.errstate(over="ignore"):
            return (float(self.derivative(x - shift) / shift) if x > 0 else np.inf), shift


class CARA(Utility):
    r"""Constant absolute risk aversion.

    .. math:: u(x) = (1 - e^{-\lambda x})/\lambda

    Parameters
    ----------
    rate : positive float, default=1.0
        The absolute risk aversion λ.

    See Also
    --------
    CRRA : Constant relative risk aversion.
    Utility : The base class, for a utility function of your own.
    """

    def __init__(self, rate: float = 1.0) -> None:
        self.rate = rate

    def __call__(self, x: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return -np.expm1(-self._rate * as_floats(x, "x")) / self._rate

    def derivative(self, x: ArrayLike, order: int = 1) -> Array:
        factor = (-self._rate) ** (check_count(order, "order") - 1)
        return factor * np.exp(-self._rate * as_floats(x, "x"))

    def inverse(self, value: ArrayLike) -> Array:
        scaled = self._rate * as_floats(value, "value")
        if np.any(scaled >= 1):
            raise ValueError(f"`value` is outside the range of {self!r}, got {value!r}.")
        return -np.log1p(-scaled) / self._rate

    @property
    def _rate(self) -> float:
        return check_number(self.rate, "rate", 0, strict=True)

    def _covers(self, wealth: Array) -> Mask:
        return np.isfinite(wealth)

    def _aversion(self, wealth: Array) -> Array:
        return np.full(wealth.shape, self._rate)[()]

    def _premium(self, law: Law, mean: float, wealth: float) -> float:
        return 0.0 - _exponential_mean(law, lambda x: x - mean, -self._rate)

    def _gain(self, returns: Array) -> Array:
        # The general form would lose every digit to cancellation at a large rate.
        return self(returns)

    def _critical_point(self, x: float) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            return float(self._rate * np.exp(1 - self._rate * x)), 1 / self._rate


@stored_as("function utility")
class _FunctionUtility(Utility):
    """A user's plain function as a utility."""

    def __init__(self, function: Callable) -> None:
        self.function = function

    def __call__(self, x: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            return apply_elementwise(self.function, x)


def _exponential_mean(law: Law, function: Callable[[Array], Array], rate: float) -> float:
    """ln(E exp(rate × function(X)))/rate for a rising function, without overflow."""
    if rate == 0:
        return law.expect(function)
    with np.errstate(all="ignore"):
        top = float(np.max(rate * function(law.ppf([0, 1]))))
    if 500 < top < np.inf:
        return (top + math.log(law.expect(lambda x: np.exp(rate * function(x) - top)))) / rate
    return math.log1p(law.expect(lambda x: np.expm1(rate * function(x)))) / rate


def _as_utility(utility: Utility | Callable | None, default: Utility) -> Utility:
    if utility is None:
        return default
    if isinstance(utility, type) or not callable(utility):
        raise TypeError(
            f"`utility` must be an instance such as CRRA(2), or a function, got {utility!r}."
        )
    return utility if isinstance(utility, Utility) else _FunctionUtility(utility)


def _check_concave(utility: Utility, low: float, high: float) -> None:
    """Raise a ValueError unless u rises and is concave on the part of [low, high] it covers."""
    margin = 1e-3 * max(abs(low), abs(high))
    with np.errstate(all="ignore"):
        values = utility(np.linspace(low - margin, high + margin, 201))
    values = values[np.isfinite(values)]
    rounding = 1e-13 * np.abs(values).max(initial=0)
    if (np.diff(values) < -rounding).any() or (np.diff(values, 2) > rounding).any():
        raise ValueError(
            f"`utility` must be increasing and concave from {low:.4g} to {high:.4g}, "
            f"got {utility!r}."
        )
