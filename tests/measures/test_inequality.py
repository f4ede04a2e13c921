import numpy as np
import pytest
from scipy import stats

from skchoquet.distortions import CVaR, DualPower, Wang
from skchoquet.measures import (
    gini_index,
    lorenz_curve,
    pessimistic_treatment_effect,
    quantile_treatment_effect,
)


def test_the_classical_gini_index():
    x, p = np.random.default_rng(0).lognormal(size=(2, 50))
    p /= p.sum()
    assert gini_index(x, sample_weight=p) == pytest.approx(
        p @ abs(x[:, None] - x) @ p / (2 * p @ x)
    )
    assert gini_index(stats.pareto(3)) == pytest.approx(1 / 5)
    assert gini_index(stats.lognorm(1)) == pytest.approx(2 * stats.norm.cdf(0.5**0.5) - 1)


def test_the_generalised_gini_index():
    assert gini_index(stats.expon(), DualPower(4)) == pytest.approx(3 / 4)


def test_lorenz_curves():
    t = np.linspace(0, 1, 5)
    assert lorenz_curve([3, 1], t) == pytest.approx([0, 1 / 8, 1 / 4, 5 / 8, 1])
    assert lorenz_curve(stats.pareto(3), t) == pytest.approx(1 - (1 - t) ** (2 / 3))
    with pytest.raises(ValueError, match="positive mean"):
        lorenz_curve([-1, 1], t)


def test_a_treatment_that_helps_on_average_can_repel_a_pessimist():
    treated, control = stats.norm(11, 4), stats.norm(10, 1)
    t = stats.norm.cdf([-1, 0, 1])
    assert quantile_treatment_effect(treated, control, t) == pytest.approx([-2, 1, 4])
    assert pessimistic_treatment_effect(treated, control, CVaR(1)) == pytest.approx(1)
    assert pessimistic_treatment_effect(treated, control, Wang(1)) == pytest.approx(-2)
