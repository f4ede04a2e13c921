"""Distortions that jump, laws with atoms or heavy tails, and ties that rounding hides."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.integrate import quad

from skchoquet.applications import CatBond, consensus, discount_curves, premium
from skchoquet.distortions import CostOfCapital, CVaR, Prelec, ProportionalHazard, Wang
from skchoquet.distributions import Law, as_law
from skchoquet.exceptions import CriticalThetaError, DivergenceError
from skchoquet.measures import choquet_expectation, frechet_utility, scenario_weights
from skchoquet.transport import (
    barycentric_weights,
    frechet_variance,
    quantile_barycenter,
    wasserstein_distance,
)


def jump_and_root(t):
    return np.where(t > 0, 0.2 + 0.8 * np.sqrt(t), 0.0)


def hurwicz(t):
    return 0.2 * (t > 0) + 0.5 * t + 0.3 * (t >= 1)


@pytest.mark.parametrize(
    ("distortion", "value"),
    [
        (CostOfCapital(0.25), 0.4),
        (lambda t: CostOfCapital(0.25)(t), 0.4),
        (jump_and_root, 0.8 / 3),
        (hurwicz, 0.25 + 0.3),
        (lambda t: 1.0 * (t > 0), 0),
        (lambda t: 1.0 * (t >= 0.05), 0.05),
        (ProportionalHazard(0.001), 0.001 / 1.001),
        (lambda t: t**0.001, 0.001 / 1.001),
        (Prelec(0.2), 1 - quad(Prelec(0.2), 0, 1)[0]),
    ],
)
def test_jumps_and_near_jumps_on_a_bounded_law(distortion, value):
    assert choquet_expectation(stats.uniform(3, 1), distortion) == pytest.approx(3 + value, 1e-7)


@pytest.mark.parametrize("model", [stats.lognorm(1), stats.poisson(12), stats.norm(0, 0.01)])
@pytest.mark.parametrize("distortion", [CostOfCapital(0.25), lambda t: 0.2 * (t > 0) + 0.8 * t])
def test_a_jump_weighs_the_end_of_an_unbounded_law(model, distortion):
    bond = CatBond(10, 10)
    right = 0.2 * 10 + 0.8 * bond.expected_loss(model)
    assert bond.distortion_premium(model, distortion) == pytest.approx(right)
    gain = choquet_expectation(model, distortion, lambda x: -bond.layer_loss(x))
    assert gain == pytest.approx(-right)
    with pytest.raises(DivergenceError, match=r"upper tail.*most extreme"):
        premium(model, distortion)


class RareLoss(Law):
    def __init__(self, chance):
        self.chance = chance

    def ppf(self, q):
        return stats.expon.ppf(np.clip(1 - (1 - np.asarray(q)) / self.chance, 0, 1))


class RareDebt(Law):
    def ppf(self, q):
        with np.errstate(divide="ignore"):
            return np.log(np.minimum(np.asarray(q) / 1e-3, 1))


@pytest.mark.parametrize("chance", [0.6, 0.04, 1e-4])
def test_an_atom_that_fills_whole_decades(chance):
    law, bond = RareLoss(chance), CatBond(1, 2)
    assert law.mean() == pytest.approx(chance, 1e-6)
    assert law.cdf(0) == pytest.approx(1 - chance)
    assert bond.first_loss_probability(law) == pytest.approx(chance / np.e, 1e-6)
    assert bond.expected_loss(law) == pytest.approx(chance * (np.exp(-1) - np.exp(-3)), 1e-6)
    assert quantile_barycenter([law, [2.0]]).mean() == pytest.approx(1 + chance / 2)


def test_an_atom_above_an_unbounded_lower_tail():
    assert choquet_expectation(RareDebt(), CVaR(0.01)) == pytest.approx(-0.1)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (stats.exp(stats.Normal()), np.exp(0.5)),
        (stats.abs(stats.Normal()), np.sqrt(2 / np.pi)),
        (stats.truncate(stats.Normal(), 0, np.inf), np.sqrt(2 / np.pi)),
        (1 - 2 * stats.exp(stats.Normal()), 1 - 2 * np.exp(0.5)),
        (1 / stats.Uniform(a=1, b=2), np.log(2)),
        (stats.order_statistic(stats.Uniform(a=0, b=1), r=1, n=3), 0.25),
    ],
    ids=range(6),
)
def test_variables_that_scipy_has_transformed(model, mean):
    assert as_law(model).mean() == pytest.approx(mean, 1e-7)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="It is newer than the oldest SciPy.")
def test_a_discrete_variable_of_the_newer_interface():
    assert as_law(stats.Binomial(n=2, p=0.5)).probabilities == pytest.approx([0.25, 0.5, 0.25])


def test_an_unlimited_layer_has_a_price_but_no_principal():
    bond = CatBond(1, np.inf)
    assert bond.expected_loss(stats.expon()) == pytest.approx(np.exp(-1))
    price = bond.distortion_premium(stats.expon(), ProportionalHazard(0.5))
    assert price == pytest.approx(2 * np.exp(-0.5))
    for call in (
        lambda: bond.conditional_expected_loss([0, 2]),
        lambda: bond.linear_spread([0, 2], 0, 1),
        lambda: bond.power_spread([0, 2], 1, 1, 1),
        lambda: bond.payoffs(0.03, 0.05),
    ):
        with pytest.raises(ValueError, match="no principal"):
            call()


@pytest.mark.parametrize(
    "call",
    [
        lambda models: consensus(models, lambda z: np.exp(-z)),
        lambda models: wasserstein_distance(*models),
        lambda models: barycentric_weights(models, [1, 2]),
        frechet_variance,
    ],
)
def test_an_infinite_distance_names_the_second_moment(call):
    with pytest.raises(DivergenceError, match="second moment"):
        call([stats.genpareto(0.6), stats.genpareto(0.7)])


def test_a_divergence_names_the_tail_of_the_outcomes():
    heavy, nu = stats.pareto(1.5), ProportionalHazard(0.5)
    for call in (
        lambda: premium(heavy, nu),
        lambda: CatBond(1, np.inf).distortion_premium(heavy, nu),
        lambda: choquet_expectation(heavy, nu, np.negative),
    ):
        with pytest.raises(DivergenceError, match="upper tail"):
            call()
    with pytest.raises(DivergenceError, match="lower tail"):
        choquet_expectation(stats.t(1.5), nu)


def test_the_critical_theta_of_an_unbounded_law_says_its_tail():
    models = [stats.lognorm(0.2)]
    near, far = (frechet_utility(models, theta=1e3, tail=tail) for tail in (1e-3, 1e-9))
    assert (near.tail, far.tail) == (1e-3, 1e-9)
    assert near.critical_theta == pytest.approx(4 / models[0].ppf(1e-3) ** 2)
    assert far.critical_theta > 2 * near.critical_theta
    assert frechet_utility([[1, 2]], theta=1e3).tail is None
    for call in (
        lambda: frechet_utility(models, theta=1, tail=1e-3),
        lambda: frechet_utility(models, penalty=lambda f: f / 2, tail=1e-3),
        lambda: discount_curves([lambda _: models[0]], [1], theta=1, tail=1e-3),
    ):
        with pytest.raises(CriticalThetaError, match=r"depends on `tail`.*0\.001") as caught:
            call()
        assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert "tail" not in str(CriticalThetaError(1.0, 2.0))


@given(
    arrays(int, (9, 3), elements=st.integers(-4, 4)),
    st.none() | arrays(float, 9, elements=st.integers(0, 3).map(float)).filter(np.any),
    st.sampled_from([0.1, 0.07, 1e-4, 1e5 / 3]),
)
def test_ties_share_alike_in_any_unit(table, counts, unit):
    totals, p = table.sum(axis=1), np.full(9, 1 / 9) if counts is None else counts / counts.sum()
    if not totals.any():  # Rounding would be all that there is to go by.
        return
    nu = Wang(1)
    below, at = ((compare(totals, totals[:, None]) @ p) for compare in (np.less, np.equal))
    step = nu(np.where(totals >= totals[p > 0].max(), 1, below + at)) - nu(below)
    right = np.where(p > 0, step * p / np.maximum(at, 1e-300), 0)
    found = scenario_weights((unit * table).sum(axis=1), None if counts is None else p, nu)
    assert found == pytest.approx(right, abs=1e-9)


def test_small_outcomes_beside_a_huge_one_are_not_tied():
    outcomes = np.array([-1e15, 1.0, 2.0, 3.0])
    assert scenario_weights(outcomes, None, CVaR(0.5)).tolist() == [0.5, 0.5, 0, 0]


def test_a_dense_sample_is_not_one_tie():
    outcomes = 1 + 1e-8 * np.arange(1000)
    assert scenario_weights(outcomes, None, CVaR(0.1), 1e-7)[:100].sum() == pytest.approx(1)
