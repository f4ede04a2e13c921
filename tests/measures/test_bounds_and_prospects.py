import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from skchoquet.distortions import CostOfCapital, CVaR, CVaRMixture, TverskyKahneman, Wang
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import choquet_expectation, level_quantiles, prospect_value, worst_case_risk
from tests.data import CONCAVE_FAMILIES

outcomes = arrays(float, 8, elements=st.floats(-100, 100))


def test_the_known_worst_case():
    assert worst_case_risk(0, 1, CVaR(0.05)) == pytest.approx(np.sqrt(19))
    assert worst_case_risk(2, 1, CVaR(1)) == worst_case_risk(2, 0, CostOfCapital()) == -2
    with pytest.raises(DivergenceError, match="no bound"):
        worst_case_risk(0, 1, CostOfCapital())
    with pytest.raises(ValueError, match="concave"):
        worst_case_risk(0, 1, Wang(-1))


@given(outcomes, st.sampled_from(CONCAVE_FAMILIES))
def test_no_return_is_worse_than_the_worst_case(x, nu):
    assert -choquet_expectation(x, nu) <= worst_case_risk(x.mean(), x.std(), nu) + 1e-9


@pytest.mark.parametrize("nu", CONCAVE_FAMILIES, ids=repr)
def test_the_worst_case_is_attained(nu):
    levels = np.append(0, np.geomspace(1e-14, 1, 20_000))
    p = np.diff(levels)
    x = -np.diff(nu(levels)) / p
    bound = worst_case_risk(-1, np.sqrt(p @ (x + 1) ** 2), nu)
    assert -choquet_expectation((x, p), nu) == pytest.approx(bound, 1e-3)


def test_known_prospect_values():
    assert prospect_value([200, -100]) == pytest.approx(-14.232800, abs=1e-6)
    up, down = TverskyKahneman(0.61), TverskyKahneman(0.69)
    gains = up(0.1) * 9**0.88 + (up(0.4) - up(0.1)) * 2**0.88
    losses = down(0.2) * 5**0.88 + (down(0.6) - down(0.2))
    found = prospect_value([19, 5, 12, 9], reference=10, sample_weight=[1, 2, 3, 4])
    assert found == pytest.approx(gains - 2.25 * losses)


def test_the_prospect_value_of_a_law():
    model = stats.norm(1, 2)
    gains = quad(lambda v: TverskyKahneman(0.61)(model.sf(v ** (1 / 0.88))), 0, 30)[0]
    losses = quad(lambda v: TverskyKahneman(0.69)(model.cdf(-(v**2))), 0, 6)[0]
    assert prospect_value(model, loss_power=0.5) == pytest.approx(gains - 2.25 * losses, 1e-7)


@given(outcomes)
def test_dual_weights_make_a_prospect_a_choquet_expectation(x):
    plain = {"gain_power": 1, "loss_power": 1, "loss_aversion": 1}
    found = prospect_value(x, **plain, gain_distortion=Wang(-0.5), loss_distortion=Wang(0.5))
    assert found == pytest.approx(choquet_expectation(x, Wang(0.5)), abs=1e-10)


def test_level_quantiles_minimise_the_check_functions():
    rng = np.random.default_rng(0)
    x, p = rng.normal(size=50), rng.dirichlet(np.ones(50))
    found = level_quantiles(x, p, CVaRMixture([0.3, 0.1, 1], [0.2, 0.5, 0.3]))
    assert list(found) == [0.1, 0.3]
    for alpha, quantile in found.items():
        best = minimize_scalar(lambda q, a=alpha: p @ ((x - q) * (a - (x < q))), tol=1e-12)
        assert quantile == pytest.approx(best.x, abs=1e-7)
    assert level_quantiles(x, None, Wang()) == {}
