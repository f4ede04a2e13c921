"""The most that a risk can be when only a mean and a standard deviation are known."""

import numpy as np

from skchoquet._inputs import check_number
from skchoquet.distortions import CVaR, DistortionLike, VaR, distortion_or_default, require_concave
from skchoquet.exceptions import DivergenceError


def worst_case_risk(mean: float, std: float, distortion: DistortionLike | None) -> float:
    r"""The largest risk of any return with this mean and standard deviation.

    .. math:: -\mu + \sigma \sqrt{\int_0^1 \nu'(t)^2\,dt - 1}

    The return that attains it has quantiles that are an affine function of ν′.

    Parameters
    ----------
    mean : float
        The mean return. For a loss, give the negative of its mean.
    std : non-negative float
        Its standard deviation.
    distortion : Distortion, function or None
        A concave ν, or a `VaR`, whose bound is Cantelli's and equals that of the `CVaR` at its
        level. `None` is the default of `PessimisticRisk`.

    Returns
    -------
    float
        The upper bound on the risk, in the unit of the returns and with losses positive.

    Raises
    ------
    DivergenceError
        If ∫ν′² is infinite, as for `CostOfCapital` or `ProportionalHazard(0.5)`.

    See Also
    --------
    skchoquet.PessimisticRisk : Measures the spectral risk of given returns.

    Examples
    --------
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.measures import worst_case_risk
    >>> round(worst_case_risk(0.01, 0.02, CVaR(0.1)), 6)
    0.05
    """
    mean, std = check_number(mean, "mean"), check_number(std, "std", 0)
    nu = distortion_or_default(distortion)
    nu = CVaR(nu.alpha) if isinstance(nu, VaR) else nu
    require_concave(nu, "`worst_case_risk`", "No return attains its formula if ν′ rises anywhere.")
    if std == 0:
        return 0.0 - mean
    if not np.isfinite(norm := nu.spectrum_norm):
        raise DivergenceError(
            f"Two moments put no bound on the risk under {nu!r}: its ∫ν′² is infinite."
        )
    return float(std * np.sqrt(max((norm - 1) * (norm + 1), 0.0)) - mean)
