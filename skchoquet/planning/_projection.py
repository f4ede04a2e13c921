"""The future of a fund under a given policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet.planning._fund import Fund
from skchoquet.planning._paths import Paths, read_paths
from skchoquet.planning._plan import Plan
from skchoquet.planning._rule import Rule, mix


@dataclass(frozen=True, eq=False)
class Projection:
    """A fund's future on each path, as `project` gives it.

    Attributes
    ----------
    wealth : DataFrame
        Paths × (years + 1), in today's money. Column t is the wealth after t years, before the next
        flow. A negative value is a debt.
    ruin_probability : float
        The share of the paths whose balance is negative at any time.
    funding_ratio : DataFrame or None
        `wealth` over the fund's liability, if it has one. It is NaN where nothing is owed, and
        today if today's liability was not given.
    """

    wealth: pd.DataFrame = field(repr=False)
    ruin_probability: float
    funding_ratio: pd.DataFrame | None = field(default=None, repr=False)


def project(paths: Any, fund: Fund, policy: Any) -> Projection:
    """Run a fund through every path, rebalancing it once a year.

    Parameters
    ----------
    paths : fitted prior, dict or array-like
        A prior with paths of whole years, such as `PathPrior` or an `AssumptionsPrior` around it.
        Or your own yearly returns, as fractions: a dict of paths × years by asset, or an array of
        paths × years × assets. The paths are equally likely.
    fund : Fund
        The wealth, flows, inflation and liability.
    policy : dict, Series, array-like, DataFrame or Plan
        Weights that sum to 1, a table of them as years × assets, or a plan. An asset that is not
        named is not held.

    Returns
    -------
    Projection
        The wealth on each path, the chance of ruin, and the funding ratio.

    See Also
    --------
    best_plan : Choose the policy.

    Examples
    --------
    >>> from skchoquet.planning import Fund, project
    >>> paths = {"stocks": [[0.5, 0.25], [-0.5, 0.25]]}
    >>> future = project(paths, Fund(wealth=100, cash_flows=-40), {"stocks": 1})
    >>> future.wealth.to_numpy().tolist(), future.ruin_probability
    ([[100.0, 90.0, 62.5], [100.0, 30.0, -10.0]], 0.5)
    """
    market, accounts = read_paths(paths, fund)
    wealth = accounts.run(_returns_of(policy, market))
    ratio = None
    if (owed := accounts.liability) is not None:
        ratio = _frame(wealth / np.where(owed > 0, owed, np.nan))
    return Projection(_frame(wealth), float(accounts.is_ruined(wealth).mean()), ratio)


def following(rule: Rule, portfolios: Array, market: Paths) -> Callable[[int, Array], Array]:
    """The real return in each year and at each wealth, under a rule."""

    def real_return(year: int, wealth: Array) -> Array:
        position = rule.position(year, wealth)
        if rule.grid is None:
            return market.real(year, mix(portfolios, position))
        return mix(market.real(year, portfolios), position)

    return real_return


def _returns_of(policy: Any, market: Paths) -> Callable[[int, Array], Array]:
    if isinstance(policy, Plan):
        _require_years(policy.n_years, market)
        return following(policy._rule, market.read_weights(policy.portfolios, "policy"), market)
    table = market.read_weights(policy, "policy")
    if len(table) == 1 and (isinstance(policy, Mapping) or np.ndim(policy) == 1):
        return lambda year, _: market.real(year, table[0])
    _require_years(len(table), market)
    is_dated = isinstance(policy, pd.DataFrame) and policy.index.dtype.kind in "iufM"
    if is_dated and not policy.index.is_monotonic_increasing:
        raise ValueError("The rows of `policy` must be in the order of the years. Sort its index.")
    return lambda year, _: market.real(year, table[year])


def _require_years(n_years: int, market: Paths) -> None:
    if n_years != market.n_years:
        raise ValueError(f"`policy` covers {n_years} years, but `paths` has {market.n_years}.")


def _frame(values: Array) -> pd.DataFrame:
    years, paths = map(pd.RangeIndex, values.shape)
    return pd.DataFrame(values.T, paths.rename("path"), years.rename("year"), copy=False)
