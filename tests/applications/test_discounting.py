import numpy as np
import pytest

from skchoquet.applications import GollierModel, discount_curves
from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures import frechet_utility
from skchoquet.utility_functions import CRRA

YEARS = np.array([1, 10, 50, 200])
RIVALS = [GollierModel.bansal_yaron(0.979, 0.001), GollierModel.bansal_yaron(0.9, -0.001)]


@pytest.mark.parametrize("gamma", [1, 2, 5])
def test_golliers_closed_form(gamma):
    t, phi = 12 * YEARS, 0.979
    mean = 0.0015 * t + 0.001 * phi * (1 - phi**t) / (1 - phi)
    bracket = t - 2 * phi * (phi**t - 1) / (phi - 1) + phi**2 * (phi ** (2 * t) - 1) / (phi**2 - 1)
    variance = (0.00034 / (1 - phi)) ** 2 * bracket + 0.0078**2 * t
    expected = 0.01 + (gamma * mean - gamma**2 * variance / 2) / YEARS
    curves = discount_curves(RIVALS[:1], YEARS, utility=CRRA(gamma), delta=0.01)
    assert curves.models[0] == pytest.approx(expected, abs=1e-10)
    assert curves.barycenter == pytest.approx(expected, abs=1e-10)
    assert curves.ambiguity_averse is None


@pytest.mark.parametrize("phi", [0, 0.8, 1])
def test_a_simulation_confirms_the_moments(phi):
    rng, state, log_consumption = np.random.default_rng(0), 0.05, 0
    for _ in range(6):
        state = phi * state + rng.normal(0, 0.01, 200_000)
        log_consumption += 0.02 + state + rng.normal(0, 0.02, 200_000)
    mean, variance = GollierModel(0.02, 0.02, 0.01, phi, 0.05).log_moments(6)
    assert mean == pytest.approx(log_consumption.mean(), abs=1e-3)
    assert variance == pytest.approx(log_consumption.var(), rel=0.01)


def test_ambiguity_lowers_the_rate_by_less_as_theta_grows():
    def curves(theta):
        return discount_curves(RIVALS, YEARS[:3], [0.3, 0.7], utility=CRRA(2), theta=theta)

    marginal = frechet_utility([m(10) for m in RIVALS], [0.3, 0.7], CRRA(2), 500).marginal
    assert curves(500).ambiguity_averse[1] == pytest.approx(-np.log(marginal) / 10, abs=1e-8)
    assert (curves(500).ambiguity_averse < curves(1e8).ambiguity_averse).all()
    assert (curves(1e8).ambiguity_averse < curves(1e8).barycenter).all()


def test_the_stated_critical_theta_serves_every_horizon():
    with pytest.raises(CriticalThetaError) as caught:
        discount_curves(RIVALS, YEARS, theta=1)
    curves = discount_curves(RIVALS, YEARS, theta=1.01 * caught.value.critical_theta)
    assert (curves.ambiguity_averse < curves.barycenter).all()


def test_any_model_of_consumption():
    curves = discount_curves([lambda t: [100, 100 * 2**t]], 1, initial_consumption=100)
    assert curves.barycenter == pytest.approx([-np.log(0.75)])
    with pytest.raises(ValueError, match="Consumption must stay"):
        discount_curves([lambda t: [-1, 0.1]], 1)
    with pytest.raises(ValueError, match="`horizons`"):
        discount_curves(RIVALS, [0, 1])
    with pytest.raises(ValueError, match="`phi`"):
        GollierModel.bansal_yaron(phi=1.1)
