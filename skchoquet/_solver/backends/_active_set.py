"""A shortcut for Newton steps, whose quadratic programs differ little from one to the next."""

import numpy as np
from scipy.linalg import lapack

from skchoquet._arrays import Array, Mask
from skchoquet._solver.backends._polyhedron import Polyhedron, to_dense

_MAX_GUESSES = 14
_MAX_ROWS = 400
_TOLERANCE = 1e-11


class ActiveSet:
    """Guess which rows bind, solve for them as equalities, and correct the guess.

    From the last step's guess this usually ends at once. It may also cycle, and then gives up.
    A row of one entry that binds fixes its variable, and leaves the linear system.
    """

    def __init__(self, polyhedron: Polyhedron) -> None:
        p = self._polyhedron = polyhedron
        row, column, value = p.entries
        is_bound = np.bincount(row, minlength=len(p.bounds)) == 1
        is_bound[: p.n_equalities] = False
        self._is_bound, self._general = is_bound, np.flatnonzero(~is_bound)
        self._column, self._value = np.zeros(len(is_bound), dtype=np.intp), np.ones(len(is_bound))
        self._column[row], self._value[row] = column, value
        self._binds: Mask = np.arange(len(is_bound)) < p.n_equalities
        self.is_usable = not (len(p.helpers) or p.cones or p.budgets is not None)
        self.is_usable &= len(self._general) <= _MAX_ROWS
        if self.is_usable:
            self._rows = to_dense(p.matrix[self._general])

    def solve(self, hessian: Array, linear: Array) -> tuple[Array, Array] | None:
        """Minimise linear·x + xᵀ hessian x/2. Returns x and the rows' multipliers, if it can."""
        p, binds = self._polyhedron, self._binds
        is_low = self._is_bound & (self._value < 0)
        for _ in range(_MAX_GUESSES):
            x, multipliers = self._solve_for(binds, hessian, linear)
            slacks = p.bounds - p.matrix @ x
            if not np.abs(slacks[binds]).max(initial=0.0) <= _TOLERANCE:
                break
            guess = np.where(binds, multipliers >= -_TOLERANCE, slacks < -_TOLERANCE)
            # A weight far past its upper limit comes from others far below their lower ones.
            if (guess & ~binds & is_low).any():
                guess &= binds | is_low
            guess[: p.n_equalities] = True
            if (guess == binds).all():
                self._binds = binds
                return x, multipliers
            binds = guess
        self.is_usable = False
        return None

    def _solve_for(self, binds: Mask, hessian: Array, linear: Array) -> tuple[Array, Array]:
        bounds, x = self._polyhedron.bounds, np.zeros(len(linear))
        fixing = np.flatnonzero(binds & self._is_bound)
        fixed, is_free = self._column[fixing], np.ones(len(x), dtype=bool)
        x[fixed], is_free[fixed] = bounds[fixing] / self._value[fixing], False
        free, used = np.flatnonzero(is_free), binds[self._general]
        rows, n = self._rows[used], len(free)

        system = np.zeros((n + len(rows),) * 2)
        system[:n, :n], system[n:, :n] = hessian.take(free, 0).take(free, 1), rows.take(free, 1)
        system[:n, n:] = system[n:, :n].T
        system.ravel()[:: len(system) + 1][:n] += 1e-12
        right = np.concatenate(
            [-(linear + hessian @ x)[free], bounds[self._general[used]] - rows @ x]
        )
        solution = lapack.dgesv(system, right)[2] if len(right) else right
        x[free], multipliers = solution[:n], np.zeros(len(bounds))
        multipliers[self._general[used]] = solution[n:]
        forces = linear + hessian @ x + solution[n:] @ rows
        multipliers[fixing] = -forces[fixed] / self._value[fixing]
        return x, multipliers
