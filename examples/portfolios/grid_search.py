"""
Tuning by a grid search
=======================

How pessimistic should the portfolio be, and from how many stocks should it choose?

A distortion's parameters are tuned like any others, here inside a pipeline.
"""

import pandas as pd
import plotly.express as px
from skfolio.datasets import load_sp500_dataset
from skfolio.metrics import make_scorer
from skfolio.model_selection import WalkForward
from skfolio.pre_selection import SelectKExtremes
from skfolio.preprocessing import prices_to_returns
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skchoquet import ChoquetPortfolio, PessimisticRisk
from skchoquet.distortions import CVaR, Wang

X = prices_to_returns(load_sp500_dataset())
train, test = X.loc["2014":"2019"], X.loc["2020":]

selection = SelectKExtremes().set_output(transform="pandas")
pipeline = Pipeline([("select", selection), ("optimise", ChoquetPortfolio(Wang()))])

# %%
# One fixed yardstick scores every candidate, whatever its own distortion.

yardstick = PessimisticRisk(CVaR(0.05))
search = GridSearchCV(
    pipeline,
    {"select__k": [10, 15], "optimise__distortion__shift": [0.25, 0.75, 1.5]},
    scoring=make_scorer(yardstick, greater_is_better=False),
    cv=WalkForward(train_size=504, test_size=252),
).fit(train)
print(f"Best: {search.best_params_}")
print(f"Its CVaR from 2020 on: {yardstick(search.predict(test)):.2%}")

results = pd.DataFrame(search.cv_results_["params"])
results["cvar"] = -search.cv_results_["mean_test_score"]
labels = {
    "optimise__distortion__shift": "Wang's shift",
    "select__k": "Stocks",
    "cvar": "Daily CVaR at 5%",
}
figure = px.line(
    results, "optimise__distortion__shift", "cvar", color="select__k", labels=labels, markers=True
)
figure.update_layout(title="Risk in the validation years", yaxis_tickformat=".2%").show()
