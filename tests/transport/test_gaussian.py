import numpy as np
import ot
import pytest
from sklearn.exceptions import ConvergenceWarning

from skchoquet.transport import (
    LocationScatter,
    frechet_variance,
    gaussian_barycenter,
    wasserstein_distance,
)
from tests.data import random_covariance, sp500
from tests.oracles import fixed_point_residual, root

BLOCKS = np.array([np.cov(block.T) for block in np.split(sp500(2000).to_numpy(), 4)])


def barycenter(covariances, weights=None, **options):
    means = np.zeros(np.shape(covariances)[:2])
    return gaussian_barycenter(means, covariances, weights, **options).covariance


@pytest.mark.parametrize("scale", 10.0 ** np.arange(-10, 5, 2))
def test_the_fixed_point_at_every_scale(scale):
    covariances, weights = scale * BLOCKS / BLOCKS.max(), [0.1, 0.2, 0.3, 0.4]
    assert fixed_point_residual(barycenter(covariances, weights), covariances, weights) < 1e-9


def test_assets_of_very_different_sizes():
    sizes = np.geomspace(1e-3, 1, 20)
    covariances = BLOCKS * np.outer(sizes, sizes)
    assert fixed_point_residual(barycenter(covariances), covariances) < 1e-9


def test_commuting_matrices():
    rng = np.random.default_rng(0)
    axes, spreads = np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.uniform(size=(3, 5))
    expected = axes * spreads.mean(axis=0) ** 2 @ axes.T
    assert barycenter([axes * s**2 @ axes.T for s in spreads]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("rank", [6, 2])
def test_two_models(rank):
    rng = np.random.default_rng(0)
    first, factor = random_covariance(rng, 6), rng.normal(size=(6, rank))
    second, half, means = factor @ factor.T, root(first), rng.normal(size=(2, 6))
    left, singular, _ = np.linalg.svd(half @ factor, full_matrices=False)
    move = np.linalg.inv(half) @ (left * singular @ left.T) @ np.linalg.inv(half)
    step = 0.3 * np.eye(6) + 0.7 * move
    result = gaussian_barycenter(means, [first, second], [0.3, 0.7])
    assert result.covariance == pytest.approx(step @ first @ step, abs=1e-9 if rank == 6 else 1e-7)
    assert result.mean == pytest.approx([0.3, 0.7] @ means)


def test_distance_and_frechet_variance():
    a, b = LocationScatter(np.zeros(20), BLOCKS[0]), LocationScatter(np.full(20, 1e-3), BLOCKS[1])
    peer = ot.gaussian.bures_wasserstein_distance(a.mean, b.mean, a.covariance, b.covariance)
    assert wasserstein_distance(a, b) == pytest.approx(peer, rel=1e-9)
    assert wasserstein_distance(a, a) < 1e-14
    assert frechet_variance([a, b], [0.3, 0.7]) == pytest.approx(0.21 * peer**2, rel=1e-9)


def test_a_duplicate_asset_is_one_asset_of_twice_the_variance():
    twice = [0, *range(20)]
    result = barycenter(BLOCKS[:, twice][:, :, twice])
    sizes = np.outer(*[np.r_[np.sqrt(2), np.ones(19)]] * 2)
    assert result[1:, 1:] == pytest.approx(barycenter(BLOCKS * sizes) / sizes, abs=1e-12)


def test_models_singular_in_different_directions_are_named():
    with pytest.raises(ValueError, match=r"covariances\[0\], covariances\[1\].*LedoitWolf"):
        barycenter([np.diag([1.0, 0]), np.ones((2, 2))])


def test_non_convergence_is_reported():
    with pytest.warns(ConvergenceWarning, match="residual of"):
        barycenter(BLOCKS, max_iter=1)


def test_a_matrix_that_is_no_covariance():
    with pytest.raises(ValueError, match=r"covariances\[1\]"):
        barycenter([np.eye(2), [[1, 2], [2, 1]]])
