"""Fréchet risk under a convex penalty, against direct maximisation of its definition."""

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from skchoquet.exceptions import DivergenceError
from skchoquet.measures import frechet_risk, frechet_risk_1d

PENALTIES = pytest.mark.parametrize("alpha", [lambda d: 3 * d, lambda d: d + 2 * d**2, np.expm1])
MEANS, SPREADS, GAMMA = np.array([0.0, 1.0]), np.array([1.0, 2.0]), 0.8
NODES, MASSES = np.polynomial.hermite_e.hermegauss(60)


def softplus(z):
    return np.logaddexp(0, z)


def highest(function, start):
    return -minimize(lambda x: -function(x), start, options={"gtol": 1e-9}).fun


@PENALTIES
@pytest.mark.parametrize("loss", [softplus, np.square, lambda z: 2 * z])
def test_location_and_scatter(alpha, loss):
    def objective(moments):
        frechet = np.mean((moments[0] - MEANS) ** 2 + (moments[1] - SPREADS) ** 2)
        mean_loss = MASSES @ loss(moments[0] + moments[1] * NODES) / MASSES.sum()
        return mean_loss - alpha(frechet - 0.5) / (2 * GAMMA)

    models = MEANS[:, None], SPREADS[:, None, None] ** 2
    found = frechet_risk(lambda z: loss(z[:, 0]), *models, gamma=GAMMA, penalty=alpha)
    assert found.value == pytest.approx(highest(objective, [0.6, 1.6]), rel=1e-6)
    assert objective([found.mean[0], found.covariance[0, 0] ** 0.5]) == pytest.approx(found.value)


@PENALTIES
@pytest.mark.parametrize("loss", [softplus, np.square])
def test_all_laws_of_one_factor(alpha, loss):
    models = np.array([[-1.0, 0.0, 2.0], [0.0, 1.0, 5.0]])

    def objective(z):
        excess = np.mean((z - models) ** 2) - np.mean(models.var(axis=0))
        return loss(z).mean() - alpha(excess) / (2 * GAMMA)

    found = frechet_risk_1d(loss, list(models), gamma=GAMMA, penalty=alpha)
    assert found.value == pytest.approx(highest(objective, models.mean(axis=0) + 0.1), rel=1e-7)
    assert objective(found.worst_case.ppf([0.2, 0.5, 0.8])) == pytest.approx(found.value)


def test_only_part_of_an_atom_may_move():
    """Moving a share s of the point 0 up to the digital loss at 2 earns s, and costs (4s)²/2."""
    found = frechet_risk_1d(lambda z: 1.0 * (z >= 2), [[0.0]], penalty=np.square)
    best = minimize_scalar(lambda s: (4 * s) ** 2 / 2 - s)
    assert (found.value, found.worst_case.sf(1)) == pytest.approx((-best.fun, best.x), rel=1e-5)


def test_an_infinite_penalty_is_a_wasserstein_ball():
    def ball(distance):
        return 0.0 if distance <= 0.25 else np.inf

    assert frechet_risk_1d(lambda z: 3 * z, [[0, 2]], penalty=ball).value == pytest.approx(
        4.5, rel=1e-5
    )
    found = frechet_risk(lambda z: z @ [3, 4], [[0, 0]], [np.eye(2)], penalty=ball)
    assert found.value == pytest.approx(2.5, rel=1e-5)


@pytest.mark.parametrize(
    "alpha", [np.sqrt, np.negative, lambda d: d + 1, np.tanh, lambda d: np.nan * d]
)
def test_a_penalty_must_be_convex_and_increasing_from_zero(alpha):
    with pytest.raises(ValueError, match="`penalty` must"):
        frechet_risk_1d(lambda z: z, [[0, 1]], penalty=alpha)
    with pytest.raises(ValueError, match="`penalty` must"):
        frechet_risk(lambda z: z[:, 0], [[0]], [[[1]]], penalty=alpha)


def test_no_penalty_tames_a_loss_that_outgrows_every_quadratic():
    with pytest.raises(DivergenceError):
        frechet_risk_1d(lambda z: np.abs(z) ** 3, [[0, 1]], penalty=np.square)


@pytest.mark.parametrize("loss", [lambda z: z, np.square, lambda z: np.log1p(np.abs(z))])
def test_a_loss_that_outgrows_its_penalty_has_no_finite_risk(loss):
    with pytest.raises(DivergenceError, match="`penalty`"):
        frechet_risk_1d(loss, [[0, 1]], penalty=lambda d: 0.0)


def test_with_no_penalty_a_capped_loss_has_its_cap():
    found = frechet_risk_1d(lambda z: np.clip(z, 0, 5), [[0, 1]], penalty=lambda d: 0.0)
    assert found.value == pytest.approx(5)
