import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import lambertw

from skchoquet.distortions import CVaR, DualPower, Wang
from skchoquet.exceptions import CriticalThetaError, DivergenceError
from skchoquet.measures import (
    choquet_expectation,
    frechet_expansion,
    frechet_utility,
    maxmin_utility,
    multiplier_utility,
)
from skchoquet.transport import quantile_barycenter
from skchoquet.utility_functions import CARA, CRRA, Linear

MODELS, WEIGHTS = np.array([[0.8, 1, 1.3], [0.9, 1.1, 1.2]]), np.array([0.25, 0.75])
UTILITIES = [CRRA(1), CRRA(3), CARA(2), np.sqrt]
samples = st.lists(st.lists(st.floats(0.7, 2), min_size=1, max_size=6), min_size=1, max_size=3)


def test_known_values():
    result = frechet_utility(MODELS, WEIGHTS, CRRA(1), theta=20)
    assert (result.value, result.marginal) == pytest.approx((0.0222609950, 1.0163644653), abs=1e-10)
    assert result.critical_theta == pytest.approx(5.2244898, abs=1e-7)
    assert result.certainty_equivalent == pytest.approx(np.exp(0.0222609950))
    x = WEIGHTS @ MODELS
    assert result.worst_case.ppf([0.1, 0.5, 0.9]) == pytest.approx((x + np.sqrt(x**2 - 0.2)) / 2)


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("distortion", [None, Wang(0.5), CVaR(0.5)])
@pytest.mark.parametrize("form", ["theta", "penalty"])
def test_direct_minimisation_of_the_definition(utility, distortion, form):
    masses = np.diff((distortion or np.asarray)(np.linspace(0, 1, 4)))

    def frechet(z):
        return WEIGHTS @ np.mean((np.sort(z) - MODELS) ** 2, axis=1)

    def penalty(f):
        return 50 * f if form == "theta" else 30 * f + 5000 * f**2

    def definition(z):
        return (
            masses @ utility(np.sort(z)) + penalty(frechet(z)) - penalty(frechet(WEIGHTS @ MODELS))
        )

    options = {"xatol": 1e-9, "fatol": 1e-14}
    direct = minimize(definition, WEIGHTS @ MODELS, method="Nelder-Mead", options=options)
    arguments = {"theta": 100} if form == "theta" else {"penalty": penalty}
    result = frechet_utility(MODELS, WEIGHTS, utility, distortion=distortion, **arguments)
    assert result.value == pytest.approx(direct.fun, abs=1e-10)
    assert result.worst_case.values == pytest.approx(direct.x, abs=1e-6)


def test_closed_forms():
    x = np.random.default_rng(0).uniform(0.5, 2, 5000)
    z = x + lambertw(-2 * np.exp(-2 * x) / 3).real / 2
    assert frechet_utility([x], utility=CARA(2), theta=3).worst_case.values == pytest.approx(
        np.sort(z), abs=1e-12
    )
    models = [stats.norm(1, 2), stats.t(3, loc=3)]
    assert frechet_utility(models, utility=Linear(), theta=4).value == pytest.approx(
        2 - 1 / 8, 1e-5
    )


def test_continuous_models_match_quadrature():
    def integrand(score):
        x = (np.exp(0.1 * score) + 1.2 * np.exp(0.2 * score)) / 2
        z = (x + np.sqrt(x**2 - 4 / 50)) / 2
        return (np.log(z) + 1 / (100 * z**2)) * stats.norm.pdf(score)

    result = frechet_utility([stats.lognorm(0.1), stats.lognorm(0.2, scale=1.2)], theta=50)
    assert result.value == pytest.approx(quad(integrand, -7, 9)[0], abs=1e-8)
    score = stats.norm.ppf(1e-8)
    lowest = (np.exp(0.1 * score) + 1.2 * np.exp(0.2 * score)) / 2
    assert result.critical_theta == pytest.approx(4 / lowest**2)
    assert result.worst_case.cdf(result.worst_case.ppf(0.3)) == pytest.approx(0.3)
    assert pickle.loads(pickle.dumps(result)).worst_case.mean() == result.worst_case.mean()


@given(samples, st.sampled_from(UTILITIES), st.sampled_from([None, Wang(0.5), DualPower(2)]))
def test_it_rises_with_theta_to_the_barycentric_utility(models, utility, distortion):
    def at(theta, shift=0.0):
        shifted = [np.add(model, shift) for model in models]
        return frechet_utility(shifted, utility=utility, theta=theta, distortion=distortion)

    limit = choquet_expectation(quantile_barycenter(models), distortion, utility)
    critical = at(1e6).critical_theta
    values = [at(factor * critical).value for factor in (1.001, 2, 100, 1e10)]
    assert values[0] < values[1] < values[2] < limit
    assert (values[3], at(1e6).barycentric_value) == pytest.approx((limit, limit), abs=1e-9)
    slope = (at(2 * critical, 1e-5).value - at(2 * critical, -1e-5).value) / 2e-5
    assert at(2 * critical).marginal == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("utility", [CRRA(1), CRRA(3), CARA(2)])
@pytest.mark.parametrize("distortion", [None, Wang(0.5)])
def test_the_expansions_errors_fall_as_the_cube_of_theta(utility, distortion):
    def errors(theta):
        arguments = {"utility": utility, "theta": theta, "distortion": distortion}
        exact, near = frechet_utility(MODELS, **arguments), frechet_expansion(MODELS, **arguments)
        return np.array([exact.value - near.value, exact.marginal - near.marginal])

    assert errors(1000) / errors(2000) == pytest.approx([8, 8], rel=0.02)


@pytest.mark.parametrize(
    ("utility", "critical"),
    [
        (CRRA(3), 3 * (4 / 3 / 0.85) ** 4),
        (CARA(2), 2 * np.exp(1 - 2 * 0.85)),
        (np.log, 4 / 0.85**2),
    ],
)
def test_a_theta_at_or_below_the_critical_one_is_an_error(utility, critical):
    stated = frechet_utility(MODELS, utility=utility, theta=1.0001 * critical).critical_theta
    assert stated == pytest.approx(critical, rel=1e-9)
    for theta in (stated, stated / 2, 0, -1):
        with pytest.raises(CriticalThetaError, match=f"critical theta, {critical:.8g}"):
            frechet_utility(MODELS, utility=utility, theta=theta)
    with pytest.raises(CriticalThetaError):
        frechet_utility(MODELS, utility=utility, penalty=lambda f: critical / 4 * f)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"theta": 9, "penalty": np.square}, "exactly one"),
        ({"theta": 9, "weights": [0.5, 0.6]}, "`weights`"),
        ({"theta": 9, "utility": np.exp}, "concave"),
        ({"theta": 9, "distortion": Wang(-1)}, "concave"),
        ({"penalty": np.sqrt}, "convex"),
        ({"theta": 9, "models": [[-0.1, 0.1]]}, r"1 \+ return"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        frechet_utility(**{"models": MODELS} | arguments)


def test_maxmin_utility():
    assert maxmin_utility(MODELS) == pytest.approx(np.log(MODELS[0]).mean())


def test_multiplier_utility():
    def definition(logits):
        q = np.exp(logits) / np.exp(logits).sum()
        return q @ np.log(MODELS[0]) + 0.5 * q @ np.log(3 * q)

    direct = minimize(definition, np.zeros(3), tol=1e-12).fun
    assert multiplier_utility(MODELS[0], theta=0.5) == pytest.approx(direct, abs=1e-10)
    assert multiplier_utility(MODELS[0], theta=1e-9) == pytest.approx(np.log(0.8))
    assert multiplier_utility(stats.norm(1, 2), Linear(), theta=4) == pytest.approx(0.5)
    bounded = multiplier_utility(stats.uniform(), Linear(), theta=5e-4)
    assert bounded == pytest.approx(-5e-4 * np.log(5e-4))
    with pytest.raises(DivergenceError):
        multiplier_utility(stats.t(4), Linear(), theta=4)
