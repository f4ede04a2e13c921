"""A prior that is given its law, so that an optimiser can be refitted on part of another's."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Indices
from skchoquet._inputs import reads_dataset
from skchoquet.prior._description import DescribedPrior, Description
from skchoquet.prior._law import ScenarioLaw, is_demeaned
from skchoquet.transport import moments


class FixedPrior(DescribedPrior):
    """The scenarios of its `description`, whatever it is fitted on."""

    def __init__(self, description: Description) -> None:
        self.description = description

    @reads_dataset
    def fit(self, X: Any, y: Any = None) -> Self:
        self.return_distribution_ = self.description.law
        return self

    def _describe(self) -> Description:
        return replace(self.description, prior=self, is_simulated=False, refit=None)

    def __sklearn_clone__(self) -> "FixedPrior":
        return FixedPrior(self.description)


def subsample(law: ReturnDistribution, chosen: Indices, keep_means: bool = False) -> ScenarioLaw:
    """The law of some of the scenarios, which may repeat.

    Where the law's moments are not those of its scenarios, they keep that difference. Means that
    were removed, or are the user's own, stay as they are, since no optimiser saw their noise.
    """
    returns, p = law.returns[chosen], law.sample_weight
    if p is not None:
        if not p[chosen].any():
            raise ValueError("The scenarios that are left have no probability.")
        p = p[chosen] / p[chosen].sum()
    if keep_means or is_demeaned(law):
        means = np.average(law.returns, axis=0, weights=law.sample_weight) if keep_means else 0.0
        returns = returns - np.average(returns, axis=0, weights=p) + means
    if isinstance(law, ScenarioLaw):
        return ScenarioLaw.of(returns, p, None, law.factor_model)
    mean, covariance = moments(returns, p)
    whole_mean, whole_covariance = moments(law.returns, law.sample_weight)
    covariance += law.covariance - whole_covariance
    known = np.ix_(*[np.flatnonzero(np.isfinite(np.diag(covariance)))] * 2)
    values, axes = np.linalg.eigh(covariance[known])
    covariance[known] = axes * np.maximum(values, 1e-12 * values[-1]) @ axes.T
    mu = np.where(np.isfinite(np.diag(covariance)), law.mu + mean - whole_mean, np.nan)
    return ScenarioLaw(mu, covariance, returns, p, law.factor_model)
