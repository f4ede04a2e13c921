"""A report of risk on one page, which opens offline."""

import os
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.offline import get_plotlyjs

from skchoquet._inputs import Table, as_dates, known_columns, read_table
from skchoquet.forecast import RiskForecaster, as_columns, var_level
from skchoquet.inference import RiskBacktest, backtest_risk
from skchoquet.optimization import CalibratedPortfolio
from skchoquet.optimization._calibrated import reported_distortion
from skchoquet.plotting._figures import plot_risk_backtest
from skchoquet.plotting._forecast import forecaster_of, plot_forecast
from skchoquet.plotting._text import as_text, is_fraction, risk_name

_REFITS = 12
_FEWEST_ROWS = 100  # To train the record's first forecast on.
_PERIODS = {252: "trading day", 365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}
_TESTS = {
    "kupiec": "Exceedances come at the forecast rate (Kupiec)",
    "christoffersen": "They do not cluster (Christoffersen)",
    "acerbi_szekely": "Tail losses are no larger than forecast (Acerbi and Székely)",
}


def risk_report(
    model: RiskForecaster | CalibratedPortfolio,
    X: ArrayLike,
    path: str | os.PathLike,
    *,
    title: str = "Risk report",
) -> Path:
    """Write one HTML page that a committee can read: the risk, its sources, and its record.

    It shows the holdings, the risk and its split, the forecast, drawdowns, and how the same model's
    past forecasts fared. The file needs no network.

    Parameters
    ----------
    model : fitted RiskForecaster or CalibratedPortfolio
        It is not changed.
    X : array-like
        The history of returns, with the columns that the model was fitted on. For the record, a
        clone is trained on the first third, and walked through the rest with a dozen refits.
    path : str or path
        The file to write, in place of any that is there.
    title : str, default="Risk report"
        The page's heading.

    Returns
    -------
    Path
        The file.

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
    forecaster, path = forecaster_of(model), Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to write the report in.")
    columns = known_columns(model)
    table = read_table(as_columns(X, columns), "X", columns)
    if table.n_columns != model.n_features_in_:
        raise ValueError(f"`X` has {table.n_columns} columns, not {model.n_features_in_}.")
    report = _Report(model, forecaster, table)
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    text = page.substitute(
        title=as_text(title),
        scope=report.scope(),
        headlines=report.headlines(),
        holdings=report.holdings(),
        forecast=_drawn(plot_forecast(model), "forecast", 340),
        drawdowns=report.drawdowns(),
        record=report.record(),
        plotly=get_plotlyjs(),
    )
    path.write_text(text, encoding="utf-8")
    return path


class _Report:
    """The page's sections, as HTML."""

    def __init__(self, model: Any, forecaster: RiskForecaster | None, table: Table) -> None:
        self._model, self._forecaster, self._table = model, forecaster, table
        self._distortion = reported_distortion(model)
        self._horizon = 1 if forecaster is None else forecaster.horizon
        self._is_fraction = is_fraction([model.risk_, *model.weights_ / 10])

    def scope(self) -> str:
        period = _PERIODS.get(vars(self._model).get("annualization_factor_", 0), "observation")
        span = period if self._horizon == 1 else f"{self._horizon} {period}s"
        seen = as_dates(None if self._forecaster is None else self._forecaster._last_rows)
        after = "" if seen is None else f" after {_day(seen[-1])}"
        return f"For the next {span}{after}, with the holdings kept constant. Losses are positive."

    def headlines(self) -> str:
        level, law = var_level(self._distortion), self._model.forecast_
        figures = {
            risk_name(self._distortion): self._amount(self._model.risk_),
            f"Value at risk at {100 * (1 - level):g}%": self._amount(-law.ppf(level)),
            "Volatility": self._amount(law.var() ** 0.5),
            "Assumed mean return": self._amount(self._mean()),
        }
        return "".join(f"<div><b>{value}</b>{name}</div>" for name, value in figures.items())

    def holdings(self) -> str:
        weights, parts = self._model.weights_, self._model.contributions_
        shares = parts.to_numpy() / (self._model.risk_ or np.inf)
        widest = np.abs(shares).max() or 1.0
        size = "{:.1%}" if np.abs(weights).max() <= 10 else "{:,.0f}"
        rows = [
            [
                as_text(parts.index[k]),
                size.format(weights[k]),
                self._amount(parts.iloc[k]),
                f"{shares[k]:.0%}",
                f'<span class="bar{" hedge" * bool(shares[k] < 0)}" '
                f'style="width:{100 * abs(shares[k]) / widest:.0f}%"></span>',
            ]
            for k in np.argsort(-shares)
            if weights[k]
        ]
        total = [
            "<b>Total</b>",
            size.format(weights.sum()),
            self._amount(self._model.risk_),
            "",
            "",
        ]
        rows.append(total)
        if vars(self._model).get("target_risk") is not None:
            rows.append(["Cash, beside that", size.format(1 - weights.sum()), "", "", ""])
        return _table(["Asset", "Holding", "Contribution to risk", "Share", ""], rows)

    def drawdowns(self) -> str:
        if self._forecaster is None or self._horizon == 1:
            return "<p>Over one observation, the drawdown is the loss itself.</p>"
        odds = (2, 10, 20, 100)
        depths = [self._amount(self._forecaster.drawdown_.isf(1 / each)) for each in odds]
        return _table(
            ["Chance", *(f"1 in {each}" for each in odds)], [["A drawdown beyond", *depths]]
        )

    def record(self) -> str:
        size = len(self._table)
        first = max(size // 3, _FEWEST_ROWS)
        if size - first < max(20, 3 * self._horizon):
            return f"<p>{size} observations are too few to test past forecasts.</p>"
        folds = np.array_split(np.arange(first, size), _REFITS)
        cv = [(np.arange(test[0]), test) for test in folds]
        result = backtest_risk(self._model, self._table.frame(), cv=cv)
        figure = plot_risk_backtest({"Forecast risk": result}).update_layout(title=None)
        return self._verdict(result) + _drawn(figure, "record", 460)

    def _mean(self) -> float:
        """That of the paths differs from it by chance."""
        if self._forecaster is None:
            return self._model.forecast_.mean()
        terms, horizon = self._forecaster._terms, self._horizon
        return (1 + terms.mean) ** horizon - 1 if terms.compounded else terms.mean * horizon

    def _verdict(self, result: RiskBacktest) -> str:
        tests, count = (
            result.exceedance_tests(),
            len(result.table.dropna(subset=["return", "risk"])),
        )
        light, level = tests.loc["traffic_light"], var_level(self._distortion)
        overlap = (
            " The horizons overlap, so one bad spell makes several exceedances, and the tests count"
            f" every {self._horizon} forecasts as one."
        ) * (self._horizon > 1)
        hindsight = (
            " They are for today's holdings, so the record is too kind if those were chosen on it."
            * (self._model is self._forecaster and self._table.n_columns > 1)
        )
        ratio = f"Tail losses were <b>{result.ratio:.2f}</b> times the forecasts. "
        summary = (
            f"<p>Each of these {count:,} forecasts used only earlier returns.{hindsight} "
            f"{ratio * bool(np.isfinite(result.ratio))}The value at risk at {100 * (1 - level):g}% "
            f"was exceeded <b>{light['statistic']:.0f}</b> times, against {count * level:.0f} "
            f"expected.{overlap} At that level and over this whole record, the traffic light is "
            f'<b class="{light["zone"]}">{light["zone"]}</b>.</p>'
        )
        p_values = tests["p_value"].dropna()
        rows = [
            [
                claim,
                f"{p_values[name]:.3f}",
                "Rejected" if p_values[name] < 0.05 else "Not rejected",
            ]
            for name, claim in _TESTS.items()
            if name in p_values
        ]
        return summary + _table(["Claim", "p-value", "At 5%"], rows)

    def _amount(self, value: Any) -> str:
        if self._is_fraction:
            return f"{round(float(value), 4) + 0.0:.2%}"
        return f"{value:,.0f}" if abs(self._model.risk_) >= 1000 else f"{value:,.2f}"


def _day(date: Any) -> str:
    is_day = isinstance(date, pd.Timestamp) and date == date.normalize()
    return as_text(date.date() if is_day else date)


def _table(header: list[str], rows: list[list[str]]) -> str:
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _drawn(figure: go.Figure, name: str, height: int) -> str:
    margin = {"l": 70, "r": 10, "t": 20, "b": 50}
    figure.update_layout(template="plotly_white", height=height, margin=margin)
    options = {"displayModeBar": False, "responsive": True}
    return figure.to_html(options, include_plotlyjs=False, full_html=False, div_id=name)
