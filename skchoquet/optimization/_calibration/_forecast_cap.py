"""A cap on risk, tightened until the forecast of that risk meets it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skchoquet._fitting import assign, fit_estimator
from skchoquet._inputs import Dataset
from skchoquet._neighbour import starting_from
from skchoquet._quiet import quiet
from skchoquet._skfolio import Assets, aligned_parameters
from skchoquet._warnings import warn
from skchoquet.distortions import distortion_or_default
from skchoquet.distributions import Sample
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._calibration._cross_fit import Trial, least_risk, try_out
from skchoquet.optimization._calibration._refits import without_fallback

_SLACK = 0.005  # The forecast may end this share of the risk's size below the cap.
_MAX_STEPS = 20


class _Try(NamedTuple):
    cap: float  # In sample.
    excess: float  # How far its forecast is above the aim, which is just under the limit.


def meet_cap(
    first: Trial,
    data: Dataset,
    n_folds: int,
    n_jobs: int | None,
    rival: Callable[[Trial], float] | None = None,
) -> Trial:
    """Search the in-sample cap whose forecast is just under `max_risk`, by the secant method.

    The cap must also hold for any `rival` forecast of the same risk.
    """

    measure = partial(capped_forecast, rival=rival)
    limit, optimiser = float(np.squeeze(first.fitted.max_risk)), without_fallback(first.fitted)
    if (forecast := measure(first)) <= limit:
        return first

    def fit(model: Any) -> Any:
        with starting_from(first.weights), quiet():  # The first fit has said what there is to say.
            return fit_estimator(model, "fit", data, data.metadata)

    least = fit(least_risk(optimiser)).risk_
    slack = _SLACK * max(abs(limit), forecast - least)
    floor = least + 1e-4 * slack  # A cap at the very least risk would leave the solver no room.
    aim = limit - slack / 2
    high, low, best = _Try(first.fitted.risk_, forecast - aim), None, first
    for step in range(_MAX_STEPS):
        if low is None:
            cap = max(high.cap - 2**step * high.excess, floor)
        else:
            share = np.clip(low.excess / (low.excess - high.excess), 0.1, 0.9)
            cap = low.cap + share * (high.cap - low.cap)
        tightened = fit(assign(without_fallback(optimiser), max_risk=cap))
        trial = try_out(tightened, data, n_folds, n_jobs, first)
        if (forecast := measure(trial)) <= limit:
            low, best = _Try(cap, forecast - aim), trial
        elif cap == floor:
            raise InfeasibleProblemError(
                f"max_risk={limit:g} is infeasible as a forecast: the least risk is {least:.6g} in "
                f"sample, and its forecast is {forecast:.6g}."
            )
        else:
            high = _Try(cap, forecast - aim)
        # With integer constraints the forecast may jump across the cap.
        if low and (low.excess >= -slack / 2 or high.cap - low.cap <= slack / 10):
            return best
    warn(
        f"The search stopped at a forecast of {measure(best):.6g}, which meets "
        f"max_risk={limit:g} with room to spare.",
        ConvergenceWarning,
    )
    return best


def capped_forecast(trial: Trial, rival: Callable[[Trial], float] | None) -> float:
    """The optimiser's own `risk_` plus its optimism, or the `rival` forecast if that is higher."""
    fitted, held_out = trial.fitted, trial.held_out
    nu, benchmark = distortion_or_default(fitted.distortion), np.zeros(1)
    if fitted.target_weights is not None:  # The risk is then that of the deviation from them.
        assets, given = Assets.of(fitted), {"target_weights": fitted.target_weights}
        given |= aligned_parameters(given, trial.refits.data.table.columns)
        target = assets.read(given["target_weights"], "target_weights")
        benchmark = trial.refits.outcomes(assets.widen(target))
    seen = Sample(trial.in_sample - benchmark, held_out.probabilities)
    coming = replace(held_out, outcomes=held_out.outcomes - benchmark).forecast()
    own = fitted.risk_ + choquet_expectation(seen, nu) - choquet_expectation(coming, nu)
    return own if rival is None else max(own, rival(trial))
