"""
Stacking with skfolio's optimisers
==================================

How would a pessimist divide the money among several strategies?

skchoquet's optimisers can be the members of a stack, or the one that weighs the members.
"""

import pandas as pd
import plotly.express as px
from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import HierarchicalRiskParity, MeanRisk, StackingOptimization
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet.distortions import Wang

X = prices_to_returns(load_sp500_dataset())
train, test = X.loc["2015":"2019"], X.loc["2020":]

members = {
    "choquet": ChoquetPortfolio(Wang(0.75)),
    "frechet": FrechetUtility(ambiguity="assets"),
    "variance": MeanRisk(),
    "hierarchical": HierarchicalRiskParity(),
}
stack = StackingOptimization(list(members.items()), ChoquetPortfolio(max_weights=0.5)).fit(train)

portfolios = {name: stack.named_estimators_[name].predict(test) for name in members}
portfolios["the stack"] = stack.predict(test)
shares = [*stack.final_estimator_.weights_, 1]
for (name, portfolio), share in zip(portfolios.items(), shares, strict=True):
    print(f"{name:13} share {share:4.0%}, risk from 2020 on {PessimisticRisk()(portfolio):.2%}")

# %%
# The shares were chosen to minimise the risk on the training years, and the figure shows the years
# after them.

returns = pd.DataFrame({name: p.returns for name, p in portfolios.items()}, test.index)
labels = {"value": "Value of 1 invested", "variable": "Strategy"}
px.line((1 + returns).cumprod(), labels=labels, title="Out of sample", render_mode="svg").show()
