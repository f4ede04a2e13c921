"""The law of an optimised portfolio's coming return, from scenarios that did not choose it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfolio.exceptions import OptimizationError
from skfolio.optimization import BenchmarkTracker, ObjectiveFunction
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import Dataset
from skchoquet._sampling_error import default_lags, error_of_mean, risk_influence
from skchoquet._skfolio import PATH_CAPS
from skchoquet.distortions import Distortion
from skchoquet.distributions import Sample
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.optimization._calibration._refits import Refits, fitted_prior, single_portfolio
from skchoquet.prior import is_demeaned

_BLOCKS_A_FOLD = 2
# Gauss and Hermite's rule of three points, for a standard normal variable.
_NODES, _MASSES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The return in each scenario, before costs, of weights that were fitted without it."""

    outcomes: Array
    probabilities: Array
    n_lags: int
    n_failed: int = 0

    def forecast(self, scale: float = 1.0, cost: float = 0.0) -> Sample:
        """Their law, with its spread made lognormal by as much as the sample leaves it in doubt."""
        p, mean = self.probabilities, self.probabilities @ self.outcomes
        squares = (self.outcomes - mean) ** 2
        variance = float(p @ squares)
        doubt = error_of_mean(squares / variance - 1, p, self.n_lags) / 2 if variance else 0.0
        deviations = np.outer(np.exp(doubt * _NODES), self.outcomes - mean).ravel()
        return Sample(scale * (mean + deviations) - cost, np.outer(_MASSES, p).ravel())

    def standard_error(self, distortion: Distortion) -> float:
        influence = risk_influence(self.outcomes, self.probabilities, distortion)
        return error_of_mean(influence, self.probabilities, self.n_lags)

    def warn_of_failures(self) -> None:
        if self.n_failed:
            warnings.warn(
                f"The estimator had no solution on {self.n_failed} of the folds. The forecast "
                "assumes that it flatters itself there as it does on the others.",
                stacklevel=4,
            )


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted optimiser, with its outcomes in sample and on the scenarios left out."""

    fitted: Any
    refits: Refits
    in_sample: Array
    held_out: HeldOut


def try_out(fitted: Any, data: Dataset, n_folds: int, n_jobs: int | None) -> Trial | None:
    """Cross-fit an optimiser that was fitted on `data`. If it has no weights, there is no trial."""
    if fitted.weights_ is None:
        return None
    refits = Refits(fitted_prior(fitted, data), data)
    in_sample = refits.outcomes(single_portfolio(fitted))
    return Trial(fitted, refits, in_sample, _hold_out(fitted, refits, in_sample, n_folds, n_jobs))


def _hold_out(
    fitted: Any, refits: Refits, in_sample: Array, n_folds: int, n_jobs: int | None
) -> HeldOut:
    """Refit the optimiser without each fold, and apply those weights to that fold."""
    p = refits.probabilities
    n_lags = 0 if refits.rows is None else default_lags(int(np.count_nonzero(p)))
    chooser = fitted if fitted.fallback_ is None else fitted.fallback_
    if isinstance(chooser, str):  # The previous weights, which no scenario chose.
        return HeldOut(in_sample, p, n_lags)
    folds = _folds(p, n_folds)
    found = Parallel(n_jobs)(delayed(_weights_without)(chooser, refits, fold) for fold in folds)
    errors = [result for result in found if isinstance(result, Exception)]
    if 2 * len(errors) >= n_folds:
        errors[0].add_note(f"Cross-fitting failed in this way on {len(errors)} of {n_folds} folds.")
        raise errors[0]
    outcomes, is_solved = in_sample.copy(), np.zeros(len(p), dtype=bool)
    for fold, weights in zip(folds, found, strict=True):
        if not isinstance(weights, Exception):
            theirs = _at_like_risk(refits.outcomes(weights), in_sample, p, fold)
            outcomes[fold], is_solved[fold] = theirs[fold], True
    if errors and (seen := p[is_solved] @ in_sample[is_solved] ** 2):
        outcomes[~is_solved] *= np.sqrt(p[is_solved] @ outcomes[is_solved] ** 2 / seen)
    if is_demeaned(refits.law):
        outcomes -= p @ outcomes
    return HeldOut(outcomes, p, n_lags, len(errors))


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


def require_soundness(estimator: Any) -> None:
    """Refuse what a fit on some of the scenarios would misread."""
    require_prior(estimator)
    measure = getattr(getattr(estimator, "risk_measure", None), "value", "")
    names = [name for name in PATH_CAPS if getattr(estimator, name, None) is not None]
    if f"max_{measure}" in PATH_CAPS or "drawdown" in measure:
        names.append("risk_measure")
    if names:
        raise ValueError(
            f"`{names[0]}` cannot be cross-fitted: a drawdown needs the whole path of returns, "
            "and a fold has gaps. Use the estimator alone."
        )


def require_prior(estimator: Any) -> None:
    """Raise unless the estimator has a prior of the assets' own returns."""
    if not hasattr(estimator, "prior_estimator"):
        raise TypeError(
            f"`estimator` must be an optimiser with a `prior_estimator`, whose scenarios give the "
            f"forecast. {type(estimator).__name__} has none."
        )
    if isinstance(estimator, BenchmarkTracker):
        raise ValueError(
            "`BenchmarkTracker` has a prior of excess returns, which says nothing of the "
            "portfolio's own risk. Use `MeanRisk` with `max_tracking_error`."
        )


def _folds(probabilities: Array, n_folds: int) -> list[Indices]:
    """Deal runs of scenarios to the folds in turn.

    A row resembles its neighbours, so leaving out single rows would miss how a market drifts.
    """
    possible = np.flatnonzero(probabilities)
    if len(possible) < max(n_folds, 3):
        raise ValueError(
            f"n_folds={n_folds} needs at least {max(n_folds, 3)} scenarios, but the prior has "
            f"n_samples={len(possible)}."
        )
    blocks = np.array_split(possible, _BLOCKS_A_FOLD * n_folds)
    return [np.concatenate(blocks[fold::n_folds]) for fold in range(n_folds)]


def _weights_without(optimiser: Any, refits: Refits, fold: Indices) -> Array | Exception:
    try:
        return refits.without(optimiser, fold).weights_
    except (OptimizationError, ValueError) as error:
        if (
            isinstance(error, InfeasibleProblemError)
            and getattr(optimiser, "max_risk", None) is not None
        ):
            return _weights_without(least_risk(optimiser), refits, fold)  # As near as it gets.
        return error


def least_risk(optimiser: Any) -> Any:
    """A clone that minimises the risk that the optimiser caps."""
    changes = {"max_risk": None, "utility": None, "risk_aversion": 1.0}
    return clone(optimiser).set_params(
        objective_function=ObjectiveFunction.MINIMIZE_RISK, **changes
    )
