"""A walk-forward in which each rebalancing pays for its trades, and so trades less."""

import numpy as np
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import Wang

X = prices_to_returns(load_sp500_dataset()).loc["2016":]
cv = WalkForward(train_size=504, test_size=63)

for cost in (0, 0.001, 0.005):
    # As in skfolio, costs are charged in every period, so spread them over the days held.
    model = ChoquetPortfolio(Wang(0.75), transaction_costs=cost / 63, max_weights=0.25)
    backtest = cross_val_predict(model, X, cv=cv)
    trades = np.diff([portfolio.weights for portfolio in backtest], axis=0)
    print(
        f"Cost {cost:.1%}: turnover {np.abs(trades).sum(axis=1).mean():.0%} a quarter, "
        f"Sharpe ratio {backtest.annualized_sharpe_ratio:.2f} after costs"
    )
