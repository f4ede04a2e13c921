"""Distortions ν of probability, which say how much more the bad outcomes weigh."""

from skchoquet.distortions._base import Distortion, Mixture
from skchoquet.distortions._piecewise import CVaR, CVaRMixture, PiecewiseLinear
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
