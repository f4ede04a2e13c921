"""Smooth measures of a vector of losses. Each is the sum of the losses under its own weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from skchoquet._arrays import Array, Indices

Rows = Callable[[Indices], Array]  # How some of the losses move with the exposure, up to a sign.
_FLATTEST = 1e-3  # The least size, in units, that a curvature is divided by.


class Measure(ABC):
    @abstractmethod
    def weights(self, losses: Array) -> Array:
        """The gradient in the losses. Any other losses weigh at most their measure under it."""

    @abstractmethod
    def hessian(self, losses: Array, rows: Rows) -> Array:
        """The Hessian in the exposure."""


class RootMeanSquare(Measure):
    """√(Σ shares × loss₊²): the semi-deviation of returns, or the ulcer index of drawdowns."""

    def __init__(self, shares: Array) -> None:
        self._shares = shares

    def weights(self, losses: Array) -> Array:
        weighted = self._shares * np.maximum(losses, 0)
        return weighted / (np.sqrt(weighted @ losses) or 1.0)

    def hessian(self, losses: Array, rows: Rows) -> Array:
        weights = self.weights(losses)
        used = np.flatnonzero(weights)
        moves = rows(used)
        slope, scaled = weights[used] @ moves, moves * np.sqrt(self._shares[used])[:, None]
        size = max(float(weights @ losses), _FLATTEST)
        return (scaled.T @ scaled - np.outer(slope, slope)) / size


class Entropic(Measure):
    """EVaR: the greatest mean loss among probabilities of relative entropy at most −ln α."""

    def __init__(self, probabilities: Array, alpha: float) -> None:
        self._p, self._radius = probabilities, -np.log(alpha)

    def weights(self, losses: Array) -> Array:
        return self._tilt(losses)[0]

    def hessian(self, losses: Array, rows: Rows) -> Array:
        weights, rate = self._tilt(losses)
        used = np.flatnonzero(weights > 1e-12)
        q, moves, gaps = weights[used], rows(used), losses[used] - weights @ losses
        scaled, trend = np.sqrt(q)[:, None] * (moves - q @ moves), np.sqrt(q) * gaps
        # The rate adapts, which takes out whatever moves with the losses themselves.
        scaled -= np.outer(trend, trend @ scaled / (trend @ trend or 1.0))
        return min(rate, 1 / _FLATTEST) * (scaled.T @ scaled)

    def _tilt(self, losses: Array) -> tuple[Array, float]:
        """The probabilities ∝ p exp(rate × loss) of that entropy, or those of the worst losses."""
        gaps = losses - losses.max()
        if -np.log(self._p[gaps == 0].sum()) <= self._radius:
            return self._p * (gaps == 0) / self._p[gaps == 0].sum(), 0.0

        def tilted(step: float) -> tuple[Array, float]:
            rate = np.exp(step) / -gaps.min()
            masses = self._p * np.exp(rate * gaps)
            total = masses.sum()
            return masses / total, rate * (masses @ gaps) / total - np.log(total) - self._radius

        step = brentq(lambda s: tilted(s)[1], -30, 60, xtol=1e-13)
        return tilted(step)[0], np.exp(step) / -gaps.min()
