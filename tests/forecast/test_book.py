"""The forecaster with several holdings, its simulation's error, and histories that change."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skchoquet import RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.distributions import Sample
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.forecast import forecast_in
from skchoquet.forecast._draws import N_LEVELS, Simulation
from skchoquet.forecast._paths import quantiles
from skchoquet.forecast._volatility import single, usual_volatility
from skchoquet.prior import PathPrior
from skchoquet.transport import slice_means
from tests.data import sp500
from tests.simulation import smoothed_returns

X, BOOK = sp500(900, 4), {"AAPL": 0.6, "BAC": 0.3, "BBY": -0.2}


def pegged(free_days, seed=0, jump=70):
    returns = np.random.default_rng(seed).normal(0, 0.007, 1500 + free_days)
    returns[:1500] /= jump
    return returns


def test_the_joint_model_is_half_of_the_barycenter():
    held, weights = X[list(BOOK)], list(BOOK.values())
    joint = Sample(PathPrior().fit(held).scenarios_ @ weights)
    own, merged = RiskForecaster().fit(held @ weights), RiskForecaster(weights=BOOK).fit(X)
    levels = [0.15, 0.5, 0.9]  # Below a tenth, the forecaster has a fitted tail.
    right = (own.forecast_.ppf(levels) + joint.ppf(levels)) / 2
    assert merged.forecast_.ppf(levels) == pytest.approx(right, abs=1e-4)


def hedged(own_share):
    """A fund of two stocks with a little of a third, against those two."""
    stocks = sp500(1200)[["KO", "PEP", "JNJ"]].to_numpy()
    table, weights = stocks @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, own_share]], np.array([1, 1, -2])
    book, alone = RiskForecaster(weights=weights).fit(table[:600]), RiskForecaster()
    own = alone.fit(table[:600] @ weights).predict(table[600:] @ weights)
    return (book.predict(table[600:]) / own)["risk"].mean(), book.partial_fit(table[600:])


@pytest.mark.parametrize("own_share", [0.003, 0.02, 0.05])
def test_a_tight_hedge_has_the_risk_of_what_it_leaves(own_share):
    assert hedged(own_share)[0] == pytest.approx(1, abs=0.1)


def test_what_the_joint_model_adds_is_the_mean_ratio_of_two_forecasters():
    right, model = hedged(0.2)
    assert forecast_in(model).model.joint_to_univariate_ratio(CVaR(0.025)) - 1 == pytest.approx(
        right - 1, rel=0.2
    )


def test_a_column_that_is_not_held_changes_nothing():
    model = RiskForecaster(horizon=3, weights=BOOK, n_paths=800)
    right = model.fit(X).contributions_
    junk = X.assign(AMD=np.nan, price=np.arange(900.0), huge=np.inf)
    assert model.fit(junk).contributions_[right.index].equals(right)


@pytest.mark.parametrize("horizon", [1, 12])
def test_contributions_are_the_forecasts_own_slopes(horizon):
    rng = np.random.default_rng(0)
    table = np.c_[smoothed_returns(1000, 0), rng.normal(0, 0.015, (1000, 2))]
    table[-30:, 2] *= 2
    weights = np.array([0.5, 0.3, 0.2])
    model = RiskForecaster(horizon=horizon, weights=weights, n_paths=4000)
    parts, risk = model.fit(table).contributions_, model.risk_
    up, down = (
        np.array(
            [model.set_params(weights=w).fit(table).risk_ for w in weights * (1 + n * np.eye(3))]
        )
        for n in (0.02, -0.02)
    )
    assert parts.sum() == pytest.approx(risk)
    assert parts.to_numpy() / risk == pytest.approx((up - down) / 0.04 / risk, abs=0.02)


def test_small_holdings_get_their_share_too():
    table = np.random.default_rng(0).normal(0, 0.01, (600, 40)) + X.iloc[-600:, :1].to_numpy()
    parts = RiskForecaster(weights=np.linspace(1, 2, 40)).fit(table).contributions_
    assert parts.to_numpy() / parts.sum() == pytest.approx(np.linspace(1, 2, 40) / 60, rel=0.25)


@pytest.mark.parametrize("weights", [{"AAPL": 1}, {"AAPL": 0.6, "KO": 0.4}])
def test_seeds_move_a_ten_day_risk_by_under_one_per_cent_and_it_says_how_far(weights):
    model, table = RiskForecaster(horizon=10, weights=weights), sp500(2520)
    error = model.fit(table).standard_error_
    risks = [model.set_params(random_state=seed).fit(table).risk_ for seed in range(20)]
    assert np.std(risks, ddof=1) < 0.01 * np.mean(risks)
    assert 1 / 1.5 < error / np.std(risks, ddof=1) < 1.5
    assert model.set_params(horizon=1).fit(table).standard_error_ == 0


def test_slight_autocorrelation_reaches_the_sum():
    """x = e + θ e two rows ago, which a model of the last row alone cannot see."""
    shocks, found = np.random.default_rng(0).normal(0, 0.01, 10_002), {}
    for theta in (0.15, -0.15):
        x = shocks[2:] + theta * shocks[:-2]
        day, ten = (RiskForecaster(horizon=h, n_paths=4000).fit(x).forecast_.var() for h in (1, 10))
        found[theta] = ten / day / (10 + 16 * theta / (1 + theta**2))
    assert found[0.15] / found[-0.15] == pytest.approx(1, abs=0.06)  # Unseen, it would be 0.62.


@pytest.mark.parametrize("power", [1, 2])
def test_expected_sizes_are_the_means_of_simulated_ones(power):
    """Shocks of ±1 size have exactly the mean that the model assumes, in either power."""
    volatility = replace(usual_volatility(252), power=power)
    usual = volatility.usual(np.array([-1.0, 1.0]))
    start, rng = usual[:, None] * [[4], [2], [0.5]], np.random.default_rng(0)
    states, right = np.repeat(single(start), 20_000, axis=1), []
    for _ in range(15):
        sizes = volatility.size(states)
        right.append(np.mean(sizes**power) ** (1 / power))
        volatility.step(states, sizes * single(rng.choice([-1, 1], len(sizes))), np.inf)
    assert volatility.shifts(start, usual, 15)[:, 0] == pytest.approx(right, rel=0.01)


def test_weighted_draws_stand_for_even_ones():
    draws = Simulation(3, 0, 1).draw(0, 20_000)
    sums, p = draws.levels.sum(axis=0) / N_LEVELS, draws.probabilities
    assert p.sum() == pytest.approx(1)
    assert [p @ (sums < 0.5), p @ (sums < 1), p @ (sums < 2)] == pytest.approx(
        [1 / 48, 1 / 6, 5 / 6], rel=0.02
    )


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 99))
def test_quantiles_are_the_means_of_slices(size, count, seed):
    rng = np.random.default_rng(seed)
    outcomes, p = rng.normal(size=(2, size)), rng.dirichlet(np.ones(size))
    right = [slice_means(Sample(row, p), np.linspace(0, 1, count + 1)) for row in outcomes]
    assert quantiles(outcomes, p, count) == pytest.approx(np.array(right), abs=1e-9)


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@settings(max_examples=8)
@given(st.sets(st.integers(1, 79), max_size=3), st.sampled_from([1, 4]))
def test_new_rows_may_be_cut_anywhere_and_none_looks_ahead(cuts, horizon):
    table = np.c_[pegged(60), np.random.default_rng(1).normal(0, 0.01, (1560, 2))]
    table[1485:1510, 1], table[1520, 2], table[1530] = 0.0, np.nan, np.nan
    model = RiskForecaster(horizon=horizon, weights=[2, 1, 1], n_paths=800).fit(table[:1480])
    right = model.predict(table[1480:])["risk"]
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 79], strict=True):
        if end > start:
            assert model.partial_fit(table[1480 + start : 1480 + end]).risk_ == pytest.approx(
                right[end], rel=1e-7
            )


def test_a_halt_in_new_rows_is_seen_as_fit_sees_it():
    table = X.copy()
    table.iloc[-120:, 0] = 0.0
    with pytest.warns(DataWarning, match="AAPL"):
        right = RiskForecaster(weights=BOOK).fit(table).risk_
    model = RiskForecaster(weights=BOOK).fit(table[:-120])
    with pytest.warns(DataWarning, match="AAPL"):
        assert model.partial_fit(table[-120:]).risk_ == pytest.approx(right, rel=0.2)
    assert RiskForecaster(weights=BOOK, detect_halts=False).fit(table).risk_ < 0.7 * right


def test_new_parameters_count_in_partial_fit():
    changes = {"weights": {"AMD": 1, "BAC": 1}, "horizon": 2, "distortion": CVaR(0.1)}
    right = RiskForecaster(**changes).fit(X[:-10]).partial_fit(X[-10:]).risk_
    model = RiskForecaster(weights=BOOK).fit(X[:-10]).partial_fit(X[-10:-5])
    model = pickle.loads(pickle.dumps(model)).set_params(**changes)
    assert model.partial_fit(X[-5:]).risk_ == pytest.approx(right, rel=1e-9)
    assert model.weights_.tolist() == [0, 1, 1, 0]


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@pytest.mark.parametrize("jump", [15, 70])
def test_a_broken_peg_is_believed_within_weeks(jump):
    """The true expected shortfall is 2.338 × 0.7% a day."""
    for days, horizon in [(20, 1), (60, 10), (400, 1)]:
        returns = [pegged(days, seed, jump) for seed in range(5)]
        model, truth = RiskForecaster(horizon=horizon, n_paths=2000), 0.01637 * horizon**0.5
        assert np.median([model.fit(x).risk_ for x in returns]) == pytest.approx(truth, rel=0.2)
        followed = [model.fit(x[:1450]).partial_fit(x[1450:]).risk_ for x in returns]
        assert np.median(followed) == pytest.approx(truth, rel=0.2)


def test_a_break_is_said_also_when_it_comes_in_new_rows():
    returns = pd.Series(pegged(30), name="CHF")
    with pytest.warns(DataWarning, match="'CHF'. has risen"):
        RiskForecaster().fit(returns[:1500]).partial_fit(returns[1500:])


def test_no_crash_of_a_stock_is_taken_for_a_break(recwarn):
    for end in ("2008-10-28", "2009-03-09", "2020-03-27"):
        RiskForecaster(weights=0.05).fit(sp500().loc[:end][-2520:])
    assert not [each for each in recwarn if "-fold" in str(each.message)]


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@pytest.mark.parametrize("weights", [[1, 0], [0.5, 0.5]])
def test_rare_jumps_leave_the_mean_as_it_is_given(weights):
    table = np.random.default_rng(0).normal(0, 0.003, (2000, 2))
    table[::250, 0] -= 0.15
    for mean, right in [(0.0, 0.0), ("sample", 50 * table.mean(axis=0) @ weights)]:
        model = RiskForecaster(horizon=50, weights=weights, mean=mean, n_paths=2000).fit(table)
        assert model.forecast_.mean() == pytest.approx(right, abs=2e-4)  # The jumps' is −0.03.


@pytest.mark.parametrize(
    ("options", "spread", "kind", "words"),
    [
        ({"mean": 0.04}, 0.05, ParameterWarning, "not of a year"),
        ({"mean": -0.04}, 0.05, ParameterWarning, "not of a year"),
        ({"horizon": 10, "n_paths": 8}, 0.01, ParameterWarning, "too few paths"),
        ({"horizon": 21, "compounded": True}, 0.2, DataWarning, "per cent"),
    ],
)
def test_slips_are_named(options, spread, kind, words):
    with pytest.warns(kind, match=words):
        RiskForecaster(**options).fit(np.random.default_rng(0).normal(0, spread, 600))


def test_a_floor_that_binds_only_later_names_the_unit():
    returns = np.random.default_rng(0).normal(0, np.r_[[0.06] * 700, [0.3] * 40])
    model = RiskForecaster(horizon=10, n_paths=800).fit(returns[:700])
    with pytest.warns(DataWarning, match="per cent"):
        model.predict(returns[700:])
