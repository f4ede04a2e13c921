"""Yearly assumptions, as providers publish them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from skfolio.moments import LedoitWolf
from skfolio.prior import BlackLitterman, EmpiricalPrior

from skchoquet import ChoquetPortfolio, MaxminPortfolio, WassersteinBarycenterPrior
from skchoquet.distortions import CVaR
from skchoquet.exceptions import ParameterWarning
from skchoquet.prior import AssumptionsPrior, SamplePrior, ScenarioLaw, TailPrior, WindowPrior
from tests.data import sp500

pytestmark = pytest.mark.filterwarnings("error")

X = sp500(600, 5)
MONTHS = (1 + sp500(n_assets=5)).resample("ME").prod() - 1
NAMES = ["BAC", "AAPL", "AMD"]
MEANS, VOLATILITIES = pd.Series([0.05, 0.08, 0.11], NAMES), pd.Series([0.2, 0.25, 0.45], NAMES)
MATRIX = pd.DataFrame([[1, 0.5, 0.3], [0.5, 1, 0.6], [0.3, 0.6, 1]], NAMES, NAMES)
TABLE = {"means": MEANS, "volatilities": VOLATILITIES, "correlations": MATRIX}
LOWER = np.tri(3, dtype=bool)


class Years(SamplePrior):
    """Twelve months drawn at random, bought and held or else summed."""

    horizon_ = 12

    def __init__(self, compounded=True):
        self.compounded = compounded

    def _learn(self, data):
        drawn = np.random.default_rng(0).choice(data.table.values, (2000, 12))
        totals = np.prod(1 + drawn, axis=1) - 1 if self.compounded else drawn.sum(axis=1)
        self.excluded_, self.return_distribution_ = {}, ScenarioLaw.of(totals, None)

    def _describe(self):
        return replace(super()._describe(), rows=None, compounded=self.compounded)


def moved(rows=X, **table):
    return AssumptionsPrior(SamplePrior(), **table).fit(rows).scenarios_


def test_the_figures_are_met_and_the_rest_stays():
    before = pd.DataFrame(TailPrior().fit(X).return_distribution_.returns, columns=X.columns)
    after = AssumptionsPrior(**TABLE).fit(X).scenarios_
    means, spreads, matrix = before.mean(), before.std(), before.corr()
    means[NAMES], spreads[NAMES] = MEANS / 252, VOLATILITIES / 252**0.5
    matrix.loc[NAMES, NAMES] = MATRIX
    assert after.mean().tolist() == pytest.approx(means.tolist(), abs=1e-15)
    assert after.std().tolist() == pytest.approx(spreads.tolist())
    assert after.corr().to_numpy() == pytest.approx(matrix.to_numpy())
    root = sqrtm(before.corr().to_numpy())
    monge = np.linalg.inv(root) @ sqrtm(root @ matrix.to_numpy() @ root) @ np.linalg.inv(root)
    right = ((before - before.mean()) / before.std()).to_numpy() @ monge
    assert ((after - means) / spreads).to_numpy() == pytest.approx(right)


def test_without_correlations_no_other_column_moves():
    after = moved(means={"AMD": 0.1, "BAC": None}, volatilities=[np.nan, 0.3, "", "-", np.nan])
    assert after.drop(columns="AMD").to_numpy() == pytest.approx(X.drop(columns="AMD").to_numpy())
    assert moved().to_numpy() == pytest.approx(X.to_numpy())


@pytest.mark.parametrize(
    "matrix",
    [
        *(MATRIX.where(half, blank) for half in (LOWER, LOWER.T) for blank in (np.nan, 0.0)),
        MATRIX.astype(str).where(LOWER, ""),
        MATRIX.where(LOWER, 0.0).iloc[[2, 0, 1], [1, 2, 0]],
        MATRIX.where(LOWER).iloc[1:, :2],
        MATRIX.where(~LOWER, 0.0),
        MATRIX.where(LOWER).astype("Float64"),
        MATRIX.reset_index(drop=True),
        MATRIX.set_axis([1, 2, 3], axis=1),
        MATRIX.to_dict(),
        MATRIX.stack(),
        {("AAPL", "BAC"): 0.5, ("AMD", "BAC"): 0.3, ("AAPL", "AMD"): 0.6},
        MATRIX.reindex(index=X.columns, columns=X.columns).to_numpy(),
    ],
)
def test_every_spelling_of_a_matrix(matrix):
    assert moved(correlations=matrix).to_numpy() == pytest.approx(moved(correlations=MATRIX).values)


def test_a_zero_in_the_given_triangle_is_a_correlation():
    matrix = MATRIX.where(LOWER, 0.0).replace(0.3, 0.0)
    assert moved(correlations=matrix).corr().loc["BAC", "AMD"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"means": {"APPL": 0.07}}, "`means`.*unknown.*APPL"),
        ({"means": MEANS.set_axis(["AMD"] * 3)}, "AMD.*repeat"),
        ({"means": dict(enumerate([0.05] * 5))}, "unknown"),
        ({"means": {"AMD": 1.5}}, "per cent"),
        ({"means": [0.1, 0.2]}, "2 entries without names"),
        ({"means": 100 * MEANS}, "`means`.*per cent.*BAC"),
        ({"means": {"AMD": "7%"}}, "`means`.*per cent"),
        ({"means": {"AMD": np.inf}}, "infinity"),
        ({"volatilities": 100 * VOLATILITIES}, "`volatilities`.*per cent"),
        ({"volatilities": -VOLATILITIES}, "negative.*BAC"),
        ({"correlations": 100 * MATRIX}, "`correlations`.*per cent"),
        ({"correlations": 0.04 * MATRIX}, "diagonal"),
        ({"correlations": MATRIX.where(LOWER, 0.1)}, "not symmetric.*AAPL.*AMD"),
        ({"annualization_factor": -1}, "annualization_factor"),
    ],
)
def test_a_wrong_table_is_named(table, words):
    prior = AssumptionsPrior(**table)
    with pytest.raises(ValueError, match=words):
        prior.fit(X)
    assert not hasattr(prior, "scenarios_")


def test_small_per_cents_and_daily_figures_are_noticed():
    with pytest.raises(ValueError, match="per cent"):
        moved(X / 50, volatilities={"BAC": 0.6})
    with pytest.raises(ValueError, match="per cent"):
        moved(X / 50, means={"BAC": 0.8})
    with pytest.warns(ParameterWarning, match="yearly"):
        moved(volatilities=X.std())
    assert moved(volatilities={"AMD": 1.5})["AMD"].std() == pytest.approx(1.5 / 252**0.5)


def test_an_impossible_matrix_names_the_assets_that_clash():
    matrix = pd.DataFrame(np.eye(5), X.columns, X.columns)
    matrix.loc[NAMES, NAMES] = [[1, 0.9, 0.9], [0.9, 1, -0.2], [0.9, -0.2, 1]]
    with pytest.raises(ValueError, match=r"\['AAPL', 'AMD', 'BAC'\].*positive semidefinite"):
        moved(correlations=matrix)


@pytest.mark.parametrize(("n_assets", "n_factors", "digits"), [(6, 3, 2), (20, 4, 2), (20, 9, 1)])
def test_rounding_is_mended_within_the_last_digit(n_assets, n_factors, digits):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(n_assets, n_factors))).round(digits)
    with pytest.warns(ParameterWarning, match="rounding"):
        found = moved(sp500(300, n_assets), correlations=matrix).corr().to_numpy()
    assert np.abs(found - matrix).max() <= 0.5 / 10**digits + 1e-9
    assert np.linalg.eigvalsh(found)[0] > 1e-5


def test_correlations_that_history_cannot_keep_give_way_to_the_table():
    rows = X.assign(NEAR=X["AAPL"] + X["AMD"] + 0.1 * sp500(600, 6).iloc[:, 5])
    with pytest.warns(ParameterWarning, match="moved too"):
        after = moved(rows, correlations={("AAPL", "AMD"): -0.5})
    assert after.corr().loc["AAPL", "AMD"] == pytest.approx(-0.5)
    assert after["NEAR"].to_numpy() == pytest.approx(rows["NEAR"].to_numpy())
    with pytest.warns(ParameterWarning, match="moved too"):
        after = moved(correlations={("AAPL", "AMD"): 0.9, ("AAPL", "BAC"): -0.9}).corr()
    assert after.loc["AAPL", ["AMD", "BAC"]].tolist() == pytest.approx([0.9, -0.9])


def test_a_blend_follows_its_parts_and_cash_stays_cash():
    rows = X.assign(MIX=0.6 * X["AAPL"] + 0.4 * X["CVX"], CASH=1e-4)
    after = moved(rows, **TABLE | {"means": {"AAPL": 0.08, "CASH": 0.03}})
    assert after["MIX"].tolist() == pytest.approx((0.6 * after["AAPL"] + 0.4 * after["CVX"]).values)
    assert after["CASH"].to_numpy() == pytest.approx(0.03 / 252)
    assert after[NAMES].corr().to_numpy() == pytest.approx(MATRIX.to_numpy())
    with pytest.raises(ValueError, match=r"CASH.*constant"):
        moved(rows, volatilities={"CASH": 0.01})
    with pytest.raises(ValueError, match=r"MIX.*blend"):
        moved(rows, correlations=pd.DataFrame(np.eye(3), *[["AAPL", "CVX", "MIX"]] * 2))


@given(st.floats(-0.1, 0.2), st.floats(0.05, 1.0))
def test_a_year_meets_the_figures_and_never_loses_more_than_everything(mean, volatility):
    table = {"means": {"CVX": mean}, "volatilities": {"CVX": volatility}, "correlations": MATRIX}
    prior = AssumptionsPrior(Years(), **table).fit(MONTHS)
    after = prior.scenarios_
    assert (prior.horizon_, prior._describe().rows) == (12, None)
    assert after.min().min() > -1
    assert [after["CVX"].mean(), after["CVX"].std()] == pytest.approx([mean, volatility])
    assert after[NAMES].corr().to_numpy() == pytest.approx(MATRIX.to_numpy())


def test_sums_have_no_floor():
    after = AssumptionsPrior(Years(False), volatilities={"CVX": 0.6}).fit(MONTHS).scenarios_
    assert after["CVX"].min() < -1


def test_probabilities_exclusions_and_the_year_are_passed_on():
    rows, p = X.copy(), np.linspace(1, 3, len(X))
    rows.iloc[-30:, 0] = np.nan
    with pytest.warns(UserWarning, match="Left out"):
        prior = AssumptionsPrior(**TABLE, annualization_factor=250).fit(rows, sample_weight=p)
    law = prior.return_distribution_
    assert list(prior.excluded_) == ["AAPL"]
    assert prior.scenarios_["AAPL"].isna().all()
    assert prior.prior_estimator_.annualization_factor_ == 250
    assert np.average(law.returns[:, 1], weights=p) == pytest.approx(0.11 / 250)
    assert np.cov(law.returns[:, 1], aweights=p) == pytest.approx(0.45**2 / 250)
    with pytest.raises(ValueError, match="250, but 12"):
        AssumptionsPrior(TailPrior(annualization_factor=12), annualization_factor=250).fit(X)


def test_another_priors_views_and_shrunk_covariance_stay():
    views = BlackLitterman(["CVX == 0.002"], prior_estimator=EmpiricalPrior(None, LedoitWolf()))
    before = views.fit(X).return_distribution_
    after = AssumptionsPrior(views, **TABLE).fit(X).return_distribution_
    assert after.mu[3:] == pytest.approx(before.mu[3:])
    assert after.covariance[3:, 3:] == pytest.approx(before.covariance[3:, 3:])
    assert after.covariance[0, 1] == pytest.approx(0.6 * 0.25 * 0.45 / 252)


def test_more_assets_than_rows():
    with pytest.warns(ParameterWarning, match="moved too"):
        after = moved(sp500(15, 20), **TABLE)
    assert after[NAMES].cov().to_numpy() * 252 == pytest.approx(
        MATRIX.to_numpy() * np.outer(VOLATILITIES, VOLATILITIES)
    )


def test_rows_in_pieces_give_one_fit():
    whole = AssumptionsPrior(**TABLE).fit(X)
    pieces = AssumptionsPrior(**TABLE).fit(X[:400]).partial_fit(X[400:])
    assert pieces.scenarios_.to_numpy() == pytest.approx(whole.scenarios_.to_numpy())
    assert np.array_equal(whole._describe().rows, np.arange(-600, 0))


def rivals(**options):
    members = [
        (name, AssumptionsPrior(Years(), means=[mean] * 5, volatilities=[spread] * 5))
        for name, mean, spread in (("calm", 0.08, 0.2), ("wild", 0.04, 0.7))
    ]
    return WassersteinBarycenterPrior(members, [0.25, 0.75], **options)


@pytest.mark.parametrize("method", ["gaussian", "quantile"])
def test_rival_tables_merge_on_scenarios_of_their_own_span(method):
    prior = rivals(method=method).fit(MONTHS)
    law = prior.return_distribution_
    assert (prior.horizon_, prior._describe().rows, len(law.returns)) == (12, None, 2000)
    assert law.mu == pytest.approx(0.05)
    calm, wild = (np.sort(each.fit(MONTHS).scenarios_, axis=0) for _, each in prior.estimators)
    # Quantiles of unlike shapes average to less than the mean of their volatilities.
    right = 0.575 if method == "gaussian" else (0.25 * calm + 0.75 * wild).std(axis=0, ddof=1)
    assert law.returns.std(axis=0, ddof=1) == pytest.approx(right, rel=1e-3)
    assert law.returns.min() > -1


def test_rival_tables_compete():
    model = MaxminPortfolio(CVaR(0.05), prior_estimator=rivals()).fit(MONTHS)
    wild = ChoquetPortfolio(CVaR(0.05), prior_estimator=rivals().estimators[1][1]).fit(MONTHS)
    assert model.risk_ == pytest.approx(wild.risk_)


def test_spans_are_passed_on_and_never_mixed():
    assert WindowPrior(Years(), 120).fit(MONTHS).horizon_ == 12
    with pytest.raises(ValueError, match=r"span different.*'year': 12, 'month': 1"):
        WassersteinBarycenterPrior([("year", Years()), ("month", TailPrior())]).fit(MONTHS)
    yearly = EmpiricalPrior(is_log_normal=True, investment_horizon=12)
    alike = WassersteinBarycenterPrior([("a", yearly), ("b", WindowPrior(yearly))]).fit(MONTHS)
    assert alike.horizon_ == 12
    right = yearly.fit(MONTHS).return_distribution_.covariance
    assert np.cov(alike.return_distribution_.returns.T) == pytest.approx(right)
    for prior in (
        WassersteinBarycenterPrior([("year", WindowPrior(yearly)), ("month", TailPrior())]),
        AssumptionsPrior(yearly, means=MEANS),
    ):
        with pytest.raises(ValueError, match="investment_horizon"):
            prior.fit(MONTHS)
