"""
A first backtest
================

Is the recommended portfolio safer than least variance, and does its forecast of risk hold?

This walks both forward on the 20 stocks inside skfolio. Least variance has an exponentially
weighted covariance, which was the best of skfolio's models in the :doc:`study </study>`. Stocks
differ little in skew, so expect a similar loss, and a much better forecast of it.
"""

# ruff: noqa: E402
print("Loading skfolio and its data...", flush=True)

import pandas as pd
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward
from skfolio.moments import EWCovariance
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

from skchoquet import CalibratedPortfolio, RiskForecaster, make_recommended_portfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from skchoquet.prior import WindowPrior

X = prices_to_returns(load_sp500_dataset()).loc["2008":]

tail = CVaR(0.05)  # The risk to report: the mean loss on the worst 5% of days.
recent = EmpiricalPrior(None, EWCovariance(half_life=126, assume_centered=False))
models = {
    "Recommended": CalibratedPortfolio(
        make_recommended_portfolio(), forecaster=RiskForecaster(tail)
    ),
    "Least variance": MeanRisk(prior_estimator=WindowPrior(recent, window_size=756)),
}

print(f"Backtesting {X.shape[1]} stocks: train on ten years, hold for a quarter, repeat...\n")
results = {}
for name, model in models.items():
    result = backtest_risk(model, X, cv=WalkForward(train_size=2520, test_size=63), distortion=tail)
    results[name] = {
        "Expected shortfall, realised": f"{result.realised:.2%}",
        "Tail losses over their forecasts": f"{result.ratio:.2f}",
        "Score of the forecasts (less is better)": f"{result.score:.2f}",
        "Sharpe ratio": f"{result.portfolio.annualized_sharpe_ratio:.2f}",
    }
print(f"Daily figures out of sample, {X.index[2520]:%Y} to {X.index[-1]:%Y}:")
print(pd.DataFrame(results).to_string())

latest = models["Recommended"].set_params(forecaster__horizon=10).fit(X[-2520:])
weights = pd.Series(latest.weights_, X.columns).nlargest(5)
print("\nLargest holdings at the end:", ", ".join(f"{k} {w:.0%}" for k, w in weights.items()))
print(f"Their expected shortfall over the next ten days: {latest.risk_:.1%}")
