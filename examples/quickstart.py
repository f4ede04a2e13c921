"""
A first backtest
================

Does a pessimistic portfolio do better than least variance or least CVaR?

This backtests the three side by side, on the 20 stocks inside skfolio.
"""

import pandas as pd
from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import Wang

X = prices_to_returns(load_sp500_dataset()).loc["2010":]

# Wang(0.75) values a normal return at its mean less 0.75 standard deviations.
pessimism = Wang(0.75)
models = {
    "Pessimistic": ChoquetPortfolio(pessimism),
    "Least variance": MeanRisk(),
    "Least CVaR": MeanRisk(risk_measure=RiskMeasure.CVAR),
}

print(f"Backtesting {X.shape[1]} stocks: train on two years, hold for a quarter, repeat...\n")
results = {}
for name, model in models.items():
    backtest = cross_val_predict(model, X, cv=WalkForward(train_size=504, test_size=63))
    results[name] = {
        "Mean return, a year": f"{backtest.annualized_mean:.1%}",
        "Volatility, a year": f"{backtest.annualized_standard_deviation:.1%}",
        "Sharpe ratio": f"{backtest.annualized_sharpe_ratio:.2f}",
        "Loss on the worst 5% of days (CVaR)": f"{backtest.cvar:.2%}",
        "Pessimistic risk, a day": f"{PessimisticRisk(pessimism)(backtest):.3%}",
    }
print(f"Out of sample, {X.index[504]:%Y} to {X.index[-1]:%Y}:")
print(pd.DataFrame(results).to_string())

latest = ChoquetPortfolio(pessimism).fit(X[-504:])
weights = pd.Series(latest.weights_, X.columns).nlargest(5)
print("\nLargest holdings at the end:", ", ".join(f"{k} {w:.0%}" for k, w in weights.items()))
print(f"Solved by {latest.solver_}, and proven optimal to a relative gap of {latest.gap_:.0e}.")
