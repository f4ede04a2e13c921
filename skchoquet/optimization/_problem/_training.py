"""What a fit has learned before it states its problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from skfolio.prior import BasePrior, ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._inputs import require_one_span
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
    """A fitted `prior`, its law of the investable assets, and what else a fit has read or weighed.

    The `optimiser` is here for skfolio, which builds the constraints from it, and for the hooks.
    """

    optimiser: Optimization
    settings: Settings
    prior: BasePrior
    distribution: ReturnDistribution
    mean_uncertainty_set: Any = None
    n_rows: float = np.inf  # That the prior has seen.
    benchmark: Array | None = None  # Its weights, or else
    benchmark_returns: Sequence[Array] = ()  # its returns under the prior, and then each rival.
    tails: Sequence[float] | None = None  # The `Evidence`, if it is not to be weighed again.

    @property
    def has_rivals(self) -> bool:
        return isinstance(self.prior, WassersteinBarycenterPrior)

    @cached_property
    def whole(self) -> Models:
        """The prior as a single model, centred on its `mu`."""
        require_one_span(self.prior, "an optimiser that centres the scenarios on those means")
        return Models(["prior"], [centred_on_mu(self.distribution)], np.ones(1))

    @cached_property
    def rivals(self) -> Models:
        """The members of a barycenter. Any other prior is its own only member."""
        prior = self.prior
        if not isinstance(prior, WassersteinBarycenterPrior):
            return self.whole
        return Models(list(prior.named_estimators_), prior._member_laws(), prior.weights_)

    def benchmark_under(self, law: ReturnDistribution) -> Array:
        """The benchmark's return in each scenario of the `distribution`, or of a rival."""
        if self.benchmark is not None:
            return law.returns @ self.benchmark
        if law is self.distribution:
            return self.benchmark_returns[0]
        return self.benchmark_returns[1 + [law is rival for rival in self.rivals.laws].index(True)]

    def per_asset(self, value: Any, name: str) -> Array:
        """A number, an array or a dict, as one value for each investable asset."""
        return self.optimiser._per_asset(value, name, self.distribution.n_assets)
