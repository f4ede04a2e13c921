"""The figure of a forecast."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots
from sklearn.utils.validation import check_is_fitted

from skchoquet.forecast import RiskForecaster
from skchoquet.optimization import CalibratedPortfolio
from skchoquet.plotting._text import tick_format


def plot_forecast(model: RiskForecaster | CalibratedPortfolio) -> go.Figure:
    """The forecast distribution of the return, with its risk, beside the chance of each drawdown.

    `model` is a fitted forecaster or calibrated portfolio. A forecast for one observation has no
    second panel.

    Examples
    --------
    >>> import numpy as np
    >>> from skchoquet import RiskForecaster
    >>> from skchoquet.plotting import plot_forecast
    >>> model = RiskForecaster(horizon=10).fit(np.random.default_rng(0).normal(0, 0.01, 500))
    >>> [trace.name for trace in plot_forecast(model).data]
    ['Return', 'Drawdown']
    """
    forecaster, law = forecaster_of(model), model.forecast_
    has_path = forecaster is not None and forecaster.horizon > 1
    figure = make_subplots(1, 1 + has_path, horizontal_spacing=0.14)
    low, high = min(float(law.ppf(0.001)), -1.1 * model.risk_), law.ppf(0.999)
    edges, colour = np.linspace(low, high, 61), qualitative.Plotly[0]
    middles, unit = (edges[1:] + edges[:-1]) / 2, tick_format(model.risk_)
    figure.add_bar(x=middles, y=np.diff(law.cdf(edges)), name="Return", marker_color=colour)
    figure.add_vline(
        -model.risk_, line={"color": "#D62728", "dash": "dash"}, annotation_text="Risk"
    )
    figure.update_xaxes(title="Return over the horizon", tickformat=unit, row=1, col=1)
    figure.update_yaxes(title="Probability", tickformat=".1~%", row=1, col=1)
    if forecaster is not None and has_path:
        depths = np.linspace(0, forecaster.drawdown_.ppf(0.998), 200)
        chances = forecaster.drawdown_.sf(depths)
        figure.add_scatter(x=depths, y=chances, name="Drawdown", line_color=colour, row=1, col=2)
        figure.update_xaxes(title="Largest drawdown on the way", tickformat=unit, row=1, col=2)
        figure.update_yaxes(title="Chance of a larger one", tickformat=".0%", row=1, col=2)
    return figure.update_layout(showlegend=False, bargap=0.05)


def forecaster_of(model: Any) -> RiskForecaster | None:
    """The forecaster in a fitted model that has a forecast, if it has one."""
    if not isinstance(model, RiskForecaster | CalibratedPortfolio):
        raise TypeError(
            "`model` must be a RiskForecaster or a CalibratedPortfolio, got "
            f"{type(model).__name__}. Wrap an optimiser in `CalibratedPortfolio`."
        )
    check_is_fitted(model)
    if not hasattr(model, "contributions_"):
        raise ValueError("`model` has no full forecast, as after a fallback. Fit it again.")
    return model if isinstance(model, RiskForecaster) else vars(model).get("forecaster_")
