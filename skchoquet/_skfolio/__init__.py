"""Every use of skfolio's private names. tests/test_skfolio_contract.py pins each of them."""

from skchoquet._skfolio._estimators import (
    Composition,
    Optimiser,
    Optimization,
    fall_back,
    fit_part,
    holdings_after,
    link_periods,
    position_returns,
    with_year,
)
from skchoquet._skfolio._terms import CAPS, PATH_CAPS, SQUARED_CAPS, Terms, ratio_normalisation

__all__ = [
    "CAPS",
    "PATH_CAPS",
    "SQUARED_CAPS",
    "Composition",
    "Optimiser",
    "Optimization",
    "Terms",
    "fall_back",
    "fit_part",
    "holdings_after",
    "link_periods",
    "position_returns",
    "ratio_normalisation",
    "with_year",
]
