import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skfolio.moments import EmpiricalMu
from skfolio.optimization import HierarchicalRiskParity, MeanRisk, RiskBudgeting

from skchoquet import FrechetUtility
from skchoquet.prior import TailPrior
from tests.data import factor_returns, sp500
from tests.oracles import fixed_point_residual

X = sp500(900, 5)


def law(table, **options):
    return TailPrior(**options).fit(table).return_distribution_


def test_against_the_steps_by_hand():
    deviations = (X - X.mean()).to_numpy()
    moves, sizes = np.abs(deviations) / np.abs(deviations).mean(axis=0), [np.ones(5)]
    for move in moves:
        sizes.append(move + 0.5 ** (1 / 30) * (sizes[-1] - move))
    sizes = 0.25 + 0.75 * np.array(sizes)
    rows = deviations / sizes[:-1] * np.sqrt(sizes[-1] * stats.gmean(sizes[-1]))
    units, recent = rows.std(axis=0), 0.5 ** (np.arange(900)[::-1] / 126)
    pairs = [(rows, None), (rows, recent), (deviations, recent)]
    members = [np.cov((table / units).T, aweights=p) for table, p in pairs]
    found = law(X)
    assert fixed_point_residual(found.covariance / np.outer(units, units), members) < 1e-4
    assert found.mu == pytest.approx(0, abs=1e-15)
    # Of all the linear maps to that covariance, the optimal one is symmetric and positive.
    moved, residuals, *_ = np.linalg.lstsq(
        (rows - rows.mean(axis=0)) / units, found.returns / units
    )
    assert residuals.max() < 1e-20
    assert moved == pytest.approx(moved.T)
    assert np.linalg.eigvalsh(moved).min() > 0


def test_it_remembers_an_old_crash_at_todays_volatility():
    table = np.random.default_rng(0).normal(0, 0.01, (2500, 3))
    table[200, 0], table[-250:] = -0.12, 2 * table[-250:]
    found = law(table).returns
    assert found.std(axis=0) == pytest.approx(0.02, rel=0.2)
    assert found[200, 0] / found[:, 0].std() == pytest.approx(-12, rel=0.2)


def test_each_asset_has_its_own_unit():
    units = np.array([1, 100, 1e-2, 1, 3])
    assert law(X * units).returns / units == pytest.approx(law(X).returns, abs=1e-9)


@pytest.mark.parametrize(("rule", "year", "rows"), [("B", 252, 30), ("W", 52, 8), ("ME", 12, 8)])
def test_memories_are_spans_of_time(rule, year, rows):
    dated = X.set_axis(pd.date_range("1950-01-01", periods=len(X), freq=rule))
    prior = TailPrior().fit(dated)
    assert prior.annualization_factor_ == year
    same = law(X.to_numpy(), annualization_factor=year, volatility_memory=rows / year)
    assert prior.return_distribution_.returns == pytest.approx(same.returns, abs=1e-12)


def test_a_young_asset_keeps_its_risk_and_leaves_the_others_their_history():
    young = X.copy()
    young.iloc[:700, 0] = np.nan
    found, right = law(young), law(X)
    assert found.returns.shape == X.shape
    assert np.corrcoef(found.returns[:700, 1], right.returns[:700, 1])[0, 1] > 0.999
    assert found.covariance[0] == pytest.approx(right.covariance[0], rel=0.25)
    young.iloc[:890, 0] = np.nan
    with pytest.warns(UserWarning, match="AAPL.*too new"):
        prior = TailPrior().fit(young)
    assert list(prior.excluded_) == ["AAPL"]
    assert prior.return_distribution_.returns[:, 1:] == pytest.approx(law(X.iloc[:, 1:]).returns)


def test_cash_and_twins():
    found = law(X.assign(CASH=1e-4, TWIN=X["AMD"]), mu_estimator=EmpiricalMu())
    assert found.returns[:, 5] == pytest.approx(1e-4, rel=1e-12)
    assert found.returns[:, 6] == pytest.approx(found.returns[:, 1], abs=1e-9)
    assert found.mu[:5] == pytest.approx(X.mean().to_numpy())


def test_more_assets_than_rows():
    with pytest.warns(UserWarning, match="history is short"):
        model = MeanRisk(prior_estimator=TailPrior()).fit(factor_returns(130, 200))
    found = model.prior_estimator_.return_distribution_
    assert np.linalg.eigvalsh(found.covariance).min() > 1e-3 * np.diag(found.covariance).min()
    assert np.diag(found.covariance) == pytest.approx(found.returns.var(axis=0, ddof=1))


def test_sample_weights_and_partial_fit():
    p, spoilt = np.where(np.arange(900) == 500, 0.0, 1.0), X.copy()
    spoilt.iloc[500] = 0.5
    prior = TailPrior(mu_estimator=EmpiricalMu())
    right = prior.fit(X, sample_weight=p).return_distribution_
    assert right.sample_weight == pytest.approx(p / p.sum())
    prior.fit(spoilt[:600], sample_weight=p[:600]).partial_fit(spoilt[600:])
    assert prior.return_distribution_.covariance == pytest.approx(right.covariance)
    assert prior.return_distribution_.mu == pytest.approx(right.mu)


@pytest.mark.parametrize("kind", [MeanRisk, RiskBudgeting, HierarchicalRiskParity, FrechetUtility])
def test_it_serves_other_optimisers(kind):
    weights = kind(prior_estimator=TailPrior()).fit(X).weights_
    assert weights.sum() == pytest.approx(1)
    assert weights.argmin() == X.std().argmax()


def test_dates_and_lengths_that_do_not_serve():
    with pytest.warns(UserWarning, match="no regular frequency"):
        TailPrior().fit(X.iloc[np.unique(np.random.default_rng(0).integers(900, size=200))])
    with pytest.warns(UserWarning, match="history is short"):
        assert np.isfinite(law(X[:30]).returns).all()
    for table, words in [(X[:2], "n_samples=2"), (X[::-1], "increasing order")]:
        with pytest.raises(ValueError, match=words):
            TailPrior().fit(table)
    with pytest.raises(ValueError, match="`volatility_memory`"):
        TailPrior(volatility_memory=0).fit(X)
