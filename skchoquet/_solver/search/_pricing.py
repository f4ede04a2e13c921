"""What easing each row of a program's constraints would gain: see docs/solver.md."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver._program import Linearisation, Program, Solution
from skchoquet._solver.backends import StandardForm, least_multipliers
from skchoquet._solver.risks import Minorant
from skchoquet._solver.search._loop import Loop
from skchoquet._solver.search._task import Task
from skchoquet._solver.search._working_set import WorkingSet
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError

_TIE = 1e-8  # Outcomes tie within this share of the solution's size,
_KINK = 1e-2  # and make a kink if their slopes differ by this. Tangents of a curve differ less.


class Pricing:
    """Solves a program without integers by an interior point, and reads its multipliers.

    `factor` is the variable that multiplies the constraints' constants, if there is one.
    """

    def __init__(self, task: Task, factor: cp.Expression) -> None:
        self._task, self._factor = task, factor
        task.read()
        working_set = WorkingSet(task)
        search = working_set.solve() if WorkingSet.suits(task) else None
        restricted = (working_set.priced.x, working_set.priced.is_free) if search else None
        self.search = search = search or Loop(task).solve()
        proof, form = search.proof, task.form()
        assert proof is not None
        self._size = float(np.abs(search.solution.values[task.program.weights]).max())
        self._size = self._size if self._size > task.tol**0.5 else 1.0  # It may hold nothing.
        self._is_at_apex = False
        if form and proof.duals and len(proof.duals.inequalities) == form.inequalities.size:
            self._optimum = self._linearise(form, proof, restricted)
        else:
            if proof.linearise is None:  # The back end has merged some rows.
                proof = task.general().solve(search.minorants, task.centres, task.tol)
            assert proof.linearise is not None
            self._optimum = proof.linearise(self._size)
            pairs = zip(proof.minorants, task.program.terms, strict=True)
            ties = [_ties(m, proof.exposure(term), self._size) for m, term in pairs]
            self._is_at_apex = any(len(each) > each.shape[1] for each in ties)

    def multipliers(self, constraint: cp.Constraint) -> Array:
        """The sizes of those that the solver found, which at a kink are not the only ones."""
        return np.abs(self._optimum.multipliers[self._optimum.places[constraint.id]])

    def prices(self, constraints: Sequence[cp.Constraint]) -> Array:
        """The fall of the objective for each unit of headroom that is given to one row alone."""
        places = [self._optimum.places[constraint.id] for constraint in constraints]
        asked = np.concatenate([np.empty(0, dtype=np.intp), *places])
        prices, is_open = np.abs(self._optimum.multipliers[asked]), True
        if not self._is_at_apex:
            with suppress(SolverFailedError):
                prices, is_open = least_multipliers(self._optimum, asked)
        parts = np.split(prices, np.cumsum([len(rows) for rows in places]))
        for constraint, part in zip(constraints, parts, strict=False) if is_open else ():
            rows, part[:] = np.flatnonzero(part > self._task.tol), 0.0
            part[rows] = self._after_easing(constraint, rows)
        return prices

    def _after_easing(self, constraint: cp.Constraint, rows: Indices) -> Array:
        """Each row's multiplier just off the kink. Rows that gain nothing together gain none."""
        task, is_equality, found = self._task, isinstance(constraint, cp.Zero), np.zeros(len(rows))
        step = task.tol**0.5 * self._size * np.isin(np.arange(constraint.size), rows)
        is_tried = len(rows) == 1 or (len(rows) > 1 and not is_equality)
        for side in (1, -1)[: is_tried * (1 + is_equality)]:
            eased = type(constraint)(constraint.args[0] + side * step.reshape(constraint.shape))
            twin = task.for_program(_replacing(task.program, constraint, eased))
            with suppress(InfeasibleProblemError):  # An equality may have only one side.
                nearby = Pricing(twin, self._factor)
                if nearby.search.upper < self.search.lower:
                    found = np.maximum(found, nearby.multipliers(eased)[rows])
        if len(rows) <= 1 or (is_tried and not found.any()):
            return found
        return np.concatenate([self._after_easing(constraint, x) for x in np.array_split(rows, 2)])

    def _linearise(
        self, form: StandardForm, proof: Solution, restricted: tuple[Array, Mask] | None
    ) -> Linearisation:
        duals, terms, size = proof.duals, self._task.program.terms, form.size
        assert duals is not None
        x, is_free = restricted or (duals.x, np.ones(size, dtype=bool))
        linear = form.rows()
        y = [*duals.equalities[: form.equalities.size], *duals.inequalities]
        tangents, slacks, ties = [], list(linear.at(x)), [np.empty((0, size))]
        for cone, multiplier in zip(form.cones, duals.cones, strict=True):
            point = cone.at(x)
            tangents.append(cone.pull(multiplier / multiplier[0], size))
            slacks.append(point[0] - np.linalg.norm(point[1:]))
            y.append(multiplier[0])
            self._is_at_apex |= len(point) > 2 and point[0] < self._task.tol**0.5 * self._size / 10
        weights = proof.scenario_weights() if restricted else [None] * len(terms)
        for k, (term, minorant) in enumerate(zip(terms, proof.minorants, strict=True)):
            tangent, columns, z = np.zeros(size), form.exposures[k], proof.exposure(term)
            slope = minorant.linear - proof.cell_weights[k] @ minorant.rows[minorant.cell_row]
            tangent[columns] = -(slope if (q := weights[k]) is None else term.risk.slope(q))
            tangent[form.epigraphs[k]] = 1.0
            tangents.append(tangent)
            slacks.append(x[form.epigraphs[k]] - minorant.value(z))
            y.append(proof.multipliers[k])
            if y[-1] > slacks[-1] / self._size:
                kept, differences = columns[is_free[columns]], _ties(minorant, z, self._size)
                ties.append(np.zeros((min(len(differences), len(kept) + 1), size)))
                self._is_at_apex |= len(differences) > 4 * len(kept)
                ties[-1][:, kept] = differences[: len(ties[-1]), : len(kept)]
        matrix = sparse.vstack([linear.matrix(size), np.reshape(tangents, (-1, size))], "csr")
        multipliers = np.array(y)

        # A parked asset's reduced cost is the multiplier of the bound that holds it.
        costs = np.where(is_free, 0.0, form.gradient(x) - multipliers @ matrix)
        bounds = np.flatnonzero(
            (np.diff(matrix.indptr) == 1) & (np.abs(slacks) <= _TIE * self._size)
        )
        column, value = (each[matrix.indptr[bounds]] for each in (matrix.indices, matrix.data))
        holds = np.flatnonzero(costs[column] * value > 0)
        holds = holds[np.unique(column[holds], return_index=True)[1]]
        multipliers[bounds[holds]] += costs[column[holds]] / value[holds]

        if (place := form.unpack(np.arange(size, dtype=float)).get(self._factor)) is not None:
            # The factor links all the bounds. As Ax + b = 0, the column b says as much as its own.
            offsets = np.append(linear.offset, [-tangent @ x for tangent in tangents])
            others = matrix @ sparse.diags_array(1.0 * (np.arange(size) != place))
            offsets[(np.array(slacks) > self._size) | (np.abs(offsets) < _TIE)] = 0.0
            column = sparse.csr_array(
                (offsets, (range(len(y)), [int(place)] * len(y))), matrix.shape
            )
            matrix = sparse.csr_array(others + column)
        matrix.eliminate_zeros()
        is_weight = np.isin(np.arange(size), form.weights)
        known = np.array(slacks) / self._size, multipliers, form.equalities.size, is_weight
        return Linearisation(matrix, *known, form.places(), np.concatenate(ties))


def _ties(minorant: Minorant, z: Array, size: float) -> Array:
    """The differences between the slopes of the cells that tie at each level's quantile."""
    outcomes, level = (minorant.rows @ z)[minorant.cell_row], minorant.cell_level
    tied = np.flatnonzero(np.abs(outcomes - minorant.quantiles(outcomes)[level]) <= _TIE * size)
    pairs = np.c_[minorant.cell_row[tied[:-1]], minorant.cell_row[tied[1:]]]
    first, second = np.unique(pairs[np.diff(level[tied]) == 0], axis=0).T
    differences = minorant.rows[first] - minorant.rows[second]
    return np.unique(
        differences[np.abs(differences).max(axis=1, initial=0) > _KINK].round(12), axis=0
    )


def _replacing(program: Program, old: cp.Constraint, new: cp.Constraint) -> Program:
    terms = [
        replace(t, headroom=new.args[0]) if t.headroom is old.args[0] else t for t in program.terms
    ]
    constraints = [new if constraint is old else constraint for constraint in program.constraints]
    return replace(program, constraints=constraints, terms=terms)
