"""The reverse stress of a book whose profit is not linear in the moves.

It minimises Σₛ pₛ δₛᵀ Σ⁻¹ δₛ over the scenarios' shifts δₛ, subject to the repriced risk. At a
solution δₛ = −λ aₛ Σ gₛ, where aₛ is the distortion's weight on a scenario over its probability,
and gₛ the book's deltas there. Shifts are kept as uₛ with δₛ = Σ uₛ, so Σ needs no inverse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array, Mask
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion, VaR
from skchoquet.distributions import cumulative
from skchoquet.forecast import WORST_MOVE, Positions
from skchoquet.measures import euler_weights

_STEP, _FARTHEST, _MOST_STEPS = 0.05, 100.0, 300  # The first two are in standard deviations.
_WIDTHS = 0.1, 1.0, 4.0, 16.0  # Of the secants. A wide one sees beyond a flat stretch of a payoff.
_REFINEMENTS, _LEAST_GAIN = 30, 1e-3


@dataclass(frozen=True, eq=False)
class ReverseSearch:
    """`returns` are those of the columns that the `positions` need, and each spans `rows`."""

    positions: Positions
    returns: Array
    p: Array
    has_floor: Mask
    rows: int
    distortion: Distortion
    risk: float

    def nearest(self) -> Array:
        """The u of each scenario. The problem is not convex, so it is a local solution."""
        found = self._refined(self._ascent())
        if abs(miss := self._excess(found)) > 0.01 * abs(self.risk):
            warn(
                f"The nearest model found has a risk of {self.risk + miss:g}, not {self.risk:g}, "
                "because a derivative's payoff jumps there.",
                ConvergenceWarning,
            )
        return found

    def moved(self, u: Array) -> Array:
        """No price falls below 0, where a derivative could not be priced."""
        floors = np.where(self.has_floor, np.minimum(self.returns, WORST_MOVE), -np.inf)
        return np.maximum(self.returns + u @ self._covariance, floors)

    def distance(self, u: Array) -> float:
        return float(np.sqrt(max(self.p @ np.vecdot(u @ self._covariance, u), 0.0)))

    @cached_property
    def _covariance(self) -> Array:
        deviations = self.returns - self.p @ self.returns
        return (self.p * deviations.T) @ deviations

    def _excess(self, u: Array) -> float:
        profits = self.positions.profits(self.moved(u), self.rows)
        return float(-euler_weights(profits, self.p, self.distortion) @ profits) - self.risk

    def _direction(self, u: Array, width: float) -> Array:
        """The steepest rise of the risk, with a length of 1; or 0 if there is none."""
        moves, direction = self.moved(u), np.zeros(u.shape)
        profits = self.positions.profits(moves, self.rows)
        if isinstance(self.distortion, VaR):
            pulls = falls_to_quantile(profits, self.p, self.distortion, self.risk)
        else:
            pulls = spectrum_of(euler_weights(profits, self.p, self.distortion), self.p)
        if len(pulled := np.flatnonzero(pulls)):
            steps = width * np.sqrt(np.diag(self._covariance))
            deltas = self.positions.deltas(moves[pulled], self.rows, steps)
            is_stopped = self.has_floor & (moves[pulled] <= WORST_MOVE) & (deltas > 0)
            is_rounding = np.abs(deltas) < 1e-9 * np.abs(self.positions.weights).sum()
            direction[pulled] = -pulls[pulled, None] * np.where(is_stopped | is_rounding, 0, deltas)
        return direction / (self.distance(direction) or 1.0)

    def _ascent(self) -> Array:
        """Climb in short steps, since deltas and ranks change on the way, to the risk wanted."""
        u = np.zeros(self.returns.shape)
        if (highest := self._excess(u)) >= 0:
            return u
        for _ in range(_MOST_STEPS):
            directions = (self._direction(u, width) for width in _WIDTHS)
            direction = next((each for each in directions if each.any()), None)
            if direction is None or (gone := self.distance(u)) > _FARTHEST:
                break
            step = _STEP * max(gone, 1.0) * direction
            if (excess := self._excess(u + step)) >= 0:
                return self._crossing(u, step)
            u, highest = u + step, max(highest, excess)
        raise ValueError(
            f"No model was found in which the book has a `risk` of {self.risk:g}. The most that "
            f"was reached is {self.risk + highest:.4g}: its derivatives may cap its loss."
        )

    def _refined(self, u: Array) -> Array:
        """Turn the shifts towards the condition of a solution, while that brings them nearer."""
        turn = 0.5
        for _ in range(_REFINEMENTS if u.any() else 0):
            distance = self.distance(u)
            trial = (1 - turn) * u + turn * distance * self._direction(u, _WIDTHS[0])
            trial *= (1 - _LEAST_GAIN) * distance / (self.distance(trial) or 1.0)
            if self._excess(trial) >= 0:
                u = self._crossing(0 * u, trial)
            elif (turn := turn / 2) < 0.05:
                break
        return u

    def _crossing(self, start: Array, step: Array) -> Array:
        return start + step * brentq(lambda t: self._excess(start + t * step), 0, 1, xtol=1e-10)


def spectrum_of(distorted: Array, p: Array) -> Array:
    """Each scenario's distorted probability over its own, or 0 if it has none."""
    return np.divide(distorted, p, out=np.zeros_like(p), where=p > 0)


def falls_to_quantile(outcomes: Array, p: Array, quantile: VaR, risk: float) -> Array:
    """How far each outcome must fall for the worst, up to the quantile's, to lose `risk`."""
    order = np.argsort(outcomes, kind="stable")
    tail = order[quantile._at_sums(cumulative(p[order]), p[order])[:-1] == 0]
    falls = np.zeros(len(outcomes))
    falls[tail] = np.maximum(outcomes[tail] + risk, 0.0)
    return falls
