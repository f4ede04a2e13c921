"""Returns that compound are moved in their logarithms, until their arithmetic moments are met.

A linear move of a skewed return changes the shape of its tail: a wide law that is narrowed so keeps
its long upper tail and loses its lower one. Scaling the logarithm keeps a lognormal law lognormal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array, Mask, or_equal
from skchoquet.prior._figures import variances
from skchoquet.transport import moments

# A linear move then meets the figures exactly, so this need only leave it little to do.
_MOST_ROUNDS, _TOLERANCE = 25, 1e-5
_MOST_RUINED = 0.01  # A column that loses everything more often is a payoff, such as an option's.
_PATHS_A_REGRESSOR = 20  # With fewer, a regression on the past would be a large move by chance.


def has_logarithm(returns: Array) -> Mask:
    """For each column, whether its growth is positive, but for a rare loss of everything."""
    is_ruined = np.count_nonzero(returns <= -1, axis=0) > _MOST_RUINED * len(returns)
    return np.asarray((returns.min(axis=0) >= -1) & ~is_ruined)


def logarithms(returns: Array, in_logs: Mask) -> Array:
    """Of the growth of those columns. A loss of everything counts as the worst of the others."""
    values, part = returns.copy(), returns[..., in_logs]
    worst = part.min(axis=0, where=part > -1, initial=0.0)
    values[..., in_logs] = np.log1p(np.maximum(part, worst))
    return values


def standardised(points: Array, p: Array | None) -> Array:
    """With means of 0 and standard deviations of 1. A constant column becomes 0."""
    deviations = points - np.average(points, axis=0, weights=p)
    spreads = np.sqrt(variances(deviations, p))
    return np.asarray(deviations / np.where(spreads > 0, spreads, np.inf))


@dataclass(frozen=True, eq=False)
class Shaping:
    """Columns of scenarios with the probabilities `p`, of which the `active` ones may change.

    `variations` are the standard deviations that are wanted, over the mean growth. They are 0 for
    a column that moves linearly. `before` is each path's total in the years so far.
    """

    p: Array | None
    active: Mask
    variations: Array
    before: Array | None

    def of(self, columns: Mask) -> "Shaping":
        before = None if self.before is None else self.before[:, columns]
        return Shaping(self.p, self.active[columns], self.variations[columns], before)

    def scores(
        self,
        returns: Array,
        correlations: Array | None = None,
        correlate: Callable[[Array, Array], Array] | None = None,
    ) -> Array:
        """The standardised returns exp(s z)/E exp(s z), for standardised logarithms z.

        Each round takes a Newton step in s toward the `variations`. It has `correlate` move z by
        what the returns lack of their `correlations`, and takes from z what the past foretells.
        """
        p, in_logs = self.p, self.active & (self.variations > 0)
        as_given = standardised(returns, p)
        z = standardised(logarithms(returns, self.variations > 0), p)
        weights = or_equal(p, len(z))
        past = self._past(in_logs)
        if past is not None:
            z[:, self.active] -= past @ np.linalg.lstsq(past, z[:, self.active], rcond=1e-8)[0]
            z = standardised(z, p)
            # Falls raise volatility, which would lower the second moment of a product of years.
            own = past[:, in_logs[self.active]]
            z[:, in_logs] *= np.exp(-own * np.mean(z[:, in_logs] ** 2 * own, axis=0) / 2)
            z = standardised(z, p)
        wanted = np.log1p(self.variations[in_logs] ** 2 * (1 - weights @ weights))
        scales, found = np.sqrt(wanted), np.where(self.active, z, as_given)
        for _ in range(_MOST_ROUNDS if in_logs.any() else 0):
            logs = z[:, in_logs]
            growth = np.exp(scales * (logs - logs.max(axis=0)))
            growth /= weights @ growth
            found = np.where(self.active, z, as_given)
            found[:, in_logs] = growth
            # f(s) = log E growth², with f′ = 2 (E growth² z/E growth² − E growth z).
            seconds = weights @ growth**2
            slopes = 2 * (weights @ (growth**2 * logs) / seconds - weights @ (growth * logs))
            reached = np.maximum(np.log(seconds), 1e-300)
            steps = np.log(wanted / reached) * reached / np.maximum(scales * slopes, 1e-300)
            errors = [np.abs(steps).max()]
            if past is not None and self.before is not None:
                tilt = _tilt(1 + self.before[:, in_logs], growth, past[:, in_logs[self.active]])
                z[:, in_logs] -= tilt / scales
                errors.append(np.abs(tilt).max())
            if correlations is not None and correlate is not None:
                lack = correlations - moments(standardised(found, p), p)[1]
                z = correlate(z, _nearest_possible(moments(z, p)[1] + lack))
                errors.append(np.abs(lack).max())
            if max(errors) < _TOLERANCE:
                break
            scales *= np.exp(steps.clip(-0.5, 0.5))
        return standardised(found, p)

    def _past(self, in_logs: Mask) -> Array | None:
        """The active columns' standardised totals so far, if there are paths enough to use them."""
        if self.before is None or len(self.before) < _PATHS_A_REGRESSOR * (self.active.sum() + 1):
            return None
        return standardised(logarithms(self.before, in_logs)[:, self.active], None)


def _tilt(wealth: Array, growth: Array, past: Array) -> Array:
    """The multiple of the `past` to take from log growth, so that E wealth growth = E wealth.

    Means then compound exactly, and no optimiser chases the noise of the draws.
    """
    shares = wealth / wealth.sum(axis=0)
    slopes = np.sum(shares * growth * past, axis=0) - np.mean(growth * past, axis=0)
    gaps = np.log(np.sum(shares * growth, axis=0))
    return np.asarray(past * gaps / np.where(slopes > 1e-9, slopes, np.inf))


def _nearest_possible(matrix: Array) -> Array:
    """Without negative eigenvalues: no logarithms give growth a correlation of −1, for one."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= 0 else vectors * np.maximum(values, 1e-8) @ vectors.T
