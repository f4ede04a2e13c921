import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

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


class Root(Utility):
    def __call__(self, x):
        return np.sqrt(x)


@pytest.mark.parametrize(
    ("utility", "aversion"), [(CRRA(3), 0.3), (CARA(0.2), 0.2), (Linear(), 0), (Root(), 0.05)]
)
def test_a_small_gamble_costs_half_its_variance_times_the_aversion(utility, aversion):
    assert utility.arrow_pratt([10, 10]) == pytest.approx([aversion] * 2, 1e-6)
    assert utility.risk_premium([0.99, 1.01], 9) == pytest.approx(aversion * 1e-4 / 2, 1e-4)
    gamble, p = np.array([-4.0, 1, 20]), [0.2, 0.7, 0.1]
    sure = 10 + p @ gamble - utility.risk_premium(gamble, 10, p)
    assert utility(sure) == pytest.approx(p @ utility(10 + gamble))


def test_risk_premia_in_closed_form_and_at_extreme_sizes():
    assert CARA(2).risk_premium(stats.norm(1, 3), wealth=1e6) == pytest.approx(9)
    assert CARA(2).arrow_pratt(1e6) == 2
    assert CARA(1).risk_premium([-1e4, 1e4]) == pytest.approx(1e4 - np.log(2))
    right = np.exp(0.125) - np.exp(0.125 * (1 - 3))
    assert CRRA(3).risk_premium(stats.lognorm(0.5)) == pytest.approx(right)
    assert CRRA(40).risk_premium([-1, 1], wealth=1e9) == pytest.approx(2e-8, 1e-6)
    assert CRRA(0.5).risk_premium([0, 4]) == pytest.approx(1)
    for call in (lambda: CRRA(2).risk_premium([-2, 2], 1), lambda: Root().arrow_pratt([1, -1])):
        with pytest.raises(ValueError, match="outside the domain"):
            call()


@pytest.mark.parametrize(("bet", "rate"), [([110, -100], 0.000908404), ([8, -5], 0.0736592)])
def test_the_least_aversion_that_rejects_an_even_bet(bet, rate):
    found = brentq(lambda rate: CARA(rate).risk_premium(bet) - np.mean(bet), 1e-6, 1)
    assert found == pytest.approx(rate, 1e-6)


@pytest.mark.parametrize(("loss", "is_rejected"), [(764, True), (763, False)])
def test_rabins_calibration(loss, is_rejected):
    bet = [1e5, -loss]
    assert (CARA(0.000908404).risk_premium(bet) > np.mean(bet)) == is_rejected
