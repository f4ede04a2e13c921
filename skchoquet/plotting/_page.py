"""The report's page. It writes results as HTML, and fits nothing."""

from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from skchoquet._inputs import Finding, spell
from skchoquet.distortions import VaR
from skchoquet.forecast import Forecast, var_level
from skchoquet.inference import RiskBacktest
from skchoquet.measures import choquet_expectation
from skchoquet.plotting._figures import plot_risk_backtest
from skchoquet.plotting._html import MOST_ROWS, bars, card, drawn, folded, long_table, table
from skchoquet.plotting._text import Unit, as_text, risk_name
from skchoquet.stress import StressTest

_PERIODS = {252: "trading day", 365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}
_TESTS = {
    "kupiec": "Exceedances come at the forecast rate (Kupiec)",
    "christoffersen": "They do not cluster (Christoffersen)",
    "acerbi_szekely": "Tail losses are no larger than forecast (Acerbi and Székely)",
}


class Cap(NamedTuple):
    name: str
    value: float
    figure: float | None = None  # What it caps, if the optimiser measures that in its own way.


@dataclass(frozen=True, eq=False)
class Page:
    """`active` is the forecast of the holdings less the `benchmark`."""

    forecast: Forecast
    unit: Unit
    figure: go.Figure
    limit: Cap | None
    has_cash: bool
    benchmark: Forecast | None
    active: Forecast | None
    active_limit: Cap | None
    groups: list[list[Any]]
    stresses: StressTest | None
    limits: pd.DataFrame | None
    findings: list[Finding]
    record: RiskBacktest | None
    record_note: str = ""

    def html(self, title: str) -> str:
        sections = {
            "Under stress": self._stress(),
            "Risk by group": "".join(map(self._by_group, self.groups)),
            "Against the benchmark": self._against_benchmark(),
            "Holdings, and where the risk comes from": self._holdings(),
            "The limits that bind": self._binding(),
            "The forecast": drawn(self.figure, "forecast", 280) + self._drawdowns(),
            "The record of past forecasts": self._past(),
            "Findings on the data": self._data(),
        }
        template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
        return Template(template).substitute(
            title=as_text(title),
            scope=self._scope(),
            headlines=self._headlines(),
            figures="".join(card(*pair) for pair in self._figures(self.forecast).items()),
            sections="\n".join(
                f"<section><h2>{name}</h2>{body}</section>"
                for name, body in sections.items()
                if body
            ),
            plotly=get_plotlyjs(),
        )

    def _scope(self) -> str:
        forecast = self.forecast
        after = "" if forecast.as_of is None else f" after {as_text(spell(forecast.as_of))}"
        held = "bought and held" if forecast.compounded else "kept constant"
        span = _span(forecast.horizon, forecast.rows_a_year)
        text = f"For the next {span}{after}, with the holdings {held}. Losses are positive."
        if self.unit.in_per_cent:
            text += " The returns seem to be in per cent, and the figures are in their unit."
        if forecast.is_in_sample:
            text += " The risk is on the optimiser's own scenarios, which flatter what it chose."
        zone = None if self.record is None else self._tests.loc["traffic_light", "zone"]
        if zone not in (None, "green"):
            text += f' The record of past forecasts is <b class="{zone}">{zone}</b>.'
        if self.findings:
            text += " <b>See the findings on the data</b>, at the end."
        return text

    def _headlines(self) -> str:
        risk = self.forecast.risk
        use = self._use(risk, self.limit)
        cards = [card(risk_name(self.forecast.distortion), self._amount(risk), use)]
        if self.benchmark is not None and self.active is not None:
            cards.append(card("The benchmark's risk", self._amount(self.benchmark.risk)))
            use = self._use(self.active.risk, self.active_limit)
            cards.append(card("Risk of trailing it", self._amount(self.active.risk), use))
        if self.stresses is not None:
            losses = self.stresses.losses
            name = as_text(losses.index[losses.argmax()])
            cards.append(card("Worst stress", self._amount(losses.max()), f"<i>{name}</i>"))
        return "".join(cards)

    def _use(self, risk: float, limit: Cap | None) -> str:
        """A risk against its limit."""
        if limit is None:
            return ""
        figure, slack = risk if limit.figure is None else limit.figure, 1e-3 * abs(limit.value)
        excess = figure - limit.value
        word = "Over" if excess > slack else "Within" if excess < -slack else "At"
        colour, own = ' class="red"' * (word == "Over"), ""
        if abs(figure - risk) > slack:
            own = f"The optimiser caps its own figure, {self._amount(figure)}. "
        return f"<i{colour}>{own}{word} its {limit.name} of {self._amount(limit.value)}</i>"

    def _figures(self, forecast: Forecast) -> dict[str, str]:
        """Those beside the risk, which may itself be the value at risk."""
        nu, law = VaR(var_level(forecast.distortion)), forecast.law
        loss = -(choquet_expectation(law, nu) if nu.alpha < 1 else law.ppf(1))
        quantile = {risk_name(nu): self._amount(loss)}
        return ({} if isinstance(forecast.distortion, VaR) else quantile) | {
            "Volatility": self._amount(law.var() ** 0.5),
            "Assumed mean return": self._amount(forecast.mean),
        }

    def _stress(self) -> str:
        if (result := self.stresses) is None:
            return ""
        losses, is_held = result.losses.to_numpy(), result.weights.to_numpy() != 0
        is_marked = result.estimated.to_numpy()[:, is_held].any(axis=1)
        marks = np.where(is_marked, "<sup>*</sup>", "")
        columns = {
            "Scenario": [
                as_text(x) + mark for x, mark in zip(result.losses.index, marks, strict=True)
            ],
            "Loss": map(self._amount, losses),
            "": bars(losses),
        }
        if self.benchmark is not None:
            held = pd.Series(self.benchmark.weights, self.benchmark.names).loc[lambda w: w != 0]
            theirs = -result.moves.reindex(columns=held.index) @ held
            columns["Benchmark"] = ["unknown" if np.isnan(x) else self._amount(x) for x in theirs]
        columns["Largest loser"] = [
            f'<span class="name">{as_text(parts.index[parts.argmax()])}</span>'
            * bool(parts.max() > 0)
            for _, parts in result.by_asset.iterrows()
        ]
        note = (
            "<p><sup>*</sup> Some holdings have no history then, and are estimated from others.</p>"
        )
        return table(columns, np.argsort(-losses, kind="stable")) + note * bool(is_marked.any())

    def _against_benchmark(self) -> str:
        if self.benchmark is None or self.active is None:
            return ""
        books = {
            "Portfolio": self.forecast,
            "Benchmark": self.benchmark,
            "The difference": self.active,
        }
        columns = {"": [risk_name(self.forecast.distortion), *self._figures(self.forecast)]}
        for name, book in books.items():
            columns[name] = [self._amount(book.risk), *self._figures(book).values()]
        note = "<p>The risk of the difference is that of trailing the benchmark. It comes from:</p>"
        active = self.active
        split = self._split("Asset", active.names, active.weights, active.contributions, True)
        return table(columns) + (note + split) * bool(active.weights.any())

    def _by_group(self, groups: list[Any]) -> str:
        codes, names = pd.factorize(pd.Series(["(no group)" if g is None else g for g in groups]))
        weights = np.bincount(codes, self.forecast.weights)
        return self._split("Group", names, weights, np.bincount(codes, self.forecast.contributions))

    def _holdings(self) -> str:
        forecast = self.forecast
        text = self._split("Asset", forecast.names, forecast.weights, forecast.contributions)
        cash = self.unit.holding(1 - forecast.weights.sum(), 1.0)
        return text + f"<p>Beside them is <b>{cash}</b> in cash.</p>" * self.has_cash

    def _split(
        self, kind: str, names: Any, weights: Any, parts: Any, is_active: bool = False
    ) -> str:
        """The largest parts of a risk, with the others as one row, and all of them on demand."""
        parts, largest = np.asarray(parts), np.abs(weights).max()
        size, most = ("Over or under", MOST_ROWS // 3) if is_active else ("Holding", MOST_ROWS)
        # Weights that a solver left at 1e-9 are no holdings.
        held = np.flatnonzero(
            (np.abs(weights) > 1e-6 * largest) | (np.abs(parts) > 1e-6 * np.abs(parts).max())
        )
        held = held[np.argsort(-np.abs(parts[held]), kind="stable")]

        def rows_of(shown: np.ndarray) -> str:
            shown, rest = shown[np.argsort(-parts[shown], kind="stable")], np.setdiff1d(held, shown)
            rows: dict[int, tuple[str, Any]] = {k: (as_text(names[k]), [k]) for k in shown}
            rows |= {-1: (f"{len(rest)} more", rest)} if len(rest) else {}
            rows[-2] = "<b>Total</b>", held
            sums = np.array([parts[members].sum() for _, members in rows.values()])
            columns = {
                kind: [name for name, _ in rows.values()],
                size: [self.unit.holding(weights[k].sum(), largest) for _, k in rows.values()],
                "Part of the risk": map(self._amount, sums),
                "Share": [f"{round(x, 2) + 0.0:.0%}" for x in sums / (sums[-1] or np.inf)],
                "": bars(parts[shown]) + [""] * (len(rows) - len(shown)),
            }
            return table(columns)

        if len(held) <= most + 1:
            return rows_of(held)
        return rows_of(held[:most]) + folded(f"All {len(held)}", rows_of(held))

    def _binding(self) -> str:
        if self.limits is None:
            return ""
        binding = self.limits[self.limits["binds"]]
        # Equal bounds give a holding, and limit no choice.
        sides = binding.index.str.replace(r"^(min|max)_weights\[", "[", regex=True)
        if (binding := binding[~(sides.duplicated(keep=False) & (sides != binding.index))]).empty:
            return ""
        prices = binding["shadow_price"].to_numpy()
        columns = {
            "Limit": list(map(as_text, binding.index)),
            "Set at": [
                f"{x + 0.0:,.4g}" if abs(x) < 1e4 else f"{x:,.0f}" for x in binding["limit"]
            ],
            "Shadow price": ["unknown" if np.isnan(x) else f"{x:.3g}" for x in prices],
        }
        note = "<p>A shadow price is the optimiser's gain for each unit that a limit is eased.</p>"
        return note + long_table(columns, np.argsort(-np.nan_to_num(prices), kind="stable"))

    def _drawdowns(self) -> str:
        if self.forecast.horizon == 1 or (drawdown := self.forecast.drawdown) is None:
            return ""
        depths = {f"1 in {n}": [self._amount(drawdown.isf(1 / n))] for n in (2, 10, 20, 100)}
        return table({"Chance": ["A drawdown beyond"]} | depths)

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return None if self.record is None else self.record.exceedance_tests()

    def _past(self) -> str:
        if (record := self.record) is None:
            return self.record_note and f"<p>{self.record_note}</p>"
        tests, count = self._tests, len(record._tested)
        light, level = tests.loc["traffic_light"], 1 - tests.loc["traffic_light", "level"]
        realised = (
            "The quantile of losses was"
            if isinstance(record.distortion, VaR)
            else "Tail losses were"
        )
        ratio = f"{realised} <b>{record.ratio:.2f}</b> times the forecasts. "
        overlap = record.overlap or record.horizon
        overlapping = (
            " The horizons overlap, so one bad spell makes several exceedances, and the tests count"
            f" every {overlap} forecasts as one."
        )
        n_missing = (record.table["return"].notna() & record.table["value_at_risk"].isna()).sum()
        missing = f" That includes {n_missing} days with no forecast." * bool(n_missing)
        ahead = "" if record.horizon == 1 else f", {record.horizon} observations ahead,"
        summary = (
            f"<p>{self.record_note} Each of these {count:,} forecasts{ahead} used only earlier "
            f"returns. {ratio * bool(np.isfinite(record.ratio))}The value at risk at "
            f"{100 * (1 - level):g}% was exceeded <b>{light['statistic']:.0f}</b> times, against "
            f"{count * level:.0f} expected.{missing}{overlapping * (overlap > 1)} At that level "
            f'and over this whole record, the traffic light is <b class="{light["zone"]}">'
            f"{light['zone']}</b>.</p>"
        )
        p_values = tests["p_value"][list(_TESTS)].dropna()
        columns = {
            "Claim": p_values.index.map(_TESTS),
            "Level": [f"{100 * x:g}%" for x in tests["level"][p_values.index]],
            "p-value": p_values.map("{:.3f}".format),
            "At 5%": np.where(p_values < 0.05, "Rejected", "Not rejected"),
        }
        figure = plot_risk_backtest({"Forecast risk": record}).update_layout(title=None)
        return summary + table(columns) + drawn(figure, "record", 380)

    def _data(self) -> str:
        columns = {
            "Column": [
                "The dates" if f.column is None else as_text(f.column) for f in self.findings
            ],
            "Finding": [as_text(f"{f.finding}, {f.when}") for f in self.findings],
            "Treatment": [as_text(f.treatment).replace("`", "") for f in self.findings],
        }
        found = long_table(columns, np.arange(len(self.findings)))
        return f'<div class="words">{found}</div>' if self.findings else ""

    def _amount(self, value: Any) -> str:
        return self.unit.amount(value, self.forecast.risk)


def _span(horizon: int, rows_a_year: float | None) -> str:
    """Such as "10 trading days", also where each row is a scenario of that many."""
    if rows_a_year and rows_a_year not in _PERIODS and round(252 / rows_a_year, 6).is_integer():
        horizon, rows_a_year = round(horizon * 252 / rows_a_year), 252
    period = _PERIODS.get(rows_a_year or 0, "observation")  # type: ignore[arg-type]
    return period if horizon == 1 else f"{horizon} {period}s"
