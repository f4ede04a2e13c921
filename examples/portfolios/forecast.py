"""
Promised against realised risk
==============================

How much risk will the portfolio really run, on days that the optimiser has not seen?

An optimiser picks the weights whose past happened to look best, and that past may have been calm.
So its own figure for the risk is too low. `CalibratedPortfolio` corrects the first fault, and a
prior that follows volatility the second.
"""

import pandas as pd
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward
from skfolio.preprocessing import prices_to_returns

from skchoquet import CalibratedPortfolio, ChoquetPortfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from skchoquet.plotting import plot_risk_backtest
from skchoquet.prior import make_forecast_prior

X = prices_to_returns(load_sp500_dataset())
tail, month = CVaR(0.05), 21
plain = ChoquetPortfolio(tail)
calibrated = CalibratedPortfolio(
    ChoquetPortfolio(tail, prior_estimator=make_forecast_prior(horizon=month))
)

calibrated.fit(X[-504:])
print(f"Daily CVaR in sample: {calibrated.in_sample_risk_:.2%}")
print(f"To expect next month: {calibrated.risk_:.2%} ± {calibrated.standard_error_:.2%}")

# %%
# A walk-forward over the last three years sets each promise against the month that followed. A
# kept promise has a ratio of 1, and a small p-value says that risk was understated. Three years are
# a small sample, and these hold the crash of March 2020, which neither model foresaw.

recent, cv = X[-504 - 36 * month :], WalkForward(train_size=504, test_size=month)
models = {"Plain CVaR": plain, "Calibrated": calibrated}
results = {name: backtest_risk(model, recent, cv=cv) for name, model in models.items()}
table = {name: {"ratio": r.ratio, "p-value": r.p_value} for name, r in results.items()}
print(pd.DataFrame(table).round(3))
plot_risk_backtest(results).update_xaxes(title="Date", row=2).update_layout(height=600).show()
