import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skchoquet.exceptions import ProblemTooLargeError
from skchoquet.transport import (
    frechet_variance,
    free_support_barycenter,
    gaussian_barycenter,
    wasserstein_distance,
)

SAMPLES = np.random.default_rng(0).normal(size=(3, 60, 10))


@pytest.mark.parametrize("unit", [1e-8, 1, 1e6])
def test_two_samples_meet_along_their_best_matching(unit):
    a, b = unit * SAMPLES[:2]
    costs = cdist(a, b, "sqeuclidean")
    rows, matches = linear_sum_assignment(costs)
    assert wasserstein_distance(a, b) ** 2 / costs[rows, matches].mean() == pytest.approx(1)
    raw = free_support_barycenter([a, b], [0.3, 0.7], keep_variance=False)
    assert raw.points / unit == pytest.approx((0.3 * a + 0.7 * b[matches]) / unit)
    assert frechet_variance([a, b]) / costs[rows, matches].mean() == pytest.approx(0.25)


def test_weights_count_rows():
    a, b, counts = *SAMPLES[:2], np.arange(60) % 3
    repeated = wasserstein_distance(np.repeat(a, counts, axis=0), b[:25])
    assert wasserstein_distance((a, counts), b[:25]) == pytest.approx(repeated)


def test_columns_and_weights_are_matched_by_label():
    a, b = (pd.DataFrame(sample, columns=list("abcdefghij")) for sample in SAMPLES[:2])
    weights = pd.Series({"new": 0.7, "old": 0.3})
    labelled = free_support_barycenter({"old": a, "new": b.iloc[:, ::-1]}, weights)
    assert labelled.points == pytest.approx(free_support_barycenter(SAMPLES[:2], [0.3, 0.7]).points)


def test_the_lost_variance_is_restored_by_default():
    target = gaussian_barycenter(SAMPLES.mean(axis=1), [np.cov(s.T) for s in SAMPLES]).covariance
    assert np.cov(free_support_barycenter(SAMPLES).points.T) == pytest.approx(target, abs=1e-9)
    raw = free_support_barycenter(SAMPLES, keep_variance=False)
    assert np.trace(np.cov(raw.points.T)) < 0.8 * np.trace(target)


def test_non_convergence_is_reported():
    with pytest.warns(ConvergenceWarning, match="still improving"):
        free_support_barycenter(SAMPLES, max_iter=1)


def test_refusals():
    with pytest.raises(ProblemTooLargeError, match=r"36,000,000.*'gaussian'"):
        free_support_barycenter([np.zeros((10_000, 2))] * 2)
    with pytest.raises(ValueError, match="same columns"):
        wasserstein_distance(SAMPLES[0], SAMPLES[1, :, :3])
    with pytest.raises(ValueError, match="one kind"):
        wasserstein_distance(SAMPLES[0], [1, 2])
