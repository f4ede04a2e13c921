"""A report of risk on one page, which opens offline. This module gathers what it shows."""

import os
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.exceptions import OptimizationError
from sklearn.base import clone

from skchoquet._inputs import (
    Dataset,
    Table,
    align,
    check_number,
    find_all,
    known_calendar,
    known_columns,
    listed,
    read_table,
    read_vector,
)
from skchoquet._warnings import warn
from skchoquet.distortions import distortion_or_default
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.forecast import Forecast, RiskForecaster, as_columns, has_score, var_level
from skchoquet.inference import RiskBacktest, backtest_risk, model_settings
from skchoquet.optimization import CalibratedPortfolio, LabelledOptimization, forecast_of
from skchoquet.plotting._context import rival_risks, way_to_limit, worst_year
from skchoquet.plotting._forecast import plot_forecast, unit_of
from skchoquet.plotting._page import Cap, Page
from skchoquet.plotting._record_section import differences
from skchoquet.plotting._text import Unit, as_text
from skchoquet.stress import StressTest, stress_test

_REFITS = 12
_FEWEST_ROWS = 100  # To train the record's first forecast on.
_FORECASTS_A_HORIZON = 4  # The tests count all those of one horizon as one, so more add little.
_TAIL_PATHS = 100  # In each past forecast: far more than the losses that a record can judge it by.


def risk_report(
    model: Any,
    X: ArrayLike,
    path: str | os.PathLike,
    *,
    title: str = "Risk report",
    limit: float | None = None,
    currency: str | None = None,
    groups: Any = None,
    benchmark_weights: Any = None,
    stresses: Mapping[Any, Any] | StressTest | None = None,
    backtest: RiskBacktest | Literal[False] | None = None,
    progress: bool = False,
) -> Path:
    """Write one HTML page that a committee can read: the risk, its sources, and its record.

    It opens with the date, any breach, the risk against its limit and its benchmark, the same risk
    in the history's worst year, and the worst stress. Then come the risk under rival models, the
    stresses, the reverse stress to the limit, the risk by group and by holding, the limits that
    bind, the forecast, how past forecasts fared, and what `check_returns` finds in `X`. A section
    with nothing to show is left out. The file needs no network, and prints on A4.

    Parameters
    ----------
    model : fitted RiskForecaster, CalibratedPortfolio or optimiser
        It is not changed. A plain optimiser's risk is that of its prior's scenarios, which the page
        flags as understated.
    X : array-like
        The history of returns, with the columns that the model was fitted on.
    path : str or path
        The file to write, in place of any that is there.
    title : str, default="Risk report"
        The page's heading.
    limit : positive float, optional
        The most that the risk may be, in the unit of the holdings. A breach is shown at the top.
        The default is the optimiser's own `max_risk` or `target_risk`, if it has one.
    currency : str, optional
        The unit of the holdings, such as "USD m". They are then money, and not shares.
    groups : dict, Series or array-like, optional
        Each asset's group, or its list of groups at several levels, as in skfolio.
    benchmark_weights : dict or array-like, optional
        A benchmark, in the unit of the model's weights. The default is the optimiser's own.
    stresses : dict or StressTest, optional
        Scenarios for :func:`~skchoquet.stress.stress_test`, or its result for these holdings.
    backtest : RiskBacktest or False, optional
        The record to show, or False for none. The page says if it is of another horizon, level,
        model or portfolio. By default a clone is trained on the first third of `X`, and walked
        through the rest with up to a dozen refits, as the page then says. They see `X` alone: for a
        model that needs `y` or metadata, pass a result of `backtest_risk`.
    progress : bool, default=False
        Show a progress bar for those refits.

    Returns
    -------
    Path
        The file.

    See Also
    --------
    skchoquet.inference.backtest_risk : Tests risk forecasts against the returns that followed.
    skchoquet.stress.stress_test : The loss in a past crisis or under given shocks.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from skchoquet import RiskForecaster
    >>> from skchoquet.plotting import risk_report
    >>> returns = np.random.default_rng(0).normal(0, 0.01, 400)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     risk_report(RiskForecaster().fit(returns), returns, f"{folder}/risk.html").name
    'risk.html'
    """
    # A forecaster follows `set_params`, as the backtest's clones do.
    forecast = model._current() if isinstance(model, RiskForecaster) else forecast_of(model)
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to write the report in.")
    if not (backtest is None or backtest is False or isinstance(backtest, RiskBacktest)):
        raise TypeError("`backtest` must be a result of `backtest_risk`, None or False.")
    table, unit = _read_history(model, X), _read_unit(model, forecast, currency)
    if known_calendar(model) is None and (calendar := table.calendar).dates is not None:
        year = forecast.rows_a_year or calendar.rate  # skfolio's optimisers keep no dates.
        forecast = replace(forecast, rows_a_year=year, as_of=forecast.as_of or calendar.last)
    optimiser = model.estimator_ if isinstance(model, CalibratedPortfolio) else model
    fallback = getattr(model, "fallback_", None)
    tracker = fallback if isinstance(fallback, LabelledOptimization) else model
    benchmark, active, is_mandated = _relative(forecast, table, benchmark_weights, tracker)
    active_limit = _cap(getattr(tracker, "limits_", None), "max_tracking_risk")
    limits, target = getattr(model, "limits_", None), getattr(model, "target_risk", None)
    cap = _limit(limits, optimiser, forecast) if target is None else Cap("target", target)
    cap = cap if limit is None else _read_limit(limit, forecast, unit)
    is_within = cap is not None and cap.name == "limit" and cap.excess(forecast.risk) < 0
    figure = plot_forecast(model).update_xaxes(tickformat=unit.ticks)
    page = Page(
        forecast=forecast,
        unit=unit,
        figure=figure,
        limit=cap,
        has_cash=target is not None,
        benchmark=benchmark,
        active=active,
        active_limit=active_limit if is_mandated else None,
        groups=[] if groups is None else _read_groups(groups, forecast.names),
        stresses=None if stresses is None else _stressed(stresses, table, forecast),
        limits=limits,
        findings=find_all(table, getattr(model, "detect_halts", True)),
        stressed=worst_year(forecast, table),
        reverse=way_to_limit(forecast, table, cap.value) if cap and is_within else None,
        rivals=rival_risks(model, forecast),
        record=backtest or None,
        record_differs=_differences(backtest, model, forecast) if backtest else (),
    )
    if backtest is None:  # Last, so that a wrong argument is refused before the slow part.
        record, note = _own_record(model, table, forecast, progress)
        page = replace(page, record=record, record_note=note)
    path.write_text(page.html(title), encoding="utf-8")
    return path


def _read_history(model: Any, X: ArrayLike) -> Table:
    columns, calendar = known_columns(model), known_calendar(model)
    table = read_table(as_columns(X, columns), "X", columns)
    if table.n_columns != model.n_features_in_:
        raise ValueError(f"`X` has {table.n_columns} columns, not {model.n_features_in_}.")
    if table.columns is None and columns is not None:
        table = Table(table.values, columns)
    return table.with_calendar(table.calendar.at(None if calendar is None else calendar.given))


def _read_unit(model: Any, forecast: Forecast, currency: str | None) -> Unit:
    if currency is None:
        return unit_of(model)
    if not isinstance(currency, str):
        raise TypeError(f'`currency` must be text, such as "USD m", got {currency!r}.')
    return Unit(False, forecast.in_per_cent, as_text(currency))


def _read_limit(limit: float, forecast: Forecast, unit: Unit) -> Cap:
    limit, gross = check_number(limit, "limit", 0, strict=True), np.abs(forecast.weights).sum()
    if unit.is_fraction and limit > max(gross, 1.0):
        warn(
            f"`limit` is {limit:g}, more than the whole portfolio. Beside holdings that are "
            "shares, it is a fraction: write 5% as 0.05. If they are money, give `currency`.",
            ParameterWarning,
        )
    return Cap("limit", limit)


def _differences(record: RiskBacktest, model: Any, forecast: Forecast) -> list[str]:
    """Why a user's own backtest is not the record of the page's forecast."""
    found, (name, settings) = differences(record, forecast), model_settings(model)
    if record._model is not None and record._model != (name, settings):
        kind, theirs = record._model
        changed = sorted(k for k in settings | theirs if settings.get(k) != theirs.get(k))
        other = f"one with another {', '.join(changed)}" if kind == name else kind
        found.append(f"another model: {as_text(other)}")
    if isinstance(model, RiskForecaster) and record._model and record._model[0] == name:
        held = record.portfolio[-1].weights
        if held.shape != forecast.weights.shape or not np.allclose(held, forecast.weights):
            found.append("other holdings than today's")
    return found


def _cap(limits: pd.DataFrame | None, name: str) -> Cap | None:
    """A limit as the user gave it, with the figure that it caps."""
    if limits is None or name not in limits.index:
        return None
    return Cap("limit", limits.loc[name, "limit"], limits.loc[name, "value"])


def _limit(limits: pd.DataFrame | None, optimiser: Any, forecast: Forecast) -> Cap | None:
    """The optimiser's cap, if that is on the kind of risk that the page shows."""
    cap, given = _cap(limits, "max_risk"), optimiser.get_params(deep=False).get("max_risk")
    if limits is None and isinstance(given, float | int) and np.isfinite(given):
        cap = Cap("limit", given)  # A fallback's portfolio is judged by it too, and may be over.
    if cap is None:
        return None
    is_alike = distortion_or_default(optimiser.distortion)._is_like(forecast.distortion)
    return cap if is_alike and optimiser.horizon_ == forecast.horizon else None


def _relative(
    forecast: Forecast, table: Table, weights: Any, model: Any
) -> tuple[Forecast | None, Forecast | None, bool]:
    """The benchmark's forecast, that of the holdings less it, and whether it is the optimiser's."""

    def read(values: Any) -> Any:
        found = read_vector(values, table.n_columns, table.columns, "benchmark_weights", fill=0.0)
        return np.pad(found, (0, len(forecast.weights) - len(found)))  # It has no derivatives.

    own = model._fitted_benchmark() if isinstance(model, LabelledOptimization) else None
    if weights is None and own is None:
        return None, None, False
    held = read(own if weights is None else weights)
    sizes = np.abs(held).sum(), np.abs(forecast.weights).sum()
    if max(sizes) > 20 * min(sizes):
        warn(
            f"`benchmark_weights` hold {sizes[0]:g} in all, and the portfolio {sizes[1]:g}. Give "
            "both in one unit: money, or fractions and not per cent.",
            ParameterWarning,
        )
    benchmark = replace(forecast.of_book(held), cost=0.0)
    is_mandated = own is not None and (weights is None or np.allclose(read(own), held))
    return benchmark, forecast.of_book(forecast.weights - held), is_mandated


def _read_groups(groups: Any, assets: pd.Index) -> list[list[Any]]:
    """For each level, each asset's group, or None."""
    if isinstance(groups, pd.DataFrame):
        groups = groups if groups.columns.isin(assets).all() else groups.T
        groups = groups.to_dict("list")
    if isinstance(groups, Mapping | pd.Series):
        names = align(groups, assets, "groups", fill=np.nan)
    else:
        names = np.array(groups, dtype=object).T.tolist()
    if np.isscalar(names) or len(names) != len(assets):
        raise ValueError(f"`groups` needs a group for each of the {len(assets)} assets.")
    lists = [name if isinstance(name, list | tuple | np.ndarray) else [name] for name in names]
    levels = zip_longest(*lists)
    return [[None if pd.isna(name) is True else name for name in level] for level in levels]


def _stressed(stresses: Any, table: Table, forecast: Forecast) -> StressTest:
    if not isinstance(stresses, StressTest):
        read: Any = Dataset(table)  # It keeps the model's calendar.
        return stress_test(read, forecast.holdings, stresses)
    held = stresses.weights[stresses.weights != 0].to_dict()
    theirs = read_vector(held, len(forecast.names), forecast.names, "stresses", fill=0.0)
    if (differs := np.abs(theirs - forecast.weights) > 1e-6 * np.abs(theirs).sum()).any():
        raise ValueError(
            f"`stresses` is for other holdings than the model's, in "
            f"{listed(forecast.names[differs])}."
        )
    return stresses


def _own_record(
    model: Any, table: Table, forecast: Forecast, progress: bool
) -> tuple[RiskBacktest | None, str]:
    """A walk through the history, if it allows one, and what the page must say of it."""
    if not has_score(forecast.distortion):
        return None, "This distortion has no proper score, so past forecasts are untested."
    first, horizon = max(len(table) // 3, _FEWEST_ROWS), forecast.horizon
    is_fixed = isinstance(model, RiskForecaster)
    if is_fixed:  # It cannot leave out a holding that is not listed yet.
        counts = np.cumsum(~np.isnan(table.values[:, forecast.is_needed]), axis=0)
        first = max(first, 1 + int((counts < _FEWEST_ROWS).any(axis=1).sum()))
    if len(table) - first < max(20, 3 * horizon):
        return None, f"{len(table)} observations leave too few to test past forecasts."
    tested = np.arange(first, len(table) - horizon + 1, -(-horizon // _FORECASTS_A_HORIZON))
    n_refits = min(_REFITS, (len(table) - first) // horizon)  # At most one in each horizon.
    cv = [(np.arange(test[0]), test) for test in np.array_split(tested, n_refits)]
    fewer = _fewer_paths(model, forecast)
    try:
        record = backtest_risk(
            clone(model).set_params(**fewer), table.frame(), cv=cv, progress=progress
        )
    except (ValueError, TypeError, OptimizationError) as error:
        warn(
            "The report has no record of past forecasts, as the model could not be refitted on "
            f"earlier rows of `X` alone: {error} Pass a result of `backtest_risk` as `backtest`, "
            "or False.",
            DataWarning,
        )
        return None, "The model could not be refitted on earlier returns alone, so it is untested."
    paths = "".join(f", with {count:,} paths" for count in fewer.values())
    note = f"For this report, the model was refitted {len(cv)} times on the returns alone{paths}."
    if is_fixed and np.count_nonzero(forecast.weights) > 1:
        note += " The holdings are today's, so the record is too kind if they were chosen on it."
    return record, note


def _fewer_paths(model: Any, forecast: Forecast) -> dict[str, int]:
    """The parameter that spares a record's forecasts the precision of today's, if there is one."""
    name = "n_paths" if isinstance(model, RiskForecaster) else "forecaster__n_paths"
    enough = round(_TAIL_PATHS / min(var_level(forecast.distortion), 0.025))
    has_more = forecast.horizon > 1 and model.get_params().get(name, 0) > enough
    return {name: enough} if has_more else {}
