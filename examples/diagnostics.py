"""Plot a fit: its distortion, its frontier, where its risk lies, and how sure its weights are."""

from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns

from skchoquet import ChoquetPortfolio, plotting
from skchoquet.distortions import CVaRMixture, DualPower, Wang
from skchoquet.inference import bootstrap

X = prices_to_returns(load_sp500_dataset()).iloc[-756:]
distortion = CVaRMixture(alphas=(0.1, 0.3), weights=(0.7, 0.3))
model = ChoquetPortfolio(distortion)
frontier = ChoquetPortfolio(distortion, efficient_frontier_size=15).fit_predict(X)
intervals = bootstrap(model, X, n_resamples=100, random_state=0, progress=True)
print(intervals.risk.round(4).to_string())

figures = {
    "distortions": plotting.plot_distortions(distortion, Wang(0.75), DualPower(2)),
    "frontier": plotting.plot_frontier(frontier, distortion),
    "contributions": plotting.plot_risk_contributions(model.fit_predict(X), distortion),
    "intervals": plotting.plot_weight_intervals(intervals),
}
for name, figure in figures.items():
    figure.write_html(f"{name}.html")
    print(f"Wrote {name}.html")
