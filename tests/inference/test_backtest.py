import numpy as np
import pandas as pd
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import InverseVolatility, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, PessimisticRisk, RiskForecaster
from skchoquet.distortions import CVaR, CVaRMixture, DualPower
from skchoquet.exceptions import DataWarning
from skchoquet.inference import backtest_risk, exceedance_tests, spectral_test
from skchoquet.plotting import plot_risk_backtest
from skchoquet.prior import make_forecast_prior
from tests.data import sp500

X, CV, TAIL = sp500(220, 4), WalkForward(train_size=100, test_size=40), CVaR(0.1)


@pytest.mark.parametrize(
    "estimator",
    [
        ChoquetPortfolio(TAIL, transaction_costs=1e-3),
        MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.9),
        make_pipeline(SelectKExtremes(k=3).set_output(transform="pandas"), ChoquetPortfolio(TAIL)),
    ],
)
def test_against_the_definitions(estimator):
    result, rows = backtest_risk(estimator, X, cv=CV), []
    backtest = cross_val_predict(estimator, X, cv=CV)
    for (train, _), period in zip(CV.split(X), backtest, strict=True):
        past = np.sort(X.iloc[train][period.assets] @ period.weights) - period.total_cost
        rows += [(y, -past[9], -past[:10].mean(), np.mean(past < y)) for y in period.returns]
    y, v, e, ranks = np.transpose(rows)
    assert result.table.index.equals(X.index[100:])
    assert result.table[["return", "risk", "rank"]].to_numpy() == pytest.approx(np.c_[y, e, ranks])
    assert result.ratio == pytest.approx(-np.sort(y / e)[:12].mean())
    assert result.score == pytest.approx(
        np.mean(np.maximum(-y - v, 0) / (0.1 * e) + v / e + np.log(e) - 1)
    )
    assert result.p_value == pytest.approx(spectral_test(ranks, TAIL).p_value)
    assert result.portfolio.returns == pytest.approx(backtest.returns)


def test_no_forecast_depends_on_a_later_row():
    estimator = ChoquetPortfolio(DualPower(2), prior_estimator=make_forecast_prior(21))
    model, changed = CalibratedPortfolio(estimator, TAIL), X.copy()
    changed.iloc[140:] *= -3
    first, second = (backtest_risk(model, table, cv=CV).table["risk"] for table in (X, changed))
    assert first[:80].equals(second[:80])  # The second promise, made at row 140, too.
    assert second.iloc[80] > 1.5 * first.iloc[80]
    assert first.iloc[40] == model.fit(X[40:140]).risk_


def test_the_score_of_a_mixture_is_the_mean_of_its_levels():
    def score(nu):
        return backtest_risk(InverseVolatility(), X, cv=CV, distortion=nu).score

    assert score(CVaRMixture()) == pytest.approx(0.7 * score(CVaR(0.1)) + 0.3 * score(CVaR(0.3)))


def test_jobs_metadata_and_progress(capsys):
    p = 0.97 ** np.arange(220)[::-1]
    result = backtest_risk(ChoquetPortfolio(), X, cv=CV, sample_weight=p, n_jobs=1, progress=True)
    assert "3/3" in capsys.readouterr().err
    right = ChoquetPortfolio().fit(X[80:180], sample_weight=p[80:180]).risk_
    assert result.table["risk"].iloc[-1] == pytest.approx(right)


def test_a_promise_that_is_not_positive_has_no_ratio():
    with pytest.warns(UserWarning, match="not positive"):
        result = backtest_risk(InverseVolatility(), X + 0.2, cv=CV)
    assert np.isnan([result.ratio, result.score]).all()
    assert 0 < result.p_value < 1


def test_failed_folds_are_reported():
    table = X.copy()
    table.iloc[:40] += 0.1
    model = ChoquetPortfolio(min_return=0.01, raise_on_failure=False)
    with pytest.warns(UserWarning, match="failed|2 folds gave no forecast") as caught:
        result = backtest_risk(model, table, cv=CV, distortion=CVaR(0.01))
    assert any("2 folds gave no forecast" in str(warning.message) for warning in caught)
    assert result.realised == pytest.approx(PessimisticRisk(CVaR(0.01))(result.portfolio[0]))


@pytest.mark.parametrize(
    ("table", "cv", "message"),
    [(X, KFold(3), "after those"), (X[::-1], CV, "increasing order"), (X, [], "no fold")],
)
def test_looking_ahead_is_refused(table, cv, message):
    with pytest.raises(ValueError, match=message):
        backtest_risk(ChoquetPortfolio(), table, cv=cv)


def test_the_figure_shows_the_promise_and_ends_at_the_ratio():
    result = backtest_risk(InverseVolatility(), X, cv=CV)
    losses, promise, ratio = plot_risk_backtest(result).data
    assert max(losses.y) == -result.table["return"].min()
    assert np.array_equal(promise.y, result.table["risk"])
    assert ratio.y[-1] == pytest.approx(result.ratio)


@pytest.mark.parametrize(
    ("interest", "mean"), [(0.0, 0.0), (1e-4, 0.0), (-2e-5, 0.0), (None, 3e-4)]
)
def test_days_in_cash_are_left_out_whatever_it_earns(interest, mean):
    rows = sp500(700)[["KO"]]
    held = pd.DataFrame({"KO": 1.0 * (rows.index.month % 3 == 0)}, rows.index)
    if interest is not None:
        rows, held = rows.assign(cash=interest), held.assign(cash=1 - held["KO"])
    with pytest.warns(DataWarning) as said:
        record = backtest_risk(
            RiskForecaster(mean=mean), rows, cv=WalkForward(150, 400), holdings=held
        )
    days = record.table[held["KO"].iloc[400:] == 1]
    assert f"{300 - len(days)} of the 300 days have no position" in str(said[-1].message)
    assert not any("constant" in str(warning.message) for warning in said)
    assert interest is not None or len(said) == 1
    assert record.score == pytest.approx(days["score"].mean())
    alone = exceedance_tests(days["return"], days["value_at_risk"], 0.025)
    assert record.exceedance_tests().loc["kupiec"].equals(alone.loc["kupiec"])


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
def test_a_credit_fund_accrues_like_cash_and_all_its_days_count():
    random = np.random.default_rng(0)
    defaults = (random.random(900) < 0.03) * random.exponential(0.006, 900)
    rows = sp500(900, 3).assign(credit=random.normal(4e-4, 1e-4, 900) - defaults)
    alone, beside = (
        backtest_risk(RiskForecaster(weights={"credit": 1}), table, cv=WalkForward(200, 500))
        for table in (rows[["credit"]], rows)
    )
    assert beside.ratio == pytest.approx(alone.ratio, rel=0.02)


def test_the_plain_tests_say_that_days_with_no_position_count():
    returns, limits = np.r_[X["AAPL"], np.zeros(50)], np.repeat([0.04, 0.0], [220, 50])
    with pytest.warns(DataWarning, match="50 days .* no position"):
        exceedance_tests(returns, limits, 0.025)
