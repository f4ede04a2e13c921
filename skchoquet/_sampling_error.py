"""The sampling error of a mean over rows that depend on their neighbours, and of a risk."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import convolve
from scipy.special import ndtri

from skchoquet._arrays import Array
from skchoquet.distortions import Distortion
from skchoquet.distributions import Sample, cumulative

_THIN_TAIL = 10  # Fewer rows than this seldom show how long a tail is.


def risk_error(outcomes: Array, probabilities: Array, distortion: Distortion, n_lags: int) -> float:
    """The standard error of a risk. On a thin tail, it is at least that of normal outcomes."""
    influence = risk_influence(outcomes, probabilities, distortion)
    error = error_of_mean(influence, probabilities, n_lags)
    if not is_tail_thin(probabilities, distortion):
        return error
    equal = np.full(4000, 1 / 4000)
    normal = risk_influence(ndtri(np.cumsum(equal) - equal / 2), equal, distortion).std()
    spread = np.sqrt(2 * probabilities @ shortfalls(outcomes, probabilities) ** 2)
    return max(error, float(normal * spread * np.linalg.norm(probabilities)))


def is_tail_thin(probabilities: Array, distortion: Distortion) -> bool:
    """Whether the distortion rests on few rows, counting unequal ones by their effective number."""
    size, (alphas, heights) = max(round(1 / np.sum(probabilities**2)), 1), distortion._jumps()
    distorted = np.diff(_without_jumps(distortion, cumulative(None, size), alphas, heights))
    # A quantile rests on the rows beyond it, as the mean of that tail does.
    squares = np.sum(distorted**2) + np.sum(heights**2 / (size * np.minimum(alphas, 1 - alphas)))
    return bool(squares * _THIN_TAIL > 1 + 1e-9)


def shortfalls(outcomes: Array, probabilities: Array) -> Array:
    """How far each outcome is below the median, which no gain can move far; or else the mean."""
    below = np.maximum(Sample(outcomes, probabilities).ppf(0.5) - outcomes, 0)
    return below if probabilities @ below else np.maximum(probabilities @ outcomes - outcomes, 0)


def risk_influence(
    outcomes: Array, probabilities: Array, distortion: Distortion, n_rows: float | None = None
) -> Array:
    """How each outcome y moves the risk: ∫ ν′(F(x)) (1{y ≤ x} − F(x)) dx.

    ν′ is taken over a step each way, so that a kink in ν counts too. A jump of ν at α adds its
    height times (1{y ≤ q} − α)/f(q), for the α-quantile q. The density f is estimated as suits
    `n_rows`, which by default is the effective number of outcomes.
    """
    order = np.argsort(outcomes)
    order = order[probabilities[order] > 0]
    levels = cumulative(probabilities[order])
    jumps = distortion._jumps()
    values, widths = _without_jumps(distortion, levels, *jumps), levels[2:] - levels[:-2]
    slopes = np.divide(values[2:] - values[:-2], widths, out=0 * widths, where=widths > 0)
    terms = slopes * np.diff(outcomes[order])
    influence = np.zeros(len(outcomes))
    influence[order] = np.append(np.cumsum(terms[::-1])[::-1], 0.0) - terms @ levels[1:-1]
    for alpha, height in zip(*jumps, strict=True):
        ranked, size = outcomes[order], n_rows or 1 / np.sum(probabilities**2)
        is_beyond = ranked <= ranked[np.searchsorted(levels[1:-1], alpha, side="right")]
        centred = is_beyond - probabilities[order] @ is_beyond
        influence[order] += height * _sparsity(ranked, levels, alpha, size) * centred
    return influence


def _without_jumps(distortion: Distortion, levels: Array, alphas: Array, heights: Array) -> Array:
    return distortion(levels) - (levels[:, None] > alphas) @ heights


def _sparsity(ranked: Array, levels: Array, alpha: float, n_rows: float) -> float:
    """1/f at the α-quantile: the slope of the quantiles over Hall and Sheather's bandwidth.

    It is taken against normal scores, in which a tail is nearly straight, and has little bias.
    """
    scores = ndtri(np.clip((levels[1:] + levels[:-1]) / 2, 1e-300, 1 - 1e-16))
    z = np.clip(ndtri(alpha), scores[0], scores[-1])
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    reach = (1.5 * ndtri(0.975) ** 2 / (n_rows * density * (2 * z * z + 1))) ** (1 / 3)
    ends = np.clip([z - reach, z + reach], scores[0], scores[-1])
    return float(np.ptp(np.interp(ends, scores, ranked)) / (np.ptp(ends) or 1.0) / density)


def error_of_mean(influence: Array, probabilities: Array, n_lags: int) -> float:
    """The standard error of Σ p × influence, by Bartlett's weights on `n_lags` covariances."""
    sums = convolve(probabilities * influence, np.ones(n_lags + 1))
    return float(np.sqrt(sums @ sums / (n_lags + 1)))


def default_lags(n_rows: int) -> int:
    """Volatility clusters for weeks, which the usual cube root of the rows does not span."""
    return int(np.sqrt(n_rows))


def shrinkage_weight(evidence: ArrayLike, chance: float, proof: float) -> Array:
    """How far to believe an estimate: not at all up to what `chance` shows, and in full at `proof`.

    This is firm thresholding. Unlike a test it has no jump, and it leaves a plain effect whole.
    """
    return np.clip((np.asarray(evidence) - chance) / (proof - chance), 0.0, 1.0)
