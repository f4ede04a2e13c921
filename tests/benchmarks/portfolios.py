"""The optimisers' whole `fit`, against peers and over the S&P history.

MARKETS lists CSV files of real returns, separated as in PATH, for the cases wider than 20 assets.
"""

import os
from functools import partial

import numpy as np
import pandas as pd
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward
from skfolio.optimization import MeanRisk, ObjectiveFunction
from sklearn.base import clone

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet.distortions import CVaR, CVaRMixture, DualPower, Wang
from tests.benchmarks import peers
from tests.benchmarks.timing import timed, timed_in_turns
from tests.data import CONCAVE_FAMILIES, factor_returns, sp500

TAIL = CVaR(0.05)


def everyday():
    for shape in [(60, 13), (252, 20), (504, 20), (756, 74), (8312, 20), (2520, 100)]:
        yield _against_skfolio("CVaR", _returns(*shape))
    for shape in [(504, 20), (2520, 100)]:
        yield _against_skfolio("Wang", _returns(*shape), Wang(0.75))


def large():
    for shape in [(2520, 500), (20_000, 100), (756, 1500), (504, 3000)]:
        yield _against_skfolio("CVaR", factor_returns(*shape))


def smooth():
    X = sp500(1260) - sp500(1260).mean()
    gini = peers.skfolio(X, risk_measure=RiskMeasure.GINI_MEAN_DIFFERENCE)
    yield _against("Gini", X, DualPower(2), "skfolio", gini)
    X = sp500(504)
    yield _against("Wang", X, Wang(0.75), "Riskfolio", peers.riskfolio(X, Wang(0.75)))


def fastest_peers():
    mixture = CVaRMixture((0.1, 0.3), (0.4375, 0.5625))
    options = {"min_weights": None, "max_weights": None, "target_return": 0.0008}
    for shape in [(1260, 20), (8312, 20), (2520, 100)]:
        X = _returns(*shape)
        peer = peers.qrisk(X, mixture, options["target_return"])
        yield _against("Two levels", X, mixture, "R qrisk", peer, **options)
    for rows in (2520, 20_000):
        X = factor_returns(rows, 100)
        yield _against("CVaR", X, TAIL, "cvqp", peers.cvqp(X, 0.05))


def caps():
    """Each cap is halfway between its least possible value and its value with no cap."""
    for X in _returns(756, 20), _returns(2520, 74):
        free = ChoquetPortfolio(TAIL).fit_predict(X)
        for name in ("cdar", "max_drawdown", "average_drawdown", "standard_deviation", "variance"):
            least = MeanRisk(risk_measure=RiskMeasure(name)).fit_predict(X)
            cap = (getattr(least, name) + getattr(free, name)) / 2
            yield _against_skfolio(f"`max_{name}`", X, **{f"max_{name}": cap})
        yield _against_skfolio(
            "`max_tracking_error`", X, y=X.mean(axis=1), max_tracking_error=0.003
        )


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
    for case, options in [
        ("Sectors, costs and L2", sectors),
        ("Ratio", {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO}),
        ("20-point frontier", {"efficient_frontier_size": 20}),
        ("Tracking error", {"max_tracking_error": 0.003, "y": X.mean(axis=1)}),
        (
            "Most return, risk cap",
            most_return | {"max_risk": PessimisticRisk(TAIL)(X.mean(axis=1))},
        ),
    ]:
        yield _against_skfolio(case, X, **options)


def extras():
    """What skfolio has no counterpart of, against our own plain CVaR fit of the same returns."""
    by_age = {"sample_weight": 0.5 ** (np.arange(756)[::-1] / 500)}
    for case, X, model, params in [
        (
            "`ambiguity_radius=0.002`",
            _returns(2520, 74),
            ChoquetPortfolio(TAIL, ambiguity_radius=0.002),
            {},
        ),
        (
            "`DualPower(2)`, weighted by age",
            _returns(756, 20),
            ChoquetPortfolio(DualPower(2)),
            by_age,
        ),
        (
            "`DualPower(2)`, weighted by age",
            _returns(756, 74),
            ChoquetPortfolio(DualPower(2)),
            by_age,
        ),
    ]:
        fits = partial(ChoquetPortfolio(TAIL).fit, X), partial(model.fit, X, **params)
        (plain, _), (seconds, _) = timed_in_turns(*fits)
        yield {
            "Case": _name(case, X),
            "Seconds": seconds,
            "Over the plain fit's": f"{seconds / plain:.1f}×",
        }


def cardinality():
    for X in _returns(756, 20), _returns(756, 64):
        highs = timed(
            lambda X=X: ChoquetPortfolio(TAIL, cardinality=5, solver="SCIPY").fit(X).weights_
        )
        yield _against("Five assets", X, TAIL, "HiGHS", highs, cardinality=5)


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
    """The last rows of the first real market that is large enough, or else a factor sample."""
    paths = filter(None, os.environ.get("MARKETS", "").split(os.pathsep))
    for market in [sp500(), *(pd.read_csv(path, index_col=0) for path in paths)]:
        if market.shape[0] >= rows and market.shape[1] >= assets:
            return market.iloc[-rows:, :assets]
    return factor_returns(rows, assets)


def _name(case, X):
    return f"{case}, {X.shape[0]:,} × {X.shape[1]:,}"


def _against_skfolio(case, X, distortion=TAIL, y=None, **options):
    theirs = {name.replace("max_risk", "max_cvar"): value for name, value in options.items()}
    peer, ours = timed_in_turns(
        lambda: MeanRisk(risk_measure=RiskMeasure.CVAR, **theirs).fit(X, y).weights_,
        lambda: ChoquetPortfolio(distortion, **options).fit(X, y).weights_,
    )
    return {"Case": _name(case, X)} | _figures(X, distortion, "skfolio", peer, ours)


def _against(case, X, distortion, name, peer, **options):
    ours = timed(lambda: ChoquetPortfolio(distortion, **options).fit(X).weights_)
    return {"Case": _name(case, X), "Peer": name} | _figures(X, distortion, "Peer", peer, ours)


def _figures(X, distortion, name, peer, ours):
    def risk(weights):
        """Before costs; for a frontier, the mean over its points."""
        return f"{np.mean(PessimisticRisk(distortion)(np.asarray(X) @ weights.T)):.8f}"

    return {
        f"{name}, s": peer[0] if peer else "skipped",
        "Ours, s": ours[0],
        "Speed-up": f"{peer[0] / ours[0]:,.1f}×" if peer else "",
        f"{name}'s risk": risk(peer[1]) if peer else "",
        "Our risk": risk(ours[1]),
    }


TABLES = {
    "everyday": everyday,
    "caps": caps,
    "extras": extras,
    "large": large,
    "smooth": smooth,
    "cardinality": cardinality,
    "peers": fastest_peers,
    "constraints": constraints,
    "history": history,
}
