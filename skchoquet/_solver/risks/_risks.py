"""The risks that can be minimised: exact values, and the local pictures that the loop needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver.risks._bands import Bands
from skchoquet._solver.risks._curvature import radial_curvature, rank_curvature
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._scenarios import Concave, Ranking, Scenarios
from skchoquet.distortions import Distortion
from skchoquet.distributions._law import common_steps, cumulative
from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures._worst_case import worst_outcomes
from skchoquet.utility_functions import Utility

_DAMPING = 1.5  # A few levels show their curvature in few scenarios, and a full step overshoots.


@dataclass(frozen=True, eq=False)
class _Tangent:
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

    @abstractmethod
    def domain_error(self, z: Array) -> Exception | None:
        """The reason why the risk is infinite at `z`, if it is."""

    def _tangent(self, z: Array) -> _Tangent:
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


class SpectralRisk(Risk):
    """−E_ν(x·z), for a concave distortion ν."""

    is_curved = False
    can_restrict = True

    def __init__(self, scenarios: Scenarios, distortion: Distortion) -> None:
        knots = distortion._knots()
        super().__init__([Bands(scenarios, knots, is_exact=knots is not None)])
        self._scenarios, self._distortion = scenarios, distortion
        self._nu = _remembering(distortion, knots, scenarios)

    def value(self, z: Array) -> float:
        return self._scenarios.risk(self._scenarios.rank(z), self._nu)

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        return np.zeros((len(z), len(z)))

    def domain_error(self, z: Array) -> None:
        return None

    def cut(self, z: Array) -> Minorant:
        ranking = self._scenarios.rank(z)
        weights = self._scenarios.unsorted(ranking, np.diff(self._nu(ranking.levels)))
        return replace(Minorant.affine(0.0, self.slope(weights)), to_scenarios=lambda _: weights)

    def restricted(self, kept: Mask, rest: Array | None) -> "SpectralRisk":
        return SpectralRisk(self._scenarios.restricted(kept, rest), self._distortion)

    def slope(self, scenario_weights: Array) -> Array:
        return -self._scenarios.total(scenario_weights)

    def _tangent(self, z: Array) -> _Tangent:
        return _Tangent(Minorant.affine(0.0, np.zeros(len(z))), [self._nu])


@dataclass(frozen=True, eq=False)
class _Steps:
    """The barycenter's quantile function, step by step, and what each step is worth."""

    ranks: list[Indices | slice]  # For each model, its rank under every step.
    levels: Array  # ν at the ends of the steps.
    outcomes: Array
    reach: Array  # How far a unit of marginal utility moves each step: ν′/θ.
    theta: float


class UtilityRisk(Risk):
    """(u(1) − U)/u′(1), where U is the Fréchet utility of the wealth 1 + x·z.

    U = Σ_s V_s(x_s) over the steps x_s of the models' barycenter, where
    V_s(x) = min_y Δν_s u(y) + Δs θ(y − x)²/2. With θ = ∞ that is Choquet expected utility. Each V_s
    is concave, so its tangent bounds it, and the tangents add up to a spectral risk of each model.

    With `n_ambiguous` > 0, θ is divided by the squared norm of that many first exposures.
    """

    is_curved = True

    def __init__(
        self,
        models: Sequence[Scenarios],
        weights: Array,
        utility: Utility,
        distortion: Distortion | None,
        theta: float = np.inf,
        n_ambiguous: int = 0,
    ) -> None:
        corners = np.array([0.0, 1.0]) if distortion is None else distortion._knots()
        super().__init__([Bands(model, corners, is_exact=False) for model in models])
        self._models, self._weights, self._utility = models, weights, utility
        self._theta, self._n_ambiguous = theta, n_ambiguous
        self._unit = models[0].unit
        self._marginal = float(utility.derivative(1.0))
        self._nu: Concave = np.asarray if distortion is None else distortion
        self._knots = np.array([0.0, 1.0])
        if np.isfinite(theta):
            self._knots = _fixed_steps(models, corners)
            knots, values = self._knots, self._nu(self._knots)
            self._nu = lambda t: np.interp(t, knots, values)

    def value(self, z: Array) -> float:
        steps = self._steps(z)
        if self._check_domain(steps) is not None:
            return np.inf
        wealth, marginal = self._worst_case(steps)
        gains = self._utility._gain(wealth - 1) + steps.reach * marginal**2 / 2 / self._marginal
        return -float(np.diff(steps.levels) @ gains) / self._unit

    def curvature(self, z: Array, from_afar: bool = False) -> Array:
        steps = self._steps(z)
        wealth, marginal = self._worst_case(steps)
        masses, bend = np.diff(steps.levels), self._utility.derivative(wealth, 2)
        stiffness = masses * np.maximum(-bend, 0) / np.maximum(1 + steps.reach * bend, 1e-6)
        moves = sum(
            weight * model.rows(model.rank(z).order[ranks])
            for weight, model, ranks in zip(self._weights, self._models, steps.ranks, strict=True)
        )
        rows: Array = self._unit * np.asarray(moves)
        rows -= np.outer(steps.reach * marginal, self._log_reach_gradient(z))
        if from_afar:  # Scenarios trade places, so only the mean move of neighbours counts.
            starts = np.arange(0, len(rows), int(np.sqrt(len(rows))))
            rows = np.add.reduceat(rows * stiffness[:, None], starts)
            stiffness = 1 / (np.add.reduceat(stiffness, starts) + 1e-300)
        rows *= np.sqrt(stiffness)[:, None]
        hessian = rows.T @ rows
        if n := self._n_ambiguous:
            hessian[np.diag_indices(n)] += masses @ (steps.reach * marginal**2) / self._norm(z)
        return hessian / (self._marginal * self._unit)

    def domain_error(self, z: Array) -> Exception | None:
        return self._check_domain(self._steps(z))

    def _tangent(self, z: Array) -> _Tangent:
        steps = self._steps(z)
        marginal = self._worst_case(steps)[1]
        slopes = np.diff(steps.levels) * marginal / self._marginal
        totals = np.append(0.0, np.cumsum(slopes))
        charge = float(slopes @ (steps.reach * marginal)) / 2 / self._unit
        linear = charge * self._log_reach_gradient(z)
        constant = self.value(z) + float(slopes @ steps.outcomes - linear @ z)

        def distortion(weight: float) -> Concave:
            return lambda t: weight * np.interp(self._nu(t), steps.levels, totals)

        return _Tangent(Minorant.affine(constant, linear), [distortion(w) for w in self._weights])

    def _steps(self, z: Array) -> _Steps:
        rankings = [model.rank(z) for model in self._models]
        grid, (*ranks, piece) = common_steps([*(r.levels for r in rankings), self._knots])
        parts = zip(self._weights, rankings, ranks, strict=True)
        outcomes = np.sum([w * ranking.outcomes[i] for w, ranking, i in parts], axis=0)
        theta = self._theta / self._norm(z)
        spectrum = np.diff(self._nu(self._knots)) / np.diff(self._knots)
        return _Steps(ranks, self._nu(grid), outcomes, spectrum[piece] / theta, theta)

    def _worst_case(self, steps: _Steps) -> tuple[Array, Array]:
        """The worst-case wealth on each step, and its marginal utility."""
        wealth = 1 + self._unit * steps.outcomes
        if np.isfinite(self._theta):
            wealth = worst_outcomes(wealth, steps.reach, self._utility)
        return wealth, self._utility.derivative(wealth)

    def _check_domain(self, steps: _Steps) -> Exception | None:
        lowest = 1 + self._unit * steps.outcomes[0]
        with np.errstate(all="ignore"):
            slope = self._utility.derivative(lowest) / self._marginal
            if not (np.isfinite(self._utility(lowest)) and slope < 1e100):
                return ValueError(
                    f"The portfolio's wealth, 1 + return, falls to {lowest:.4g}, outside the "
                    f"domain of {self._utility!r}. Give returns as fractions, or limit leverage."
                )
        if np.isfinite(self._theta):
            ratio = steps.reach[0] * self._utility._critical_point(lowest)[0]
            if ratio >= 1:
                return CriticalThetaError(self._theta, self._theta * ratio)
        return None

    def _norm(self, z: Array) -> float:
        n = self._n_ambiguous
        return max(float(z[:n] @ z[:n]), 1e-30) if n else 1.0

    def _log_reach_gradient(self, z: Array) -> Array:
        return np.where(np.arange(len(z)) < self._n_ambiguous, 2 * z / self._norm(z), 0.0)


def _fixed_steps(models: Sequence[Scenarios], corners: Array | None) -> Array:
    """The knots between which ν′ is averaged. They must not move with z, or U would jump."""
    if corners is not None and any(model.probabilities is not None for model in models):
        return corners
    return common_steps([cumulative(None, model.size) for model in models])[0]


def _remembering(distortion: Distortion, knots: Array | None, scenarios: Scenarios) -> Concave:
    """The distortion, computed only once on the levels that equal probabilities always have."""
    nu: Callable[..., Any] = distortion
    if knots is not None:  # A distortion checks its parameters at every call.
        nu = partial(np.interp, xp=knots, fp=distortion(knots))
    levels = scenarios._equal_levels
    values = nu(levels)
    return lambda t: values if t is levels else nu(t)
