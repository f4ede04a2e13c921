"""Inequality and treatment effects, the other uses of Choquet expectation in its paper."""

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import check_levels
from skchoquet.distortions import CVaR, DistortionLike, DualPower, distortion_or_default
from skchoquet.distributions import Law, ModelLike, Sample, as_law
from skchoquet.measures._choquet import choquet_expectation


def lorenz_curve(model: ModelLike, t: ArrayLike, sample_weight: ArrayLike | None = None) -> Array:
    r"""The share of the total that the poorest share `t` holds.

    .. math:: L(t) = \frac{1}{E X} \int_0^t F^{-1}(s)\,ds

    Returns
    -------
    ndarray
        The shares of the total, as fractions, in the shape of `t`.

    See Also
    --------
    gini_index : One number for the inequality of a distribution.
    """
    law, t = as_law(model, sample_weight), check_levels(t, "t")
    mean = _positive_mean(law)
    if isinstance(law, Sample):
        held = np.append(0.0, np.cumsum(law.probabilities * law.values))
        return np.interp(t, law._below, held) / mean
    tail_sums = [s * choquet_expectation(law, CVaR(s)) if s else 0.0 for s in t.ravel()]
    return np.reshape(tail_sums, t.shape) / mean


def gini_index(
    model: ModelLike,
    distortion: DistortionLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The generalised Gini index 1 − E_ν X / E X. The default, `DualPower(2)`, gives Gini's.

    Returns
    -------
    float
        The index, which is 0 for perfect equality. It is at most 1 for non-negative outcomes.

    See Also
    --------
    lorenz_curve : The share of the total that the poorest hold.
    """
    law = as_law(model, sample_weight)
    nu = DualPower(2) if distortion is None else distortion
    return 1 - choquet_expectation(law, nu) / _positive_mean(law)


def quantile_treatment_effect(treated: ModelLike, control: ModelLike, t: ArrayLike) -> Array:
    r"""Lehmann's effect of a treatment, rank by rank. It is positive where the treatment helps.

    .. math:: \delta(t) = F_\text{treated}^{-1}(t) - F_\text{control}^{-1}(t)

    Returns
    -------
    ndarray
        The treated quantile less the control quantile at each `t`, in the unit of the outcomes.

    See Also
    --------
    pessimistic_treatment_effect : The effects averaged under a distortion.
    """
    t = check_levels(t, "t")
    return as_law(treated).ppf(t) - as_law(control).ppf(t)


def pessimistic_treatment_effect(
    treated: ModelLike, control: ModelLike, distortion: DistortionLike | None = None
) -> float:
    r"""The effect of a treatment, with more weight on the worst ranks.

    .. math:: \int_0^1 \delta(t)\,d\nu(t)

    The default distortion is that of `PessimisticRisk`. `CVaR(1)` gives the mean effect.

    Returns
    -------
    float
        The effect, in the unit of the outcomes. It is positive if the treatment helps.

    See Also
    --------
    quantile_treatment_effect : The effect at each rank.
    """
    nu = distortion_or_default(distortion)
    return choquet_expectation(treated, nu) - choquet_expectation(control, nu)


def _positive_mean(law: Law) -> float:
    if (mean := law.mean()) <= 0:
        raise ValueError(f"Inequality needs a `model` with a positive mean, got {mean:g}.")
    return mean
