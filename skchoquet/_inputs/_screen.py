"""The screen of each column: is it returns at all, and can its extremes be believed?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet._inputs._findings import Finding, warn_of
from skchoquet._inputs._labels import as_list, listed
from skchoquet._inputs._screen_kinds import (
    footer_findings,
    is_named_as_total,
    is_named_total,
    kind_findings,
    label_findings,
    total_findings,
)
from skchoquet._inputs._screen_values import loss_code_findings, value_findings
from skchoquet._inputs._table import Table
from skchoquet._inputs._units import odd_units, seems_per_cent
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning

_GROSS = 0.9


def column_findings(table: Table, history: Array | None = None) -> list[Finding]:
    """What is doubtful in each column. New rows are judged beside their `history`.

    A column that is no returns gets that one finding, and is no witness for the others.
    """
    glance = table.glance
    both_ways = glance.is_whole and max(glance.lows) < 0 < min(glance.highs)
    ends_in_total = table.columns is not None and is_named_total(as_list(table.columns)[-1])
    strangers = {} if both_ways and not ends_in_total else kind_findings(table)
    strangers |= odd_units(table, strangers.keys(), history)
    return [*strangers.values(), *value_findings(table, strangers.keys(), history)]


def screen_losses(table: Table, totals: Array) -> None:
    """Warn of labels, totals and codes among losses. A heavy tail is what such a table is for."""
    is_line = np.full(table.n_columns, table.n_columns > 1)
    found = label_findings(table, is_line)
    is_line[list(found)] = False
    found |= total_findings(table, is_line)
    warn_of([*found.values(), *footer_findings(table), *loss_code_findings(table, totals)])


def screen_lines(lines: pd.Index, sums: Callable[[], Array]) -> None:
    """Warn of a line of events that is named as a total, if its sum of losses is the others'."""
    for place in (k for k, name in enumerate(lines) if is_named_as_total(name) and len(lines) > 2):
        if (each := sums())[place] > 0 and np.isclose(2 * each[place], each.sum(), rtol=0.01):
            warn(
                f"The line {lines[place]!r} has the losses of all the other lines together. It is "
                "taken as one more line, so that everything counts twice. Drop its rows.",
                DataWarning,
            )


def screen_benchmark(table: Table, y: Array) -> None:
    """Warn of what is doubtful in a benchmark's returns, which are judged beside the assets'."""
    names = pd.Index([*table.names, "y"], dtype=object, tupleize_cols=False)
    both = Table(np.c_[table.values, y], names, table.rows, table.calendar)
    warn_of(found for found in column_findings(both) if found.column == "y")


def screen_held(table: Table, weights: Array) -> None:
    """Warn of gross faults in the held columns of rows to predict on, which no fit may ever see.

    A test period is too short to show an asset's range, so only a value near ±1 starts a search.
    """
    is_gross = (np.abs(table.values) > _GROSS).any(axis=0)
    if is_gross.any() and (is_gross := is_gross & np.atleast_2d(weights).any(axis=0)).any():
        needs_range = ("spike", "jump") if seems_per_cent(table) else ()
        names, findings = set(table.names[is_gross]), column_findings(table)
        warn_of(
            each for each in findings if each.column in names and each.finding not in needs_range
        )


def screen_columns(table: Table, history: Array | None = None) -> None:
    """Warn of what `column_findings` finds."""
    warn_of(column_findings(table, history))


def warn_if_held_returns_are_missing(table: Table, weights: Array) -> None:
    """skfolio's `Portfolio` counts a missing return as 0."""
    is_held = (np.abs(np.atleast_2d(weights)) > 1e-8).any(axis=0)
    if (is_missed := is_held & ~table.is_whole).any():
        warn(
            f"The portfolio holds {listed(table.names[is_missed])}, which have NaN or infinity in "
            "`X`. skfolio counts a missing return as 0, as if the asset were cash.",
            DataWarning,
        )
