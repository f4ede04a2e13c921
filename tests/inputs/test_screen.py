"""The screen names what is really in a column, and nothing else."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    PessimisticRisk,
    RiskForecaster,
    check_returns,
)
from skchoquet._inputs import _screen_values, read_table, seems_per_cent
from skchoquet.applications import allocate, premium
from skchoquet.distortions import Wang
from skchoquet.exceptions import DataWarning
from skchoquet.prior import SamplePrior, TailPrior, WindowPrior
from tests.data import loss_table, sp500

X = sp500(756)[["AAPL", "JNJ", "KO", "XOM", "JPM"]]
PRICES = load_sp500_dataset().loc[X.index, X.columns]
MONTHS = (1 + sp500(8312, 6)).resample("ME").prod() - 1


def found(table, **options):
    return [tuple(row) for row in check_returns(table, **options)[["column", "finding"]].values]


def with_cells(rows, values, table=X, column=1):
    table = table.copy()
    table.iloc[rows, column] = values
    return table


def test_a_clean_table_has_no_finding():
    empty = check_returns(X)
    assert empty.empty
    assert list(empty) == ["column", "finding", "first", "last", "count", "treatment"]
    for table in (sp500(), 100 * X, 1e4 * X, 1e6 * X, MONTHS, X["KO"], X.to_numpy(), X[:3]):
        assert found(table) == []


STRANGERS = {
    "digits": (X.index.strftime("%Y%m%d").astype(int), "dates"),
    "months": (X.index.strftime("%Y%m").astype(int), "dates"),
    "serials": ((X.index - pd.Timestamp("1899-12-30")).days, "dates"),
    "seconds": (X.index.as_unit("s").asi8, "dates"),
    "from 0": (np.arange(756), "row numbers"),
    "down to 1": (np.arange(756, 0, -1), "row numbers"),
    "a stock": (PRICES["KO"], "prices"),
    "a currency": (PRICES["KO"] / 60, "prices"),
    "a late listing": (PRICES["KO"].where(np.arange(756) > 500), "prices"),
    "a deposit": (1.0001 ** np.arange(756), "prices"),
    "relatives": (1 + X["KO"], "gross returns"),
    "volumes": (np.random.default_rng(0).lognormal(15, 0.5, 756).round(), "other unit"),
}


@pytest.mark.parametrize("case", STRANGERS)
def test_a_stranger_is_named_and_changes_no_other_finding(case):
    values, kind = STRANGERS[case]
    table = with_cells(slice(100, 140), 0.0, with_cells(300, -0.9), column=2)
    others = [each for each in found(table.assign(Z=np.asarray(values))) if each[1] != "missing"]
    assert others == [("Z", kind), ("JNJ", "jump"), ("KO", "halt")]


@pytest.mark.parametrize("unit", [1, 100, 1e4])
def test_interest_is_no_price(unit):
    for table, year in ((X, 252), (MONTHS, 12)):
        bill = np.linspace(0.02, 0.09, len(table)) / year
        assert found(unit * table.assign(BILL=bill)) == []
        assert found(unit * table.assign(BILL=bill).to_numpy()) == []
        assert found(min(unit, 100) * pd.Series(bill, table.index)) == []


@pytest.mark.parametrize("code", [-99.99, -0.9999, -999, -9999, -99, 9999, -99.99 / 100])
@pytest.mark.parametrize("rows", [[400], slice(100), slice(500)])
@pytest.mark.parametrize("kind", [float, np.float32])
def test_a_code_is_named_with_a_recipe_that_works(code, rows, kind):
    table = with_cells(rows, code).astype(kind)
    (finding,) = check_returns(table).itertuples()
    assert (finding.column, finding.finding) == ("JNJ", "missing-value code")
    assert (finding.first, finding.last) == tuple(X.index[rows][[0, -1]])
    mended = eval(re.search("`(X.*)`", finding.treatment)[1], {"X": table})
    pd.testing.assert_frame_equal(mended, with_cells(rows, np.nan).astype(kind))


def test_nines_within_the_range_are_returns():
    assert found(with_cells([5, 50, 90], [-0.99, -9.99, -0.99], (100 * X).round(2), 0)) == []


@pytest.mark.parametrize("factor", [100, 0.01, 10, 2, 0.6])
@pytest.mark.parametrize("rows", [[300], [1], list(range(20, 700, 60))])
@pytest.mark.parametrize("spelt", [lambda x: x, lambda x: 100 * x, np.log1p])
def test_a_bad_price_is_a_spike(factor, rows, spelt):
    returns = with_cells(rows, PRICES.iloc[rows, 1] * factor, PRICES).pct_change().iloc[1:]
    (finding,) = check_returns(spelt(returns)).itertuples()
    assert (finding.column, finding.finding, finding.count) == ("JNJ", "spike", 2 * len(rows))
    assert finding.first == X.index[rows[0]]


@pytest.mark.parametrize("size", [-0.5, -2 / 3, -0.9, -1.0, 1.0, 9.0])
@pytest.mark.parametrize("row", [0, 400, -1])
def test_a_split_is_a_jump(size, row):
    table = with_cells(row, size)
    assert found(table) == found(100 * table) == found(table["JNJ"]) == [("JNJ", "jump")]
    assert found(table.to_numpy()) == [(1, "jump")]


def test_a_crash_of_the_whole_market_is_real():
    calm = sp500().loc["2005":"2006", X.columns].copy()
    calm.iloc[300] = [-0.45, -0.35, -0.33, -0.4, -0.38]
    assert found(calm) == []


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.sampled_from([40, 252, 3000]), st.booleans())
def test_the_glance_hides_nothing_from_the_search(seed, n_rows, in_rows):
    rng, table = np.random.default_rng(seed), sp500(n_rows, 6)
    for column, row in enumerate(rng.integers(n_rows - 1, size=6)):
        size = np.exp(rng.choice([-1, 1]) * rng.uniform(0.1, 1.2))
        table.iloc[row : row + 2, column] = [size - 1, (1 / size - 1) * (column % 2)]
    table = pd.DataFrame(np.array(table, order="C" if in_rows else "F"), table.index, copy=False)
    right = [
        (column, kind)
        for column in table
        for kind, rows in _screen_values._faults(table[column].to_numpy(), True, True, True)
        if len(rows)
    ]
    assert [each for column in table for each in found(table[[column]])] == right


def scenarios(n_rows, rng):
    stock = np.expm1(rng.normal(0, 0.2, n_rows))
    return {
        "losses": loss_table(n_rows, 8, rng),
        "negated": -loss_table(n_rows, 8, rng),
        "steady lines": rng.lognormal(4, 0.05, (n_rows, 3)),
        "sorted": np.sort(rng.lognormal(4, 0.3, (n_rows, 3)), axis=0),
        "heavy": 0.01 * rng.standard_t(2.5, (n_rows, 20)),
        "options": np.c_[
            stock,
            np.maximum(-0.3 - stock, 0) / 0.002 - 1,
            0.02 - np.maximum(stock - 0.4, 0),
            np.where(rng.random(n_rows) < 0.002, -0.6, 0.03),
        ],
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_rows", [1000, 20_000])
def test_simulated_scenarios_raise_no_alarm(n_rows):
    for table in scenarios(n_rows, np.random.default_rng(0)).values():
        assert found(table) == []
        SamplePrior().fit(pd.DataFrame(table))


def test_a_total_is_named_among_losses_but_a_sum_of_returns_is_an_asset():
    lines = pd.DataFrame(loss_table(500, 3, np.random.default_rng(0)), columns=list("abc"))
    table = lines.assign(book=lines.sum(axis=1), Year=range(1, 501)).round(2)
    assert found(table) == [("Year", "row numbers"), ("book", "total")]
    assert found(X.assign(BOOK=X.sum(axis=1))) == []


@pytest.mark.parametrize(
    "call",
    [
        ChoquetPortfolio().fit,
        TailPrior().fit,
        RiskForecaster(weights=[0.249, 0.004, 0.249, 0.249, 0.249]).fit,
        PessimisticRisk(),
        lambda table: PessimisticRisk().contributions(table, np.full(5, 0.2)),
        lambda table: TailPrior().fit(table[:700]).partial_fit(table[700:701]),
        lambda table: ChoquetPortfolio().fit(table[:700]).partial_fit(table[700:701]),
    ],
)
def test_every_entrance_gives_the_column_the_date_and_the_remedy(call):
    with pytest.warns(DataWarning, match=rf"JNJ.*jump.*{X.index[700]:%Y-%m-%d}.*split"):
        call(with_cells(700, -0.9))


def test_a_backtest_hears_of_a_column_once():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        table = with_cells(slice(150, 400, 50), -0.9999)[:500]
        cross_val_predict(ChoquetPortfolio(), table, cv=WalkForward(100, 200))
    assert [each.filename for each in seen] == [__file__]


def test_two_units_in_one_table_are_named():
    assert found(X.assign(KO=100 * X["KO"])) == [("KO", "other unit")]
    for rows in (slice(400), slice(-30, None)):
        assert found(with_cells(rows, 100 * X.iloc[rows, 1])) == [("JNJ", "other unit")]
    with pytest.warns(DataWarning, match="per cent") as seen:
        TailPrior().fit(X[:700]).partial_fit(100 * X[700:])
    assert not any("halt" in str(each.message) for each in seen)
    peg = np.random.default_rng(0).normal(0, np.where(np.arange(756) < 690, 1e-4, 7e-3))
    assert found(X.assign(CHF=peg)) == []


def test_per_cent_is_told_from_fractions():
    rng, days = np.random.default_rng(0), X.index
    fractions = [X, MONTHS, X.to_numpy(), MONTHS.to_numpy(), X.assign(CASH=1e-4), X[:10]]
    fractions += [pd.DataFrame(rng.normal(0, size, (756, 1)), days) for size in (0.002, 0.06)]
    fractions += [with_cells(slice(100), -99.99), pd.DataFrame(rng.normal(0, 0.002, (756, 1)))]
    for table in fractions:
        assert not seems_per_cent(read_table(table))
        assert seems_per_cent(read_table(100 * table))
    years = np.expm1(rng.normal(0.05, 0.25, (10_000, 3)))
    assert not seems_per_cent(read_table(years))
    assert seems_per_cent(read_table(100 * years))


def test_a_week_of_like_gains_is_no_price():
    week = with_cells(slice(5), [0.021, 0.02, 0.022, 0.024, 0.022], X[-5:])
    assert found(week) == found(100 * week) == []
    assert found(week.assign(JNJ=PRICES["JNJ"] / PRICES["JNJ"].iloc[-1])) == [("JNJ", "prices")]


def test_predict_names_gross_faults_in_what_is_held():
    model = ChoquetPortfolio(max_weights={"AAPL": 0}, min_weights={"JNJ": 0.1}).fit(X[:-60])
    faults = {
        "code": with_cells(-9, -99.99),
        "spike": with_cells([-9, -8], [99, -0.99]),
        "prices": X.assign(JNJ=PRICES["JNJ"]),
    }
    for cause, table in faults.items():
        with pytest.warns(DataWarning, match=f"JNJ.*{cause}"):
            model.predict(table[-60:])
    with warnings.catch_warnings(action="error"):
        model.predict(with_cells(-9, -99.99, column=0)[-60:])
        model.predict(100 * X[-60:])


def test_predict_says_that_days_get_the_year_of_months():
    model, days = ChoquetPortfolio(prior_estimator=TailPrior()).fit(MONTHS), sp500(60, 6)
    with pytest.warns(DataWarning, match="1 days apart.*frequency"):
        model.predict(days)
    with warnings.catch_warnings(action="error"):
        model.predict(MONTHS[-12:])
        model.set_params(portfolio_params={"annualization_factor": 252}).predict(days)


def test_a_row_of_totals_is_no_year_of_losses():
    years = pd.DataFrame(np.random.default_rng(0).lognormal(3, 1, (300, 2)))
    footed = pd.concat([years, years.sum().round().to_frame("Total").T])
    bare = np.r_[years[0], years[0].sum()]
    for price, losses in ((allocate, footed), (premium, footed[0]), (premium, bare)):
        with pytest.warns(DataWarning, match="sum of its other rows"):
            price(losses, Wang(0.5))
    with warnings.catch_warnings(action="error"):
        premium(np.r_[np.zeros(20), 5, 5], Wang(0.5))
        premium(np.sort(years[0]), Wang(0.5))


@pytest.mark.parametrize(
    "model",
    [
        ChoquetPortfolio(),
        ChoquetPortfolio(prior_estimator=TailPrior()),
        ChoquetPortfolio(prior_estimator=WindowPrior(window_size=300)),
        CalibratedPortfolio(ChoquetPortfolio(), n_folds=2),
    ],
    ids=["default", "tails", "window", "calibrated"],
)
def test_an_optimiser_judges_new_rows_beside_the_earlier_ones(model):
    """AMD's real gain of 52% in April 2016 is a lone jump only within its own quarter."""
    table = sp500().loc["2008":"2016-09", ["AMD", "KO", "XOM"]]
    spring, summer = table.loc["2016-04":"2016-06"], table.loc["2016-07":].copy()
    assert found(spring) == [("AMD", "jump")]
    with warnings.catch_warnings(action="error", category=DataWarning):
        model.fit(table.loc[:"2016-03"]).partial_fit(spring)
    summer.iloc[5, 1] = -0.9999
    with pytest.warns(DataWarning, match="KO.*missing-value code"):
        model.partial_fit(summer)
