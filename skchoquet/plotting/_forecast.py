"""The figure of a forecast."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from skchoquet.optimization import forecast_of
from skchoquet.plotting._text import Unit


def plot_forecast(model: Any) -> go.Figure:
    """The forecast distribution of the return, with its risk, beside the chance of each drawdown.

    `model` is a fitted forecaster, calibrated portfolio or optimiser. Only a forecaster's paths
    over several observations give the second panel.

    Returns
    -------
    plotly.graph_objects.Figure
        One panel for the return, and a second for the drawdown if the model has paths.

    See Also
    --------
    skchoquet.RiskForecaster : Forecasts the risk of given holdings over a horizon.
    plot_risk_backtest : Draws the forecasts against the realised losses.

    Examples
    --------
    >>> import numpy as np
    >>> from skchoquet import RiskForecaster
    >>> from skchoquet.plotting import plot_forecast
    >>> model = RiskForecaster(horizon=10).fit(np.random.default_rng(0).normal(0, 0.01, 500))
    >>> [trace.name for trace in plot_forecast(model).data]
    ['Return', 'Drawdown']
    """
    forecast = forecast_of(model)
    law, drawdown = forecast.law, forecast.drawdown if forecast.horizon > 1 else None
    figure = make_subplots(1, 1 if drawdown is None else 2, horizontal_spacing=0.14)
    low, high = min(float(law.ppf(0.001)), -1.1 * forecast.risk), law.ppf(0.999)
    edges, colour = np.linspace(low, high, 61), qualitative.Plotly[0]
    middles, unit = (edges[1:] + edges[:-1]) / 2, unit_of(model).ticks
    figure.add_bar(x=middles, y=np.diff(law.cdf(edges)), name="Return", marker_color=colour)
    figure.add_vline(
        -forecast.risk, line={"color": "#D62728", "dash": "dash"}, annotation_text="Risk"
    )
    figure.update_xaxes(title="Return over the horizon", tickformat=unit, row=1, col=1)
    figure.update_yaxes(title="Probability", tickformat=".1~%", row=1, col=1)
    if drawdown is not None:
        depths = np.linspace(0, drawdown.ppf(0.998), 200)
        chances = drawdown.sf(depths)
        figure.add_scatter(x=depths, y=chances, name="Drawdown", line_color=colour, row=1, col=2)
        figure.update_xaxes(title="Largest drawdown on the way", tickformat=unit, row=1, col=2)
        figure.update_yaxes(title="Chance of a larger one", tickformat=".0%", row=1, col=2)
    return figure.update_layout(showlegend=False, bargap=0.05)


def unit_of(model: Any) -> Unit:
    """That of a fitted model's forecast. Shares that were levered to a target are still shares."""
    forecast = forecast_of(model)
    return Unit.of(
        forecast.weights / (getattr(model, "leverage_", None) or 1.0), forecast.in_per_cent
    )
