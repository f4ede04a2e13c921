"""What is missing, masked or rounded is never read as something else."""

import numpy as np
import polars as pl
import pytest
from skfolio.moments import EWCovariance, EWMu
from skfolio.prior import EmpiricalPrior

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk, WassersteinBarycenterPrior
from skchoquet.distortions import CVaRMixture, Wang
from skchoquet.prior import FilteredPrior, WindowPrior
from tests.data import sp500

X = sp500(120, 3)


def listed_late(n_rows=6000, n_missing=4000):
    """Four normal assets, of which the last two have a short history, and their covariance."""
    covariance = 1e-4 * (0.6 + 0.4 * np.eye(4)) * np.outer([1, 2, 1, 3], [1, 2, 1, 3])
    table = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, n_rows)
    table[:n_missing, 2], table[: n_missing + 500, 3] = np.nan, np.nan
    return table, covariance


@pytest.mark.parametrize(
    "prior",
    [
        FilteredPrior(None),
        FilteredPrior(2000),
        *(
            WassersteinBarycenterPrior(
                [("a", WindowPrior(None, 1500)), ("b", WindowPrior(None, 1400))], method=method
            )
            for method in ("gaussian", "quantile")
        ),
    ],
)
def test_a_late_listing_keeps_its_risk_on_every_row(prior):
    table, covariance = listed_late()
    before_listing = prior.fit(table).return_distribution_.returns[:4000]
    assert np.cov(before_listing.T) == pytest.approx(covariance, rel=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda table: PessimisticRisk()(table),
        lambda table: PessimisticRisk()(table[:, 1]),
        lambda table: PessimisticRisk()(list(table)),
        lambda table: PessimisticRisk()(X, np.abs(table[:, 1])),
        lambda table: PessimisticRisk().contributions(X, table[7]),
        lambda table: ChoquetPortfolio().fit(table),
        lambda table: ChoquetPortfolio(max_weights=table[7] + 1).fit(X),
        lambda table: ChoquetPortfolio(max_tracking_error=1).fit(X, table[:, 1]),
    ],
)
def test_a_masked_cell_is_missing(call):
    table = np.ma.array(X.to_numpy(copy=True))
    table[7, 1] = np.ma.masked
    with pytest.raises(ValueError, match=r"masked|NaN|finite"):
        call(table)


def test_shares_are_judged_in_their_own_precision():
    raw = np.random.default_rng(0).random((200, 7)).astype("float32")
    shares = max(raw / raw.sum(axis=1, keepdims=True), key=lambda w: abs(w.sum(dtype=float) - 1))
    assert abs(shares.sum(dtype=float) - 1) > 1e-7
    assert WassersteinBarycenterPrior(weights=shares).fit(X).weights_ == pytest.approx(shares)
    assert CVaRMixture(np.linspace(0.1, 1, 7), shares)(1.0) == 1
    assert Wang()(np.float32([1 + 1e-7])) == 1
    with pytest.raises(ValueError, match="sum to 1"):
        WassersteinBarycenterPrior(weights=shares * np.float32(1.001)).fit(X)


def test_a_polars_column_of_dates_is_not_an_asset():
    with pytest.raises(ValueError, match=r"Date.*dates"):
        ChoquetPortfolio().fit(pl.from_pandas(X.reset_index()))


@pytest.mark.parametrize(
    "prior", [None, FilteredPrior(), WindowPrior(None, 100), WassersteinBarycenterPrior()]
)
def test_an_asset_that_has_left_the_universe_gets_no_weight(prior):
    table = X.copy()
    table.iloc[-2:, 2] = np.nan
    model, active = ChoquetPortfolio(prior_estimator=prior), table.notna()
    right = ChoquetPortfolio(prior_estimator=prior).fit(X.iloc[:, :2]).weights_
    assert model.fit(table, active_mask=active).weights_ == pytest.approx([*right, 0], abs=1e-6)
    model.fit(table[:110]).partial_fit(table[110:], active_mask=active[110:])
    assert model.weights_ == pytest.approx([*right, 0], abs=1e-6)


def test_a_barycenter_takes_the_mask_though_no_member_asks_for_it():
    active = X.notna()
    active.iloc[-1, 0] = False
    prior = WassersteinBarycenterPrior([("plain", EmpiricalPrior())]).fit(X, active_mask=active)
    assert prior.return_distribution_.investable_mask.tolist() == [False, True, True]


def test_zeros_that_skfolio_puts_in_holes_are_reported():
    table, filling = X.copy(), EmpiricalPrior(EWMu(), EWCovariance())
    table.iloc[50, 2] = np.nan
    merged = WassersteinBarycenterPrior([("filling", filling)])
    for model in (
        ChoquetPortfolio(prior_estimator=filling),
        FrechetUtility(prior_estimator=merged),
    ):
        with pytest.warns(UserWarning, match=r"missing returns of \['BAC'\] as 0"):
            model.fit(table)
    with pytest.warns(UserWarning, match=r"holds \['BAC'\]"):
        ChoquetPortfolio().fit(X).predict(table)
