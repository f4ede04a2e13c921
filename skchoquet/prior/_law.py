"""The return distribution of scenarios that have their own moments."""

from functools import cached_property
from typing import Any

import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, Mask
from skchoquet._stored import stored_as
from skchoquet.transport import moments


@stored_as("scenario law")
class ScenarioLaw(ReturnDistribution):
    """A `ReturnDistribution` that works out its covariance only if something reads it.

    On thousands of assets that matrix would cost more than the fit. A `factor_model` serves
    constraints on exposures, and never stands in for the covariance.
    """

    def __init__(
        self,
        mu: Array,
        covariance: Array | None,
        returns: Array,
        sample_weight: Array | None = None,
        factor_model: Any = None,
    ) -> None:
        fields = {"mu": mu, "returns": returns, "sample_weight": sample_weight}
        self.__dict__.update(fields, factor_model=factor_model)
        if covariance is not None:
            self.__dict__["covariance"] = covariance

    @classmethod
    def of(
        cls,
        returns: Array,
        probabilities: Array | None,
        investable: Mask | None = None,
        factor_model: Any = None,
        covariance: Array | None = None,
    ) -> "ScenarioLaw":
        """The law of these scenarios, of the `investable` assets. The others are NaN in it."""
        if investable is not None and not investable.all():
            known, returns = returns, np.full((len(returns), len(investable)), np.nan)
            returns[:, investable] = known
            if covariance is not None:
                known, covariance = covariance, np.full((len(investable),) * 2, np.nan)
                covariance[np.ix_(investable, investable)] = known
        mu = returns.mean(axis=0) if probabilities is None else probabilities @ returns
        # Rounding must not pass for an expected return, which a solver would then chase.
        mu[np.abs(mu) <= 1e-13 * np.abs(returns[:50]).max(axis=0)] = 0.0
        return cls(mu, covariance, returns, probabilities, factor_model)

    @cached_property
    def covariance(self) -> Array:  # type: ignore[override]
        return moments(self.returns, self.sample_weight)[1]

    @cached_property
    def investable_mask(self) -> Mask | None:
        mask = np.isfinite(self.mu)
        return None if mask.all() else mask

    @cached_property
    def covariance_sqrt(self) -> Any:
        return ReturnDistribution(self.mu, self.covariance, self.returns).covariance_sqrt

    def investable_subset(self, slim: bool = False) -> "ScenarioLaw":
        return self if self.investable_mask is None else restrict(self, self.investable_mask, slim)


def restrict(law: ReturnDistribution, assets: Mask, slim: bool = True) -> ScenarioLaw:
    """Any law, for some of its assets."""
    covariance = stated_covariance(law)
    return ScenarioLaw(
        law.mu[assets],
        None if covariance is None else covariance[np.ix_(assets, assets)],
        np.asarray(law.returns, dtype=float).compress(assets, axis=1),
        law.sample_weight,
        law.factor_model and law.factor_model.select_assets(assets=assets, slim=slim),
    )


def is_demeaned(law: ReturnDistribution) -> bool:
    """Whether the means of the law and of its scenarios are 0 by construction."""
    dust = 1e-12 * max(np.nanmax(law.returns), -np.nanmin(law.returns))
    if np.nanmax(np.abs(law.mu)) > dust:
        return False
    return not (np.abs(np.average(law.returns, axis=0, weights=law.sample_weight)) > dust).any()


def stated_covariance(law: ReturnDistribution) -> Array | None:
    """The covariance, unless it is the scenarios' own and has not been worked out."""
    return vars(law).get("covariance")


def centred_on_mu(law: ReturnDistribution) -> ReturnDistribution:
    """Shift a law's scenarios to its `mu`. Black–Litterman, for one, puts its views there alone."""
    shift = law.mu - np.average(law.returns, axis=0, weights=law.sample_weight)
    return ScenarioLaw(law.mu, stated_covariance(law), law.returns + shift, law.sample_weight)
