"""The figures of stresses. Each takes a result, and works nothing out again."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import qualitative

from skchoquet._inputs import spell
from skchoquet.plotting._text import Unit, as_axis, as_text
from skchoquet.stress import ReverseStress, StressTest, WorstWindow

_GREY, _RED = "#8A8F99", "#D62728"


def plot_stress_test(result: StressTest) -> go.Figure:
    """Each scenario's loss, the worst first, and the parts of the holdings that matter most.

    Returns
    -------
    plotly.graph_objects.Figure
        The losses by scenario, positive and in the unit of the weights.

    See Also
    --------
    skchoquet.stress.stress_test : The loss in a past crisis or under given shocks.

    Examples
    --------
    >>> from skchoquet.plotting import plot_stress_test
    >>> from skchoquet.stress import stress_test
    >>> result = stress_test([[0.01, 0.02], [-0.01, -0.02], [0, 0]], [60, 40], {"fall": {0: -0.1}})
    >>> [trace.name for trace in plot_stress_test(result).data]
    ['1', '0', 'Total']
    """
    unit, order = _unit(result, StressTest), np.argsort(-result.losses.to_numpy(), kind="stable")
    parts, figure = result.by_asset.iloc[order], go.Figure()
    bars = {"y": list(map(as_text, parts.index)), "orientation": "h"}
    colours = qualitative.T10[:-1]  # The last is the grey of the others.
    shown, others = np.split(_largest_first(parts.abs().max()), [len(colours)])
    for asset, colour in zip(shown, colours, strict=False):
        name = as_text(parts.columns[asset])
        figure.add_bar(x=parts.iloc[:, asset], name=name, marker_color=colour, **bars)
    if len(others):
        rest = parts.iloc[:, others].sum(axis=1)
        figure.add_bar(x=rest, name=f"{len(others)} more", marker_color=_GREY, **bars)
    total = {"symbol": "diamond", "size": 12, "color": "#222222"}
    figure.add_scatter(x=parts.sum(axis=1), y=bars["y"], name="Total", mode="markers", marker=total)
    return figure.update_layout(
        title="Losses under stress",
        barmode="relative",
        xaxis={"title": "Loss", "tickformat": unit.ticks},
        yaxis={"title": "Scenario", "type": "category", "autorange": "reversed"},
    )


def plot_worst_window(result: WorstWindow) -> go.Figure:
    """The risk in each window of the history, with the worst one marked.

    Returns
    -------
    plotly.graph_objects.Figure
        The risk over time, with losses positive and in the unit of the weights.

    See Also
    --------
    skchoquet.stress.worst_window : Finds the period of history with the highest risk.

    Examples
    --------
    >>> from skchoquet.plotting import plot_worst_window
    >>> from skchoquet.stress import worst_window
    >>> figure = plot_worst_window(worst_window([0.01, -0.02, 0.01, -0.03], 1, window=2))
    >>> figure.layout.title.text
    'The worst window, row 2 to row 3, has a risk of 3.00%'
    """
    unit, ends = _unit(result, WorstWindow), as_axis(result.risks.index)
    figure = go.Figure(go.Scatter(x=ends, y=result.risks, name="Risk", mode="lines"))
    end, marker = ends[result.risks.index.tolist().index(result.end)], {"color": _RED, "size": 10}
    figure.add_scatter(x=[end], y=[result.risk], name="Worst", mode="markers", marker=marker)
    span = as_text(f"{spell(result.start)} to {spell(result.end)}")
    return figure.update_layout(
        title=f"The worst window, {span}, has a risk of {unit.amount(result.risk)}",
        showlegend=False,
        xaxis_title="End of the window",
        yaxis={"title": "Risk in the window", "tickformat": unit.ticks, "rangemode": "tozero"},
    )


def plot_reverse_stress(result: ReverseStress) -> go.Figure:
    """Each holding's loss in the tail, today and in the nearest model, for the largest twenty.

    Returns
    -------
    plotly.graph_objects.Figure
        Two losses for each holding, in the unit of the weights.

    See Also
    --------
    skchoquet.stress.reverse_stress : Finds the nearest model in which the risk reaches a level.

    Examples
    --------
    >>> from skchoquet.plotting import plot_reverse_stress
    >>> from skchoquet.stress import reverse_stress
    >>> figure = plot_reverse_stress(reverse_stress([-0.01, 0.0, 0.01, 0.02], 1, 0.05))
    >>> [trace.name for trace in figure.data]
    ['Today: 0.95%', 'Nearest model: 5.00%']
    """
    unit, figure = _unit(result, ReverseStress), go.Figure()
    today, moved = (-x.fillna(0.0) * result.weights for x in (result.moves_today, result.moves))
    shown = _largest_first(moved.abs())[:20]
    assets = list(map(as_text, moved.index[shown]))
    for name, losses, colour in (("Today", today, _GREY), ("Nearest model", moved, _RED)):
        name = f"{name}: {unit.amount(losses.sum())}"
        figure.add_bar(x=assets, y=losses.iloc[shown], name=name, marker_color=colour)
    return figure.update_layout(
        title=f"The nearest model is {result.distance:.2f} standard deviations away",
        xaxis={"title": "Holding", "type": "category"},
        yaxis={"title": "Mean loss in the tail", "tickformat": unit.ticks},
    )


def _unit(result: Any, kind: Any) -> Unit:
    if not isinstance(result, kind):
        raise TypeError(f"`result` must be a {kind.__name__}, got {type(result).__name__}.")
    return Unit.of(result.weights, result._in_per_cent)


def _largest_first(sizes: pd.Series) -> np.ndarray:
    """The places of those that are not 0."""
    return np.argsort(-sizes.to_numpy(), kind="stable")[: np.count_nonzero(sizes)]
