"""
A first backtest
================

How do the four estimators fit into skfolio's own workflow?

A grid search tunes how pessimistic a ``ChoquetPortfolio`` should be, inside a pipeline and on a
``WassersteinBarycenterPrior``. ``PessimisticRisk`` scores the candidates. The winner is then
backtested on later years, beside ``FrechetUtility`` and two of skfolio's own optimisers.
"""

# ruff: noqa: E402
print("Loading skfolio and its data...", flush=True)

import pandas as pd
from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.metrics import make_scorer
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, MeanRisk
from skfolio.pre_selection import DropCorrelated
from skfolio.preprocessing import prices_to_returns
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk, WassersteinBarycenterPrior
from skchoquet.distortions import CVaR, Wang
from skchoquet.utility_functions import CRRA

X = prices_to_returns(load_sp500_dataset())
early, late = X.loc["2005":"2012"], X.loc["2010":]
yearly = WalkForward(train_size=756, test_size=252)  # Train on three years, and hold for one.
shortfall = PessimisticRisk(CVaR(0.05))  # The mean loss on the worst 5% of days.

# %%
# Wang's distortion has one parameter. At a shift of 0 the investor cares only for the mean return,
# and the larger the shift, the more the bad days weigh. The prior treats four consecutive parts of
# the training data as rival models, and merges them.

optimiser = ChoquetPortfolio(Wang(), prior_estimator=WassersteinBarycenterPrior())
pipeline = Pipeline([("select", DropCorrelated(threshold=0.9)), ("optimise", optimiser)])
search = GridSearchCV(
    pipeline.set_output(transform="pandas"),
    {"optimise__distortion__shift": [0.02, 0.1, 0.5, 1.5]},
    scoring=make_scorer(shortfall, greater_is_better=False),
    cv=yearly,
).fit(early)

print("\nDaily expected shortfall in the validation years, 2008 to 2011:")
results = search.cv_results_
for parameters, score in zip(results["params"], results["mean_test_score"], strict=True):
    print(f"  Wang({parameters['optimise__distortion__shift']}): {-score:.2%}")

# %%
# The test years begin in 2013, after the last year that the search has seen. ``FrechetUtility``
# seeks return, but doubts its estimate of each asset, and so spreads its weights.

models = {
    "Choquet, tuned": search.best_estimator_,
    "Minimum CVaR": MeanRisk(risk_measure=RiskMeasure.CVAR),
    "Fréchet utility": FrechetUtility(CRRA(5), ambiguity="assets"),
    "Equal weights": EqualWeighted(),
}
table = {}
for name, model in models.items():
    portfolio = cross_val_predict(model, late, cv=yearly)
    table[name] = {
        "Expected shortfall, daily": f"{shortfall(portfolio):.2%}",
        "Mean return, yearly": f"{portfolio.annualized_mean:.1%}",
        "Sharpe ratio": f"{portfolio.annualized_sharpe_ratio:.2f}",
    }
print("\nOut of sample from 2013, before costs:")
print(pd.DataFrame(table).T.to_string())
print("\nThis is one market, of stocks that survived. docs/study.md tests eleven, with intervals.")
