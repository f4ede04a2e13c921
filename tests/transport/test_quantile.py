import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skchoquet.distortions import Wang
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import choquet_expectation
from skchoquet.transport import (
    frechet_function,
    frechet_variance,
    quantile_barycenter,
    wasserstein_distance,
)

weighted = st.lists(st.tuples(st.floats(-9, 9), st.integers(1, 5)), min_size=1, max_size=7).map(
    lambda pairs: tuple(np.transpose(pairs))
)


@given(weighted, weighted)
def test_the_distance_is_that_of_the_transport_program(a, b):
    cost = ot.emd2(a[1] / a[1].sum(), b[1] / b[1].sum(), np.subtract.outer(a[0], b[0]) ** 2)
    assert wasserstein_distance(a, b) ** 2 == pytest.approx(cost, abs=1e-10)


@given(weighted, weighted, weighted, st.floats(0, 1))
def test_the_barycenter_splits_the_frechet_function_and_averages_risks(a, b, other, share):
    weights = np.array([share, 1 - share])
    centre = quantile_barycenter([a, b], weights)
    parts = wasserstein_distance(other, centre) ** 2 + frechet_variance([a, b], weights)
    assert frechet_function(other, [a, b], weights) == pytest.approx(parts, abs=1e-10)
    risks = [choquet_expectation(model, Wang(1)) for model in (a, b, centre)]
    assert weights @ risks[:2] == pytest.approx(risks[2], abs=1e-10)


@pytest.mark.parametrize(
    ("a", "b", "squared"),
    [
        (stats.norm(1, 2), stats.norm(4, 6), 25),
        (stats.t(2.5), stats.t(2.5, scale=2), 5),
        (stats.pareto(2.1), [0], 21),
        (stats.cauchy(), stats.cauchy(3), 9),
        (stats.uniform(), [0.25, 0.75], 1 / 48),
        (stats.poisson(4), stats.poisson(4, loc=2), 4),
    ],
)
def test_distances_between_distributions(a, b, squared):
    assert wasserstein_distance(a, b) ** 2 == pytest.approx(squared, rel=1e-8)


def test_an_infinite_distance_says_so():
    with pytest.raises(DivergenceError):
        wasserstein_distance(stats.t(2), stats.norm())


def test_a_barycenter_of_heavy_tailed_distributions():
    law = quantile_barycenter([stats.t(1.5, 1, 2), stats.t(1.5, 5, 6)], [0.75, 0.25])
    same, x = stats.t(1.5, 2, 3), np.array([-1e6, -3, 2, 40, 1e6])
    assert law.ppf([0.01, 0.7]) == pytest.approx(same.ppf([0.01, 0.7]))
    assert law.cdf(x) == pytest.approx(same.cdf(x), rel=1e-9)
    assert law.sf(x) == pytest.approx(same.sf(x), rel=1e-9)
    assert law.mean() == pytest.approx(2)
    assert stats.kstest(law.rvs(2000, random_state=0), same.cdf).pvalue > 0.01


def test_a_barycenter_of_a_sample_and_a_distribution():
    law = quantile_barycenter([[0, 2], stats.uniform()])
    assert law.cdf([0.125, 0.7, 1.375]) == pytest.approx([0.25, 0.5, 0.75])
    assert law.mean() == pytest.approx(0.75)
