"""A portfolio's figures, worked out from the scenarios with no code of the package."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from skfolio.prior import ReturnDistribution

from tests.oracles import choquet_risk
from tests.pairs.market import PAST, POLICY, Market


@dataclass(frozen=True, eq=False)
class Position:
    """`weights` under a `law` whose scenarios `span` some rows, and under the rival `models`.

    The `fees` and `transaction_costs` are rates for that span. An optimiser that doubts the tails
    states a `blended_risk`, which only it can work out.
    """

    weights: pd.Series
    market: Market
    is_investable: np.ndarray  # The assets that the law has.
    law: ReturnDistribution
    models: list[ReturnDistribution]
    span: int
    distortion: object
    fees: pd.Series
    transaction_costs: float
    blended_risk: float | None = None

    @cached_property
    def w(self):
        """The weights of the investable assets."""
        return self.weights.to_numpy()[self.is_investable]

    @property
    def p(self):
        return self.law.sample_weight

    @cached_property
    def policy(self):
        """Both the benchmark and the previous holdings."""
        return self.market.size * self.market.vector(POLICY)

    @property
    def trades(self):
        return (self.weights - self.policy).abs()

    @property
    def held(self):
        return self.weights[self.weights.abs() > 1e-7 * self.market.size]

    @property
    def costs(self):
        return self.fees @ self.weights + self.transaction_costs * self.trades.sum()

    def outcomes(self, weights, law=None):
        returns = (self.law if law is None else law).returns
        return returns @ weights.to_numpy()[self.is_investable]

    @property
    def net(self):
        return self.outcomes(self.weights) - self.costs

    @property
    def deviations(self):
        return self.outcomes(self.weights) - self.law.mu @ self.w

    @property
    def mean(self):
        return self.law.mu @ self.w - self.costs

    @property
    def variance(self):
        return self.w @ self.law.covariance @ self.w

    def risk(self, weights=None, distortion=None):
        """The worst Choquet risk over the models, net of this position's costs."""
        weights = self.weights if weights is None else weights
        return self.costs + max(
            choquet_risk(
                self.outcomes(weights, law), distortion or self.distortion, law.sample_weight
            )
            for law in self.models
        )

    def uncertainty(self, estimator):
        """The radius of an uncertainty set times its geometry, for the span of a scenario."""
        rows = self.market.returns[PAST][self.market.assets[self.is_investable]]
        with warnings.catch_warnings(action="ignore"):  # Of a split asset's singular covariance.
            found = estimator.fit(rows).uncertainty_set_
        return self.span * found.radius * found.geometry
