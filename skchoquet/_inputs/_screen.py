"""The screen of each column: is it returns at all, and can its extremes be believed?"""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs._findings import Finding, warn_of
from skchoquet._inputs._screen_kinds import kind_findings, label_findings, total_findings
from skchoquet._inputs._screen_values import value_findings
from skchoquet._inputs._table import Table


def column_findings(table: Table, history: Array | None = None) -> list[Finding]:
    """What is doubtful in each column. New rows are judged beside their `history`.

    A column that is no returns gets that one finding, and is no witness for the others.
    """
    strangers = kind_findings(table)
    is_returns = np.ones(table.n_columns, dtype=bool)
    is_returns[list(strangers)] = False
    return [*strangers.values(), *value_findings(table, is_returns, history)]


def screen_losses(table: Table) -> None:
    """Warn of columns that are no line of losses. A heavy tail is what such a table is for."""
    is_line = np.ones(table.n_columns, dtype=bool)
    labels = label_findings(table, is_line)
    is_line[list(labels)] = False
    warn_of([*labels.values(), *total_findings(table, is_line).values()])


def screen_columns(table: Table, history: Array | None = None) -> None:
    """Warn of what `column_findings` finds."""
    warn_of(column_findings(table, history))
