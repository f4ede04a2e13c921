import numpy as np
import pandas as pd
import pytest
from skfolio.datasets import make_synthetic_characteristics
from skfolio.exceptions import OptimizationError
from skfolio.factor_exposure import GlobalFactor
from skfolio.optimization import EqualWeighted, MeanRisk, StackingOptimization
from skfolio.pre_selection import SelectKExtremes
from skfolio.prior import CharacteristicsFactorModel, EmpiricalPrior
from sklearn.pipeline import make_pipeline

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning
from skchoquet.inference import bootstrap
from skchoquet.prior import PathPrior, WindowPrior
from tests.data import sp500
from tests.simulation import coverage

X = sp500(200, 4)


def test_coverage_by_simulation():
    """At 70%, intervals that are too wide fail as surely as those that are too narrow."""
    weights, risk = coverage(0.2, 250, 0.3, n_runs=40, n_resamples=30, confidence=0.7)
    assert 0.55 <= weights <= 0.85
    assert 0.5 <= risk <= 0.85


@pytest.mark.parametrize("block_size", [1, 20])
def test_the_standard_error_of_a_mean(block_size):
    """With each row repeated 20 times, only blocks see how few independent rows there are."""
    rows = np.repeat(np.random.default_rng(0).normal(size=(200, 1)), 20, axis=0)
    result = bootstrap(MeanAsRisk(), rows, block_size=block_size, n_resamples=300, random_state=0)
    # The variance of a block's sum is 20² × 2/3, as it straddles two runs at a random point.
    expected = rows.std() / np.sqrt(4000 if block_size == 1 else 300)
    assert result.risk["standard_error"] == pytest.approx(expected, rel=0.15)


class MeanAsRisk(EqualWeighted):
    distortion = CVaR(1)


def test_the_seed_alone_fixes_the_result(capsys):
    options = {"n_resamples": 6, "random_state": 0}
    result = bootstrap(ChoquetPortfolio(), X, **options)
    assert capsys.readouterr().err == ""
    again = bootstrap(ChoquetPortfolio(), X, n_jobs=2, progress=True, **options)
    assert "6/6" in capsys.readouterr().err
    assert again.weight_samples == pytest.approx(result.weight_samples, abs=1e-9)
    fitted = ChoquetPortfolio().fit(X)
    assert result.weights["estimate"].to_dict() == pytest.approx(fitted.predict(X).weights_dict)
    assert result.risk["estimate"] == fitted.risk_


def test_sample_weights_and_benchmarks_are_drawn_with_their_rows():
    crashed, p = X.copy(), np.arange(200) % 2
    crashed.iloc[::2] = -0.9
    result = bootstrap(ChoquetPortfolio(), crashed, n_resamples=5, sample_weight=p)
    assert result.risk_samples.max() < 0.1
    tracker = ChoquetPortfolio(max_tracking_error=1e-5)
    assert bootstrap(tracker, X, X["AMD"], n_resamples=5).weights["lower"]["AMD"] > 0.99


def test_a_pipeline_that_drops_assets():
    pipeline = make_pipeline(SelectKExtremes(k=2).set_output(transform="pandas"), FrechetUtility())
    result = bootstrap(pipeline, X, n_resamples=5, random_state=0)
    assert ((result.weight_samples == 0).sum(axis=1) >= 2).all()
    assert result.risk["estimate"] == PessimisticRisk()(pipeline.fit(X).predict(X))


def test_failed_resamples_are_counted_and_reported():
    model = ChoquetPortfolio(min_return=X.mean().max() - 5e-4)
    with pytest.warns(UserWarning, match="of 20 resamples had no solution"):
        result = bootstrap(model, X, n_resamples=20, random_state=0)
    assert len(result.risk_samples) == 20 - result.n_failed < 20
    with pytest.raises(OptimizationError):
        bootstrap(ChoquetPortfolio(min_return=1), X)


@pytest.mark.parametrize("options", [{"confidence": 95}, {"block_size": 150}, {"n_resamples": 1}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bootstrap(ChoquetPortfolio(), X, **options)


def test_a_window_is_resampled_within_its_own_rows():
    windowed = ChoquetPortfolio(prior_estimator=WindowPrior(window_size=50))
    found, right = (
        bootstrap(model, table, n_resamples=5, random_state=0)
        for model, table in [(windowed, X), (ChoquetPortfolio(), X[-50:])]
    )
    assert found.weight_samples == pytest.approx(right.weight_samples, abs=1e-6)
    assert found.risk.to_numpy() == pytest.approx(right.risk.to_numpy())


class Fussy(EqualWeighted):
    def fit(self, X, y=None):
        if X.iloc[0, 0] < -0.02:
            raise ValueError("A bad start.")
        return super().fit(X)


def test_a_fallback_or_an_error_in_a_refit_is_a_failure():
    model = ChoquetPortfolio(min_return=X.mean().max() - 5e-4, fallback=EqualWeighted())
    with pytest.warns(UserWarning, match="fell back"):
        result = bootstrap(model, X, n_resamples=20, random_state=0)
    assert not np.isclose(result.weight_samples, 0.25).all(axis=1).any()
    with pytest.warns(UserWarning, match="A bad start"):
        assert bootstrap(
            Fussy(), X.abs().iloc[:1].combine_first(X), n_resamples=20, random_state=0
        ).n_failed


def test_a_delisted_asset_stays_delisted():
    table = X.copy()
    table.iloc[-30:, 2] = np.nan
    result = bootstrap(
        ChoquetPortfolio(), table, n_resamples=5, random_state=0, active_mask=table.notna()
    )
    right = bootstrap(ChoquetPortfolio(), X.drop(columns="BAC"), n_resamples=5, random_state=0)
    assert result.weight_samples == pytest.approx(
        np.insert(right.weight_samples, 2, 0, 1), abs=1e-6
    )


def test_a_model_of_characteristics():
    panel = make_synthetic_characteristics(n_assets=40, n_observations=150, random_state=0)
    returns = pd.DataFrame(panel["returns"], panel.observations, panel.asset_names)
    prior = CharacteristicsFactorModel(
        factors=[("market", GlobalFactor())], min_regression_assets=10
    )
    model = MeanRisk(prior_estimator=prior)
    result = bootstrap(model, returns, n_resamples=4, random_state=0, characteristics=panel)
    right = model.fit(returns, characteristics=panel).weights_
    assert result.weights["estimate"].to_numpy() == pytest.approx(right)
    assert (result.n_failed, result.risk["standard_error"] > 0) == (0, True)
    # The assets that listed late are held in the resamples too.
    assert (result.weight_samples[:, returns.isna().any()] > 1e-3).any()


def test_a_short_memory_is_respected_or_refused():
    model = ChoquetPortfolio(prior_estimator=EmpiricalPrior(max_history=50))
    found, right = (
        bootstrap(optimiser, table, n_resamples=3, random_state=0).weight_samples
        for optimiser, table in [(model, X), (ChoquetPortfolio(), X[-50:])]
    )
    assert found == pytest.approx(right, abs=1e-6)
    with pytest.raises(ValueError, match="no prior of its own"):
        bootstrap(
            StackingOptimization([("short", model), ("equal", EqualWeighted())], cv="ignore"), X
        )


def test_at_a_horizon_the_history_is_drawn_and_not_the_simulated_paths():
    """More paths would shrink the error of the simulation, but leave that of a short history."""
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 3))
    model = ChoquetPortfolio(CVaR(0.2), prior_estimator=PathPrior(horizon=4, n_paths=8000))
    found = bootstrap(model, returns, n_resamples=12, random_state=0)
    assert found.risk["standard_error"] / found.risk["estimate"] > 0.025  # The paths' is 0.012.
    assert found.risk["lower"] < found.risk["estimate"] < found.risk["upper"]
    returns[100, 0] = np.nan
    with pytest.warns(DataWarning, match="only the error of the simulation"):
        bootstrap(model, returns, n_resamples=2, random_state=0)
