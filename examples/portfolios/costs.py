"""
Transaction costs
=================

How much less does a portfolio trade when each rebalancing pays for its trades?

In a walk-forward, each fit starts from the weights that the last one left.
"""

import numpy as np
import plotly.graph_objects as go
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import Wang

X = prices_to_returns(load_sp500_dataset()).loc["2016":]
cv = WalkForward(train_size=504, test_size=63)

figure = go.Figure()
for cost in (0, 0.001, 0.005):
    # As in skfolio, costs are charged in every period, so spread them over the days held.
    model = ChoquetPortfolio(Wang(0.75), transaction_costs=cost / 63, max_weights=0.25)
    backtest = cross_val_predict(model, X, cv=cv)
    turnover = np.abs(np.diff([portfolio.weights for portfolio in backtest], axis=0)).sum(axis=1)
    print(
        f"Cost {cost:.1%}: turnover {turnover.mean():.0%} a quarter, "
        f"Sharpe ratio {backtest.annualized_sharpe_ratio:.2f} after costs"
    )
    dates = [portfolio.observations[0] for portfolio in backtest][1:]
    figure.add_scatter(x=dates, y=turnover.cumsum(), name=f"{cost:.1%}", line_shape="hv")

figure.update_layout(
    title="Trading so far",
    xaxis_title="Date of rebalancing",
    yaxis={"title": "Bought and sold, as a share of capital", "tickformat": ".0%"},
    legend_title="Cost of a trade",
).show()
