"""A price that stands still never looks safe, and whatever is left out is named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skfolio.moments import EWCovariance, EWMu
from skfolio.prior import EmpiricalPrior

from skchoquet import ChoquetPortfolio, WassersteinBarycenterPrior
from skchoquet._inputs import find_halts, read_table
from skchoquet._inputs._halts import telling_halts
from skchoquet.prior import FilteredPrior, TailPrior, WindowPrior, make_forecast_prior
from tests.data import sp500

X = sp500(600, 5)
PRIORS = [FilteredPrior(), make_forecast_prior(), WindowPrior(FilteredPrior(), 599)]
RNG = np.random.default_rng(0)


def halted_cells(table):
    return find_halts(table).halted


def with_first(returns):
    return X.assign(AAPL=returns)


def still(rows, values=0.0):
    returns = X["AAPL"].to_numpy(copy=True)
    returns[rows] = values
    return returns


def traded_on(share):
    prices = (1 + X["AAPL"]).cumprod().where(RNG.random(len(X)) < share).ffill()
    return prices.pct_change().fillna(0).to_numpy()


DEAD = {
    "frozen": still(slice(-30, None)),
    "for nearly all the window": still(slice(3, None)),
    "a print yesterday": still(slice(-300, None), np.r_[np.zeros(298), 0.02, 0]),
    "a print every week": still(slice(-400, None), np.tile([0, 0, 0, 0, 0, 0, 0.001, 0], 50)),
    "one print and nothing else": np.r_[np.zeros(300), 0.01, np.zeros(299)],
    "float32 noise": still(slice(-250, None), RNG.normal(0, 6e-8, 250)),
    "four decimals": still(slice(-250, None), RNG.integers(-1, 2, 250) * 2e-6),
    "nothing but noise": RNG.normal(0, 1e-8, 600),
    "zeros between holes": still(slice(-200, None), np.tile([np.nan, 0], 100)),
}


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("case", DEAD)
def test_a_dead_stock_is_left_out_and_named(prior, case):
    with pytest.warns(UserWarning, match=r"Left out.*AAPL.*(halted|too new)"):
        model = ChoquetPortfolio(prior_estimator=prior).fit(with_first(DEAD[case]))
    assert model.weights_[0] == 0
    assert list(model.prior_estimator_.excluded_) == ["AAPL"]


@given(
    start=st.integers(25, 100),
    length=st.integers(10, 480),
    noise=st.sampled_from([0, 1e-16, 1e-7]),
    unit=st.sampled_from([1e-3, 1, 1e4]),
)
def test_a_suspension_is_a_hole(start, length, noise, unit):
    rows = slice(start, start + length)
    table = unit * with_first(still(rows, noise * np.cos(np.arange(length))))
    halted = halted_cells(read_table(table))
    assert halted[rows, 0].all()
    assert (np.abs(table.to_numpy()[halted]) < 2e-4 * unit).all()
    assert not halted[:, 1:].any()


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("share", [0.05, 0.2, 0.4])
def test_a_thinly_traded_stock_looks_no_safer_than_it_is(prior, share):
    model = ChoquetPortfolio(prior_estimator=prior)
    table = X[["BAC", "CVX"]]
    whole = model.fit(table.assign(A=X["AAPL"])).weights_[-1]
    assert model.fit(table.assign(A=traded_on(share))).weights_[-1] <= whole


def test_three_still_months_are_a_halt():
    months = X[:120].set_axis(pd.date_range("2000", periods=120, freq="ME"))
    months.iloc[-4:, 0] = 0.0
    with pytest.warns(UserWarning, match="AAPL.*halted"):
        assert (
            FilteredPrior(9, max_gap=2).fit(months).return_distribution_.investable_mask.sum() == 4
        )


RATES = {
    "falls to 0": np.r_[np.linspace(0.02, 0.001, 300), np.zeros(300)] / 252,
    "rises from 0": np.r_[np.zeros(400), np.linspace(0.001, 0.05, 200)] / 252,
    "below 0": np.r_[np.full(100, 0.01), np.zeros(200), np.full(200, -0.005), np.zeros(100)] / 252,
    "to a basis point": (RNG.random(600) < 0.1) * 1e-4,
    "tiny": np.full(600, 1e-7),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("case", RATES)
def test_cash_is_not_halted(prior, case):
    bounds = {"min_weights": {"CASH": 0.1}, "max_weights": {"CASH": 0.2}}
    model = ChoquetPortfolio(prior_estimator=prior, **bounds).fit(X.assign(CASH=RATES[case]))
    assert model.weights_[-1] == pytest.approx(0.2)


def test_a_column_of_zeros_is_said_to_be_cash():
    with pytest.warns(UserWarning, match=r"\['CASH'\].*taken as those of cash"):
        assert FilteredPrior().fit(X.assign(CASH=0.0)).excluded_ == {}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("closed", [0.0, np.nan])
@pytest.mark.parametrize("has_nights", [False, True])
def test_a_closed_market_is_not_halted(closed, has_nights):
    hours = pd.date_range("2023-01-02", periods=24 * 28, freq="h")
    table = pd.DataFrame(RNG.normal(0, 0.002, (len(hours), 2)), hours, ["FUND", "COIN"])
    table.loc[(hours.day_of_week > 4) | (has_nights & (hours.hour // 8 != 1)), "FUND"] = closed
    assert not halted_cells(read_table(table)).any()
    assert FilteredPrior().fit(table).excluded_ == {}
    table.iloc[-24 * 5 :, 0] = 0.0
    with pytest.warns(UserWarning, match="FUND.*halted"):
        FilteredPrior().fit(table)


def test_each_asset_has_its_own_reason():
    table = X.copy()
    table.iloc[:-10, 0], table.iloc[-9:, 1], table.iloc[-20:, 2] = np.nan, np.nan, 0.0
    active = X.notna()
    active.iloc[-1, 3] = False
    with pytest.warns(UserWarning, match="Left out"):
        excluded = make_forecast_prior().fit(table, active_mask=active).excluded_
    reasons = [excluded[asset].split()[0] for asset in X.columns[:4]]
    assert reasons == ["too", "gone", "halted", "inactive"]
    with pytest.raises(ValueError, match=r"No asset is investable.*AAPL.*too new"):
        FilteredPrior().fit(table.iloc[:, :3])


def test_what_a_foreign_member_leaves_out_is_named_too():
    member = EmpiricalPrior(EWMu(half_life=10), EWCovariance(half_life=60))
    with pytest.warns(UserWarning, match="AAPL.*non-investable under the model 'ew'"):
        WassersteinBarycenterPrior([("ew", member)]).fit(with_first(still(slice(-20), np.nan)))


@pytest.mark.parametrize("prior", [None, FilteredPrior(None), EmpiricalPrior()])
@pytest.mark.parametrize("case", ["a print every week", "float32 noise"])
def test_a_prior_that_takes_the_rows_as_they_are_warns(prior, case):
    with pytest.warns(UserWarning, match=r"\['AAPL'\] stand still"):
        ChoquetPortfolio(prior_estimator=prior).fit(with_first(DEAD[case]))


@pytest.mark.parametrize("n_rows", [120, 600, 8312])
@pytest.mark.parametrize("start", [0.0, 0.37, 0.8])
def test_the_glance_names_the_assets_that_the_whole_search_does(n_rows, start):
    table, first = sp500(n_rows, 6), int(start * n_rows)
    table.iloc[first : first + n_rows // 7, 1] = 0.0
    table.iloc[first : first + n_rows // 14, 2] = 0.0  # Too short to be telling.
    table.iloc[:, 3] = np.where(np.arange(n_rows) < n_rows // 2, 0.0, 1e-4)  # Cash.
    table.iloc[:, 4] = 1e-8 * np.cos(np.arange(n_rows) * 2)  # Still only beside the others.
    table = read_table(table)
    assert np.flatnonzero(halted_cells(table).mean(axis=0) >= 0.1).tolist() == [1, 4]
    assert np.flatnonzero(telling_halts(table).any(axis=0)).tolist() == [1, 4]


def in_ticks(frequency, n_rows, volatility, price, seed):
    walk = np.random.default_rng(seed).normal(0, volatility, n_rows + 1).cumsum()
    prices = np.round(8 * price * np.exp(walk)) / 8
    dates = pd.date_range("1980", periods=n_rows, freq=frequency)
    return pd.DataFrame(np.diff(prices) / prices[:-1], dates)


@pytest.mark.parametrize("price", [3, 10, 30])
@pytest.mark.parametrize("rows", [("B", 2500, 0.01), ("W", 1000, 0.02), ("ME", 400, 0.04)])
def test_coarse_ticks_are_no_halt_but_do_not_hide_one(rows, price):
    for seed in range(5):
        assert not halted_cells(read_table(in_ticks(*rows, price, seed))).any()
    table = in_ticks(*rows, price, 0)
    table.iloc[-150:] = 0.0
    assert halted_cells(read_table(table))[-150:].all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("closed", [0.0, np.nan])
def test_a_long_holiday_sells_nothing(closed):
    assert TailPrior().fit(with_first(still(slice(-8, None), closed))).excluded_ == {}


def test_a_halt_is_named_with_its_dates():
    first, last = (f"{X.index[row]:%Y-%m-%d}" for row in (100, 129))
    with pytest.warns(UserWarning, match=f"AAPL.*30 rows from {first} to {last}"):
        FilteredPrior().fit(with_first(still(slice(100, 130))))


@given(
    st.lists(st.sampled_from([0.0, 0.0, 0.0, 0.0, np.nan, 0.01]), max_size=60), st.integers(0, 60)
)
def test_the_rule_follows_new_rows_however_they_are_cut(news, cut):
    halts = find_halts(read_table(with_first(still(slice(-4, None)))[["AAPL"]]))
    right, run = [], 4
    for value in news:
        run = run if np.isnan(value) else 0 if value else run + 1
        right.append(value == 0 and run >= 10)
    values = np.array(news).reshape(-1, 1)
    first, runs = halts.rule.follow(values[:cut], halts.runs)
    second, runs = halts.rule.follow(values[cut:], runs)
    assert (np.r_[first, second].ravel().tolist(), runs[0]) == (right, run)
