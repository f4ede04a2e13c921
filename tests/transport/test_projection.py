import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skchoquet.transport import barycentric_weights, quantile_barycenter


def test_known_values():
    models = [stats.norm(), stats.norm(2, 3)]
    assert barycentric_weights(models, stats.norm(0.5, 1.5)) == pytest.approx([0.75, 0.25])
    assert barycentric_weights(models, stats.norm(9, 9)).tolist() == [0, 1]
    assert barycentric_weights(models, models[0]).tolist() == [1, 0]
    assert barycentric_weights([[1, 2]], [5]).tolist() == [1]


def test_the_weights_of_a_barycenter_are_recovered():
    models = [stats.gumbel_r(), stats.expon(), ([0, 1, 7], [1, 5, 2]), [1e6]]
    weights = [0.2, 0.5, 0.3, 0]
    found = barycentric_weights(models, quantile_barycenter(models, weights))
    assert found == pytest.approx(weights, abs=1e-7)


def test_a_heavy_tail_that_all_share():
    models = [stats.cauchy(0), stats.cauchy(4)]
    assert barycentric_weights(models, stats.cauchy(1)) == pytest.approx([0.75, 0.25], 1e-5)


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([1e-6, 1, 1e8]))
def test_no_move_toward_a_model_comes_nearer(seed, n_models, unit):
    rng = np.random.default_rng(seed)
    target, *models = np.sort(rng.normal(size=(n_models + 1, 4)))
    weights = barycentric_weights([unit * model for model in models], unit * target)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    slopes = np.array(models) @ (weights @ models - target)
    assert weights @ slopes <= slopes.min() + 1e-10
