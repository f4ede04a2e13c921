"""A barycenter with a utility and a distortion, ready for integrals over its ranks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import check_levels, check_number
from skchoquet._stored import stored_as
from skchoquet.distortions import Distortion, DistortionLike, as_distortion, require_concave
from skchoquet.distributions import Law, Models, Sample, Tail, as_laws, integrate, weighted_models
from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures._worst_case import worst_outcomes
from skchoquet.transport import frechet_function, quantile_barycenter
from skchoquet.utility_functions import CRRA, Utility, _as_utility, _check_concave

Integrand = Callable[[Array, Any], Array]  # A function of the outcome and of ν′ at its rank.


class Ranked(Protocol):
    """A law whose ranks carry the slope ν′ of a distortion."""

    @property
    def law(self) -> Law: ...

    @property
    def first_slope(self) -> float: ...

    def integrate(self, integrand: Integrand) -> float:
        """∫ integrand dν."""

    def worst_case(self, utility: Utility, theta: float) -> "Ranked": ...


class Prospect:
    """The checked arguments of Fréchet utility."""

    def __init__(
        self,
        models: Models,
        weights: ArrayLike | None,
        utility: Utility | Callable | None,
        distortion: DistortionLike | None,
        tail: float,
    ) -> None:
        self.utility = u = _as_utility(utility, CRRA(1))
        nu = None if distortion is None else as_distortion(distortion)
        if nu is not None:
            require_concave(
                nu,
                "`frechet_utility` and its relatives",
                "The worst case moves each outcome as far as ν′ weighs it, and keeps their order "
                "only if ν′ never rises.",
            )
        tail = check_number(tail, "tail", 0, 0.1, strict=True)
        members, self._weights = weighted_models(models, weights)
        self._laws = as_laws(members)
        self._law = law = quantile_barycenter(self._laws, self._weights)
        self.barycenter: Ranked
        self.tail = None if isinstance(law, Sample) else tail
        if isinstance(law, Sample):
            self.barycenter = _RankedSample.of(law, nu)
            self.lowest, highest = float(law.values[0]), float(law.values[-1])
        else:
            self.barycenter = _RankedLaw(law, nu, tail)
            self.lowest, highest = float(law.ppf(tail)), float(law.isf(1e-3))
        with np.errstate(all="ignore"):
            if not (np.isfinite(u(self.lowest)) and np.isfinite(u.derivative(self.lowest))):
                raise ValueError(
                    f"The barycenter reaches {self.lowest:.6g}, outside the domain of {u!r}, so "
                    "the critical theta is infinite. Give models of wealth, such as 1 + return."
                )
        _check_concave(u, self.lowest, highest)
        # The lowest outcome has the steepest ν′ and u′, so it is the first to lose its root.
        self.critical_theta = self.barycenter.first_slope * u._critical_point(self.lowest)[0]

    def check_theta(self, theta: Any) -> float:
        theta = check_number(theta, "theta")
        if theta <= self.critical_theta * (1 + 1e-14):
            raise CriticalThetaError(theta, self.critical_theta, self.tail)
        return theta

    def frechet_variance(self) -> float:
        return frechet_function(self._law, self._laws, self._weights)


class _RankedSample:
    def __init__(self, law: Sample, slopes: Array | float, masses: Array) -> None:
        self.law, self._slopes, self._masses = law, slopes, masses
        self.first_slope = float(np.max(slopes))

    @classmethod
    def of(cls, sample: Sample, nu: Distortion | None) -> "_RankedSample":
        p = sample.probabilities
        if nu is None:
            return cls(sample, 1.0, p)
        masses = np.diff(nu(sample._below))
        # On a step narrower than rounding, the quotient is noise.
        slopes = masses / p
        if len(narrow := np.flatnonzero(p[1:] < 1e-10 * sample._below[2:]) + 1):
            slopes[narrow] = nu.spectrum(sample._below[narrow])
        return cls(sample, slopes, masses)

    def integrate(self, integrand: Integrand) -> float:
        return float(self._masses @ integrand(self.law.values, self._slopes))

    def worst_case(self, utility: Utility, theta: float) -> "_RankedSample":
        outcomes = worst_outcomes(self.law.values, self._slopes / theta, utility)
        law = Sample._from_sorted(outcomes, self.law._unequal)
        return _RankedSample(law, self._slopes, self._masses)


@stored_as("ranked law")
class _RankedLaw(Law):
    """A law with its lowest `tail` gathered into one step; given θ, the worst case of that."""

    def __init__(
        self,
        base: Law,
        nu: Distortion | None,
        tail: float,
        doubt: tuple[Utility, float] | None = None,
    ) -> None:
        self._base, self._nu, self._tail, self._doubt = base, nu, tail, doubt
        self._base_tails = base._tails()
        self.first_slope = 1.0 if nu is None else float(nu(tail)) / tail

    @property
    def law(self) -> Law:
        return self

    def ppf(self, q: ArrayLike) -> Array:
        q = check_levels(q, "q")
        return self._outcomes(self._base.ppf(np.maximum(q, self._tail)), q)

    def isf(self, q: ArrayLike) -> Array:
        q = check_levels(q, "q")
        return self._outcomes(self._base.isf(np.minimum(q, 1 - self._tail)), 1 - q)

    def integrate(self, integrand: Integrand) -> float:
        def at_rank(tail: Tail, t: Array) -> Array:
            return integrand(tail.quantile(t), self._slopes(1 - t if tail.upper else t))

        return integrate(at_rank, self._tails(), self._nu)

    def worst_case(self, utility: Utility, theta: float) -> "_RankedLaw":
        return _RankedLaw(self._base, self._nu, self._tail, (utility, theta))

    def _tails(self) -> tuple[Tail, Tail]:
        lower, upper = self._base_tails
        is_flat = lower.is_flat and self._nu is None
        return (
            Tail(
                lambda t: self._outcomes(lower.quantile(np.maximum(t, self._tail)), t),
                upper=False,
                jumps=np.append(lower.jumps, self._tail),
                is_flat=is_flat,
            ),
            replace(
                upper, quantile=lambda t: self._outcomes(upper.quantile(t), 1 - t), is_flat=is_flat
            ),
        )

    def _slopes(self, ranks: Array) -> Array | float:
        if self._nu is None:
            return 1.0
        inner = self._nu.spectrum(np.maximum(ranks, self._tail))
        return np.where(ranks < self._tail, self.first_slope, inner)

    def _outcomes(self, x: Array, ranks: Array) -> Array:
        if self._doubt is None:
            return x
        utility, theta = self._doubt
        z, finite = np.array(x, dtype=float), np.isfinite(x)
        if finite.any():
            reach = np.broadcast_to(self._slopes(ranks), z.shape) / theta
            z[finite] = worst_outcomes(z[finite], reach[finite], utility)
        return z[()]
