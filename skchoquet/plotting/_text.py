"""The words and numbers in figures and reports."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio import FailedPortfolio, MultiPeriodPortfolio, Portfolio

from skchoquet._inputs import Calendar, read_table, seems_per_cent
from skchoquet.distortions import CVaR, Distortion, VaR

_PERIODS = {252: "trading day", 365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}
_MOST_LEVERAGE = 10  # Beyond it, positions that happen to net to 1 are money.


def as_text(name: Any) -> str:
    """A user's label, with any markup in it shown and not obeyed, by Plotly or by a browser."""
    text = html.escape(str(name), quote=False)
    return text.replace("$", "&#36;") if text.count("$") > 1 else text  # A pair would be TeX.


def as_axis(labels: pd.Index) -> Any:
    """Plotly cannot place periods, and would obey markup in other labels."""
    if (dates := Calendar.of(labels).clock) is not None:
        return dates.to_timestamp() if hasattr(dates, "to_timestamp") else dates
    return labels if labels.dtype.kind in "iuf" else list(map(as_text, labels))


def full_name(distortion: Any) -> str:
    """As `repr`, but with the parameters that are at their defaults too."""
    if not isinstance(distortion, Distortion):
        return as_text(repr(distortion))
    values = ", ".join(f"{name}={value}" for name, value in distortion.get_params().items())
    return as_text(f"{type(distortion).__name__}({values})")


def risk_name(distortion: Distortion, capital: bool = True) -> str:
    if isinstance(distortion, CVaR | VaR):
        kind = "expected shortfall" if isinstance(distortion, CVaR) else "value at risk"
        name = f"{kind} at {per_cent(1 - distortion.alpha)}"
    else:
        name = f"risk under {full_name(distortion)}"
    return name[0].upper() + name[1:] if capital else name


def span_name(horizon: int, rows_a_year: float | None, counted: bool = False) -> str:
    """Such as "10 trading days", also where each row is a scenario of that many."""
    if rows_a_year and rows_a_year not in _PERIODS and round(252 / rows_a_year, 6).is_integer():
        horizon, rows_a_year = round(horizon * 252 / rows_a_year), 252
    period = _PERIODS.get(rows_a_year or 0, "observation")  # type: ignore[arg-type]
    return f"{horizon} {period}s" if horizon > 1 else f"one {period}" if counted else period


def plain(value: float, digits: int = 3) -> str:
    """With so many significant digits and no exponent. Less than a millionth is 0."""
    decimals = int(np.clip(digits - 1 - np.floor(np.log10(abs(value) or 1.0)), 0, 6))
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def per_cent(fraction: float) -> str:
    return f"{plain(100 * fraction, 6)}%"


@dataclass(frozen=True)
class Unit:
    """How to write losses and holdings. It follows from the inputs, never from a result's size.

    Only shares of a portfolio, beside returns as fractions, are shown as per cent. Anything else
    is shown as the number that it is, which is right in any unit.
    """

    are_shares: bool = False
    in_per_cent: bool = False  # Whether the returns are so already.
    currency: str = ""  # As the user names the unit of the holdings, safe for a page.

    @classmethod
    def of(cls, weights: ArrayLike, in_per_cent: bool) -> "Unit":
        """Shares are at most 1 each, or else sum to 1."""
        held = np.asarray(weights, dtype=float)
        largest, is_budget = np.abs(held).max(), abs(held.sum() - 1) < 1e-4
        return cls(bool(largest <= (_MOST_LEVERAGE if is_budget else 1 + 1e-4)), in_per_cent)

    @classmethod
    def of_portfolio(cls, portfolio: Portfolio | MultiPeriodPortfolio) -> "Unit":
        periods = portfolio if isinstance(portfolio, MultiPeriodPortfolio) else [portfolio]
        held = [period for period in periods if not isinstance(period, FailedPortfolio)]
        returns = pd.concat([pd.DataFrame(read_table(period.X).frame()) for period in held])
        are_shares = all(cls.of(period.weights, False).are_shares for period in held)
        return cls(are_shares, seems_per_cent(read_table(returns)))

    @property
    def is_fraction(self) -> bool:
        return self.are_shares and not self.in_per_cent

    @property
    def ticks(self) -> str:
        """Plotly's format for an axis of losses."""
        return ".3~%" if self.is_fraction else ",.4~r"

    def amount(self, value: Any, beside: float | None = None) -> str:
        """A loss or a return, with the decimals that suit it, or the figure that it is `beside`."""
        if self.is_fraction:
            return f"{round(float(value), 4) + 0.0:.2%}"
        size = abs(value if beside is None else beside) or 1.0
        digits = 0 if size >= 1000 else int(np.clip(1 - np.floor(np.log10(size)), 2, 8))
        return f"{round(float(value), digits) + 0.0:,.{digits}f}"

    def with_currency(self, text: str) -> str:
        return f"{text} {self.currency}".strip()

    def holding(self, value: float, beside: float) -> str:
        return f"{round(value, 3) + 0.0:.1%}" if self.are_shares else Unit().amount(value, beside)
