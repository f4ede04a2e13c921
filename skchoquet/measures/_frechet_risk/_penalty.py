"""Fréchet risk under a convex penalty α, from the risks under the linear one.

With D = F(P) − F(P_B), the best P for α(D)/(2γ) is the best for D/(2g), at the g = γ/α′(D).
"""

from collections.abc import Callable
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from skchoquet.exceptions import DivergenceError

Result = TypeVar("Result")
_WIDEST = 40.0  # The most that ln(g/γ) may be, either way.
_UNBALANCED = 1e-3  # A relative gap that is no rounding.
_PRECISION = 1e-9  # In ln g.


class Linear(NamedTuple, Generic[Result]):
    """A worst case under the linear penalty, with its mean loss and its D."""

    result: Result
    mean_loss: float
    distance: float


class Balance(NamedTuple, Generic[Result]):
    """Where D leaps as g rises, the worst case is `near` mixed with a `share` of `far`."""

    value: float
    near: Result
    far: Result
    share: float


def balance(
    solve: Callable[[float], Linear[Result]], penalty: Callable, gamma: float, can_mix: bool
) -> Balance[Result]:
    """The greatest mean loss less α(D)/(2γ). `solve` gives the worst case at any g."""
    alpha = _Penalty(penalty)

    @cache
    def solved(step: float) -> Linear[Result] | DivergenceError:
        try:
            return solve(gamma * np.exp(step))
        except DivergenceError as error:
            return error

    def excess(step: float) -> float:
        """Above 0 if that g moves the distribution further than α allows. It rises with g."""
        found = solved(step)
        slope = np.inf if isinstance(found, Exception) else alpha.slope(found.distance)
        return float(np.clip(step + np.log(max(slope, 1e-300)), -1, 1))

    low, high = -1.0, 1.0
    while excess(low) > 0 and low > -_WIDEST:
        low, high = low - 3, low
    while excess(high) < 0 and high < _WIDEST:
        low, high = high, high + 3
    root = low if excess(low) > 0 else high
    if excess(low) <= 0 <= excess(high):
        root = brentq(excess, low, high, xtol=_PRECISION)
    near, far = solved(root - 2 * _PRECISION), solved(root + 2 * _PRECISION)
    if isinstance(near, Exception):
        raise near
    if excess(root - 2 * _PRECISION) < -_UNBALANCED and (
        root >= _WIDEST or isinstance(far, Exception)
    ):
        # The search ran out of room, and not into the penalty. Had the value levelled off by then?
        back, growth = (3.0, _UNBALANCED) if root >= _WIDEST else (1e-4, 1.0)
        if not isinstance(earlier := solved(root - back), Exception):
            before, after = (x.mean_loss - alpha(x.distance) / (2 * gamma) for x in (earlier, near))
            if after - before > growth * abs(before) + 1e-9:
                raise DivergenceError(
                    "The Fréchet risk is infinite: the loss grows faster than `penalty` charges "
                    "for straying from the models. Use a steeper penalty, or cap the loss."
                )
    far = near if isinstance(far, Exception) else far
    alpha.check(far.distance)

    def value(share: float) -> float:
        loss, distance = (a + share * (b - a) for a, b in zip(near[1:], far[1:], strict=True))
        return loss - alpha(distance) / (2 * gamma)

    shares = [0.0, 1.0]
    if can_mix and far.distance > near.distance * (1 + 1e-5):
        inner = minimize_scalar(
            lambda s: min(-value(s), 1e300), bounds=(0, 1), options={"xatol": 1e-12}
        )
        shares.append(float(inner.x))
    share = max(shares, key=value)
    return Balance(value(share), near.result, far.result, share)


class _Penalty:
    def __init__(self, function: Callable) -> None:
        if not callable(function):
            raise TypeError(f"`penalty` must be a function of a number, got {function!r}.")
        self._function = function
        if (start := self(0.0)) != 0:
            raise ValueError(f"`penalty` must be 0 at 0, got {start:g}.")

    def __call__(self, distance: float) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(self._function(distance))
        except OverflowError:
            return np.inf

    def slope(self, distance: float) -> float:
        if distance <= 0:
            return 0.0
        self.check(distance)
        below, above = self(distance * (1 - 1e-6)), self(distance * (1 + 1e-6))
        return (above - below) / (2e-6 * distance) if above < np.inf else np.inf

    def check(self, distance: float) -> None:
        """It may be infinite beyond some distance, which confines the worst case to a ball."""
        values = np.array([self(x) for x in np.linspace(0, 2 * distance, 33)])
        steps = np.diff(np.minimum(values, 1e300))[np.isfinite(values[:-1])]
        rounding = 1e-9 * np.abs(values[np.isfinite(values)]).max() + 1e-15
        if np.isnan(values).any() or min(steps.min(), np.diff(steps).min(initial=0)) < -rounding:
            raise ValueError(
                f"`penalty` must be increasing and convex, but is not from 0 to {2 * distance:.4g}."
            )
