"""Fréchet risk of a loss that depends on risk factors (Yannacopoulos, 2021)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from skchoquet._validation import Array, check_mixing_weights, check_number
from skchoquet.exceptions import DivergenceError
from skchoquet.measures._expected_loss import ExpectedLoss, QuadraticLoss, standard_nodes
from skchoquet.transport import gaussian_barycenter
from skchoquet.transport._gaussian import align, check_moments, square_root


@dataclass(frozen=True, eq=False)
class FrechetRiskResult:
    """What `frechet_risk` returns.

    Attributes
    ----------
    value : float
        The risk ρ.
    mean, covariance : ndarray
        The factors' moments in the worst case.
    barycentric_value : float
        The mean loss under the barycenter, which ρ approaches as γ falls to 0.
    """

    value: float
    mean: Array
    covariance: Array
    barycentric_value: float


def frechet_risk(
    loss: Callable[[Array], ArrayLike],
    means: ArrayLike,
    covariances: ArrayLike,
    weights: ArrayLike | None = None,
    gamma: float = 1.0,
    *,
    gradient: Callable[[Array], ArrayLike] | None = None,
    law: Any = "gaussian",
    dof: float = 5.0,
    n_nodes: int = 8192,
    local: bool = False,
) -> FrechetRiskResult:
    """ρ = sup_P E_P Φ − (F(P) − F(P_B))/(2γ), over the laws of m + S^½ε for a standardised ε.

    F is the Fréchet function of the models, and P_B their barycenter. A linear or quadratic loss
    is recognised and integrated exactly. Any other is integrated on fixed nodes and maximised
    from the barycenter, so results are repeatable.

    Parameters
    ----------
    loss : function
        Φ. It maps an (m, d) array of factors to m losses.
    means : array-like of shape (n_models, d)
        The factors' mean under each model.
    covariances : array-like of shape (n_models, d, d)
        Their covariance under each model.
    weights : array-like, optional
        The trust in each model. They sum to 1, and are equal by default.
    gamma : non-negative float, default=1.0
        The aversion γ to ambiguity. The worst case shifts the mean by γ E∇Φ.
    gradient : function, optional
        ∇Φ, from (m, d) to (m, d). It saves 2d calls of `loss` a step.
    law : {"gaussian", "student"} or array-like of shape (n, d), default="gaussian"
        The law of ε. A sample is standardised first.
    dof : float above 2, default=5.0
        The degrees of freedom for "student".
    n_nodes : int, default=8192
        The most quadrature nodes: a product rule for a few Gaussian factors, or Sobol points.
    local : bool, default=False
        A loss that outgrows every quadratic, such as an exponential, has infinite risk at any
        γ > 0. Set this to accept the local maximum near the barycenter instead.

    Raises
    ------
    DivergenceError
        A `ValueError` that names γ, if the risk is infinite.
    """
    gamma = check_number(gamma, "gamma", 0)
    problem = _Problem(means, covariances, weights, gamma)
    nodes = standard_nodes(law, dof, len(problem.centre), n_nodes)
    numerical = ExpectedLoss(loss, gradient, nodes, problem.spreads)
    quadratic = QuadraticLoss.detect(numerical.losses, problem.centre, problem.spreads)
    expected = quadratic or numerical
    mean, root = problem.centre, problem.root
    base = expected.value(mean, root)
    if not np.isfinite(base):
        raise ValueError("`loss` is NaN or infinite at factor values that the barycenter allows.")

    if quadratic and gamma * (steepest := np.linalg.eigvalsh(quadratic.hessian)[-1]) >= 1 - 1e-12:
        raise problem.infinite(f"this quadratic loss needs gamma below {1 / steepest:.8g}")
    if quadratic and (problem.is_one_model or not quadratic.hessian.any()):
        stretch = np.linalg.inv(np.eye(len(mean)) - gamma * quadratic.hessian)
        mean, root = mean + gamma * stretch @ quadratic.slope, root @ stretch
    elif gamma > 0:
        mean, root = problem.maximise(expected)
    value = problem.objective(expected, mean, root) if gamma > 0 else base
    if gamma > 0 and not (quadratic or local):
        problem.check_far_away(numerical)
    return FrechetRiskResult(max(value, base), mean, root.T @ root, base)


class _Problem:
    """The models, and the penalised objective in the mean m and a root R of the covariance."""

    def __init__(self, means: Any, covariances: Any, weights: Any, gamma: float) -> None:
        centres, scatters = check_moments(means, covariances)
        shares = check_mixing_weights(weights, len(centres))
        barycenter = gaussian_barycenter(centres, scatters, shares)
        self.gamma, self.centre = gamma, barycenter.mean
        self.root = square_root(barycenter.covariance)
        self._weights, self._roots = shares[shares > 0], square_root(scatters[shares > 0])
        self.is_one_model = bool((self._roots == self._roots[0]).all())
        spreads = np.sqrt(np.diag(barycenter.covariance))
        self.spreads = np.where(spreads > 0, spreads, spreads.max() or 1.0)
        self._variance = self._penalty(self.centre, self.root)[0]

    def objective(self, expected: ExpectedLoss | QuadraticLoss, mean: Array, root: Array) -> float:
        excess = max(self._penalty(mean, root)[0] - self._variance, 0.0)
        return expected.value(mean, root) - excess / (2 * self.gamma)

    def maximise(self, expected: ExpectedLoss | QuadraticLoss) -> tuple[Array, Array]:
        """Climb by L-BFGS, in units of the first-order shift γ∇E Φ, where the Hessian is near I."""
        d, gamma = len(self.centre), self.gamma
        base = expected.value(self.centre, self.root)
        first = np.append(*expected.gradient(self.centre, self.root))
        unit = gamma * float(np.linalg.norm(first))
        if unit <= 1e-7 * self.spreads.max():  # Higher orders are then below rounding.
            return self._point(gamma * first)

        def descent(x: Array) -> tuple[float, Array]:
            mean, root = self._point(unit * x)
            penalty, pull = self._penalty(mean, root)
            value = gamma * (expected.value(mean, root) - base) - (penalty - self._variance) / 2
            if np.isnan(value) and np.linalg.norm(x) <= 1e3:
                raise ValueError(f"`loss` is NaN at factor values that gamma={gamma:g} reaches.")
            if not value < 1e12 * unit**2:
                raise self.infinite("the loss grows faster than the penalty")
            in_mean, in_root = expected.gradient(mean, root)
            in_root = gamma * in_root - pull
            slope = np.append(gamma * in_mean - (mean - self.centre), (in_root + in_root.T) / 2)
            return -value / unit**2, -slope / unit

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 1000, "maxcor": 20}
        found = minimize(descent, np.zeros(d + d * d), jac=True, method="L-BFGS-B", options=options)
        # A kinked loss leaves a gradient of the size of one node's weight.
        if (residual := np.linalg.norm(found.jac) / np.hypot(1, np.linalg.norm(found.x))) > 1e-2:
            warnings.warn(
                f"The first-order conditions of Fréchet risk hold only to {residual:.1e}.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self._point(unit * found.x)

    def check_far_away(self, expected: ExpectedLoss) -> None:
        """Look far out, along the axes and some other directions, for a loss above the penalty."""
        d = len(self.centre)
        directions = np.vstack([np.eye(d), np.random.default_rng(0).standard_normal((32, d))])
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        near = expected.value(self.centre, self.root)
        radius = 1e12 * max(self.spreads.max(), self.gamma * abs(near) / self.spreads.max())
        losses = expected.losses(self.centre + radius * np.vstack([directions, -directions]))
        if (losses - near > radius**2 / (2 * self.gamma)).any():
            raise self.infinite(
                "far from the barycenter the loss outgrows the penalty (`local=True` accepts the "
                "maximum near it)"
            )

    def infinite(self, reason: str) -> DivergenceError:
        return DivergenceError(f"The Fréchet risk is infinite at gamma={self.gamma:g}: {reason}.")

    def _point(self, step: Array) -> tuple[Array, Array]:
        d = len(self.centre)
        change = step[d:].reshape(d, d)
        return self.centre + step[:d], self.root + (change + change.T) / 2

    def _penalty(self, mean: Array, root: Array) -> tuple[float, Array]:
        """F(P), less the spread of the models' means, and half its gradient in the root."""
        gaps = root.T - align(self._roots, root.T)
        value = np.sum((mean - self.centre) ** 2) + self._weights @ np.sum(gaps**2, axis=(1, 2))
        return float(value), np.tensordot(self._weights, gaps, 1).T
