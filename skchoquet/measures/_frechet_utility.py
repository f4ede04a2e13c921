"""Fréchet–Wasserstein utility (Yannacopoulos, 2021)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from skchoquet._arrays import Array
from skchoquet.distortions import DistortionLike
from skchoquet.distributions import Law, Models
from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures._prospect import Prospect, Ranked
from skchoquet.utility_functions import Utility


@dataclass(frozen=True, eq=False)
class FrechetUtilityResult:
    """What `frechet_utility` returns.

    Attributes
    ----------
    value : float
        The utility U.
    marginal : float
        The derivative of U with respect to a sure addition to the outcome.
    barycentric_value : float
        The (Choquet) expected utility under the barycenter, which U approaches as θ grows.
    worst_case : Law
        The distribution that attains the minimum.
    critical_theta : float
        The θ at or below which that distribution does not exist. It depends on `tail`: for a model
        with no lowest outcome, it grows without bound as `tail` shrinks.
    theta : float
        The multiplier: the one given, or the one that is equivalent to `penalty`.
    utility : Utility
        The utility function u.
    tail : float or None
        The probability at which the models were cut off. It is None for samples, which need no cut.
    """

    value: float
    marginal: float
    barycentric_value: float
    worst_case: Law
    critical_theta: float
    theta: float
    utility: Utility
    tail: float | None = None

    @property
    def certainty_equivalent(self) -> float:
        """The sure outcome, free of all doubt, that is as good: u⁻¹(U)."""
        return float(self.utility.inverse(self.value))


@dataclass(frozen=True)
class FrechetExpansion:
    """The `value` and `marginal` of Fréchet utility, up to errors of order θ⁻³."""

    value: float
    marginal: float


def frechet_utility(
    models: Models,
    weights: ArrayLike | None = None,
    utility: Utility | Callable | None = None,
    theta: float | None = None,
    penalty: Callable[[float], float] | None = None,
    distortion: DistortionLike | None = None,
    *,
    tail: float = 1e-8,
) -> FrechetUtilityResult:
    r"""Expected utility for one who doubts even the barycenter of some rival models.

    .. math:: U = \min_P E_P u + \frac{\theta}{2} (F(P) - F(P_B))

    F is the Fréchet function of the models. Where their barycenter has the quantile x, at rank s,
    the worst case has the z that solves :math:`z + \nu'(s) u'(z)/\theta = x`. For CRRA and CARA
    utility this minimum is local: it is the larger root, which tends to x as θ grows.

    Parameters
    ----------
    models : list or dict of samples, weighted samples or scipy.stats distributions
        Rival distributions of the outcome, such as wealth.
    weights : array-like, optional
        The weight of each model. They sum to 1, and are equal by default.
    utility : Utility or function, optional
        A smooth concave u. The default is the logarithm, `CRRA(1)`.
    theta : positive float, optional
        The multiplier θ. Give this or `penalty`.
    penalty : function, optional
        A convex increasing φ, to charge φ(F(P)) − φ(F(P_B)) in place of the term in θ.
    distortion : Distortion or function, optional
        A concave ν. The default is none. On a sample, ν′ is averaged over each outcome's step.
    tail : float, default=1e-8
        For a model that is not a sample, the lowest `tail` of probability is moved up to its
        quantile. Without that, a normal or lognormal model would have no worst case at any θ.

    Returns
    -------
    FrechetUtilityResult
        The utility `value`, of which higher is better, with its marginal, the worst-case
        distribution and the critical θ.

    Raises
    ------
    CriticalThetaError
        A `ValueError` that states the critical θ, if θ is not above it.

    See Also
    --------
    skchoquet.FrechetUtility : Maximises utility with a penalised worst case near several models.
    frechet_expansion : An approximation for large θ.
    maxmin_utility : Expected utility under the worst model.
    multiplier_utility : Expected utility with a penalty on relative entropy.
    """
    if (theta is None) == (penalty is None):
        raise ValueError("Give exactly one of `theta` and `penalty`.")
    prospect = Prospect(models, weights, utility, distortion, tail)
    u = prospect.utility
    if penalty is None:
        multiplier = prospect.check_theta(theta)
    else:
        variance = prospect.frechet_variance()
        multiplier = _equivalent_theta(prospect, penalty, variance)

    worst = prospect.barycenter.worst_case(u, multiplier)
    squared_shift = _squared_shift(worst, u, multiplier)
    if penalty is None:
        charge = multiplier * squared_shift / 2
    else:
        charge = penalty(variance + squared_shift) - penalty(variance)
    return FrechetUtilityResult(
        value=worst.integrate(lambda z, _: u(z)) + float(charge),
        marginal=worst.integrate(lambda z, _: u.derivative(z)),
        barycentric_value=prospect.barycenter.integrate(lambda x, _: u(x)),
        worst_case=worst.law,
        critical_theta=prospect.critical_theta,
        theta=multiplier,
        utility=u,
        tail=prospect.tail,
    )


def frechet_expansion(
    models: Models,
    weights: ArrayLike | None = None,
    utility: Utility | Callable | None = None,
    *,
    theta: float,
    distortion: DistortionLike | None = None,
    tail: float = 1e-8,
) -> FrechetExpansion:
    """The large-θ expansions of `frechet_utility`, whose arguments it shares.

    With r = ν′/θ, and expectations under the distorted barycenter, the value is
    E[u − r u′²/2 + r² u′²u″/2] and the marginal is E[u′(1 − r u″ + r²(u″² + u′u‴/2))].

    Returns
    -------
    FrechetExpansion
        The approximate `value`, in the unit of the utility, and its `marginal`.

    See Also
    --------
    frechet_utility : Expected utility under doubt about several models.
    """
    prospect = Prospect(models, weights, utility, distortion, tail)
    theta, u = prospect.check_theta(theta), prospect.utility

    def value(x: Array, slope: Array | float) -> Array:
        r = slope / theta
        return u(x) - r * u.derivative(x) ** 2 * (1 - r * u.derivative(x, 2)) / 2

    def marginal(x: Array, slope: Array | float) -> Array:
        r = slope / theta
        first, second, third = (u.derivative(x, order) for order in (1, 2, 3))
        return first * (1 - r * second + r**2 * (second**2 + first * third / 2))

    integrate = prospect.barycenter.integrate
    return FrechetExpansion(integrate(value), integrate(marginal))


def _squared_shift(worst: Ranked, u: Utility, theta: float) -> float:
    """W₂²(P_θ, P_B) = ∫ (ν′u′(z)/θ)² ds, which is also F(P_θ) − F(P_B)."""
    return worst.integrate(lambda z, slope: slope * u.derivative(z) ** 2) / theta / theta


def _equivalent_theta(prospect: Prospect, penalty: Callable, variance: float) -> float:
    """Solve θ = 2φ′(F(P_θ)). The right side falls as θ rises, so there is one root at most."""
    u = prospect.utility

    def wanted(theta: float) -> float:
        at = variance + _squared_shift(prospect.barycenter.worst_case(u, theta), u, theta)
        with np.errstate(all="ignore"):
            try:
                far_low, low, high, far_high = (
                    penalty(at * (1 + k * 2e-4)) for k in (-2, -1, 1, 2)
                )
            except OverflowError:
                return np.inf
            slope = (8 * (high - low) - (far_high - far_low)) / (24e-4 * at)
            bend = (far_high - high) - (low - far_low)
        if high < low or bend < -1e-9 * (high - low) - 1e-14 * abs(high):
            raise ValueError(f"`penalty` must be increasing and convex, but is not near {at:.4g}.")
        return 2 * slope if np.isfinite(slope) else np.inf

    high = max(2 * prospect.critical_theta, 1.0)
    while wanted(high) > high:
        high *= 4
    floor, low = prospect.critical_theta * (1 + 1e-9), high
    while (reached := wanted(low)) <= low:
        if low <= max(floor, 1e-100):
            raise CriticalThetaError(reached, prospect.critical_theta, prospect.tail)
        high, low = low, max(low / 4, floor)
    return brentq(lambda t: t - min(wanted(t), 4 * high), low, high, xtol=1e-14 * low)
