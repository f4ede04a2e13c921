"""Events as plain arrays, whatever table they came from, and the reader of a year-event table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, sum_by
from skchoquet._inputs import as_labels, listed, screen_lines
from skchoquet._stored import stored_as
from skchoquet._warnings import warn
from skchoquet.catastrophe._columns import Columns, number_occurrences
from skchoquet.catastrophe._years import Years, require_room
from skchoquet.exceptions import DataWarning

_ROWS_TO_PROBE = 10_000


@stored_as("event catalogue")
@dataclass(frozen=True, eq=False)
class Catalogue:
    """One row for each occurrence of an event and each line that it strikes."""

    years: Years
    year: Indices
    loss: Array
    lines: pd.Index
    line: Indices | None = None  # None if the table named no lines.
    occurrence: Indices | None = None  # None if each row is one.

    def rows_of(self, line: int) -> Indices:
        return np.arange(len(self.loss)) if self.line is None else np.flatnonzero(self.line == line)

    def by_year_and_line(self) -> Array:
        count, width = self.years.count, len(self.lines)
        cells = self.year if self.line is None or width == 1 else self.line * count + self.year
        return sum_by(cells, self.loss, width * count).reshape(width, count).T

    def totals(self, lines: tuple | None = None) -> Array:
        """Each year's total loss to some lines, or to all."""
        return sum_by(self.year, self._loss_to(lines), self.years.count)

    def largest(self, lines: tuple | None = None) -> Array:
        """Each year's largest loss from one occurrence."""
        largest = np.zeros(self.years.count)
        np.maximum.at(largest, *self.occurrences(lines))
        return largest

    def occurrences(self, lines: tuple | None = None) -> tuple[Indices, Array]:
        """The year of each occurrence, and its loss to those lines together."""
        if self.occurrence is None:
            return self.year, self._loss_to(lines)
        loss = sum_by(self.occurrence, self._loss_to(lines))
        year = np.zeros(len(loss), dtype=np.intp)
        year[self.occurrence] = self.year
        return year, loss

    def _loss_to(self, lines: tuple | None) -> Array:
        if lines is None:
            return self.loss
        known = self.lines.tolist()
        if unknown := [name for name in lines if name not in known]:
            raise ValueError(
                f"`lines` names {listed(unknown)}, but the events' lines are {listed(known)}."
            )
        is_chosen = np.array([name in lines for name in known])
        return self.loss if self.line is None else self.loss * is_chosen[self.line]


def check_lines(lines: Any) -> tuple | None:
    """One name or several as a tuple. None stands for all."""
    if lines is None:
        return None
    names = tuple(lines) if np.iterable(lines) and not isinstance(lines, str) else (lines,)
    if not names:
        raise ValueError("`lines` is empty. Name at least one, or give None for all.")
    return names


def check_basis(basis: Any) -> None:
    if basis not in ("occurrence", "aggregate"):
        raise ValueError(f"`basis` must be 'occurrence' or 'aggregate', got {basis!r}.")


def read_lines(
    columns: Columns, line: Any, default: Any, losses: Array | None = None
) -> tuple[Indices | None, pd.Index]:
    """Each row's line, and the lines' names. A table with no lines has one, named `default`."""
    if line is not None:
        codes, names = columns.labels(line, "line")
        if len(names):
            if losses is not None:
                screen_lines(names, lambda: sum_by(codes, losses))
            return codes, names
    return None, as_labels([default])


def read_year_events(
    columns: Columns, n_years: int, year: Any, loss: Any, line: Any, event: Any
) -> Catalogue:
    losses, numbers = columns.amounts(loss, "loss").copy(), columns.integers(year, "year")
    least, last = int(numbers.min(initial=1)), int(numbers.max(initial=0))
    first = 0 if least == 0 else 1
    if least < 0 or last >= first + n_years:
        columns.refuse(
            (numbers < 0) | (numbers >= first + n_years),
            f"a year outside {first} to {first + n_years - 1:,}",
            f"With n_years={n_years}, the years run from 1 to n_years, or from 0 to n_years − 1.",
        )
    numbers -= first
    codes, lines = read_lines(columns, line, loss, losses)
    require_room(n_years, len(lines))
    if event is None:
        occurrence = None
        warn_of_shared_events(columns, codes, numbers)
    else:
        occurrence = number_occurrences(codes, numbers, columns.labels(event, "event")[0])
    return Catalogue(Years(n_years, first), numbers, losses, lines, codes, occurrence)


def warn_of_shared_events(columns: Columns, line: Indices | None, year: Indices | None) -> None:
    """For rows that are about to count as separate events, though their identifiers are shared."""
    name = columns.find("event") or columns.find("event id")
    if name is None or line is None:
        return
    rows = np.arange(len(line))
    if year is not None:  # Some whole years are enough to show it.
        rows = np.flatnonzero(year <= year.min() + np.ptp(year) * _ROWS_TO_PROBE // len(year))
    keys = [np.asarray(columns.column(name))[rows], *([] if year is None else [year[rows]])]
    found = number_occurrences(line[rows], *keys)
    if found is not None and found.max() + 1 < len(rows):
        warn(
            f"Rows of different lines share a value of {name!r}, but each row counts as an event "
            f"of its own. If they are one event, whose losses add up, pass `event={name!r}`.",
            DataWarning,
        )
