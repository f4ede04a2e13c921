"""How private values are pickled: as a kind and its fields, so that no pickle names their class.

Every pickle names `restore`, so that function must keep its name and this module.
"""

import copyreg
from collections.abc import Callable
from typing import Any, TypeVar

FORMAT = 5
KINDS: dict[str, type] = {}
Class = TypeVar("Class", bound=type)


def stored_as(kind: str) -> Callable[[Class], Class]:
    """Pickle a class's instances under `kind`, which stays for good. A subclass needs its own."""

    def reduce(value: Any) -> tuple:
        if isinstance(value, tuple):
            return restore, (FORMAT, kind, value._asdict())  # type: ignore[attr-defined]
        # The state follows the empty instance, so that it may refer back to it.
        return restore, (FORMAT, kind), value.__getstate__()

    def register(cls: Class) -> Class:
        if KINDS.setdefault(kind, cls).__qualname__ != cls.__qualname__:
            raise ValueError(f"{KINDS[kind].__name__} is already stored as {kind!r}.")
        KINDS[kind] = cls  # A module that is reloaded defines its classes anew.
        copyreg.pickle(cls, reduce)
        return cls

    return register


def restore(version: int, kind: str, fields: dict[str, Any] | None = None) -> Any:
    """A named tuple of these `fields`, or else an empty instance that pickle goes on to fill."""
    if version > FORMAT or kind not in KINDS:
        raise ValueError(
            f"This pickle is from a later release of skchoquet: it holds a {kind!r} of format "
            f"{version}, and this release reads its own kinds up to format {FORMAT}. Upgrade "
            "skchoquet to open it."
        )
    return object.__new__(KINDS[kind]) if fields is None else KINDS[kind](**fields)
