import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from skchoquet.applications import CatBond
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import frechet_risk, frechet_risk_1d
from skchoquet.transport import wasserstein_distance

NORMAL = [stats.norm()]


def layer(z):
    return np.clip(z - 2, 0, 1)


def test_the_known_value_of_a_layer_and_its_lower_bound():
    result = frechet_risk_1d(layer, NORMAL, gamma=3)
    assert result.value == pytest.approx(0.117435, abs=5e-7)
    assert result.barycentric_value == pytest.approx(quad(stats.norm.sf, 2, 3)[0], 1e-9)
    assert CatBond(2, 1).frechet_expected_loss(NORMAL, gamma=3) == pytest.approx(result.value, 1e-9)
    bound = frechet_risk(lambda z: layer(z[:, 0]), [[0]], [[[1]]], gamma=3)
    assert bound.value == pytest.approx(0.0209, abs=5e-5)
    worst = result.worst_case
    attained = worst.expect(layer) - wasserstein_distance(worst, NORMAL[0]) ** 2 / 6
    assert attained == pytest.approx(result.value, 1e-6)


def exact_maximum(x, knots, intercepts, slopes, gamma):
    """Each straight piece has its own best point: the free one, moved into the piece."""
    z = np.clip(x[:, None] + gamma * slopes, np.r_[-np.inf, knots], np.r_[knots, np.inf])
    return (intercepts + slopes * z - (z - x[:, None]) ** 2 / (2 * gamma)).max(axis=1)


def random_pieces(rng):
    knots = np.sort(rng.choice(np.arange(-4, 4, 0.1), rng.integers(1, 8), replace=False))
    knots += rng.uniform(0, 0.05, len(knots))
    slopes = rng.normal(0, 2, len(knots) + 1) * (rng.random(len(knots) + 1) < 0.7)
    jumps = rng.normal(0, 1, len(knots)) * (rng.random(len(knots)) < 0.5)
    intercepts = np.append(0.0, np.cumsum(jumps - np.diff(slopes) * knots))

    def loss(z):
        piece = np.searchsorted(knots, z)
        return intercepts[piece] + slopes[piece] * z

    return loss, (knots, intercepts, slopes)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.05, 1, 30]), st.sampled_from([1e-4, 1, 1e6]))
def test_random_piecewise_losses_on_a_sample(seed, gamma, unit):
    rng = np.random.default_rng(seed)
    (loss, pieces), x, p = random_pieces(rng), rng.normal(0, 2, 300), rng.dirichlet(np.ones(300))
    found = frechet_risk_1d(lambda z: loss(z / unit), [(unit * x, p)], gamma=gamma * unit**2)
    assert found.value == pytest.approx(p @ exact_maximum(x, *pieces, gamma), 1e-9, 1e-9)


@pytest.mark.parametrize(("seed", "gamma"), [(0, 0.01), (1, 0.3), (2, 4)])
def test_random_piecewise_losses_on_a_barycenter(seed, gamma):
    (loss, pieces), x = random_pieces(np.random.default_rng(seed)), np.linspace(-14, 16, 200_001)
    right = np.trapezoid(exact_maximum(x, *pieces, gamma) * stats.norm(0.5, 1.5).pdf(x), x)
    found = frechet_risk_1d(loss, [stats.norm(), stats.norm(2, 3)], [0.75, 0.25], gamma)
    assert found.value == pytest.approx(right, 1e-7)


@pytest.mark.parametrize(
    "model", [stats.norm(1, 2), stats.lognorm(1), stats.poisson(3), stats.t(5)]
)
def test_linear_and_quadratic_losses(model):
    linear = frechet_risk_1d(lambda z: -3 * z, [model], gamma=0.4)
    assert linear.value == pytest.approx(-3 * model.mean() + 0.4 * 9 / 2, 1e-8)
    quadratic = frechet_risk_1d(lambda z: z**2, [model], gamma=0.4)
    assert quadratic.value == pytest.approx(model.moment(2) / (1 - 0.8), 1e-8)


def test_a_digital_loss_a_spike_and_a_domain():
    def gain(x):
        return 1 - (x - 2) ** 2 / 0.02

    right = stats.norm.sf(2) + stats.norm.expect(gain, lb=2 - 0.02**0.5, ub=2)
    assert frechet_risk_1d(lambda z: z > 2, NORMAL, gamma=0.01).value == pytest.approx(right, 1e-8)
    spike = frechet_risk_1d(lambda z: z == 2, NORMAL, gamma=0.01, breakpoints=[2])
    right = stats.norm.expect(gain, lb=2 - 0.02**0.5, ub=2 + 0.02**0.5)
    assert (spike.value, spike.barycentric_value) == pytest.approx((right, 0), 1e-8)
    inside = frechet_risk_1d(lambda z: -np.sqrt(z), [[0.25, 0.5]], gamma=2)
    assert inside.value == pytest.approx(-(0.25**2 + 0.5**2) / 8, abs=1e-8)


def test_no_doubt_and_too_much():
    calm = frechet_risk_1d(layer, [[1, 2.5, 9]], gamma=0)
    assert calm.value == calm.barycentric_value == pytest.approx(0.5)
    for loss, gamma in [(np.exp, 1e-3), (np.square, 0.5), (lambda z: -np.log(z), 1e-3)]:
        with pytest.raises(DivergenceError, match=f"infinite at gamma={gamma}"):
            frechet_risk_1d(loss, [[1, 2]], gamma=gamma)
    with pytest.raises(ValueError, match="NaN or infinite at -"):
        frechet_risk_1d(np.sqrt, NORMAL)
