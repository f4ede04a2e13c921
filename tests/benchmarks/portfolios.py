"""The optimisers' whole `fit`, against peers and over the S&P history."""

import numpy as np
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward
from skfolio.optimization import ObjectiveFunction
from sklearn.base import clone

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet.distortions import CVaR, CVaRMixture, DualPower, Wang
from tests.benchmarks import peers
from tests.benchmarks.timing import timed
from tests.data import CONCAVE_FAMILIES, factor_returns, sp500


def solver():
    for rows, assets, target in [
        (252, 20, 1),
        (8312, 20, 8),
        (2520, 100, 40),
        (2520, 500, 30),
        (20_000, 100, 100),
    ]:
        X = _returns(rows, assets)
        yield _compare("CVaR", X, CVaR(0.05), "skfolio", peers.skfolio(X), target)
    X = sp500(1260) - sp500(1260).mean()
    gini = peers.skfolio(X, risk_measure=RiskMeasure.GINI_MEAN_DIFFERENCE)
    yield _compare("Gini", X, DualPower(2), "skfolio", gini, 500)
    X = sp500(504)
    yield _compare("Wang", X, Wang(0.75), "Riskfolio", peers.riskfolio(X, Wang(0.75)), 1000)
    X = factor_returns(2520, 100)
    yield _compare("Wang", X, Wang(0.75), "skfolio's CVaR", peers.skfolio(X), 8)


def fastest_peers():
    mixture = CVaRMixture((0.1, 0.3), (0.4375, 0.5625))
    options = {"min_weights": None, "max_weights": None, "target_return": 0.0008}
    for rows, assets, target in [(1260, 20, None), (8312, 20, 1), (2520, 100, 1)]:
        X = _returns(rows, assets)
        peer = peers.qrisk(X, mixture, options["target_return"])
        yield _compare("Two levels", X, mixture, "R qrisk", peer, target, **options)
    for rows in (2520, 20_000):
        X = factor_returns(rows, 100)
        yield _compare("CVaR", X, CVaR(0.05), "cvqp", peers.cvqp(X, 0.05), 1)


def constraints():
    X = factor_returns(2520, 100)
    sectors = {
        "groups": [[f"sector{i % 10}" for i in range(100)]],
        "linear_constraints": [f"sector{i} <= 0.12" for i in range(10)],
        "transaction_costs": 2e-4,
        "previous_weights": np.full(100, 0.01),
        "l2_coef": 0.01,
    }
    most_return = {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}
    cap = PessimisticRisk(CVaR(0.05))(X.mean(axis=1))
    for case, options, target in [
        ("Sectors, costs and L2", sectors, 20),
        ("Ratio", {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO}, 20),
        ("20-point frontier", {"efficient_frontier_size": 20}, 40),
        ("Tracking error (a cone)", {"max_tracking_error": 0.003, "y": X.mean(axis=1)}, 5),
        ("Most return, risk cap", most_return | {"max_risk": cap}, 5),
    ]:
        theirs = {name.replace("max_risk", "max_cvar"): value for name, value in options.items()}
        yield _compare(
            case, X, CVaR(0.05), "skfolio", peers.skfolio(X, **theirs), target, **options
        )


def history():
    X = sp500()
    windows = [X.iloc[rows] for rows, _ in WalkForward(test_size=21, train_size=504).split(X)]
    models = {type(family).__name__: ChoquetPortfolio(family) for family in CONCAVE_FAMILIES}
    for name, model in (models | {"FrechetUtility": FrechetUtility()}).items():
        fits = [clone(model).set_params(raise_on_failure=False).fit(rows) for rows in windows]
        solved = [fit for fit in fits if fit.weights_ is not None]
        yield {
            "Distortion or model": name,
            "Folds": len(fits),
            "Failed": len(fits) - len(solved),
            "On the fast path": sum(fit.solver_ == "FRISCH_NEWTON" for fit in solved),
            "Largest gap": f"{max(fit.gap_ for fit in solved):.0e}",
        }


def _returns(rows, assets):
    return sp500(rows) if assets == 20 else factor_returns(rows, assets)


def _compare(case, X, distortion, name, peer, target, y=None, **options):
    seconds, model = timed(lambda: ChoquetPortfolio(distortion, **options).fit(X, y))

    def risk(weights):
        """Before costs; for a frontier, the mean over its points."""
        return f"{np.mean(PessimisticRisk(distortion)(np.asarray(X) @ weights.T)):.8f}"

    return {
        "Case": f"{case}, {X.shape[0]:,} × {X.shape[1]}",
        "Peer": name,
        "Peer, s": peer[0] if peer else "skipped",
        "Ours, s": seconds,
        "Speed-up": f"{peer[0] / seconds:,.1f}×" if peer else "",
        "Target": f"{target}×" if target else "",
        "Peer's risk": risk(peer[1]) if peer else "",
        "Our risk": risk(model.weights_),
    }
