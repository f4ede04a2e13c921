"""Scenarios of the whole market over any horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfolio.moments import BaseMu
from skfolio.utils.tools import check_estimator
from sklearn.base import clone

from skchoquet._arrays import MOST_NUMBERS, Array, Indices, Mask
from skchoquet._inputs import (
    Dataset,
    Table,
    Universe,
    check_count,
    listed,
    reads_dataset,
    seems_per_cent,
    warn_of_compounding,
)
from skchoquet._stored import stored_as
from skchoquet.exceptions import ProblemTooLargeError
from skchoquet.forecast import (
    FilledHistory,
    JointProcess,
    MarketPaths,
    Simulation,
    check_flag,
    traded_rows,
    warn_of_breaks,
)
from skchoquet.prior._base import named_scenarios
from skchoquet.prior._description import Description, Means, Paths, year_edges
from skchoquet.prior._history import (
    FEWEST_RETURNS,
    check_history,
    check_horizon,
    fitted_means,
    shrunk_covariance,
    traded_assets,
)
from skchoquet.prior._law import ScenarioLaw
from skchoquet.prior._path_ends import Ends
from skchoquet.prior._sample import SamplePrior

MAX_STEPS = 2_000_000_000  # Paths × horizon × assets to simulate: about a minute.


class PathPrior(SamplePrior):
    """Scenarios of every asset's return over the next day, ten days or year.

    Use it for a limit that is stated over a horizon, and for payoffs that are not linear: an option
    is one more column, repriced on each scenario. An optimiser's risk, caps, targets and costs are
    then all for that horizon. To choose weights alone, `TailPrior` is as good, and quicker.

    Each asset follows its own volatility, which rises more after losses if its history shows that
    asymmetry. What the assets have in common follows a volatility too, so correlations move. A path
    draws short runs of past observations of all the assets together, and both kinds of volatility
    are updated along the path. Autocorrelation, as of funds that report late, is kept where the
    returns clearly show it. Missing returns are estimated from the other assets, and a column that
    is a fixed blend of others remains that blend in each period. Long paths settle to the history's
    volatility. A horizon of over a third of the history gets a warning.

    Parameters
    ----------
    horizon : int, default=1
        The horizon of a scenario, in observations. At 1 there are no draws: each past observation
        is one scenario, or `n_paths` of them repeat the observations as often as `sample_weight`
        asks.
    n_paths : int, default=10000
        The number of scenarios. Paths × horizon × assets may be up to 2 billion.
    compounded : bool, default=True
        Buy and hold each asset, which needs returns as fractions. False sums the returns.
    mu_estimator : BaseMu, optional
        The expected returns of one observation, such as skfolio's `ShrunkMu()`. By default they are
        0.
    annualization_factor : positive float, optional
        The number of observations in a year. By default it is read from the dates, and is 252 if
        there are none.
    random_state : int, Generator or None, default=0
        The seed of the paths.
    detect_halts : bool, default=True
        Treat a price that is unchanged for too long as missing. If False, every return of 0 is
        taken as real.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        The equally likely scenarios, with their moments. Assets that are left out are NaN.
    scenarios_ : DataFrame
        A copy of those scenarios, with a column for each asset.
    horizon_ : int
        The horizon of a scenario, in observations.
    annualization_factor_ : float
        The number of observations in a year, as given or as inferred.
    excluded_ : dict
        The assets that were left out as halted, delisted or too new, each with the reason.
    mu_estimator_ : BaseMu or None
        The fitted `mu_estimator`.

    See Also
    --------
    TailPrior : Rescales the whole history to today's volatilities and correlations.
    AssumptionsPrior : Moves scenarios to your capital market assumptions.
    skchoquet.RiskForecaster : Forecasts the risk of given holdings over a horizon.

    References
    ----------
    Barone-Adesi, Giannopoulos and Vosper (1999), "VaR without correlations for portfolios of
    derivative securities", *Journal of Futures Markets*.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.prior import PathPrior
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2013":, ["AAPL", "KO"]]
    >>> prior = PathPrior(horizon=10).fit(X)
    >>> prior.scenarios_.shape, prior.sample_paths().shape
    ((10000, 2), (10000, 10, 2))
    """

    scenarios_ = property(named_scenarios)
    _earlier: "_Market | None" = None  # The model that `partial_fit` moves on.
    _drawn: Callable[[int], Mask] | None = None  # Which of so many rows the paths may draw.
    _allows_nan = True

    def __init__(
        self,
        *,
        horizon: int = 1,
        n_paths: int = 10_000,
        compounded: bool = True,
        mu_estimator: BaseMu | None = None,
        annualization_factor: float | None = None,
        random_state: Any = 0,
        detect_halts: bool = True,
    ) -> None:
        self.horizon = horizon
        self.n_paths = n_paths
        self.compounded = compounded
        self.mu_estimator = mu_estimator
        self.annualization_factor = annualization_factor
        self.random_state = random_state
        self.detect_halts = detect_halts

    @reads_dataset
    def partial_fit(
        self,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        active_mask: ArrayLike | None = None,
    ) -> Self:
        """Update the scenarios with new observations. Arguments as in `fit`.

        The model keeps its parameters unless a new asset has become investable, so call `fit`
        again every few months.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._earlier = self._market if self.__sklearn_is_fitted__() else None
        try:
            return super().partial_fit(X, y, sample_weight, active_mask)
        finally:
            self._earlier = None

    def sample_paths(self) -> Array:
        """The return of each period along the paths that end in `scenarios_`.

        Returns
        -------
        ndarray of shape (n_paths, horizon, n_assets)
            It is made anew on each call, and may have up to 250 million numbers.
        """
        self._require_current()
        scenarios, assets = self.return_distribution_.returns, self._market.assets
        if self.horizon_ == 1:
            return scenarios[:, None].copy()
        _require_room(scenarios.size * self.horizon_, MOST_NUMBERS, "Paths × horizon × assets")
        paths = np.full((len(scenarios), self.horizon_, len(assets)), np.nan)
        for batch, step, returns in self._ends.steps():
            paths[batch, step, assets] = returns.T
        paths[..., np.isnan(scenarios[0])] = np.nan
        return paths

    def _by_year(self) -> Array:
        """Paths × years × assets: each year's total, with no more than one row held at a time."""
        scenarios, assets = self.return_distribution_.returns, self._market.assets
        ends = year_edges(self.horizon_, self.annualization_factor_)[1:]
        if len(ends) == 1:
            return scenarios[:, None].copy()
        _require_room(scenarios.size * len(ends), MOST_NUMBERS, "Paths × years × assets")
        years = np.full((len(scenarios), len(ends), len(assets)), np.nan)
        places, total = {end: place for place, end in enumerate(ends.tolist())}, np.zeros(1)
        for batch, step, returns in self._ends.steps():
            total = total + returns * (1 + total if self._ends.compounds.all() else 1)
            if step + 1 in places:
                years[batch, places[step + 1], assets], total = total.T, np.zeros(1)
        years[..., np.isnan(scenarios[0])] = np.nan
        return years

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if self._drawn is not None:
            twin._drawn = self._drawn
        return twin

    def _learn(self, data: Dataset) -> None:
        horizon = check_count(self.horizon, "horizon")
        n_paths, n_assets = check_count(self.n_paths, "n_paths", 2), data.table.n_columns
        if horizon > 1 or data.probabilities is not None:
            _require_room(n_paths * horizon * n_assets, MAX_STEPS, "Paths × horizon × assets")
            _require_room(n_paths * n_assets, MOST_NUMBERS, "Paths × assets")
        data = self._in_time_order(data)
        places = np.arange(-len(data.table), 0) if self._counted is None else self._counted
        if (p := data.probabilities) is not None and not p.all():  # Such rows tell it nothing.
            data, places = data.take(np.flatnonzero(p)), places[p > 0]
        universe, traded = traded_assets(data, FEWEST_RETURNS, self.detect_halts)
        self._exclude(universe.excluded)
        warn_of_breaks(traded)
        market = self._market_of(data, universe, traded)
        history, table = market.history, data.table.select(market.assets)
        check_horizon(horizon, len(history.values))
        p = self._draw_from(data.probabilities, market.kept)

        self.mu_estimator_, means = check_estimator(self.mu_estimator, None, BaseMu), np.zeros(1)
        if self.mu_estimator_ is not None:
            seen = table.take(market.kept).with_values(history.values)
            means = fitted_means(self.mu_estimator_, seen, p, data.table.columns is not None)
        states = market.process.follow(history.values, np.array([len(history.values)]))
        paths = MarketPaths(market.process, states, Simulation(horizon, n_paths, market.seed), p)
        ends = Ends(paths, horizon, means + np.zeros(table.n_columns), self._compounds(table))
        self._ends, scenarios = ends.centred()

        is_offered, covariance = universe.investable[market.assets], None
        if not is_offered.all():  # Some have been halted or have gone since the fit.
            scenarios = scenarios[:, is_offered]
        if len(history.values) <= scenarios.shape[1]:
            covariance = shrunk_covariance(scenarios, None, history.values[:, is_offered])
        self._market, self._rows = market, places[market.kept][paths.rows] if horizon == 1 else None
        self.horizon_, self.annualization_factor_ = horizon, data.table.calendar.rate
        self.return_distribution_ = ScenarioLaw.of(
            scenarios, None, universe.investable, covariance=covariance
        )

    def _market_of(self, data: Dataset, universe: Universe, traded: Table) -> "_Market":
        """The model that it has, if that knows all the investable assets, or a new one."""
        year, earlier = data.table.calendar.rows_a_year, self._earlier
        settings = year, self.detect_halts
        if earlier and earlier.settings == settings and earlier.assets[universe.investable].all():
            new = data.take(slice(earlier.n_seen, None))
            is_listed = True if new.active is None else new.active
            values = np.where(is_listed, new.table.values, np.nan)
            return earlier.after(new.table.with_values(values).select(earlier.assets))
        check_history(type(self).__name__, traded, None, year)
        history = FilledHistory.judged(traded, universe.halts, universe.investable)
        kept = traded_rows(traded.values)
        seed = int(np.random.default_rng(self.random_state).integers(2**63))
        process = JointProcess.fit(history.values, year)
        return _Market(universe.investable, settings, history, process, kept, len(traded), seed)

    def _draw_from(self, probabilities: Array | None, kept: Indices) -> Array | None:
        """The chance with which a path draws each of the rows that the model has kept."""
        chances: Any = None if probabilities is None else probabilities[kept]
        if self._drawn is not None:
            chances = self._drawn(len(kept)) * (1.0 if chances is None else chances)
        return None if chances is None else chances / chances.sum()

    def _compounds(self, table: Table) -> Mask:
        """For each asset, whether its wealth compounds, and so stays above 0."""
        if not check_flag(self.compounded, "compounded"):
            return np.zeros(table.n_columns, dtype=bool)
        is_fraction, is_per_cent = np.nanmin(table.values, axis=0) >= -1, seems_per_cent(table)
        if self.horizon == 1:
            return is_fraction & (not is_per_cent)
        if not is_fraction.all():
            raise ValueError(
                f"`compounded` needs returns as fractions, but {listed(table.names[~is_fraction])} "
                "lose more than 100% in a row. If they are in per cent, divide them by 100. To add "
                "returns up, set `compounded=False`."
            )
        warn_of_compounding(is_per_cent)
        return is_fraction

    def _describe(self) -> Description:
        return replace(
            super()._describe(),
            compounded=bool(self.compounded),
            rows=self._rows,
            is_simulated=self.horizon_ > 1,
            means=Means.of(self.mu_estimator),
            paths=Paths(self.sample_paths, self._by_year),
        )

    def _follows_dates(self) -> bool:
        return self.horizon == 1  # Over a longer horizon, it is fitted again on resampled rows.


def drawing_from(prior: Any, drawn: Callable[[int], Mask]) -> Any:
    """A clone of any prior, in which all paths draw only the past rows that `drawn` picks."""
    twin = clone(prior)
    for part in (twin, *twin.get_params().values()):
        if isinstance(part, PathPrior):
            part._drawn = drawn
    return twin


@stored_as("market model")
@dataclass(frozen=True, eq=False)
class _Market:
    """The model of some `assets`. Of `n_seen` rows, it has `kept` those with a return."""

    assets: Mask
    settings: tuple  # What would call for a new fit, were it to change.
    history: FilledHistory
    process: JointProcess
    kept: Indices
    n_seen: int
    seed: int

    def after(self, new: Table) -> "_Market":
        history, ends = self.history.extended(new)
        kept = np.append(self.kept, self.n_seen + np.flatnonzero(np.diff(ends)))
        process = self.process.with_rows(history.values)
        n_seen = self.n_seen + len(new)
        return replace(self, history=history, process=process, kept=kept, n_seen=n_seen)


def _require_room(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ProblemTooLargeError(
            f"{what} is {size:,}, past the limit of {limit:,}. Use fewer paths or assets, or "
            "weekly or monthly returns."
        )
