"""The risk that an optimiser promised, beside the loss that followed."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio import FailedPortfolio, MultiPeriodPortfolio, Portfolio
from skfolio.exceptions import OptimizationError
from sklearn.base import clone
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from skchoquet._arrays import Indices
from skchoquet._inputs import (
    Dataset,
    read_dataset,
    read_table,
    require_time_order,
    warn_if_held_returns_are_missing,
)
from skchoquet._skfolio import holdings_after, link_periods
from skchoquet.distortions import Distortion, DistortionLike, Mixture, distortion_or_default
from skchoquet.distributions import Sample
from skchoquet.inference._pipelines import fit_model, last_step
from skchoquet.inference._score import fz0_scores, scored_levels
from skchoquet.inference._spectral_test import spectral_test
from skchoquet.measures import choquet_expectation
from skchoquet.optimization import CalibratedPortfolio
from skchoquet.optimization._calibrated import reported_distortion
from skchoquet.optimization._calibration import (
    Refits,
    fitted_prior,
    require_prior,
    single_portfolio,
)

_Period = tuple[Portfolio, Sample | None]  # What followed a fit, and the law that it promised.


@dataclass(frozen=True, eq=False)
class RiskBacktest:
    """What `backtest_risk` returns.

    Attributes
    ----------
    ratio : float
        The risk of the returns, each divided by the risk promised for it. A kept promise gives 1,
        and 1.2 means that losses were 20% larger than promised.
    p_value : float
        That of `spectral_test`. It is small when risk was understated.
    score : float
        The mean FZ0 score, of which less is better. Padding a forecast makes it worse.
    promised, realised : float
        The mean promised risk, and the risk of all the returns.
    table : DataFrame
        For each test row: its `fold`, its `return`, the `risk` promised for it, the return's
        `rank` in the forecast, and its `score`.
    portfolio : MultiPeriodPortfolio
        The backtest, as `cross_val_predict` would give it.
    distortion : Distortion
        The one in which the risks are stated.

    Examples
    --------
    >>> from skfolio.model_selection import WalkForward
    >>> from skchoquet import ChoquetPortfolio
    >>> X = np.random.default_rng(0).normal(0, 0.01, (300, 5))
    >>> result = backtest_risk(ChoquetPortfolio(), X, cv=WalkForward(100, 100))
    >>> list(result.table.columns), len(result.portfolio)
    (['fold', 'return', 'risk', 'rank', 'score'], 2)
    """

    ratio: float
    p_value: float
    score: float
    promised: float
    realised: float
    table: pd.DataFrame
    portfolio: MultiPeriodPortfolio
    distortion: Distortion

    def __repr__(self) -> str:
        names = ("promised", "realised", "ratio", "p_value", "score")
        figures = ", ".join(f"{name}={getattr(self, name):.4g}" for name in names)
        return f"RiskBacktest({figures}, rows={len(self.table)})"


def backtest_risk(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    cv: Any,
    distortion: DistortionLike | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: Any = 0,
    **fit_params: Any,
) -> RiskBacktest:
    """Walk an optimiser forward, and set the risk that it promised against the returns that came.

    A `CalibratedPortfolio` promises its `forecast_`. Any other optimiser promises the law of its
    weights on its own prior's scenarios, net of costs. Where a promised risk is not positive,
    `ratio` and `score` have no meaning: they are NaN, with a warning, and `p_value` still holds.

    Parameters
    ----------
    estimator : optimiser with a prior, or a Pipeline that ends in one
        It is cloned for each fold, and told the previous holdings if it needs them.
    X : array-like of shape (n_observations, n_assets)
        The assets' returns, in the order of time.
    y : array-like, optional
        A benchmark, as in `fit`.
    cv : splitter or list of (train, test) positions
        Such as `WalkForward` or `TimeSeriesSplit`. Each fold must test only after it trains.
    distortion : Distortion or function, optional
        A concave ν. The default is the one that the estimator reports its risk in. The score is a
        weighted mean over its CVaR levels up to 50%.
    n_jobs : int, optional
        The number of folds to fit in parallel. Folds that need the previous holdings run in turn.
    progress : bool, default=False
        Show a progress bar.
    random_state : int or Generator, default=0
        The seed for the rank of a return that ties with scenarios.
    **fit_params
        Passed to `fit`. Those with one entry a row are cut to the training rows.

    Examples
    --------
    >>> from skfolio.model_selection import WalkForward
    >>> from skchoquet import ChoquetPortfolio
    >>> X = np.random.default_rng(0).normal(0, 0.01, (600, 30))
    >>> backtest_risk(ChoquetPortfolio(), X, cv=WalkForward(100, 100)).ratio > 1.5
    True
    """
    optimiser = last_step(estimator)
    require_prior(optimiser.estimator if isinstance(optimiser, CalibratedPortfolio) else optimiser)
    nu = reported_distortion(optimiser) if distortion is None else distortion_or_default(distortion)
    levels, data = scored_levels(nu), read_dataset(X, y, fit_params)
    require_time_order(data.table.rows, "a backtest")
    data.require_rows_in_step("A backtest must cut them alike.")
    splits = _forward_splits(cv, data)
    if optimiser.needs_previous_weights:
        found: Iterable[_Period] = _in_turn(estimator, data, splits)
    else:
        found = Parallel(n_jobs, return_as="generator" if progress else "list")(
            delayed(_period)(clone(estimator), data, *split) for split in splits
        )
    periods = list(tqdm(found, total=len(splits), disable=not progress, unit="fold"))
    table = _table(periods, nu, levels, np.random.default_rng(random_state))
    tested = np.concatenate([test for _, test in splits])
    table.index = pd.Index(tested) if data.table.rows is None else data.table.rows[tested]
    portfolios = [portfolio for portfolio, _ in periods]
    return _summary(table, link_periods(optimiser, portfolios), nu)


def _forward_splits(cv: Any, data: Dataset) -> list[tuple[Indices, Indices]]:
    splits, latest = list(check_cv(cv).split(data.table.frame())), -1
    if not splits:
        raise ValueError(f"`cv` makes no fold of the {len(data.table)} rows.")
    for train, test, *assets in splits:
        is_plain = not assets and all(np.ndim(rows[0]) == 0 for rows in (train, test))
        if not (is_plain and min(test) > max(max(train), latest)):
            raise ValueError(
                "`cv` must test each fold on rows after those that it trains on, and after the "
                "last fold's, as `WalkForward` and `TimeSeriesSplit` do."
            )
        latest = max(test)
    return [(np.sort(train), np.sort(test)) for train, test in splits]


def _in_turn(
    estimator: Any, data: Dataset, splits: list[tuple[Indices, Indices]]
) -> Iterator[_Period]:
    holdings = last_step(estimator).previous_weights
    for split in splits:
        model = clone(estimator)
        last_step(model).set_params(previous_weights=holdings)
        portfolio, forecast = _period(model, data, *split)
        if not isinstance(portfolio, FailedPortfolio):
            holdings = holdings_after(portfolio)
        yield portfolio, forecast


def _period(model: Any, data: Dataset, train: Indices, test: Indices) -> _Period:
    optimiser, seen = fit_model(model, data.take(train))
    portfolio = model.predict(data.table.take(test).frame())
    if not isinstance(portfolio, FailedPortfolio) and not hasattr(optimiser, "_read_test_rows"):
        warn_if_held_returns_are_missing(read_table(portfolio.X), single_portfolio(optimiser))
    if isinstance(portfolio, FailedPortfolio) or isinstance(optimiser, CalibratedPortfolio):
        return portfolio, getattr(optimiser, "forecast_", None)
    weights, scenarios = single_portfolio(optimiser), Refits(fitted_prior(optimiser, seen), seen)
    outcomes = scenarios.outcomes(weights) - portfolio.total_cost - portfolio.total_fee
    return portfolio, Sample(outcomes, scenarios.probabilities)


def _table(
    periods: list[_Period], nu: Distortion, levels: Mixture, generator: np.random.Generator
) -> pd.DataFrame:
    parts = []
    for fold, (portfolio, forecast) in enumerate(periods):
        returns = np.asarray(portfolio.returns)
        part = {"fold": fold, "return": returns, "risk": np.nan, "rank": np.nan, "score": np.nan}
        if forecast is not None:
            below, upto = forecast.cdf(np.nextafter(returns, -np.inf)), forecast.cdf(returns)
            part["risk"] = -choquet_expectation(forecast, nu)
            part["rank"] = below + generator.random(len(returns)) * (upto - below)
            part["score"] = fz0_scores(returns, forecast, levels)
        parts.append(pd.DataFrame(part))
    return pd.concat(parts)


def _summary(table: pd.DataFrame, portfolio: MultiPeriodPortfolio, nu: Distortion) -> RiskBacktest:
    known = table[table["risk"].notna()]
    if known.empty:
        raise OptimizationError("No fold gave a portfolio with a forecast.")
    if n_failed := table["fold"].nunique() - known["fold"].nunique():
        warnings.warn(
            f"{n_failed} folds gave no forecast. The figures leave them out.", stacklevel=3
        )
    returns, risks, scores = (known[name].to_numpy() for name in ("return", "risk", "score"))
    ratio = -choquet_expectation(returns / risks, nu) if (risks > 0).all() else np.nan
    if np.isnan(ratio + scores.mean()):
        warnings.warn(
            "A promised risk is not positive, so `ratio` or `score` is NaN.", stacklevel=3
        )
    p_value = spectral_test(known["rank"], nu).p_value
    promised, realised = float(risks.mean()), -choquet_expectation(returns, nu)
    return RiskBacktest(
        ratio, p_value, float(scores.mean()), promised, realised, table, portfolio, nu
    )
