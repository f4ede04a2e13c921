"""Whatever carries labels may come in any order."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio import Portfolio
from skfolio.optimization import EqualWeighted, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from sklearn.pipeline import make_pipeline

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    PessimisticRisk,
    WassersteinBarycenterPrior,
)
from skchoquet._inputs import _dataset
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk, risk_standard_error
from skchoquet.prior import FilteredPrior, WindowPrior, make_forecast_prior
from tests.data import FACTOR_MODEL, sp500

X, RISK = sp500(60, 4), PessimisticRisk(CVaR(0.2))
KINDS = {
    "strings": list("wxyz"),
    "integers": [14593, 61241, 12060, 3],
    "default": pd.RangeIndex(4),
    "shuffled default": [2, 0, 3, 1],
    "tuples": pd.MultiIndex.from_product([["b", "a"], [2, 1]]),
    "dates": pd.date_range("2031", periods=4)[::-1],
}
SHARES = np.array([0.1, 0.2, 0.3, 0.4])
PER_ASSET = {
    "min_weights": (SHARES / 2, {}),
    "max_weights": (SHARES * 1.3, {}),
    "threshold_long": (SHARES * 2, {}),
    "threshold_short": (-SHARES, {"min_weights": -0.5, "threshold_long": 0.01}),
    "transaction_costs": (SHARES / 20, {"previous_weights": SHARES}),
    "management_fees": (SHARES / 20, {}),
    "previous_weights": (SHARES, {"transaction_costs": 0.005}),
    "target_weights": (SHARES, {"max_weights": 0.3}),
    "shrinkage_target": (SHARES, {"shrinkage": 0.1}),
    "max_turnover": (SHARES / 4, {"previous_weights": SHARES}),
}
few = settings(max_examples=5)
orders, kinds = st.permutations(range(4)), st.sampled_from(sorted(KINDS))
shuffles = st.integers(0, 99).map(lambda seed: np.random.default_rng(seed).permutation(len(X)))


@pytest.mark.parametrize("name", PER_ASSET)
@few
@given(order=orders, kind=kinds, as_dict=st.booleans())
def test_values_for_each_asset(name, order, kind, as_dict):
    table, (values, options) = X.set_axis(KINDS[kind], axis=1), PER_ASSET[name]
    labelled = pd.Series(values, table.columns).iloc[order]
    labelled = labelled.to_dict() if as_dict else labelled
    found = ChoquetPortfolio(**options, **{name: labelled}).fit(table).predict(table.iloc[:, order])
    right = ChoquetPortfolio(**options, **{name: values}).fit_predict(X.to_numpy())
    assert found.weights == pytest.approx(right.weights, abs=1e-6)
    assert found.returns == pytest.approx(right.returns, abs=1e-7)


@few
@given(order=orders, kind=kinds)
def test_matrices_and_groups(order, kind):
    table = X.set_axis(KINDS[kind], axis=1)
    left = pd.DataFrame([[1.0, 0, 0, 0], [0, 0, 1, 1]], ["first", "last"], table.columns)
    right = pd.Series({"last": 0.5, "first": 0.1})
    expected = ChoquetPortfolio(left_inequality=left.to_numpy(), right_inequality=[0.1, 0.5]).fit(X)
    groups = pd.Series(["first", "other", "last", "last"], table.columns).iloc[order]
    limits = ["first <= 0.1", "last <= 0.5"]
    for options in [
        {"left_inequality": left.iloc[:, order], "right_inequality": right},
        {"groups": groups, "linear_constraints": limits},
        {"groups": groups.to_frame().T, "linear_constraints": limits},
    ]:
        found = ChoquetPortfolio(**options).fit(table).weights_
        assert found == pytest.approx(expected.weights_, abs=1e-6)


@few
@given(order=orders, kind=kinds)
def test_weights_of_a_portfolio(order, kind):
    table = X.set_axis(KINDS[kind], axis=1)
    weights, prior = (
        pd.Series(SHARES, table.columns).iloc[order],
        WassersteinBarycenterPrior().fit(table),
    )
    right = RISK.contributions(X, SHARES).to_numpy()
    assert RISK.contributions(table, weights).to_numpy() == pytest.approx(right)
    assert prior.portfolio_summary(weights).equals(prior.portfolio_summary(SHARES))
    for fallback in ("previous_weights", MeanRisk(max_turnover=0.0)):
        failing = ChoquetPortfolio(min_return=1, previous_weights=weights, fallback=fallback)
        assert failing.fit(table).weights_ == pytest.approx(SHARES, abs=1e-6)
    wrapped = CalibratedPortfolio(MeanRisk(max_weights=weights), n_folds=2)
    assert wrapped.fit(table).weights_ == pytest.approx(SHARES, abs=1e-6)


def by_row(p, y, factors, active):
    """Every use of something that has one entry a row."""
    factor_model = ChoquetPortfolio(prior_estimator=FACTOR_MODEL)
    return np.hstack(
        [
            RISK(X["AMD"], p),
            RISK(X, p),
            RISK(Portfolio(X, SHARES), p),
            PessimisticRisk().fit(X, sample_weight=p).score(X, sample_weight=p),
            RISK.contributions(X, SHARES, p),
            risk_standard_error(X["AMD"], sample_weight=p),
            ChoquetPortfolio(max_tracking_error=0.004).fit(X, y, sample_weight=p).weights_,
            factor_model.fit(X, factors=factors).weights_,
            *(
                prior.fit(X, sample_weight=p, active_mask=active).return_distribution_.mu
                for prior in (FilteredPrior(), WindowPrior(None, 30), WassersteinBarycenterPrior())
            ),
        ]
    )


@settings(max_examples=2)
@given(rows=shuffles, order=orders)
def test_values_for_each_row(rows, order):
    active = X.notna()
    active.iloc[:3, 1] = False
    p, y, factors = (
        pd.Series(0.95 ** np.arange(60), X.index),
        X.mean(axis=1),
        sp500(60).iloc[:, -2:],
    )
    right = by_row(p.to_numpy(), y.to_numpy(), factors, active.to_numpy())
    found = by_row(p.iloc[rows], y.iloc[rows], factors.iloc[rows], active.iloc[rows, order])
    assert found == pytest.approx(right, abs=1e-9)


@few
@given(order=st.permutations(range(3)), as_dict=st.booleans())
def test_weights_of_models(order, as_dict):
    trust = pd.Series([0.2, 0.3, 0.5], ["block_0", "block_1", "block_2"]).iloc[order]
    prior = WassersteinBarycenterPrior(weights=trust.to_dict() if as_dict else trust).fit(X)
    assert prior.weights_ == pytest.approx([0.2, 0.3, 0.5])


def test_a_later_batch_may_order_its_columns_differently():
    model = ChoquetPortfolio().partial_fit(X[:30]).partial_fit(X[30:].iloc[:, ::-1])
    assert model.weights_ == pytest.approx(ChoquetPortfolio().fit(X).weights_)


def test_polars_columns_are_labels_too():
    table = pl.DataFrame({name: X[name].to_numpy() for name in X})
    model = ChoquetPortfolio(max_weights=pd.Series({"BAC": 0.1})).fit(table)
    assert model.weights_[2] == pytest.approx(0.1)
    assert model.score(table.select(X.columns[::-1].tolist())) == pytest.approx(model.score(X))


def test_the_same_days_in_two_spellings():
    p = pd.Series(np.arange(60.0), X.index)
    assert RISK(X["AMD"], p.set_axis(X.index.strftime("%Y-%m-%d"))[::-1]) == RISK(X["AMD"], p)
    for other in (p.to_period("D"), p.tz_localize("Asia/Tokyo")):
        assert RISK(X["AMD"], other[::-1]) == RISK(X["AMD"], p)


def test_a_y_that_nothing_reads_may_be_anything():
    model = ChoquetPortfolio().fit(X[:30], X["AMD"][1:31]).partial_fit(X[30:])
    assert model.weights_ == pytest.approx(ChoquetPortfolio().fit(X).weights_)


def test_the_skfolio_optimisers_that_we_fit_get_aligned_parameters():
    capped = MeanRisk(max_weights=pd.Series(SHARES, X.columns)[::-1])
    fallen = ChoquetPortfolio(min_return=1, fallback=capped).fit(X)
    period = backtest_risk(capped, X, cv=[(np.arange(40), np.arange(40, 60))]).portfolio[0]
    assert np.array([fallen.weights_, period.weights]) == pytest.approx(
        np.array([SHARES] * 2), abs=1e-6
    )
    assert fallen.fallback is capped


def test_positions_count_where_one_side_has_no_labels():
    right = RISK(X @ SHARES)
    assert RISK.contributions(X, pd.Series(SHARES)).sum() == pytest.approx(right)
    assert RISK.contributions(X.to_numpy(), pd.Series(SHARES, list("dcba"))).sum() == pytest.approx(
        right
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RISK.contributions(X, {"APPL": 1}), "unknown labels.*APPL"),
        (lambda: ChoquetPortfolio(max_weights=pd.Series({"APPL": 1})).fit(X), "max_weights.*APPL"),
        (lambda: WassersteinBarycenterPrior().fit(X).portfolio_summary({"APPL": 1}), "APPL"),
        (lambda: WassersteinBarycenterPrior(weights={"a": 0.5, "block_1": 0.5}).fit(X), "'a'"),
        (lambda: RISK(X[1:], X["AMD"].abs()[:-1]), "sample_weight.*unknown.*2022-10"),
        (lambda: RISK(X, X["AMD"].abs()[:-1]), "no value.*2022-12-28"),
        (
            lambda: ChoquetPortfolio(max_tracking_error=1).fit(X[1:], X["AMD"][:-1]),
            "`y` has no value",
        ),
        (lambda: RISK.contributions(X, pd.Series(0.5, ["AMD", "AMD"])), "AMD.*repeated"),
    ],
)
def test_labels_that_do_not_match_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_dict_may_name_assets_that_a_selector_dropped():
    selector = SelectKExtremes(k=2).set_output(transform="pandas")
    with pytest.warns(UserWarning, match=r"max_weights.*selector"):
        make_pipeline(selector, ChoquetPortfolio(max_weights=dict.fromkeys(X, 0.6))).fit(X)
    with pytest.raises(ValueError, match=r"max_weights.*only the unknown"):
        ChoquetPortfolio(max_weights={name.lower(): 0.6 for name in X}).fit(X)
    with pytest.warns(UserWarning, match="max_weights.*APPL"):
        ChoquetPortfolio(max_weights={"APPL": 0.1}, fallback=EqualWeighted()).fit(X)


@pytest.mark.parametrize("prior", [None, WassersteinBarycenterPrior(), make_forecast_prior()])
def test_one_fit_reads_its_table_once(prior, monkeypatch):
    calls, read_table = [], _dataset.read_table
    monkeypatch.setattr(_dataset, "read_table", lambda *args: calls.append(1) or read_table(*args))
    ChoquetPortfolio(prior_estimator=prior).fit(X)
    assert len(calls) == 1
