"""Distortions ν of probability, which say how much more the bad outcomes weigh.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.distortions._base import (
    Distortion,
    DistortionLike,
    Mixture,
    as_distortion,
    chord_mixture,
    require_concave,
)
from skchoquet.distortions._envelope import safe_mixture
from skchoquet.distortions._piecewise import (
    CostOfCapital,
    CVaR,
    CVaRMixture,
    PiecewiseLinear,
    distortion_or_default,
    warn_if_confidence_level,
)
from skchoquet.distortions._quantile import VaR
from skchoquet.distortions._smooth import (
    DualPower,
    Exponential,
    Prelec,
    ProportionalHazard,
    TverskyKahneman,
    Wang,
)

__all__ = [
    "CVaR",
    "CVaRMixture",
    "CostOfCapital",
    "Distortion",
    "DualPower",
    "Exponential",
    "Mixture",
    "PiecewiseLinear",
    "Prelec",
    "ProportionalHazard",
    "TverskyKahneman",
    "VaR",
    "Wang",
]
