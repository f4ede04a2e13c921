"""E Φ(m + Rε) for a standardised law of ε, with its gradient in the mean m and the root R."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs import as_floats


class ExpectedLoss:
    """By quadrature, for any loss."""

    def __init__(
        self, loss: Callable, gradient: Callable | None, nodes: tuple[Array, Array], spreads: Array
    ) -> None:
        self._loss, self._gradient = loss, gradient
        self._nodes, self._weights = nodes
        self._spreads, self._steps = spreads, 1e-5 * spreads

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

    def error(self, mean: Array, root: Array, other: tuple[Array, Array]) -> float:
        """How far another rule's value differs, as a share of the loss's mean deviation."""
        own, second = (self.losses(mean + nodes @ root) for nodes in (self._nodes, other[0]))
        value = self._weights @ own
        deviation = self._weights @ np.abs(own - value) + 1e-9 * abs(value) + 1e-300
        return float(abs(other[1] @ second - value) / deviation)

    def allow_for_jumps(self, mean: Array, root: Array) -> None:
        """Widen the differences if the loss jumps, since its slopes would then miss the jump."""
        pairs = np.random.default_rng(0).choice(len(self._nodes), (2, 512), p=self._weights)
        left, right = mean + 2 * self._nodes[pairs] @ root
        with np.errstate(invalid="ignore"):
            before = np.abs(self.losses(left) - self.losses(right))
            for _ in range(30):  # Bisect toward the larger change, which only a jump keeps.
                at_left, at_middle, at_right = map(self.losses, (left, (left + right) / 2, right))
                is_left = (np.abs(at_middle - at_left) > np.abs(at_right - at_middle))[:, None]
                middle = (left + right) / 2
                left, right = np.where(is_left, left, middle), np.where(is_left, middle, right)
            if (np.abs(at_right - at_left) > 1e-3 * np.nanmax(before, initial=0)).any():
                self._gradient, self._steps = None, 0.05 * self._spreads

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
