"""The equation z + ν′u′(z)/θ = x, whose root is the worst-case quantile of Fréchet utility."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.utility_functions import CRRA, Utility

_CHUNK = 16_384  # Newton's temporaries then stay in the processor's cache.
_MAX_STEPS = 200


def worst_outcomes(x: Array, reach: Array | float, utility: Utility) -> Array:
    """The larger root z of z + reach × u′(z) = x. The caller has checked that θ is above critical.

    The smaller root is a maximum, beyond which the objective falls without bound.
    """
    if type(utility) is CRRA and utility.gamma == 1:
        return (x + np.sqrt(np.maximum(x * x - 4 * reach, 0))) / 2
    # The left side is at most x at this distance below x, which brackets every root.
    furthest = utility._critical_point(float(x.min()))[1]
    reaches, z = np.broadcast_to(reach, x.shape), np.empty_like(x)
    for start in range(0, len(x), _CHUNK):
        part = slice(start, start + _CHUNK)
        z[part] = x[part] - _shifts(x[part], reaches[part], utility, furthest)
    return z


def _shifts(x: Array, reach: Array, utility: Utility, furthest: float) -> Array:
    """Solve δ = reach × u′(x − δ) by Newton's method from 0, bisecting if it leaves the bracket."""
    shift, low, high = np.zeros_like(x), np.zeros_like(x), np.full_like(x, furthest)
    if len(x) > 1000:  # Roots move smoothly along a quantile function, so a few place the rest.
        index, few = np.arange(len(x)), np.linspace(0, len(x) - 1, 256).astype(int)
        shift = np.interp(index, few, _shifts(x[few], reach[few], utility, furthest))
    for _ in range(_MAX_STEPS):
        z = x - shift
        excess = reach * utility.derivative(z) - shift
        with np.errstate(divide="ignore", invalid="ignore"):
            step = excess / (1 + reach * utility.derivative(z, 2))
        trial = shift + step
        # Newton's error after a step is about the square of that step.
        if (np.abs(step) <= 1e-7 * trial).all():
            return trial
        low, high = np.where(excess > 0, shift, low), np.where(excess < 0, shift, high)
        shift = np.where((trial >= low) & (trial <= high), trial, (low + high) / 2)
    warn(f"The worst-case law converged only to {np.abs(step).max():.1e}.", ConvergenceWarning)
    return shift
