"""Limits and holdings that look to be in per cent, in money, or for another span than they are.

A limit is doubted only if it is too loose ever to bind. One that is too tight is infeasible, and
gets an error of its own.
"""

import re
from collections.abc import Iterator

import numpy as np

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._limit_kind import LimitKind, Scales, Unit

_ROUND_AND_LOOSE = 5.0  # Below this, a loose limit is more likely a way to write "none".
_OUT_OF_SCALE = 10.0  # Leverage and drift stay below this factor, and per cent is ten times more.
_PLAIN_CAP = re.compile(r"[^*]*<=\s*(\d+\.?\d*)\s*")


def warn_of_wrong_units(formulation: Formulation) -> None:
    settings, size = formulation.settings, _size(formulation)
    for name, value in _loose_on_weights(formulation, size):
        warn(
            f"`{name}` is {value:g}, which is too loose to have any effect. Limits are fractions, "
            "not per cent or money: write 25% as 0.25. For no limit, pass None.",
            ParameterWarning,
        )
    for name in _holdings_out_of_scale(formulation, size):
        warn(
            f"`{name}` is out of scale with the budget and the bounds. Give it in their unit: as "
            "fractions of the portfolio, not per cent or money.",
            ParameterWarning,
        )
    for name in ("transaction_costs", "management_fees", "risk_free_rate"):
        largest = formulation.terms.per_asset(name).max()
        if largest > max(3 * formulation.unit, 0.05):
            warn(
                f"`{name}` reaches {largest:g}, where the typical asset's return deviates by "
                f"{formulation.unit:.2g}. It is in the returns' unit and for one scenario's span: "
                "beside fractions, not per cent or basis points.",
                ParameterWarning,
            )
    if (settings.inertia or 0) > 1:
        warn(
            f"`inertia` is {settings.inertia:g}, which stops nearly all trading. It is a fraction "
            "of a trade's risk, not per cent: 0.015 is usual.",
            ParameterWarning,
        )


def warn_of_loose_caps(formulation: Formulation, weights: Array, own_risk: float) -> None:
    """Warn of a cap far above the figure of these `weights`, which no portfolio comes near."""
    if np.array_equal(*formulation.terms.bounds):  # A given book is only checked against its caps.
        return
    for kind, values in formulation.settings.limits.items():
        if kind.ceiling is None or not np.isfinite(cap := float(np.min(values))):
            continue
        if cap == _size(formulation):  # The whole portfolio is a common way to write "no limit".
            continue
        # The optimiser's own risk may hold more than the scenarios show, such as ambiguity.
        is_slack = cap > (2 * max(own_risk, 0.0) if kind.name == "max_risk" else 0.0)
        if is_slack and _is_beyond_reach(formulation, kind, cap ** (1 / kind.degree), weights):
            rows = formulation.training.prior.span
            span = "one observation" if rows == 1 else f"{rows} observations"
            warn(
                f"`{kind.name}` is {cap:g}, which is too loose to have any effect. It is read for "
                f"the span of one scenario, which is {span}, and is not annualised. It is in the "
                "returns' unit, not per cent or money: write 25% as 0.25. For no limit, pass None.",
                ParameterWarning,
            )


def _is_beyond_reach(formulation: Formulation, kind: LimitKind, cap: float, weights: Array) -> bool:
    """A convex risk is at most that of the whole exposure in the one asset that is riskiest.

    A volatility for a year is several times a day's or a month's, which one wild asset may match
    all the same. So a cap that is usually stated for a year is not held to the wildest tenth.
    """
    training, law = formulation.training, formulation.distribution
    benchmark = training.benchmark_under(law) if kind.scales is Scales.FROM_BENCHMARK else 0.0

    def reaches(outcomes: Array) -> bool:
        assert kind.ceiling is not None
        return kind.ceiling(training.settings, outcomes, training.prior.probabilities) >= cap

    if reaches(2 * (law.returns @ weights - benchmark)):
        return False
    long, short = _exposures(formulation)
    gross = min(long + short, _OUT_OF_SCALE * max(_size(formulation), np.abs(weights).sum()))
    assets = np.argsort(-formulation.scaling.spreads)
    assets = assets[len(assets) // 10 :] if kind.is_quoted_yearly else assets
    sides = [side for side, room in ((gross, long), (-gross, short)) if room > 0]
    return not any(reaches(side * law.returns[:, k] - benchmark) for k in assets for side in sides)


def _size(formulation: Formulation) -> float:
    ends = formulation.bounds.least, formulation.bounds.most
    return max([1.0, *(abs(end) for end in ends if np.isfinite(end))])


def _exposures(formulation: Formulation) -> tuple[float, float]:
    """The most that the bounds and the budget allow the book to be long, and short."""
    lower, upper, least, most = formulation.bounds
    long, short = upper.clip(0).sum(), -lower.clip(None, 0).sum()
    return min(long, most + short), min(short, long - least)


def _loose_on_weights(formulation: Formulation, size: float) -> Iterator[tuple[str, float]]:
    settings, (lower, upper, least, most) = formulation.settings, formulation.bounds
    asked = {"max_weights": _largest(upper), "min_weights": _largest(-lower)}
    for kind, given in settings.limits.items():
        caps_weights = kind.unit is Unit.WEIGHT and kind.sense == "<="
        if caps_weights and kind.name not in (*asked, "max_budget"):
            asked[kind.name] = _largest(given)
    if settings.linear_constraints is not None and formulation.distribution.factor_model is None:
        found = map(_PLAIN_CAP.fullmatch, map(str, np.ravel(settings.linear_constraints)))
        asked |= {cap[0]: float(cap[1]) for cap in found if cap}
    if max(asked.values()) <= size:
        return
    long, short = _exposures(formulation)
    reaches = dict.fromkeys(settings.limits_that(Scales.FROM_HOLDINGS), 2 * (long + short))
    reaches |= {"max_long": long, "max_short": short}
    reaches["max_weights"] = most - lower.clip(None, 0).sum()
    reaches["min_weights"] = upper.clip(0).sum() - least
    for name, value in asked.items():
        # A cap of 2 on each of a hundred assets would leave room for the budget as per cent too.
        could_be_meant = name == "max_weights" and 0 < least <= upper.sum() / 100
        is_telling = could_be_meant or value >= _ROUND_AND_LOOSE * size
        if is_telling and value > max(reaches.get(name, long + short), size):
            yield name, -value if name == "min_weights" else value


def _holdings_out_of_scale(formulation: Formulation, size: float) -> Iterator[str]:
    bounds, training = formulation.bounds, formulation.training
    widest = max(bounds.upper.max(), -bounds.lower.min(), 1.0)
    has_budget = np.isfinite(bounds.least) and np.isfinite(bounds.most)
    given = {
        "previous_weights": formulation.terms.holdings,
        "benchmark_weights": training.benchmark,
    }
    for name in ("target_weights", "shrinkage_target"):
        if (value := getattr(formulation.settings, name)) is not None:
            given[name] = training.assets.read(value, name)
    for name, weights in given.items():
        if weights is None or not weights.any():
            continue
        total = abs(weights.sum())
        is_too_large = np.abs(weights).max() > _OUT_OF_SCALE * widest
        is_too_large |= has_budget and total > _OUT_OF_SCALE * size
        # Only the holdings may be a small part of the budget, when new money comes in.
        is_too_small = name != "previous_weights" and 0.5 < total < size / _OUT_OF_SCALE
        if is_too_large or is_too_small:
            yield name


def _largest(values: object) -> float:
    """The largest finite one, or 0."""
    if values is None:
        return 0.0
    array = np.asarray(values, dtype=float)
    return float(array.max(initial=0.0, where=np.isfinite(array)))
