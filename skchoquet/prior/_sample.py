"""The default prior of every estimator in skchoquet."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior, ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._inputs import as_finite, check_sample_weight
from skchoquet._returns import check_returns, forget_fit, require_finite
from skchoquet.transport._points import moments


class SamplePrior(BasePrior):
    """The rows as scenarios, with their sample mean and covariance.

    It gives what skfolio's `EmpiricalPrior()` gives, but also takes constant assets, singular
    covariances, `sample_weight` and `partial_fit`.
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": True}

    def __init__(self) -> None:
        pass

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        forget_fit(self)
        return self.partial_fit(X, y, sample_weight)

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        is_first = not hasattr(self, "return_distribution_")
        X = check_returns(self, X, reset=is_first)
        require_finite(X)
        returns: Array = np.array(X, order="C")
        weights = np.ones(len(returns))
        if sample_weight is not None:
            weights = np.array(as_finite(sample_weight, "sample_weight", 1))
            if len(weights) != len(returns):
                raise ValueError(f"`sample_weight` has length {len(weights)}, for {len(X)} rows.")
        if not is_first:
            returns = np.vstack([self.return_distribution_.returns, returns])
            weights = np.append(self.sample_weight_, weights)
        probabilities = check_sample_weight(weights, len(returns))
        self.sample_weight_: Array = weights
        self.return_distribution_: ReturnDistribution = ReturnDistribution(
            *moments(returns, probabilities), returns, probabilities
        )
        return self
