"""Fréchet risk of a loss with one factor, over all laws (Yannacopoulos, 2021, Definition 7)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skchoquet._arrays import Array, apply_elementwise
from skchoquet._inputs import as_finite, check_number
from skchoquet._quiet import quiet
from skchoquet._stored import stored_as
from skchoquet._warnings import warn
from skchoquet.distributions import Law, Models, Sample, cut_tails, integrate, mapped
from skchoquet.exceptions import DataWarning
from skchoquet.measures._frechet_risk._best_move import BestMove, refine
from skchoquet.measures._frechet_risk._penalty import Linear, balance
from skchoquet.transport import quantile_barycenter

_LEVELS = expit(np.linspace(-21, 0, 1000))


@dataclass(frozen=True, eq=False)
class FrechetRisk1DResult:
    """What `frechet_risk_1d` returns.

    Attributes
    ----------
    value : float
        The risk ρ.
    barycentric_value : float
        The mean loss under the barycenter, which ρ approaches as γ falls to 0.
    worst_case : Law
        The distribution of the factor that attains ρ.

    Examples
    --------
    >>> from skchoquet.measures import frechet_risk_1d
    >>> result = frechet_risk_1d(lambda z: 2 * z, [[0, 1]], gamma=0.5)
    >>> result.worst_case.ppf([0.25, 0.75]).round(6).tolist()
    [1.0, 2.0]
    """

    value: float
    barycentric_value: float
    worst_case: Law


def frechet_risk_1d(
    loss: Callable[[Array], ArrayLike],
    models: Models,
    weights: ArrayLike | None = None,
    gamma: float = 1.0,
    *,
    breakpoints: ArrayLike | None = None,
    penalty: Callable[[float], float] | None = None,
) -> FrechetRisk1DResult:
    r"""The worst expected loss near some rival models of one risk factor, over all distributions.

    .. math:: \rho = \sup_P E_P \Phi - \frac{F(P) - F(P_B)}{2\gamma}

    With :math:`x(s)` the quantile function of the models' barycenter, that is
    :math:`\int \max_z [\Phi(z) - (z - x(s))^2/(2\gamma)]\,ds`. The maximum is global, and Φ may
    have kinks and jumps.

    Parameters
    ----------
    loss : function
        Φ. It maps an array of the factor's values to their losses. NaN marks a value that the
        factor cannot take. It is asked for very remote values too, and must not overflow there.
    models : list or dict of samples, weighted samples or scipy.stats distributions
        Rival distributions of the factor.
    weights : array-like, optional
        The weight of each model. They sum to 1, and are equal by default.
    gamma : non-negative float, default=1.0
        The aversion γ to ambiguity. Where Φ is linear, the worst case moves outcomes by γΦ′.
    breakpoints : array-like, optional
        Values at which Φ changes its formula. Kinks and jumps are found without them, but a
        spike may not be if it is narrower than about a hundredth of the models' spread, or of
        its own distance from them.
    penalty : function, optional
        A convex increasing α with α(0) = 0, to charge α(F(P) − F(P_B))/(2γ). It may be infinite
        beyond some value, which confines P to a Wasserstein ball.

    Returns
    -------
    FrechetRisk1DResult
        The risk `value`, in the unit of `loss` and with losses positive, the mean loss under the
        barycenter, and the factor's worst-case distribution.

    Raises
    ------
    DivergenceError
        If the risk is infinite, as it is for a loss that outgrows z²/(2γ).

    See Also
    --------
    frechet_risk : The worst expected loss, with several risk factors.
    frechet_utility : Expected utility under doubt about several models.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skchoquet.measures import frechet_risk_1d
    >>> round(frechet_risk_1d(lambda z: np.clip(z - 2, 0, 1), [stats.norm()], gamma=3).value, 6)
    0.117435
    """
    gamma, law = check_number(gamma, "gamma", 0), quantile_barycenter(models, weights)
    phi, centre = _Loss(loss), float(law.ppf(0.5))
    known = np.empty(0)
    if breakpoints is not None and np.size(breakpoints):
        known = as_finite(np.ravel(breakpoints), "breakpoints", 1)
    grid, corners = refine(phi, _first_grid(law, phi, centre, known), centre)
    corners = np.append(known, corners)
    base = _mean(law, phi, corners)
    if gamma == 0:
        return FrechetRisk1DResult(base, base, law)
    if penalty is None:
        move = BestMove(phi, gamma, grid, centre)
        value = _mean(law, move.value, np.append(corners, move.leaps))
        return FrechetRisk1DResult(max(value, base), base, mapped(law, move))

    def solve(aversion: float) -> Linear[Law]:
        move = BestMove(phi, aversion, grid, centre)
        cuts = np.append(corners, move.leaps)
        with quiet():  # The distance is known to half the digits of the value, which is enough.
            distance = _mean(law, lambda x: (move(x) - x) ** 2, cuts)
        loss = _mean(law, move.value, cuts) + distance / (2 * aversion)
        return Linear(mapped(law, move), loss, distance)

    value, near, far, share = balance(solve, penalty, gamma, can_mix=True)
    return FrechetRisk1DResult(max(value, base), base, _mixture(near, far, share))


@stored_as("one-factor loss")
class _Loss:
    """The user's function, quiet about the remote values that it is asked for."""

    def __init__(self, function: Callable) -> None:
        if not callable(function):
            raise TypeError(f"`loss` must be a function of the factor, got {function!r}.")
        self._function = function

    def __call__(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return apply_elementwise(self._function, z)


def _first_grid(law: Law, loss: _Loss, centre: float, breakpoints: Array) -> Array:
    """Dense where the law has its mass, and geometric from there to far beyond any of it."""
    tails = law._tails()
    body = np.concatenate([tail.quantile(np.maximum(_LEVELS, tail.floor)) for tail in tails])
    outcomes = law.values if isinstance(law, Sample) else body
    if not (is_finite := np.isfinite(loss(outcomes))).all():
        raise ValueError(
            f"`loss` is NaN or infinite at {outcomes[~is_finite][0]:g}, which the models allow."
        )
    spread = float(law.isf(0.1) - law.ppf(0.1)) or float(np.ptp(body)) or abs(centre) or 1.0
    radii = np.r_[np.linspace(0, 4, 1000), np.geomspace(1e-9, 1e9, 8000), np.logspace(9, 60, 500)]
    # A breakpoint's own value may belong to either piece, so both of its sides are listed.
    sides = [np.nextafter(breakpoints[breakpoints != 0], end) for end in (-np.inf, np.inf)]
    grid = np.r_[centre - spread * radii, centre + spread * radii, body, breakpoints, *sides, 0.0]
    return np.unique(grid[np.abs(grid - centre) <= 1.001 * spread * radii[-1]])


def _mean(law: Law, function: Callable[[Array], Array], corners: Array) -> float:
    """E function(X), with the quadrature cut at the outcomes where the function has corners."""
    if isinstance(law, Sample):
        return law.expect(function)
    return integrate(lambda tail, t: function(tail.quantile(t)), cut_tails(law, corners))


def _mixture(near: Law, far: Law, share: float) -> Law:
    if 0 < share < 1 and isinstance(near, Sample) and isinstance(far, Sample):
        masses = np.append((1 - share) * near.probabilities, share * far.probabilities)
        return Sample(np.append(near.values, far.values), masses)
    if 1e-6 < share < 1 - 1e-6:
        warn(
            "The worst case moves only part of an atom. `value` allows for that, and `worst_case` "
            "does not. Give the models as samples.",
            DataWarning,
        )
    return far if share > 0.5 else near
