"""The risk of a distortion, bounded from below by bands."""

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver.risks._bands import Bands
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._risk import Risk, Tangent
from skchoquet._solver.risks._scenarios import Scenarios
from skchoquet.distortions import Distortion, chord_mixture


class SpectralRisk(Risk):
    """−E_ν(x·z), for a concave distortion ν."""

    is_curved = False
    can_restrict = True

    def __init__(self, scenarios: Scenarios, distortion: Distortion) -> None:
        knots = distortion._knots()
        super().__init__([Bands(scenarios, knots, is_exact=knots is not None)])
        self.scenarios, self._distortion = scenarios, distortion
        self._nu = scenarios.remembering(distortion)

    def levels(self) -> tuple[Array, Array, float]:
        """If ν is straight between its knots: each α below 1, its weight, and the mean's weight."""
        knots = self.bands[0].knots
        mixture = chord_mixture(knots, self._nu(knots))
        alphas, weights, is_mean = mixture.alphas, mixture.weights, mixture.alphas >= 1 - 1e-13
        return alphas[~is_mean], weights[~is_mean], float(weights[is_mean].sum())

    def value(self, z: Array) -> float:
        return self.scenarios.risk(self.scenarios.rank(z), self._nu)

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        return np.zeros((len(z), len(z)))

    def cut(self, z: Array) -> Minorant:
        ranking = self.scenarios.rank(z)
        weights = self.scenarios.unsorted(ranking, np.diff(self._nu(ranking.levels)))
        return Minorant.affine(0.0, self.slope(weights), weights)

    def restricted(self, kept: Mask, rest: Array | None) -> "SpectralRisk":
        return SpectralRisk(self.scenarios.restricted(kept, rest), self._distortion)

    def slope(self, scenario_weights: Array) -> Array:
        return -self.scenarios.total(scenario_weights)

    def _tangent(self, z: Array) -> Tangent:
        return Tangent(Minorant.affine(0.0, np.zeros(len(z))), [self._nu])
