"""Expected utility, with a distortion and with doubt about the model, as a risk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._solver.risks._bands import Bands
from skchoquet._solver.risks._minorant import Minorant
from skchoquet._solver.risks._risk import Risk, Tangent
from skchoquet._solver.risks._scenarios import Concave, Scenarios
from skchoquet.distortions import Distortion
from skchoquet.distributions import common_steps, cumulative
from skchoquet.exceptions import CriticalThetaError
from skchoquet.measures import worst_outcomes
from skchoquet.utility_functions import Utility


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

    def _tangent(self, z: Array) -> Tangent:
        steps = self._steps(z)
        marginal = self._worst_case(steps)[1]
        slopes = np.diff(steps.levels) * marginal / self._marginal
        totals = np.append(0.0, np.cumsum(slopes))
        charge = float(slopes @ (steps.reach * marginal)) / 2 / self._unit
        linear = charge * self._log_reach_gradient(z)
        constant = self.value(z) + float(slopes @ steps.outcomes - linear @ z)

        def distortion(weight: float) -> Concave:
            return lambda t: weight * np.interp(self._nu(t), steps.levels, totals)

        return Tangent(Minorant.affine(constant, linear), [distortion(w) for w in self._weights])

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
