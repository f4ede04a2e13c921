"""The best long portfolio of a few assets, where their number is the only integer constraint."""

from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._solver._program import Cardinality
from skchoquet._solver.search._bracket import Bracket
from skchoquet._solver.search._continuous import Continuous
from skchoquet._solver.search._effort import log
from skchoquet._solver.search._restriction import Priced, Restriction
from skchoquet._solver.search._search import Search
from skchoquet._solver.search._task import Task
from skchoquet.exceptions import InfeasibleProblemError, SolverFailedError

_MAX_NODES = 20_000
_ENTRANTS = 10  # The assets that a swap may bring in.


class BestSubset:
    """Its `task` is for any number of assets. It declines if some subset has no solution."""

    def __init__(self, task: Task) -> None:
        rows = task.program.constraints
        plain = [c for c in rows if not any(v.attributes["boolean"] for v in c.variables())]
        self.task = task.for_program(replace(task.program, constraints=plain))
        self._relaxation, self._whole = Continuous(self.task), task

    @staticmethod
    def suits(task: Task) -> bool:
        can_restrict = all(term.risk.can_restrict for term in task.program.terms)
        return task.solver == "auto" and task.program.cardinality is not None and can_restrict

    def solve(self) -> Bracket | None:
        task, program = self.task, self.task.program
        task.read()
        if not task.is_read or (form := task.form()) is None or program.cardinality is None:
            return None
        with suppress(InfeasibleProblemError, SolverFailedError):
            relaxed = self._relaxation.solve()
            subsets = Subsets(Restriction(form, self._whole), program.cardinality, task.tol)
            return subsets.run(relaxed.solution.values[program.weights], relaxed.lower)
        return None

    def reduced_problem(self) -> cp.Problem:
        self._whole.read()
        return self._whole.problem_near_centres()


class Subsets:
    """Branch on the largest weight: hold that asset, or leave it out and solve again.

    The weights add up to at most a total. So the prices of any solution give each asset a *floor*,
    and no portfolio is better than the least floor among its assets. A better one than the best so
    far must thus hold, for every solution, some asset whose floor is below that best. This rules
    out most subsets without solving them.
    """

    name = "BRANCH_AND_BOUND"

    def __init__(self, restriction: Restriction, cardinality: Cardinality, tol: float) -> None:
        self._restriction, self._cardinality, self._tol = restriction, cardinality, tol
        size = len(restriction.lower)
        self._floors = np.empty((0, size))
        self._is_hopeful = np.empty((0, size), dtype=bool)
        self._best: Search | None = None
        self._cutoff, self._lower, self._nodes_left = np.inf, np.inf, _MAX_NODES

    def run(self, relaxed: Array, bound: float) -> Search:
        """`relaxed` are the best weights of any number of assets, and `bound` is their bound."""
        none = np.zeros(len(relaxed), dtype=bool)
        largest = none.copy()
        largest[np.argsort(-relaxed)[: self._cardinality.most]] = True
        self._improve(largest)
        self._branch(none, ~none, self._cardinality.most, relaxed)
        assert self._best is not None
        self._best.lower = max(bound, min(self._lower, self._cutoff) if self._nodes_left else bound)
        self._best.name = self.name
        return self._best

    def _improve(self, subset: Mask) -> None:
        """Swap assets while that helps. The lower the first cutoff, the more it rules out."""
        priced = self._solve(subset)
        for _ in range(10 * self._cardinality.most):
            if self._restriction.effort.is_spent:
                return
            cutoff, held = self._cutoff, np.flatnonzero(subset)
            entering = np.argsort(np.where(subset, np.inf, priced.costs))[:_ENTRANTS]
            for swap in ([i, j] for j in entering for i in held[np.argsort(priced.weights[held])]):
                trial = subset.copy()
                trial[swap] = False, True
                if self._is_hopeful[:, trial].any(axis=1).all():
                    found = self._solve(trial)
                    if self._cutoff < cutoff:
                        subset, priced = trial, found
                        break
            else:
                return

    def _branch(self, held: Mask, allowed: Mask, n_left: int, weights: Array) -> None:
        """Cover every subset of `held` and up to `n_left` more of the `allowed` assets.

        `weights` are the best of all these assets together, and say which to try first. A subset
        that is not full is a part of a full one, and is covered with it.
        """
        allowed, is_stale = allowed.copy(), False
        while self._nodes_left:
            if self._restriction.effort.is_spent:
                self._nodes_left = 0
                return
            self._nodes_left -= 1
            if self._nodes_left % 200 == 0:
                log.info(
                    "Subsets: %d nodes, best %.6g", _MAX_NODES - self._nodes_left, self._cutoff
                )
            unmet = self._is_hopeful[~self._is_hopeful[:, held].any(axis=1)] & allowed
            choices = unmet.all(axis=0) & allowed if n_left == 1 else allowed
            if not (unmet.any(axis=1).all() and choices.any()):
                return
            if is_stale and choices.sum() > 1:
                priced = self._restriction.solve(held | choices, is_rough=True)
                if priced.bound >= self._cutoff:
                    self._keep_floors(held | choices, priced)
                    return
                weights = priced.weights
            asset = np.where(choices, weights, -1).argmax()
            allowed[asset], more = False, held.copy()
            more[asset] = True
            if n_left == 1:
                self._solve(more)
            else:
                self._branch(more, allowed, n_left - 1, weights)
            is_stale = True

    def _solve(self, subset: Mask) -> Priced:
        priced = self._restriction.solve(subset, is_rough=True)
        if priced.bound < self._cutoff:
            priced = self._restriction.solve(subset, is_rough=False)
        search = priced.search
        if search.proof and search.upper < (self._best.upper if self._best else np.inf):
            self._best = search
            self._cutoff = search.upper - self._tol * max(1, abs(search.upper)) / 2
        self._keep_floors(subset, priced)
        return priced

    def _keep_floors(self, subset: Mask, priced: Priced) -> None:
        self._lower = min(self._lower, priced.bound)
        floors = priced.bound + self._cardinality.total * np.minimum(priced.costs, 0)
        # An asset that cannot improve on this solution is covered by `_lower`.
        floors[subset | (priced.costs >= 0)] = np.inf
        self._floors = np.vstack([self._floors, floors])
        self._is_hopeful = self._floors < self._cutoff
