"""Plotly figures, to show, save or restyle, and a report of risk on one page."""

from skchoquet.plotting._exceedance import plot_exceedance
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
from skchoquet.plotting._planning import plot_plan, plot_projection
from skchoquet.plotting._report import risk_report
from skchoquet.plotting._stress import plot_reverse_stress, plot_stress_test, plot_worst_window

__all__ = [
    "plot_discount_curves",
    "plot_distortions",
    "plot_exceedance",
    "plot_forecast",
    "plot_frontier",
    "plot_models",
    "plot_plan",
    "plot_projection",
    "plot_reverse_stress",
    "plot_risk_backtest",
    "plot_risk_contributions",
    "plot_stress_test",
    "plot_weight_intervals",
    "plot_worst_window",
    "risk_report",
]
