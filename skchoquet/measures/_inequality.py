"""Inequality and treatment effects, the other uses of Choquet expectation in its paper."""

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import check_levels
from skchoquet.distortions import CVaR, DistortionLike, DualPower, distortion_or_default
from skchoquet.distributions import Law, ModelLike, Sample, as_law
from skchoquet.measures._choquet import choquet_expectation


def lorenz_curve(model: ModelLike, t: ArrayLike, sample_weight: ArrayLike | None = None) -> Array:
    """L(t) = ∫₀ᵗ F⁻¹(s) ds / E X: the share of the total that the poorest share `t` holds."""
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
    """The generalised Gini index 1 − E_ν X / E X. The default, `DualPower(2)`, is the classical."""
    law = as_law(model, sample_weight)
    nu = DualPower(2) if distortion is None else distortion
    return 1 - choquet_expectation(law, nu) / _positive_mean(law)


def quantile_treatment_effect(treated: ModelLike, control: ModelLike, t: ArrayLike) -> Array:
    """Lehmann's δ(t) = F_treated⁻¹(t) − F_control⁻¹(t). It is positive where treatment helps."""
    t = check_levels(t, "t")
    return as_law(treated).ppf(t) - as_law(control).ppf(t)


def pessimistic_treatment_effect(
    treated: ModelLike, control: ModelLike, distortion: DistortionLike | None = None
) -> float:
    """∫ δ(t) dν(t): the effect of treatment for one who dwells on the bad ranks.

    The default distortion is that of `PessimisticRisk`. `CVaR(1)` gives the mean effect.
    """
    nu = distortion_or_default(distortion)
    return choquet_expectation(treated, nu) - choquet_expectation(control, nu)


def _positive_mean(law: Law) -> float:
    if (mean := law.mean()) <= 0:
        raise ValueError(f"Inequality needs a `model` with a positive mean, got {mean:g}.")
    return mean
