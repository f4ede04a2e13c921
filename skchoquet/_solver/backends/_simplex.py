"""Barrodale and Roberts's simplex method, whose steps pass many kinks at once."""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from skchoquet._arrays import Array, Indices

_FLAT = 1e-11  # An edge that falls less steeply than this is level.
_JITTER = 1e-11  # Moving each kink by about this much parts those that coincide, so none cycles.
# Times √(hinges × ties), the kinks that a round sees in full. Timed on 10 to 100 assets.
_BREADTH = 2.5
_MAX_AGE = 100  # Pivots, after which the edges are computed afresh, and lose their rounding.
_FEW = 48  # Most steps end within this many kinks, which spares sorting the others.
_ANCHOR = -1  # In the basis, stands for a coordinate that is still held where it started.


class Simplex:
    """Minimise cost·x + Σ_j slopes_j (x·normals[:, j] − offsets_j)₊, from vertex to vertex.

    A vertex lies on as many of these *hinges* as there are unknowns: its `basis`. The basis is kept
    when the data change, so that a like problem takes a few pivots. The first `n_walls` hinges are
    so steep that they act as constraints.
    """

    def __init__(self, cost: Array, normals: Array, slopes: Array, n_walls: int) -> None:
        self.cost, self.normals, self.slopes, self._n_walls = cost, normals, slopes, n_walls
        size, count = normals.shape
        self.offsets, self._chances = np.zeros(count), _uniform(count)
        self._jitter = _JITTER * (1 + self._chances)
        soft = normals[:, n_walls:]
        self._remoteness = np.zeros(count)  # Of a kink, for each unit of its residual.
        self._remoteness[n_walls:] = np.einsum("ij,ij->j", soft, soft) ** -0.5
        # An edge is as long as it moves the outcomes, which a few hundred of them tell.
        some = soft[:, :: 1 + soft.shape[1] // (4 * size + 200)]
        metric = some @ some.T / max(some.shape[1], 1)
        metric.ravel()[:: size + 1] += 1e-3 * (1 + metric.max())
        self._root = lapack.dpotrf(metric, lower=True)[0]

    @property
    def n_ties(self) -> int:
        """The unknowns that no wall settles. The pivots to the minimum grow with them."""
        return int(np.count_nonzero((self.basis >= self._n_walls) | (self.basis == _ANCHOR)))

    def set_walls(self, normals: Array) -> None:
        """Their normals in the first unknowns. The basis must then be inverted again."""
        self.normals[: len(normals), : self._n_walls], self._age = normals, np.inf

    def start_at(self, x: Array) -> None:
        """Take for a basis the walls that `x` lies on, and anchors for its other coordinates.

        Each wall stands for the last coordinate that it holds, which keeps them independent.
        """
        walls, offsets = self.normals[:, : self._n_walls], self.offsets[: self._n_walls]
        sizes = np.count_nonzero(walls, axis=0)
        tight = np.flatnonzero((sizes > 0) & (np.abs(x @ walls - offsets) < 1e-9))
        tight = tight[np.argsort(-sizes[tight])]  # Of two for one coordinate, the shorter stays.
        self.basis: Indices = np.full(len(x), _ANCHOR)
        self.basis[last_entries(walls)[tight]] = tight
        self._anchors = x + 100 * _JITTER * _uniform(len(x))
        self._age = np.inf

    def run(self, max_pivots: int) -> bool:
        """Pivot to the minimum, and say whether it was reached."""
        jittered, self._pivots_left = self.offsets + self._jitter, max_pivots
        breadth, last = _BREADTH, np.inf
        if self._age > _MAX_AGE and not self._invert():
            return False
        x = self._corner(jittered)
        while self._pivots_left > 0:
            residuals = x @ self.normals - jittered
            basic = self.basis[self.basis != _ANCHOR]
            residuals[basic] = 0.0
            self._pulls = self.slopes * (residuals > 0)
            self._gradient = self.cost + self.normals @ self._pulls
            self._limits = np.where(self.basis == _ANCHOR, 0.0, self.slopes[self.basis])
            if self._falls(self._gradient)[1].max() <= _FLAT:
                return True
            value = float(self.cost @ x + self._pulls @ residuals)
            breadth *= 1 if value < last else 2  # A round was misled by its sample.
            last, n_near = value, breadth * (len(residuals) * max(self.n_ties, 1)) ** 0.5
            x = self._descend(x, residuals, *self._sample(residuals, n_near))
        return False

    def vertex(self) -> tuple[Array, Array]:
        """The basis's own point, without the jitter, and the multiplier of each hinge.

        A step of refinement takes the pivots' rounding out of both.
        """
        is_hinge, edges = self.basis != _ANCHOR, self._edges
        matrix, x = self.normals[:, self.basis] * is_hinge, self._corner(self.offsets)
        x += (self.offsets[self.basis] * is_hinge - x @ matrix) @ edges
        balance = -edges @ self._gradient
        balance -= edges @ (self._gradient + matrix @ balance)
        pulls = self._pulls.copy()
        pulls[self.basis[is_hinge]] = np.minimum(np.maximum(balance, 0), self._limits)[is_hinge]
        return x, pulls

    def rises(self) -> tuple[Array, Array]:
        """The edges, and how fast the objective rises along each in its better direction."""
        return self._edges, -self._falls(self._gradient)[1]

    def _invert(self) -> bool:
        """Edge i leaves the basis's hinge i at unit speed, and stays on the others."""
        size, self._age = len(self.basis), 0.0
        matrix = np.where(self.basis == _ANCHOR, np.eye(size), self.normals[:, self.basis])
        factors, pivots, is_singular = lapack.dgetrf(matrix)
        edges = lapack.dgetri(factors, pivots)[0]
        # Each edge, and then the same in the metric. One update serves both.
        self._tableau = np.empty((size, 2 * size), order="F")
        self._edges, self._spans = self._tableau[:, :size], self._tableau[:, size:]
        self._edges[:], self._spans[:] = edges, edges @ self._root
        return not is_singular

    def _corner(self, offsets: Array) -> Array:
        return np.where(self.basis == _ANCHOR, self._anchors, offsets[self.basis]) @ self._edges

    def _falls(self, gradient: Array) -> tuple[Array, Array]:
        """How fast the objective falls backward along each edge, and in the better direction."""
        backward = self._edges @ gradient
        return backward, np.maximum(backward, -self._limits - backward)

    def _sample(self, residuals: Array, n_near: float) -> tuple[Indices, Array]:
        """The hinges for one round, and their slopes in it.

        Near kinks are all taken, and far ones by chance, each as steep as those it stands for.
        So a short step is exact, and a long one is about right.
        """
        if 4 * n_near >= len(residuals) - self._n_walls:
            return np.arange(len(residuals)), self.slopes
        distances = np.abs(residuals) * self._remoteness
        some, rank = distances[self._n_walls :: 4], int(n_near / 4)
        reach = np.partition(some, rank)[rank] + _JITTER
        odds = np.square(distances / reach)
        chosen = np.flatnonzero(odds * self._chances <= 1)
        return chosen, self.slopes[chosen] * np.maximum(odds[chosen], 1)

    def _descend(self, x: Array, residuals: Array, chosen: Indices, slopes: Array) -> Array:
        """Pivot to the minimum in which only the `chosen` hinges can change sides."""
        normals, residuals = self.normals.take(chosen, axis=1), residuals[chosen]
        places = np.where(self.basis == _ANCHOR, _ANCHOR, np.searchsorted(chosen, self.basis))
        residuals[places[places != _ANCHOR]] = -np.inf  # So that no step meets them.
        rest = self._gradient - normals @ (slopes * (residuals > 0))
        gradient, edges, spans = self._gradient, self._edges, self._spans
        while self._pivots_left > 0:
            backward, falls = self._falls(gradient)
            scores = (falls - _FLAT) / np.sqrt(np.einsum("ij,ij->i", spans, spans))
            if scores[leaving := scores.argmax()] <= 0:
                break
            self._pivots_left, self._age = self._pivots_left - 1, self._age + 1
            side = -1.0 if backward[leaving] > 0 else 1.0
            edge = side * edges[leaving]
            speeds = edge @ normals
            if (entering := _lowest_kink(residuals, speeds, slopes, falls[leaving])) is None:
                break
            length = -residuals[entering] / speeds[entering]
            x += length * edge
            residuals += length * speeds
            if places[leaving] != _ANCHOR:
                residuals[places[leaving]] = side * length
            residuals[entering], places[leaving] = -np.inf, entering
            self.basis[leaving], self._limits[leaving] = chosen[entering], slopes[entering]
            self._exchange(leaving, normals[:, entering])
            gradient = rest + normals @ (slopes * (residuals > 0))
        return x

    def _exchange(self, leaving: np.intp, normal: Array) -> None:
        """Turn the other edges, so that they stay on the hinge that enters."""
        speeds = self._edges @ normal
        row = self._tableau[leaving] / speeds[leaving]
        speeds[leaving] -= 1
        blas.dger(-1.0, speeds, row, a=self._tableau, overwrite_a=True)


def last_entries(columns: Array) -> Indices:
    """The row of each column's last entry that is not 0."""
    return len(columns) - 1 - (columns[::-1] != 0).argmax(axis=0)


def _lowest_kink(residuals: Array, speeds: Array, slopes: Array, fall: float) -> np.intp | None:
    """The kink at which an edge that starts with this `fall` turns upward, if it ever does."""
    closeness = speeds / residuals  # Minus one over the way to each kink ahead.
    nearest = closeness.argmin()
    if closeness[nearest] < 0 and abs(speeds[nearest]) * slopes[nearest] >= fall:
        return nearest
    few = min(np.partition(closeness, _FEW)[_FEW], 0.0) if len(closeness) > 8 * _FEW else 0.0
    for limit in (few, 0.0):
        ahead = (closeness < limit).nonzero()[0]
        ahead = ahead[closeness[ahead].argsort()]
        # Where it only levels out, rounding must not carry the step on.
        passed = np.abs(speeds[ahead] * slopes[ahead]).cumsum().searchsorted(fall - _FLAT / 2)
        if passed < len(ahead):
            return ahead[passed]
    return None


@lru_cache(maxsize=4)
def _uniform(size: int) -> Array:
    """The same numbers at every call, so that a fit can be repeated exactly."""
    return np.random.default_rng(0).random(size)
