"""What a fit has learned before it states its problem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from skfolio.prior import BasePrior, ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._skfolio import Optimization
from skchoquet.optimization._problem._settings import Settings
from skchoquet.prior import WassersteinBarycenterPrior, centred_on_mu


class Models(NamedTuple):
    """Rival distributions of the investable assets, and the trust in each."""

    names: list[str]
    laws: list[ReturnDistribution]
    weights: Array


@dataclass(frozen=True, eq=False)
class Training:
    """The arguments of a fit, its fitted `prior`, and that prior's law of the investable assets.

    The `optimiser` is here for skfolio, which builds the constraints from it, and for the hooks.
    """

    optimiser: Optimization
    settings: Settings
    X: Any
    y: Any
    method: str
    routed: Any
    prior: BasePrior
    distribution: ReturnDistribution
    mean_uncertainty_set: Any = None

    @property
    def has_rivals(self) -> bool:
        return isinstance(self.prior, WassersteinBarycenterPrior)

    @cached_property
    def whole(self) -> Models:
        """The prior as a single model, centred on its `mu`."""
        return Models(["prior"], [centred_on_mu(self.distribution)], np.ones(1))

    @cached_property
    def rivals(self) -> Models:
        """The members of a barycenter. Any other prior is its own only member."""
        prior = self.prior
        if not isinstance(prior, WassersteinBarycenterPrior):
            return self.whole
        return Models(list(prior.named_estimators_), prior._member_laws(), prior.weights_)

    def per_asset(self, value: Any, name: str) -> Array:
        """A number, an array or a dict, as one value for each investable asset."""
        return self.optimiser._per_asset(value, name, self.distribution.n_assets)
