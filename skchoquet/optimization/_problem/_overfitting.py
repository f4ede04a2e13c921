"""The warning that a quantile was fitted to too few scenarios."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver import NonconvexRisk, RiskTerm
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.optimization._problem._formulation import Formulation

# Each free weight can lift about one loss out of the tail. With ten losses to each, the tail is
# then a tenth more likely than it seems.
_FEWEST_AN_ASSET = 10


def warn_of_overfitting(formulation: Formulation, weights: Array, goal: list[RiskTerm]) -> None:
    """For the terms of the `goal`, and of each cap that binds, that give their tail no weight."""
    fitted, active = list(goal), weights - formulation.target
    for limit in (each for each in formulation.limits if not (each.is_convex or each.is_lifted)):
        risk = formulation.unit * max(t.risk.value(t.exposure_of(active)) for t in limit.terms)
        net = risk + formulation.terms.costs_by_asset(weights).sum()
        fitted += limit.terms * bool(net >= limit.value - 1e-3 * abs(limit.value))
    risks = [term.risk for term in fitted if isinstance(term.risk, NonconvexRisk)]
    tails = [risk.ignored * risk.scenarios.effective_size for risk in risks if risk.ignored]
    n_held = np.count_nonzero((weights != 0) & (formulation.bounds.room(weights) > 0))
    if tails and min(tails) < _FEWEST_AN_ASSET * n_held:
        warn(
            f"The history is short for a value at risk: only {min(tails):.0f} scenarios lie beyond "
            f"its level, for {n_held} assets held. The weights are fitted to those few, so expect "
            "a higher value at risk on new data. Use a long simulated table, or the expected "
            "shortfall.",
            DataWarning,
            about="few scenarios beyond a quantile",
        )
