"""The record of what a limit is. `_limit_table.py` has one for each parameter that is a limit."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from numbers import Real
from typing import Any

import numpy as np

NO_LIMIT = {"<=": np.inf, ">=": -np.inf}


class Unit(Enum):
    """What a limit's value measures."""

    WEIGHT = auto()
    HOLDINGS = auto()  # Which assets are held, which takes integer variables.
    RETURN = auto()  # Over the span of a scenario.
    SQUARED_RETURN = auto()


class Scales(Enum):
    """What becomes of a limit when a wrapper multiplies the weights to meet a target of risk."""

    AS_A_SHARE = auto()  # It describes the proportions, which stay.
    WITH_SIZE = auto()  # Its figure is multiplied too.
    FROM_HOLDINGS = auto()  # It is a distance from the previous weights, which are not multiplied,
    FROM_BENCHMARK = auto()  # or from a benchmark.


@dataclass(frozen=True, eq=False)
class LimitKind:
    """The parameter `name` keeps a figure "<=", ">=" or "==" to its value.

    A limit with a builder may take an array of values, one for each point of a frontier. skfolio
    states the others, and `quantity` gives the figure of those that can be priced.
    """

    name: str
    sense: str
    unit: Unit
    scales: Scales
    build: Callable[[Any, "LimitKind"], None] | None = None  # Adds it to a `Formulation`.
    quantity: Callable[[Any], Any] | None = None  # Its expression in a `Formulation`.
    # A convex bound on a cap's figure, from the `Settings`, some returns and their probabilities.
    ceiling: Callable[[Any, np.ndarray, np.ndarray], float] | None = None
    needs_path: bool = False  # Whether the order of the scenarios matters.
    needs_means: bool = False
    lacks_costs: bool = False  # Whether skfolio's form of it leaves out costs that it should count.
    is_quoted_yearly: bool = False  # Whether mandates usually state it for a year.
    tolerance: float = 0.0  # The least gap that the solver can prove beside it.

    @property
    def degree(self) -> int:
        """The power of the returns' unit that it is in."""
        return {Unit.RETURN: 1, Unit.SQUARED_RETURN: 2}.get(self.unit, 0)

    def is_lifted_by(self, value: Any) -> bool:
        """Whether this value asks for nothing, as a cap of infinity does."""
        if value is None or isinstance(value, Real):
            return value is None or bool(value == NO_LIMIT.get(self.sense))
        if self.build is not None or not isinstance(value, np.ndarray | list):
            return False  # With a builder, several values are the points of a frontier.
        return bool(np.all(np.asarray(value) == NO_LIMIT.get(self.sense)))
