import numpy as np
import pytest
from scipy.integrate import quad
from sklearn.base import clone

from skchoquet.distortions import (
    CostOfCapital,
    CVaR,
    CVaRMixture,
    Distortion,
    DualPower,
    Exponential,
    PiecewiseLinear,
    Prelec,
    ProportionalHazard,
    TverskyKahneman,
    Wang,
)
from skchoquet.measures import choquet_expectation


class Sine(Distortion):
    def __call__(self, t):
        return np.sin(np.pi / 2 * np.asarray(t))


# Each with ∫ν′² in closed form.
CONCAVE = [
    (CVaR(0.05), 20),
    (CVaR(1), 1),
    (CVaRMixture((0.3, 0.1), (0.3, 0.7)), 0.49 / 0.1 + (0.09 + 2 * 0.21) / 0.3),
    (PiecewiseLinear([0.5], [0.75]), 1.25),
    (Wang(0.75), np.exp(0.75**2)),
    (ProportionalHazard(0.8), 0.64 / 0.6),
    (ProportionalHazard(0.5), np.inf),
    (Prelec(1, 0.8), 0.64 / 0.6),
    (DualPower(3), 9 / 5),
    (Exponential(4), 2 / np.tanh(2)),
    (CostOfCapital(0.2), np.inf),
    (CostOfCapital(0), 1),
    (Sine(), np.pi**2 / 8),
]
OTHERS = [
    Wang(-0.5),
    ProportionalHazard(2),
    DualPower(0.5),
    Exponential(-3),
    PiecewiseLinear([0.2, 0.8], [0.4, 0.6]),
    TverskyKahneman(0.61),
    Prelec(0.65),
]
ALL = [nu for nu, _ in CONCAVE] + OTHERS


@pytest.mark.parametrize(
    ("distortion", "t", "value"),
    [
        (CVaR(0.2), 0.1, 0.5),
        (CVaRMixture(), 0.2, 0.7 + 0.3 * 2 / 3),
        (Wang(1), 0.5, 0.8413447460685429),
        (ProportionalHazard(0.5), 0.25, 0.5),
        (DualPower(2), 0.25, 7 / 16),
        (Exponential(np.log(4)), 0.5, 2 / 3),
        (TverskyKahneman(0.5), 0.36, 0.6 / 1.4**2),
        (Prelec(0.5, 3), np.exp(-4), np.exp(-6)),
    ],
)
def test_values(distortion, t, value):
    assert distortion([0, t, 1]) == pytest.approx([0, value, 1], rel=1e-14)


@pytest.mark.parametrize("distortion", ALL, ids=repr)
def test_the_spectrum_integrates_to_the_distortion(distortion):
    area = quad(distortion.spectrum, 0.01, 0.9, points=[0.05, 0.1, 0.2, 0.3, 0.5, 0.8])[0]
    assert area == pytest.approx(distortion(0.9) - distortion(0.01), rel=1e-7)


@pytest.mark.parametrize("distortion", ALL, ids=repr)
def test_the_weight_of_the_best_outcomes(distortion):
    t = np.array([1e-3, 0.1, 0.5])
    assert distortion._dual(t) == pytest.approx(1 - distortion(1 - t), rel=1e-8, abs=1e-15)


@pytest.mark.parametrize(("distortion", "square"), CONCAVE, ids=repr)
def test_concave_distortions_are_mixtures(distortion, square):
    assert distortion.is_concave
    assert distortion.spectrum_norm**2 == pytest.approx(square, rel=1e-6)
    x, mixture = np.random.default_rng(0).normal(size=37), distortion.mixture(37)
    parts = [choquet_expectation(x, CVaR(alpha)) for alpha in mixture.alphas]
    assert (mixture.weights > 0).all()
    assert mixture.weights @ parts == pytest.approx(choquet_expectation(x, distortion), abs=1e-11)


def test_a_mixture_keeps_its_own_few_levels():
    mixture = CVaRMixture((0.3, 0.1, 0.1), (0.3, 0.5, 0.2)).mixture(10_000)
    assert [*mixture.alphas, *mixture.weights] == pytest.approx([0.1, 0.3, 0.7, 0.3])


@pytest.mark.parametrize("distortion", OTHERS, ids=repr)
def test_other_distortions_are_not(distortion):
    assert not distortion.is_concave
    with pytest.raises(ValueError, match="not concave"):
        distortion.mixture()


def test_parameters_can_be_set_and_are_checked_at_use():
    assert clone(Wang(1)).set_params(shift=0)(0.3) == pytest.approx(0.3)
    with pytest.raises(ValueError, match=r"`alpha`.*1\.5"):
        CVaR().set_params(alpha=1.5)(0.5)


@pytest.mark.parametrize(
    ("distortion", "message"),
    [
        (CVaRMixture((0, 0.5), (0.5, 0.5)), "`alphas`"),
        (CVaRMixture((0.1, 0.5), (1.5, -0.5)), "`weights`"),
        (CVaRMixture((0.1, 0.5), (1,)), "2 entries"),
        (PiecewiseLinear([0.5, 0.2], [0.5, 0.6]), "`knots`"),
        (PiecewiseLinear([0.2, 0.5], [0.6, 0.5]), "`values`"),
        (CostOfCapital(-0.1), "`rate`"),
        (Wang(np.nan), "`shift`"),
        (DualPower(0), "`power`"),
        (TverskyKahneman(0.1), "`gamma`"),
        (lambda t: t / 2, "0 to 0 and 1 to 1"),
        (lambda t: t + np.sin(2 * np.pi * t), "never decrease"),
    ],
)
def test_bad_distortions(distortion, message):
    with pytest.raises(ValueError, match=message):
        choquet_expectation([1, 2], distortion)
