"""The standard error of a pessimistic risk."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skchoquet._inputs import as_finite, check_count, check_sample_weight, row_labels
from skchoquet._sampling_error import default_lags, risk_error, risk_influence
from skchoquet.distortions import Distortion, DistortionLike, distortion_or_default
from skchoquet.distributions import Law, as_law, is_model
from skchoquet.exceptions import DivergenceError


def risk_standard_error(
    returns: Any,
    distortion: DistortionLike | None = None,
    sample_weight: ArrayLike | None = None,
    *,
    n_lags: int | None = None,
    n_observations: int | None = None,
) -> float:
    r"""The standard error of the risk of a sample of returns.

    It is that of the mean of the influence function,
    :math:`\int \nu'(F(x)) (1_{y \le x} - F(x))\,dx` at each
    return y, with Newey and West's allowance for dependence between neighbouring observations.
    Fewer than ten observations in the tail seldom show how heavy it is, so the error is then at
    least that of normal returns with the same semi-deviation.

    For `VaR` and independent observations it is :math:`\sqrt{\alpha(1 - \alpha)/n}/f(q)`, where the
    density f at the quantile q is estimated from the neighbouring quantiles.

    Parameters
    ----------
    returns : sample in the order of time, weighted sample, portfolio or distribution
        For a `Law` or a SciPy distribution, the result is for `n_observations` independent draws.
    distortion : Distortion or function, optional
        The default is `CVaRMixture()`.
    sample_weight : array-like, optional
        The importance of each observation. These are not counts: a weight of 2 is one observation.
    n_lags : int, optional
        The number of lags of dependence, with 0 for independent observations. The default is the
        square root of the sample size, or 0 if the returns are sorted by size.
    n_observations : int, optional
        For a distribution only. The default is 1, which gives √n times the error for n draws.

    Returns
    -------
    float
        The standard error, in the unit of the returns.

    See Also
    --------
    bootstrap : Confidence intervals for optimal weights and their risk.
    compare : Tests the difference between two portfolios or forecasts.

    Examples
    --------
    >>> from scipy import stats
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.inference import risk_standard_error
    >>> round(risk_standard_error(stats.norm(), CVaR(0.025), n_observations=100), 3)
    0.32
    """
    nu = distortion_or_default(distortion)
    if isinstance(returns, tuple) and is_model(returns) and sample_weight is None:
        returns, sample_weight = returns
    if is_model(returns):
        size = check_count(1 if n_observations is None else n_observations, "n_observations")
        return _of_one_draw(as_law(returns, sample_weight), nu, n_observations) / size**0.5
    if n_observations is not None:
        raise ValueError("`n_observations` is for a distribution. A sample has its own size.")
    if hasattr(returns, "returns_df"):  # One of skfolio's portfolios.
        sample_weight = returns.sample_weight if sample_weight is None else sample_weight
        returns = returns.returns_df
    outcomes = as_finite(returns, "returns", 1)
    p = check_sample_weight(sample_weight, len(outcomes), row_labels(returns))
    if p is None:
        p = np.full(len(outcomes), 1 / len(outcomes))
    outcomes, p = outcomes[p > 0], p[p > 0]
    if len(outcomes) < 2:
        raise ValueError("`returns` must have at least 2 rows of positive weight.")
    if n_lags is None:
        steps = np.diff(outcomes)
        n_lags = 0 if (steps >= 0).all() or (steps <= 0).all() else default_lags(len(outcomes))
    if check_count(n_lags, "n_lags", 0) >= len(outcomes):
        raise ValueError(f"`n_lags` must be less than the {len(outcomes)} rows, got {n_lags}.")
    return risk_error(outcomes, p, nu, n_lags)


def _of_one_draw(law: Law, nu: Distortion, n_observations: int | None) -> float:
    """The influence function's standard deviation, on a grid that is fine in both tails."""
    is_discrete = len(nu._jumps()[0]) > 0 and law._tails()[0].is_flat
    if is_discrete and n_observations is None:
        raise ValueError(
            f"`risk_standard_error` needs `n_observations` for {nu!r} of a discrete distribution. "
            "It has no density, so the error of its quantile does not fall as 1/√n."
        )
    n_rows = n_observations if is_discrete else 1e12  # An exact density needs no smoothing.
    errors = []
    for depth in (20, 25):
        edges = expit(np.linspace(-depth, depth, 200_001))
        p = np.diff(edges) / (edges[-1] - edges[0])
        influence = risk_influence(law.ppf((edges[1:] + edges[:-1]) / 2), p, nu, n_rows)
        errors.append(float(np.sqrt(p @ influence**2)))
    if errors[1] > 1.02 * errors[0]:
        raise DivergenceError(
            f"The tail is too heavy for the risk under {nu!r} to have a variance."
        )
    return errors[1]
