import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from skchoquet.exceptions import DivergenceError
from skchoquet.measures import frechet_risk
from skchoquet.transport import gaussian_barycenter
from tests.data import random_covariance
from tests.oracles import root

Q, A = np.array([[1, 0.3], [0.3, 0.5]]), np.array([1.0, -2.0])
MEANS = np.array([[0.2, -0.1], [0.0, 0.3]])
COVARIANCES = np.array([[[0.04, 0.01], [0.01, 0.09]], [[0.2, -0.05], [-0.05, 0.05]]])
WEIGHTS = np.array([0.3, 0.7])


def quadratic(z):
    return np.sum(z @ Q * z, axis=1) / 2


def softplus(z):
    return np.logaddexp(0, z @ A)


def normal_mean(function, m, S):
    """E function(aᵀZ), by one-dimensional quadrature."""
    return quad(lambda e: function(A @ m + np.sqrt(A @ S @ A) * e) * stats.norm.pdf(e), -9, 9)[0]


MEAN_LOSS = {
    quadratic: lambda m, S: (m @ Q @ m + np.sum(Q * S)) / 2,
    softplus: lambda m, S: normal_mean(lambda x: np.logaddexp(0, x), m, S),
}


def risk(loss, gamma=0.3, **options):
    return frechet_risk(loss, MEANS, COVARIANCES, WEIGHTS, gamma, **options)


def test_known_value():
    result = frechet_risk(quadratic, MEANS[:1], COVARIANCES[:1], gamma=0.4)
    assert result.value == pytest.approx(0.1014604811, abs=1e-10)


def test_a_linear_loss():
    result = risk(lambda z: z @ A)
    assert result.value == pytest.approx(WEIGHTS @ MEANS @ A + 0.3 * 5 / 2, abs=1e-12)
    assert result.mean == pytest.approx(WEIGHTS @ MEANS + 0.3 * A)


@pytest.mark.parametrize("loss", MEAN_LOSS)
def test_direct_maximisation_of_the_definition(loss):
    def frechet(m, S):
        bures = [np.trace(S + C - 2 * root(root(C) @ S @ root(C))) for C in COVARIANCES]
        return WEIGHTS @ (np.sum((m - MEANS) ** 2, axis=1) + bures)

    def least(function):
        def unpacked(x):
            factor = np.array([[x[2], 0], [x[3], x[4]]])
            return function(x[:2], factor @ factor.T)

        return minimize(unpacked, [0, 0, 0.3, 0, 0.3], tol=1e-7).fun

    direct = least(frechet) / 0.6 - least(lambda m, S: frechet(m, S) / 0.6 - MEAN_LOSS[loss](m, S))
    assert risk(loss).value == pytest.approx(direct, abs=1e-8)


@pytest.mark.parametrize("gradient", [None, lambda z: np.outer(expit(z @ A), A)])
def test_the_first_order_conditions(gradient):
    result = risk(softplus, gradient=gradient)
    m, S, half = result.mean, result.covariance, root(result.covariance)
    assert 0.3 * normal_mean(expit, m, S) * A == pytest.approx(m - WEIGHTS @ MEANS, abs=1e-7)
    in_scatter = normal_mean(lambda x: expit(x) * expit(-x), m, S) * np.outer(A, A) / 2
    pull = np.tensordot(WEIGHTS, [root(half @ C @ half) for C in COVARIANCES], 1)
    assert 0.6 * half @ in_scatter @ half == pytest.approx(S - pull, abs=1e-7)


def test_it_is_a_convex_risk_measure_that_rises_with_gamma():
    values = [risk(softplus, gamma).value for gamma in (0, 1e-9, 0.01, 0.3, 1)]
    centre = gaussian_barycenter(MEANS, COVARIANCES, WEIGHTS)
    assert values[0] == pytest.approx(
        MEAN_LOSS[softplus](centre.mean, centre.covariance), abs=1e-10
    )
    assert values[1] == pytest.approx(values[0], abs=1e-8)
    assert (np.diff(values) > 0).all()
    assert risk(lambda z: softplus(z) + 7).value == pytest.approx(values[3] + 7, abs=1e-9)
    mixed = risk(lambda z: 0.4 * softplus(z) + 0.6 * quadratic(z)).value
    assert mixed < 0.4 * values[3] + 0.6 * risk(quadratic).value


def test_other_standardised_laws():
    def stop_loss(z):
        return np.maximum(z[:, 0] - 1, 0)

    one, sample = ([[0.0]], [[[1.0]]]), np.random.default_rng(0).exponential(size=(500, 1))
    student = stats.t(4, scale=0.5**0.5).expect(lambda x: x - 1, lb=1)
    assert frechet_risk(stop_loss, *one, gamma=0, law="student", dof=4).value == pytest.approx(
        student, rel=1e-5
    )
    standardised = (sample - sample.mean()) / sample.std()
    result = frechet_risk(stop_loss, *one, gamma=0, law=sample)
    assert result.value == pytest.approx(stop_loss(standardised).mean())
    assert risk(softplus, law="student").value == risk(softplus, law="student").value


def test_a_remote_stop_loss_is_not_missed():
    """The loss is flat around the barycenter, but a large γ makes the long move worth its cost."""
    result = frechet_risk(lambda z: np.maximum(z[:, 0] - 10, 0), [[0.0]], [[[0.01]]], gamma=100)
    assert result.value == pytest.approx(100 / 2 - 10, rel=1e-6)


def test_fifty_factors():
    rng = np.random.default_rng(0)
    S, a = random_covariance(rng, 50), rng.normal(size=50) / 7
    many = frechet_risk(lambda z: np.logaddexp(0, z @ a), np.zeros((1, 50)), [S], gamma=0.2)
    # The loss depends on one direction, and only that one moves.
    one = frechet_risk(
        lambda x: np.logaddexp(0, x[:, 0]), [[0]], [[[a @ S @ a]]], gamma=0.2 * a @ a
    )
    assert many.value == pytest.approx(one.value, rel=1e-3)


@pytest.mark.parametrize(
    ("loss", "gamma"),
    [(quadratic, 0.88), (lambda z: np.exp(z[:, 0]), 0.01), (lambda z: z[:, 0] ** 4, 1)],
)
def test_an_infinite_risk_names_gamma(loss, gamma):
    with pytest.raises(DivergenceError, match=f"gamma={gamma}"):
        risk(loss, gamma)


def test_the_local_maximum_of_an_exponential_loss():
    result = frechet_risk(lambda z: np.exp(z[:, 0]), [[0]], [[[0.04]]], gamma=0.1, local=True)
    direct = minimize(
        lambda x: (x[0] ** 2 + (x[1] - 0.2) ** 2) / 0.2 - np.exp(x[0] + x[1] ** 2 / 2), [0, 0.2]
    )
    assert result.value == pytest.approx(-direct.fun, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": -1}, "`gamma`"),
        ({"loss": np.sum}, "`loss` must map"),
        ({"loss": lambda z: np.log(z[:, 0])}, "NaN"),
        ({"law": "cauchy"}, "`law`"),
        ({"law": "student", "dof": 2}, "`dof`"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        risk(**{"loss": softplus} | arguments)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_a_kinked_loss_in_any_dimension(d):
    result = frechet_risk(lambda z: np.maximum(z[:, 0], 0), [np.zeros(d)], [np.eye(d)], gamma=0)
    assert result.value == pytest.approx(stats.norm.pdf(0), rel=1e-3)


def test_too_few_nodes_are_reported():
    with pytest.warns(ConvergenceWarning, match="n_nodes"):
        frechet_risk(lambda z: np.maximum(z[:, 0] - 3, 0), [[0] * 4], [np.eye(4)], gamma=0)


@pytest.mark.parametrize("variance", [0, 0.01])
def test_a_start_at_a_saddle(variance):
    result = frechet_risk(lambda z: np.abs(z[:, 1]), [[0, 0]], [np.diag([1, variance])], gamma=1)
    assert result.value == pytest.approx(0.5, abs=1e-8)


@pytest.mark.filterwarnings("ignore:The first-order conditions")  # They cannot hold at a jump.
def test_a_loss_that_jumps():
    direct = minimize(lambda x: (x[0] ** 2 + (x[1] - 1) ** 2) / 2 - stats.norm.sf(1, *x), [0, 1])
    result = frechet_risk(lambda z: 1.0 * (z[:, 0] > 1), [[0]], [[[1]]], gamma=1)
    assert result.value == pytest.approx(-direct.fun, abs=5e-4)


def test_heavy_student_tails():
    student = {"means": [[0, 0]], "covariances": [np.eye(2)], "gamma": 0, "law": "student"}
    exact = stats.t(2.5, scale=0.2**0.5).expect(abs)
    assert frechet_risk(lambda z: np.abs(z[:, 0]), **student, dof=2.5).value == pytest.approx(
        exact, 5e-3
    )
    for loss in (lambda z: z[:, 0] ** 4, lambda z: np.exp(z[:, 0])):
        with pytest.raises(DivergenceError, match="dof=4"):
            frechet_risk(loss, **student, dof=4)
