"""A fund as the user states it, and the accounting of its years."""

import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import as_floats, check_number, one_column

_ROUNDING = 1e-12  # A balance this small beside the flow that led to it is 0, and no debt.


@dataclass(frozen=True, eq=False)
class Fund:
    r"""A fund's wealth, its yearly cash flows and what it owes, all in today's money.

    Each year starts with its flow. The balance b is then rebalanced, and earns the year's return r:

    .. math:: b_t = W_t + c_t - s \max(W_t, 0), \qquad W_{t+1} = b_t \frac{1 + r_t}{1 + \pi_t}

    A negative balance is a debt. It is not invested, it keeps its real value, and later
    contributions repay it first.

    Parameters
    ----------
    wealth : float
        Today's wealth, before the first flow.
    cash_flows : float or array-like, default=0.0
        The flows c, positive into the fund: one number, one for each year, or paths × years.
    spending_rate : float in [0, 1], default=0.0
        The share s of the wealth that is spent each year, beside the flows.
    inflation : float or str, default=0.0
        The yearly rate π, or the name of the column of the paths that holds it. That column is not
        an asset. Leave it at 0 if the returns are real.
    liability : float or array-like, optional
        What the fund owes at the end of each year: one number, one for each year, or paths × years.
        With one more entry than there are years, the first is today's.

    Examples
    --------
    >>> from skchoquet.planning import Fund
    >>> Fund(wealth=100, cash_flows=-4, inflation=0.025)
    Fund(wealth=100.0, cash_flows=-4.0, spending_rate=0.0, inflation=0.025, liability=None)
    """

    wealth: float
    cash_flows: Any = 0.0
    _: KW_ONLY
    spending_rate: float = 0.0
    inflation: float | str = 0.0
    liability: Any = None

    def __post_init__(self) -> None:
        checked = {
            "wealth": check_number(self.wealth, "wealth"),
            "cash_flows": _read_amounts(self.cash_flows, "cash_flows"),
            "spending_rate": _read_rate(self.spending_rate, "spending_rate", 0),
        }
        if not isinstance(self.inflation, str):
            checked["inflation"] = _read_rate(self.inflation, "inflation", -0.5)
        if self.liability is not None:
            checked["liability"] = _read_amounts(self.liability, "liability")
            if np.min(checked["liability"]) < 0:
                raise ValueError("`liability` is what the fund owes, and cannot be negative.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _read_rate(value: Any, name: str, low: float) -> float:
    if isinstance(value, numbers.Real) and float(value) > 1:
        raise ValueError(f"`{name}` is {value}, which seems to be in per cent. Give a fraction.")
    return check_number(value, name, low, 1)


def _read_amounts(values: Any, name: str) -> float | Array:
    amounts = np.array(as_floats(values, name))
    if amounts.ndim > 2 or amounts.size == 0:
        raise ValueError(
            f"`{name}` must be one number, one for each year, or paths × years, but has the shape "
            f"{amounts.shape}."
        )
    if not np.isfinite(amounts).all():
        raise ValueError(f"`{name}` contains NaN, infinity or a masked value.")
    amounts.flags.writeable = False
    return amounts if amounts.ndim else float(amounts)


@dataclass(frozen=True, eq=False)
class Accounts:
    """A fund laid out on paths. Arrays are years × paths, or years × 1 if the paths agree."""

    wealth: float
    flows: Array
    spending_rate: float
    liability: Array | None  # From today to the last year's end. Today's is NaN if not given.
    n_paths: int

    @classmethod
    def of(cls, fund: Fund, n_years: int, n_paths: int) -> "Accounts":
        flows = _by_year(fund.cash_flows, "cash_flows", (n_years,), n_paths)
        liability = None
        if fund.liability is not None:
            liability = _by_year(fund.liability, "liability", (n_years, n_years + 1), n_paths)
            if len(liability) == n_years:
                liability = np.vstack([np.full_like(liability[:1], np.nan), liability])
        return cls(fund.wealth, flows, fund.spending_rate, liability, n_paths)

    @property
    def final_liability(self) -> Array:
        return np.zeros(1) if self.liability is None else self.liability[-1]

    @property
    def varies_by_path(self) -> bool:
        return self.flows.shape[1] > 1 or len(self.final_liability) > 1

    def take(self, paths: Indices) -> "Accounts":
        def part(values: Array) -> Array:
            return values.take(paths, axis=1) if values.shape[1] > 1 else values

        liability = None if self.liability is None else part(self.liability)
        return replace(self, flows=part(self.flows), liability=liability, n_paths=len(paths))

    def balance(self, wealth: Array, flow: Array) -> Array:
        """What is left to invest after the year's spending and flow. It may be a debt."""
        if self.spending_rate:
            wealth = wealth - self.spending_rate * np.maximum(wealth, 0)
        return wealth + flow

    def run(self, real_return: Callable[[int, Array], Array]) -> Array:
        """The wealth, (years + 1) × paths, given the return in each year at each path's wealth."""
        wealth = np.empty((len(self.flows) + 1, self.n_paths))
        wealth[0] = self.wealth
        for year, flow in enumerate(self.flows):
            balance = self.balance(wealth[year], flow)
            gain = np.maximum(balance, 0)
            gain *= real_return(year, wealth[year])
            np.add(balance, gain, out=wealth[year + 1])
        return wealth

    def is_ruined(self, wealth: Array) -> Mask:
        """For each path, whether its balance was ever negative. A debt lasts to the year's end."""
        return wealth.min(axis=0) < -_ROUNDING * np.abs(self.flows).sum(axis=0)


def _by_year(amounts: float | Array, name: str, lengths: tuple[int, ...], n_paths: int) -> Array:
    if isinstance(amounts, float):
        return np.full((lengths[-1], 1), amounts)
    table = np.atleast_2d(amounts if len(amounts) == n_paths else one_column(amounts))
    if table.shape[1] not in lengths or len(table) not in (1, n_paths):
        found = f"{len(amounts)} entries" if amounts.ndim == 1 else f"the shape {amounts.shape}"
        raise ValueError(
            f"`{name}` has {found}, but there are {n_paths} paths of {lengths[0]} years. Give one "
            "number, one for each year, or a table of paths × years."
        )
    return np.ascontiguousarray((table[:1] if (table == table[0]).all() else table).T)
