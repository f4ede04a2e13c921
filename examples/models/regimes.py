"""
Merging market regimes
======================

How can a portfolio heed the last year, the last five and 2008 all at once?

Each period is a model of the returns. Their barycenter is the one model that is closest to all.
"""

from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio, WassersteinBarycenterPrior
from skchoquet.distortions import Wang
from skchoquet.measures import frechet_utility
from skchoquet.plotting import plot_models
from skchoquet.prior import WindowPrior

X = prices_to_returns(load_sp500_dataset())
regimes = [
    ("last year", WindowPrior(window_size=252)),
    ("last five years", WindowPrior(window_size=1260)),
    ("2008", WindowPrior(start="2008", end="2008")),
]
trust = [0.4, 0.4, 0.2]
model = ChoquetPortfolio(Wang(0.75), prior_estimator=WassersteinBarycenterPrior(regimes, trust))
weights, prior = model.fit(X).weights_, model.prior_estimator_
print(prior.portfolio_summary(weights, Wang(0.75)).round(4))

# %%
# A Fréchet investor doubts even the barycenter, and plans for a worse model near it.

wealth = {
    name: 1 + member.return_distribution_.returns @ weights
    for name, member in prior.named_estimators_.items()
}
doubt = frechet_utility(wealth.values(), trust, theta=100)
print(f"At theta=100, a day in this portfolio is worth {doubt.certainty_equivalent - 1:.2%}.")
figure = plot_models(wealth, trust, doubt.worst_case)
figure.update_yaxes(title="Value of 1 after a day").show()
