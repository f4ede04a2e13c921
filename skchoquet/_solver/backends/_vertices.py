"""A linear program and its α-risks as one sum of hinges, which the simplex method minimises."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import RiskTerm, Solution
from skchoquet._solver.backends._affine import Affine
from skchoquet._solver.backends._form import StandardForm
from skchoquet._solver.backends._polyhedron import equilibrate
from skchoquet._solver.backends._simplex import Simplex, last_entries
from skchoquet._solver.risks import SpectralRisk

_WALL = 1e5  # A constraint's slope, over the costs'. A larger multiplier leaves it broken.
_FEASIBILITY = 1e-11
_TIE = 1e-9  # Portfolios tie if the objective rises less than this from one to the other.


class Vertices:
    """Solves forms that differ only in their rows' numbers, each from the vertex of the last.

    An α-risk is the least −ξ + Σ_j p_j (ξ − outcome_j)₊/α, so it adds an unknown ξ, and a hinge for
    each scenario. A constraint is a very steep hinge, and an equality two.
    """

    def __init__(self, term: RiskTerm | None, form: StandardForm) -> None:
        self._term, rows = term, _rows(form)
        is_anchor = np.zeros(form.size, dtype=bool)
        is_anchor[form.weights] = is_anchor[form.epigraphs] = True
        shape = rows.size, form.size
        self._scale = equilibrate(rows.row, rows.column, rows.value, shape, is_anchor)[1]
        # The columns of the program's own variables, as against helpers and the epigraph.
        places = form.unpack(np.arange(form.size, dtype=float)).values()
        stated = np.concatenate([place.ravel() for place in places]).astype(np.intp)
        self._stated = stated[stated != form.epigraphs[0]] if term else stated
        self._form, self._n_walls = form, rows.size
        self._simplex = self._hinges(form)
        self._scale_rows(rows)

    def move_to(self, form: StandardForm) -> bool:
        """Take up a like form, and keep the basis. False if it has another shape."""
        rows = _rows(form)
        if (rows.size, form.size) != (self._n_walls, len(self._scale)):
            return False
        if not np.array_equal(form.linear, self._form.linear):
            return False
        if not all(map(np.array_equal, rows[:3], self._rows[:3])):
            self._scale_rows(rows)
        self._form, self._simplex.offsets[: self._n_walls] = form, rows.offset / self._sizes
        return True

    def start_at(self, weights: Array) -> None:
        """Start at these weights, with each helper as low as they allow, and ξ at its quantile."""
        form, simplex, n_walls = self._form, self._simplex, self._n_walls
        x, walls = np.zeros(len(simplex.cost)), simplex.normals[:, :n_walls]
        x[form.weights] = weights
        last = last_entries(walls)
        slopes = walls[last, np.arange(n_walls)]
        lifts = (slopes < 0) & (last > form.weights.max())
        excess = (x @ walls - simplex.offsets[:n_walls])[lifts]
        np.maximum.at(x, last[lifts], excess / -slopes[lifts])
        if self._term is not None:
            outcomes = self._scenarios.outcomes(weights)
            ranks = (self._alphas * len(outcomes)).astype(np.intp)
            x[form.size :] = np.partition(outcomes, ranks)[ranks]
        simplex.start_at(x)

    @property
    def n_ties(self) -> int:
        return self._simplex.n_ties

    def solve(self, max_pivots: int) -> Solution | None:
        """None unless the pivots end at a feasible vertex that is the only optimum.

        Among equally good portfolios, a vertex would depend on where the pivots began.
        """
        simplex, n_walls = self._simplex, self._n_walls
        with np.errstate(all="ignore"):
            if not simplex.run(max_pivots):
                return None
        x, pulls = simplex.vertex()
        residuals = x @ simplex.normals - simplex.offsets
        if not (residuals[:n_walls].max(initial=0.0) <= _FEASIBILITY and self._is_unique()):
            return None
        return self._solution(x, residuals, pulls)

    def _is_unique(self) -> bool:
        """Whether no level edge moves a variable. One that leaves an equality leads nowhere."""
        (edges, rises), basis = self._simplex.rises(), self._simplex.basis
        is_equality = (basis >= 0) & (basis < 2 * self._form.equalities.size)
        level = np.abs(edges[(rises < _TIE) & ~is_equality])
        return bool((level[:, self._stated] <= _TIE * level.max(axis=1, keepdims=True)).all())

    def _hinges(self, form: StandardForm) -> Simplex:
        size, n_walls, cost = form.size, self._n_walls, form.linear * self._scale
        if self._term is None:
            slopes = np.full(n_walls, _WALL * max(1.0, np.abs(cost).max()))
            return Simplex(cost, np.zeros((size, n_walls)), slopes, n_walls)
        risk, (exposure,), (epigraph,) = self._term.risk, form.exposures, form.epigraphs
        assert isinstance(risk, SpectralRisk)
        scenarios, (self._alphas, weights, self._mean_weight) = risk.scenarios, risk.levels()
        self._scenarios, self._price, cost[epigraph] = scenarios, form.linear[epigraph], 0.0
        p, n_levels = scenarios.masses, len(weights)
        normals = np.zeros((size + n_levels, n_walls + n_levels * len(p)))
        losses = scenarios.losses()
        for level in range(n_levels):
            block = normals[:, n_walls + level * len(p) :][:, : len(p)]
            block[exposure], block[size + level] = losses, 1.0
        cost[exposure] += self._price * self._mean_weight * (losses @ p)
        cost = np.append(cost, -self._price * weights)
        walls = np.full(n_walls, _WALL * max(1.0, np.abs(cost).max()))
        slopes = np.append(walls, np.outer(self._price * weights / self._alphas, p))
        return Simplex(cost, normals, slopes, n_walls)

    def _scale_rows(self, rows: Affine) -> None:
        matrix = rows.dense(len(self._scale)) * self._scale
        self._rows, self._sizes = rows, np.abs(matrix).max(axis=1)
        self._sizes[self._sizes == 0] = 1.0
        self._simplex.set_walls(matrix.T / -self._sizes)
        self._simplex.offsets[: self._n_walls] = rows.offset / self._sizes

    def _solution(self, x: Array, residuals: Array, pulls: Array) -> Solution:
        """The objective is the sum of the hinges, and the bound is the multipliers' dual value."""
        form, simplex, n_walls = self._form, self._simplex, self._n_walls
        objective = simplex.cost @ x + simplex.slopes[n_walls:] @ residuals[n_walls:].clip(0)
        forces = simplex.cost + simplex.normals @ pulls
        bound = -pulls[:n_walls] @ simplex.offsets[:n_walls] - np.abs(forces) @ (1 + np.abs(x))
        values, gap = x[: form.size] * self._scale, max(float(objective - bound), 0.0)
        if self._term is None:
            return Solution(form.unpack(values), {}, form.constant + objective, gap, [], list)
        values[form.epigraphs] = 0.0
        values[form.epigraphs] = (objective - form.linear @ values) / self._price

        def scenario_weights() -> list[Array | None]:
            p = self._scenarios.masses
            tails = pulls[n_walls:].reshape(-1, len(p)).sum(axis=0)
            return [tails / self._price + self._mean_weight * p]

        exposures = {self._term.epigraph: values[form.exposures[0]]}
        cost = form.constant + float(objective)
        return Solution(form.unpack(values), exposures, cost, gap, [self._price], scenario_weights)


def _rows(form: StandardForm) -> Affine:
    """All the constraints, as rows that must be at least 0."""
    rows = Affine.stack([form.equalities, form.equalities.times(-1.0), form.inequalities])
    is_limit = rows.offset < np.inf
    return rows if is_limit.all() else rows.take(np.flatnonzero(is_limit))
