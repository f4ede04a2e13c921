"""The forecast of a book with derivatives, which are repriced in every scenario.

1. The book's deltas make a linear portfolio, which gets the forecast that any holdings get.
2. The joint model simulates paths of all that is held, and of the underlyings.
3. The paths are ranked by that portfolio's return y, and each is moved by β(q − y), where q is the
   forecast's quantile of the same rank and β the assets' regression on y. So all the models of
   volatility count, as they do without derivatives.
4. Each asset's path is compounded, and the book is valued at its end.

Every position is bought and held: a stock that was rebalanced would drift apart from its hedge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import Table
from skchoquet._stored import stored_as
from skchoquet.distortions import VaR
from skchoquet.distributions import Sample
from skchoquet.forecast._derivative import WORST_MOVE
from skchoquet.forecast._draws import Simulation
from skchoquet.forecast._holdings import Book, Positions
from skchoquet.forecast._joint import JointProcess
from skchoquet.forecast._joint_paths import MarketPaths
from skchoquet.forecast._paths import PathTerms
from skchoquet.forecast._portfolio import PortfolioModel
from skchoquet.forecast._score import over_horizon
from skchoquet.forecast._simulated import RESEEDS, SimulatedForecast, mean_for
from skchoquet.forecast._value import Forecast, shares
from skchoquet.measures import euler_weights

_TRACE = 1e-9  # Of the gross positions. It keeps an underlying with no delta among those modelled.
_CELLS = 10**7  # Steps × assets × paths, past which there are fewer paths; and sums kept at once.
_CENTRED = PathTerms(0.0, False, -np.inf)


@stored_as("repriced forecast")
@dataclass(frozen=True, eq=False, kw_only=True)
class RepricedForecast(Forecast):
    """`linear` is the forecast of the deltas, and has the rows, the models and the settings."""

    positions: Positions
    linear: SimulatedForecast

    @classmethod
    def of(cls, positions: Positions, linear: SimulatedForecast) -> "RepricedForecast":
        if isinstance(linear.assumed, float) and linear.assumed and not positions.direct.any():
            raise ValueError(
                "`mean` is the return of the columns that are held, but the book has only "
                'derivatives. Leave it at 0, or use "sample".'
            )
        return cls(
            weights=positions.weights,
            names=positions.names,
            distortion=linear.distortion,
            horizon=linear.horizon,
            compounded=linear.compounded,
            rows_a_year=linear.rows_a_year,
            as_of=linear.as_of,
            positions=positions,
            linear=linear,
        )

    @property
    def holdings(self) -> Book:
        return self.positions.book

    @property
    def is_needed(self) -> Mask:
        return self.positions.is_needed

    @property
    def scenarios(self) -> pd.DataFrame:
        """The equally likely moves, of the columns that it needs, on which it has its risk."""
        return pd.DataFrame(self._today, columns=self.positions.columns[self.is_needed])

    @cached_property
    def law(self) -> Sample:
        return self._law_of(self._today)

    @property
    def mean(self) -> float:
        return self.law.mean()

    @property
    def in_per_cent(self) -> bool:
        return self.linear.in_per_cent

    @cached_property
    def standard_error(self) -> float:
        """How far another seed would move the risk."""
        if self.horizon == 1:
            return 0.0
        seeds = np.random.default_rng(self.linear.seed).integers(2**63, size=RESEEDS).tolist()
        risks = [replace(self, linear=replace(self.linear, seed=seed)).risk for seed in seeds]
        return float(np.std(risks, ddof=1))

    @cached_property
    def drawdown(self) -> Sample:
        """The book is repriced after every step of the same paths."""
        if self.horizon == 1 or not self.positions.is_needed.any():
            return Sample(np.maximum(-self.law.values, 0))
        model, simulation = self.linear.model, self.linear.simulation
        ends = np.array([len(model.history.values)])
        sums, logs = (each[0] for each in self._totals(model, ends))
        paths, shifts = self._matched(
            sums, _CENTRED.quantiles(model.today(simulation), model.count(simulation))[0]
        )
        shifts = shifts[np.unique(paths, return_index=True)[1]]
        logs[:], (peak, deepest) = 0.0, np.zeros((2, len(logs)))
        for batch, step, _, deviations in self._paths(model, ends).steps():
            logs[batch] += np.log1p(np.maximum(deviations.T, WORST_MOVE))
            moves = _compounded(logs[batch], shifts[batch], step + 1)
            profits = self.positions.profits(moves, step + 1)
            peak[batch] = np.maximum(peak[batch], profits)
            falls = peak[batch] - profits
            falls = np.minimum(falls / (1 + peak[batch]), 1) if self.compounded else falls
            deepest[batch] = np.maximum(deepest[batch], falls)
        return Sample(deepest)

    def of_book(self, weights: Array) -> "RepricedForecast":
        if np.array_equal(weights, self.weights):
            return self
        positions, linear = replace(self.positions, weights=weights), self.linear
        assumed = mean_for(positions.direct, self.positions.direct, linear.assumed)
        other = linear.of_book(exposures(positions, linear.fitted_rows, self.horizon))
        return self.of(positions, replace(other, assumed=assumed))

    def after(self, later: Table) -> "RepricedForecast":
        """The forecast once some more rows are known."""
        return self.of(self.positions, self.linear.after(later))

    def along(self, later: Table, rows: Indices) -> Iterator[Sample]:
        model, ends = self.linear.followed(later.take(slice(max(rows[-1], 1))))
        return map(self._law_of, self._moves(model, ends[rows]))

    def outcomes(self, later: Table) -> Array:
        return self.linear.outcomes(later)

    def realised(self, values: Array, cost: float) -> Array:
        """Each horizon starts with the book as it is today: the same moneyness and time to run."""
        needed = values[:, self.positions.is_needed]
        found = over_horizon(0.0 * needed.sum(axis=1), self.horizon, False)
        moves = np.zeros(needed.shape)
        for k, column in enumerate(needed.T):
            moves[:, k] = over_horizon(column, self.horizon, True)
        if (is_known := ~np.isnan(found)).any():
            found[is_known] = self.positions.profits(moves[is_known], self.horizon)
        return found - self.horizon * cost

    def returns_in(self, table: Table) -> pd.DataFrame:
        n_columns = table.n_columns
        found = self.positions.repriced(np.nan_to_num(table.values), 1)[:, n_columns:]
        return pd.DataFrame(np.hstack([table.values, np.nan_to_num(found)]), table.rows, self.names)

    def _parts(self) -> Array:
        """Each position's mean loss in the tail. A `VaR` takes a band, as one scenario is noise."""
        positions, nu = self.positions, self.distortion
        is_kept = np.append(positions.is_needed, np.ones(len(positions.derivatives), dtype=bool))
        returns = positions.repriced(self._today, self.horizon, positions.is_needed)
        profits, parts = np.nan_to_num(returns) * self.weights[is_kept], np.zeros(len(is_kept))
        nu = nu._band(len(self.linear.table)) if isinstance(nu, VaR) else nu
        parts[is_kept] = 0.0 - euler_weights(profits.sum(axis=1), None, nu) @ profits
        return parts + (self.risk - parts.sum()) * shares(np.abs(parts))

    def _law_of(self, moves: Array) -> Sample:
        profits = self.positions.profits(moves, self.horizon) - self.horizon * self.cost
        return Sample._from_sorted(np.sort(profits), None)

    @cached_property
    def _today(self) -> Array:
        model = self.linear.model
        return next(self._moves(model, np.array([len(model.history.values)])))

    @cached_property
    def _joint(self) -> JointProcess:
        model = self.linear.model
        return model.joint or JointProcess.fit(model.history.fitted, model.year)

    @cached_property
    def _simulation(self) -> Simulation:
        """The paths add only what the deltas leave out, so fewer serve."""
        horizon, n_paths, seed = self.linear.simulation
        affordable = _CELLS // (horizon * len(self.linear.model.weights))
        return Simulation(horizon, max(min(n_paths // 4, affordable), n_paths // 16, 2), seed)

    @cached_property
    def _drifts(self) -> Array:
        """The mean return in one row of each column that is needed."""
        assumed, direct = self.linear.assumed, self.positions.direct[self.positions.is_needed]
        if not isinstance(assumed, float):
            return self.linear.gains / self.linear.model.weights
        return np.array([mean_for(unit, direct, assumed) for unit in np.eye(len(direct))])

    def _moves(self, model: PortfolioModel, ends: Indices) -> Iterator[Array]:
        """After each of `ends`, equally likely scenarios × needed columns of compounded returns."""
        if not self.positions.is_needed.any():
            yield from np.zeros((len(ends), 1, 0))
            return
        simulation, has_floor = self.linear.simulation, model.history.fitted.min(axis=0) >= -1
        n_paths = len(model.history.values) if self.horizon == 1 else self._simulation.n_paths
        step = max(_CELLS // (n_paths * len(model.weights)), 1)
        for start in range(0, len(ends), step):
            dates = ends[start : start + step]
            sets = model.along(simulation, dates)
            laws = (q for each in sets for q in _CENTRED.quantiles(each, model.count(simulation)))
            for sums, logs, quantiles in zip(*self._totals(model, dates), laws, strict=True):
                paths, shifts = self._matched(sums, quantiles)
                if self.horizon == 1:
                    yield np.maximum(sums[paths] + shifts, np.where(has_floor, WORST_MOVE, -np.inf))
                else:
                    yield _compounded(logs[paths], shifts, self.horizon)

    def _paths(self, model: PortfolioModel, ends: Indices) -> MarketPaths:
        states = self._joint.follow(model.history.values, ends)
        return MarketPaths(self._joint, states, self._simulation, None)

    def _totals(self, model: PortfolioModel, ends: Indices) -> tuple[Array, Array]:
        """Dates × paths × assets: the sum of each path's returns r, and that of ln(1 + r)."""
        paths = self._paths(model, ends)
        sums = np.zeros((len(ends), len(model.weights), paths.n_paths))
        growth = np.ones(sums.shape)
        for batch, _, date, deviations in paths.steps():
            sums[date, :, batch] += deviations
            deviations += 1
            growth[date, :, batch] *= np.maximum(deviations, 1 + WORST_MOVE, out=deviations)
        return sums.swapaxes(1, 2), np.log(np.maximum(growth, 1e-300)).swapaxes(1, 2)

    def _matched(self, sums: Array, quantiles: Array) -> tuple[Indices, Array]:
        """For each scenario, its path, and what is added to each row's returns on that path."""
        means, n_paths = sums.mean(axis=0), len(sums)
        centred = sums - means
        returns = centred @ self.linear.model.weights
        betas = returns @ centred / (returns @ returns or 1.0)
        quantiles = np.repeat(quantiles, -(-n_paths // len(quantiles)))
        paths = np.argsort(returns)[np.arange(len(quantiles)) * n_paths // len(quantiles)]
        shifts = np.outer(quantiles - returns[paths], betas) - means
        return paths, shifts / self.horizon + self._drifts


def exposures(positions: Positions, table: Table, horizon: int) -> Array:
    """The delta in each column, in money, over a typical move. None that is needed has 0."""
    is_needed, found = positions.is_needed, np.zeros(table.n_columns)
    sizes = np.abs(table.values[:, is_needed])
    is_known = np.isfinite(sizes)
    usual = sizes.sum(axis=0, where=is_known) / np.maximum(is_known.sum(axis=0), 1)
    steps = np.maximum(usual * np.sqrt(horizon), 1e-4)
    deltas = positions.deltas(np.zeros((1, len(steps))), horizon, steps)[0]
    trace = _TRACE * np.abs(positions.weights).sum()
    found[is_needed] = np.where(np.abs(deltas) < trace, trace, deltas)
    return found


def _compounded(logs: Array, shifts: Array, n_rows: int) -> Array:
    """(g + s)ⁿ − 1, for a path's geometric mean growth g and the shift s of each of its n rows."""
    growth = np.maximum(np.exp(logs / n_rows) + shifts, 0.0)
    return np.maximum(growth**n_rows - 1, WORST_MOVE)
