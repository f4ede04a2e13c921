"""A cap on pessimistic risk, written out for skfolio's own optimisers."""

from dataclasses import dataclass
from types import CodeType
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from skfolio.optimization import BenchmarkTracker, ObjectiveFunction

from skchoquet._skfolio import Assets, Terms, parameters_of
from skchoquet._stored import stored_as
from skchoquet.distortions import Distortion, safe_mixture
from skchoquet.distributions import Sample
from skchoquet.exceptions import ProblemTooLargeError
from skchoquet.measures import choquet_expectation
from skchoquet.prior import describe

MAX_VARIABLES = 2_000_000


@stored_as("risk constraint")
@dataclass(frozen=True)
class RiskConstraint:
    """A hook for `add_constraints`. It is a class because a closure would not pickle."""

    distortion: Distortion
    limit: float
    n_levels: int

    @property
    def __code__(self) -> CodeType:
        """skfolio counts a hook's arguments through this attribute."""
        return (lambda w, estimator: None).__code__

    def __call__(self, w: cp.Expression, estimator: Any) -> list[cp.Constraint]:
        try:
            return self._constraints(w, estimator)
        except ValueError as error:
            return _Refusal(error)

    def require_met(self, outcomes: Sample, cause: str) -> None:
        if (risk := -choquet_expectation(outcomes, self.distortion)) > self.limit:
            raise ValueError(
                f"{cause}, and would break `add_constraints`: the risk that it caps at "
                f"{self.limit:g} would be {risk:.3g}."
            )

    def _constraints(self, w: cp.Expression, estimator: Any) -> list[cp.Constraint]:
        if isinstance(estimator, BenchmarkTracker):
            raise ValueError(
                "`BenchmarkTracker` fits its prior on excess returns, so the portfolio's own risk "
                "cannot be capped there. Use `ChoquetPortfolio(max_risk=..., max_tracking_error="
                "...)`, or `MeanRisk` with this constraint and `max_tracking_error`."
            )
        prior = describe(estimator.prior_estimator_)
        distribution, p = prior.law.investable_subset(), prior.probabilities
        returns, p = distribution.returns[p > 0], p[p > 0]
        mixture = safe_mixture(self.distortion, p, self.n_levels)
        if (size := len(p) * len(mixture.alphas)) > MAX_VARIABLES:
            raise ProblemTooLargeError(
                f"The constraint needs {size:,} variables, past the limit of {MAX_VARIABLES:,}. "
                "Use `ChoquetPortfolio(max_risk=...)`, or fewer levels."
            )
        factor, unit = _factor(w, estimator), float(returns.std()) or 1.0
        outcomes, quantiles = cp.Variable(len(p)), cp.Variable(len(mixture.alphas))
        shortfalls = cp.Variable((len(p), len(mixture.alphas)), nonneg=True)
        caps = np.minimum(p[:, None] / mixture.alphas, 2) * mixture.weights
        risk = cp.sum(cp.multiply(caps, shortfalls)) - mixture.weights @ quantiles
        costs = Terms(parameters_of(estimator), Assets.of(estimator), distribution, factor).costs(w)
        return [
            outcomes == returns / unit @ w,
            shortfalls >= _rows(quantiles, len(p)) - _rows(outcomes, len(mixture.alphas)).T,
            risk + costs / unit <= self.limit / unit * factor,
        ]


class _Refusal(list):
    """Raises its error when it is read. skfolio hides what a hook raises behind a TypeError."""

    def __init__(self, error: ValueError) -> None:
        self._error = error

    def __iter__(self) -> NoReturn:
        raise self._error


def _rows(vector: cp.Expression, count: int) -> cp.Expression:
    """`count` copies of a vector. Broadcasting would send cvxpy to its slow compiler."""
    return np.ones((count, 1)) @ cp.reshape(vector, (1, vector.size), order="C")


def _factor(w: cp.Expression, estimator: Any) -> cp.Expression:
    """The multiple of the true weights that `w` is. Some optimisers solve for a scaled vector."""
    goal = getattr(estimator, "objective_function", None)
    if goal != ObjectiveFunction.MAXIMIZE_RATIO and not hasattr(estimator, "risk_budget"):
        return cp.Constant(1)
    if not estimator.budget:
        raise ValueError(
            "Under a ratio objective, `PessimisticRisk.constraint` needs a non-zero `budget`. "
            "`ChoquetPortfolio(max_risk=...)` does not."
        )
    return cp.sum(w) / estimator.budget
