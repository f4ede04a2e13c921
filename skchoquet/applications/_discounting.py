"""The social discount rate when the law of future consumption is in doubt."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from skchoquet._arrays import Array
from skchoquet._inputs import as_finite, as_floats, check_number
from skchoquet.distributions import Law, as_law, listed_values, weighted_models
from skchoquet.measures import Prospect
from skchoquet.transport import quantile_barycenter
from skchoquet.utility_functions import CRRA, Utility, _as_utility


@dataclass(frozen=True)
class GollierModel:
    """Consumption with a persistent part in its growth. A call gives its `Law` at a horizon.

    C(0) = 1, and ln C grows in period s = 0, 1, ... by μ + y(s) + ε_x(s), where
    y(s) = φ y(s − 1) + ε_y(s) and the shocks are independent and normal.

    Parameters
    ----------
    mu : float
        The mean growth μ of one period.
    sigma_x, sigma_y : non-negative float
        The standard deviations of ε_x and ε_y.
    phi : float in [0, 1]
        The persistence φ.
    initial_state : float, default=0.0
        y(−1), which is positive in a boom.
    periods_per_year : positive float, default=1.0
        Horizons are in years, and the parameters above are for one period.
    """

    mu: float
    sigma_x: float
    sigma_y: float
    phi: float
    initial_state: float = 0.0
    periods_per_year: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.mu, "mu")
        check_number(self.sigma_x, "sigma_x", 0)
        check_number(self.sigma_y, "sigma_y", 0)
        check_number(self.phi, "phi", 0, 1)
        check_number(self.initial_state, "initial_state")
        check_number(self.periods_per_year, "periods_per_year", 0, strict=True)

    @classmethod
    def bansal_yaron(cls, phi: float = 0.979, initial_state: float = 0.0) -> Self:
        """Bansal and Yaron's monthly calibration to the USA from 1929 to 1998.

        Returns
        -------
        GollierModel
            A model with 12 periods a year, whose horizons are in years.
        """
        return cls(0.0015, 0.0078, 0.00034, phi, initial_state, periods_per_year=12)

    def __call__(self, horizon: float) -> Law:
        """The distribution of consumption in `horizon` years.

        Returns
        -------
        Law
            A lognormal distribution, in multiples of today's consumption.
        """
        mean, variance = self.log_moments(horizon)
        median = np.exp(mean)
        return as_law(stats.lognorm(np.sqrt(variance), scale=median) if variance else [median])

    def log_moments(self, horizon: float) -> tuple[float, float]:
        """The mean and variance of ln C in `horizon` years, interpolated within a period.

        Returns
        -------
        tuple of two floats
            The mean and the variance of the logarithm of consumption, where today's is 1.
        """
        t = check_number(horizon, "horizon", 0) * self.periods_per_year
        # These sums have closed forms, which lose their digits as φ nears 1.
        lags = np.arange(int(t) + 2)
        responses = np.append(0.0, np.cumsum(self.phi ** lags[:-1]))
        response = float(np.interp(t, lags, responses))
        squares = float(np.interp(t, lags, np.cumsum(responses**2)))
        mean = self.mu * t + self.initial_state * self.phi * response
        return mean, self.sigma_x**2 * t + self.sigma_y**2 * squares


@dataclass(frozen=True, eq=False)
class DiscountCurves:
    """Continuously compounded rates, per unit of the horizons.

    Attributes
    ----------
    horizons : ndarray of shape (n_horizons,)
        The horizons asked for.
    models : ndarray of shape (n_models, n_horizons)
        The rate under each model.
    barycenter : ndarray of shape (n_horizons,)
        The rate under the models' barycenter.
    ambiguity_averse : ndarray of shape (n_horizons,) or None
        The rate under the worst case of Fréchet utility, if `theta` was given.
    """

    horizons: Array
    models: Array
    barycenter: Array
    ambiguity_averse: Array | None


def discount_curves(
    models: Sequence[Callable[[float], Any]] | Mapping[Any, Callable[[float], Any]],
    horizons: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    utility: Utility | Callable | None = None,
    theta: float | None = None,
    delta: float = 0.0,
    initial_consumption: float = 1.0,
    tail: float = 1e-8,
) -> DiscountCurves:
    """Social discount rates by horizon, under rival models of consumption.

    Ramsey's rate is r(t) = δ − ln(marginal utility of C(t)/u′(C(0)))/t (Yannacopoulos, 2021).

    Parameters
    ----------
    models : list or dict of functions, such as `GollierModel` objects
        Each maps a horizon to the distribution of consumption then: a sample or a scipy
        distribution.
    horizons : array-like of positive floats
        The horizons t.
    weights : array-like, optional
        The weight of each model. They sum to 1, and are equal by default.
    utility : Utility or function, optional
        A smooth concave u. The default is the logarithm.
    theta : positive float, optional
        The multiplier of Fréchet utility, for the ambiguity-averse curve.
    delta : float, default=0.0
        The rate δ of pure impatience.
    initial_consumption : float, default=1.0
        C(0), in the models' unit.
    tail : float, default=1e-8
        As in `frechet_utility`. It affects only what ambiguity adds to the marginal utility.

    Returns
    -------
    DiscountCurves
        The continuously compounded rates per unit of the horizons, as fractions: under each model,
        under their barycenter and, if `theta` is given, under ambiguity aversion.

    Raises
    ------
    CriticalThetaError
        If `theta` is too small at some horizon. It states the θ that serves for all of them.

    See Also
    --------
    GollierModel : A model of consumption with persistent growth.
    skchoquet.plotting.plot_discount_curves : Draws the curves.
    """
    if callable(models) or not all(map(callable, listed_values(models))):
        raise TypeError("`models` must be a list or a dict of functions from a horizon to a law.")
    models, weights = weighted_models(models, weights)
    times = as_finite(np.atleast_1d(as_floats(horizons, "horizons")), "horizons", 1).copy()
    if times.min() <= 0:
        raise ValueError(f"`horizons` must be positive, got {times.min():g}.")
    u, delta = _as_utility(utility, CRRA(1)), check_number(delta, "delta")

    def marginal(law: Law) -> float:
        with np.errstate(all="ignore"):
            value = law.expect(lambda c: np.where(np.isfinite(u(c)), u.derivative(c), np.nan))
        if not 0 < value < np.inf:
            raise ValueError(f"Consumption must stay where {u!r} is defined and increasing.")
        return value

    today = marginal(as_law([check_number(initial_consumption, "initial_consumption")]))

    def rates(marginals: ArrayLike) -> Array:
        return delta - np.log(np.asarray(marginals) / today) / times

    laws = [[as_law(model(t)) for model in models] for t in times]
    central = np.array([marginal(quantile_barycenter(rivals, weights)) for rivals in laws])
    averse = None
    if theta is not None:
        prospects = [Prospect(rivals, weights, u, None, tail) for rivals in laws]
        theta = max(prospects, key=lambda prospect: prospect.critical_theta).check_theta(theta)
        averse = rates(central + [_added_marginal(prospect, theta) for prospect in prospects])
    each = np.transpose([[marginal(law) for law in rivals] for rivals in laws])
    return DiscountCurves(times, rates(each), rates(central), averse)


def _added_marginal(prospect: Prospect, theta: float) -> float:
    u, barycenter = prospect.utility, prospect.barycenter
    worst, central = (
        law.integrate(lambda c, _: u.derivative(c))
        for law in (barycenter.worst_case(u, theta), barycenter)
    )
    return worst - central
