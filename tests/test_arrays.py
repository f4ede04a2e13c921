"""The sort of long tables gives exactly what NumPy's does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skchoquet._arrays import _LONG, sort_with_order


def assert_sorts(values):
    before = values.copy()
    ordered, order = sort_with_order(values)
    np.testing.assert_array_equal(ordered, np.sort(before))
    np.testing.assert_array_equal(before[order], ordered)
    np.testing.assert_array_equal(np.sort(order), np.arange(len(values)))
    np.testing.assert_array_equal(values, before)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=30), st.integers(0, 99))
def test_any_floats_with_ties(pool, seed):
    assert_sorts(np.random.default_rng(seed).choice(pool, _LONG + seed))


@pytest.mark.parametrize("centre", [-0.3, 0.0, 1e300])
@pytest.mark.parametrize("size", [1, _LONG - 1, 2**13 - 1, 2**13, 2**13 + 1])
def test_values_that_differ_only_in_their_last_bits(centre, size):
    steps = np.random.default_rng(0).integers(-3 * size, 3 * size, size)
    assert_sorts(centre + steps * np.spacing(centre))


@pytest.mark.parametrize("dtype", ["float64", ">f8", "float32", "int64"])
def test_a_strided_view_of_any_type(dtype):
    table = np.random.default_rng(0).normal(0, 1e3, (2 * _LONG, 3)).astype(dtype)
    assert_sorts(table[::-1, 1])
