"""Names that go as soon as nothing imports them."""

from typing import Any

import numpy as np

from skchoquet._inputs._calendar import Calendar
from skchoquet._inputs._halts import find_halts, shortest_halt
from skchoquet._inputs._investable import warn_of_halts


def as_dates(labels: Any) -> Any:
    calendar = Calendar.of(labels)
    return calendar.dates if calendar.local is None else calendar.local


def comes_after(later: Any, earlier: Any) -> bool:
    known = Calendar.of(earlier)
    return known.is_followed_by(known.read(later))


def dates_between(labels: Any, start: Any, end: Any) -> Any:
    return Calendar.of(labels).between(start, end)


def rows_a_year(labels: Any, given: Any = None) -> float:
    return Calendar.of(labels, given).rows_a_year


def halt_length(table: Any) -> int:
    return shortest_halt(table.calendar)


def halted_cells(table: Any) -> Any:
    return find_halts(table).halted


def warn_of_idle(table: Any, is_idle: Any) -> None:
    warn_of_halts(table, find_halts(table, False)._replace(is_idle=np.asarray(is_idle)))
