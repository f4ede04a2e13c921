"""The one door through which every public call's data enters."""

from skchoquet._inputs._numbers import (
    as_finite,
    as_floats,
    check_count,
    check_levels,
    check_mixing_weights,
    check_number,
    check_sample_weight,
)

__all__ = [
    "as_finite",
    "as_floats",
    "check_count",
    "check_levels",
    "check_mixing_weights",
    "check_number",
    "check_sample_weight",
]
