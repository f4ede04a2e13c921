"""Measures of drawdown, bounded from below by the few pairs of a peak and a trough that matter."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from skchoquet._arrays import Array, Indices, Mask, sum_by
from skchoquet._solver.risks._measures import RootMeanSquare
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._risk import Risk
from skchoquet._solver.risks._scenarios import Scenarios

_SPARE = 8  # How many runners-up to take with the worst trough, and with its peak.


class DrawdownRisk(Risk):
    """A measure of the drawdowns d_t = max_{s ≤ t} (C_s − C_t)·z, for the cumulative returns C.

    A maximum over some of the dates s is lower. Each exposure that the search visits shows its
    own peaks, and those are kept. The rows of `scenarios` are the periods, in order.
    """

    is_curved = False
    can_restrict = True

    def __init__(self, scenarios: Scenarios) -> None:
        super().__init__([])
        self.is_whole = False
        self._scenarios = scenarios
        self._dates = np.arange(scenarios.size + 1)
        self._last: Minorant | None = None

    def value(self, z: Array) -> float:
        wealth = self._wealth(z)
        return self._measure(np.maximum.accumulate(wealth) - wealth)

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        return np.zeros((len(z), len(z)))

    def hessian(self, z: Array, is_first: bool) -> tuple[Array, float]:
        return self.curvature(z), 0.0

    def cut(self, z: Array) -> Minorant:
        return self.minorant(z, 0.0)

    def minorant(self, z: Array, accuracy: float) -> Minorant:
        if self._last is None:
            self._learn(z)
            self._visited = z
        self._last = self._build()
        return self._last

    def notice(self, z: Array) -> float:
        assert self._last is not None
        shortfall = self.value(z) - self._last.value(z)
        is_new = self._learn(z)
        # The optimum lies about as far off as the last step was long, so look around as well.
        step = z - self._visited
        aside = step * np.cos(np.arange(len(z)) ** 2) / 2
        for neighbour in (z - step / 2, z + aside, z - aside) if is_new else ():
            self._learn(neighbour)
        self._visited = z
        return max(shortfall, 0.0) if is_new else 0.0

    def tighten(self, z: Array, accuracy: float) -> bool:
        return self.notice(z) > 0

    def restricted(self, kept: Mask, rest: Array | None) -> Self:
        twin = copy(self)  # It shares what has been learned, which is about dates alone.
        twin._scenarios, twin._last = self._scenarios.restricted(kept, rest), None
        return twin

    def slope(self, scenario_weights: Array) -> Array:
        return -self._scenarios.total(scenario_weights)

    @abstractmethod
    def _measure(self, drawdowns: Array) -> float: ...

    @abstractmethod
    def _learn(self, z: Array) -> bool:
        """Keep the peaks and troughs of `z`, and say whether any was new."""

    @abstractmethod
    def _build(self) -> Minorant: ...

    @property
    def _path(self) -> Array:
        return self._scenarios.path

    def _wealth(self, z: Array) -> Array:
        return np.append(0.0, np.cumsum(self._scenarios.outcomes(z)))

    def _peaks(self, wealth: Array) -> Indices:
        """For each date, the date of the highest wealth so far."""
        return np.maximum.accumulate(self._dates * (wealth == np.maximum.accumulate(wealth)))

    def _sum_of_maxima(
        self, falls: Array, level: Indices, masses: Array, to_dates: Callable[[Array], Array]
    ) -> Minorant:
        """`to_dates` turns weights on the falls into the coefficients of the cumulative returns."""
        return Minorant.of_maxima(
            falls, level, masses, lambda cells: -np.cumsum(to_dates(cells)[:0:-1])[::-1]
        )


class MaxDrawdown(DrawdownRisk):
    """The largest drawdown over the `counted` periods."""

    def __init__(self, scenarios: Scenarios, counted: Mask) -> None:
        super().__init__(scenarios)
        self._counted = np.append(True, counted)
        self._pairs = {(0, 0)}

    def _measure(self, drawdowns: Array) -> float:
        return float(drawdowns[self._counted].max())

    def _learn(self, z: Array) -> bool:
        wealth, known = self._wealth(z), len(self._pairs)
        peaks = self._peaks(wealth)
        depths = (wealth[peaks] - wealth) * self._counted
        order = np.argsort(-depths)[: np.count_nonzero(depths)]
        # The deepest trough below each peak, and the runners-up at both ends of the worst falls.
        troughs = order[np.sort(np.unique(peaks[order], return_index=True)[1])][:_SPARE]
        self._pairs.update(zip(peaks[troughs].tolist(), troughs.tolist(), strict=True))
        self._pairs.update((int(peaks[t]), int(t)) for t in order[: 2 * _SPARE])
        for trough in troughs[:2].tolist():
            rivals = np.argsort(-wealth[:trough])[:_SPARE]
            self._pairs.update((peak, trough) for peak in rivals.tolist())
        return len(self._pairs) > known

    def _build(self) -> Minorant:
        peaks, troughs = np.array(sorted(self._pairs)).T
        size = len(self._dates)
        return self._sum_of_maxima(
            self._path[peaks] - self._path[troughs],
            0 * peaks,
            np.ones(1),
            lambda cells: sum_by(peaks, cells, size) - sum_by(troughs, cells, size),
        )


class AverageDrawdown(DrawdownRisk):
    """Σ p_t d_t. Neighbouring dates that have had the same peaks share one maximum."""

    def __init__(self, scenarios: Scenarios, probabilities: Array) -> None:
        super().__init__(scenarios)
        self._p = np.append(0.0, probabilities)
        self._counted = np.flatnonzero(self._p)
        self._seen: dict[bytes, Indices] = {}  # Each lists a peak for every counted date.

    def cut(self, z: Array) -> Minorant:
        """Newton steps move far, and the peaks of the early ones would only split the dates."""
        for key in list(self._seen)[:-_SPARE]:
            del self._seen[key]
        return super().cut(z)

    def _measure(self, drawdowns: Array) -> float:
        return float(self._p @ drawdowns)

    def _learn(self, z: Array) -> bool:
        peaks, known = self._peaks(self._wealth(z))[self._counted], len(self._seen)
        self._seen[peaks.tobytes()] = peaks
        return len(self._seen) > known

    def _build(self) -> Minorant:
        size, is_used = len(self._dates), self._p[self._counted] > 0
        if not is_used.any():
            return Minorant.affine(0.0, np.zeros(self._scenarios.n_assets), np.zeros(size - 1))
        seen, dates = np.array(list(self._seen.values()))[:, is_used], self._counted[is_used]
        weights, p = self._p, self._p[dates]
        starts = np.flatnonzero(np.append(True, (seen[:, 1:] != seen[:, :-1]).any(axis=0)))
        level, peaks = np.divmod(np.unique(np.arange(len(starts)) * size + seen[:, starts]), size)
        masses = np.add.reduceat(p, starts)
        means = np.add.reduceat(p[:, None] * self._path[dates], starts) / masses[:, None]
        return self._sum_of_maxima(
            self._path[peaks] - means[level],
            level,
            masses,
            lambda cells: sum_by(peaks, cells, size) - weights,
        )


class UlcerIndex(AverageDrawdown):
    """√(Σ p_t d_t²). It is at least the mean drawdown under the weights of any tangent."""

    is_curved = True

    def __init__(self, scenarios: Scenarios, probabilities: Array) -> None:
        super().__init__(scenarios, probabilities)
        self.has_few_levels = False
        self._root = RootMeanSquare(self._p)

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        wealth = self._wealth(z)
        peaks, path = self._peaks(wealth), self._path
        return self._root.hessian(wealth[peaks] - wealth, lambda t: path[peaks[t]] - path[t])

    def hessian(self, z: Array, is_first: bool) -> tuple[Array, float]:
        return self.curvature(z), 0.0

    def minorant(self, z: Array, accuracy: float) -> Minorant:
        wealth = self._wealth(z)
        self._p = self._root.weights(np.maximum.accumulate(wealth) - wealth)
        self._learn(z)
        return super().minorant(z, accuracy)

    def _measure(self, drawdowns: Array) -> float:
        return float(self._root.weights(drawdowns) @ drawdowns)


class ConditionalDrawdown(DrawdownRisk):
    """The mean of the worst share α of the drawdowns: min_ξ ξ + Σ p_t (d_t − ξ)₊/α.

    The threshold ξ is the exposure to the last column of `scenarios`, which holds zeros. The
    minorants are functions of it, and so lie below the risk once it is minimised out.
    """

    def __init__(self, scenarios: Scenarios, probabilities: Array, alpha: float) -> None:
        super().__init__(scenarios)
        self._shares = np.append(0.0, probabilities) / alpha
        self._threshold = scenarios.n_assets - 1
        self._pairs: set[int] = set()  # Each is trough × (T + 1) + peak.

    def restricted(self, kept: Mask, rest: Array | None) -> Self:
        twin = super().restricted(kept, rest)
        twin._threshold = int(kept.sum()) - 1
        return twin

    def _measure(self, drawdowns: Array) -> float:
        order = np.argsort(-drawdowns)
        filled = np.minimum(np.cumsum(self._shares[order]), 1)
        return float(np.diff(filled, prepend=0) @ drawdowns[order])

    def _learn(self, z: Array) -> bool:
        wealth, known = self._wealth(z), len(self._pairs)
        peaks = self._peaks(wealth)
        order = np.argsort(wealth - wealth[peaks])
        order = order[self._shares[order] > 0]
        troughs = order[: np.searchsorted(np.cumsum(self._shares[order]), 1.5) + _SPARE]
        self._pairs.update((troughs * len(peaks) + peaks[troughs]).tolist())
        return len(self._pairs) > known

    def _build(self) -> Minorant:
        size, pairs = len(self._dates), np.fromiter(self._pairs, np.intp)
        dates = np.unique(pairs // size)
        # A date as its own peak stands for the 0 in (d − ξ)₊.
        troughs, peaks = np.divmod(np.union1d(pairs, dates * (size + 1)), size)
        falls = self._path[peaks] - self._path[troughs]
        falls[:, self._threshold] = -1.0 * (peaks != troughs)
        bound = self._sum_of_maxima(
            falls,
            np.searchsorted(dates, troughs),
            self._shares[dates],
            lambda cells: sum_by(peaks, cells, size) - sum_by(troughs, cells, size),
        )
        bound.linear[self._threshold] += 1
        return bound
