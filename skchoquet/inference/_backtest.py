"""A walk forward, with each forecast of risk set against the loss that followed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio import FailedPortfolio
from sklearn.base import clone
from sklearn.model_selection import check_cv
from tqdm.auto import tqdm

from skchoquet._arrays import Indices
from skchoquet._inputs import Dataset, read_dataset, require_time_order, warn_of_gaps
from skchoquet._parallel import run_all
from skchoquet._skfolio import holdings_after, link_periods
from skchoquet.distortions import DistortionLike, distortion_or_default
from skchoquet.forecast import RiskForecaster, as_columns, scoring_rule
from skchoquet.inference._holdings import Holdings
from skchoquet.inference._periods import FIGURES, Period, run_period
from skchoquet.inference._pipelines import last_step, model_settings
from skchoquet.inference._record import RiskBacktest, summarise
from skchoquet.optimization import CalibratedPortfolio
from skchoquet.optimization._calibration import require_prior
from skchoquet.optimization._forecasts import reported_distortion

# Pickles of format 2 look for `RiskBacktest` in this module.

_COLUMNS = ["fold", "return", *FIGURES, "is_flat"]


def backtest_risk(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    cv: Any,
    holdings: pd.DataFrame | None = None,
    distortion: DistortionLike | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: Any = 0,
    entry_rebalancing_params: dict[str, Any] | None = None,
    **fit_params: Any,
) -> RiskBacktest:
    """Walk a model forward, and compare its risk forecasts with the returns that followed.

    A `RiskForecaster`, alone or in a `CalibratedPortfolio`, is refitted on each fold, and updates
    its forecast after each observation in between. Each forecast is judged on the return of that
    fold's weights over the horizon, so those at the very end are dropped. Without a forecaster, a
    fold has one forecast: a `CalibratedPortfolio`'s own, or else that of the weights on the prior's
    scenarios. Its horizon is the prior's `horizon_`. With `weight_drift`, each date's forecast and
    outcome are those of the weights as they have drifted.

    Returns and forecasts are net of costs. Where a forecast risk is not positive, `ratio` and
    `score` have no meaning: they are NaN, with a warning, and `p_value` still holds.

    Parameters
    ----------
    estimator : RiskForecaster, optimiser with a prior, or a Pipeline that ends in one
        It is cloned for each fold, and told the previous holdings if it needs them.
    X : array-like of shape (n_observations, n_assets)
        The assets' returns, in the order of time. A forecaster also takes one series.
    y : array-like, optional
        A benchmark, as in `fit`.
    cv : splitter or list of (train, test) positions
        Such as `WalkForward` or `TimeSeriesSplit`. Each fold must test only after it trains.
    holdings : DataFrame of dates × assets, optional
        Holdings that change over time, to use in place of a forecaster's `weights`. Each row is
        held from the start of its date until the next row's date. If `X` is weekly or monthly,
        holdings dated inside a period apply from the next period. If all the dates are labels of
        `X`, each is the first period in which those holdings earn a return. As in Basel's
        hypothetical backtest, each forecast is judged on the return of that day's holdings, kept
        for the whole horizon. Days with no position are left out of the figures.
    distortion : Distortion or function, optional
        A concave ν, or a `VaR`. The default is the one that the estimator reports its risk in. The
        score is a weighted mean over its CVaR levels up to 50%, or a `VaR`'s pinball loss.
    n_jobs : int, optional
        The number of folds to fit in parallel. Folds that need the previous holdings run in turn.
    progress : bool, default=False
        Show a progress bar.
    random_state : int or Generator, default=0
        The seed for the rank of a return that ties with scenarios.
    entry_rebalancing_params : dict, optional
        An optimiser's parameters for the first fold alone, which starts from cash, as in skfolio's
        `cross_val_predict`.
    **fit_params
        Passed to `fit`. Those with one entry per observation are cut to the training observations.

    Returns
    -------
    RiskBacktest
        The forecasts and outcomes by date, and their summary. Its `ratio` is 1 for correct
        forecasts and above 1 if they understated the risk, in which case its `p_value` is small.

    See Also
    --------
    compare : Tests the difference between two portfolios or forecasts.
    exceedance_tests : The regulatory backtests of the value at risk.
    skchoquet.plotting.plot_risk_backtest : Draws the forecasts against the realised losses.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.model_selection import WalkForward
    >>> from skchoquet import ChoquetPortfolio
    >>> from skchoquet.inference import backtest_risk
    >>> X = np.random.default_rng(0).normal(0, 0.01, (600, 30))
    >>> backtest_risk(ChoquetPortfolio(), X, cv=WalkForward(100, 100)).ratio > 1.5
    True
    """
    model = last_step(estimator)
    optimiser = None if isinstance(model, RiskForecaster) else model
    _check_arguments(estimator, holdings, fit_params)
    if optimiser is None and entry_rebalancing_params:
        raise TypeError(
            "`entry_rebalancing_params` is for an optimiser. A forecaster never trades."
        )
    nu = reported_distortion(model) if distortion is None else distortion_or_default(distortion)
    rule = scoring_rule(nu, "`backtest_risk`")
    X = as_columns(X) if optimiser is None else X
    data = read_dataset(X, y, fit_params, screen=optimiser is not None)
    data.require_rows_in_step("A backtest must cut them alike.")
    if isinstance(cv, Sequence):  # Positions would no longer fit if rows were left out.
        require_time_order(data.table, "a backtest")
    else:
        data = data.in_time_order("a backtest")
    splits = _forward_splits(cv, data)
    followed = np.arange(splits[0][0][-1] + 1, splits[-1][1][-1] + 1)
    warn_of_gaps(data.table.calendar, followed, "The forecasts after it do not know what it held.")
    if optimiser is not None and (optimiser.needs_previous_weights or entry_rebalancing_params):
        turns = _in_turn(estimator, data, splits, entry_rebalancing_params or {})
        folds = list(tqdm(turns, total=len(splits), disable=not progress))
    else:
        run: Callable[..., list[Period]] = _afresh
        if holdings is not None:
            books = Holdings.read(holdings, data.table)
            books.require_book_at(splits[0][1][0], data.table)
            run = books.periods
        folds = run_all(partial(run, estimator, data), splits, n_jobs, progress * len(splits))

    periods = [(fold, period) for fold, each in enumerate(folds) for period in each]
    portfolio = link_periods([period.portfolio for _, period in periods], optimiser)
    generator = np.random.default_rng(random_state)
    pairs = tqdm(zip(periods, portfolio, strict=True), total=len(periods), disable=not progress)
    table = pd.concat(
        period.table(linked, nu, rule, generator).assign(fold=fold)
        for (fold, period), linked in pairs
    )
    forecasts = [period.forecast for _, period in periods if period.forecast is not None]
    horizon = max((forecast.horizon for forecast in forecasts), default=1)
    table = table.loc[table.index + horizon <= len(data.table), _COLUMNS]
    tested = table.index.to_numpy()
    overlap = np.max(np.searchsorted(tested, tested + horizon) - np.arange(len(tested)), initial=1)
    if data.table.rows is not None:
        table.index = data.table.rows[tested]
    calendar, record = data.table.calendar, summarise(table, portfolio, nu, horizon, int(overlap))
    is_dated = calendar.dates is not None
    year = next((each.rows_a_year for each in forecasts if each.rows_a_year), calendar.rate)
    return replace(record, _is_dated=is_dated, _rows_a_year=year, _model=model_settings(model))


def _check_arguments(estimator: Any, holdings: Any, fit_params: dict[str, Any]) -> None:
    model = last_step(estimator)
    if isinstance(model, RiskForecaster):
        if fit_params and model is estimator:
            raise TypeError(
                f"`backtest_risk` got the unknown keywords {sorted(fit_params)}. A forecaster's "
                "`fit` takes no metadata."
            )
        if holdings is not None and model.weights is not None:
            raise ValueError("`holdings` takes the place of the `weights`. Leave those unset.")
    elif holdings is not None:
        raise TypeError("`holdings` is for a `RiskForecaster`. An optimiser chooses its own.")
    elif not isinstance(model, CalibratedPortfolio):
        require_prior(model)
    elif model.forecaster is None:
        require_prior(model.estimator)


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


def _afresh(estimator: Any, data: Dataset, split: tuple[Indices, Indices]) -> list[Period]:
    return [run_period(clone(estimator), data, *split)]


def _in_turn(
    estimator: Any, data: Dataset, splits: list[tuple[Indices, Indices]], entry: dict[str, Any]
) -> Iterator[list[Period]]:
    holdings = last_step(estimator).previous_weights
    for split in splits:
        model = clone(estimator)
        last_step(model).set_params(**{"previous_weights": holdings} | entry)
        period = run_period(model, data, *split)
        if not isinstance(period.portfolio, FailedPortfolio):
            holdings = holdings_after(period.portfolio)
        entry = {}
        yield [period]
