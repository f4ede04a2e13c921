"""Print the benchmark tables: `python -m tests.benchmarks [--markets FOLDER] [table ...]`.

Each module of this folder lists its own in `TABLES`. RISKFOLIO_PYTHON names the interpreter of an
environment that has Riskfolio-Lib.
"""

import argparse
import importlib
import inspect
import os
import pkgutil
import platform
from importlib.metadata import version
from pathlib import Path

from tests.benchmarks.markets import load_markets
from tests.benchmarks.timing import print_table

TABLES = {}
for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    if module.name != "__main__":
        TABLES |= getattr(importlib.import_module(f"tests.benchmarks.{module.name}"), "TABLES", {})
# The jobs that repeat a fit or a forecast many times, and the input validation of each repeat.
REPEATED = ["frontier", "neighbours", "walk", "validation", "paths", "garch-speed", "release"]

parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
parser.add_argument("tables", nargs="*", metavar="table", help=f"repeated, {', '.join(TABLES)}")
parser.add_argument("--markets", type=Path, help="a folder of returns, one NAME.csv.gz a market")
arguments = parser.parse_args()
asked = arguments.tables or list(TABLES)
names = [name for word in asked for name in (REPEATED if word == "repeated" else [word])]
if unknown := set(names) - set(TABLES):
    parser.error(f"unknown tables {sorted(unknown)}; choose from {list(TABLES)}")

packages = ", ".join(f"{p} {version(p)}" for p in ("skfolio", "cvxpy-base", "numpy", "POT"))
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}"
)
for name in names:
    print(f"\n## {name}\n")
    wants_markets = "markets" in inspect.signature(TABLES[name]).parameters
    print_table(TABLES[name](load_markets(arguments.markets)) if wants_markets else TABLES[name]())
