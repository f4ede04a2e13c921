"""What restrains trading: a cap on the sum of the trades, and a charge on each."""

import cvxpy as cp
import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._inputs import as_floats, check_number
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion
from skchoquet.exceptions import ParameterWarning
from skchoquet.measures import rank_weights
from skchoquet.optimization._problem._expressions import ZERO
from skchoquet.optimization._problem._formulation import Formulation
from skchoquet.optimization._problem._limit_kind import LimitKind

_BLOCK = 1 << 20  # Returns to sort at once.


def cap_total_turnover(formulation: Formulation, kind: LimitKind) -> None:
    """Selling what has left the universe counts, as in a Portfolio's `turnover`."""
    given = formulation.settings.limits[kind]
    caps, terms = as_floats(given, "max_total_turnover"), formulation.terms
    if (caps < 0).any():
        raise ValueError(f"`max_total_turnover` must not be negative, got {given!r}.")
    traded = cp.sum(terms.trades(formulation.w))
    if sold := terms.sold_off():
        traded += sold * formulation.scaling.factor
        bounds, kept = formulation.bounds, terms.holdings.sum()
        forced = sold + abs(np.clip(kept, bounds.least, bounds.most) - kept)
        if (caps < forced - 1e-9).any():
            warn(
                f"Holdings of {sold:.3g} can no longer be held. Selling them and restoring the "
                f"budget trades {forced:.3g}, which is over `max_total_turnover`. Nothing else "
                "is traded.",
                ParameterWarning,
                about="forced trades",
            )
        caps = np.maximum(caps, forced)
    formulation.add_limit(kind, traded, caps)


def inertia_charge(formulation: Formulation, distortion: Distortion) -> cp.Expression:
    """A share of each trade's stand-alone risk: the error of a marginal risk grows with that."""
    share = check_number(formulation.settings.inertia or 0, "inertia", 0)
    if share == 0 or not formulation.terms.holdings.any():
        return ZERO
    sides = np.where(formulation.bounds.upper > 0, 1.0, -1.0)
    risks = _stand_alone_risks(formulation.distribution, sides, distortion)
    return (share * risks) @ formulation.terms.trades(formulation.w)


def _stand_alone_risks(law: ReturnDistribution, sides: Array, distortion: Distortion) -> Array:
    """The risk of one unit of each asset, long or short.

    A year's mean can outweigh a calm asset's tail, but leaves its error as it was. So the mean
    offsets at most half of the risk.
    """
    (size, n_assets), p = law.returns.shape, law.sample_weight
    risks, width = np.empty(n_assets), max(_BLOCK // size, 1)
    for start in range(0, n_assets, width):
        block = slice(start, start + width)
        outcomes = np.multiply(law.returns[:, block].T, sides[block, None], order="C")
        if p is None:
            outcomes.sort()
            risks[block] = -outcomes @ rank_weights(distortion, size)
        else:
            order = np.argsort(outcomes)
            levels = np.cumsum(p[order], axis=1)
            shares = np.diff(distortion(levels / levels[:, -1:]), prepend=0.0)
            risks[block] = -np.sum(shares * np.take_along_axis(outcomes, order, 1), axis=1)
    demeaned = risks + sides * np.average(law.returns, axis=0, weights=p)
    return np.maximum(risks, np.maximum(demeaned / 2, 0.0))
