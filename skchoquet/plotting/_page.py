"""The report's page. It writes results as HTML, and fits nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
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
from skchoquet.forecast import Forecast, RepricedForecast, var_level
from skchoquet.inference import RiskBacktest
from skchoquet.measures import choquet_expectation
from skchoquet.optimization import LIMITS
from skchoquet.plotting._html import MOST_ROWS, bars, card, drawn, folded, long_table, table
from skchoquet.plotting._record_section import record_section
from skchoquet.plotting._text import Unit, as_text, per_cent, plain, risk_name, span_name
from skchoquet.stress import ReverseStress, StressTest, WorstWindow

_DEGREES = {kind.name: kind.degree for kind in LIMITS}


class Cap(NamedTuple):
    name: str
    value: float
    figure: float | None = None  # What it caps, if the optimiser measures that in its own way.

    def excess(self, risk: float) -> float:
        """How far the capped figure is over, or 0 if that would not show."""
        excess = (risk if self.figure is None else self.figure) - self.value
        return excess if abs(excess) > 1e-4 * abs(self.value) + self._slack else 0.0

    @property
    def _slack(self) -> float:
        """An optimiser stops a little short of its own cap. A user's limit has no such room."""
        return 0.0 if self.figure is None else 1e-3 * abs(self.value)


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
    stressed: WorstWindow | None
    reverse: ReverseStress | None
    rivals: pd.Series | None
    record: RiskBacktest | None
    record_note: str = ""
    record_differs: Sequence[str] = ()  # From the forecast that the page shows.

    def html(self, title: str) -> str:
        sections = {
            "Under each model": self._rivals(),
            "Under stress": self._stress(),
            "What it would take to reach the limit": self._reverse(),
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
            dateline=self._dateline(),
            breach=self._breach(),
            scope=self._scope(),
            headlines=self._headlines(),
            figures="".join(self._card(*pair) for pair in self._figures(self.forecast).items()),
            sections="\n".join(
                f"<section><h2>{name}</h2>{body}</section>"
                for name, body in sections.items()
                if body
            ),
            plotly=get_plotlyjs(),
        )

    def _dateline(self) -> str:
        as_of, written = self.forecast.as_of, f"Written on {date.today()}."
        dated = "" if as_of is None else f"As of {as_text(spell(as_of))}. "
        return dated + written + f" Amounts are in {self.unit.currency}." * bool(self.unit.currency)

    def _breach(self) -> str:
        risks = {"risk": (self.forecast, self.limit)}
        if self.active is not None:
            risks["risk of trailing the benchmark"] = self.active, self.active_limit
        return "".join(
            f'<p class="breach">The limit is breached: the {name} is {self._money(excess)} above '
            f"the {self._money(limit.value)} allowed.</p>"
            for name, (forecast, limit) in risks.items()
            if limit is not None and (excess := limit.excess(forecast.risk)) > 0
        )

    def _scope(self) -> str:
        forecast = self.forecast
        is_repriced = isinstance(forecast, RepricedForecast)
        held = "bought and held" if forecast.compounded or is_repriced else "kept constant"
        held += ", and the derivatives repriced" if is_repriced else ""
        span = span_name(forecast.horizon, forecast.rows_a_year)
        text = f"For the next {span}, with the holdings {held}. Losses are positive."
        if self.unit.in_per_cent:
            text += " The returns seem to be in per cent, and the figures are in their unit."
        if self.rivals is not None:
            is_worst = np.isclose(self.rivals.max(), forecast.risk, rtol=1e-6, atol=0)
            model = f"the worst, {as_text(self.rivals.idxmax())}" if is_worst else "their merger"
            text += f" There are rival models, and the figures are for {model}."
        if forecast.is_in_sample:
            text += " The risk is likely too low, as the optimiser chose on these same scenarios."
        zone = None if self.record is None else self._tests.loc["traffic_light", "zone"]
        if zone not in (None, "green"):
            text += f' The record of past forecasts is <b class="{zone}">{zone}</b>.'
        if self.findings:
            text += " <b>See the findings on the data</b>, at the end."
        return text

    def _headlines(self) -> str:
        risk, measure = self.forecast.risk, risk_name(self.forecast.distortion)
        cards = [self._card(measure, risk, self._use(risk, self.limit))]
        if self.benchmark is not None and self.active is not None:
            use = self._use(self.active.risk, self.active_limit)
            cards.append(self._card("The benchmark's risk", self.benchmark.risk, "", measure))
            cards.append(self._card("Risk of trailing it", self.active.risk, use, measure))
        if (year := self.stressed) is not None:
            when = f"<i>In the year to {as_text(spell(year.end))}</i>"
            cards.append(self._card("Stressed risk", year.risk, when, measure))
        if self.stresses is not None:
            losses = self.stresses.losses
            name = f"<i>{as_text(losses.index[losses.argmax()])}</i>"
            cards.append(
                card(
                    "Worst stress",
                    self._large(losses.max()),
                    name,
                    "Over its own dates",
                )
            )
        return "".join(cards)

    def _card(self, name: str, value: float, remark: str = "", measure: str = "") -> str:
        scope = f"{measure} over {self._span}" if measure else f"Over {self._span}"
        return card(name, self._large(value), remark, scope)

    def _use(self, risk: float, limit: Cap | None) -> str:
        """A risk against its limit."""
        if limit is None:
            return ""
        excess = limit.excess(risk)
        word = "Over" if excess > 0 else "Within" if excess < 0 else "At"
        colour, own = ' class="red"' * (word == "Over"), ""
        if limit.figure is not None and abs(limit.figure - risk) > 1e-3 * abs(limit.value):
            own = f"The optimiser caps its own figure, {self._amount(limit.figure)}. "
        return f"<i{colour}>{own}{word} its {limit.name} of {self._money(limit.value)}</i>"

    def _figures(self, forecast: Forecast) -> dict[str, float]:
        """Those beside the risk, which may itself be the value at risk."""
        nu, law = VaR(var_level(forecast.distortion)), forecast.law
        loss = -(choquet_expectation(law, nu) if nu.alpha < 1 else law.ppf(1))
        quantile = {risk_name(nu): float(loss)}
        return ({} if isinstance(forecast.distortion, VaR) else quantile) | {
            "Volatility": law.var() ** 0.5,
            "Assumed mean return": forecast.mean,
        }

    def _rivals(self) -> str:
        if (risks := self.rivals) is None:
            return ""
        columns = {
            "Model": list(map(as_text, risks.index)),
            self._measure: list(map(self._amount, risks)),
            "": bars(risks.to_numpy()),
        }
        return long_table(columns, np.argsort(-risks.to_numpy(), kind="stable"))

    def _reverse(self) -> str:
        if (nearest := self.reverse) is None or self.limit is None:
            return ""
        losses = -(nearest.weights * nearest.moves)
        shown = losses[nearest.weights != 0].sort_values(ascending=False, kind="stable").index
        move = "{:,.1f}%" if self.unit.in_per_cent else "{:,.1%}"
        columns = {
            "Asset": list(map(as_text, shown)),
            "Return in today's tail": list(map(move.format, nearest.moves_today[shown])),
            "Return at the limit": list(map(move.format, nearest.moves[shown])),
            "Loss at the limit": list(map(self._amount, losses[shown])),
        }
        return (
            f"<p>This reverse stress finds the nearest market in which the "
            f"{risk_name(self.forecast.distortion, capital=False)} over {self._span} is "
            f"{self._money(self.limit.value)}. It lies <b>{nearest.distance:.2f}</b> standard "
            "deviations from today's. The nearer it is, the more plausible a breach.</p>"
        ) + long_table(columns, np.arange(len(shown)))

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
        columns = {
            f"Over {self._span}": [
                risk_name(self.forecast.distortion),
                *self._figures(self.forecast),
            ]
        }
        for name, book in books.items():
            columns[name] = list(map(self._amount, [book.risk, *self._figures(book).values()]))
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
        text = f"<p>{self._measure}, split so that the parts add up.</p>{text}"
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
            "Set at": list(map(self._level, binding.index, binding["limit"])),
            "Shadow price": ["unknown" if np.isnan(x) else plain(x) for x in prices],
        }
        note = (
            "<p>A shadow price is the optimiser's gain for each unit that a limit is eased: at "
            "0.1, one more point of the limit is worth a tenth of a point.</p>"
        )
        return note + long_table(columns, np.argsort(-np.nan_to_num(prices), kind="stable"))

    def _level(self, row: str, value: float) -> str:
        """A limit in its own unit. A linear constraint is named by its equation."""
        name = row.partition("[")[0]
        if "cardinalit" in name or name in ("left_inequality", "add_constraints"):
            return "" if np.isnan(value) else plain(value, 4)
        if (degree := _DEGREES.get(name, 0)) == 2:
            return f"({self._amount(abs(value) ** 0.5)})²"
        if degree:
            return self.unit.amount(value)
        return per_cent(round(value, 6)) if self.unit.are_shares else plain(value, 4)

    def _drawdowns(self) -> str:
        if self.forecast.horizon == 1 or (drawdown := self.forecast.drawdown) is None:
            return ""
        depths = {f"1 in {n}": [self._amount(drawdown.isf(1 / n))] for n in (2, 10, 20, 100)}
        return table({"Chance": [f"A drawdown within {self._span}, beyond"]} | depths)

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return None if self.record is None else self.record.exceedance_tests()

    def _past(self) -> str:
        if (record := self.record) is None:
            return self.record_note and f"<p>{self.record_note}</p>"
        differs = "; and of ".join(self.record_differs)
        caution = f"<p><b>This is not the record of the figure above. It is of {differs}.</b></p>"
        return caution * bool(differs) + record_section(
            record, self._tests, self.record_note, self.unit
        )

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

    def _money(self, value: float) -> str:
        return self.unit.with_currency(self._amount(value))

    def _large(self, value: float) -> str:
        return self._amount(value) + f" <span>{self.unit.currency}</span>" * bool(
            self.unit.currency
        )

    @property
    def _span(self) -> str:
        return span_name(self.forecast.horizon, self.forecast.rows_a_year, counted=True)

    @property
    def _measure(self) -> str:
        return f"{risk_name(self.forecast.distortion)} over {self._span}"
