"""Wide problems: solve for the few assets that may be held, and price all the others."""

from dataclasses import replace

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._solver._program import Program, Solution
from skchoquet._solver.backends import FrischNewton, StandardForm
from skchoquet._solver.search._search import Search
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError

MIN_ASSETS = 150  # Fewer are solved sooner all at once.
_BATCH = 20  # The fewest assets that a round may add.
_MAX_SHARE = 0.7  # Of the assets; past it the working set saves nothing.
_ROUGH_ROUNDS = 12


class WorkingSet:
    """The assets that are free to move. The others are *parked* at their lower bounds.

    The restricted problem's duals give every parked asset a reduced cost r. Moving it could gain
    at most −r times its range, so the sum of those gains extends the bound to the whole problem.
    Assets with r < 0 join the set, which is kept for the next point of a frontier.
    """

    def __init__(self, program: Program, centres: list[Array], tol: float) -> None:
        self._terms, self._tol, self.centres = program.terms, tol, list(centres)
        self._is_chosen: Mask = np.zeros(program.weights.size, dtype=bool)

    @classmethod
    def if_useful(cls, program: Program, centres: list[Array], tol: float) -> "WorkingSet | None":
        can_restrict = program.budgets is None and all(t.risk.can_restrict for t in program.terms)
        is_wide = program.weights.size >= MIN_ASSETS
        return cls(program, centres, tol) if can_restrict and is_wide else None

    def search(self, form: StandardForm) -> Search | None:
        """A search whose bounds hold for all assets; None if all must be solved for at once."""
        self._form = form
        self._lower, self._upper = (limits[form.weights] for limits in form.bounds())
        # A portfolio is not short of most assets to their limits, so those make no start.
        is_short = self._lower < 0
        if not self._lower[is_short].sum() >= -2:
            self._is_chosen |= is_short
        if not self._is_chosen[~is_short].any() and not self._is_chosen.all():
            self._choose_first()
        is_rough, count = True, 0
        while self._is_chosen.mean() <= _MAX_SHARE:
            count += 1
            try:
                search, solution = self._solve(is_rough)
            except (InfeasibleProblemError, SolverFailedError):
                self._add(self._first_costs(), 2 * int(self._is_chosen.sum()))
                continue
            costs = self._reduced_costs(solution)
            is_better = ~self._is_chosen & (costs < 0) & (self._upper > self._lower)
            gain = -float(costs[is_better] @ (self._upper - self._lower)[is_better])
            if not is_rough and search.gap > self._tol:
                return None
            search.lower -= gain
            if not is_rough and search.gap <= self._tol:
                return search
            n_better = int(is_better.sum())
            is_rough = is_rough and n_better > _BATCH and count < _ROUGH_ROUNDS
            self._renew(solution, costs, n_better, is_rough or count == 1)
        return None

    def _choose_first(self) -> None:
        """Add, a few at a time, the assets that most improve an equal mix of those so far."""
        room = np.median(np.minimum(self._upper - self._lower, 1))
        batch = max(_BATCH // 2, int(0.5 / max(room, 1e-9)))
        for _ in range(4):
            self._add(self._first_costs(), batch)
            for centre in self.centres:
                centre[: len(self._lower)] = self._is_chosen / self._is_chosen.sum()
        # Each row over many assets, such as a sector's or the mean's, needs some that can meet it.
        costs = self._first_costs()
        for rows in (self._form.equalities, self._form.inequalities):
            for index in np.flatnonzero(np.bincount(rows.row, minlength=1) > 4)[:100]:
                entries = rows.take(np.array([index])).dense(self._form.size)[0, self._form.weights]
                if entries.max() > 0 and np.ptp(entries) > 0:
                    self._is_chosen[np.lexsort((costs, -entries))[:3]] = True

    def _first_costs(self) -> Array:
        """The objective's gradient at the centres, for want of duals."""
        costs = self._form.linear[self._form.weights]
        for term, centre in zip(self._terms, self.centres, strict=True):
            if term.risk.bands:
                costs = costs + max(term.price, 0.05) * term.risk.cut(centre).linear[: len(costs)]
        return costs

    def _add(self, costs: Array, count: int) -> None:
        parked = np.flatnonzero(~self._is_chosen)
        self._is_chosen[parked[np.argsort(costs[parked])[:count]]] = True

    def _renew(self, solution: Solution, costs: Array, n_better: int, may_drop: bool) -> None:
        """Add the most promising assets. Dropping others ends early, so that nothing cycles."""
        assert solution.duals is not None
        is_held = self._is_chosen.copy()
        is_held[is_held] = solution.duals.x[self._places] - self._lower[is_held] > 1e-4
        is_held |= self._is_chosen & (self._lower < 0)
        count = min(n_better + _BATCH // 2, max(_BATCH, int(is_held.sum())))
        parked = ~self._is_chosen
        self._add(costs, count)
        if may_drop and n_better > 0:
            idle = np.flatnonzero(~parked & ~is_held)
            self._is_chosen[idle[np.argsort(costs[idle])[_BATCH // 2 :]]] = False

    def _solve(self, is_rough: bool) -> tuple[Search, Solution]:
        """The restricted search, and the solution to price by."""
        parked = np.where(self._is_chosen, 0.0, self._lower)
        self._is_free, self._base = np.ones(self._form.size, dtype=bool), np.zeros(self._form.size)
        self._is_free[self._form.weights], self._base[self._form.weights] = self._is_chosen, parked
        form = self._form.fixing(self._is_free, self._base)
        self._places: Indices = form.weights
        has_rest = bool(parked.any())
        terms, starts, masks = [], [], [self._is_free[place] for place in self._form.exposures]
        for term, centre, kept in zip(self._terms, self.centres, masks, strict=True):
            rest = np.append(parked, np.zeros(len(kept) - len(parked))) if has_rest else None
            terms.append(replace(term, risk=term.risk.restricted(kept, rest)))
            starts.append(np.append(centre[kept], np.ones(int(has_rest))))
        backend = FrischNewton.if_applicable(terms, form.with_unit_exposure() if has_rest else form)
        if backend is None:
            raise SolverFailedError("The restricted problem is too large for the fast path.")

        search = Search(terms, starts, self._tol, backend, backend, backend)
        solution = search.sketch() if is_rough else None
        if solution is None:
            search.approach()
            search.certify()
            solution = search.witness
        assert solution is not None
        for centre, kept, term in zip(self.centres, masks, terms, strict=True):
            centre[:] = 0
            centre[kept] = solution.exposure(term)[: kept.sum()]
        return search, solution

    def _reduced_costs(self, solution: Solution) -> Array:
        """How fast the Lagrangian rises with each weight, without its own bounds' multipliers."""
        assert solution.duals is not None
        x = self._base.copy()
        x[self._is_free] = solution.duals.x[: self._is_free.sum()]
        costs = self._form.reduced_costs(x, solution.duals)[self._form.weights]
        parts = zip(self._terms, solution.multipliers, solution.scenario_weights, strict=True)
        for term, price, weights in parts:
            assert weights is not None
            costs += price * term.risk.slope(weights)[: len(costs)]
        return costs
