"""
Three ways to doubt a model
===========================

With a calm period, a crisis and a recent year as rival models, whom should the portfolio believe?

The barycenter gives each model some weight. Max-min uses whichever model is worst for the portfolio
being judged. Fréchet utility starts from the barycenter, and then assumes the worst nearby model,
with a penalty on its distance.
"""

import pandas as pd
import plotly.express as px
from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import (
    ChoquetPortfolio,
    FrechetUtility,
    MaxminPortfolio,
    PessimisticRisk,
    WassersteinBarycenterPrior,
)
from skchoquet.distortions import Wang
from skchoquet.prior import WindowPrior

X = prices_to_returns(load_sp500_dataset())
years, nu = ["2005", "2008", "2018"], Wang(0.75)
rivals = WassersteinBarycenterPrior([(year, WindowPrior(start=year, end=year)) for year in years])
investors = {
    "Barycenter": ChoquetPortfolio(nu, prior_estimator=rivals),
    "Max-min": MaxminPortfolio(nu, prior_estimator=rivals),
    "Fréchet": FrechetUtility(theta=200, prior_estimator=rivals, distortion=nu, ambiguity="assets"),
}

# %%
# Max-min has the lowest risk under its worst model, and pays for that with more risk under the
# others. The Fréchet investor spreads the money most widely. None of them has seen the last period.

periods = {year: X.loc[year] for year in years} | {"2019 to 2022": X.loc["2019":]}
risk, table = PessimisticRisk(nu), {}
for name, investor in investors.items():
    investor.fit(X.loc[:"2018"])
    table[name] = {period: risk(investor.predict(rows)) for period, rows in periods.items()}
    print(f"{name} holds {(investor.weights_ > 0).sum()} stocks.")
table = pd.DataFrame(table)
print((100 * table).round(2))
labels = {"index": "Period", "value": "Daily risk", "variable": ""}
figure = px.bar(table, barmode="group", labels=labels)
figure.update_xaxes(type="category").update_yaxes(tickformat=".1%").show()
