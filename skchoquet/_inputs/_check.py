"""The whole screen, for a user to read."""

from typing import Any

import numpy as np
import pandas as pd

from skchoquet._inputs._findings import Finding
from skchoquet._inputs._halts import find_halts
from skchoquet._inputs._investable import halt_findings
from skchoquet._inputs._screen import column_findings
from skchoquet._inputs._screen_rows import gap_findings, order_findings, row_findings
from skchoquet._inputs._smoothing import smoothing_findings
from skchoquet._inputs._table import Table, read_table

_COLUMNS = ["column", "finding", "first", "last", "count", "treatment"]


def check_returns(X: Any, *, annualization_factor: float | None = None) -> pd.DataFrame:
    """List what is doubtful in a table of returns, before a model is fitted on it.

    The estimators run the same checks, and warn about the findings that affect them. `X` is not
    modified.

    Parameters
    ----------
    X : table or series of returns
        Rows in the order of time, with any dates in the index. Simulated scenarios will do too.
    annualization_factor : positive float, optional
        The number of observations in a year, which sets how long a halt is. By default it is read
        from the dates, and is 252 if there are none.

    Returns
    -------
    DataFrame
        A row for each finding, and none for a clean table. `column` is None if it is about the
        dates. `finding` is its kind. `first` and `last` are the dates or labels of the rows
        concerned, and `count` their number. `treatment` says what the estimators do, and the
        remedy.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet import check_returns
    >>> prices = load_sp500_dataset().loc["2020":]
    >>> check_returns(prices_to_returns(prices)).empty
    True
    >>> prices.loc["2021-03-01", "KO"] *= 100
    >>> check_returns(prices_to_returns(prices)).iloc[:, :5]
      column finding      first       last  count
    0     KO   spike 2021-03-01 2021-03-02      2
    """
    if isinstance(X, pd.Series) or hasattr(X, "to_frame"):
        X = X.to_frame()
    elif not hasattr(X, "columns") and np.ndim(X) == 1:
        X = np.ma.asarray(X)[:, None]
    table = read_table(X)
    table = table.with_calendar(table.calendar.at(annualization_factor))
    rows = [[getattr(each, name) for name in _COLUMNS] for each in find_all(table)]
    found = pd.DataFrame(rows, columns=_COLUMNS).astype({"count": int})
    return found.assign(column=pd.Series([row[0] for row in rows], dtype=object))


def find_all(table: Table, detect_halts: bool = True) -> list[Finding]:
    found = order_findings(table) + row_findings(table) + _frequency_findings(table)
    found += gap_findings(table.calendar)
    is_interleaved = any(each.finding == "two time zones" for each in found)
    in_columns = column_findings(table) + _hole_findings(table)
    if detect_halts and not is_interleaved and _is_history(table):
        in_columns += halt_findings(table, find_halts(table))
    # A column with another fault may persist for that reason.
    faulty = {each.column for each in in_columns if each.finding != "missing"}
    in_columns += [each for each in smoothing_findings(table) if each.column not in faulty]
    return found + in_columns


def _frequency_findings(table: Table) -> list[Finding]:
    calendar = table.calendar
    if calendar.given is not None or (doubt := calendar.frequency.doubt) is None:
        return []
    treatment = f"{doubt} Set `annualization_factor` to the number of rows in a year."
    rows = np.arange(len(table))
    return [
        Finding.at(table, None, rows, "unclear frequency", "has an unclear frequency", treatment)
    ]


def _hole_findings(table: Table) -> list[Finding]:
    treatments = {
        "missing": "Models that follow time estimate them. The default prior refuses them.",
        "infinite": "They are refused. A price of 0 is the usual cause: make it NaN.",
    }
    found = []
    for column in np.flatnonzero(~table.is_whole).tolist():
        values = table.values[:, column]
        for (kind, treatment), is_bad in zip(treatments.items(), (np.isnan, np.isinf), strict=True):
            if len(rows := np.flatnonzero(is_bad(values))):
                found.append(Finding.at(table, column, rows, kind, f"is {kind}", treatment))
    return found


def _is_history(table: Table) -> bool:
    """Only prices can halt. Losses and payoffs with no dates are often 0, in no order."""
    if table.calendar.dates is not None and table.calendar.rate > 1:
        return any(low < 0 < high for low, high in zip(*table.glance[:2], strict=True))
    mostly_moves = bool(2 * np.count_nonzero(table.values) > table.values.size)
    return mostly_moves and table.calendar.is_history(len(table))
