"""Reading `limits_`, and naming a conflict, as multiples of a fit in the same run."""

from copy import copy
from functools import partial

import numpy as np
import pandas as pd
from skfolio.optimization import ObjectiveFunction

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR
from skchoquet.exceptions import InfeasibleProblemError
from tests.benchmarks.timing import timed_in_turns
from tests.data import factor_returns

BOLD = {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}


def mandates():
    """Each case's name, its number of assets, and its parameters."""
    equal, held = np.full(500, 1 / 500), np.repeat([1 / 50, 0], [50, 450])
    yield "No limit but the bounds", 1000, {}
    yield "No limit but the bounds", 2000, {}
    tracking = {"benchmark_weights": equal, "max_tracking_risk": 0.008}
    yield "Caps on risk and tracking risk", 500, BOLD | tracking | {"max_risk": 0.016}
    trading = {"previous_weights": held, "max_total_turnover": 0.4, "max_weights": 0.04}
    yield "Caps on risk and turnover", 500, BOLD | trading | {"max_risk": 0.02}
    yield "A corner of the bounds", 1000, BOLD | {"max_weights": 0.02, "max_risk": 0.1}


def industries(floor, **options):
    """A floor and a ceiling on each of 24 groups of 80 assets."""
    groups = {f"S{i}": [f"Ind{i % 24}"] for i in range(80)}
    limits = [f"Ind{i} {limit}" for limit in ("<= 0.25", f">= {floor}") for i in range(24)]
    options |= {"max_weights": 0.08, "groups": groups, "linear_constraints": limits}
    return ChoquetPortfolio(CVaR(0.05), **BOLD, **options)


def refuse(model, X):
    try:
        model.fit(X)
    except InfeasibleProblemError as error:
        return error
    raise AssertionError("The limits do not conflict.")


def read_afresh(model):
    return copy(model).limits_


def row(case, fit, job):
    (fitting, _), (seconds, _) = timed_in_turns(fit, job)
    return {"Case": case, "Fit (s)": fitting, "Seconds": seconds, "Fits": seconds / fitting}


def limits():
    for name, n_assets, options in mandates():
        X, model = factor_returns(1260, n_assets), ChoquetPortfolio(CVaR(0.05), **options)
        case = f"`limits_`: {name.lower()}, 1,260 × {n_assets:,}"
        yield row(case, partial(model.fit, X), partial(read_afresh, model.fit(X)))
    X = pd.DataFrame(factor_returns(250, 80)).add_prefix("S")
    for name, feasible, infeasible in [
        ("48 limits on 24 groups", industries(0.03), industries(0.05)),
        ("those and a cap", industries(0.03, max_risk=0.02), industries(0.03, max_risk=0.005)),
    ]:
        case = f"A conflict among {name}, 250 × 80"
        yield row(case, partial(feasible.fit, X), partial(refuse, infeasible, X))


TABLES = {"limits": limits}
