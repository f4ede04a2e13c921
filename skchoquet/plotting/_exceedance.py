"""The figure of rival exceedance curves."""

from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.colors import qualitative

from skchoquet._inputs import row_labels
from skchoquet.catastrophe import EventLosses
from skchoquet.catastrophe._events import catalogue_of
from skchoquet.distributions import listed_values
from skchoquet.plotting._text import as_text

_LONGEST = 1000  # Years. Insurers seldom read a curve beyond it.
_TICKS = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]


def plot_exceedance(
    events: Any,
    return_periods: ArrayLike | None = None,
    basis: str = "occurrence",
    *,
    lines: Any = None,
) -> go.Figure:
    """Each model's loss by return period, in a band of two standard errors of the simulation.

    Parameters
    ----------
    events : EventLosses, or a list or dict of them
        The keys of a dict name the curves.
    return_periods : array-like, optional
        By default they run from 2 years to 1,000, or as far as a model's simulated years reach.
    basis, lines
        As in `EventLosses.exceedance`.

    Returns
    -------
    plotly.graph_objects.Figure
        The loss against the return period in years, with a curve for each model.

    See Also
    --------
    skchoquet.catastrophe.EventLosses : A catastrophe model's simulated years and events.

    Examples
    --------
    >>> from skchoquet.catastrophe import EventLosses
    >>> from skchoquet.plotting import plot_exceedance
    >>> table = {"rate": [0.5, 0.02], "mean": [10, 300]}
    >>> figure = plot_exceedance({"Vendor A": EventLosses.from_rates(table, n_years=5000)})
    >>> figure.data[0].name
    'Vendor A'
    """
    models = [events] if isinstance(events, EventLosses) else listed_values(events, "events")
    if (names := row_labels(events)) is None:
        names = [f"Model {number + 1}" for number in range(len(models))]
    curves, bands = [], []
    for index, (name, model, colour) in enumerate(zip(names, models, cycle(qualitative.Plotly))):
        last = min(catalogue_of(model).years.longest_return_period, _LONGEST)
        periods = np.geomspace(min(2, last), last, 80) if return_periods is None else return_periods
        curve = model.exceedance(periods, basis, lines=lines).sort_index()
        x, loss, margin = curve.index.to_numpy(), curve["loss"], 2 * curve["standard_error"]
        shared = {"legendgroup": str(index), "name": as_text(name), "line_color": colour}
        mode = "lines" if len(x) > 1 else "markers"
        curves.append(go.Scatter(x=x, y=loss.to_numpy(), mode=mode, **shared))
        outline = np.r_[loss + margin, np.maximum(loss - margin, 0).to_numpy()[::-1]]
        look = {"mode": "none", "fill": "toself", "fillcolor": colour, "opacity": 0.15}
        hidden = {"showlegend": False, "hoverinfo": "skip"}
        bands.append(go.Scatter(x=np.r_[x, x[::-1]], y=outline, **look, **hidden, **shared))
    figure = go.Figure(curves + bands)
    figure.update_xaxes(
        title="Return period, in years", type="log", tickvals=_TICKS, tickformat=","
    )
    title = "Largest loss from one event" if basis == "occurrence" else "Total loss in a year"
    figure.update_yaxes(title=title, rangemode="tozero", tickformat=",.4~r")
    return figure.update_layout(showlegend=not isinstance(events, EventLosses))
