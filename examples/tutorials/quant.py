"""
Quant: from a file of prices to today's trades
==============================================

Does this beat what I already run, after costs, and what should I trade today?

You will tune a portfolio with transaction costs, backtest it beside two of skfolio's on later
years, test whether the difference is more than luck, weigh turnover against tail loss, and list
the trades.
"""

from io import StringIO

import pandas as pd
import plotly.express as px
from skfolio import Population, RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.metrics import make_scorer
from skfolio.model_selection import OnlineGridSearch, WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skchoquet import PessimisticRisk, make_recommended_portfolio
from skchoquet.distortions import CVaR
from skchoquet.inference import compare

file = StringIO(load_sp500_dataset().loc["2008":].to_csv())  # Or the path of your own.
prices = pd.read_csv(file, index_col=0, parse_dates=True)
X = prices_to_returns(prices, drop_inceptions_nan=False)  # Keep the years before a late listing.
early = X.loc[:"2017"]  # Tune on these years alone, and judge on the rest.

# %%
# Tune with costs
# ---------------
# skfolio charges costs on every observation. So 10 basis points on a trade that is held for a
# quarter are 0.001/63 a day. Every candidate is scored by one yardstick, the expected shortfall at
# 95% of its returns net of costs.

quarter, risk = 63, PessimisticRisk(CVaR(0.05))
terms = {"transaction_costs": 0.001 / quarter, "max_weights": 0.25}
model = make_recommended_portfolio(**terms)
grid = {"prior_estimator__correlation_memory": [0.25, 1.0]}  # In years.

search = GridSearchCV(
    model,
    grid,
    scoring=make_scorer(risk, greater_is_better=False),
    cv=WalkForward(train_size=1764, test_size=quarter),
).fit(early)
print("Fold by fold:", search.best_params_)

# %%
# ``GridSearchCV`` starts each fold from cash. Every candidate then pays for its whole portfolio
# each quarter, and none is rewarded for trading little. skfolio's ``OnlineGridSearch`` carries the
# holdings on. Its ``scoring`` takes only skfolio's own measures, so we pass our risk measure as
# ``refit`` to choose the winner.

search = OnlineGridSearch(
    model,
    grid,
    warmup_size=1764,
    test_size=quarter,
    return_predictions=True,
    refit=risk.best_index,
).fit(early)
print("With the holdings carried:", search.best_params_)
model.set_params(**search.best_params_)

# %%
# Compare on later years
# ----------------------
# ``cross_val_predict`` carries the holdings too. If your file has late listings, skfolio's default
# prior refuses them. Give its optimisers ``prior_estimator=TailPrior()``, from ``skchoquet.prior``.

models = {
    "Recommended": model,
    "Minimum variance": MeanRisk(**terms),
    "Minimum CVaR": MeanRisk(risk_measure=RiskMeasure.CVAR, **terms),
}
cv = WalkForward(train_size=len(early), test_size=quarter)
backtests = {
    name: cross_val_predict(each, X, cv=cv, portfolio_params={"name": name})
    for name, each in models.items()
}
for name, backtest in backtests.items():
    print(f"{name}: risk {risk(backtest):.2%}, Sharpe ratio {backtest.annualized_sharpe_ratio:.2f}")
Population(list(backtests.values())).plot_cumulative_returns().show()

# %%
# Is the difference real?
# -----------------------
# :func:`~skchoquet.inference.compare` pairs the two backtests day by day. If its confidence
# interval includes 0, these years cannot tell the two apart. On plain stocks that is common: see
# the :doc:`study </study>` for markets where the gain is larger.

for name in ("Minimum variance", "Minimum CVaR"):
    test = compare(backtests["Recommended"], backtests[name], CVaR(0.05))
    print(f"Risk minus that of {name}: {test.difference:+.2%}", end=" ")
    print(f"({test.lower:+.2%} to {test.upper:+.2%}), p = {test.p_value:.2f}")

# %%
# Turnover against tail loss
# --------------------------
# ``inertia`` penalises each trade by a fraction of the traded asset's own risk, so that the model
# does not trade on noise. The recommended portfolio uses 0.015. Each backtest's first purchase is
# left out of its turnover.

trade_off = {}
for inertia in (0, 0.005, 0.015, 0.05):
    backtest = cross_val_predict(clone(model).set_params(inertia=inertia), X, cv=cv)
    turnover = 4 * pd.Series([period.turnover for period in backtest[1:]]).mean()
    trade_off[inertia] = {"Turnover a year": turnover, "Tail loss": risk(backtest)}
trade_off = pd.DataFrame(trade_off).T.rename_axis("Inertia").reset_index()
print(trade_off.round(4).to_string(index=False))
figure = px.line(trade_off, x="Turnover a year", y="Tail loss", text="Inertia")
figure.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".3%")
figure.update_traces(textposition="top center").show()

# %%
# Today's trades
# --------------
# Give the model what you hold, so that it trades only where that is worth the cost.

held = backtests["Recommended"][-1].weights_dict  # Or your own, as fractions: {"KO": 0.1, ...}.
wanted = model.set_params(previous_weights=held).fit_predict(X[-2520:]).weights_dict
trades = pd.Series(wanted).sub(pd.Series(held), fill_value=0)
print(trades[trades.abs() > 0.0005].round(3).to_string())
