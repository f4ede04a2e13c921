"""The public names, and the examples that use each. The tests read this too, without Sphinx."""

import ast
import importlib
import inspect
import pkgutil
from functools import cache
from pathlib import Path

import skchoquet

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").rglob("*.py"))
# The manual does not run these. The tests and the thumbnails do, with these arguments.
SHORT_RUNS = {"study": ["--last", "798", "--jobs", "1"]}


@cache
def public_objects():
    """{module: {name: object}} from every `__all__`, each object under its shortest path."""
    found = pkgutil.iter_modules(skchoquet.__path__, "skchoquet.")
    paths = ["skchoquet", *(module.name for module in found if "._" not in module.name)]
    objects, seen = {}, set()
    for module in map(importlib.import_module, paths):
        for name in module.__all__:
            if (value := getattr(module, name)) not in seen:
                seen.add(value)
                objects.setdefault(module.__name__, {})[name] = value
    return objects


def examples_using(value):
    """The examples that the manual runs, and that use `value` or call a function returning it."""
    return [p for p in EXAMPLES if p.stem not in SHORT_RUNS and value in _used_by(p)]


@cache
def _used_by(example):
    # The linter refuses an unused import, so what an example imports, it uses.
    imported = [
        getattr(importlib.import_module(node.module), alias.name)
        for node in ast.walk(ast.parse(example.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("skchoquet")
        for alias in node.names
    ]
    functions = filter(inspect.isfunction, imported)
    return imported + [inspect.get_annotations(f).get("return") for f in functions]
