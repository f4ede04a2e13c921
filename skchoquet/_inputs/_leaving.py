"""Names that go as soon as nothing imports them."""

from typing import Any

from skchoquet._inputs._calendar import Calendar


def as_dates(labels: Any) -> Any:
    calendar = Calendar.of(labels)
    return calendar.dates if calendar.local is None else calendar.local
