"""The fast back end: the interior-point method on a standard form."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Curvature, RiskTerm, Solution
from skchoquet._solver.backends._active_set import ActiveSet
from skchoquet._solver.backends._form import StandardForm
from skchoquet._solver.backends._interior_point import InteriorPoint, Iterate
from skchoquet._solver.backends._newton_system import as_slice, square
from skchoquet._solver.backends._polyhedron import Polyhedron
from skchoquet._solver.backends._tail_block import PlaneBlock, TailBlock
from skchoquet._solver.risks import Minorant
from skchoquet.exceptions import SolverFailedError


class FrischNewton:
    """For linear constraints and a few cones, with a linear or quadratic objective."""

    name = "FRISCH_NEWTON"

    def __init__(self, terms: list[RiskTerm], form: StandardForm) -> None:
        if form.budgets is not None:  # Logarithms cannot be followed without an interior.
            form = form.without_pinches()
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
        found = self._step_by_active_set(minorants, curvatures)
        if found is None:
            blocks = [
                # A risk that is only capped tends to have a low price.
                (TailBlock if len(m.caps) else PlaneBlock)(
                    m, exposure, epigraph, 1.0 if self._form.linear[epigraph] else 0.3
                )
                for m, (exposure, epigraph) in zip(minorants, self._terms, strict=True)
            ]
            method = InteriorPoint(self._polyhedron, blocks, curvatures)
            found = self._minimise(method, centres, tolerance, distance)
        self._last = found
        x = found.x * self._polyhedron.scale
        return Solution(
            self._form.unpack(x),
            {key: x[place] for key, place in zip(self._keys, self._form.exposures, strict=True)},
            found.objective + self._form.constant,
            found.duality_gap,
            found.prices,
            lambda: list(map(Minorant.weigh, minorants, found.cell_weights)),
            self._polyhedron.duals(x, found.row_multipliers, found.cone_multipliers),
            minorants,
            found.cell_weights,
        )

    @cached_property
    def _active_set(self) -> ActiveSet:
        method = ActiveSet(self._polyhedron)
        is_capped = np.isin(self._form.epigraphs, self._polyhedron.entries[1]).any()
        method.is_usable &= not is_capped
        return method

    def _step_by_active_set(
        self, planes: Sequence[Minorant], curvatures: Sequence[Curvature]
    ) -> Iterate | None:
        """A Newton step on risks that are in the objective alone. It proves no bound."""
        if not curvatures or any(len(m.caps) for m in planes) or not self._active_set.is_usable:
            return None
        p = self._polyhedron
        hessian, linear = p.core_quadratic.copy(), p.linear.copy()
        prices = [float(linear[epigraph]) for _, epigraph in self._terms]
        parts = list(zip(self._terms, planes, curvatures, prices, strict=True))
        for (exposure, epigraph), plane, curvature, price in parts:
            hessian[square(as_slice(exposure))] += curvature.hessian
            linear[exposure] += price * plane.linear - curvature.hessian @ curvature.centre
            hessian[epigraph, epigraph], linear[epigraph] = 1.0, 0.0
        with np.errstate(all="ignore"):
            found = self._active_set.solve(hessian, linear)
        if found is None:
            return None
        x, multipliers = found
        for (exposure, epigraph), plane, _, _ in parts:
            x[epigraph] = plane.constant + plane.linear @ x[exposure]
        objective = float((p.linear + p.core_quadratic @ x / 2) @ x)
        return Iterate(x, objective, np.inf, multipliers, [], prices, [np.empty(0)] * len(parts))

    def _minimise(
        self, method: InteriorPoint, centres: Sequence[Array], tolerance: float, distance: float
    ) -> Iterate:
        """Try ever more cautious starts, until one reaches about the tolerance."""
        guess, size = self._guess(centres), 1.0 if self._last is None else self._last.size
        gaps = 5 if self._last is None else 2, 1e4
        starts = [partial(method.start_cold, guess, gap * size) for gap in gaps]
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
