"""Every limit of an optimiser, with the figure that it bounds."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio import measures
from skfolio.uncertainty_set import EmpiricalCovarianceUncertaintySet, EmpiricalMuUncertaintySet

from skchoquet.distortions import VaR
from tests.pairs.market import BOLD, GROUPS, POLICY, TIMID
from tests.pairs.parts import Part


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Part):
    """`figure(position)` is "<=", ">=" or "==" to a level. A Series of figures has one by asset.

    The `level` is a number, for a book of size 1, or the portfolio whose figure it is. It grows
    with the size of the book to the power `degree`.

    The user sets the parameter `name` to that level, beside those of `beside(market)`. For any
    other limit, `spell(market, level)` gives its parameters. `row` is its name in `limits_`.
    """

    figure: Callable
    sense: str = "<="
    _: KW_ONLY
    level: float | dict
    degree: int = 1
    beside: Callable = lambda market: {}
    spell: Callable | None = None
    row: str | None = None

    @property
    def parameter(self):
        """The first word of its name."""
        return self.name.split()[0]

    def parameters(self, market, level):
        own = {self.name: level} if self.spell is None else self.spell(market, level)
        return own | self.beside(market)

    def room(self, position, level):
        """How far each figure is inside the level, as a share of it. A breach is negative."""
        excess = (np.asarray(self.figure(position)) - level) / abs(level)
        return {"<=": -excess, ">=": excess, "==": -abs(excess)}[self.sense]

    def rows(self, position, level):
        """Its rows of `limits_`, and the figure that each should show."""
        name, figures = (self.row or self.name).format(level), self.figure(position)
        if isinstance(figures, pd.Series):
            return {f"{name}[{position.market.label(k)}]": x for k, x in figures.items()}
        return {name: figures}


def cap(name, figure, traits=(), **options):
    return Limit(name, figure, level=BOLD, traits=("other cap", *traits), **options)


def drawdown_cap(name, measure):
    return cap(name, lambda x: measure(measures.get_drawdowns(x.net), x.p), traits=("drawdown",))


def _stocks(weights):
    return weights[~weights.index.isin(GROUPS)]


def _short_in_b(market):
    return {"min_weights": market.by_asset({"B": -0.3 * market.size})}


def _policy_as(name):
    return lambda market: {name: market.holdings(POLICY)}


def _at_most_a_third_in_e(w):
    return w[-1] <= cp.sum(w) / 3


def _tracking_error(x):
    active = x.outcomes(x.weights - x.policy)
    return np.sqrt(active @ active / (len(active) - 1))


def _worst_mean(x):
    return x.mean - np.linalg.norm(x.w @ x.uncertainty(_uncertain_mean()))


def _worst_variance(x):
    geometry = x.uncertainty(EmpiricalCovarianceUncertaintySet())
    return x.variance + np.linalg.norm(np.kron(x.w, x.w) @ geometry)


def _uncertain_mean():
    return EmpiricalMuUncertaintySet(confidence_level=0.05)


_ON_THE_MEAN = ("reads means", "bounds the mean")
_INTEGER = ("integer", "by asset")

LIMITS_ON_WEIGHTS = [
    Limit("budget", lambda x: x.weights.sum(), "==", level=0.9),
    Limit(
        "min_budget",
        lambda x: x.weights.sum(),
        ">=",
        level=0.9,
        beside=lambda market: {"budget": None, "max_budget": market.size},
    ),
    Limit(
        "max_budget",
        lambda x: x.weights.sum(),
        level=1.0,
        beside=lambda market: {"budget": None, "min_budget": 0.9 * market.size},
    ),
    Limit(
        "min_weights",
        lambda x: x.weights[["A", "C", "E"]],
        ">=",
        level=0.15,
        spell=lambda market, level: {"min_weights": market.by_asset(dict.fromkeys("ACE", level))},
    ),
    Limit(
        "max_weights",
        lambda x: x.weights[["A", "E"]],
        level=0.48,
        spell=lambda market, level: {"max_weights": market.ceilings(A=0.48, E=0.48)},
    ),
    Limit("max_long", lambda x: x.weights.clip(lower=0).sum(), level=1.05, beside=_short_in_b),
    Limit("max_short", lambda x: -x.weights.clip(upper=0).sum(), level=0.05, beside=_short_in_b),
    Limit(
        "max_turnover",
        lambda x: x.trades[list("ABCDE")],
        level=0.2,
        beside=_policy_as("previous_weights"),
        traits=("trading", "by asset"),
    ),
    Limit(
        "max_total_turnover",
        lambda x: x.trades.sum(),
        level=0.5,
        beside=_policy_as("previous_weights"),
        traits=("trading",),
    ),
    Limit(
        "linear_constraints",
        lambda x: _stocks(x.weights).sum(),
        level=0.7,
        row="Stocks <= {}",
        spell=lambda market, level: {"linear_constraints": [f"Stocks <= {level}"]},
        beside=lambda market: {"groups": market.groups},
    ),
    Limit(
        "left_inequality",
        lambda x: x.weights["E"] - x.weights["C"],
        level=0.05,
        row="left_inequality[0]",
        spell=lambda market, level: {
            "left_inequality": market.vector({"E": 1, "C": -1}).to_numpy()[None],
            "right_inequality": np.array([level]),
        },
    ),
    Limit(
        "add_constraints",
        lambda x: x.weights["E"],
        level=1 / 3,
        row="add_constraints[0]",
        spell=lambda market, level: {"add_constraints": _at_most_a_third_in_e},
    ),
    Limit("cardinality", lambda x: len(x.held), level=3, degree=0, traits=_INTEGER),
    Limit(
        "group_cardinalities",
        lambda x: len(_stocks(x.held)),
        level=2,
        degree=0,
        row="group_cardinalities[Stocks]",
        spell=lambda market, level: {"group_cardinalities": {"Stocks": level}},
        beside=lambda market: {"groups": market.groups},
        traits=_INTEGER,
    ),
    Limit("threshold_long", lambda x: x.held, ">=", level=0.18, traits=_INTEGER),
    Limit(
        "threshold_short",
        lambda x: x.held[x.held < 0],
        level=-0.25,
        spell=lambda market, level: {
            "threshold_short": market.by_asset({"B": level}),
            "threshold_long": 0.01 * market.size,
        },
        beside=_short_in_b,
        traits=_INTEGER,
    ),
]

MAX_RISK = Limit("max_risk", lambda x: x.blended_risk or x.risk(), level=BOLD)

LIMITS_ON_RETURNS = [
    MAX_RISK,
    Limit("min_return", lambda x: x.mean, ">=", level=TIMID, traits=_ON_THE_MEAN),
    Limit("target_return", lambda x: x.mean, "==", level=POLICY, traits=_ON_THE_MEAN),
    Limit(
        "mu_uncertainty_set_estimator",
        _worst_mean,
        ">=",
        level=TIMID,
        row="min_return",
        spell=lambda market, level: {
            "min_return": level,
            "mu_uncertainty_set_estimator": _uncertain_mean(),
        },
        traits=(
            "uncertainty set",
            "offline",
            "needs a variance",
            "reads every column",
            *_ON_THE_MEAN,
        ),
    ),
    cap(
        "covariance_uncertainty_set_estimator",
        _worst_variance,
        degree=2,
        row="max_variance",
        spell=lambda market, level: {
            "max_variance": level,
            "covariance_uncertainty_set_estimator": EmpiricalCovarianceUncertaintySet(),
        },
        traits=("uncertainty set", "offline", "needs a variance", "reads every column"),
    ),
    cap(
        "max_tracking_risk",
        lambda x: x.risk(x.weights - x.policy),
        beside=_policy_as("benchmark_weights"),
        traits=("tracking",),
    ),
    cap(
        "max_tracking_error",
        _tracking_error,
        beside=_policy_as("benchmark_weights"),
        traits=("tracking",),
    ),
    cap(
        "max_tracking_error from y",
        _tracking_error,
        row="max_tracking_error",
        spell=lambda market, level: {"max_tracking_error": level},
        traits=("tracking", "reads y"),
    ),
    cap(
        "max_value_at_risk",
        lambda x: x.risk(distortion=VaR(0.1)),
        traits=("local search",),
        beside=lambda market: {"value_at_risk_beta": 0.9},
        warns="short for a value at risk",
    ),
    cap("max_variance", lambda x: x.variance, degree=2),
    cap("max_standard_deviation", lambda x: x.variance**0.5),
    cap("max_semi_variance", lambda x: measures.semi_variance(x.deviations, 0, x.p), degree=2),
    cap("max_semi_deviation", lambda x: measures.semi_deviation(x.deviations, 0, x.p)),
    cap(
        "max_mean_absolute_deviation",
        # As MeanRisk writes it. The two differ only if `mu` is not the scenarios' mean.
        lambda x: 2 * measures.first_lower_partial_moment(x.deviations, 0, x.p),
    ),
    cap(
        "max_first_lower_partial_moment",
        lambda x: measures.first_lower_partial_moment(x.deviations, 0, x.p),
    ),
    cap("max_gini_mean_difference", lambda x: measures.gini_mean_difference(x.net)),
    cap("max_worst_realization", lambda x: -x.net.min()),
    cap("max_cvar", lambda x: measures.cvar(x.net, 0.95, x.p)),
    cap("max_evar", lambda x: measures.evar(x.net, 0.95, x.p)),
    drawdown_cap("max_max_drawdown", lambda drawdowns, p: -drawdowns.min()),
    drawdown_cap("max_average_drawdown", measures.average_drawdown),
    drawdown_cap("max_ulcer_index", measures.ulcer_index),
    drawdown_cap("max_cdar", lambda drawdowns, p: measures.cdar(drawdowns, 0.95, p)),
    drawdown_cap("max_edar", lambda drawdowns, p: measures.edar(drawdowns, 0.95, p)),
]
