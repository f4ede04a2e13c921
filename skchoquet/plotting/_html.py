"""The pieces of a page. The cells that they take are HTML already."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from skchoquet._arrays import Array

MOST_ROWS = 15  # Of a long table, so that several sections share a printed page.


def card(name: str, figure: str, remark: str = "", scope: str = "") -> str:
    return f"<div><b>{figure}</b>{name}{remark}<small>{scope}</small></div>"


def bars(losses: Array) -> list[str]:
    widths = 100 * np.abs(losses) / (np.abs(losses).max(initial=0.0) or 1.0)
    return [
        f'<span class="bar{" hedge" * bool(loss < 0)}" style="width:{width:.0f}%"></span>'
        for loss, width in zip(losses, widths, strict=True)
    ]


def table(columns: dict[str, Any], order: Any = None) -> str:
    """`order` says which rows to show."""
    rows = ["".join(f"<td>{x}</td>" for x in row) for row in zip(*columns.values(), strict=True)]
    body = "".join(f"<tr>{rows[k]}</tr>" for k in (range(len(rows)) if order is None else order))
    head = "".join(f"<th>{name}</th>" for name in columns)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def long_table(columns: dict[str, list[str]], order: np.ndarray) -> str:
    first, rest = order[:MOST_ROWS], order[MOST_ROWS:]
    more = folded(f"{len(rest)} more", table(columns, rest)) if len(rest) else ""
    return table(columns, first) + more


def folded(summary: str, body: str) -> str:
    return f"<details><summary>{summary}</summary>{body}</details>"


def drawn(figure: go.Figure, name: str, height: int) -> str:
    margin = {"l": 60, "r": 10, "t": 20, "b": 50}
    figure.update_layout(template="plotly_white", height=height, margin=margin)
    options = {"displayModeBar": False, "responsive": True}
    body = figure.to_html(options, include_plotlyjs=False, full_html=False, div_id=name)
    return f'<div class="figure">{body}</div>'
