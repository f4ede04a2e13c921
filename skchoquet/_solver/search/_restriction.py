"""A program solved for some of its assets, with a price for each of the others."""

from dataclasses import dataclass, replace

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver._program import Solution
from skchoquet._solver.backends import FrischNewton, StandardForm
from skchoquet._solver.search._search import Backends, Search
from skchoquet._solver.search._task import Task
from skchoquet.exceptions import SolverFailedError


@dataclass(frozen=True, eq=False)
class Priced:
    """No objective is below `bound` + Σ costs × (weight − lower), summed over parked assets."""

    search: Search
    weights: Array
    bound: float
    costs: Array
    x: Array  # All the columns of the whole form, of which the search saw those that `is_free`.
    is_free: Mask


class Restriction:
    """Solves with some assets *parked* at their lower bounds, and moves the task's centres."""

    def __init__(self, form: StandardForm, task: Task) -> None:
        self._form, self._terms, self._tol = form, task.program.terms, task.tol
        self.effort, self._task = task.effort, task
        self.lower, self.upper = (limits[form.weights] for limits in form.bounds())

    def solve(self, is_chosen: Mask, is_rough: bool) -> Priced:
        """A rough solution has a true bound and prices too, but its search is unfinished."""
        whole, parked = self._form, np.where(is_chosen, 0.0, self.lower)
        is_free, x = np.ones(whole.size, dtype=bool), np.zeros(whole.size)
        is_free[whole.weights], x[whole.weights] = is_chosen, parked
        masks = [is_free[place] for place in whole.exposures]
        search = self._search(whole.fixing(is_free, x), masks, parked)
        if is_rough:
            solution = search.sketch()
            bound = solution.objective - solution.duality_gap
        else:
            search.approach()
            search.certify()
            assert search.proof is not None
            solution, bound = search.proof, search.lower
        assert solution.duals is not None
        x[is_free] = solution.duals.x[: is_free.sum()]
        self._task.centres = [x[place] for place in whole.exposures]
        return Priced(search, x[whole.weights], bound, self._reduced_costs(x, solution), x, is_free)

    def _search(self, form: StandardForm, masks: list[Mask], parked: Array) -> Search:
        """Assets that are parked away from 0 act as one more, which is held in one unit."""
        has_rest, terms, starts = bool(parked.any()), [], []
        for term, centre, kept in zip(self._terms, self._task.centres, masks, strict=True):
            rest = np.append(parked, np.zeros(len(kept) - len(parked))) if has_rest else None
            terms.append(replace(term, risk=term.risk.restricted(kept, rest)))
            starts.append(np.append(centre[kept], np.ones(int(has_rest))))
        backend = FrischNewton.if_applicable(terms, form.with_unit_exposure() if has_rest else form)
        if backend is None:
            raise SolverFailedError("The restricted problem is too large for the fast path.")
        return Search(terms, starts, self._tol, Backends(backend, backend, backend), self.effort)

    def _reduced_costs(self, x: Array, solution: Solution) -> Array:
        """How fast the Lagrangian rises with each weight, without its own bounds' multipliers."""
        assert solution.duals is not None
        costs = self._form.reduced_costs(x, solution.duals)[self._form.weights]
        parts = zip(self._terms, solution.multipliers, solution.scenario_weights(), strict=True)
        for term, price, weights in parts:
            assert weights is not None
            costs += price * term.risk.slope(weights)[: len(costs)]
        return costs
