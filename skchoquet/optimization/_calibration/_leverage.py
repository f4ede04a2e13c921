"""The multiple of an optimiser's position that meets a target of risk, and the one held now."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from sklearn.base import clone

from skchoquet._fitting import assign, fit_estimator
from skchoquet._inputs import Dataset, Table, seems_per_cent
from skchoquet._quiet import quiet
from skchoquet._skfolio import Optimiser
from skchoquet._warnings import warn
from skchoquet.exceptions import InfeasibleProblemError, ParameterWarning
from skchoquet.optimization._problem import Scales, Settings


def largest_multiple(risk: Callable[[float], float], target: float, most: float) -> float:
    """The largest multiple up to `most` whose `risk`, a convex function, meets the target."""
    if risk(most) <= target:
        return float(most)
    safest = 0.0
    if risk(safest) > target:  # Selling everything costs more than that.
        safest = minimize_scalar(risk, bounds=(0, most)).x
    if risk(safest) > target:
        raise InfeasibleProblemError(
            f"target_risk={target:g} is infeasible: with the costs of trading, the attainable "
            f"range is [{risk(safest):.6g}, {risk(most):.6g}]."
        )
    return brentq(lambda multiple: risk(multiple) - target, safest, most, xtol=1e-300, rtol=1e-12)


def require_scalable(settings: Settings, max_leverage: float) -> None:
    """Refuse a cap that a multiple of the weights, up to `max_leverage`, could break."""
    for kind in settings.limits:
        grows = kind.scales is Scales.WITH_SIZE
        is_distance = kind.scales in (Scales.FROM_HOLDINGS, Scales.FROM_BENCHMARK)
        is_distance |= grows and settings.target_weights is not None
        if kind.sense == "<=" and (is_distance or (grows and max_leverage > 1)):
            raise ValueError(f"`target_risk` rescales the weights, and could break `{kind.name}`.")


def check_multiple(settings: Settings, multiple: float) -> None:
    """For the optimiser that chose the weights, which may be a fallback, and their multiple.

    A return target chooses the proportions, and the risk target then has the last word.
    """
    if multiple != 1:
        require_scalable(settings, multiple)
    for kind in settings.limits:
        if kind.needs_means and (multiple < 1 or (multiple > 1 and kind.sense == "==")):
            warn(
                f"`{kind.name}` holds for the estimator's weights, but `target_risk` has "
                f"multiplied those, and their expected return, by {multiple:.3g}.",
                ParameterWarning,
                about="scaled return",
            )


def warn_if_out_of_reach(target: float, risk: float, table: Table) -> None:
    """A target of 100% or more, far above the most that can be had, was meant in per cent."""
    if target >= 1 and target > 10 * risk and not seems_per_cent(table):
        warn(
            f"target_risk={target:g} is far above the risk at `max_leverage`, {risk:.3g}. Give it "
            "in the unit of the returns: 0.1, and not 10, for ten per cent.",
            ParameterWarning,
            about="target_risk",
        )


def held_multiple(optimiser: Optimiser, holdings: Any, data: Dataset) -> float:
    """How many times the optimiser's own position the holdings are, as an earlier target left them.

    A budget shows it. Without one, as in a neutral book, the gross exposure does, beside that of
    the portfolio that the optimiser would choose if trading were free.
    """
    held = np.asarray(list(holdings.values()) if isinstance(holdings, Mapping) else holdings)
    if budget := optimiser.get_params().get("budget", 1.0):
        multiple = held.sum() / budget
    else:
        changes = {"transaction_costs": 0.0, "fallback": None, "raise_on_failure": False}
        changes["inertia"] = 0.0
        with quiet():
            free = assign(clone(optimiser), **changes)
            weights = fit_estimator(free, "fit", data, data.metadata).weights_
        multiple = (
            0.0 if weights is None else np.abs(held).sum() / (np.abs(weights).sum() or np.inf)
        )
    return float(multiple) if multiple > 0 else 1.0
