"""Insurance premia when the factors behind the claims are in doubt."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import as_floats
from skchoquet.measures import FrechetRiskResult, frechet_risk
from skchoquet.transport import check_moments


def compound_poisson_premium(
    frequency: Callable[[Array], ArrayLike],
    severity: Callable[[Array], ArrayLike],
    means: ArrayLike,
    covariances: ArrayLike,
    weights: ArrayLike | None = None,
    gamma: float = 1.0,
    **options: Any,
) -> FrechetRiskResult:
    """The Fréchet risk of a compound Poisson loss, whose mean is frequency(Z) × severity(Z).

    The factors Z may be dependent, so the mean of the product is taken, and not the product of
    the means. The premium is loaded for doubt about the factors' distribution.

    Parameters
    ----------
    frequency, severity : function
        The mean number of claims, and the mean claim. Each maps the whole (m, d) array of factors
        to m values.
    means, covariances, weights, gamma, **options
        The models of the factors, as in `frechet_risk`. A log-linear frequency or severity
        outgrows every penalty, and needs `local=True`.

    Returns
    -------
    FrechetRiskResult
        Its `value` is the premium and its `barycentric_value` the pure premium, both in the unit of
        the severity.

    See Also
    --------
    skchoquet.measures.frechet_risk : The worst expected loss, with several risk factors.
    premium : Prices a loss or a layer under a distortion.
    """

    def evaluate(name: str, factors: Array) -> Array:
        values = as_floats({"frequency": frequency, "severity": severity}[name](factors), name)
        if values.shape not in ((), (len(factors),)):
            raise ValueError(f"`{name}` must give one value a row, got shape {values.shape}.")
        return np.broadcast_to(values, len(factors))

    centres = check_moments(means, covariances).means
    for name in ("frequency", "severity"):
        if (least := evaluate(name, centres).min()) < 0:
            raise ValueError(f"`{name}` must not be negative, but is {least:g} at a model's mean.")

    def loss(factors: Array) -> Array:
        return evaluate("frequency", factors) * evaluate("severity", factors)

    return frechet_risk(loss, means, covariances, weights, gamma, **options)
