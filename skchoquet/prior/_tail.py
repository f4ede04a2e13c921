"""A long history's tails, at today's volatilities and correlations."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from skfolio.moments import BaseMu
from skfolio.utils.tools import check_estimator

from skchoquet._arrays import Array
from skchoquet._inputs import Dataset, Span, check_count, check_number, rows_in
from skchoquet.forecast import faded, filter_volatility, known_mean
from skchoquet.prior._description import Description, Means
from skchoquet.prior._history import check_history, fitted_means, shrunk_covariance, traded_assets
from skchoquet.prior._law import ScenarioLaw
from skchoquet.prior._sample import SamplePrior
from skchoquet.transport import LocationScatter, PointCloud, barycentric_covariance, carry, moments

_VOLATILITY_MEMORY, _CORRELATION_MEMORY = Span(30, at_least=8), Span(126, at_least=36)
_LONG_RUN_SHARE = 0.25  # Keeps a calm spell from making the next crash look many times larger.
_COMMON_SHARE = 0.5  # An asset's own swing in volatility is about as much noise as news.
_TOLERANCE = 1e-4  # Of the barycenter; its members are known to a few per cent at best.


class TailPrior(SamplePrior):
    """Scenarios that remember old crashes, at today's volatilities and correlations.

    A short window forgets the last crash, and a long one misses today's market. This prior takes
    the shape of the distribution from all the history that it is given, and the scale from the
    recent past. Ten years of daily returns suit it, or thirty of monthly ones.

    1. Each past return is divided by the volatility that was forecast for it, and multiplied by
       today's. Half of today's change in volatility is the asset's own, and half the market's.
    2. Three covariances are merged by their Wasserstein barycenter: that of these rescaled
       returns, that of the recent ones among them, and that of the recent returns as they were.
    3. The rescaled returns are moved to that covariance by the optimal transport map.

    Returns that are missing, as before a listing or during a halt, are estimated from the other
    assets, so a young asset does not shorten their history. A column that is a fixed blend of
    others stays that blend, and cash has no part in the market's volatility.

    Parameters
    ----------
    annualization_factor : positive float, optional
        The number of observations in a year. By default it is read from the dates, and is 252 if
        there are none.
    mu_estimator : BaseMu, optional
        The expected returns, such as skfolio's `ShrunkMu()`. Return targets, ratios and frontiers
        need one. By default every mean is 0, which suits minimising risk. It sees the investable
        assets, and a `sample_weight` only if its `fit` takes one.
    volatility_memory : positive float, optional
        The half-life of volatility, in years. The default is 30 trading days, or 8 observations
        if that is longer.
    correlation_memory : positive float, optional
        The half-life of the recent covariances, in years. The default is half a year, or 36
        observations if that is longer.
    min_observations : int, default=20
        An asset with missing returns and fewer known ones than this is left out.
    detect_halts : bool, default=True
        Treat a price that is unchanged for too long as missing. If False, every return of 0 is
        taken as real.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        One scenario for each training observation, in order. Assets that are left out are NaN. With
        no more observations than assets, only the volatilities are merged, and `covariance` has its
        correlations shrunk by Ledoit and Wolf's rule.
    annualization_factor_ : float
        The number of observations in a year, as given or as inferred.
    excluded_ : dict
        The assets that were left out as halted, delisted or too new, each with the reason. A
        warning names them too.
    mu_estimator_ : BaseMu or None
        The fitted `mu_estimator`.

    See Also
    --------
    PathPrior : Simulates returns over a horizon of several observations.
    FilteredPrior : Filtered historical simulation, with half-lives that you set.
    skchoquet.make_recommended_portfolio : A `ChoquetPortfolio` with the recommended settings.

    References
    ----------
    Hull and White (1998), "Incorporating volatility updating into the historical simulation method
    for value-at-risk", *Journal of Risk*.

    Yannacopoulos (2021), *Decision Theory and Optimal Transport*, slides.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.optimization import MeanRisk
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.prior import TailPrior
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2013":]
    >>> model = MeanRisk(prior_estimator=TailPrior()).fit(X)
    >>> model.prior_estimator_.annualization_factor_
    252.0
    """

    detect_halts = True  # For pickles of format 3, which have none.
    _allows_nan = True

    def __init__(
        self,
        *,
        annualization_factor: float | None = None,
        mu_estimator: BaseMu | None = None,
        volatility_memory: float | None = None,
        correlation_memory: float | None = None,
        min_observations: int = 20,
        detect_halts: bool = True,
    ) -> None:
        self.annualization_factor = annualization_factor
        self.mu_estimator = mu_estimator
        self.volatility_memory = volatility_memory
        self.correlation_memory = correlation_memory
        self.min_observations = min_observations
        self.detect_halts = detect_halts

    def _describe(self) -> Description:
        return replace(super()._describe(), means=Means.of(self.mu_estimator))

    def _follows_dates(self) -> bool:
        return True

    def _learn(self, data: Dataset) -> None:
        data = self._in_time_order(data)
        year, p = data.table.calendar.rows_a_year, data.probabilities
        fast = _half_life(self.volatility_memory, "volatility_memory", year, _VOLATILITY_MEMORY)
        slow = _half_life(self.correlation_memory, "correlation_memory", year, _CORRELATION_MEMORY)
        fewest = check_count(self.min_observations, "min_observations", 2)
        universe, table = traded_assets(data, fewest, self.detect_halts)
        check_history(type(self).__name__, table, p, year)
        self._exclude(universe.excluded)

        filtered = filter_volatility(table, p, fast, _LONG_RUN_SHARE)
        shocks, _, sizes, next_size, blends, is_cash = filtered
        as_they_were, varies = shocks * sizes, shocks.any(axis=0)
        scenarios, is_wide = np.zeros_like(shocks), False
        for group in filter(np.any, (varies & is_cash, varies & ~is_cash)):
            today = next_size[group]
            today = today ** (1 - _COMMON_SHARE) * np.exp(_COMMON_SHARE * np.log(today).mean())
            rows = shocks[:, group] * today
            scenarios[:, group], is_wide = _merged(rows, as_they_were[:, group], p, slow)
        scenarios = blends.together(scenarios)
        covariance = shrunk_covariance(scenarios, p) if is_wide else None

        self.mu_estimator_ = check_estimator(self.mu_estimator, None, BaseMu)
        if self.mu_estimator_ is not None:
            whole = blends.together(as_they_were) + known_mean(table.values, p)
            seen = table.with_values(np.where(np.isnan(table.values), whole, table.values))
            scenarios += fitted_means(self.mu_estimator_, seen, p, data.table.columns is not None)
        self.annualization_factor_ = year
        self.return_distribution_ = ScenarioLaw.of(
            scenarios, p, universe.investable, covariance=covariance
        )


def _half_life(years: float | None, name: str, year: float, default: Span) -> float:
    if years is None:
        return rows_in(default, year)
    return year * check_number(years, name, 0, strict=True)


def _merged(
    rows: Array, as_they_were: Array, p: Array | None, half_life: float
) -> tuple[Array, bool]:
    """The rows at the barycenter of three covariances, and whether only volatilities could merge.

    Each asset is measured in its own volatility, so that a calm one counts as much as a wild one.
    """
    recent = faded(p, len(rows), half_life)
    rows = rows - known_mean(rows, p)
    units = np.sqrt(known_mean(rows**2, p))
    units[units == 0] = 1.0
    rows, raw = rows / units, as_they_were / units
    members = {
        "rescaled": (rows, p),
        "rescaled and recent": (rows, recent),
        "recent": (raw, recent),
    }
    if (len(rows) if p is None else np.count_nonzero(p)) > rows.shape[1]:
        covariances = np.array([moments(*member)[1] for member in members.values()])
        with suppress(ValueError):  # They may still be singular in different directions.
            merged = barycentric_covariance(
                covariances, np.full(3, 1 / 3), list(members), _TOLERANCE
            )
            target = LocationScatter(np.zeros(len(units)), merged)
            return units * carry(PointCloud(rows, p), target, None).points, False
    variances = [known_mean((x - known_mean(x, q)) ** 2, q) for x, q in members.values()]
    return units * np.sqrt(variances).mean(axis=0) * rows, True
