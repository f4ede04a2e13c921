"""E Φ(m + Rε) for a standardised law of ε, with its gradient in the mean m and the root R."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtri, roots_hermitenorm

from skchoquet._validation import Array, as_finite, as_floats, check_count, check_number
from skchoquet.transport._gaussian import square_root


def standard_nodes(law: Any, dof: float, d: int, n_nodes: int) -> tuple[Array, Array]:
    """Fixed points and weights for the law, with a mean of exactly 0 and covariance exactly I."""
    n_nodes = check_count(n_nodes, "n_nodes", 4 * d)
    if not isinstance(law, str):
        points = as_finite(law, "law", 2)
        if points.shape[1] != d or np.linalg.matrix_rank(points - points.mean(axis=0)) < d:
            raise ValueError(f"A sample for `law` must vary in {d} columns, got {points.shape}.")
    elif law not in ("gaussian", "student"):
        raise ValueError(f"`law` must be 'gaussian', 'student' or a sample, got {law!r}.")
    elif law == "gaussian" and d > 1 and (order := min(int(n_nodes ** (1 / d) + 1e-9), 100)) >= 8:
        line, masses = roots_hermitenorm(order)
        weights = np.prod(list(product(masses / masses.sum(), repeat=d)), axis=1)
        return np.array(list(product(line, repeat=d))), weights
    elif d == 1:
        return _line_nodes(law, dof, n_nodes)
    else:
        sobol = stats.qmc.Sobol(d + 1, seed=0).random_base2(int(np.log2(n_nodes)) - 1) + 2.0**-31
        points = ndtri(sobol[:, 1:])
        if law == "student":
            points /= np.sqrt(
                stats.chi2.ppf(sobol[:, :1], check_number(dof, "dof", 2, strict=True))
            )
        points = np.vstack([points, -points])
    points = points - points.mean(axis=0)
    whitened = np.linalg.solve(square_root(points.T @ points / len(points)), points.T).T
    return whitened, np.full(len(points), 1 / len(points))


def _line_nodes(law: str, dof: float, n_nodes: int) -> tuple[Array, Array]:
    """A fine trapezoidal rule, which also copes with a kink in the loss."""
    scores = np.linspace(-8, 8, n_nodes)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    if law == "student":
        student = stats.t(check_number(dof, "dof", 2, strict=True))
        scores = np.sign(scores) * student.isf(stats.norm.sf(np.abs(scores)))
    return scores[:, None] / np.sqrt(weights @ scores**2), weights


class ExpectedLoss:
    """By quadrature, for any loss."""

    def __init__(
        self, loss: Callable, gradient: Callable | None, nodes: tuple[Array, Array], spreads: Array
    ) -> None:
        self._loss, self._gradient = loss, gradient
        self._nodes, self._weights = nodes
        self._steps = 1e-5 * spreads

    def losses(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = as_floats(self._loss(points), "loss")
        if values.shape != (len(points),):
            raise ValueError(
                f"`loss` must map an array of shape {points.shape} to {len(points)} losses, "
                f"got shape {values.shape}."
            )
        return values

    def value(self, mean: Array, root: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self._weights @ self.losses(mean + self._nodes @ root))

    def gradient(self, mean: Array, root: Array) -> tuple[Array, Array]:
        weighted = self.slopes(mean + self._nodes @ root) * self._weights[:, None]
        return weighted.sum(axis=0), self._nodes.T @ weighted

    def slopes(self, points: Array) -> Array:
        """∇Φ at each point."""
        if self._gradient is None:
            columns = np.array(points, order="F")
            return np.array([self._slope(columns, j) for j in range(points.shape[1])]).T
        slopes = as_floats(self._gradient(points), "gradient")
        if slopes.shape != points.shape:
            raise ValueError(f"`gradient` must have shape {points.shape}, got {slopes.shape}.")
        return slopes

    def _slope(self, points: Array, j: int) -> Array:
        centre, step = points[:, j].copy(), self._steps[j]
        points[:, j] = centre + step
        above = self.losses(points).copy()
        points[:, j] = centre - step
        slope = (above - self.losses(points)) / (2 * step)
        points[:, j] = centre
        return slope


@dataclass(frozen=True, eq=False)
class QuadraticLoss:
    """Φ(z) = constant + slope·(z − centre) + (z − centre)ᵀ hessian (z − centre)/2, exactly."""

    centre: Array
    constant: float
    slope: Array
    hessian: Array

    @classmethod
    def detect(
        cls, losses: Callable[[Array], Array], centre: Array, spreads: Array
    ) -> "QuadraticLoss | None":
        """Fit a quadratic, and accept it if it matches the loss near the centre and far out."""
        d, (i, j) = len(centre), np.triu_indices(len(centre), 1)
        axes = np.diag(spreads)
        values = losses(centre + np.vstack([np.zeros(d), axes, -axes, axes[i] + axes[j]]))
        if not np.isfinite(values).all():
            return None
        constant, up, down, pairs = np.split(values, [1, 1 + d, 1 + 2 * d])
        hessian = np.diag(up + down - 2 * constant)
        hessian[i, j] = hessian[j, i] = pairs - up[i] - up[j] + constant
        size = np.abs(values).max()
        hessian[np.abs(hessian) <= 1e-14 * size] = 0
        fit = cls(
            centre, constant[0], (up - down) / 2 / spreads, hessian / np.outer(spreads, spreads)
        )
        directions = np.random.default_rng(0).standard_normal((256, d)) * spreads
        for radius in (0.1, 1, 10, 1e3):
            steps = radius * directions
            fitted = fit.constant + steps @ fit.slope + np.sum(steps @ fit.hessian * steps, 1) / 2
            misfit = np.abs(losses(centre + steps) - fitted).max()
            if not misfit <= 1e-13 * d * size * (1 + radius) ** 2:
                return None
        return fit

    def value(self, mean: Array, root: Array) -> float:
        shift = mean - self.centre
        spread = np.sum(root @ self.hessian * root)
        return float(self.constant + shift @ (self.slope + self.hessian @ shift / 2) + spread / 2)

    def gradient(self, mean: Array, root: Array) -> tuple[Array, Array]:
        return self.slope + self.hessian @ (mean - self.centre), root @ self.hessian
