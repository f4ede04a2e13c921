"""The search for the mean and covariance that attain a Fréchet risk."""

from copy import copy

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.exceptions import DivergenceError
from skchoquet.measures._frechet_risk._expected_loss import ExpectedLoss, QuadraticLoss
from skchoquet.transport import Moments, align, gaussian_barycenter, square_root


class MomentProblem:
    """The models, and the penalised objective in the mean m and a root R of the covariance."""

    def __init__(self, models: Moments, gamma: float) -> None:
        scatters, shares = models.covariances, models.weights
        barycenter = gaussian_barycenter(models.means, scatters, shares)
        self.gamma, self.centre = gamma, barycenter.mean
        self.root = square_root(barycenter.covariance)
        self._weights, self._roots = shares[shares > 0], square_root(scatters[shares > 0])
        self.is_one_model = bool((self._roots == self._roots[0]).all())
        spreads = np.sqrt(np.diag(barycenter.covariance))
        self.spreads = np.where(spreads > 0, spreads, spreads.max() or 1.0)
        self._variance = self._penalty(self.centre, self.root)[0]

    def objective(self, expected: ExpectedLoss | QuadraticLoss, mean: Array, root: Array) -> float:
        return expected.value(mean, root) - self.distance(mean, root) / (2 * self.gamma)

    def distance(self, mean: Array, root: Array) -> float:
        """F(P) − F(P_B)."""
        return max(self._penalty(mean, root)[0] - self._variance, 0.0)

    def with_gamma(self, gamma: float) -> "MomentProblem":
        twin = copy(self)
        twin.gamma = gamma
        return twin

    def climb(
        self, expected: ExpectedLoss | QuadraticLoss, mean: Array, root: Array
    ) -> tuple[Array, Array]:
        """Ascend by L-BFGS, in units of the shift γ∇E Φ, where the Hessian is near I."""
        gamma, base = self.gamma, expected.value(self.centre, self.root)
        start = np.append(mean - self.centre, root - self.root)
        first = gamma * np.append(*expected.gradient(mean, root))
        unit = float(np.linalg.norm(start) + np.linalg.norm(first))
        if unit <= 1e-7 * self.spreads.max():  # Higher orders are then below rounding.
            return self._point(first)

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
        found = minimize(descent, start / unit, jac=True, method="L-BFGS-B", options=options)
        # A kinked loss leaves a gradient of the size of one node's weight.
        if (residual := np.linalg.norm(found.jac) / np.hypot(1, np.linalg.norm(found.x))) > 1e-2:
            warn(
                f"The first-order conditions of Fréchet risk hold only to {residual:.1e}.",
                ConvergenceWarning,
            )
        return self._point(unit * found.x)

    def check_far_away(self, expected: ExpectedLoss) -> None:
        """Look far out, along the axes and some other directions, for a loss above the penalty."""
        near = expected.value(self.centre, self.root)
        radius = 1e12 * max(self.spreads.max(), self.gamma * abs(near) / self.spreads.max())
        losses = expected.losses(self.centre + radius * self._directions())
        if (losses - near > radius**2 / (2 * self.gamma)).any():
            raise self.infinite(
                "far from the barycenter the loss outgrows the penalty (`local=True` accepts the "
                "maximum near it)"
            )

    def check_moment(self, expected: ExpectedLoss, dof: float) -> None:
        """A Student law has no moments of order `dof`, which finitely many nodes cannot show."""
        rays = self.spreads.max() * self._directions()
        near, far = (np.abs(expected.losses(self.centre + r * rays)) for r in (1e5, 1e10))
        with np.errstate(all="ignore"):
            if (np.isinf(far) | (np.log10(far / near) >= 5 * dof - 0.01) & (near > 0)).any():
                raise self.infinite(f"the loss has no mean under a Student law with dof={dof:g}")

    def look_further(self, expected: ExpectedLoss, mean: Array, root: Array) -> tuple[Array, Array]:
        """Climb again from remote laws that look promising. A stop-loss has a second summit."""
        summits, floor = [(mean, root)], self.objective(expected, self.centre, self.root)
        remote = self._best_point(expected)
        is_elsewhere = np.linalg.norm(remote - mean) > 0.3 * np.linalg.norm(remote - self.centre)
        if is_elsewhere and self.objective(expected, remote, self.root) > floor:
            summits.append(self.climb(expected, remote, self.root))
        wider = [(mean, stretch * self.root) for stretch in 2.0 ** np.arange(1, 8)]

        def height(law: tuple[Array, Array]) -> float:
            return float(np.nan_to_num(self.objective(expected, *law), nan=-np.inf))

        if height(widest := max(wider, key=height)) > max(map(height, summits)):
            summits.append(self.climb(expected, *widest))
        return max(summits, key=height)

    def _best_point(self, expected: ExpectedLoss) -> Array:
        """Search for the maximum of Φ(z) − ‖z − m‖²/(2γ), at which z = m + γ∇Φ(z)."""
        radii = self.spreads.max() * np.geomspace(1, 1e4, 17)
        shifts = [np.multiply.outer(radii, self._directions()).reshape(-1, len(self.centre))]
        with np.errstate(all="ignore"):
            for _ in range(2):
                shifts.append(np.nan_to_num(self.gamma * expected.slopes(self.centre + shifts[-1])))
            tried = np.vstack(shifts)
            gains = expected.losses(self.centre + tried) - np.sum(tried**2, axis=1) / 2 / self.gamma
        return self.centre + tried[np.argmax(np.nan_to_num(gains, nan=-np.inf))]

    def _directions(self) -> Array:
        d = len(self.centre)
        directions = np.vstack([np.eye(d), np.random.default_rng(0).standard_normal((32, d))])
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        return np.vstack([directions, -directions])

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
