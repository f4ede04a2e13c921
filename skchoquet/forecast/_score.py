"""What a forecast is judged on: its outcome, and a proper score."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skchoquet._arrays import Array
from skchoquet.distortions import CVaR, Distortion, Mixture, VaR, require_concave
from skchoquet.distributions import Sample, cumulative
from skchoquet.measures import choquet_expectation

_N_LEVELS = 200  # A smooth distortion is read as a mixture of this many CVaRs.


ScoringRule: TypeAlias = Callable[[Array, Sample], Array]


def has_score(distortion: Distortion) -> bool:
    return isinstance(distortion, VaR) or distortion.is_concave


def scoring_rule(distortion: Distortion, user: str) -> ScoringRule:
    """The score of each return against a forecast, whose mean is least if the risk is right."""
    if isinstance(distortion, VaR):
        return partial(pinball_losses, quantile=distortion)
    require_concave(distortion, user, "Of the others, only `VaR` has a proper score here.")
    return partial(fz0_scores, levels=scored_levels(distortion))


def pinball_losses(returns: Array, forecast: Sample, quantile: VaR) -> Array:
    """For each return y, (α − 1{y < q})(y − q), where −q is the forecast's value at risk."""
    errors = returns - choquet_expectation(forecast, quantile)
    return (quantile.alpha - (errors < 0)) * errors


def scored_levels(distortion: Distortion) -> Mixture:
    """The distortion's CVaR levels up to the median. Beyond it, a CVaR is too near 0."""
    mixture = distortion.mixture(_N_LEVELS)
    kept = (mixture.alphas <= 0.5) | (mixture.alphas == mixture.alphas[0])
    return Mixture(mixture.alphas[kept], mixture.weights[kept] / mixture.weights[kept].sum())


def fz0_scores(returns: Array, forecast: Sample, levels: Mixture) -> Array:
    """For each return y, the mean over the levels α of (−y − v)₊/(αe) + v/e + ln e − 1.

    This is the FZ0 score of Patton, Ziegel and Chen, where v and e are the forecast's value at
    risk and CVaR. The scores are NaN if an e is not positive.
    """
    alphas, p = levels.alphas, forecast.probabilities
    v = -forecast.ppf(alphas)
    e = -np.interp(alphas, cumulative(p), np.append(0.0, np.cumsum(p * forecast.values))) / alphas
    if (e <= 0).any():
        return np.full(len(returns), np.nan)
    scores = np.maximum(-returns[:, None] - v, 0) / (alphas * e) + v / e + np.log(e) - 1
    return scores @ levels.weights


def var_level(distortion: Distortion) -> float:
    """The share of outcomes beyond the value at risk that goes with a risk."""
    return float(distortion.alpha) if isinstance(distortion, CVaR | VaR) else 0.05


def value_at_risk(forecast: Sample, distortion: Distortion, alpha: float) -> float:
    """The value at risk that goes with a risk. Beside a `VaR`, it breaks a tie as that does."""
    if isinstance(distortion, VaR):
        return -choquet_expectation(forecast, VaR(alpha))
    return -float(forecast.ppf(alpha))


def over_horizon(returns: Array, horizon: int, compounded: bool) -> Array:
    """The return over the `horizon` rows that start at each row; NaN where the rows run out.

    A row with no return, such as a holiday, starts no horizon and counts in none.
    """
    is_known, totals = ~np.isnan(returns), np.full(len(returns), np.nan)
    windows = sliding_window_view(np.append(returns[is_known], np.full(horizon, np.nan)), horizon)
    is_product = compounded and horizon > 1
    found = np.prod(1 + windows, axis=1) - 1 if is_product else windows.sum(axis=1)
    totals[is_known] = found[:-1]
    return totals
