"""Wide problems: solve for the few assets that may be held, and price all the others."""

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver.backends import StandardForm
from skchoquet._solver.search._effort import log
from skchoquet._solver.search._restriction import Priced, Restriction
from skchoquet._solver.search._search import Search
from skchoquet._solver.search._task import Task
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError

MIN_ASSETS = 150  # Fewer are solved sooner all at once.
_BATCH = 20  # The fewest assets that a round may add.
_MAX_SHARE = 0.7  # Of the assets; past it the working set saves nothing.
_ROUGH_ROUNDS = 12
_HELD = 1e-4  # A rough solution leaves smaller weights on assets that it does not hold.


class WorkingSet:
    """The assets that are free to move. The others are *parked* at their lower bounds.

    The restricted problem's duals give every parked asset a reduced cost r. Moving it could gain
    at most −r times its range, so the sum of those gains extends the bound to the whole problem.
    Assets with r < 0 join the set, which is kept for the next point of a frontier.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._terms, self._tol = task, task.program.terms, task.tol
        self._is_chosen: Mask = np.zeros(task.program.weights.size, dtype=bool)

    @staticmethod
    def suits(task: Task) -> bool:
        program = task.program
        can_restrict = program.budgets is None and all(t.risk.can_restrict for t in program.terms)
        return can_restrict and program.weights.size >= MIN_ASSETS

    def solve(self) -> Search | None:
        """The optimum, if it holds few assets, well inside the first box."""
        form = self._task.form()
        search = None if form is None else self._search(form)
        return None if search is None or self._task.is_at_edge(search, self._task.box) else search

    def _search(self, form: StandardForm) -> Search | None:
        """A search whose bounds hold for all assets; None if all must be solved for at once."""
        self._form, effort, neighbour = form, self._task.effort, self._task.neighbour
        restriction = Restriction(form, self._task)
        self._lower, self._upper = restriction.lower, restriction.upper
        # A portfolio is not short of most assets to their limits, so those make no start.
        is_short = self._lower < 0
        if not self._lower[is_short].sum() >= -2:
            self._is_chosen |= is_short
        if not self._is_chosen[~is_short].any() and not self._is_chosen.all():
            if neighbour is None or not (neighbour > self._lower + _HELD).any():
                self._choose_first()
            else:
                self._is_chosen |= neighbour > self._lower + _HELD
            self._cover_rows()
        is_rough, count = True, 0
        while self._is_chosen.mean() <= _MAX_SHARE:
            count += 1
            try:
                priced = self.priced = restriction.solve(self._is_chosen, is_rough)
            except (InfeasibleProblemError, SolverFailedError):
                self._add(self._first_costs(), 2 * int(self._is_chosen.sum()))
                continue
            search, costs = priced.search, priced.costs
            is_better = ~self._is_chosen & (costs < 0) & (self._upper > self._lower)
            gain = -float(costs[is_better] @ (self._upper - self._lower)[is_better])
            log.info(
                "Working set of %d assets: others could gain %.1e", self._is_chosen.sum(), gain
            )
            if not is_rough and search.gap > self._tol and not effort.is_spent:
                return None
            search.lower -= gain
            if not is_rough and (search.gap <= self._tol or effort.is_spent):
                return search
            n_better = int(is_better.sum())
            is_rough = (
                is_rough and n_better > _BATCH and count < _ROUGH_ROUNDS and not effort.is_spent
            )
            self._renew(priced, n_better, is_rough or count == 1)
        return None

    def _choose_first(self) -> None:
        """Add, a few at a time, the assets that most improve an equal mix of those so far."""
        room = np.median(np.minimum(self._upper - self._lower, 1))
        batch = max(_BATCH // 2, int(0.5 / max(room, 1e-9)))
        for _ in range(4):
            self._add(self._first_costs(), batch)
            mix = self._is_chosen / self._is_chosen.sum()
            self._task.centres = [np.append(mix, z[len(mix) :]) for z in self._task.centres]

    def _cover_rows(self) -> None:
        """Each row over many assets, as a sector's or the mean's, needs some that can meet it."""
        costs = self._first_costs()
        for rows in (self._form.equalities, self._form.inequalities):
            for index in np.flatnonzero(np.bincount(rows.row, minlength=1) > 4)[:100]:
                entries = rows.take(np.array([index])).dense(self._form.size)[0, self._form.weights]
                if entries.max() > 0 and np.ptp(entries) > 0:
                    self._is_chosen[np.lexsort((costs, -entries))[:3]] = True

    def _first_costs(self) -> Array:
        """The objective's gradient at the centres, for want of duals."""
        costs = self._form.linear[self._form.weights]
        for term, centre in zip(self._terms, self._task.centres, strict=True):
            if term.price or term.risk.bands:
                costs = costs + max(term.price, 0.05) * term.risk.cut(centre).linear[: len(costs)]
        return costs

    def _add(self, costs: Array, count: int) -> None:
        parked = np.flatnonzero(~self._is_chosen)
        self._is_chosen[parked[np.argsort(costs[parked])[:count]]] = True

    def _renew(self, priced: Priced, n_better: int, may_drop: bool) -> None:
        """Add the most promising assets. Dropping others ends early, so that nothing cycles."""
        costs = priced.costs
        is_held = self._is_chosen & ((priced.weights > self._lower + _HELD) | (self._lower < 0))
        count = min(n_better + _BATCH // 2, max(_BATCH, int(is_held.sum())))
        parked = ~self._is_chosen
        self._add(costs, count)
        if may_drop and n_better > 0:
            idle = np.flatnonzero(~parked & ~is_held)
            self._is_chosen[idle[np.argsort(costs[idle])[_BATCH // 2 :]]] = False
