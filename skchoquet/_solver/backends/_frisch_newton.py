"""The fast back end: the interior-point method on a standard form."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Curvature, RiskTerm, Solution
from skchoquet._solver.backends._form import StandardForm
from skchoquet._solver.backends._interior_point import InteriorPoint, Iterate
from skchoquet._solver.backends._polyhedron import Polyhedron
from skchoquet._solver.backends._tail_block import TailBlock
from skchoquet._solver.risks import Minorant
from skchoquet.exceptions import SolverFailedError


class FrischNewton:
    """For linear constraints and a few cones, with a linear or quadratic objective."""

    name = "FRISCH_NEWTON"

    def __init__(self, terms: list[RiskTerm], form: StandardForm) -> None:
        self._form, self._polyhedron = form, Polyhedron(form)
        self._keys = [term.epigraph for term in terms]
        self._terms = list(zip(form.exposures, form.epigraphs, strict=True))
        self._last: Iterate | None = None

    @classmethod
    def if_applicable(
        cls, terms: list[RiskTerm], form: StandardForm | None
    ) -> "FrischNewton | None":
        """None if there is no form, or if a sparse general solver would be faster."""
        backend = None if form is None else cls(terms, form)
        return None if backend is None or backend._polyhedron.is_too_large else backend

    def solve(
        self,
        minorants: Sequence[Minorant],
        centres: Sequence[Array],
        tolerance: float,
        curvatures: Sequence[Curvature] = (),
        distance: float = np.inf,
    ) -> Solution:
        """`distance` estimates how far above this optimum the last solution is."""
        blocks = [TailBlock(m, *term) for m, term in zip(minorants, self._terms, strict=True)]
        method = InteriorPoint(self._polyhedron, blocks, curvatures)
        found = self._last = self._minimise(method, centres, tolerance, distance)
        x = found.x * self._polyhedron.scale
        return Solution(
            self._form.unpack(x),
            {key: x[place] for key, place in zip(self._keys, self._form.exposures, strict=True)},
            found.objective + self._form.constant,
            found.duality_gap,
            found.prices,
            [m.weigh(cells) for m, cells in zip(minorants, found.cell_weights, strict=True)],
            self._polyhedron.duals(x, found.row_multipliers, found.cone_multipliers),
        )

    def _minimise(
        self, method: InteriorPoint, centres: Sequence[Array], tolerance: float, distance: float
    ) -> Iterate:
        """Try ever more cautious starts, until one reaches about the tolerance."""
        guess, size = self._guess(centres), 1.0 if self._last is None else self._last.size
        starts = [partial(method.start_cold, guess, gap * size) for gap in (1, 1e4)]
        if self._last is not None and distance <= 1e-2 * size:
            starts.insert(
                0, partial(method.start_near, self._last, max(10 * distance, 1e-3 * size))
            )
        found: list[Iterate] = []
        for start in starts:
            start()
            if iterate := method.run(tolerance):
                found.append(iterate)
                if iterate.duality_gap <= 10 * tolerance * iterate.size:
                    break
        if not found:
            raise SolverFailedError("The Frisch–Newton method found no feasible point.")
        return min(found, key=lambda iterate: iterate.duality_gap)

    def _guess(self, centres: Sequence[Array]) -> Array:
        guess = np.zeros(len(self._polyhedron.linear))
        if self._last is not None:
            guess[:] = self._last.x
        for (exposure, _), centre in zip(self._terms, centres, strict=True):
            guess[exposure] = centre
        return guess
