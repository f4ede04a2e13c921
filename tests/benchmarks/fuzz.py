"""The two random checks of the test suite, at a hundred times their size."""

import warnings

from tests.optimization.wrappers import check_wrappers
from tests.solver.trees import check_reader


def fuzz():
    for name, check, size in [("Reader", check_reader, 30_000), ("Wrappers", check_wrappers, 1500)]:
        n_compared, n_wrong = 0, 0
        for seed in range(size):
            try:
                with warnings.catch_warnings(action="ignore"):
                    n_compared += check(seed)
            except Exception as error:
                n_wrong += 1
                print(f"{name}, seed {seed}: {error!r:.300}", flush=True)
        yield {
            "Check": name,
            "Cases": size,
            "With numbers to compare": n_compared,
            "Wrong": n_wrong,
        }


TABLES = {"fuzz": fuzz}
