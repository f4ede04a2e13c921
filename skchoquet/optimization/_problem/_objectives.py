"""What `objective_function` and `utility` ask for. Each objective states its cost to minimise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
from skfolio.optimization import ObjectiveFunction

from skchoquet._inputs import check_number
from skchoquet.optimization._problem._expressions import times, total
from skchoquet.optimization._problem._settings import Settings


class Parts(NamedTuple):
    """What objectives are made of. With a `utility`, the risk is the utility that is lost."""

    risk: cp.Expression
    expected_return: cp.Expression
    penalties: cp.Expression
    custom: cp.Expression  # `add_objective`, which joins what is minimised or what is maximised.


class Objective(ABC):
    risk_price = 1.0  # The coefficient of the risk in the cost.
    is_maximised = False  # Whether the user's objective is the cost's negative.
    why_nothing = (
        "No limit asks for a position, and none is worth its risk or its cost. Set a `budget` "
        "that is not 0 or a `min_return`, or seek the most return under a `max_risk`."
    )

    @abstractmethod
    def cost(self, parts: Parts) -> cp.Expression: ...


class LeastRisk(Objective):
    """Also the greatest ratio, once the excess return is fixed."""

    def cost(self, parts: Parts) -> cp.Expression:
        return total(parts.risk, parts.penalties, parts.custom)


class MostReturn(Objective):
    risk_price, is_maximised = 0.0, True

    def cost(self, parts: Parts) -> cp.Expression:
        return total(parts.penalties, less=[parts.expected_return, parts.custom])


@dataclass
class ReturnLessRisk(Objective):
    risk_price: float
    is_maximised = True
    why_nothing = (
        "Risk and return both grow in step with a position, so MAXIMIZE_UTILITY is all or nothing, "
        "and no position's return outweighs `risk_aversion` times its risk. Lower that, or size "
        "the book with MAXIMIZE_RETURN and `max_risk`."
    )

    def cost(self, parts: Parts) -> cp.Expression:
        priced = times(self.risk_price, parts.risk)
        return total(priced, parts.penalties, less=[parts.expected_return, parts.custom])


class MostUtility(Objective):
    """A utility function holds the return already."""

    is_maximised = True

    def cost(self, parts: Parts) -> cp.Expression:
        return total(parts.risk, parts.penalties, less=[parts.custom])


def objective_of(settings: Settings) -> Objective:
    goal = settings.objective_function
    if not isinstance(goal, ObjectiveFunction):
        raise TypeError(f"`objective_function` must be an ObjectiveFunction, got {goal!r}.")
    if settings.utility is not None:
        allowed = ObjectiveFunction.MINIMIZE_RISK, ObjectiveFunction.MAXIMIZE_UTILITY
        if goal not in allowed or settings.risk_aversion != 1:
            raise ValueError(
                "`utility` is an objective of its own. Leave `objective_function` and "
                f"`risk_aversion` at their defaults, got {goal} and {settings.risk_aversion}."
            )
        return LeastRisk() if goal == ObjectiveFunction.MINIMIZE_RISK else MostUtility()
    if goal == ObjectiveFunction.MAXIMIZE_UTILITY:
        return ReturnLessRisk(check_number(settings.risk_aversion, "risk_aversion", 0))
    return MostReturn() if goal == ObjectiveFunction.MAXIMIZE_RETURN else LeastRisk()
