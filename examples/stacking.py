"""Let a pessimist divide the money among its own kind and skfolio's optimisers."""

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

risk = PessimisticRisk()
for name, share in zip(members, stack.final_estimator_.weights_, strict=True):
    alone = risk(stack.named_estimators_[name].predict(test))
    print(f"{name:13} share {share:4.0%}, risk from 2020 on {alone:.2%}")
print(f"{'the stack':24}  risk from 2020 on {risk(stack.predict(test)):.2%}")
