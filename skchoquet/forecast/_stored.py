"""The forecast of a `RiskForecaster` that was pickled in format 3, before forecasts were values."""

from typing import Any

import numpy as np

from skchoquet._inputs import Calendar, Table, find_halts
from skchoquet.forecast._book import Book
from skchoquet.forecast._history import History
from skchoquet.forecast._simulated import SimulatedForecast


def forecast_of_format_3(stored: dict[str, Any], settings: dict[str, Any]) -> SimulatedForecast:
    """It keeps its four models, and gains the joint one only in a new `fit`.

    Of its table it had the held columns, and the dates of the last few rows.
    """
    weights, rows, n_fitted = stored["weights_"], stored["_history"], stored["_n_fitted"]
    year, terms, process = stored["annualization_factor_"], stored["_terms"], stored["_process"]
    values = np.full((len(rows), len(weights)), np.nan)
    values[:, weights != 0] = rows
    recent = Calendar.of(stored["_last_rows"], year)
    if recent.labels is None:
        calendar = recent
    else:  # The earlier rows, whose dates are lost, go under the first that is left.
        calendar = recent.take(np.maximum(np.arange(-len(rows), 0) + len(recent.labels), 0))
    columns = None if stored["_column_labels"] is None else stored["_names"]
    halts = find_halts(Table(rows, known_calendar=Calendar.of(None, year)))
    history = History(rows, n_fitted, halts.rule, np.maximum(halts.runs, stored["_n_still"]))
    held = weights[weights != 0] if weights.any() else np.zeros(1)
    gross = process.centre if isinstance(settings["assumed"], str) else settings["assumed"]
    return SimulatedForecast(
        weights=weights,
        names=stored["_names"],
        rows_a_year=year,
        as_of=calendar.last,
        cost=gross - terms.mean,
        table=Table(values, columns, calendar.labels, calendar),
        n_fitted=n_fitted,
        book=Book(history, held, year, process, None),
        seed=stored["_seed"],
        widening=terms.widening,
        **settings,
    )
