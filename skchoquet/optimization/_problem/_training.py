"""What a fit has learned before it states its problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._skfolio import Assets
from skchoquet.optimization._problem._hooks import Hooks
from skchoquet.optimization._problem._settings import Settings
from skchoquet.prior import Description, centred_on_mu


class Models(NamedTuple):
    """Rival distributions of the investable assets, and the trust in each."""

    names: list[str]
    laws: list[ReturnDistribution]
    weights: Array


@dataclass(frozen=True, eq=False)
class Training:
    """The `distribution` is the prior's, of the investable assets."""

    settings: Settings
    assets: Assets
    hooks: Hooks
    prior: Description
    distribution: ReturnDistribution
    mean_uncertainty_set: Any = None
    covariance_uncertainty_set: Any = None
    n_rows: float = np.inf  # That the prior has seen.
    benchmark: Array | None = None  # Its weights, or else
    benchmark_returns: Sequence[Array] = ()  # its returns under the prior, and then each rival.
    size: float | None = None  # About the largest weight, if a solve has shown it.
    tails: Sequence[float] | None = None  # The `Evidence`, if it is not to be weighed again.

    @cached_property
    def whole(self) -> Models:
        """The prior as a single model, centred on its `mu`."""
        self.prior.require_one_span("an optimiser that centres the scenarios on those means")
        return Models(["prior"], [centred_on_mu(self.distribution)], np.ones(1))

    @cached_property
    def rivals(self) -> Models:
        """The models that the prior has merged. Any other prior is its own only member."""
        if (rivals := self.prior.rivals) is None:
            return self.whole
        return Models(rivals.names, rivals.laws(self.assets.mask), rivals.weights)

    def benchmark_under(self, law: ReturnDistribution) -> Array:
        """The benchmark's return in each scenario of the `distribution`, or of a rival."""
        if self.benchmark is not None:
            return law.returns @ self.benchmark
        if law is self.distribution:
            return self.benchmark_returns[0]
        return self.benchmark_returns[1 + [law is rival for rival in self.rivals.laws].index(True)]
