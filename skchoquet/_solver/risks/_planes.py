"""Risks that are smooth, or all but smooth, bounded from below by their tangent planes.

One pass over the scenarios gives the value, a tangent and the curvature. Newton steps find the
optimum, and the tangents on their way prove it, with no variable for any scenario.
"""

from abc import abstractmethod
from copy import copy
from typing import Self

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver.risks._curvature import radial_curvature, rank_curvature
from skchoquet._solver.risks._measures import Measure
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._risk import Risk
from skchoquet._solver.risks._scenarios import Scenarios
from skchoquet._solver.risks._spectral import SpectralRisk
from skchoquet.distortions import Distortion

# Bands cost in step with the rows, and planes with the assets that are held.
LONG_TABLE, _ROWS_AN_ASSET = 4000, 50
_MAX_PLANES = 300


class TangentRisk(Risk):
    """A risk that doubles when the exposure does, so that every tangent passes through 0."""

    is_curved = can_restrict = True

    def __init__(self, scenarios: Scenarios) -> None:
        super().__init__([])
        self.is_whole = self.has_few_levels = False
        self._scenarios = scenarios
        self._planes: dict[bytes, Array] = {}  # The slope at each exposure that has been seen.

    @abstractmethod
    def _weights(self, z: Array) -> Array:
        """The scenario weights q of the tangent at `z`, which is −q·(returns z)."""

    def value(self, z: Array) -> float:
        return float(self._slope_at(z) @ z)

    def cut(self, z: Array) -> Minorant:
        return Minorant.affine(0.0, self._slope_at(z))

    def hessian(self, z: Array, is_first: bool) -> tuple[Array, float]:
        return self.curvature(z), 0.0

    def minorant(self, z: Array, accuracy: float) -> Minorant:
        self._slope_at(z)
        exposures, slopes = list(self._planes), np.array(list(self._planes.values()))

        def weigh(shares: Array) -> Array:
            used = np.flatnonzero(shares > 1e-12)
            parts = (shares[k] * self._weights(np.frombuffer(exposures[k])) for k in used)
            return np.asarray(sum(parts))

        return Minorant.of_maxima(slopes, np.zeros(len(slopes), dtype=np.intp), np.ones(1), weigh)

    def tighten(self, z: Array, accuracy: float) -> bool:
        self._slope_at(z)
        return True

    def restricted(self, kept: Mask, rest: Array | None) -> Self:
        twin = copy(self)
        twin._scenarios, twin._planes = self._scenarios.restricted(kept, rest), {}
        return twin

    def slope(self, scenario_weights: Array) -> Array:
        return -self._scenarios.total(scenario_weights)

    def _slope_at(self, z: Array) -> Array:
        """Every exposure that is evaluated leaves its plane, as that costs nothing more."""
        key = z.tobytes()
        slope = self._planes.pop(key) if key in self._planes else self.slope(self._weights(z))
        self._planes[key] = slope
        if len(self._planes) > _MAX_PLANES:
            del self._planes[next(iter(self._planes))]
        return slope


class MeasuredRisk(TangentRisk):
    """A smooth `measure` of the scenarios' losses, such as their semi-deviation or EVaR."""

    def __init__(self, scenarios: Scenarios, measure: Measure) -> None:
        super().__init__(scenarios)
        self._measure = measure

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        return self._measure.hessian(-self._scenarios.outcomes(z), self._scenarios.rows)

    def _weights(self, z: Array) -> Array:
        return self._measure.weights(-self._scenarios.outcomes(z))


class LongSpectralRisk(TangentRisk):
    """The risk of a smooth distortion on so many scenarios that its kinks hardly show."""

    def __init__(self, scenarios: Scenarios, distortion: Distortion) -> None:
        super().__init__(scenarios)
        self._nu = scenarios.remembering(distortion)

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        return rank_curvature(self._scenarios, self._scenarios.rank(z), self._nu)[0]

    def hessian(self, z: Array, is_first: bool) -> tuple[Array, float]:
        hessian = self.curvature(z)
        if is_first:
            hessian += radial_curvature(self._scenarios, self._scenarios.rank(z), self._nu)
        return hessian, 0.0

    def _weights(self, z: Array) -> Array:
        ranking = self._scenarios.rank(z)
        return self._scenarios.unsorted(ranking, np.diff(self._nu(ranking.levels)))


def spectral_risk(scenarios: Scenarios, distortion: Distortion) -> Risk:
    """The risk of a distortion, in the form that solves faster."""
    is_long = scenarios.effective_size >= max(LONG_TABLE, _ROWS_AN_ASSET * scenarios.n_assets)
    kind = LongSpectralRisk if is_long and distortion._knots() is None else SpectralRisk
    return kind(scenarios, distortion)
