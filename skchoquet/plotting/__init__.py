"""Plotly figures, to show, save or restyle, and a report of risk on one page."""

from skchoquet.plotting._figures import (
    plot_discount_curves,
    plot_distortions,
    plot_frontier,
    plot_models,
    plot_risk_backtest,
    plot_risk_contributions,
    plot_weight_intervals,
)
from skchoquet.plotting._forecast import plot_forecast
from skchoquet.plotting._report import risk_report

__all__ = [
    "plot_discount_curves",
    "plot_distortions",
    "plot_forecast",
    "plot_frontier",
    "plot_models",
    "plot_risk_backtest",
    "plot_risk_contributions",
    "plot_weight_intervals",
    "risk_report",
]
