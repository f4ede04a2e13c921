"""The figures of a fund's future, and of its plan."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from skchoquet.planning import Plan, Projection
from skchoquet.plotting._text import as_text

_BANDS = {"5% to 95%": (0.05, 0.95, 0.2), "25% to 75%": (0.25, 0.75, 0.35)}  # With the opacity.
_LEAST_WEIGHT = 0.005
_PANELS_IN_A_ROW = 3


def plot_projection(projection: Projection | Mapping[Any, Projection]) -> go.Figure:
    """A fan of the wealth by year, with the chance of ruin, above a fan of any funding ratio.

    A dict of named projections gives their fans side by side, on one scale.

    Returns
    -------
    plotly.graph_objects.Figure
        The quantiles of the wealth by year, in today's money. A negative wealth is a debt.

    See Also
    --------
    skchoquet.planning.project : Simulates a fund under a given policy.
    """
    named = dict(projection) if isinstance(projection, Mapping) else {"Wealth": projection}
    if not named or not all(isinstance(each, Projection) for each in named.values()):
        raise TypeError("`projection` must be what `project` returns, or a dict of such results.")
    n_rows = 1 + any(each.funding_ratio is not None for each in named.values())
    titles = [f"{as_text(name)}: ruin {each.ruin_probability:.1%}" for name, each in named.items()]
    figure = make_subplots(
        n_rows, len(named), True, True, subplot_titles=titles, vertical_spacing=0.08
    )
    for column, each in enumerate(named.values(), 1):
        _add_fan(figure, each.wealth, 0, row=1, col=column)
        if each.funding_ratio is not None:
            _add_fan(figure, each.funding_ratio.dropna(axis=1, how="all"), 1, row=2, col=column)
    figure.update_xaxes(title="Years from today", row=n_rows)
    figure.update_yaxes(title="Wealth in today's money", row=1, col=1)
    figure.update_yaxes(title="Funding ratio", tickformat=".0%", row=2, col=1)
    return figure.update_layout(legend={"orientation": "h", "y": -0.2})


def plot_plan(plan: Plan) -> go.Figure:
    """A plan's weights by year. An adaptive one has a map for each asset, by year and wealth.

    Each map covers the wealth from its 5% to its 95% quantile, and its line is the median.

    Returns
    -------
    plotly.graph_objects.Figure
        The weights, as fractions of the fund.

    See Also
    --------
    skchoquet.planning.best_plan : Chooses a fund's investment policy.
    plot_projection : Draws a fund's wealth over time.
    """
    if not isinstance(plan, Plan):
        raise TypeError("`plan` must be what `best_plan` returns.")
    if plan.kind == "adaptive":
        return _plot_maps(plan)
    table, figure = pd.DataFrame(map(plan.weights, range(plan.n_years))), go.Figure()
    held = table.loc[:, table.abs().max() > _LEAST_WEIGHT]
    for (asset, weights), colour in zip(held.items(), cycle(qualitative.T10 + qualitative.Bold)):
        figure.add_bar(x=table.index, y=weights, name=as_text(asset), marker_color=colour)
    figure.update_xaxes(title="Years from today").update_yaxes(title="Weight", tickformat=".0%")
    return figure.update_layout(barmode="relative", bargap=0.05, showlegend=True)


def _add_fan(figure: go.Figure, table: pd.DataFrame, level: float, **panel: int) -> None:
    years, style = table.columns.to_numpy(), {"mode": "lines", "showlegend": not figure.data}
    for name, (low, high, opacity) in _BANDS.items():
        lower, upper = table.quantile([low, high]).to_numpy()
        fill = {"fill": "toself", "fillcolor": f"rgba(76, 120, 168, {opacity})", "line_width": 0}
        outline = {"x": np.r_[years, years[::-1]], "y": np.r_[lower, upper[::-1]]}
        figure.add_scatter(name=name, legendgroup=name, **outline, **fill, **style, **panel)
    median = {"name": "Median", "legendgroup": "Median", "line_color": "#222222"}
    figure.add_scatter(x=years, y=table.median(), **median, **style, **panel)
    figure.add_hline(level, line={"color": "#D62728", "dash": "dash", "width": 1}, **panel)


def _plot_maps(plan: Plan) -> go.Figure:
    (low, median, high), years = plan._usual_wealth, np.arange(plan.n_years)
    margin = 0.01 * (high.max() - low.min() or abs(high.max()) or 1.0)
    levels = np.linspace(low.min() - margin, high.max() + margin, 150)
    weights = np.stack([plan._weights_at(year, levels) for year in range(plan.n_years)], axis=-1)
    weights[(levels[:, None, None] < low - margin).repeat(weights.shape[1], axis=1)] = np.nan
    weights[(levels[:, None, None] > high + margin).repeat(weights.shape[1], axis=1)] = np.nan
    held = np.flatnonzero(np.nanmax(np.abs(weights), axis=(0, 2)) > _LEAST_WEIGHT)
    width = min(len(held), _PANELS_IN_A_ROW)
    n_rows, titles = -(-len(held) // width), list(map(as_text, plan.portfolios.columns[held]))
    figure = make_subplots(
        n_rows, width, True, True, subplot_titles=titles, vertical_spacing=0.25 / n_rows
    )
    for place, asset in enumerate(held):
        panel = {"row": place // width + 1, "col": place % width + 1}
        figure.add_heatmap(x=years, y=levels, z=weights[:, asset], coloraxis="coloraxis", **panel)
        line = {"name": "Median wealth", "mode": "lines", "line_color": "#D62728"}
        figure.add_scatter(x=years, y=median, showlegend=not place, **line, **panel)
    figure.update_xaxes(title="Years from today", row=n_rows)
    figure.update_yaxes(title="Wealth", col=1)
    colours = {"colorscale": "Viridis", "colorbar": {"title": "Weight", "tickformat": ".0%"}}
    return figure.update_layout(coloraxis=colours, legend={"orientation": "h", "y": -0.2})
