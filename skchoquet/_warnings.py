"""How the package warns: with a class, at the user's own line, and once for each call of theirs."""

import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from skchoquet._quiet import is_quiet

# What may stand between the user's line and a warning.
_LIBRARIES = frozenset(
    {"skchoquet", "skfolio", "sklearn", "joblib", "tqdm", "scipy", "numpy", "pandas", "cvxpy"}
    | {"contextlib", "dataclasses", "functools"}
)

Held = list[tuple[str, type[Warning], Hashable]]
_HELD: ContextVar[Held | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning], *, about: Hashable = None) -> None:
    """Warn, unless the user's present call has done so already, as an earlier fold of a backtest.

    `about` names the finding, for a message whose dates or counts change from fold to fold. A
    frozenset names several.
    """
    if is_quiet():
        return
    if (held := _HELD.get()) is not None:
        held.append((message, category, about))
        return
    entry, depth = _entry()
    said = _record(entry)
    keys = about if isinstance(about, frozenset) else {message if about is None else about}
    if not keys <= said:
        warnings.warn(message, category, stacklevel=depth + 1)
        said |= keys


@contextmanager
def held_back() -> Iterator[Held]:
    """Collect a worker's warnings, for the thread of the user's call to give to `warn`."""
    held: Held = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def say(held: Held, but: Hashable = "nothing") -> None:
    """Give the warnings that were held back, `but` for those about one thing."""
    for message, category, about in held:
        if about != but:
            warn(message, category, about=about)


def is_said(about: Hashable) -> bool:
    """Whether the user's present call has warned of this."""
    return about in _record(_entry()[0])


def _record(entry: FrameType) -> set[Hashable]:
    """It lives in the frame of the user's call, and so ends with it."""
    return entry.f_locals.setdefault("<skchoquet warnings>", set())


def _entry() -> tuple[FrameType, int]:
    """The frame that the user's line called, and its depth, with that of `warn` as 1."""
    frame, depth = sys._getframe(1), 1
    while (caller := frame.f_back) is not None and _package(caller) in _LIBRARIES:
        frame, depth = caller, depth + 1
    return frame, depth


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]
