"""The report's section on past forecasts."""

import numpy as np
import pandas as pd

from skchoquet.distortions import VaR
from skchoquet.forecast import Forecast
from skchoquet.inference import RiskBacktest
from skchoquet.plotting._figures import plot_risk_backtest
from skchoquet.plotting._html import drawn, table
from skchoquet.plotting._text import Unit, per_cent, risk_name, span_name

_TESTS = {
    "kupiec": "Exceedances come at the forecast rate (Kupiec)",
    "christoffersen": "They do not cluster (Christoffersen)",
    "acerbi_szekely": "Tail losses are no larger than forecast (Acerbi and Székely)",
}


def differences(record: RiskBacktest, forecast: Forecast) -> list[str]:
    """How the forecasts of a record differ in kind from the page's own."""
    found = []
    theirs, ours = _span(record), span_name(forecast.horizon, forecast.rows_a_year, counted=True)
    years = _rows_a_year(record), forecast.rows_a_year
    if theirs != ours and (record.horizon != forecast.horizon or None not in years):
        found.append(f"another horizon: {theirs}, and not {ours}")
    if not record.distortion._is_like(forecast.distortion):
        names = (risk_name(each.distortion, capital=False) for each in (record, forecast))
        found.append("another level or measure: {}, and not {}".format(*names))
    return found


def record_section(record: RiskBacktest, tests: pd.DataFrame, note: str, unit: Unit) -> str:
    count, light = len(record._tested), tests.loc["traffic_light"]
    expected = count * (1 - light["level"])
    is_quantile = isinstance(record.distortion, VaR)
    realised = "The quantile of losses was" if is_quantile else "Tail losses were"
    sentences = [
        note,
        f"Each of these {count:,} forecasts of the {risk_name(record.distortion, capital=False)}, "
        f"over {_span(record)}, used only earlier returns.",
        f"{realised} <b>{record.ratio:.2f}</b> times the forecasts."
        * bool(np.isfinite(record.ratio)),
        f"The value at risk at {per_cent(light['level'])} was exceeded "
        f"<b>{light['statistic']:.0f}</b> times, against {expected:.0f} expected.",
    ]
    if n_missing := (record.table["return"].notna() & record.table["value_at_risk"].isna()).sum():
        sentences.append(f"That includes {n_missing} days with no forecast.")
    if (overlap := record.overlap or record.horizon) > 1:
        sentences.append(
            "The horizons overlap, so one bad spell makes several exceedances, and the tests count "
            f"every {overlap} forecasts as one."
        )
    sentences.append(
        "At that level and over this whole record, the traffic light is "
        f'<b class="{light["zone"]}">{light["zone"]}</b>.'
    )
    p_values = tests["p_value"][list(_TESTS)].dropna()
    columns = {
        "Claim": p_values.index.map(_TESTS),
        "Level": map(per_cent, tests["level"][p_values.index]),
        "p-value": ["under 0.001" if p < 0.001 else f"{p:.3f}" for p in p_values],
        "At 5%": np.where(p_values < 0.05, "Rejected", "Not rejected"),
    }
    figure = plot_risk_backtest({"Forecast risk": record}).update_layout(title=None)
    if unit.currency:
        figure.update_yaxes(tickformat=unit.ticks, row=1, col=1)
    summary = " ".join(filter(None, sentences))
    return f"<p>{summary}</p>{table(columns)}{drawn(figure, 'record', 380)}"


def _rows_a_year(record: RiskBacktest) -> float | None:
    year = record._rows_a_year or record.portfolio.annualization_factor
    return year if record._is_dated else None


def _span(record: RiskBacktest) -> str:
    return span_name(record.horizon, _rows_a_year(record), counted=True)
