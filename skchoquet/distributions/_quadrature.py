"""Integrals over the ranks of a law, with long tails followed and divergence reported.

Each half of the law is integrated in ln t, where t is the probability beyond the outcome, decade
by decade. Whether the last decades shrink tells whether the integral exists.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._quiet import quiet
from skchoquet._stored import stored_as
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion, VaR
from skchoquet.exceptions import DivergenceError

_DECADES = 0.5 * 10.0 ** -np.arange(300.0)
DEEPEST = float(_DECADES[-1])
_TOLERANCE = 1e-12
_WORST_ACCEPTED = 1e-7
_NEGLIGIBLE = 1e-280  # An error near the end of floating point, where the decades run out.
_MAX_NEW_PANELS = 20_000


@stored_as("tail")
@dataclass(frozen=True, eq=False)
class Tail:
    """Half of a law, as a function of the probability t ≤ ½ that lies beyond an outcome."""

    quantile: Callable[[Array], Array]
    upper: bool
    floor: float = DEEPEST  # The least t at which `quantile` can be trusted.
    jumps: Array = field(default_factory=lambda: np.empty(0))
    is_flat: bool = False  # Whether the integrand is constant between jumps.
    is_flipped: bool = False  # Whether the outcomes are those of the other end, as losses are.

    @classmethod
    def probe(
        cls, quantile: Callable[[Array], Array], upper: bool, beyond: Callable | None = None
    ) -> "Tail":
        """Find how deep a quantile function works: far out, many overflow, stick or turn back.

        `beyond` is its inverse, if known, which shows up a quantile that leaps ahead.
        """
        with quiet(), np.errstate(all="ignore"):
            is_bounded, depth = np.isfinite(quantile(np.zeros(1))[0]), 0
            for stop in (20, 40, 80, 160, len(_DECADES)):
                try:
                    values = quantile(_DECADES[depth:stop])
                except (ValueError, OverflowError, RuntimeError):
                    break
                steps = np.diff(values) if upper else -np.diff(values)
                sound = np.isfinite(steps) & (steps >= 0)
                if beyond is not None and not is_bounded:
                    leaps = np.flatnonzero(np.abs(steps[1:]) > 1e3 * np.abs(steps[:-1])) + 1
                    found = beyond(values[leaps + 1]) / _DECADES[depth + leaps + 1]
                    sound[leaps] &= np.abs(found - 1) < 0.5
                count = int(np.cumprod(sound).sum())
                if not is_bounded:  # A level stretch is an atom if it ends, and is stuck if not.
                    count = len(np.trim_zeros(steps[:count], "b"))
                depth += count
                if count < len(steps):
                    break
        return cls(quantile, upper, float(_DECADES[depth]))

    @classmethod
    def combine(cls, tails: Sequence["Tail"], quantile: Callable[[Array], Array]) -> "Tail":
        """The tail for a function of several laws' quantiles at the same rank."""
        return cls(
            quantile,
            tails[0].upper,
            max(tail.floor for tail in tails),
            np.concatenate([tail.jumps for tail in tails]),
            all(tail.is_flat for tail in tails),
        )

    def flipped(self) -> "Tail":
        """The same outcomes, ranked as the other end of the law."""
        return replace(self, upper=not self.upper, is_flipped=not self.is_flipped)


Integrand = Callable[[Tail, Array], Array]


def integrate(
    integrand: Integrand, tails: Sequence[Tail], distortion: Distortion | None = None
) -> float:
    """∫ integrand dν over both tails. Raises `DivergenceError` if either has no finite value."""
    if isinstance(distortion, VaR):
        return _at_rank(integrand, tails, distortion._rank)
    with np.errstate(all="ignore"):
        halves = [_Half(integrand, tail, distortion) for tail in tails]
        size = sum(half.size for half in halves)
        values, errors = np.transpose([half.total(size) for half in halves])
    value, error = values.sum(), errors.sum()
    if error > max(_WORST_ACCEPTED * max(size, np.abs(values).sum()), _NEGLIGIBLE):
        warn(
            f"The integral, {value:.8g}, converged only to within {error:.1e}.", ConvergenceWarning
        )
    return float(value)


def _at_rank(integrand: Integrand, tails: Sequence[Tail], rank: float) -> float:
    """The integral against a unit step, which needs no quadrature and no moments."""
    tail = next(tail for tail in tails if tail.upper == (rank > 0.5))
    with np.errstate(all="ignore"):
        value = float(integrand(tail, np.array([min(rank, max(1 - rank, DEEPEST))]))[0])
    if not np.isfinite(value):
        raise DivergenceError(f"The outcome at the rank {rank:g}, or its utility, is not finite.")
    return value


class _Half:
    """The integral over one tail."""

    def __init__(self, integrand: Integrand, tail: Tail, distortion: Distortion | None) -> None:
        self.function = lambda t: integrand(tail, t)
        self.tail = tail
        self.measure: Callable[[Array], Array] = np.asarray
        self.breaks, self.at_end = tail.jumps, 0.0
        if distortion is not None:
            self.measure = whole = distortion._dual if tail.upper else distortion
            if (jump := distortion._end_weights()[tail.upper]) > 0:
                self.at_end = jump * self._last_value()
                self.measure = lambda t: np.maximum(whole(t) - jump, 0.0)
            steps = np.outer(distortion._jumps()[0], [1 - 1e-12, 1 + 1e-12]).ravel()
            self.breaks = np.append(self.breaks, 1 - steps if tail.upper else steps)
            if (knots := distortion._knots()) is not None:
                self.breaks = np.append(self.breaks, 1 - knots if tail.upper else knots)

        decades = _DECADES[: max(np.count_nonzero(tail.floor <= _DECADES), 2)]
        masses = self.measure(decades)
        terms = np.where(masses > 0, np.abs(self.function(decades)) * masses, 0.0)
        depth = int(np.cumprod(np.isfinite(terms)).sum())
        self.overflows = depth < len(terms)
        terms = terms[:depth]
        # Decades beyond the last one that matters need no quadrature.
        matters = np.flatnonzero(terms > 1e-17 * terms.max(initial=0.0))
        last = matters[-1] if len(matters) else depth
        self.is_complete = last + 3 < depth
        self.decades = decades[: min(last + 3, depth)]
        self.size = float(terms.sum()) + abs(self.at_end)
        if self.overflows and (depth < 9 or not self._is_mere_overflow(decades, depth)):
            raise self._divergence()

    def total(self, size: float) -> tuple[float, float]:
        """The integral, and an estimate of its error."""
        inside = (self.breaks > self.decades[-1]) & (self.breaks < 0.5)
        edges = np.unique(np.append(self.decades, self.breaks[inside]))
        left, right = edges[:-1], edges[1:]
        by_decade, error = np.zeros(len(self.decades) - 1), 0.0
        for halvings in range(50):
            values, errors = self._panels(left, right)
            if not np.isfinite(values).all():
                raise self._divergence()
            rough = errors > _TOLERANCE * np.maximum(size, np.abs(values))
            if halvings == 49 or 2 * rough.sum() > _MAX_NEW_PANELS:
                rough[:] = False
            decade = np.searchsorted(-self.decades, -right, side="right") - 1
            by_decade += np.bincount(decade[~rough], values[~rough], len(by_decade))
            error += errors[~rough].sum()
            if not rough.any():
                break
            middle = np.sqrt(left[rough]) * np.sqrt(right[rough])
            left, right = np.append(left[rough], middle), np.append(middle, right[rough])
        rest, doubt = (0.0, 0.0) if self.is_complete else self._remainder(by_decade, size)
        return by_decade.sum() + rest + self.at_end, error + doubt

    def _last_value(self) -> float:
        """The integrand at the end of the law, which takes the whole of a jump of ν."""
        if not np.isfinite(value := float(self.function(np.zeros(1))[0])):
            raise DivergenceError(
                f"The integral diverges in the {self._side} tail: the distortion gives a fixed "
                "weight to the most extreme outcome, which is infinite. Cap the outcomes, as "
                "`limit` does for a loss."
            )
        return value

    def _panels(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Romberg's rule on trapezoidal Stieltjes sums, which need no derivative of ν."""
        if self.tail.is_flat:
            masses = self.measure(right) - self.measure(left)
            values = np.where(masses > 0, self.function((left + right) / 2) * masses, 0.0)
            return values, np.zeros(len(values))
        t = np.geomspace(left, right, 17)
        masses = self.measure(t)
        # At a jump, each panel must see its own side.
        t[0], t[-1] = t[0] * (1 + 1e-14), t[-1] * (1 - 1e-14)
        heights = self.function(t.ravel()).reshape(t.shape)
        heights = np.where(masses[-1] > masses[0], heights, 0.0)
        sums = [
            ((heights[k::k] + heights[:-k:k]) * np.diff(masses[::k], axis=0)).sum(axis=0) / 2
            for k in (16, 8, 4, 2, 1)
        ]
        for order in range(1, 5):
            coarser = sums[0]
            sums = [b + (b - a) / (4**order - 1) for a, b in pairwise(sums)]
        return sums[0], np.abs(sums[0] - coarser)

    def _remainder(self, by_decade: Array, size: float) -> tuple[float, float]:
        """Continue the last decades as a geometric series, which is exact for a power tail."""
        deepest, end = self.function(np.array([self.decades[-1], 0.0]))
        if abs(end - deepest) <= 1e-9 * abs(deepest) < np.inf:  # Nothing is left to change.
            return float(end * self.measure(self.decades[-1:])[0]), 0.0
        # Only the decades past the integrand's last corner, such as an attachment, are a series.
        corners = self.breaks[self.breaks > self.decades[-1]]
        if len(corners) and not by_decade[0] and not self.tail.is_flat:
            by_decade = by_decade[self.decades[:-1] < corners.min()]
            ends = self.decades[-2:]
            shrinks = np.diff(np.abs(self.tail.quantile(ends)) * self.measure(ends))[0] < 0
            if len(by_decade) < 3 and shrinks and ends[-1] < 1e-100:
                return 0.0, 0.0
        span = max(len(by_decade) // 8, 1)
        if len(by_decade) < 3 * span:
            raise self._divergence()
        earlier, late, last = by_decade[-3 * span :].reshape(3, span).sum(axis=1)
        if last == 0:
            return 0.0, 0.0
        ratio, previous = abs(last / late), abs(late / earlier)
        if not ratio < 1 - 1e-4:
            raise self._divergence()
        rest = last * ratio / (1 - ratio)
        doubt = abs(rest - last * previous / (1 - previous)) if previous < 1 else abs(rest)
        if doubt > 1e-3 * max(size, abs(rest)):
            raise self._divergence()
        return rest, doubt

    def _is_mere_overflow(self, decades: Array, depth: int) -> bool:
        """Tell an integrand that outgrew floating point from one that left its domain."""
        last, beyond = self.function(decades[depth - 1 : depth + 1])
        return bool(np.isinf(beyond) and abs(last) > 1e200)

    @property
    def _side(self) -> str:
        return "upper" if self.tail.upper != self.tail.is_flipped else "lower"

    def _divergence(self) -> DivergenceError:
        return DivergenceError(
            f"The integral diverges in the {self._side} tail, or settles too slowly to compute: "
            "the tail is too heavy for the utility and distortion, or leaves the utility's domain."
        )
