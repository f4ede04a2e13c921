"""Random fits on real markets: `python -m tests.benchmarks.stress [FILE ...]`.

A FILE is a CSV of returns, with the dates in its first column. The S&P returns inside skfolio are
always used. Fit number i depends only on i and the files, so `--first i --fits 1` repeats it.
Every problem is feasible by construction: each limit is met by one portfolio, `anchor`.
"""

import argparse
import time
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio import Portfolio
from skfolio.moments import EmpiricalMu
from skfolio.optimization import ObjectiveFunction as Goal
from sklearn.base import clone

from skchoquet import ChoquetPortfolio, MaxminPortfolio, WassersteinBarycenterPrior
from skchoquet import distortions as d
from skchoquet._inputs import Table, find_halts
from skchoquet.exceptions import DataWarning
from skchoquet.prior import PathPrior, TailPrior
from tests.data import loss_table, sp500
from tests.oracles import choquet_risk

SLACK = 1e-7  # The share of its own scale by which a limit may be missed.
CAPS = ["standard_deviation", "variance", "max_drawdown", "average_drawdown", "cdar", "cvar"]
CAPS += ["semi_deviation", "semi_variance", "ulcer_index", "evar"]


def random_returns(rng, markets):
    """A window of some assets. A wide table sets several windows side by side."""
    market = markets[rng.integers(len(markets))]
    n_rows = min(
        rng.choice([60, 126, 252, 504, 756, 1260, 2520], p=[0.1, 0.1, 0.25, 0.25, 0.2, 0.07, 0.03]),
        len(market),
    )

    def window():
        return market[rng.integers(len(market) - n_rows + 1) :][:n_rows]

    if rng.random() < 0.05:
        return np.hstack([window() for _ in range(200 // market.shape[1] + 1)])
    n_assets = rng.choice([market.shape[1], rng.integers(3, market.shape[1] + 1)])
    return window()[:, rng.permutation(market.shape[1])[:n_assets]]


def random_distortion(rng):
    alphas = np.sort(rng.choice([0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5], 3, replace=False))
    return [
        d.CVaR(alphas[0]),
        d.CVaR(0.05),
        d.CVaRMixture(alphas, rng.dirichlet(np.ones(3))),
        d.Wang(rng.uniform(0.25, 1.5)),
        d.DualPower(rng.uniform(1.5, 8)),
        d.ProportionalHazard(rng.uniform(0.3, 0.8)),
        d.Exponential(rng.uniform(2, 20)),
    ][rng.integers(7)]


def random_probabilities(rng, size):
    by_age = 0.5 ** (np.arange(size)[::-1] / rng.uniform(0.2, 2) / size)
    p = [None, None, by_age, rng.lognormal(0, 1, size), 1.0 * (rng.random(size) < 0.7)][
        rng.integers(5)
    ]
    return None if p is None else p / p.sum()


def measure(name, X, p, weights, costs=0.0):
    """skfolio's own value of a measure that has a cap."""
    is_spread = name.endswith(("deviation", "variance"))
    portfolio = Portfolio(X, weights, sample_weight=None if name == "max_drawdown" else p)
    if costs and not is_spread:
        portfolio = Portfolio(
            X @ weights[:, None] - costs, np.ones(1), sample_weight=portfolio.sample_weight
        )
    return getattr(portfolio, name)


def random_problem(rng, markets):
    """Returns, probabilities, options, and for each limit a function that must stay below 0."""
    X, distortion = random_returns(rng, markets), random_distortion(rng)
    (T, n), unit = X.shape, X.std()
    p = random_probabilities(rng, T)
    mean = np.average(X, axis=0, weights=p)
    anchor = 1 / (X.std(axis=0) + 0.1 * unit) ** 2
    anchor /= anchor.sum()
    low = rng.choice([0, 0, 0, 0, -0.2, 0.2 * anchor.min()]) if n < 100 or rng.random() < 0.1 else 0
    high = rng.choice([1, 1, min(1, 1.5 * anchor.max())])
    options = {"distortion": distortion, "min_weights": low, "max_weights": high}
    limits = {"budget": lambda w: abs(w.sum() - 1)}
    limits["bounds"] = lambda w: np.inf if w.min() < low or w.max() > high else 0

    def happens(probability):
        return rng.random() < probability

    rate = 0.0
    if happens(0.15):
        rate = rng.uniform(1e-5, 3e-4)
        options |= {"transaction_costs": rate, "previous_weights": anchor}

    def costs(w):
        return rate * np.abs(w - anchor).sum()

    if happens(0.15):
        rows = 1.0 * (rng.random((3, n)) < 0.4)
        sides = rows @ anchor + 0.02
        options |= {"left_inequality": rows, "right_inequality": sides}
        limits["rows"] = lambda w: (rows @ w - sides).max()
    if happens(0.15):
        floor = options["min_return"] = mean @ anchor - 1e-3 * unit
        limits["min_return"] = lambda w: (floor - mean @ w + costs(w)) / unit
    if happens(0.1):
        options["l2_coef"] = unit * 10 ** rng.uniform(-2, 0.5)
    if happens(0.1) and np.isfinite(distortion.spectrum_norm):
        options["ambiguity_radius"] = unit * 10 ** rng.uniform(-2, -0.3)
    if happens(0.1):
        error, counted = unit * rng.uniform(0.03, 0.3), X if p is None else X[p > 0]
        options["max_tracking_error"] = error
        limits["tracking"] = lambda w: (
            np.linalg.norm(counted @ (w - anchor)) / np.sqrt(len(counted) - 1) / error - 1
        )
    # With fewer rows than assets the covariance is singular, and skfolio alters it.
    names = CAPS if (T if p is None else np.count_nonzero(p)) > 2 * n else CAPS[2:]
    for name in rng.choice(names, rng.choice([0, 1, 2], p=[0.6, 0.33, 0.07]), replace=False):
        own = measure(name, X, p, anchor)  # A tail of gains makes it negative.
        cap = options[f"max_{name}"] = own + abs(own) * rng.uniform(0.001, 0.05) + 1e-3 * unit**2
        limits[name] = lambda w, name=name, cap=cap: (
            (measure(name, X, p, w, costs(w)) - cap) / abs(cap)
        )

    if happens(0.12):
        most_traded = options["max_total_turnover"] = rng.uniform(0.02, 1)
        options["previous_weights"] = anchor
        limits["turnover"] = lambda w: np.abs(w - anchor).sum() - most_traded
    if happens(0.1):
        options |= {"inertia": 10 ** rng.uniform(-3, -1), "previous_weights": anchor}
    if happens(0.12):
        lag = options["max_tracking_risk"] = unit * 10 ** rng.uniform(-2, -0.3)
        if happens(0.5):  # Or else the benchmark is `y`, which has the same returns.
            options["benchmark_weights"] = anchor
        limits["tracking_risk"] = lambda w: (
            (choquet_risk(X @ (w - anchor), distortion, p) + costs(w) - lag) / unit
        )

    if happens(0.1):
        radius = rng.uniform(0.02, 0.3)
        size, norm = [(cp.norm1, 1), (cp.norm2, 2), (cp.norm_inf, np.inf)][rng.integers(3)]
        options["add_constraints"] = lambda w: size(w - anchor * cp.sum(w)) <= radius * cp.sum(w)
        limits["hook"] = lambda w: np.linalg.norm(w - anchor, norm) - radius

    goal = options["objective_function"] = list(Goal)[rng.choice(4, p=[0.6, 0.1, 0.15, 0.15])]
    if goal == Goal.MAXIMIZE_RATIO and (mean @ anchor < 0.01 * unit or low < 0 or 2 * n > T):
        options["objective_function"] = Goal.MINIMIZE_RISK  # That ratio may have no maximum.
    if goal == Goal.MAXIMIZE_UTILITY:
        options["risk_aversion"] = 10 ** rng.uniform(-1.5, 0)
    if goal == Goal.MAXIMIZE_RETURN and "ambiguity_radius" not in options:
        most = options["max_risk"] = choquet_risk(X @ anchor, distortion, p) + 0.02 * unit
        limits["max_risk"] = lambda w: (choquet_risk(X @ w, distortion, p) + costs(w) - most) / unit
    if goal == Goal.MINIMIZE_RISK and happens(0.2):
        options["efficient_frontier_size"] = int(rng.integers(2, 7))
    return X, X @ anchor, p, options, limits


def random_book(rng):
    """The shares to retain of some lines of insurance, of which none may be worth it."""
    losses = loss_table(rng.choice([300, 3000, 20_000]), rng.integers(3, 12), rng)
    X = losses.mean(axis=0) * rng.uniform(1, 3, losses.shape[1]) - losses
    nu = (
        d.CostOfCapital(10 ** rng.uniform(-3, -1))
        if rng.random() < 0.15
        else random_distortion(rng)
    )
    limits = {"bounds": lambda w: max(-w.min(), w.max() - 1)}
    return X, None, random_probabilities(rng, len(X)), {"distortion": nu, "budget": None}, limits


def without_scenarios(options, limits):
    """The options and the limits that do not depend on the scenarios."""
    kept = ("budget", "bounds", "rows", "hook", "turnover")
    dropped = {"max_risk", "max_tracking_error", "max_tracking_risk", "benchmark_weights"}
    dropped |= {"min_return", "objective_function", *(f"max_{name}" for name in CAPS)}
    return (
        {name: value for name, value in options.items() if name not in dropped},
        {name: limit for name, limit in limits.items() if name in kept},
    )


def means_for(options):
    """These priors have no means unless they are given some, and a frontier needs them."""
    return EmpiricalMu() if "efficient_frontier_size" in options else None


def random_horizon(rng, X, options, limits):
    """A fit on simulated paths. A tracking cap is checked on the scenarios that the prior drew."""
    horizon, paths = int(rng.choice([2, 10, 21, 63])), int(rng.choice([500, 2000]))
    prior = PathPrior(horizon=horizon, n_paths=paths, mu_estimator=means_for(options))
    benchmark, (options, limits) = (
        options.get("benchmark_weights"),
        without_scenarios(options, limits),
    )
    model = ChoquetPortfolio(prior_estimator=prior, **options)
    if benchmark is not None and "transaction_costs" not in options:
        lag = 0.1 * X.std() * horizon**0.5
        model.set_params(benchmark_weights=benchmark, max_tracking_risk=lag)

        def excess(w):
            law = model.prior_estimator_.return_distribution_
            active = law.returns @ (w - benchmark)
            return choquet_risk(active, model.distortion, law.sample_weight) / lag - 1

        limits["tracking_risk"] = excess
    return model, (X, None), {}, limits


def random_model(seed, markets):
    """An optimiser, the arguments of its fit, and the limits to check."""
    rng = np.random.default_rng(seed)
    kinds = ["plain", "book", "tails", "rivals", "paths"]
    kind = rng.choice(kinds, p=[0.62, 0.1, 0.09, 0.09, 0.1])
    X, y, p, options, limits = random_book(rng) if kind == "book" else random_problem(rng, markets)
    model = ChoquetPortfolio(**options)
    if (
        kind in ("tails", "paths") and find_halts(Table(X)).halted.any()
    ):  # The limits are for all the assets.
        kind = "plain"
    if kind == "paths":
        return random_horizon(rng, X, options, limits)
    if kind in ("tails", "rivals"):
        options, limits = without_scenarios(options, limits)
        model = ChoquetPortfolio(
            prior_estimator=TailPrior(mu_estimator=means_for(options)),
            tail_weight="auto",
            **options,
        )
    if kind == "rivals":
        prior = WassersteinBarycenterPrior(method="auto", n_blocks=rng.integers(2, 5))
        model = MaxminPortfolio(prior_estimator=prior, **options)
    y = None if "benchmark_weights" in options else y
    return model, (X, y), {} if p is None else {"sample_weight": p}, limits


def has_negative_risk(model, data, metadata):
    """Whether an allowed portfolio has a negative risk, so that no ratio is the best."""
    least = clone(model).set_params(objective_function=Goal.MINIMIZE_RISK).fit(*data, **metadata)
    return choquet_risk(data[0] @ least.weights_, model.distortion, *metadata.values()) < 0


def check(seed, markets):
    """Make one fit. Returns the model, or None if it failed, and all that was wrong."""
    model, data, metadata, limits = random_model(seed, markets)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DataWarning)  # Real markets have jumps and short windows.
        warnings.filterwarnings("ignore", "The best portfolio holds nothing")  # A book may.
        try:
            model.fit(*data, **metadata)
        except Exception as error:
            is_right = "no maximum" in str(error) and has_negative_risk(model, data, metadata)
            return None, [f"{'rightly refused' if is_right else 'failure'}: {error!r}"]
    faults = [f"warning: {warning.message}" for warning in caught]
    points = np.atleast_2d(model.weights_)
    excesses = {name: np.max([limit(w) for w in points]) for name, limit in limits.items()}
    return model, faults + [
        f"broken: {k} by {x:.1e}" for k, x in excesses.items() if not x <= SLACK
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.stress", description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--fits", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    markets = [
        sp500().to_numpy(),
        *(pd.read_csv(f, index_col=0).to_numpy() for f in arguments.files),
    ]
    counts, start = Counter(failure=0, warning=0, broken=0), time.process_time()
    for seed in range(arguments.first, arguments.first + arguments.fits):
        model, faults = check(seed, markets)
        for fault in faults:
            print(f"Fit {seed}: {fault}", flush=True)
        counts.update(fault.split(":")[0] for fault in faults)
        if model is not None:
            sizes = np.abs(model.weights_)
            counts.update(
                {model.solver_: 1, "with dust": int(((sizes > 0) & (sizes < 1e-8)).any())}
            )
    print(f"{arguments.fits:,} fits in {time.process_time() - start:.0f} s of CPU: {dict(counts)}")
    return int(counts["failure"] + counts["warning"] + counts["broken"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
