"""One second-order cone's share of an interior-point step."""

from math import sqrt

import numpy as np

from skchoquet._arrays import Array


class Cone:
    """The constraint s₀ ≥ ‖s₁‖ on the slack s = Gx + h, where x holds the core variables.

    Its multiplier y lies in the same cone. With J = diag(1, −1, …, −1), Nesterov and Todd's scaling
    W² = η²(2wwᵀ − J) takes y to s. It plays the part of slack/multiplier in a linear row, and
    adds to the Hessian a multiple of the fixed GᵀJG and a term of rank one. That term grows
    without bound, so it stays out of the Hessian, as a row of the border.
    """

    def __init__(self, matrix: Array, offset: Array) -> None:
        self.matrix, self.offset = matrix, offset
        self._signs = np.append(1.0, -np.ones(len(offset) - 1))
        self._fixed = matrix[1:].T @ matrix[1:] - np.outer(matrix[0], matrix[0])

    def start(self, x: Array, product: float, margin: float) -> None:
        """Start on the central path, at least `margin` inside the cone."""
        s = self.slack = self.matrix @ x + self.offset
        s[0] = max(s[0], sqrt(s[1:] @ s[1:]) + margin)
        self.multiplier = product / _determinant(s) * self._signs * s

    def update_residual(self, x: Array) -> float:
        self.residual = self.matrix @ x + self.offset - self.slack
        return float(np.abs(self.residual).max() / (1 + self.slack[0]))

    def factor(self) -> tuple[Array, Array, float]:
        """Find the scaling. Return GᵀW⁻²G as a Hessian, and the border's row and diagonal entry."""
        s, y = self.slack, self.multiplier
        self._determinants = _determinant(s), _determinant(y)
        size_s, size_y = np.sqrt(self._determinants)
        self._eta_squared, self._scaled_determinant = size_s / size_y, size_s * size_y
        twice_gamma = np.sqrt(2 + 2 * (s @ y) / self._scaled_determinant)
        self._mirror = self._signs * s / (size_s * twice_gamma) + y / (size_y * twice_gamma)  # Jw
        self._normal = self._mirror / self._mirror[0]
        self._target: Array = np.zeros(len(s))
        give = self._eta_squared / (2 * self._mirror[0] ** 2)
        return self._fixed / self._eta_squared, self._normal @ self.matrix, give

    def aim(self, product: float, correction: float) -> None:
        """Aim at the central point of this product, allowing for the last step's second order."""
        w = self._signs * self._mirror
        a, b = _rotate(self._mirror, self.d_slack), _rotate(w, self.d_multiplier)
        goal = -correction * (a[0] * b + b[0] * a)
        goal[0] = product - correction * (a @ b)
        # Undo the Jordan product with λ = Wy, and then the scaling; the powers of η are gathered.
        point = _rotate(w, self.multiplier)
        head = (point[0] * goal[0] - point[1:] @ goal[1:]) / self._determinants[1]
        quotient = (goal - head * point) / point[0]
        quotient[0] = head
        self._target = _rotate(self._mirror, quotient) / self._eta_squared

    def right_side(self) -> tuple[Array, float]:
        """The right side in x, and in the border's row."""
        pull = self._target + self._signs * self.residual / self._eta_squared
        return pull @ self.matrix, -float(self._normal @ self.residual)

    def step(self, dx: Array, border: float) -> None:
        self.d_slack = self.matrix @ dx + self.residual
        reaction = border * self._normal - self._signs * self.d_slack / self._eta_squared
        self.d_multiplier = self._target - reaction - self.multiplier

    def speeds(self) -> tuple[float, float]:
        """One over the step lengths at which the slack and the multiplier leave the cone."""
        return (
            self._speed(self.slack, self.d_slack, self._determinants[0]),
            self._speed(self.multiplier, self.d_multiplier, self._determinants[1]),
        )

    def product_after(self, length: float) -> float:
        slack = self.slack + length * self.d_slack
        return float(slack @ (self.multiplier + length * self.d_multiplier))

    def move(self, length: float) -> None:
        self.slack = self.slack + length * self.d_slack
        self.multiplier = self.multiplier + length * self.d_multiplier

    def _speed(self, point: Array, step: Array, determinant: float) -> float:
        mirrored = self._signs * step
        cross, square = point @ mirrored, step @ mirrored
        return (sqrt(max(cross * cross - square * determinant, 0.0)) - cross) / determinant


def _determinant(v: Array) -> float:
    norm = sqrt(v[1:] @ v[1:])
    return (v[0] - norm) * (v[0] + norm)


def _rotate(w: Array, v: Array) -> Array:
    """The hyperbolic rotation of v that takes (1, 0, …, 0) to w."""
    head = w @ v
    result = v + (v[0] + head) / (1 + w[0]) * w
    result[0] = head
    return result
