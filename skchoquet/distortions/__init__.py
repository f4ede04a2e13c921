"""Distortions ν of probability, which say how much more the bad outcomes weigh.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.distortions._base import Distortion, Mixture
from skchoquet.distortions._base import DistortionLike as DistortionLike
from skchoquet.distortions._base import as_distortion as as_distortion
from skchoquet.distortions._base import chord_mixture as chord_mixture
from skchoquet.distortions._envelope import safe_mixture as safe_mixture
from skchoquet.distortions._piecewise import CostOfCapital, CVaR, CVaRMixture, PiecewiseLinear
from skchoquet.distortions._piecewise import distortion_or_default as distortion_or_default
from skchoquet.distortions._piecewise import warn_if_confidence_level as warn_if_confidence_level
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
    "Wang",
]
