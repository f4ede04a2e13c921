import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from skchoquet import PessimisticRisk
from skchoquet.distortions import (
    CVaR,
    CVaRMixture,
    DualPower,
    Exponential,
    Prelec,
    ProportionalHazard,
    TverskyKahneman,
    Wang,
)
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import choquet_expectation
from skchoquet.utility_functions import CARA, CRRA

SAMUELSON = CVaRMixture((0.5, 1), (0.5, 0.5))

outcomes = arrays(float, 12, elements=st.floats(-100, 100))
weights = arrays(float, 12, elements=st.integers(0, 9).map(float)).filter(np.any)
alphas = st.floats(0.001, 1)
concave = st.one_of(
    alphas.map(CVaR),
    st.tuples(alphas, alphas).map(CVaRMixture),
    st.floats(0, 3).map(Wang),
    st.floats(0.1, 1).map(ProportionalHazard),
    st.floats(1, 20).map(DualPower),
    st.floats(0, 50).map(Exponential),
)


@given(concave, outcomes, outcomes, weights, st.floats(0, 100))
def test_the_coherence_axioms(distortion, x, y, p, c):
    def risk(values):
        return PessimisticRisk(distortion)(values, p)

    assert risk(np.maximum(x, y)) <= risk(x) + 1e-10
    assert risk(x + y) <= risk(x) + risk(y) + 1e-10
    assert risk(c * x) == pytest.approx(c * risk(x), abs=1e-9)
    assert risk(x + c) == pytest.approx(risk(x) - c, abs=1e-10)


@given(concave | st.just(TverskyKahneman()), outcomes, outcomes, weights)
def test_comonotone_additivity(distortion, x, y, p):
    risk, x, y = PessimisticRisk(distortion), np.sort(x), np.sort(y)
    assert risk(x + y, p) == pytest.approx(risk(x, p) + risk(y, p), abs=1e-10)


@given(alphas, outcomes, weights)
def test_alpha_risk_is_the_minimum_of_the_check_function(alpha, x, p):
    least = min(np.average((x - xi) * (alpha - (x < xi)), weights=p) for xi in x)
    risk = PessimisticRisk(CVaR(alpha))(x, p)
    assert least == pytest.approx(alpha * (np.average(x, weights=p) + risk), abs=1e-10)


@given(concave, outcomes, weights)
def test_weights_count_outcomes(distortion, x, p):
    repeated = choquet_expectation(np.repeat(x, p.astype(int)), distortion)
    assert choquet_expectation((x, p), distortion) == pytest.approx(repeated, abs=1e-10)


def test_samuelsons_bets():
    assert choquet_expectation([-100, 200], SAMUELSON) == -25
    hundred = choquet_expectation(stats.binom(100, 0.5), SAMUELSON, lambda k: 300 * k - 10_000)
    assert hundred == pytest.approx(4403.0807196, abs=1e-7)


def test_the_st_petersburg_price():
    def gain(price):
        value = choquet_expectation(stats.geom(0.5), None, lambda n: np.log(1e5 - price + 2**n))
        return value - np.log(1e5)

    assert brentq(gain, 1, 100) == pytest.approx(17.5536, abs=5e-5)


@pytest.mark.parametrize(
    ("model", "distortion", "utility", "value"),
    [
        (stats.norm(1, 2), Wang(0.75), None, 1 - 1.5),
        (stats.norm(1, 2), Wang(-3), None, 7),
        (stats.norm(1e-6, 1e-5), Wang(1), None, -9e-6),
        (stats.norm(), CVaR(0.05), None, -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05),
        (stats.norm(), Wang(1), CARA(2), (1 - np.exp(4)) / 2),
        (stats.norm(), Wang(1), np.negative, -1),
        (stats.lognorm(0.5), Wang(1), CRRA(1), -0.5),
        (stats.lognorm(0.5), None, CRRA(3), -np.exp(0.5) / 2),
        (stats.expon(), DualPower(4), None, 1 / 4),
        (stats.pareto(1.05), None, None, 21),
        (stats.pareto(3), DualPower(0.5), None, 3),
        (stats.cauchy(), lambda t: np.clip(2 * t - 0.5, 0, 1), None, 0),
        (stats.pareto(0.5), CVaR(0.5), None, 2),
        (stats.uniform(), ProportionalHazard(0.1), None, 1 / 11),
        (stats.geom(0.2), DualPower(2), None, 1 / 0.36),
    ],
)
def test_closed_forms(model, distortion, utility, value):
    result = choquet_expectation(model, distortion, utility)
    assert result == pytest.approx(value, rel=1e-9, abs=0 if value else 1e-12)


@pytest.mark.parametrize("distortion", [TverskyKahneman(), Prelec(), Exponential(-4)])
def test_inverse_s_and_optimistic_distortions(distortion):
    area = quad(lambda x: 1 - distortion(stats.beta(2, 3).cdf(x)), 0, 1, epsabs=1e-12)[0]
    assert choquet_expectation(stats.beta(2, 3), distortion) == pytest.approx(area, rel=1e-9)


def test_a_decreasing_utility_that_is_flat_but_for_a_remote_tail():
    value = choquet_expectation(stats.expon(), np.sqrt, lambda x: -np.maximum(x - 30, 0))
    assert value == pytest.approx(-2 * np.exp(-15), rel=1e-7)


@pytest.mark.parametrize(
    ("model", "distortion", "utility", "side"),
    [
        (stats.cauchy(), CVaR(0.1), None, "lower"),
        (stats.pareto(1), None, None, "upper"),
        (stats.t(3), ProportionalHazard(0.3), None, "lower"),
        (stats.t(3), Prelec(0.5), None, "lower"),
        (stats.t(5), None, CARA(1), "lower"),
        (stats.norm(1, 0.1), None, CRRA(1), "lower"),
        (stats.geom(0.5), None, np.exp2, "upper"),
        (stats.zipf(2), None, None, "upper"),
    ],
)
def test_an_integral_that_diverges_says_so(model, distortion, utility, side):
    with pytest.raises(DivergenceError, match=side):
        choquet_expectation(model, distortion, utility)


def test_bad_utilities():
    with pytest.raises(ValueError, match="monotone"):
        choquet_expectation([-1, 0, 1], Wang(1), np.square)
    with pytest.raises(ValueError, match="outcome -1"):
        choquet_expectation([-1, 1], Wang(1), CRRA(1))
