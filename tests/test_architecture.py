"""The rules of docs/architecture.md."""

import ast
import re
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import skchoquet

PACKAGE = Path(skchoquet.__file__).parent
LAYERS = [
    {"__init__", "_old_pickles", "plotting", "inference", "applications", "stress"},
    {"planning"},
    {"catastrophe"},
    {"optimization", "prior", "_fitting", "_skfolio"},
    {"forecast"},
    {"_solver"},
    {"measures", "_sampling_error"},
    {"transport"},
    {"distortions", "utility_functions", "distributions"},
    {"_inputs"},
    {"_arrays", "_failures", "_neighbour", "_parallel", "_quiet", "_stored", "_warnings"}
    | {"_threads", "exceptions"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
# `marginal_barycenter` returns a DataFrame.
FOREIGN = {("exceptions", "skfolio"), ("_inputs", "pandas"), ("transport", "pandas")}


def imports(path):
    """Each imported name, as its dotted parts."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (f"{prefix}{alias.name}".split(".") for alias in node.names)


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for top, *rest in imports(path):
            where = f"{path.name} imports {'.'.join([top, *rest])}"
            if top == "skchoquet":
                assert DEPTH[rest[0]] >= DEPTH[part], where
            if top == "ot":
                assert part == "transport", where
            if top in ("skfolio", "pandas"):
                assert DEPTH[part] <= DEPTH["forecast"] or (part, top) in FOREIGN, where
            if top in ("skfolio", "sklearn") and any(name.startswith("_") for name in rest):
                assert (part, top) == ("_skfolio", "skfolio"), where


@cache
def module_graph():
    """For each module, those of the package that it imports, in any branch of its code."""
    names = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        names[".".join(parts).removesuffix(".__init__")] = path
    graph = {}
    for name, path in names.items():
        targets = [".".join(parts) for parts in imports(path)]
        graph[name] = {t if t in names else t.rpartition(".")[0] for t in targets} & names.keys()
    return graph


def test_no_imports_go_in_a_circle():
    graph = module_graph()
    TopologicalSorter(graph).prepare()
    graph = graph | {"skchoquet._arrays": {"skchoquet.plotting"}}
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("room", "strangers"),
    [
        ("optimization._problem", r"optimization(?!\._problem)"),
        (
            "optimization._calibration",
            r"optimization(?!\._(calibration|labelled|problem$))|_solver",
        ),
        ("forecast", r"optimization|prior"),
    ],
)
def test_each_room_knows_only_what_it_needs(room, strangers):
    graph = module_graph()
    known = {t for name in graph if name.startswith(f"skchoquet.{room}") for t in graph[name]}
    assert known
    assert [name for name in known if re.match(rf"skchoquet\.(?:{strangers})", name)] == []


def test_no_base_class_asks_about_a_subclass():
    for name in ("optimization/_base.py", "prior/_base.py"):
        source = (PACKAGE / name).read_text(encoding="utf-8")
        assert (
            re.findall(r"(?:get|has)attr\(self, \"(?!\w+_\"|_|annualization_factor)[^)]*", source)
            == []
        )
