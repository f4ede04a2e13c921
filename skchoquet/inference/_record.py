"""The record of some forecasts of risk, beside the returns that followed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from skfolio import MultiPeriodPortfolio
from skfolio.exceptions import OptimizationError

from skchoquet._arrays import Mask
from skchoquet._inputs import check_count, listed
from skchoquet._warnings import warn
from skchoquet.distortions import CVaR, Distortion
from skchoquet.exceptions import DataWarning
from skchoquet.forecast import var_level
from skchoquet.inference._exceedances import BASEL_TAIL, exceedance_tests, traffic_light
from skchoquet.inference._spectral_test import spectral_test
from skchoquet.measures import choquet_expectation


@dataclass(frozen=True, eq=False)
class RiskBacktest:
    """What `backtest_risk` returns.

    Attributes
    ----------
    ratio : float
        The risk of the returns, each divided by the risk forecast for it. Right forecasts give 1,
        and 1.2 means that losses were 20% larger than forecast.
    p_value : float
        The p-value of `spectral_test`. It is small when risk was understated.
    score : float
        The mean FZ0 score, or pinball loss for a `VaR`, of which lower is better. Overstating the
        risk makes it worse, as understating does.
    promised, realised : float
        The mean of the forecast risks, and the risk of all the returns.
    table : DataFrame
        For each test date: its `fold`, the `return` over the horizon that starts there, the `risk`
        forecast for that, the return's `rank` in the forecast, its `score`, and the forecast
        `value_at_risk`. That is at the level of a `CVaR` or a `VaR`, and otherwise at 5%.
        Basel's is `value_at_risk_99`.
    portfolio : MultiPeriodPortfolio
        The backtest, as `cross_val_predict` would give it.
    distortion : Distortion
        The one in which the risks are stated.
    horizon : int
        The horizon of each forecast, in observations.
    overlap : int
        The largest number of test dates within one horizon. The tests count that many overlapping
        forecasts as one observation.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.model_selection import WalkForward
    >>> from skchoquet import RiskForecaster
    >>> from skchoquet.inference import backtest_risk
    >>> returns = np.random.default_rng(0).normal(0, 0.01, 750)
    >>> result = backtest_risk(RiskForecaster(), returns, cv=WalkForward(250, 500))
    >>> result.exceedance_tests().loc["traffic_light", "zone"]
    'green'
    """

    ratio: float
    p_value: float
    score: float
    promised: float
    realised: float
    table: pd.DataFrame
    portfolio: MultiPeriodPortfolio
    distortion: Distortion
    horizon: int = 1
    overlap: int | None = None
    _is_dated: bool = field(default=True, repr=False)  # If not, row 1990 is no year.
    _rows_a_year: float | None = field(default=None, repr=False)
    _is_flat: Mask | None = field(default=None, repr=False)  # The days with no position.
    _model: tuple[str, dict[str, str]] | None = field(default=None, repr=False)  # Its settings.

    def __repr__(self) -> str:
        names = ("promised", "realised", "ratio", "p_value", "score")
        figures = ", ".join(f"{name}={getattr(self, name):.4g}" for name in names)
        return f"RiskBacktest({figures}, rows={len(self.table)})"

    def exceedance_tests(self, last: int | None = None) -> pd.DataFrame:
        """The regulatory backtests, on all dates or on the `last` ones. Basel uses 250.

        See :func:`exceedance_tests`. The expected shortfall is tested if the risk is a `CVaR`.
        The traffic light is counted at 99%, whatever the distortion. A date with no forecast is an
        exception, and one with no position is left out.

        Returns
        -------
        DataFrame
            One row for each test, with its `statistic` and `p_value`. A small p-value is evidence
            against the forecasts.
        """
        if "value_at_risk" not in self.table:
            raise ValueError("This backtest was stored without its value at risk. Run it again.")
        if (known := self._tested).empty:
            raise ValueError("No day of this backtest has a position, so there is nothing to test.")
        known = known if last is None else known.tail(check_count(last, "last"))
        is_shortfall = isinstance(self.distortion, CVaR) and not (known["risk"] <= 0).any()
        shortfall, level = known["risk"] if is_shortfall else None, var_level(self.distortion)
        returns, overlap = known["return"], self.overlap or self.horizon
        tests = exceedance_tests(returns, known["value_at_risk"], level, shortfall, horizon=overlap)
        if "value_at_risk_99" in known:  # One that was stored without it keeps its own level.
            is_hit = ~(returns >= -known["value_at_risk_99"]).to_numpy()
            tests.loc["traffic_light"] = traffic_light(is_hit, BASEL_TAIL, overlap)
        return tests

    @property
    def _tested(self) -> pd.DataFrame:
        """The dates that the regulators' tests count."""
        table, is_flat = self.table, self._is_flat
        if is_flat is None or len(is_flat) != len(table):  # An earlier release kept no such mask.
            is_flat = (table["risk"] == 0) & (table["return"] == 0)
        table = table[~is_flat]
        # A fold that failed has no return either. Only a day with a forecast can be a holiday.
        is_tested = table["return"].notna() | table["value_at_risk"].isna()
        return table[is_tested].fillna({"return": 0.0})


def summarise(
    table: pd.DataFrame, portfolio: MultiPeriodPortfolio, nu: Distortion, horizon: int, overlap: int
) -> RiskBacktest:
    """The `table` has one more column, `is_flat`: the days with no position, which test nothing."""
    known = table.dropna(subset=["return", "risk"])
    if known.empty:
        raise OptimizationError("No fold gave a portfolio with a forecast and an outcome.")
    _warn_of_days_left_out(table)
    known = known if known["is_flat"].all() else known[~known["is_flat"]]
    returns, risks, scores = (known[name].to_numpy() for name in ("return", "risk", "score"))
    ratio = -choquet_expectation(returns / risks, nu) if (risks > 0).all() else np.nan
    if np.isnan(ratio + scores.mean()):
        warn("A forecast risk is not positive, so `ratio` or `score` is NaN.", DataWarning)
    p_value = spectral_test(known["rank"].to_numpy(), nu, horizon=overlap).p_value
    figures = ratio, p_value, float(scores.mean()), float(risks.mean())
    realised = -choquet_expectation(returns, nu)
    is_flat, table = table["is_flat"].to_numpy(), table.drop(columns="is_flat")
    return RiskBacktest(
        *figures, realised, table, portfolio, nu, horizon, overlap, _is_flat=is_flat
    )


def _warn_of_days_left_out(table: pd.DataFrame) -> None:
    if n_flat := table["is_flat"].sum():
        warn(
            f"{n_flat} of the {len(table)} days have no position, and are left out of the tests "
            "and the score.",
            DataWarning,
        )
    if (lacks := table["risk"].isna()).any():
        warn(
            f"{table['fold'][lacks].nunique()} folds gave no forecast, on {lacks.sum()} of the "
            f"{len(table)} days. The figures leave them out, and in `exceedance_tests` each day "
            "with no value at risk is an exception.",
            DataWarning,
        )
    if (empty := table["return"].isna() & ~lacks).any():
        warn(
            f"{empty.sum()} of the {len(table)} days have no outcome, as on a holiday, and are "
            f"left out: {listed(table.index[empty])}.",
            DataWarning,
        )
