"""The current guess at the optimum, around which bands are cut and Newton steps are taken."""

from collections.abc import Iterator, Sequence

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver._program import Curvature, RiskTerm, Solution


class Centre:
    """An exposure and a shadow price for each risk. Iterating gives each term with its exposure."""

    def __init__(self, terms: list[RiskTerm], exposures: list[Array], tol: float) -> None:
        self._terms, self.exposures = terms, exposures
        self.prices = [max(term.price, 0.05) for term in terms]
        # Once it is feasible: the objective without the risks, and then each risk's cap.
        self._rest: Array | None = None
        # A last step onto a cap gains nothing by the Lagrangian, and must still be taken.
        self._leeway = 100 * tol if any(term.headroom is not None for term in terms) else 0.0

    def __iter__(self) -> Iterator[tuple[RiskTerm, Array]]:
        return zip(self._terms, self.exposures, strict=True)

    @property
    def is_feasible(self) -> bool:
        return self._rest is not None

    def curvatures(self, hessians: Sequence[Array]) -> list[Curvature]:
        """The risks' Hessians as terms of the objective."""
        parts = zip(self.prices, hessians, self.exposures, strict=True)
        return [Curvature(price * hessian, z) for price, hessian, z in parts]

    def move_toward(self, solution: Solution, halvings: int) -> float:
        """Move as far toward a solution as lowers the Lagrangian, and return the share moved.

        Steps that leave a risk's domain are halved beyond `halvings`.
        """
        pairs = zip(solution.multipliers, self.prices, strict=True)
        self.prices = [max(new, 0.3 * old) for new, old in pairs]
        # A cap moves with the other variables under the ratio objective, and beside costs.
        caps = [0.0 if t.headroom is None else solution.cap(t) for t in self._terms]
        rest = start = np.array([solution.without_risks(self._terms), *caps])
        ceiling = np.inf
        if self._rest is not None:
            start, ceiling = self._rest, self._lagrangian(self._rest, self.exposures) + self._leeway
        for halving in range(60):
            length = 0.5**halving
            trial = [(1 - length) * z + length * solution.exposure(term) for term, z in self]
            trial_rest = (1 - length) * start + length * rest
            value = self._lagrangian(trial_rest, trial)
            if value < ceiling:
                self.exposures = trial
                if self.is_feasible or length == 1:
                    self._rest = trial_rest
                return length
            if np.isfinite(value) and halving >= halvings:
                break
        return 0.0

    def _lagrangian(self, rest: Array, exposures: list[Array]) -> float:
        parts = zip(self.prices, self._terms, exposures, rest[1:], strict=True)
        return float(rest[0] + sum(price * (t.risk.value(z) - cap) for price, t, z, cap in parts))
