"""The errors and warnings of skchoquet, for causes that a program may want to tell apart."""

from skfolio.exceptions import ConvexOptimizationError

__all__ = [
    "CriticalThetaError",
    "DataWarning",
    "DivergenceError",
    "InfeasibleProblemError",
    "ParameterWarning",
    "ProblemTooLargeError",
    "SolverFailedError",
    "UnboundedProblemError",
]


class DataWarning(UserWarning):
    """A table is doubtful, or too short, or something in it had to be guessed or estimated.

    Examples
    --------
    >>> import warnings
    >>> from skchoquet import RiskForecaster
    >>> from skchoquet.exceptions import DataWarning
    >>> with warnings.catch_warnings(action="error", category=DataWarning):  # doctest: +ELLIPSIS
    ...     RiskForecaster().fit([0.01, -0.02, 0.005, 0.01])
    Traceback (most recent call last):
    skchoquet.exceptions.DataWarning: The history is short: ...
    """


class ParameterWarning(UserWarning):
    """A setting is doubtful: it has no effect, or seems to be in the wrong unit.

    Examples
    --------
    >>> import warnings
    >>> from skchoquet import ChoquetPortfolio
    >>> from skchoquet.exceptions import ParameterWarning
    >>> with warnings.catch_warnings(action="error", category=ParameterWarning):
    ...     ChoquetPortfolio(cvar_beta=0.9).fit([[0.04, -0.01], [-0.02, 0.02], [0.01, 0.03]])
    ... # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skchoquet.exceptions.ParameterWarning: `cvar_beta` has no effect, ...
    """


class InfeasibleProblemError(ConvexOptimizationError):
    """No portfolio meets the constraints.

    Examples
    --------
    >>> from skchoquet import ChoquetPortfolio
    >>> ChoquetPortfolio(max_weights=0.4).fit([[0.04, -0.01], [-0.02, 0.02], [0.01, 0.03]])
    ... # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skchoquet.exceptions.InfeasibleProblemError: ...
    """


class UnboundedProblemError(ConvexOptimizationError):
    """The objective improves without end as positions grow."""


class SolverFailedError(ConvexOptimizationError):
    """The numerical method stopped without a usable portfolio.

    Examples
    --------
    >>> from skchoquet import ChoquetPortfolio
    >>> hurried = ChoquetPortfolio(solver="CLARABEL", solver_params={"max_iter": 1})
    >>> hurried.fit([[0.04, -0.01], [-0.02, 0.02], [0.01, 0.03]])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skchoquet.exceptions.SolverFailedError: ...
    """


class DivergenceError(ValueError):
    """An integral or a supremum has no finite value."""


class ProblemTooLargeError(ValueError):
    """A job is past a stated size limit, and was refused before it allocated memory.

    Examples
    --------
    >>> from skchoquet.transport import free_support_barycenter
    >>> free_support_barycenter([[[0.0, 1.0]] * 10_000] * 2)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skchoquet.exceptions.ProblemTooLargeError: A transport plan of 10,000 × 10,000 points ...
    """


class CriticalThetaError(ValueError):
    """θ is too small for a worst case to exist. `critical_theta` is the value to exceed.

    Unless the models are samples, that value holds for the `tail` at which they were cut off.
    """

    tail: float | None = None

    def __init__(self, theta: float, critical_theta: float, tail: float | None = None) -> None:
        super().__init__(theta, critical_theta)
        self.theta = theta
        self.critical_theta = critical_theta
        self.tail = tail

    def __str__(self) -> str:
        message = (
            f"theta={self.theta:.8g} is at or below the critical theta, {self.critical_theta:.8g}, "
            "so no worst-case law exists. Raise `theta`, or use a less curved utility."
        )
        if self.tail is None:
            return message
        return (
            f"{message} That figure depends on `tail`: the models were cut off at "
            f"tail={self.tail:g}, and a larger `tail` can lower it."
        )
