"""The forecast that a portfolio's models give, which moves on with each new row."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import Calendar, Dataset, Table, screen_columns, seems_per_cent
from skchoquet._stored import stored_as
from skchoquet._warnings import warn
from skchoquet.distributions import Sample
from skchoquet.exceptions import DataWarning
from skchoquet.forecast._breaks import find_breaks, warn_of_breaks
from skchoquet.forecast._deviations import usual_range
from skchoquet.forecast._draws import Simulation
from skchoquet.forecast._history import FilledHistory
from skchoquet.forecast._paths import PathSet, PathTerms, merged
from skchoquet.forecast._portfolio import PortfolioModel
from skchoquet.forecast._value import Forecast
from skchoquet.measures import rank_weights

_LEAST_NET = 0.25  # Of the gross holdings. 200% long and 100% short has a third.
RESEEDS = 16  # With several independent sets of paths, so many give the error to about an eighth.


@stored_as("simulated forecast")
@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedForecast(Forecast):
    """`table` has every row and column seen, and its first `n_fitted` rows set the parameters."""

    table: Table
    n_fitted: int
    model: PortfolioModel
    n_paths: int
    seed: int
    detect_halts: bool
    # The holdings' mean return in one row, "sample", or each column's own.
    assumed: float | str | Array
    widening: float = 1.0

    @cached_property
    def law(self) -> Sample:
        return next(self._laws(self.model.today(self.simulation)))

    @property
    def mean(self) -> float:
        mean = self.terms.mean
        return (1 + mean) ** self.horizon - 1 if self.compounded else mean * self.horizon

    @property
    def count(self) -> int:
        """The number of equally likely outcomes in each of its distributions."""
        return self.model.count(self.simulation)

    @property
    def fitted_rows(self) -> Table:
        return self.table.take(slice(self.n_fitted))

    @cached_property
    def drawdown(self) -> Sample:
        if self.horizon == 1:
            return Sample(np.maximum(-self.law.values, 0))
        sets = self.model.today(self.simulation)
        return Sample._from_sorted(merged(sets, self.terms.drawdown, self.count)[0], None)

    @cached_property
    def standard_error(self) -> float:
        """How far another seed would move the risk. Sets are independent, so variances add."""
        if self.horizon == 1:
            return 0.0
        risks = []
        for seed in np.random.default_rng(self.seed).integers(2**63, size=RESEEDS).tolist():
            simulation = self.simulation._replace(seed=seed)
            sets = self.model.today(simulation)
            risks.append([s.share * self._risk([s._replace(share=1.0)], self.terms) for s in sets])
        return float(np.sqrt(np.var(risks, axis=0, ddof=1).sum()))

    @cached_property
    def in_per_cent(self) -> bool:
        calendar = Calendar.of(None, self.model.year)
        return seems_per_cent(Table(self.model.history.fitted, known_calendar=calendar))

    @cached_property
    def terms(self) -> PathTerms:
        return self._terms(1.0, self.cost)

    def risk_of_multiples(self) -> Callable[[float, float], float]:
        """The risk of any multiple of the holdings at any cost, from one simulation."""
        sets = self.model.today(self.simulation)
        return lambda multiple, cost: self._risk(sets, self._terms(multiple, cost))

    def of_book(self, weights: Array) -> "SimulatedForecast":
        """The models are fitted on the same rows as before, and follow the rest."""
        if np.array_equal(weights, self.weights):
            return self
        other = replace(
            self, weights=weights, assumed=mean_for(weights, self.weights, self.assumed)
        )
        if weights.any() and np.array_equal(weights != 0, self.weights != 0):
            return replace(other, model=self.model.at(weights[weights != 0]))
        rest = self.table.take(slice(self.n_fitted, None))
        model = fit_portfolio(self.fitted_rows, weights, self.model.year, self.detect_halts)
        if len(rest):
            model = replace(model, history=model.history.extended(held_columns(rest, weights))[0])
        return replace(other, model=model)

    def after_trading_to(self, weights: Array) -> "SimulatedForecast":
        return replace(self.of_book(weights), assumed=self.assumed)

    def after(self, later: Table) -> "SimulatedForecast":
        """The forecast once some more rows are known."""
        model = self.followed(later)[0]
        table = self._joined(later)
        return replace(self, table=table, model=model, as_of=table.calendar.last)

    def along(self, later: Table, rows: Indices) -> Iterator[Sample]:
        model, ends = self.followed(later.take(slice(max(rows[-1], 1))))
        for sets in model.along(self.simulation, ends[rows]):
            yield from self._laws(sets)

    def outcomes(self, later: Table) -> Array:
        values = np.zeros(later.values.shape)
        if self.weights.any():
            held = held_columns(later, self.weights)
            values[:, self.weights != 0] = self.model.history.completed(held)
        return values

    @property
    def simulation(self) -> Simulation:
        return Simulation(self.horizon, self.n_paths, self.seed)

    @cached_property
    def gains(self) -> Array:
        """What each holding is assumed to earn in one row, if the mean is known by asset."""
        if isinstance(self.assumed, str):  # As the models do, it leaves out any absurd gain.
            returns = self.model.history.fitted @ self.model.weights
            usual = self.model.history.fitted[returns <= sum(usual_range(returns))]
            return usual.mean(axis=0) * self.model.weights
        if np.ndim(self.assumed) and self.weights.any():
            return np.asarray(self.assumed)[self.weights != 0] * self.model.weights
        return np.zeros(len(self.model.weights))

    def _terms(self, multiple: float, cost: float) -> PathTerms:
        """An unlevered long position cannot lose more than everything, if returns are fractions."""
        mean = self.assumed if isinstance(self.assumed, float) else float(self.gains.sum())
        invested, floor = multiple * float(self.weights.sum()), -np.inf
        is_unlevered = self.weights.min() >= 0 and 0 < invested <= 1 + 1e-9
        if is_unlevered and self.model.history.fitted.min() >= -1:
            floor = -min((invested + cost) * self.horizon, 1.0)
        return PathTerms(multiple * mean - cost, self.compounded, floor, multiple * self.widening)

    def _joined(self, later: Table) -> Table:
        return Dataset(self.table).followed_by(Dataset(later)).table

    def followed(self, later: Table) -> tuple[PortfolioModel, Indices]:
        held, history = held_columns(later, self.weights), self.model.history
        screen_columns(held, history.values)
        history, ends = history.extended(held)
        n_breaks = len(find_breaks(history.values.T))
        if n_breaks and n_breaks > len(find_breaks(self.model.history.values.T)):
            warn_of_breaks(held_columns(self._joined(later), self.weights))
        return replace(self.model, history=history), ends

    def _laws(self, sets: Iterable[PathSet]) -> Iterator[Sample]:
        terms = self.terms
        found = terms.quantiles(sets, self.count)
        is_cut = found[:, found.shape[1] // 1000] == terms.floor
        if is_cut.any() and not self.compounded:
            warn(
                "The forecast is cut off at the loss of everything, taking returns as fractions. "
                "If they are in per cent, divide them by 100.",
                DataWarning,
            )
        return (Sample._from_sorted(values, None) for values in found)

    def _risk(self, sets: list[PathSet], terms: PathTerms) -> float:
        found = terms.quantiles(sets, self.count)[0]
        return -float(rank_weights(self.distortion, self.count) @ found)

    def _parts(self) -> Array:
        """A mean that is not known by asset is shared as the risk is, and so are costs."""
        parts, gains = np.zeros(len(self.weights)), self.horizon * self.gains
        if self.weights.any():
            found = self.model.risk_shares(self.simulation, self.distortion, self.compounded)
            parts[self.weights != 0] = found * (self.risk + gains.sum()) - gains
        return parts


def mean_for(weights: Array, stated_for: Array, mean: float | str | Array) -> float | str | Array:
    """The mean of some holdings, if one number was stated for others: mean × u·weights / u·stated.

    It is linear, so a difference of holdings has the difference of their means. No asset is
    favoured, so u = 1; but what is mostly hedged earns on both its sides, and u is their signs.
    """
    if not isinstance(mean, float) or not stated_for.any():
        return mean
    is_hedged = abs(stated_for.sum()) < _LEAST_NET * np.abs(stated_for).sum()
    u = np.sign(stated_for) if is_hedged else np.ones(len(weights))
    return mean * float(u @ weights / (u @ stated_for))


def fit_portfolio(table: Table, weights: Array, year: float, detect_halts: bool) -> PortfolioModel:
    held = held_columns(table, weights)
    screen_columns(held)
    history = FilledHistory.of(held, detect_halts)
    warn_of_breaks(held)
    return PortfolioModel.fit(
        history, weights[weights != 0] if weights.any() else np.zeros(1), year
    )


def held_columns(table: Table, weights: Array) -> Table:
    """The assets that are held. With none, a column of zeros stands for them."""
    if weights.any():
        return table.select(weights != 0)
    return table.select(np.zeros(1, dtype=np.intp)).with_values(np.zeros((len(table), 1)))
