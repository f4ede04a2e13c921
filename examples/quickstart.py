"""
A first backtest
================

Does the risk that a portfolio promises hold in the month that follows?

This backtests the recommended model beside least variance and least CVaR, on the last ten years of
the 20 stocks inside skfolio.
"""

# ruff: noqa: E402
print("Loading skfolio and its data...", flush=True)

import pandas as pd
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns

from skchoquet import CalibratedPortfolio, ChoquetPortfolio
from skchoquet.distortions import CVaR, DualPower
from skchoquet.inference import backtest_risk
from skchoquet.prior import make_forecast_prior

X = prices_to_returns(load_sp500_dataset()).loc["2013":]

tail = CVaR(0.05)  # The risk to report: the mean loss on the worst 5% of days.
optimiser = ChoquetPortfolio(DualPower(2), prior_estimator=make_forecast_prior(horizon=21))
models = {
    "Recommended": CalibratedPortfolio(optimiser, tail),
    "Least variance": MeanRisk(),
    "Least CVaR": ChoquetPortfolio(tail),
}

print(f"Backtesting {X.shape[1]} stocks: train on three years, hold for a month, repeat...\n")
results = {}
for name, model in models.items():
    result = backtest_risk(model, X, cv=WalkForward(train_size=756, test_size=21), distortion=tail)
    results[name] = {
        "Promised CVaR, on average": f"{result.promised:.2%}",
        "Realised CVaR": f"{result.realised:.2%}",
        "Losses over their promises": f"{result.ratio:.2f}",
        "Score (less is better)": f"{result.score:.2f}",
        "Sharpe ratio": f"{result.portfolio.annualized_sharpe_ratio:.2f}",
    }
print(f"Out of sample, {X.index[756]:%Y} to {X.index[-1]:%Y}, a day:")
print(pd.DataFrame(results).to_string())

latest = models["Recommended"].fit(X[-756:])
weights = pd.Series(latest.weights_, X.columns).nlargest(5)
print("\nLargest holdings at the end:", ", ".join(f"{k} {w:.0%}" for k, w in weights.items()))
print(
    f"CVaR to expect over the next month: {latest.risk_:.2%} ± {latest.standard_error_:.2%} a day."
)
