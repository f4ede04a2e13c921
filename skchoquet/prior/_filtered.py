"""Filtered historical simulation: the past rows, as they would be at the coming volatility."""

import numpy as np

from skchoquet._inputs import (
    Dataset,
    check_count,
    check_number,
    find_universe,
    warn_of_still_prices,
)
from skchoquet.forecast import (
    check_flag,
    faded,
    filled_apart,
    filter_volatility,
    find_cash,
    known_mean,
    staleness,
)
from skchoquet.prior._law import ScenarioLaw
from skchoquet.prior._sample import SamplePrior


class FilteredPrior(SamplePrior):
    """The training observations, rescaled to the coming volatility and weighted by their age.

    Observation t becomes m + (x_t − m) s_next/s_t, for the mean m. The scale s_t of each asset is
    forecast from the observations before t, by an exponentially weighted mean of absolute
    deviations that is pulled toward their mean over the window. `mu` and `covariance` are the
    moments of these scenarios.

    Missing returns, as before a listing or during a halt, are estimated from the other assets.
    A price that is unchanged for a long time, or on half its days, counts as missing too, unless
    both half-lives are None. Cash, and markets that close at weekends, do not.

    Parameters
    ----------
    volatility_half_life : positive float or None, default=30
        The half-life of the scale, in observations. With None, the returns are not rescaled.
    memory_half_life : positive float or None, default=None
        The age at which an observation is half as likely as the latest. None makes them equally
        likely.
    demean : bool, default=False
        Set each mean to 0. A few years of returns say little about the mean, and an optimiser
        would chase the noise.
    horizon : int, default=1
        The number of observations for which the portfolio is held. A forecast ages meanwhile, so
        the scenarios are widened by as much as forecasts of that age fell short in the window. They
        remain returns of one observation: for those over several, use `PathPrior(horizon=...)`.
    long_run_share : float in (0, 1], default=0.5
        The share of the window's mean in each scale. A lower value follows volatility more closely,
        and leads to more trading.
    min_observations : int, default=20
        An asset with missing returns and fewer returns than this is non-investable.
    max_gap : int, default=5
        An asset that has had no return for more observations than this is non-investable.
    detect_halts : bool, default=True
        Treat a price that is unchanged for too long as missing. If False, every return of 0 is
        taken as real.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        One scenario for each training observation, in order. Non-investable assets are NaN.
    excluded_ : dict
        Those assets, each with the reason. A warning names them too.

    See Also
    --------
    TailPrior : Rescales the whole history to today's volatilities and correlations.
    PathPrior : Simulates returns over a horizon of several observations.

    References
    ----------
    Hull and White (1998), "Incorporating volatility updating into the historical simulation method
    for value-at-risk", *Journal of Risk*.

    Examples
    --------
    >>> from skchoquet.prior import FilteredPrior
    >>> calm, wild = [[0.01], [-0.01]] * 50, [[0.03], [-0.03]] * 50
    >>> law = FilteredPrior(10, long_run_share=0.01).fit(calm + wild).return_distribution_
    >>> law.returns[[98, 198], 0].round(2)
    array([0.03, 0.03])
    """

    detect_halts = True  # For pickles of formats 2 and 3, which have none.
    _allows_nan = True

    def __init__(
        self,
        volatility_half_life: float | None = 30,
        memory_half_life: float | None = None,
        *,
        demean: bool = False,
        horizon: int = 1,
        long_run_share: float = 0.5,
        min_observations: int = 20,
        max_gap: int = 5,
        detect_halts: bool = True,
    ) -> None:
        self.volatility_half_life = volatility_half_life
        self.memory_half_life = memory_half_life
        self.demean = demean
        self.horizon = horizon
        self.long_run_share = long_run_share
        self.min_observations = min_observations
        self.max_gap = max_gap
        self.detect_halts = detect_halts

    def _follows_dates(self) -> bool:
        return True

    def _learn(self, data: Dataset) -> None:
        self._check_parameters()
        follows_time = self.volatility_half_life is not None or self.memory_half_life is not None
        if follows_time:
            data = self._in_time_order(data)
        elif self.detect_halts:
            warn_of_still_prices(data.table)
        universe = find_universe(
            data, self.min_observations, self.max_gap, halts=follows_time and self.detect_halts
        )
        returns, investable = universe.returns, universe.investable
        self._exclude(universe.excluded)
        given = data.probabilities
        memory = self.memory_half_life
        p = given if memory is None else faded(given, len(returns), memory)
        if self.volatility_half_life is None:
            scenarios = filled_apart(returns, find_cash(returns))
        else:
            table = data.table.select(investable).with_values(returns)
            filtered = filter_volatility(
                table, given, self.volatility_half_life, self.long_run_share
            )
            coming = filtered.next_size * staleness(filtered, self.horizon)
            scenarios = filtered.blends.together(filtered.shocks * coming)
            scenarios += known_mean(returns, p) - np.average(scenarios, axis=0, weights=p)
        if self.demean:
            scenarios = scenarios - scenarios[0]  # So that a constant asset becomes exactly 0.
            scenarios -= np.average(scenarios, axis=0, weights=p)
        self.return_distribution_ = ScenarioLaw.of(scenarios, p, investable)

    def _check_parameters(self) -> None:
        for name in ("volatility_half_life", "memory_half_life"):
            if getattr(self, name) is not None:
                check_number(getattr(self, name), name, 0, strict=True)
        check_flag(self.demean, "demean")
        check_flag(self.detect_halts, "detect_halts")
        check_count(self.horizon, "horizon")
        check_number(self.long_run_share, "long_run_share", 0, 1, strict=True)
        check_count(self.min_observations, "min_observations", 2)
        check_count(self.max_gap, "max_gap", 0)
