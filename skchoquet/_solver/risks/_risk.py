"""A risk that can be minimised: its exact value, and the local pictures that the loop needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver.risks._bands import Bands
from skchoquet._solver.risks._curvature import radial_curvature, rank_curvature
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._scenarios import Concave, Ranking

_DAMPING = 1.5  # A few levels show their curvature in few scenarios, and a full step overshoots.


@dataclass(frozen=True, eq=False)
class Tangent:
    """A lower bound that touches the risk at one exposure: affine + Σ risks of the models."""

    affine: Minorant
    distortions: list[Concave]


class Risk(ABC):
    """A convex function of the exposure z, in the `unit` of its scenarios."""

    is_curved: bool  # Whether it bends between the kinks that changes of rank make.
    can_restrict = False  # Whether it has `restricted` and `slope`.

    def __init__(self, bands: list[Bands]) -> None:
        self.bands = bands
        self.has_few_levels = all(band.is_exact and len(band.knots) < 20 for band in bands)
        self.is_whole = all(band.is_whole for band in bands)

    @abstractmethod
    def value(self, z: Array) -> float:
        """The exact risk, which is infinite outside its domain."""

    @abstractmethod
    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        """The part of the Hessian that a minorant leaves out."""

    def domain_error(self, z: Array) -> Exception | None:
        """The reason why the risk is infinite at `z`, if it is."""
        return None

    def _tangent(self, z: Array) -> Tangent:
        raise NotImplementedError

    def restricted(self, kept: Mask, rest: Array | None) -> "Risk":
        """The risk of the `kept` exposures, and then of a multiple of `rest`, if there is one."""
        raise NotImplementedError

    def slope(self, scenario_weights: Array) -> Array:
        """The plane below the risk that these weights stand for: see `Minorant.weigh`."""
        raise NotImplementedError

    def notice(self, z: Array) -> float:
        """How far the last `cut` was too low at `z`, if later ones will do better for seeing it."""
        return 0.0

    def cut(self, z: Array) -> Minorant:
        """A plane that touches the risk at `z`."""
        affine, parts = self._parts(z)
        slopes = [band.scenarios.gradient(ranking, nu) for band, ranking, nu in parts]
        return Minorant.affine(affine.constant, affine.linear + np.sum(slopes, axis=0))

    def hessian(self, z: Array, is_first: bool) -> tuple[Array, float]:
        """The Hessian from afar, and the size dzᵀH dz of a step that just spans the bands."""
        hessian, span = self.curvature(z, from_afar=True), 0.0
        for band, ranking, nu in self._parts(z)[1]:
            band.is_whole = False  # Newton steps are finding its order, if only for another risk.
            part, one_rank = rank_curvature(band.scenarios, ranking, nu)
            n_levels = len(band.knots) - 2 if band.is_exact else min(band.scenarios.size, 5000)
            hessian = hessian + (_DAMPING if band.is_exact and not is_first else 1) * part
            if is_first:
                hessian += radial_curvature(band.scenarios, ranking, nu)
            span += one_rank * float(band.half_width(1 / max(n_levels, 1))) ** 2
        return hessian, span

    def minorant(self, z: Array, accuracy: float) -> Minorant:
        """A lower bound that is within `accuracy` of the risk wherever the order is near z's."""
        affine, parts = self._parts(z)
        share = accuracy / len(parts)
        bound = Minorant.sum([band.minorant(r, nu, share) for band, r, nu in parts])
        return Minorant.sum([affine, bound]) if self.is_curved else bound

    def tighten(self, z: Array, accuracy: float) -> bool:
        """Improve later minorants if the last was too low at `z`, and say whether it was."""
        changes = [band.tighten(z, accuracy / len(self.bands)) for band in self.bands]
        return any(changes)

    def reset(self, widening: float) -> None:
        for band in self.bands:
            band.reset(widening)

    def _parts(self, z: Array) -> tuple[Minorant, list[tuple[Bands, Ranking, Concave]]]:
        tangent, sizes = self._tangent(z), np.abs(z)
        for band in self.bands:
            band.n_held = int(np.count_nonzero(sizes > 1e-3 * sizes.mean())) or len(z)
        pairs = zip(self.bands, tangent.distortions, strict=True)
        return tangent.affine, [(band, band.scenarios.rank(z), nu) for band, nu in pairs]
