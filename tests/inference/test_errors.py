"""The standard error of a risk, and the test of its forecasts."""

import numpy as np
import pytest
from scipy import signal, stats

from skchoquet import PessimisticRisk
from skchoquet.distortions import CVaR, DualPower, Wang
from skchoquet.exceptions import DivergenceError
from skchoquet.inference import risk_standard_error, spectral_test
from tests.simulation import rejection_rates


def test_the_error_of_a_normal_cvar():
    assert risk_standard_error(stats.norm(), CVaR(0.025)) == pytest.approx(3.199253, rel=1e-4)
    grid = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    assert 10**2.5 * risk_standard_error(grid, CVaR(0.025)) == pytest.approx(3.199253, rel=1e-3)
    with pytest.raises(DivergenceError):
        risk_standard_error(stats.t(1.9), CVaR(0.025))


def test_the_error_of_a_weighted_mean():
    x, p = np.random.default_rng(0).dirichlet(np.ones(50), 2)
    right = np.linalg.norm(p * (x - p @ x))
    assert risk_standard_error(x, CVaR(1), p, n_lags=0) == pytest.approx(right)
    assert risk_standard_error((x, p), CVaR(1), n_lags=0) == pytest.approx(right)


@pytest.mark.parametrize(("nu", "persistence"), [(CVaR(0.1), 0), (Wang(), 0), (DualPower(), 0.7)])
def test_the_error_is_the_spread_between_samples(nu, persistence):
    samples = signal.lfilter(
        [1], [1, -persistence], np.random.default_rng(0).normal(size=(500, 1500))
    )
    errors = [risk_standard_error(sample, nu) for sample in samples[:100]]
    assert np.mean(errors) == pytest.approx(PessimisticRisk(nu)(samples.T).std(), rel=0.12)


def test_the_known_statistic():
    result = spectral_test(
        [0.001, 0.004, 0.01, 0.02, 0.02, 0.03, 0.04, 0.045] + [0.5] * 92, CVaR(0.05)
    )
    assert (result.statistic, result.normal_p_value) == pytest.approx(
        (1.658038, 0.048655), abs=1e-6
    )


@pytest.mark.parametrize(
    ("alpha", "n_days", "n_hits"), [(0.05, 100, 8), (0.01, 250, 9), (0.05, 250, 10)]
)
def test_the_p_value_against_the_exact_law(alpha, n_days, n_hits):
    """The sum of the scores is that of a binomial number of uniform variables."""
    counts = np.arange(1, 50)
    right = stats.binom.pmf(counts, n_days, alpha) @ [
        stats.irwinhall(k).sf(n_hits / 2) for k in counts
    ]
    ranks = np.r_[np.full(n_hits, alpha / 2), np.ones(n_days - n_hits)]
    assert spectral_test(ranks, CVaR(alpha)).p_value == pytest.approx(right, rel=0.03)


def test_size_and_power():
    assert rejection_rates(Wang(), 100, 1.0, 300, level=0.2)[0] == pytest.approx(0.2, abs=0.06)
    assert rejection_rates(CVaR(0.05), 500, 1.2, 40)[0] > 0.85


def test_the_ends_of_the_range():
    assert spectral_test(np.ones(50), CVaR(0.05)).p_value == 1
    assert spectral_test(np.zeros(50), CVaR(0.05)).p_value < 1e-30
    assert spectral_test([0.5], CVaR(1)).p_value == pytest.approx(0.5)
    for ranks in ([1.5], [np.nan], []):
        with pytest.raises(ValueError, match="`ranks`"):
            spectral_test(ranks, CVaR(0.05))
