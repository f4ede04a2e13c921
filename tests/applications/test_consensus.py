import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from skchoquet.applications import consensus

SAMPLES = np.array([[0.0, 1, 2, 3], [1, 1, 2, 6], [-1, 2, 3, 3]])


def exponential(rate):
    return lambda z: np.exp(-rate * z)


def test_symmetric_agents_get_equal_weights():
    agents = [lambda z, c=c: c * np.exp(-0.3 * z) for c in (1, 0.9, 0.5)]
    assert consensus(SAMPLES, agents).weights == pytest.approx([1 / 3] * 3, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_exponential_agents_weigh_as_their_rigidity(unit):
    """These quantile functions are linearly dependent, so many weights give the same law."""
    models = [stats.norm(mean * unit, unit) for mean in (0, 1, 2, 2)]
    result = consensus(models, [exponential(rate / unit**2) for rate in (1, 2, 3, 4)])
    assert result.weights == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=1e-8)
    assert result.model.mean() == pytest.approx(1.6 * unit)


@pytest.mark.parametrize(
    "agents",
    [
        [lambda z: np.exp(-(z**2)), exponential(0.5), lambda z: stats.norm.sf(z, 1)],
        [lambda z: max(1 - z / 0.2, 0), exponential(1), exponential(2)],
        [lambda z: min(1, np.exp(20 * (0.1 - z))), exponential(1), exponential(2)],
    ],
    ids=["smooth", "short reach", "kinked"],
)
def test_direct_maximisation_over_all_quantiles(agents):
    def chances(q):
        return [phi(z) for phi, z in zip(agents, np.mean((q - SAMPLES) ** 2, axis=1), strict=True)]

    best, options = SAMPLES[0], {"xatol": 1e-10, "fatol": 1e-15, "maxfev": 3000}
    for _ in range(4):
        best = minimize(
            lambda q: -np.prod(chances(q)), best, method="Nelder-Mead", options=options
        ).x
    result = consensus(SAMPLES, agents)
    assert result.probability == pytest.approx(np.prod(chances(best)), rel=1e-5)
    assert result.weights @ SAMPLES == pytest.approx(best, abs=2e-3)
    assert result.acceptance == pytest.approx(chances(result.model.values))


def test_agents_who_already_agree():
    assert consensus([[1, 2], [2, 1]], exponential(1)).probability == 1
    assert consensus([[1, 2]], exponential(1)).weights == [1]


@pytest.mark.parametrize(
    ("acceptance", "message"),
    [
        (lambda z: 1 / (1 + z), "log-concave"),
        (lambda z: z / (1 + z), "decreasing"),
        (lambda z: 2 * np.exp(-z), "probability"),
        (lambda z: max(1 - 100 * z, 0), "refuses every proposal"),
        ([exponential(1)] * 2, "2 functions"),
    ],
)
def test_bad_acceptance_functions(acceptance, message):
    with pytest.raises(ValueError, match=message):
        consensus(SAMPLES, acceptance)
