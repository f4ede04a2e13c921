"""The risk of a distortion that is not concave, and the convex risks that lie above it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, Indices
from skchoquet._solver.risks._planes import spectral_risk
from skchoquet._solver.risks._risk import Risk
from skchoquet._solver.risks._scenarios import Scenarios
from skchoquet.distortions import Distortion, VaR

_FEW_KNOTS = 20  # With more, the solver picks its own, as it does for a smooth distortion.


class _Chords(Distortion):
    """Straight lines between points of a concave ν."""

    def __init__(self, knots: Array, values: Array) -> None:
        self.knots, self.values = knots, values

    def __call__(self, t: ArrayLike) -> Array:
        return np.interp(np.asarray(t), self.knots, self.values)

    def _knots(self) -> Array | None:
        return self.knots if len(self.knots) <= _FEW_KNOTS else None


@dataclass(frozen=True, eq=False)
class Stage:
    """Which convex risk stands in for the real one at the exposure `z`.

    With a `blur` b, ν rises from (1 − b) times the rank at which it really starts to, and ends as
    much later: a value at risk at α becomes the mean loss of the ranks within bα of it. A `tilt`
    is added to the outcomes before they are ranked.
    """

    z: Array
    blur: float = 0.0
    tilt: Array | float = 0.0


class NonconvexRisk(Risk):
    """−E_ν(x·z) for any distortion ν. Only `LocalSearch` can minimise it.

    Two steps make it convex, and neither changes its value where the order of the scenarios stays.
    If ν is 0 up to the rank a, the risk is the least, over all sets of scenarios of probability a
    to give up, of a risk of the rest; so any one set gives an upper bound. What is left is
    ν₁ − ν₂ for two concave functions, and the convex risk of ν₂ lies above its tangent.
    """

    is_curved = False

    def __init__(self, scenarios: Scenarios, distortion: Distortion) -> None:
        super().__init__([])
        self.scenarios, self.distortion = scenarios, distortion
        self.is_quantile = isinstance(distortion, VaR)
        self.has_few_levels = False

    @cached_property
    def ignored(self) -> float:
        """The probability of the worst outcomes, to which ν gives no weight."""
        if isinstance(self.distortion, VaR):
            return self.distortion.alpha
        knots, values = self._polyline(np.arange(self.scenarios.size + 1) / self.scenarios.size)
        return float(knots[values <= 0][-1])

    @cached_property
    def is_steep(self) -> bool:
        """Whether ν turns sharply upward, so that the ranks of single scenarios matter."""
        knots = np.linspace(0, 1, 1001)
        slopes = np.diff(self.distortion(knots)) / np.diff(knots)
        return self.is_quantile or bool(np.diff(slopes[knots[1:] < 0.9]).max() > 1)

    def value(self, z: Array) -> float:
        return self.scenarios.risk(self.scenarios.rank(z), self.distortion)

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        return np.zeros((len(z), len(z)))

    def values(self, outcomes: Iterable[Array]) -> Array:
        """The risk of each of several series of returns, one return for each scenario."""
        scenarios = self.scenarios
        if scenarios.probabilities is not None:
            risks = [scenarios.risk(scenarios.ranking_of(x), self.distortion) for x in outcomes]
        else:
            shares = np.diff(self.distortion(np.arange(scenarios.size + 1) / scenarios.size))
            risks = [-float(shares @ np.sort(x)) for x in outcomes]
        return np.array(risks) / scenarios.unit

    def majorant(self, stage: Stage, margin: float) -> tuple[Risk, Indices]:
        """A convex risk, with a `margin` on each position's loss; and the scenarios it keeps."""
        scenarios = self.scenarios
        ranking = scenarios.ranking_of(scenarios.outcomes(stage.z) + stage.tilt)
        knots, values = self._shape(ranking.levels, stage.blur)
        start, slopes = knots[0], np.diff(values) / np.diff(knots)
        # ν₂ takes up each rise in the slope, so that ν₁ = ν + ν₂ has only its falls.
        rises = np.maximum(np.diff(slopes), 0.0)
        rises[rises <= 1e-9 * slopes.max()] = 0.0
        later_rises = np.append(np.cumsum(rises[::-1])[::-1], 0.0)
        second = np.append(0.0, np.cumsum(later_rises * np.diff(knots)))
        shift = -margin * np.sign(stage.z)
        if second[-1] > 0:
            tangent = np.diff(np.interp(ranking.levels, knots, second))
            shift = shift - scenarios.weighted_sum(ranking, tangent)
        total = 1 + second[-1]
        masses = scenarios.unsorted(ranking, np.diff(np.maximum(ranking.levels, start)))
        kept = np.flatnonzero(masses)
        is_even = scenarios.probabilities is None and start in ranking.levels
        rows = scenarios.table[kept]
        rows += shift * (scenarios.unit / total)
        rest = Scenarios(
            rows,
            None if is_even else masses[kept] / masses.sum(),
            scenarios.unit / total,
        )
        first = _Chords((knots - start) / (1 - start), (values + second) / total)
        return spectral_risk(rest, first), kept

    def _shape(self, levels: Array, blur: float) -> tuple[Array, Array]:
        """Knots from the rank at which ν starts to rise up to 1, and its values there."""
        knots, values = self._polyline(levels)
        first, last = np.flatnonzero(values <= 0)[-1], np.flatnonzero(values >= 1 - 1e-13)[0]
        knots, values = knots[first : last + 1], values[first : last + 1]
        if blur and (start := knots[0]) > 0:
            low = levels[np.searchsorted(levels, (1 - blur) * start, side="right") - 1]
            high = min(knots[-1] + blur * start, 1.0)
            knots = np.interp(knots, knots[[0, -1]], [low, high])
        if knots[-1] < 1 - 1e-13:
            return np.append(knots, 1.0), np.append(values, 1.0)
        return np.append(knots[:-1], 1.0), values

    def _polyline(self, levels: Array) -> tuple[Array, Array]:
        """Points of ν, between which it may be taken as straight at these cumulative levels."""
        nu = self.distortion
        if isinstance(nu, VaR):  # It is the largest loss of those that are not given up.
            start = levels[np.count_nonzero(nu(levels) == 0) - 1]
            return np.array([0, start, start + self.scenarios.masses.min()]), np.array([0, 0, 1.0])
        knots = np.unique(levels) if (own := nu._knots()) is None else own
        return knots, nu(knots)


def distorted_risk(scenarios: Scenarios, distortion: Distortion) -> Risk:
    """The risk of any distortion."""
    kind = spectral_risk if distortion.is_concave else NonconvexRisk
    return kind(scenarios, distortion)
