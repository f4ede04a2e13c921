"""Distortions that are not concave: the local search beside HiGHS, and on new data."""

import warnings

import numpy as np
from skfolio.measures import cvar, value_at_risk
from skfolio.optimization import ObjectiveFunction

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR, Prelec, TverskyKahneman, VaR
from skchoquet.exceptions import InfeasibleProblemError
from tests.benchmarks.markets import stocks
from tests.benchmarks.timing import peak_bytes, timed_in_turns
from tests.data import factor_returns
from tests.quantile_oracles import grid_optimum, integer_program, small_problem

ALPHA, BOLD = 0.05, {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}
KNOWN = {  # The rows, and a cap.
    "sp20, 252": (252, 0.019),
    "sp20, 1260": (1260, 0.023),
    "us74, 2520": (2520, 0.018),
    "industries49, all": (0, 0.027),
    "hedge13, all": (0, 0.008),
}


def fit(X, p=None, **options):
    with warnings.catch_warnings(action="ignore"):
        return ChoquetPortfolio(**options).fit(X, sample_weight=p)


def on_markets(markets):
    for name, (rows, cap) in KNOWN.items():
        if (X := markets.get(name.split(",")[0])) is not None:
            X = X.to_numpy()[-rows:]
            plain, capped = fit(X, distortion=CVaR(ALPHA)), fit(X, max_value_at_risk=cap, **BOLD)
            yield {
                "Returns": name,
                "VaR of least CVaR": f"{value_at_risk(X @ plain.weights_):.5f}",
                "Least VaR": f"{fit(X, distortion=VaR(ALPHA)).risk_:.5f}",
                "Cap": cap,
                "Most mean": f"{(X @ capped.weights_).mean():.6f}",
            }


def beside_highs(X, cap, has_peer):
    options = {"distortion": VaR(ALPHA)} if cap is None else {"max_value_at_risk": cap, **BOLD}
    (base, _), (seconds, model) = timed_in_turns(
        lambda: fit(X, distortion=CVaR(ALPHA)), lambda: fit(X, **options)
    )
    p = np.full(len(X), 1 / len(X))
    theirs = integer_program(X, p, ALPHA, cap, 100 * seconds).value if has_peer else np.nan
    return {
        "Size": f"{len(X):,} × {X.shape[1]}",
        "Goal": "Least VaR" if cap is None else "Most mean",
        "Seconds": seconds,
        "Fits of least CVaR": seconds / base,
        "Memory over the data": peak_bytes(lambda: fit(X, **options)) / X.nbytes,
        "Ours": f"{model.risk_ if cap is None else (X @ model.weights_).mean():.6f}",
        "HiGHS in 100 times as long": f"{theirs:.6f}",
    }


def speed(markets):
    """The cap is half as much again as the value at risk of least CVaR.

    On 100,000 rows, HiGHS overruns its time limit by many minutes, so it is left out there.
    """
    for X in (stocks(markets), factor_returns(100_000, 50), factor_returns(1_000_000, 50)):
        X = np.asarray(X)
        cap = 1.5 * value_at_risk(X @ fit(X, distortion=CVaR(ALPHA)).weights_)
        yield from (beside_highs(X, each, len(X) <= 10_000) for each in (None, cap))


def shortfalls(count=100):
    """On small problems, as a share of the returns' standard deviation."""
    found = {}
    for seed in range(count):
        X, p, alpha = small_problem(seed)
        unit, least = X.std(), integer_program(X, p, alpha).value
        misses = {"Least VaR": fit(X, p, distortion=VaR(alpha)).risk_ - least}
        cap = least + 0.3 * unit
        try:
            model = fit(X, p, max_value_at_risk=cap, value_at_risk_beta=1 - alpha, **BOLD)
            misses["Most mean"] = integer_program(X, p, alpha, cap).value - p @ X @ model.weights_
        except InfeasibleProblemError:
            misses["Most mean"] = np.inf
        X, p, _ = small_problem(seed, n_assets=3)
        for nu in (TverskyKahneman(), Prelec(0.5)):
            misses[repr(nu)] = fit(X, p, distortion=nu).risk_ - grid_optimum(X, p, nu)
        for name, miss in misses.items():
            found.setdefault(name, []).append(miss / unit)
    for name, misses in found.items():
        short = int(np.sum(np.array(misses) > 1e-4))
        yield {"Goal": name, f"Short, of {count}": short, "At worst": max(*misses, 0.0)}


def on_new_rows(markets):
    """Each block of 756 rows is fitted, and judged on the 756 after it."""
    for name, X in markets.items():
        X, figures = X.to_numpy(), []
        for end in range(756, len(X) - 755, 756):
            past, future = X[end - 756 : end], X[end : end + 756]
            ours, plain = (fit(past, distortion=kind(ALPHA)).weights_ for kind in (VaR, CVaR))
            later = [m(future @ w) for m in (value_at_risk, cvar) for w in (ours, plain)]
            figures.append([value_at_risk(past @ ours), value_at_risk(past @ plain), *later])
        if figures:
            seen, plain_seen, var, plain_var, tail, plain_tail = np.mean(figures, axis=0)
            yield {
                "Market": name,
                "VaR over the fitted": var / seen,
                "The same for least CVaR": plain_var / plain_seen,
                "VaR over least CVaR's": var / plain_var,
                "CVaR over least CVaR's": tail / plain_tail,
            }


TABLES = {
    "var-markets": on_markets,
    "var-speed": speed,
    "var-shortfalls": shortfalls,
    "var-new-rows": on_new_rows,
}
