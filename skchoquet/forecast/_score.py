"""What a forecast is judged on: its outcome, and the FZ0 score of Patton, Ziegel and Chen."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skchoquet._arrays import Array
from skchoquet.distortions import CVaR, Distortion, Mixture
from skchoquet.distributions import Sample, cumulative

_N_LEVELS = 200  # A smooth distortion is read as a mixture of this many CVaRs.


def scored_levels(distortion: Distortion) -> Mixture:
    """The distortion's CVaR levels up to the median. Beyond it, a CVaR is too near 0."""
    if not distortion.is_concave:
        raise ValueError(
            f"`distortion` must be concave to have a proper score, got {distortion!r}."
        )
    mixture = distortion.mixture(_N_LEVELS)
    kept = (mixture.alphas <= 0.5) | (mixture.alphas == mixture.alphas[0])
    return Mixture(mixture.alphas[kept], mixture.weights[kept] / mixture.weights[kept].sum())


def fz0_scores(returns: Array, forecast: Sample, levels: Mixture) -> Array:
    """For each return y, the mean over the levels α of (−y − v)₊/(αe) + v/e + ln e − 1.

    v and e are the forecast's value at risk and CVaR. The scores are NaN if an e is not positive.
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
    return float(distortion.alpha) if isinstance(distortion, CVaR) else 0.05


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
