import numpy as np
import pytest
from scipy import stats

from skchoquet.distributions import Law, Sample, as_law
from skchoquet.exceptions import ProblemTooLargeError


def test_a_weighted_sample():
    law = Sample([3, 1, 2, 9], [5, 2, 3, 0])
    assert law.ppf([0, 0.2, 0.21, 0.5, 1]).tolist() == [1, 1, 2, 2, 3]
    assert law.isf([0, 0.5, 0.8]).tolist() == [3, 2, 1]
    assert law.cdf([0, 1, 2.5, 3]) == pytest.approx([0, 0.2, 0.5, 1])
    assert law.sf([0, 1, 2.5, 3]) == pytest.approx([1, 0.8, 0.5, 0])
    assert (law.mean(), law.var()) == pytest.approx((2.3, 0.61))
    assert law.rvs(20_000, random_state=0).mean() == pytest.approx(2.3, abs=0.02)
    assert np.isnan([law.cdf(np.nan), law.sf(np.nan)]).all()


@pytest.mark.parametrize(
    "model",
    [
        stats.norm(1, 2),
        stats.t(2.5),
        stats.lognorm(1.5),
        stats.pareto(2.2),
        stats.beta(0.5, 2),
        stats.genextreme(-0.3),
        stats.poisson(3, loc=2),
        stats.poisson(3, 0.1),
        stats.binom(10, 0.3, loc=3.3),
        stats.invgauss(0.2),
        stats.geom(0.01),
        stats.binom(100, 0.5),
        stats.dlaplace(0.5),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])),
    ],
)
def test_moments_of_scipy_distributions(model):
    law = as_law(model)
    assert (law.mean(), law.var()) == pytest.approx((model.mean(), model.var()), 1e-8, 1e-10)


def test_scipys_newer_interface():
    assert as_law(stats.Normal(mu=1, sigma=2)).var() == pytest.approx(4)


def test_a_users_law_needs_only_quantiles():
    class Squares(Law):
        def ppf(self, q):
            return np.asarray(q) ** 2

    assert Squares().cdf([-1, 0.25, 2]) == pytest.approx([0, 0.5, 1])
    assert Squares().mean() == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ([], "non-empty"),
        ([1, np.nan], "NaN"),
        (np.ones((3, 3)), "1-D"),
        (([1, 2], [1, 2, 3]), "length 3"),
        (stats.norm(0, -1), "valid distribution"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises(ValueError, match=message):
        as_law(model)


def test_a_lattice_too_wide_to_list_is_refused():
    with pytest.raises(ProblemTooLargeError, match="continuous"):
        as_law(stats.randint(0, 10**9))
