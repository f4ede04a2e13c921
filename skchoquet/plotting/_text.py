"""The words and numbers in figures and reports."""

import html
from typing import Any

import numpy as np

from skchoquet.distortions import CVaR, Distortion


def as_text(name: Any) -> str:
    """A user's label, with any markup in it shown and not obeyed, by Plotly or by a browser."""
    return html.escape(str(name), quote=False)


def full_name(distortion: Any) -> str:
    """As `repr`, but with the parameters that are at their defaults too."""
    if not isinstance(distortion, Distortion):
        return as_text(repr(distortion))
    values = ", ".join(f"{name}={value}" for name, value in distortion.get_params().items())
    return as_text(f"{type(distortion).__name__}({values})")


def risk_name(distortion: Distortion) -> str:
    if isinstance(distortion, CVaR):
        return f"Expected shortfall at {100 * (1 - distortion.alpha):g}%"
    return f"Risk under {full_name(distortion)}"


def is_fraction(losses: Any) -> bool:
    """Whether such figures read as per cent. Those in money, or in per cent already, do not."""
    return bool(np.nanmax(np.abs(losses), initial=0.0) <= 1)


def tick_format(losses: Any) -> str:
    return ".2~%" if is_fraction(losses) else ",.4~r"
