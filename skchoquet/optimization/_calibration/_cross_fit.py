"""The law of an optimised portfolio's coming return, from scenarios that did not choose it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from skfolio.optimization import ObjectiveFunction
from sklearn.base import clone

from skchoquet._arrays import Array, Indices
from skchoquet._failures import is_bug
from skchoquet._fitting import assign, with_attributes
from skchoquet._inputs import Dataset
from skchoquet._parallel import run_all
from skchoquet._quiet import quiet
from skchoquet._sampling_error import default_lags, error_of_mean, risk_error, shortfalls
from skchoquet._skfolio import Optimiser, parameters_of
from skchoquet.distortions import Distortion
from skchoquet.distributions import Sample
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._calibration._path_folds import tried_on_fold, widened
from skchoquet.optimization._calibration._refits import (
    Refits,
    chooser_of,
    coming_law,
    deal,
    scenarios_of,
    single_portfolio,
)
from skchoquet.optimization._problem import Scales, read_settings
from skchoquet.prior import is_demeaned

_NOT_HELD_OUT = (
    "The prior's scenarios come from a model of all the rows, so none of them is held out, and the "
    "forecast may be far too low. Use a prior that keeps the rows, such as `TailPrior`."
)
# Gauss and Hermite's rule of three points, for a standard normal variable.
_NODES, _MASSES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The return in each scenario, before costs, of weights that were fitted without it."""

    outcomes: Array
    probabilities: Array
    n_lags: int
    is_unlevered: bool  # Whether the position is long, and so cannot lose more than everything.
    caveat: str = ""  # What kept the outcomes from being truly held out.
    copies: float = 1.0  # The scenarios to each past row. More paths are no more evidence.

    def forecast(self, scale: float = 1.0, cost: float = 0.0) -> Sample:
        """Their law, with its spread made lognormal by as much as the losses leave it in doubt."""
        p = self.probabilities
        squares = shortfalls(self.outcomes, p) ** 2
        # A gain far beyond any loss must not move the centre from which losses are widened.
        ceiling = np.median(self.outcomes) + 3 * np.sqrt(squares.max())
        mean = p @ np.minimum(self.outcomes, ceiling)
        downside = float(p @ squares)
        doubt = error_of_mean(squares / downside - 1, p, self.n_lags) / 2 if downside else 0.0
        doubt *= np.sqrt(self.copies)
        deviations = np.outer(np.exp(doubt * _NODES), self.outcomes - mean).ravel()
        # Doubt about the spread is no reason to go from the worst outcome to past ruin.
        floor = -1.0 if self.is_unlevered and self.outcomes.min() >= -1 else -np.inf
        outcomes = np.maximum(mean + deviations, floor)
        return Sample(scale * outcomes - cost, np.outer(_MASSES, p).ravel())

    def standard_error(self, distortion: Distortion) -> float:
        error = risk_error(self.outcomes, self.probabilities, distortion, self.n_lags)
        return error * self.copies**0.5

    def relative_error(self, distortion: Distortion) -> float:
        spread = _spread(self.outcomes, self.probabilities, distortion)
        return self.standard_error(distortion) / spread if spread else 0.0


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted optimiser, with its outcomes in sample and on the scenarios left out."""

    fitted: Any
    refits: Refits
    in_sample: Array
    held_out: HeldOut

    @property
    def weights(self) -> Array:
        return self.fitted.weights_

    def optimism(self, distortion: Distortion, horizon: float) -> float:
        """How many times wider the losses are on the scenarios left out, and at least 1.

        An optimiser flatters one row's tail more than its volatility, but the risk of a long sum
        depends on the volatility alone.
        """
        p, both = self.held_out.probabilities, (self.in_sample, self.held_out.outcomes)
        seen, unseen = np.array([[_spread(x, p, distortion), p @ np.abs(x - p @ x)] for x in both])
        if (seen <= 1e-6 * unseen).any() or not unseen.all():
            return 1.0
        in_tail, in_size = unseen / seen
        return max(float(in_size * (in_tail / in_size) ** (1 / horizon)), 1.0)


def _spread(outcomes: Array, probabilities: Array, distortion: Distortion) -> float:
    """The risk of the shortfalls from the median, which ignores the mean and any gain."""
    return -choquet_expectation(
        Sample(-shortfalls(outcomes, probabilities), probabilities), distortion
    )


def try_out(
    fitted: Optimiser, data: Dataset, n_folds: int, n_jobs: int | None, earlier: Trial | None = None
) -> Trial:
    """Cross-fit an optimiser that was fitted on `data`. An `earlier` trial had the same prior."""
    weights, fold_fits = single_portfolio(fitted), earlier.refits.fold_fits if earlier else None
    refits = Refits(scenarios_of(fitted, data), data, fold_fits)
    in_sample, p = refits.outcomes(weights), refits.probabilities
    outcomes, caveat = in_sample, ""
    if (chooser := chooser_of(fitted)) is not None:  # No scenario chose the previous weights.
        hold_out = _hold_out_rows if refits.prior.is_simulated else _hold_out
        outcomes, caveat = hold_out(_trading_freely(chooser), refits, in_sample, n_folds, n_jobs)
    if (law := coming_law(refits.prior)) is not refits.law:
        outcomes = outcomes + np.nan_to_num(law.mu) @ weights - p @ in_sample
    is_unlevered = weights.min() >= -1e-9 and weights.sum() <= 1 + 1e-9
    is_unlevered &= not (data.table.values < -1).any()  # Or else they are not fractions.
    n_lags = 0 if refits.rows is None else default_lags(int(np.count_nonzero(p)))
    is_of_rows = (refits.horizon > 1 or refits.rows is not None) and not refits.prior.is_given
    copies = max(len(p) / len(data.table), 1.0) if is_of_rows else 1.0
    held_out = HeldOut(outcomes, p, n_lags, bool(is_unlevered), caveat, copies)
    return Trial(fitted, refits, in_sample, held_out)


def _trading_freely(optimiser: Optimiser) -> Optimiser:
    """The holdings were chosen on nearly these rows, so a refit held near them has seen all."""
    settings = read_settings(parameters_of(optimiser))
    freed: dict[str, Any] = dict.fromkeys(settings.limits_that(Scales.FROM_HOLDINGS))
    return with_attributes(optimiser, **freed | ({"inertia": 0.0} if settings.inertia else {}))


def _hold_out_rows(
    chooser: Optimiser, refits: Refits, in_sample: Array, n_folds: int, n_jobs: int | None
) -> tuple[Array, str]:
    """For simulated paths: refit the optimiser on those that avoid each fold of the past rows."""
    attempt = partial(_attempt, partial(tried_on_fold, refits, n_folds), chooser)
    found = run_all(attempt, range(n_folds), n_jobs)
    errors = [result for result in found if isinstance(result, Exception)]
    if solved := [result for result in found if not isinstance(result, Exception)]:
        in_sample = widened(in_sample, refits.probabilities, solved, n_folds)
    return in_sample, _caveat(errors, n_folds)


def _hold_out(
    chooser: Optimiser, refits: Refits, in_sample: Array, n_folds: int, n_jobs: int | None
) -> tuple[Array, str]:
    """Refit the optimiser without each fold, and apply those weights to that fold."""
    p, folds = refits.probabilities, deal(np.flatnonzero(refits.probabilities), n_folds)
    found = run_all(partial(_attempt, partial(_outcomes_without, refits), chooser), folds, n_jobs)
    outcomes, is_solved = in_sample.copy(), np.zeros(len(p), dtype=bool)
    for fold, theirs in zip(folds, found, strict=True):
        if not isinstance(theirs, Exception):
            outcomes[fold], is_solved[fold] = _at_like_risk(theirs, in_sample, p, fold)[fold], True
    errors = [result for result in found if isinstance(result, Exception)]
    if errors and (seen := p[is_solved] @ in_sample[is_solved] ** 2):
        outcomes[~is_solved] *= np.sqrt(p[is_solved] @ outcomes[is_solved] ** 2 / seen)
    if is_demeaned(refits.law):
        outcomes -= p @ outcomes
    is_learned = refits.rows is None and not refits.prior.is_given
    return outcomes, _caveat(errors, n_folds) or _NOT_HELD_OUT * is_learned


def _caveat(errors: list[Exception], n_folds: int) -> str:
    if len(errors) == n_folds:
        return (
            "The estimator had no solution on any fold, so the forecast keeps its optimism and "
            f"may be far too low. The first said: {errors[0]}"
        )
    if errors:
        return (
            f"The estimator had no solution on {len(errors)} of the folds. The forecast assumes "
            f"that it flatters itself there as it does on the others. The first said: {errors[0]}"
        )
    return ""


def _at_like_risk(theirs: Array, real: Array, probabilities: Array, fold: Indices) -> Array:
    """A fold's outcomes, rescaled as far as its portfolio is plainly not as risky as the real one.

    One that minimises risk wins on its own rows and loses on all, and is left alone. One that
    chases returns may hold quite other assets, and then both comparisons agree.
    """
    kept = probabilities.copy()
    kept[fold] = 0
    ours, its = (
        np.sqrt([p @ (x - p @ x) ** 2 for p in (kept / kept.sum(), probabilities)])
        for x in (real, theirs)
    )
    if its[1] <= 1e-6 * ours[1]:  # It holds cash, which no scale makes risky.
        return real
    if its[0] <= 1e-6 * its[1]:
        return theirs
    scale, mean = np.median([*(ours / its), 1.0]), probabilities @ theirs
    return mean + scale * (theirs - mean)


def _outcomes_without(refits: Refits, optimiser: Optimiser, fold: Indices) -> Array:
    return refits.outcomes(refits.without(optimiser, fold).weights_)


def _attempt(
    refit: Callable[[Optimiser, Any], Array], optimiser: Optimiser, fold: Any
) -> Array | Exception:
    try:
        with quiet():  # The fit on all the rows has said what there is to say.
            return refit(optimiser, fold)
    except Exception as error:
        if is_bug(error):
            raise
        is_capped = getattr(optimiser, "max_risk", None) is not None
        if isinstance(error, InfeasibleProblemError) and is_capped:
            return _attempt(refit, least_risk(optimiser), fold)  # As near as it gets.
        return error


def least_risk(optimiser: Optimiser) -> Optimiser:
    """A clone that minimises the risk that the optimiser caps."""
    changes = {"max_risk": None, "utility": None, "risk_aversion": 1.0}
    return assign(clone(optimiser), objective_function=ObjectiveFunction.MINIMIZE_RISK, **changes)
