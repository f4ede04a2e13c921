"""Print the benchmark tables: `python -m tests.benchmarks [table ...]`.

RISKFOLIO_PYTHON names the interpreter of an environment that has Riskfolio-Lib.
"""

import argparse
import os
import platform
from importlib.metadata import version

from tests.benchmarks import (
    allocation,
    barycenters,
    budgets,
    forecasts,
    frechet,
    intervals,
    portfolios,
    scale,
)
from tests.benchmarks.timing import print_table

TABLES = {
    "everyday": portfolios.everyday,
    "caps": portfolios.caps,
    "extras": portfolios.extras,
    "large": portfolios.large,
    "smooth": portfolios.smooth,
    "cardinality": portfolios.cardinality,
    "peers": portfolios.fastest_peers,
    "constraints": portfolios.constraints,
    "history": portfolios.history,
    "scale": scale.rows,
    "wide": scale.assets,
    "gaussian": barycenters.gaussian,
    "free-support": barycenters.free_support,
    "allocate": allocation.rows,
    "budgets": budgets.speed,
    "budget-windows": budgets.windows,
    "frechet": frechet.rows,
    "calibration": forecasts.cost,
    "accuracy": forecasts.accuracy,
    "spectral-test": forecasts.size_and_power,
    "coverage": intervals.rows,
}

parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
parser.add_argument("tables", nargs="*", metavar="table", help=f"any of {', '.join(TABLES)}")
names = parser.parse_args().tables or list(TABLES)
if unknown := set(names) - set(TABLES):
    parser.error(f"unknown tables {sorted(unknown)}; choose from {list(TABLES)}")

packages = ", ".join(f"{p} {version(p)}" for p in ("skfolio", "cvxpy-base", "numpy", "POT"))
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}"
)
for name in names:
    print(f"\n## {name}\n")
    print_table(TABLES[name]())
