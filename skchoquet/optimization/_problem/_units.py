"""Limits and holdings that look to be in per cent or in money, beside a budget in shares.

A limit is doubted only if it is too loose ever to bind. One that is too tight is infeasible, and
gets an error of its own.
"""

import re
from collections.abc import Iterator

import numpy as np

from skchoquet._skfolio import PATH_CAPS
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem._formulation import Formulation

_ROUND_AND_LOOSE = 5.0  # Below this, a loose limit is more likely a way to write "none".
_OUT_OF_SCALE = 10.0  # Leverage and drift stay below this factor, and per cent is ten times more.
_ON_EXPOSURE = ("max_long", "max_short", "max_turnover", "max_total_turnover")
_PLAIN_CAP = re.compile(r"[^*]*<=\s*(\d+\.?\d*)\s*")


def warn_of_wrong_units(formulation: Formulation) -> None:
    book, settings = formulation.book, formulation.settings
    budgets = [abs(end) for end in (book.least, book.most) if np.isfinite(end)]
    size = max([1.0, *budgets])
    for name, value in (*_loose_on_weights(formulation, size), *_loose_on_risk(formulation, size)):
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
        values = formulation.terms.per_asset(name)
        largest = values if isinstance(values, float) else values.max()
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


def _exposures(formulation: Formulation) -> tuple[float, float]:
    """The most that the bounds and the budget allow the book to be long, and short."""
    lower, upper, least, most = formulation.book
    long, short = upper.clip(0).sum(), -lower.clip(None, 0).sum()
    return min(long, most + short), min(short, long - least)


def _loose_on_weights(formulation: Formulation, size: float) -> Iterator[tuple[str, float]]:
    settings, (lower, upper, least, most) = formulation.settings, formulation.book
    asked = {"max_weights": _largest(upper), "min_weights": _largest(-lower)}
    asked |= {name: _largest(getattr(settings, name)) for name in _ON_EXPOSURE}
    if settings.linear_constraints is not None and formulation.distribution.factor_model is None:
        found = map(_PLAIN_CAP.fullmatch, map(str, np.ravel(settings.linear_constraints)))
        asked |= {cap[0]: float(cap[1]) for cap in found if cap}
    if max(asked.values()) <= size:
        return
    long, short = _exposures(formulation)
    reaches = dict(zip(_ON_EXPOSURE, (long, short, *[2 * (long + short)] * 2), strict=True))
    reaches["max_weights"] = most - lower.clip(None, 0).sum()
    reaches["min_weights"] = upper.clip(0).sum() - least
    for name, value in asked.items():
        # A cap of 2 on each of a hundred assets would leave room for the budget as per cent too.
        could_be_meant = name == "max_weights" and 0 < least <= upper.sum() / 100
        is_telling = could_be_meant or value >= _ROUND_AND_LOOSE * size
        if is_telling and value > max(reaches.get(name, long + short), size):
            yield name, -value if name == "min_weights" else value


def _loose_on_risk(formulation: Formulation, size: float) -> Iterator[tuple[str, float]]:
    """Caps of more than the whole portfolio, on returns that look like fractions."""
    for limit in formulation.limits:
        if limit.sense != "<=" or limit.degree == 0 or (value := _largest(limit.values)) <= size:
            continue
        gross = min(sum(_exposures(formulation)), _OUT_OF_SCALE * size)
        is_fraction = formulation.unit < (0.1 if limit.name in PATH_CAPS else 0.5)
        if is_fraction and value > 6 * gross * formulation.scaling.spreads.max():
            yield limit.name, value


def _holdings_out_of_scale(formulation: Formulation, size: float) -> Iterator[str]:
    book, training = formulation.book, formulation.training
    widest = max(book.upper.max(), -book.lower.min(), 1.0)
    has_budget = np.isfinite(book.least) and np.isfinite(book.most)
    given = {
        "previous_weights": formulation.terms.holdings,
        "benchmark_weights": training.benchmark,
    }
    for name in ("target_weights", "shrinkage_target"):
        if (value := getattr(formulation.settings, name)) is not None:
            given[name] = training.per_asset(value, name)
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
