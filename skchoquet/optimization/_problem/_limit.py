"""A target or a cap, whose value may change from one point of a frontier to the next."""

import cvxpy as cp
import numpy as np
import skfolio.typing as skt

from skchoquet._inputs import as_finite, as_floats
from skchoquet._solver import NonconvexRisk, RiskTerm
from skchoquet.optimization._problem._limit_kind import NO_LIMIT, LimitKind
from skchoquet.optimization._problem._scaling import Scaling


class Limit:
    """A limit of some `kind` on `quantity`, at the selected one of `values`. Infinity lifts it.

    With `is_root`, the quantity is the square root of what the values bound. If it holds a `share`
    of a risk, `headroom` is how far that risk may rise.
    """

    def __init__(
        self,
        kind: LimitKind,
        quantity: cp.Expression,
        values: skt.Target,
        scaling: Scaling,
        is_root: bool = False,
        share: float = 1.0,
    ) -> None:
        self.kind, name, sense, degree = kind, kind.name, kind.sense, kind.degree - is_root
        self.name, self.quantity, self.sense, self.is_root = name, quantity, sense, is_root
        self.share, self.degree, self._unit = share, degree, share * scaling.unit**degree
        self.values = np.atleast_1d(as_floats(values, name))
        as_finite(np.where(self.values == NO_LIMIT.get(sense), 0.0, self.values), name, 1)
        self.terms: list[RiskTerm] = []  # Those of the risk that it caps, if the solver has any.
        self._parameter = cp.Parameter()
        self._size = scaling.size ** max(degree, 1)  # The quantity is that of shares.
        self._per_factor = scaling.size / self._size
        excess = (quantity - self._parameter * scaling.multiple) / self._unit
        self.headroom = -excess if sense == "<=" else excess
        self.constraint = (cp.Zero if sense == "==" else cp.NonNeg)(self.headroom)
        self.select(self.values[0])

    @property
    def is_lifted(self) -> bool:
        return bool(np.isinf(self.value))

    @property
    def is_convex(self) -> bool:
        return not any(isinstance(term.risk, NonconvexRisk) for term in self.terms)

    @property
    def per_unit(self) -> float:
        """The `headroom` that easing the value by one unit gives, at a factor of 1."""
        slope = 2 * max(self.value, 1e-300) ** 0.5 if self.is_root else 1
        return self._per_factor / self._unit / slope

    def as_given(self, quantity: float) -> float:
        """A value of the quantity at a multiple of 1, in the unit of the `values`."""
        return (quantity * self._size) ** (1 + self.is_root)

    def select(self, value: float) -> None:
        self.value = value
        if not self.is_lifted:
            number = np.sign(value) * abs(value) ** 0.5 if self.is_root else value
            # cvxpy's checks cost as much as a pivot.
            self._parameter.save_value(np.array(number / self._size))
