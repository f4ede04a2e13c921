"""Plotly figures. Each function returns its figure, to show, save or restyle."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.colors import qualitative
from plotly.subplots import make_subplots
from skfolio import FailedPortfolio, MultiPeriodPortfolio, Population, Portfolio

from skchoquet.applications import DiscountCurves
from skchoquet.distortions import Distortion, as_distortion
from skchoquet.distributions import as_law
from skchoquet.inference import BootstrapResult, RiskBacktest
from skchoquet.optimization import PessimisticRisk, forecast_of
from skchoquet.plotting._forecast import unit_of
from skchoquet.plotting._text import Unit, as_axis, as_text, full_name, risk_name
from skchoquet.transport import quantile_barycenter

_BARYCENTER = {"color": "#222222", "width": 3}
_WORST_CASE = {"color": "#D62728", "width": 3, "dash": "dash"}
_MODEL_COLOURS = [colour for colour in qualitative.Plotly if colour != "#EF553B"]


def plot_distortions(*distortions: Distortion | Callable) -> go.Figure:
    """Each distortion ν beside its spectrum ν′, with the neutral one for reference.

    Returns
    -------
    plotly.graph_objects.Figure
        Two panels, with a curve for each distortion in both.

    See Also
    --------
    skchoquet.distortions.Distortion : The base class, for a distortion of your own.
    """
    figure = make_subplots(
        1, 2, subplot_titles=("Distortion ν", "Spectrum ν′"), horizontal_spacing=0.14
    )
    t, neutral = np.linspace(0, 1, 401), {"color": "grey", "dash": "dot", "width": 1}
    middles = (t[1:] + t[:-1]) / 2
    for given, colour in zip(distortions, cycle(qualitative.Plotly)):
        nu, name = as_distortion(given), as_text(getattr(given, "__name__", "")) or full_name(given)
        style = {"name": name, "legendgroup": name, "line_color": colour}
        jumps = nu._jumps()[0]
        ranks = np.union1d(t, np.append(jumps, np.nextafter(jumps, 1)))
        figure.add_scatter(x=ranks, y=nu(ranks), row=1, col=1, **style)
        figure.add_scatter(
            x=middles, y=nu.spectrum(middles), row=1, col=2, showlegend=False, **style
        )
        for jump in jumps:  # ν′ is a point mass there, which no curve can show.
            figure.add_vline(jump, line={"color": colour, "dash": "dash"}, row=1, col=2)
    for column, ends in ((1, [0, 1]), (2, [1, 1])):
        style = {"mode": "lines", "line": neutral, "name": "Neutral", "showlegend": column == 1}
        figure.add_scatter(x=[0, 1], y=ends, row=1, col=column, **style)
    figure.update_xaxes(title="Rank, from the worst outcome up", tickformat=".0%")
    figure.update_yaxes(title="Weight of outcomes up to this rank", row=1, col=1)
    figure.update_yaxes(title="Factor on the probability", rangemode="tozero", row=1, col=2)
    return figure.update_layout(legend={"orientation": "h", "y": -0.25})


def plot_frontier(
    population: Population, distortion: Distortion | Callable | None = None
) -> go.Figure:
    """Mean return against pessimistic risk, and the weights along the frontier.

    `population` is what an optimiser with several targets predicts. Failed points are left out.
    The returns are those that our optimisers expected of their priors, or else the sample's means.

    Returns
    -------
    plotly.graph_objects.Figure
        The frontier, with losses positive on the axis of risk, and its weights.

    See Also
    --------
    skchoquet.ChoquetPortfolio : Minimises a spectral risk under one model.
    """
    if not isinstance(population, Population):
        raise TypeError("`population` must be a Population, such as a frontier's `predict(X)`.")
    solved = [p for p in population if not isinstance(p, FailedPortfolio)]
    expected, title = getattr(population, "expected_returns", {}), "Expected return"
    if all(p.name in expected for p in solved):
        means = np.array([expected[p.name] for p in solved])
    else:
        means, title = np.array([p.mean for p in solved]), "Mean return in the sample"
    portfolios = Population([solved[k] for k in np.argsort(means, kind="stable")])
    means, risks = np.sort(means), PessimisticRisk(distortion)(portfolios)
    unit = Unit.of_portfolio(portfolios[0])
    figure = make_subplots(1, 2, subplot_titles=("Frontier", "Weights"), horizontal_spacing=0.16)
    figure.add_scatter(
        x=risks, y=means, mode="lines+markers", line=_BARYCENTER, showlegend=False, row=1, col=1
    )
    weights = np.array([p.weights for p in portfolios])
    colours = cycle(qualitative.T10 + qualitative.Bold)
    for asset, column in zip(portfolios[0].assets, weights.T, strict=True):
        if np.abs(column).max() > 1e-4:
            figure.add_bar(
                x=means, y=column, name=as_text(asset), marker_color=next(colours), row=1, col=2
            )
    figure.update_xaxes(title="Pessimistic risk", tickformat=unit.ticks, row=1, col=1)
    figure.update_yaxes(title=title, tickformat=unit.ticks, row=1, col=1)
    figure.update_xaxes(title=title, tickformat=unit.ticks, row=1, col=2)
    figure.update_yaxes(title="Weight", tickformat=Unit(unit.are_shares).ticks, row=1, col=2)
    return figure.update_layout(barmode="relative", bargap=0.05)


def plot_risk_contributions(
    portfolio: Any, distortion: Distortion | Callable | None = None
) -> go.Figure:
    """Each asset's Euler contribution to a portfolio's pessimistic risk, largest first.

    If `portfolio` is a skfolio portfolio, the figure splits its past risk. If it is a fitted model,
    the figure splits the risk that the model forecasts under its own distortion. It may also be a
    result of `PessimisticRisk.contributions`, such as a split by factor.

    Returns
    -------
    plotly.graph_objects.Figure
        A bar for each contribution, which is positive where it adds to the risk.

    See Also
    --------
    skchoquet.PessimisticRisk.contributions : Splits a portfolio's risk by asset.
    """
    if isinstance(portfolio, Portfolio | MultiPeriodPortfolio):
        parts = PessimisticRisk(distortion).contributions(portfolio)
        unit = Unit.of_portfolio(portfolio)
    elif distortion is not None:
        raise ValueError("A forecast or a split has its own distortion. Leave `distortion` out.")
    elif isinstance(portfolio, pd.Series):
        parts, unit = portfolio, Unit()
    else:
        parts, unit = forecast_of(portfolio).contributions, unit_of(portfolio)
    shown = parts[parts.abs() > 1e-6 * parts.abs().max()].sort_values(ascending=False)
    return go.Figure(go.Bar(x=list(map(as_text, shown.index)), y=shown)).update_layout(
        title=f"Contributions to a pessimistic risk of {unit.amount(parts.sum())}",
        xaxis={"title": "Source", "type": "category"},
        yaxis={"title": "Contribution", "tickformat": unit.ticks},
    )


def plot_models(
    models: Sequence[Any] | Mapping[str, Any],
    weights: ArrayLike | None = None,
    worst_case: Any = None,
) -> go.Figure:
    """The quantile functions of one-dimensional models, their barycenter, and any `worst_case`.

    `models` may be a dict, to name them. `worst_case` comes from `frechet_utility`.

    Returns
    -------
    plotly.graph_objects.Figure
        One curve of quantiles for each distribution.

    See Also
    --------
    skchoquet.transport.quantile_barycenter : The barycenter of one-dimensional distributions.
    skchoquet.measures.frechet_utility : Expected utility under doubt about several models.
    """
    named = models if isinstance(models, Mapping) else _numbered(models)
    t = np.linspace(0.005, 0.995, 397)
    figure = _rivals(t, {name: as_law(model).ppf(t) for name, model in named.items()})
    barycenter = quantile_barycenter(named.values(), weights)
    figure.add_scatter(x=t, y=barycenter.ppf(t), name="Barycenter", line=_BARYCENTER)
    if worst_case is not None:
        figure.add_scatter(x=t, y=as_law(worst_case).ppf(t), name="Worst case", line=_WORST_CASE)
    return figure.update_layout(
        title="Models and their barycenter",
        xaxis={"title": "Rank, from the lowest outcome up", "tickformat": ".0%"},
        yaxis_title="Quantile",
    )


def plot_weight_intervals(result: BootstrapResult) -> go.Figure:
    """The weights from `inference.bootstrap`, with their confidence intervals.

    Returns
    -------
    plotly.graph_objects.Figure
        Each asset's estimated weight and its interval.

    See Also
    --------
    skchoquet.inference.bootstrap : Confidence intervals for optimal weights and their risk.
    """
    table = result.weights.sort_values(["estimate", "upper"], ascending=False)
    assets, figure = list(map(as_text, table.index)), go.Figure()
    figure.add_bar(
        x=assets,
        y=table["upper"] - table["lower"],
        base=table["lower"],
        name=f"{100 * result.confidence:g}% interval",
        opacity=0.4,
    )
    figure.add_scatter(x=assets, y=table["estimate"], mode="markers", name="Estimate")
    return figure.update_traces(marker_color=qualitative.Plotly[0]).update_layout(
        title="Weights and their sampling error",
        xaxis={"title": "Asset", "type": "category"},
        yaxis={"title": "Weight", "tickformat": ".0%"},
    )


def plot_discount_curves(curves: DiscountCurves) -> go.Figure:
    """The term structures from `applications.discount_curves`.

    Returns
    -------
    plotly.graph_objects.Figure
        The discount rates against the horizon.

    See Also
    --------
    skchoquet.applications.discount_curves : Discount rates under rival models of growth.
    """
    t = curves.horizons
    figure = _rivals(t, _numbered(list(curves.models)))
    figure.add_scatter(x=t, y=curves.barycenter, name="Barycenter", line=_BARYCENTER)
    if curves.ambiguity_averse is not None:
        figure.add_scatter(
            x=t, y=curves.ambiguity_averse, name="Ambiguity-averse", line=_WORST_CASE
        )
    return figure.update_traces(mode="lines").update_layout(
        title="Social discount rate",
        xaxis_title="Horizon",
        yaxis={"title": "Rate", "tickformat": ".2~%"},
    )


def plot_risk_backtest(results: RiskBacktest | Mapping[str, RiskBacktest]) -> go.Figure:
    """Forecast against realised loss over time, from `inference.backtest_risk`.

    The upper panel has the first backtest's losses, and the risk that each backtest forecast. The
    lower has each one's `ratio` over the dates so far, from the 250th or the first fifth on.
    `results` may be a dict, to compare and name them.

    Returns
    -------
    plotly.graph_objects.Figure
        The two panels. Losses are positive.

    See Also
    --------
    skchoquet.inference.backtest_risk : Tests risk forecasts against the returns that followed.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.model_selection import WalkForward
    >>> from skchoquet import ChoquetPortfolio
    >>> from skchoquet.inference import backtest_risk
    >>> from skchoquet.plotting import plot_risk_backtest
    >>> X = np.random.default_rng(0).normal(0, 0.01, (300, 5))
    >>> figure = plot_risk_backtest(backtest_risk(ChoquetPortfolio(), X, cv=WalkForward(50, 100)))
    >>> [trace.name for trace in figure.data[:2]]
    ['Realised loss', 'Promised risk']
    """
    named = results if isinstance(results, Mapping) else {"Promised risk": results}
    if not named or not all(isinstance(result, RiskBacktest) for result in named.values()):
        raise TypeError("`results` must be what `backtest_risk` returns, or a dict of those.")
    figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[0.65, 0.35], vertical_spacing=0.05)
    first_name, first = next(iter(named.items()))
    losses = -_on_axis(first)["return"].loc[lambda returns: returns < 0]
    label = "Realised loss" + (f" of {as_text(first_name)}" if len(named) > 1 else "")
    dots = {"mode": "markers", "marker": {"color": "#8A8F99", "size": 3}}
    figure.add_scatter(x=losses.index, y=losses, name=label, row=1, col=1, **dots)
    for (name, result), colour in zip(named.items(), cycle(qualitative.Plotly)):
        table, name = _on_axis(result), as_text(name)
        table = table[table["risk"] > 0].dropna(subset="return")
        style = {"name": name, "legendgroup": name, "mode": "lines", "line_color": colour}
        figure.add_scatter(x=table.index, y=table["risk"], row=1, col=1, **style)
        relative = (table["return"] / table["risk"]).to_numpy()
        risk = PessimisticRisk(result.distortion)
        ends = np.unique(np.linspace(min(250, len(table) // 5), len(table), 200).astype(int))
        ends = ends[ends > 0]
        ratios = [risk(relative[:end]) for end in ends]
        figure.add_scatter(
            x=table.index[ends - 1], y=ratios, showlegend=False, row=2, col=1, **style
        )
    figure.add_hline(y=1, line={"color": "grey", "dash": "dot", "width": 1}, row=2, col=1)
    figure.update_yaxes(
        title="Loss over the horizon",
        tickformat=Unit.of_portfolio(first.portfolio).ticks,
        rangemode="tozero",
        row=1,
    )
    figure.update_yaxes(title="Realised ÷ forecast,<br>so far", row=2)
    return figure.update_layout(
        title=f"{risk_name(first.distortion)}, as forecast, and the losses that followed",
        legend={"orientation": "h", "y": -0.1},
    )


def _on_axis(result: RiskBacktest) -> pd.DataFrame:
    """Its table, indexed by the places at which its rows are drawn."""
    rows = result.table.index
    are_row_numbers = not result._is_dated and rows.dtype.kind in "iuf"
    return result.table if are_row_numbers else result.table.set_axis(as_axis(rows))


def _rivals(x: ArrayLike, curves: Mapping[str, Any]) -> go.Figure:
    figure = go.Figure()
    for (name, y), colour in zip(curves.items(), cycle(_MODEL_COLOURS)):
        # In front, or the thicker barycenter would hide a model that is close to it.
        figure.add_scatter(
            x=x, y=y, name=as_text(name), line={"color": colour, "width": 1.5}, zorder=1
        )
    return figure


def _numbered(models: Sequence[Any]) -> dict[str, Any]:
    return {f"Model {number}": model for number, model in enumerate(models, 1)}
