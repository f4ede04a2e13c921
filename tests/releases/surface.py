"""The public names of the installed package, with their arguments and defaults."""

import dataclasses
import importlib
import inspect

MODULES = (
    "skchoquet",
    "skchoquet.applications",
    "skchoquet.catastrophe",
    "skchoquet.distortions",
    "skchoquet.distributions",
    "skchoquet.exceptions",
    "skchoquet.forecast",
    "skchoquet.inference",
    "skchoquet.measures",
    "skchoquet.optimization",
    "skchoquet.planning",
    "skchoquet.plotting",
    "skchoquet.prior",
    "skchoquet.stress",
    "skchoquet.transport",
    "skchoquet.utility_functions",
)


def surface():
    """For each dotted name its arguments, as [name, kind, default]; None if it is not called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _arguments(value)
            if inspect.isclass(value):
                found |= {f"{path}.{key}": part for key, part in _members(value).items()}
    return found


def breaks(released, current):
    """What would stop a program that was written against `released`."""
    for path, old in released.items():
        if path not in current or (old is None) != (current[path] is None):
            yield f"{path} is gone"
        elif old is not None:
            yield from (f"{path}: {fault}" for fault in _changes(old, current[path]))


def _changes(old, new):
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in places:
            yield f"`{name}` is gone"
            continue
        new_place, new_kind, new_default = places.pop(name)
        if kind == "POSITIONAL_OR_KEYWORD" and (new_place, new_kind) != (place, kind):
            yield f"`{name}` has moved"
        if default is not None and new_default != default:
            yield f"`{name}` has another default"
    for name, (_, kind, default) in places.items():
        if default is None and not kind.startswith("VAR"):
            yield f"`{name}` is new, and required"


def _arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception with no constructor of its own.
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def _members(kind):
    """The methods, properties and fields that this package gives a class, and its public bases."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    members = {field.name: None for field in fields}
    for base in kind.__mro__[1:]:
        if "._" not in base.__module__ and base.__name__[0] != "_" and base.__name__ != "Generic":
            members[f"<{base.__name__}>"] = None
    ours = [base for base in kind.__mro__ if base.__module__.startswith("skchoquet")]
    for name in {name for base in ours for name in vars(base)}:
        if name == "__call__" or not (name.startswith("_") or name.endswith("_request")):
            value = getattr(kind, name)
            members[name] = _arguments(value) if inspect.isroutine(value) else None
    return members
