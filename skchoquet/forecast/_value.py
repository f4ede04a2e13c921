"""A forecast as an immutable value, and the kind that a table of scenarios gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import Calendar, Table, listed, seems_per_cent
from skchoquet._stored import stored_as
from skchoquet.distortions import Distortion
from skchoquet.distributions import Sample
from skchoquet.forecast._score import over_horizon
from skchoquet.measures import choquet_expectation, euler_weights


class NoScenariosError(ValueError):
    """A portfolio holds what no scenario describes, as a fallback may."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(ABC):
    """The return of some holdings over a horizon. Each figure is worked out when it is first read.

    Calibration widens one, backtests score them, and the report shows one.
    """

    weights: Array
    names: pd.Index  # The columns, followed by any derivatives.
    distortion: Distortion
    horizon: int
    compounded: bool
    rows_a_year: float | None
    as_of: Any  # The date of the last row that it knows, if the rows have dates.
    cost: float = 0.0  # Of each row.
    is_in_sample: bool = False  # Whether its own scenarios chose the weights, and flatter them.

    @property
    def holdings(self) -> Any:
        """What stands for the same book as the `weights` of a stress."""
        return self.weights

    @property
    def is_needed(self) -> Mask:
        """Whether a column is held, or is the underlying of something that is."""
        return self.weights != 0

    def returns_in(self, table: Table) -> pd.DataFrame:
        """The return of each of its `names` in each row of a table."""
        return table.frame()

    @property
    @abstractmethod
    def law(self) -> Sample:
        """The distribution of the return, net of costs."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean return that it assumes. That of simulated paths differs from it by chance."""

    @abstractmethod
    def of_book(self, weights: Array) -> "Forecast":
        """The same model's forecast for other holdings."""

    def after_trading_to(self, weights: Array) -> "Forecast":
        """As `of_book`, but they replace the holdings, and keep what was assumed of those."""
        return self.of_book(weights)

    @abstractmethod
    def along(self, later: Table, rows: Indices) -> Iterator[Sample]:
        """The distribution that is due before each of some `rows` of those that follow."""

    @abstractmethod
    def outcomes(self, later: Table) -> Array:
        """The assets' returns in rows that follow, as it is to be judged on them."""

    def realised(self, values: Array, cost: float) -> Array:
        """The holdings' return over the horizon from each row of `outcomes`, at this `cost`."""
        return over_horizon(values @ self.weights - cost, self.horizon, self.compounded)

    @abstractmethod
    def _parts(self) -> Array: ...

    @cached_property
    def risk(self) -> float:
        return -choquet_expectation(self.law, self.distortion)

    @cached_property
    def contributions(self) -> pd.Series:
        """Each asset's part of the risk, by Euler's rule."""
        return pd.Series(self._parts(), self.names, name="risk")

    @property
    @abstractmethod
    def in_per_cent(self) -> bool:
        """Whether the held assets' returns look like per cent."""

    @property
    def drawdown(self) -> Sample | None:
        """The distribution of the largest fall on the way, if it has paths."""
        return None


@stored_as("scenario forecast")
@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioForecast(Forecast):
    """From a prior's scenarios. It stands still until the next fit."""

    scenarios: Array
    probabilities: Array
    held_out: Sample | None = None  # The return before costs, as cross-fitting shows it.

    @cached_property
    def law(self) -> Sample:
        gross = self.held_out or Sample(self._returns, self.probabilities)
        return Sample._from_sorted(gross.values - self.horizon * self.cost, gross._unequal)

    @property
    def mean(self) -> float:
        return self.law.mean()

    def of_book(self, weights: Array) -> "ScenarioForecast":
        """A held-out distribution keeps its shape, and follows the mean and the spread."""
        other = replace(self, weights=weights, held_out=None)
        if self.held_out is None:
            return other
        (mean, spread), (new_mean, new_spread) = self._moments(), other._moments()
        if not spread:
            return other
        values = new_mean + (self.held_out.values - mean) * (new_spread / spread)
        return replace(other, held_out=Sample._from_sorted(values, self.held_out._unequal))

    def along(self, later: Table, rows: Indices) -> Iterator[Sample]:
        return repeat(self.law, len(rows))

    def outcomes(self, later: Table) -> Array:
        """A missing return counts as 0, as in skfolio's portfolios. An empty row stays empty."""
        is_missing = np.isnan(later.values)
        return np.where(is_missing & ~is_missing.all(axis=1, keepdims=True), 0.0, later.values)

    def realised(self, values: Array, cost: float) -> Array:
        """Scenarios that compound are bought and held."""
        if self.horizon == 1 or not self.compounded or not self.weights.any():
            return super().realised(values, cost)
        held = np.flatnonzero(self.weights)
        totals = np.array([over_horizon(values[:, k], self.horizon, True) for k in held])
        return self.weights[held] @ totals - self.horizon * cost

    @property
    def in_per_cent(self) -> bool:
        calendar = Calendar.of(None, self.rows_a_year and self.rows_a_year / self.horizon)
        held = Table(self.scenarios[:, self.weights != 0], known_calendar=calendar)
        return seems_per_cent(held, as_scenarios=True)

    @cached_property
    def _returns(self) -> Array:
        return portfolio_returns(self.scenarios, self.weights, self.names)

    def _moments(self) -> tuple[float, float]:
        mean = float(self.probabilities @ self._returns)
        return mean, float(np.sqrt(self.probabilities @ (self._returns - mean) ** 2))

    def _parts(self) -> Array:
        """Optimism is shared as the spread of returns is, and costs as the holdings are."""
        held, p = np.flatnonzero(self.weights), self.probabilities
        positions, cost = self.scenarios[:, held] * self.weights[held], self.horizon * self.cost
        seen = -euler_weights(self._returns, p, self.distortion) @ positions
        parts = cost * shares(np.abs(self.weights))
        parts[held] += seen + (self.risk - cost - seen.sum()) * shares(seen + p @ positions)
        return parts


def portfolio_returns(scenarios: Array, weights: Array, names: pd.Index) -> Array:
    """The return of `weights` in each scenario. What is not held may have none."""
    held = np.flatnonzero(weights)
    outcomes = scenarios[:, held] @ weights[held]
    if not np.isfinite(outcomes).all():
        lacking = listed(names[held][np.isnan(scenarios[:, held]).any(axis=0)])
        raise NoScenariosError(f"The portfolio holds {lacking}, which have no scenarios.")
    return outcomes


def shares(parts: Array) -> Array:
    """The parts over their sum; or equal shares, if they cancel."""
    if abs(parts.sum()) > 1e-9 * np.abs(parts).sum():
        return parts / parts.sum()
    return np.full(len(parts), 1 / max(len(parts), 1))
