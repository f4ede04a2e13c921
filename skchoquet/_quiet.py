"""Silence a library's warnings in one thread.

`warnings.catch_warnings` swaps the whole process's filters, and two threads that overlap in it can
leave every warning ignored for good.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_QUIET = ContextVar("quiet", default=False)


class _InThisThread:
    """Stands where a filter has its pattern, and matches whatever its own thread warns of."""

    pattern = "(?!)"  # A copy for another process matches nothing.

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident()


def is_quiet() -> bool:
    return _QUIET.get()


@contextmanager
def quiet() -> Iterator[None]:
    filters: Any = warnings.filters
    rule = ("ignore", matcher := _InThisThread(), Warning, None, 0)
    filters.insert(0, rule)
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
        matcher.thread = None
        current: Any = warnings.filters  # Another thread may have put a copy in their place.
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(rule)
