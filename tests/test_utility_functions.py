import numpy as np
import pytest

from skchoquet.utility_functions import CARA, CRRA, Linear, Utility

X = np.array([0.5, 1.0, 3.0])


class Numerical(Utility):
    """The same function, with the base class's numerical methods."""

    def __init__(self, utility):
        self.utility = utility

    def __call__(self, x):
        return self.utility(x)


@pytest.mark.parametrize(
    ("utility", "values"),
    [(Linear(), X), (CRRA(1), np.log(X)), (CRRA(2), -1 / X), (CARA(2), (1 - np.exp(-2 * X)) / 2)],
)
def test_values_inverses_and_derivatives(utility, values):
    assert utility(X) == pytest.approx(values)
    for each in (utility, Numerical(utility)):
        assert each.inverse(values) == pytest.approx(X)
    for order in (1, 2, 3):
        numerical = Numerical(utility).derivative(X, order)
        assert utility.derivative(X, order) == pytest.approx(numerical, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("utility", [CRRA(2), CARA(2), Numerical(CARA(2))])
def test_a_value_out_of_range_has_no_inverse(utility):
    with pytest.raises(ValueError, match="outside the range"):
        utility.inverse(1.0)


@pytest.mark.parametrize(("utility", "name"), [(CRRA(-1), "gamma"), (CARA(0), "rate")])
def test_bad_parameters(utility, name):
    with pytest.raises(ValueError, match=name):
        utility(1.0)
