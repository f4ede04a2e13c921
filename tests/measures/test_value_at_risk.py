"""The value at risk, at each entrance that takes a distortion."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from skfolio import ExtraRiskMeasure, Portfolio
from skfolio.measures import value_at_risk
from skfolio.model_selection import WalkForward
from skfolio.optimization import HierarchicalRiskParity, InverseVolatility
from sklearn.metrics import mean_pinball_loss

from skchoquet import CalibratedPortfolio, PessimisticRisk, RiskForecaster
from skchoquet.applications import CatBond, allocate, allocate_capital, calibrate, premium
from skchoquet.distortions import TverskyKahneman, VaR
from skchoquet.exceptions import ParameterWarning
from skchoquet.inference import (
    backtest_risk,
    bootstrap,
    compare,
    risk_standard_error,
    spectral_test,
)
from skchoquet.measures import choquet_expectation, frechet_utility, worst_case_risk
from skchoquet.plotting import plot_distortions, risk_report
from skchoquet.stress import reverse_stress, worst_window

COVARIANCE = 1e-4 * np.array([[1, 0.3, 0], [0.3, 2, -0.4], [0, -0.4, 4]])
WEIGHTS = np.array([0.5, 0.3, 0.2])
EULER_SHARES = WEIGHTS * (COVARIANCE @ WEIGHTS) / (WEIGHTS @ COVARIANCE @ WEIGHTS)


def market(size, seed=0):
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(3), COVARIANCE, size)
    return pd.DataFrame(values, pd.bdate_range("2001", periods=size), list("abc"))


def step(t):
    return 1.0 * (t > 0.05)


@st.composite
def samples(draw):
    """Outcomes with ties, their weights, and a level that is often at or beside a partial sum."""
    size = draw(st.integers(1, 40))
    lists = {"min_size": size, "max_size": size}
    x = np.array(draw(st.lists(st.integers(-20, 20), **lists)), dtype=float)
    masses = st.lists(st.sampled_from([0, 1, 1, 2, 0.1, 1e-11]), **lists).filter(any)
    w = draw(st.none() | masses.map(np.array))
    sums = np.cumsum(np.ones(size) if w is None else w[np.argsort(x)])
    edge = draw(st.sampled_from(list(sums / sums[-1]))) + draw(st.sampled_from([0, 1e-12, -1e-12]))
    alpha = draw(st.sampled_from([edge, edge, 1 - 0.9, 0.1, 1 - 0.95, 0.25]) | st.floats(0, 1))
    return x, w, float(np.clip(alpha, 1e-6, 0.89))


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@given(samples())
def test_the_risk_is_skfolios_and_the_contributions_add_up_to_it(sample):
    x, w, alpha = sample
    risk, expected = PessimisticRisk(VaR(alpha)), value_at_risk(x, 1 - alpha, w)
    assert risk(x, w) == expected
    parts = risk.contributions(np.c_[x - np.arange(len(x)), np.arange(len(x))], [1, 1], w)
    assert parts.sum() == pytest.approx(expected, abs=1e-9)


def test_levels_at_the_edge_of_rounding():
    x = np.arange(199.0)
    for w in (
        None,
        np.full(199, 1 / 199),
        np.geomspace(1e-30, 1, 199),
        np.geomspace(1, 1e-12, 199),
    ):
        for alpha in (1e-18, 1 - 1e-10, *(60 / 199 - np.arange(20) * 2.0**-54)):
            risk = -choquet_expectation(x, VaR(alpha), sample_weight=w)
            assert risk == value_at_risk(x, 1 - alpha, w)


@pytest.mark.parametrize("pattern", [None, [1.0], [1.0, 3.0, 0.0, 1.0]])
def test_a_million_rows_whose_tail_is_a_whole_number_of_them(pattern):
    x = np.arange(1e6)
    w = pattern and np.resize(pattern, len(x))
    for alpha in (1 - 0.9, 0.05, 0.005, 1e-6, 0.7):
        assert PessimisticRisk(VaR(alpha))(x, w) == value_at_risk(x, 1 - alpha, w)


@pytest.mark.parametrize("law", [stats.norm(1, 2), stats.cauchy(), stats.pareto(0.5)])
@pytest.mark.parametrize("alpha", [1e-12, 0.005, 0.5, 0.8])
def test_a_distribution_needs_no_moments(law, alpha):
    assert choquet_expectation(law, VaR(alpha)) == pytest.approx(law.ppf(alpha), 1e-9, 1e-12)
    assert premium(law, VaR(alpha)) == pytest.approx(law.isf(alpha), 1e-9, 1e-12)


def test_an_atom_that_ends_at_the_level_is_in_the_tail():
    coins = stats.binom(2, 0.5)
    assert choquet_expectation(coins, VaR(0.25)) == premium(coins, VaR(0.25)) == 1
    assert choquet_expectation(coins, VaR(0.24)) == 0
    assert premium(coins, VaR(0.24)) == 2
    assert premium(np.arange(1.0, 201), VaR(0.005)) == 199


def test_a_step_that_a_user_wrote_is_treated_alike():
    x, law = market(2001)["a"], stats.t(3)
    assert choquet_expectation(law, step) == pytest.approx(law.ppf(0.05), 1e-9)
    assert risk_standard_error(x, step) == pytest.approx(risk_standard_error(x, VaR()), 1e-6)
    ranks = [0.01] * 10 + [0.5] * 90
    assert spectral_test(ranks, step).statistic == pytest.approx(5 / np.sqrt(100 * 0.05 * 0.95))


def test_layers_and_implied_levels():
    loss = stats.expon(scale=100)
    quantile = 100 * np.log(200)
    layers = premium(loss, VaR(0.005), attachment=[0, 500, 1000], limit=500)
    np.testing.assert_allclose(layers, [500, quantile - 500, 0])
    assert CatBond(500, 100).distortion_premium(loss, VaR(0.005)) == pytest.approx(quantile - 500)
    assert calibrate(VaR, loss, quantile).alpha == pytest.approx(0.005)
    years = [0, 10, 30, 100]
    assert [premium(years, calibrate(VaR, years, price)) for price in years] == years
    with pytest.raises(ValueError, match=r"no VaR.*one of the possible losses"):
        calibrate(VaR, years, 20)
    with pytest.raises(ValueError, match="No VaR has price=200"):
        calibrate(VaR, years, 200)


def test_contributions_estimate_those_of_the_distribution():
    risk, banded, single = PessimisticRisk(VaR()), [], []
    for seed in range(20):
        X = market(2500, seed)
        parts, returns = risk.contributions(X, WEIGHTS), X @ WEIGHTS
        banded.append(parts / risk(returns) - EULER_SHARES)
        worst = X.loc[returns == -risk(returns)].iloc[0] * WEIGHTS
        single.append(worst / worst.sum() - EULER_SHARES)
    assert np.sqrt(np.mean(np.square(banded))) < 0.04 < 0.2 < np.sqrt(np.mean(np.square(single)))
    portfolio = Portfolio(X, WEIGHTS, management_fees=1e-4)
    for factors in (None, X[["a"]]):
        parts = risk.contributions(portfolio, factors=factors)
        assert parts.sum() == pytest.approx(portfolio.value_at_risk, 1e-12)


def test_lines_share_a_quantile_as_their_conditional_means_do():
    losses = np.random.default_rng(0).gamma([1, 3], size=(50_000, 2))  # The split is a beta.
    parts = allocate(losses, VaR(0.01))
    assert parts.sum() == pytest.approx(premium(losses.sum(axis=1), VaR(0.01)), 1e-12)
    assert parts.iloc[0] / parts.sum() == pytest.approx(0.25, abs=0.03)
    assert allocate(losses, VaR(0.01), limit=5).sum() == pytest.approx(5)
    assert not allocate(losses * (losses > 12), VaR(0.01)).any()


def test_the_standard_error_is_that_of_a_quantile():
    law = stats.t(4)
    exact = np.sqrt(0.05 * 0.95 / 2000) / law.pdf(law.ppf(0.05))
    assert risk_standard_error(law, VaR(), n_observations=2000) == pytest.approx(exact, 2e-3)
    draws = law.rvs((100, 2000), random_state=0)
    errors = [risk_standard_error(x, VaR(), n_lags=0) for x in draws]
    assert np.mean(errors) == pytest.approx(exact, 0.05)
    assert np.std(errors) < 0.2 * exact
    counts = stats.poisson(400)
    spread = value_at_risk(counts.rvs((200, 2000), random_state=0)).std()
    assert risk_standard_error(counts, VaR(), n_observations=200) == pytest.approx(spread, 0.15)
    with pytest.raises(ValueError, match="needs `n_observations` for VaR"):
        risk_standard_error(counts, VaR())


def test_intervals_cover_the_true_quantile():
    truth = stats.norm.isf(0.05) * 0.01 * (1 - 2**0.5)
    found = [compare(*market(1000, seed).to_numpy().T[:2], VaR()) for seed in range(100)]
    assert 88 <= sum(each.lower < truth < each.upper for each in found) < 100
    X, model = market(1000), CalibratedPortfolio(InverseVolatility(), VaR(), n_folds=2)
    risk = bootstrap(model, X, n_resamples=20, random_state=0).risk
    w = model.fit(X).weights_
    deviation, z = np.sqrt(w @ COVARIANCE @ w), stats.norm.isf(0.05)
    error = deviation * np.sqrt(0.05 * 0.95 / 1000) / stats.norm.pdf(z)
    assert risk["lower"] < z * deviation < risk["upper"] < risk["lower"] + 8 * error
    assert model.standard_error_ == pytest.approx(error, 0.4)


def test_the_spectral_test_is_the_binomial_test():
    for hits in (0, 3, 9):
        found = spectral_test([0.001] * hits + [0.5] * (250 - hits), VaR(0.01)).p_value
        assert found == pytest.approx(stats.binom.sf(hits - 1, 250, 0.01))


@pytest.mark.parametrize("model", [RiskForecaster(weights=WEIGHTS), InverseVolatility()])
def test_a_backtest_scores_the_pinball_loss_and_tests_its_own_level(model):
    result = backtest_risk(model, market(700), cv=WalkForward(200, 500), distortion=VaR(0.1))
    table = result.table
    np.testing.assert_array_equal(table["risk"], table["value_at_risk"])
    pinball = mean_pinball_loss(table["return"], -table["risk"], alpha=0.1)
    assert result.score == pytest.approx(pinball)
    assert result.realised == value_at_risk(table["return"], 0.9)
    assert result.exceedance_tests().loc[["kupiec", "traffic_light"], "level"].tolist() == [
        0.9,
        0.99,
    ]


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_forecast_and_its_report(horizon, tmp_path):
    X, later = np.split(market(1550).to_numpy(), [1500])
    model = RiskForecaster(distortion=VaR(0.025), weights=WEIGHTS, horizon=horizon).fit(X)
    assert model.risk_ == value_at_risk(model.forecast_.values, 0.975)
    assert model.contributions_.sum() == pytest.approx(model.risk_)
    np.testing.assert_allclose(model.contributions_ / model.risk_, EULER_SHARES, atol=0.1)
    table = model.predict(later)
    np.testing.assert_array_equal(table["risk"], table["value_at_risk"])
    if horizon == 1:
        pinball = mean_pinball_loss(later @ WEIGHTS, -table["risk"], alpha=0.025)
        assert model.score(later) == pytest.approx(-pinball)
        page = risk_report(model, X[:400], tmp_path / "risk.html").read_text()
        assert "Value at risk at 97.5%" in page
        assert "Risk under" not in page


def test_an_optimiser_of_the_value_at_risk_is_reported_in_it():
    X, inner = market(500), HierarchicalRiskParity(risk_measure=ExtraRiskMeasure.VALUE_AT_RISK)
    model = CalibratedPortfolio(inner).fit(X)
    assert model.in_sample_risk_ == pytest.approx(model.predict(X).value_at_risk, 1e-12)
    assert model.contributions_.sum() == pytest.approx(model.risk_)


@pytest.mark.parametrize("nu", [VaR(0.05), VaR(0.5), TverskyKahneman()])
def test_a_calibrated_forecast_has_the_error_of_its_own_risk(nu):
    forecaster = RiskForecaster(distortion=nu)
    model = CalibratedPortfolio(InverseVolatility(), forecaster=forecaster).fit(market(1000))
    deviation = np.sqrt(model.weights_ @ COVARIANCE @ model.weights_)
    draws = np.random.default_rng(1).normal(0, deviation, (1000, 300))
    assert model.standard_error_ == pytest.approx(PessimisticRisk(nu)(draws).std(), 0.4)


def test_the_worst_window():
    X = market(300)
    expected = (X @ WEIGHTS).rolling(100).apply(value_at_risk, raw=True).dropna()
    np.testing.assert_allclose(worst_window(X, WEIGHTS, VaR(), window=100).risks, expected)


def test_a_reverse_stress_moves_the_cheapest_scenarios():
    X, risk = market(12), 0.012
    returns, nearest = (X @ WEIGHTS).to_numpy(), reverse_stress(X, WEIGHTS, risk, VaR(0.25))
    assert value_at_risk(nearest.scenarios @ WEIGHTS, 0.75) == pytest.approx(risk)
    assert -nearest.moves @ WEIGHTS == pytest.approx(risk)
    least = min(map(sum, combinations(np.maximum(returns + risk, 0) ** 2, 4))) / 12
    assert nearest.distance == pytest.approx(np.sqrt(least) / returns.std())
    p = np.arange(12) / 66
    moved = reverse_stress(X, WEIGHTS, risk, VaR(0.25), sample_weight=p).scenarios
    assert value_at_risk(moved @ WEIGHTS, 0.75, p) == pytest.approx(risk)


def test_two_moments_bound_it_as_cantelli_did():
    assert worst_case_risk(0.01, 0.02, VaR(0.1)) == pytest.approx(0.02 * 3 - 0.01)


def test_the_plot_shows_a_step_and_marks_its_spectrum():
    figure = plot_distortions(VaR(0.001))
    x, y = figure.data[0].x, figure.data[0].y
    assert x[y == 0].max() == pytest.approx(0.001) == x[y == 1].min()
    assert figure.layout.shapes[0].x0 == pytest.approx(0.001)


def test_a_confidence_level_gets_a_warning():
    for call in (lambda nu: PessimisticRisk(nu)([1, 2]), lambda nu: premium([1, 2], nu)):
        with pytest.warns(ParameterWarning, match=r"at 99.5% is VaR\(0.005\)"):
            call(VaR(0.995))


@pytest.mark.parametrize(
    ("name", "nu", "call"),
    [
        ("allocate_capital", VaR(), lambda nu: allocate_capital([[1, 2]], nu, limit=5)),
        ("constraint", VaR(), lambda nu: PessimisticRisk(nu).constraint(0.1)),
        ("frechet_utility", VaR(), lambda nu: frechet_utility([[1, 2]], theta=9, distortion=nu)),
        ("worst_case_risk", TverskyKahneman(), lambda nu: worst_case_risk(0, 1, nu)),
        ("reverse_stress", TverskyKahneman(), lambda nu: reverse_stress([0, 0.1], 1, 1, nu)),
        (
            "backtest_risk",
            TverskyKahneman(),
            lambda nu: backtest_risk(RiskForecaster(), [0.0], cv=2, distortion=nu),
        ),
    ],
)
def test_a_refusal_names_the_function_and_the_distortion(name, nu, call):
    with pytest.raises(ValueError, match=f"concave for .*{name}.*{type(nu).__name__}"):
        call(nu)
