import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import linprog

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet.applications import CatBond, allocate, calibrate, premium
from skchoquet.distortions import (
    CostOfCapital,
    CVaR,
    CVaRMixture,
    DualPower,
    Exponential,
    Prelec,
    ProportionalHazard,
    Wang,
)
from skchoquet.exceptions import DivergenceError
from skchoquet.measures import choquet_expectation
from skchoquet.transport import PointCloud, quantile_barycenter
from tests.data import CONCAVE_FAMILIES, sp500

# The example is Mildenhall and Major's.
LINES = pd.DataFrame(
    {"A": [36, 40, 28, 22, 33, 32, 31, 45, 25, 25], "B": [0, 0, 0, 0, 7, 8, 9, 10, 40, 75]}
)
TOTAL = LINES.sum(axis=1)
FAMILIES = [CostOfCapital, CVaR, DualPower, Exponential, ProportionalHazard, Wang]


def parameter(distortion):
    (value,) = distortion.get_params().values()
    return value


@pytest.mark.parametrize(
    ("family", "value", "share"),
    [
        (CostOfCapital, 0.15, 22.739130),
        (ProportionalHazard, 0.720479, 22.390841),
        (Wang, 0.342731, 21.908824),
        (DualPower, 1.595152, 21.255630),
        (CVaR, 0.728713, 20.447011),
    ],
)
def test_known_values(family, value, share):
    member = calibrate(family, TOTAL, 61.6 / 1.15)
    assert parameter(member) == pytest.approx(value, abs=1e-6)
    right = {"A": 61.6 / 1.15 - share, "B": share}
    assert allocate(LINES, member).to_dict() == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("distortion", [Wang(0.5), CostOfCapital(0.1), Prelec(), CVaR(0.01)])
@pytest.mark.parametrize("limit", [0.5, 30])
def test_a_premium_is_the_area_under_the_distorted_survival_function(distortion, limit):
    model = stats.lognorm(1.2)
    area = quad(lambda x: distortion(model.sf(x)), 0, limit, epsabs=1e-11, limit=200)[0]
    assert premium(model, distortion, limit=limit) == pytest.approx(area, 1e-7)


def test_closed_forms():
    assert premium(stats.norm(10, 2), Wang(0.5)) == pytest.approx(11)
    assert premium(stats.pareto(4), ProportionalHazard(0.5)) == pytest.approx(2)
    assert premium(([0, 1e12], [1, 1e-12]), ProportionalHazard(0.5)) == pytest.approx(1e6)
    barycenter = quantile_barycenter([stats.expon(scale=2), [0, 8]])
    assert premium(barycenter, DualPower(2), limit=np.inf) == pytest.approx((3 + 6) / 2)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("loss", "limit", "price"),
    [
        (stats.gamma(2, scale=1e6), 8e6, 3e6),
        (quantile_barycenter([stats.lognorm(1), [0, 1, 5]]), 10, 2),
        (([0, 1e-3, 1], [90, 9, 1]), None, 0.9),
    ],
    ids=["law", "barycenter", "weighted"],
)
def test_calibration_returns_the_price(family, loss, limit, price):
    member = calibrate(family, loss, price, limit=limit)
    assert type(member) is family
    assert member.is_concave
    assert premium(loss, member, limit=limit) == pytest.approx(price, 1e-9)


def test_calibration_steps_back_from_members_that_diverge():
    assert calibrate(ProportionalHazard, stats.pareto(1.5), 6).power == pytest.approx(0.8)
    with pytest.raises(DivergenceError, match="upper tail"):
        calibrate(Wang, stats.pareto(0.9), 6)
    with pytest.raises(ValueError, match=r"only its mean, 1,.*`limit`"):
        calibrate(CostOfCapital, stats.expon(), 2)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_range_of_prices(family):
    assert calibrate(family, TOTAL, 46.6)(0.3) == pytest.approx(0.3)
    for price, limit, span in [
        (46, None, r"46\.6.*100"),
        (101, None, r"46\.6.*100"),
        (71, 70, "70"),
    ]:
        with pytest.raises(ValueError, match=f"No {family.__name__} has price={price}.*{span}"):
            calibrate(family, TOTAL, price, limit=limit)


def test_only_cvar_reaches_the_largest_loss():
    assert calibrate(CVaR, TOTAL, 100).alpha == pytest.approx(0.1)
    with pytest.raises(ValueError, match="toward the largest"):
        calibrate(Wang, TOTAL, 100)


def test_other_ranges_and_families_need_bounds():
    assert calibrate(Wang, stats.norm(10, 2), 9, bounds=(-2, 2)).shift == pytest.approx(-0.5)
    price = premium(TOTAL, Prelec(0.7))
    assert calibrate(Prelec, TOTAL, price, bounds=(0.5, 1)).alpha == pytest.approx(0.7)
    with pytest.raises(ValueError, match="runs from 6 to 14"):
        calibrate(Wang, stats.norm(10, 2), 15, bounds=(-2, 2))
    with pytest.raises(ValueError, match="`bounds`"):
        calibrate(Prelec, TOTAL, 50)
    with pytest.raises(TypeError, match="class"):
        calibrate(Wang(1), TOTAL, 50)


@given(
    arrays(float, (12, 3), elements=st.integers(0, 5).map(lambda n: n / 10)),
    st.none() | arrays(float, 12, elements=st.integers(0, 4).map(float)).filter(np.any),
    st.sampled_from([*CONCAVE_FAMILIES, CostOfCapital()]),
    st.none() | st.floats(0.05, 2),
    st.permutations(range(12)),
)
def test_shares_sum_to_the_premium_and_undercut_standing_alone(table, p, nu, limit, order):
    shares, totals = allocate(table, nu, sample_weight=p, limit=limit), table.sum(axis=1)
    weights = np.ones(12) if p is None else p
    assert shares.sum() == pytest.approx(premium((totals, weights), nu, limit=limit), abs=1e-12)
    paid = table if limit is None else table * (limit / np.maximum(totals, limit))[:, None]
    assert all(shares[j] <= premium((paid[:, j], weights), nu) + 1e-12 for j in range(3))
    shuffled = allocate((paid[order], weights[order]), nu)
    assert shuffled.to_numpy() == pytest.approx(shares.to_numpy(), abs=1e-12)


def test_a_share_is_the_marginal_premium():
    table, nu = np.random.default_rng(0).lognormal(size=(200, 4)), Wang(0.6)
    grown = [premium(table @ (1 + 1e-7 * line), nu) for line in np.eye(4)]
    slopes = (np.array(grown) - premium(table.sum(axis=1), nu)) / 1e-7
    assert allocate(PointCloud(table), nu).to_numpy() == pytest.approx(slopes, 1e-5)


def test_under_a_limit_every_line_is_paid_the_same_fraction():
    shares = allocate({"a": [1, 10, 0], "b": [1, 10, 40]}, CVaR(1 / 3), limit=10)
    assert shares.tolist() == pytest.approx([2.5, 7.5])
    # From aggregate 0.30.1: Portfolio.price(50, Distortion("wang", 0.3), allocation="linear").
    shares = allocate(LINES, Wang(0.3), limit=50)
    assert shares.tolist() == pytest.approx([29.029490, 12.907612], abs=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda nu: premium(TOTAL, nu),
        lambda nu: allocate(LINES, nu),
        lambda nu: CatBond(1, 2).distortion_premium(stats.expon(), nu),
        lambda nu: choquet_expectation(TOTAL, nu, np.negative),
        lambda nu: choquet_expectation(stats.expon(), nu, np.negative),
    ],
)
def test_a_confidence_level_is_not_taken_in_silence(call, recwarn):
    call(CVaRMixture([0.99], [1]))
    assert not recwarn
    with pytest.warns(UserWarning, match=r"nearly the mean. TVaR at 0.99 is CVaR\(0.01\)"):
        call(CVaR(0.99))


def test_bad_input():
    for call in (lambda: premium(-TOTAL, Wang()), lambda: allocate(-LINES, Wang())):
        with pytest.warns(UserWarning, match="positive numbers"):
            call()
    with pytest.raises(ValueError, match="`limit`"):
        premium(TOTAL, Wang(), limit=0)
    with pytest.raises(ValueError, match="`loss`"):
        premium([1, np.nan], Wang())
    with pytest.raises(ValueError, match="has probabilities"):
        allocate((LINES, np.ones(10)), Wang(), sample_weight=np.ones(10))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_cost_of_capital_in_the_optimisers(is_weighted):
    X, nu = sp500(300, 8).to_numpy(), CostOfCapital(0.25)
    p = 0.98 ** np.arange(300) if is_weighted else np.ones(300)
    p /= p.sum()
    # The variables are the weights and the worst loss.
    plain = linprog(
        np.append(-0.8 * p @ X, 0.2),
        *(-np.c_[X, np.ones(300)], np.zeros(300)),
        *([[1] * 8 + [0]], [1]),
    )
    model = ChoquetPortfolio(nu).fit(X, sample_weight=p)
    assert model.risk_ == pytest.approx(plain.fun, 1e-6)
    assert PessimisticRisk(nu)(X @ plain.x[:8], p) == pytest.approx(plain.fun)


def test_the_cost_of_capital_as_a_cap_and_in_frechet_utility():
    X, nu = sp500(100, 4), CostOfCapital(0.25)
    twin = CVaRMixture([0.01, 1], [0.2, 0.8])
    cap = 1.05 * ChoquetPortfolio(nu).fit(X).risk_
    for make in (
        lambda d: ChoquetPortfolio(CVaR(1), add_constraints=PessimisticRisk(d).constraint(cap)),
        lambda d: FrechetUtility(distortion=d, theta=1e3),
    ):
        assert make(nu).fit(X).weights_ == pytest.approx(make(twin).fit(X).weights_, abs=1e-4)


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame, pl.DataFrame])
def test_ties_survive_single_precision(convert):
    table = np.array([[0.1, 0.2], [0.7, 0.6], [1.3, 0], [0, 0]], dtype="float32")
    assert allocate(convert(table), CVaR(0.25)).tolist() == pytest.approx([1, 0.3])
