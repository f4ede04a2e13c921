"""Seeds for tests that draw many random cases."""

import pytest


def seeds(*bounds):
    """A `range`, of which all but the first third is marked as slow."""
    every = range(*bounds)
    cut = len(every) // 3
    return [*every[:cut], *(pytest.param(seed, marks=pytest.mark.slow) for seed in every[cut:])]
