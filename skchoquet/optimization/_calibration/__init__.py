"""Refits of an optimiser on parts of its scenarios, and what they say of its coming risk."""

from skchoquet.optimization._calibration._cross_fit import require_prior
from skchoquet.optimization._calibration._refits import Refits, fitted_prior, single_portfolio

__all__ = ["Refits", "fitted_prior", "require_prior", "single_portfolio"]
