"""Holdings as users give them, and as positions beside the columns of a table."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio import FailedPortfolio, MultiPeriodPortfolio, Portfolio

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import Table, as_labels, is_default, listed, read_vector
from skchoquet._stored import stored_as
from skchoquet.forecast._derivative import Derivative, Pricing


@dataclass(frozen=True, init=False, repr=False)
class Book:
    """Positions in money, with a function that reprices each derivative.

    It serves as the `weights` of :class:`~skchoquet.RiskForecaster` and of the functions of
    `skchoquet.stress`, and so in backtests and reports. It cannot be changed, and it pickles if its
    functions do. Without derivatives, it gives the same figures as its dict.

    Parameters
    ----------
    positions : dict, Series or skfolio Portfolio
        Today's value of each holding, negative if it is short. Each name is a column of the returns
        or a derivative. An underlying that is not held needs no position.
    derivatives : dict, optional
        For each derivative, a function `f(moves, rows)` that gives its return in each scenario: its
        new price over today's, less 1. `moves` is a DataFrame with a row for each scenario, of the
        columns' compounded returns since today. `rows` is the number of observations that have
        passed, which is 0 under a shock. For a contract that is worth nothing today, such as a
        future, let the position be the notional, and return the profit on one unit of that.

    See Also
    --------
    RiskForecaster : Forecasts the risk of a book.
    skchoquet.stress.stress_test : Reprices a book in a past crisis or under shocks.

    Examples
    --------
    >>> import numpy as np
    >>> from skchoquet import Book
    >>> from skchoquet.stress import stress_test
    >>> def put(moves, rows):  # At the money, bought for 4% of the stock's price.
    ...     return np.maximum(-moves[0], 0) / 0.04 - 1
    >>> book = Book({0: 100, "put": 4}, derivatives={"put": put})
    >>> stress_test([0.01, -0.02, 0.0], book, {"crash": {0: -0.3}}).losses.round(6).to_dict()
    {'crash': 4.0}
    """

    positions: Mapping[Hashable, float]
    derivatives: Mapping[Hashable, Pricing]

    def __init__(self, positions: Any, derivatives: Mapping[Any, Pricing] | None = None) -> None:
        if isinstance(positions, Portfolio | MultiPeriodPortfolio):
            positions = _portfolio_weights(positions)
        if not isinstance(positions, Mapping | pd.Series):
            raise TypeError(
                "`positions` must be a dict or a Series of amounts by name, or a skfolio "
                f"Portfolio, got {type(positions).__name__}."
            )
        names = as_labels(positions.keys())
        if not names.is_unique:
            raise ValueError(f"`positions` has {listed(names[names.duplicated()])} twice.")
        amounts = read_vector([x for _, x in positions.items()], len(names), names, "positions")
        functions = {} if derivatives is None else derivatives
        if not isinstance(functions, Mapping):
            raise TypeError("`derivatives` must be a dict of a function for each name.")
        if wrong := [name for name, f in functions.items() if not callable(f)]:
            raise TypeError(f"The derivatives {listed(wrong)} need a function `f(moves, rows)`.")
        held = dict(zip(positions.keys(), amounts.tolist(), strict=True))
        object.__setattr__(self, "positions", MappingProxyType(held))
        object.__setattr__(self, "derivatives", MappingProxyType(dict(functions)))

    def __repr__(self) -> str:
        functions = f", derivatives={dict(self.derivatives)}" if self.derivatives else ""
        return f"Book({dict(self.positions)}{functions})"

    def __hash__(self) -> int:
        return hash((frozenset(self.positions.items()), frozenset(self.derivatives)))

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[dict, dict]]:
        return type(self), (dict(self.positions), dict(self.derivatives))

    def __sklearn_clone__(self) -> Self:
        """A pricing function may hold what cannot be copied."""
        return self


@stored_as("positions")
@dataclass(frozen=True, eq=False)
class Positions:
    """The `weights` of the `columns` of a table, followed by those of the `derivatives`."""

    weights: Array
    columns: pd.Index
    derivatives: tuple[Derivative, ...] = ()

    @classmethod
    def read(cls, weights: Any, table: Table, horizon: int = 1) -> "Positions":
        """From any `weights`. The derivatives will be priced up to `horizon` rows ahead."""
        if not isinstance(weights, Book):
            return cls(read_weights(weights, table), table.names)
        amounts, functions, columns = weights.positions, weights.derivatives, table.names
        if both := [name for name in functions if name in columns]:
            raise ValueError(
                f"{listed(both)} are both derivatives of the book and columns of `X`. Drop those "
                "columns to have them repriced, or rename the derivatives."
            )
        direct = {name: amount for name, amount in amounts.items() if name not in functions}
        if unknown := [name for name in direct if name not in columns]:
            raise ValueError(
                f"The book holds {listed(unknown)}, which are neither columns of `X` nor among its "
                f"`derivatives`. The columns are {listed(columns)}."
            )
        held = read_weights(direct or 0.0, table)
        sizes = [amounts.get(name, 0.0) for name in functions]
        if not any(sizes):
            return cls(held, columns)
        found = tuple(Derivative.on(columns, name, f, horizon) for name, f in functions.items())
        return cls(np.append(held, sizes), columns, found)

    @cached_property
    def names(self) -> pd.Index:
        if not self.derivatives:
            return self.columns
        return as_labels([*self.columns, *(each.name for each in self.derivatives)])

    @property
    def direct(self) -> Array:
        """The holding in each column."""
        return self.weights[: len(self.columns)]

    @property
    def held_derivatives(self) -> list[tuple[Derivative, float]]:
        pairs = zip(self.derivatives, self.weights[len(self.columns) :].tolist(), strict=True)
        return [(each, amount) for each, amount in pairs if amount]

    @cached_property
    def is_needed(self) -> Mask:
        """Whether a column is held, or is the underlying of something that is."""
        return np.any([self.direct != 0, *(d.reads for d, _ in self.held_derivatives)], axis=0)

    @property
    def book(self) -> Book:
        held = {name: x for name, x in zip(self.names, self.weights, strict=True) if x}
        return Book(held, {each.name: each.function for each in self.derivatives})

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.names, name=name)

    def repriced(self, moves: Array, rows: int, among: Mask | None = None) -> Array:
        """Scenarios × columns of `moves`, followed by each derivative's return, or NaN if not held.

        The moves may be those of only some columns, `among` which are all that are needed.
        """
        if not self.derivatives:
            return moves
        found = np.full((len(moves), len(self.derivatives)), np.nan)
        for k in np.flatnonzero(self.weights[len(self.columns) :]):
            each = self.derivatives[k]
            found[:, k] = each.returns(
                moves[:, each.reads if among is None else each.reads[among]], rows
            )
        return np.hstack([moves, found])

    def profits(self, moves: Array, rows: int) -> Array:
        """The profit in each scenario, from the `moves` of the columns that are needed."""
        among = self.is_needed
        total = moves @ self.direct[among]
        for each, amount in self.held_derivatives:
            total += amount * each.returns(moves[:, each.reads[among]], rows)
        return total

    def deltas(self, moves: Array, rows: int, steps: Array) -> Array:
        """The slope of `profits` in each of its columns, as a secant over ± its step."""
        among = self.is_needed
        slopes = np.tile(self.direct[among], (len(moves), 1))
        for each, amount in self.held_derivatives:
            reads = each.reads[among]
            slopes[:, reads] += amount * each.deltas(moves[:, reads], rows, steps[reads])
        return slopes


def read_weights(weights: Any, table: Table) -> Array:
    """The holding in each column, from anything but a `Book`."""
    if isinstance(weights, Portfolio | MultiPeriodPortfolio):
        weights = _portfolio_weights(weights)
        if table.columns is not None and not is_default(weights.index):
            weights = weights[weights != 0].to_dict() or 0.0
    if weights is None and table.n_columns > 1:
        raise ValueError(
            f"`X` has {table.n_columns} columns, so give the `weights` at which they are held."
        )
    if weights is None or isinstance(weights, Real):
        weights = np.full(table.n_columns, 1.0 if weights is None else weights)
    return read_vector(weights, table.n_columns, table.columns, "weights", fill=0.0).copy()


def _portfolio_weights(portfolio: Portfolio | MultiPeriodPortfolio) -> pd.Series:
    if isinstance(portfolio, MultiPeriodPortfolio):
        raise ValueError(
            "A MultiPeriodPortfolio has other holdings in each period. Give one of them, such as "
            "the last: `portfolio[-1]`."
        )
    if isinstance(portfolio, FailedPortfolio):
        raise ValueError("The portfolio's optimisation failed, so it has no holdings.")
    is_named = isinstance(portfolio.X, pd.DataFrame)
    return pd.Series(portfolio.weights, portfolio.X.columns if is_named else None)
