import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from skchoquet.applications import CatBond, compound_poisson_premium
from skchoquet.distortions import CVaR, ProportionalHazard, Wang
from skchoquet.transport import quantile_barycenter

BOND = CatBond(attachment=150, limit=50)


def test_known_values_for_two_gumbel_models():
    model = quantile_barycenter([stats.gumbel_r(100, 20), stats.gumbel_r(120, 30)])
    loss, first = 4.1252051892, 0.1828205131
    assert BOND.expected_loss(model) == pytest.approx(loss, abs=1e-10)
    assert BOND.first_loss_probability(model) == pytest.approx(first, abs=1e-10)
    assert BOND.conditional_expected_loss(model) == pytest.approx(loss / 50 / first)
    assert BOND.linear_spread(model, 0.02, 2) == pytest.approx(0.02 + 2 * loss / 50)
    power = loss / 50 + 0.55 * first**0.5 * (loss / 50 / first) ** 0.6
    assert BOND.power_spread(model, 0.55, 0.5, 0.6) == pytest.approx(power)


@pytest.mark.parametrize(("attachment", "limit"), [(0, 300), (150, 0.01), (150, 50), (5000, 1e4)])
@pytest.mark.parametrize("distortion", [CVaR(1), Wang(0.5), ProportionalHazard(0.5)])
def test_a_barycenter_of_unequal_shapes(attachment, limit, distortion):
    models = [stats.genextreme(-0.2, 100, 20), stats.genextreme(0.1, 120, 30)]

    def survival(x):
        def excess(log_t):
            return np.mean([model.isf(np.exp(log_t)) for model in models]) - x

        return np.exp(brentq(excess, -200, -1e-15, xtol=1e-15)) if excess(-1e-15) < 0 else 1.0

    area = quad(lambda x: distortion(survival(x)), attachment, attachment + limit, epsabs=0)[0]
    premium = CatBond(attachment, limit).distortion_premium(quantile_barycenter(models), distortion)
    assert premium == pytest.approx(area, rel=1e-7)


def test_samples_and_layers_out_of_reach():
    losses = [100, 150, 170, 400], [5, 2, 2, 1]
    assert BOND.expected_loss(losses) == pytest.approx(9)
    assert BOND.first_loss_probability(losses) == pytest.approx(0.3)
    assert BOND.distortion_premium(losses, CVaR(0.2)) == pytest.approx(35)
    assert BOND.expected_loss(stats.pareto(0.5)) == pytest.approx(2 * (200**0.5 - 150**0.5))
    assert BOND.expected_loss(stats.uniform()) == BOND.power_spread([1, 2], 1, 1, 1) == 0
    with pytest.raises(ValueError, match="never exceeds"):
        BOND.conditional_expected_loss([1, 2])


def test_payoffs():
    payoffs = BOND.payoffs(0.03, 0.07, coupon_cut=0.5, principal_cut=0.8)
    assert (payoffs.untriggered, payoffs.triggered) == pytest.approx((55, 2.5 + 10))
    with pytest.raises(ValueError, match="`principal_cut`"):
        BOND.payoffs(0.03, 0.07, principal_cut=2)
    with pytest.raises(ValueError, match="`limit`"):
        CatBond(1, 0)


def test_a_premium_counts_the_dependence_of_frequency_and_severity():
    m, S = np.array([3.0, 5.0]), np.array([[0.2, 0.1], [0.1, 0.3]])
    result = compound_poisson_premium(lambda z: z[:, 0], lambda z: z[:, 1], [m], [S], gamma=0.1)
    assert result.barycentric_value == pytest.approx(15 + 0.1)
    swap = np.array([[0, 1], [1, 0]])
    K = swap @ np.linalg.inv(np.eye(2) - 0.1 * swap)
    assert result.value == pytest.approx((m @ K @ m + np.trace(K @ S)) / 2)
    with pytest.raises(ValueError, match="`frequency` must not be negative"):
        compound_poisson_premium(lambda z: -z[:, 0], lambda z: 1, [m], [S])
