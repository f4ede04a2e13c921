"""The three ways to merge skfolio return distributions. Each gives scenarios and distances."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import listed
from skchoquet.distributions import Sample, cumulative
from skchoquet.transport import (
    LocationScatter,
    PointCloud,
    barycentric_covariance,
    carry,
    free_support_barycenter,
    moments,
    row_orders,
    slice_means,
    wasserstein_distance,
)

_LIFTED_TO = -0.99  # Aiming above the floor reaches it in finitely many rounds.
_MOST_LIFTS = 500  # A volatility of 100% a year takes about 20.


class Members:
    """Named laws of the same assets, with their weights."""

    def __init__(
        self, names: Sequence[str], laws: Sequence[ReturnDistribution], weights: Array
    ) -> None:
        self.names, self.laws, self.weights = list(names), laws, weights

    @cached_property
    def summaries(self) -> list[LocationScatter]:
        return [LocationScatter(law.mu, law.covariance) for law in self.laws]

    def gaussian(self, training: PointCloud) -> tuple[PointCloud, list[float]]:
        """The training rows, carried to the Gaussian barycenter's moments."""
        barycenter = self._gaussian_barycenter()
        cloud = carry(training, barycenter, "The training rows")
        return cloud, [wasserstein_distance(barycenter, m) for m in self.summaries]

    def free_support(self, keep_variance: bool, **options: Any) -> tuple[PointCloud, list[float]]:
        clouds = [self._cloud(index) for index in range(len(self.laws))]
        if (sole := self.sole_member()) is not None:
            cloud = clouds[sole]
        else:
            target = self._gaussian_barycenter() if keep_variance else None
            cloud = free_support_barycenter(clouds, self.weights, keep_variance=False, **options)
            if target is not None:
                cloud = carry(cloud, target, "The barycenter's points")
        return cloud, [0.0 if c is cloud else wasserstein_distance(cloud, c) for c in clouds]

    def quantile(
        self, training: PointCloud, template: int | None
    ) -> tuple[PointCloud, list[float]]:
        """Each asset's averaged quantiles, dealt by rank to the rows or a member's scenarios."""
        marginals = [_marginals(law) for law in self.laws]
        if (sole := self.sole_member()) is not None:
            cloud = self._cloud(sole)
        else:
            p, points = training.probabilities, np.empty_like(training.points)
            orders = self._orders(training, template)
            for asset, samples in enumerate(zip(*marginals, strict=True)):
                order = orders[asset]
                edges = cumulative(None if p is None else p[order], len(order))
                points[order, asset] = self.weights @ [slice_means(s, edges) for s in samples]
            cloud = PointCloud(points, p)
        merged = [Sample(column, cloud.probabilities) for column in cloud.points.T]
        distances = [list(map(wasserstein_distance, merged, member)) for member in marginals]
        return cloud, np.linalg.norm(distances, axis=1).tolist()

    def _orders(self, training: PointCloud, template: int | None) -> list[Indices]:
        if template is None:
            return list(np.argsort(training.points.T, kind="stable"))
        others = (law for k, law in enumerate(self.laws) if k != template and self.weights[k])
        rivals = [(law.returns, law.sample_weight) for law in others]
        return row_orders((training.points, training.probabilities), rivals)

    def _gaussian_barycenter(self) -> LocationScatter:
        covariances = np.array([law.covariance for law in self.laws])
        return LocationScatter(
            self.weights @ np.array([law.mu for law in self.laws]),
            barycentric_covariance(covariances, self.weights, [f"'{n}'" for n in self.names]),
        )

    def _cloud(self, index: int) -> PointCloud:
        """A member's scenarios at its own moments. Many priors put their views in those alone."""
        law = self.laws[index]
        # Beside other models, one that varies in too few directions goes as far as it can.
        what = f"The scenarios of '{self.names[index]}'" if self.sole_member() == index else None
        return carry(PointCloud(law.returns, law.sample_weight), self.summaries[index], what)

    def sole_member(self) -> int | None:
        """The member that is its own barycenter, if all those with weight are the same."""
        first, *others = np.flatnonzero(self.weights).tolist()
        is_sole = all(
            np.array_equal(getattr(self.laws[first], part), getattr(self.laws[other], part))
            for other in others
            for part in ("mu", "covariance", "returns", "sample_weight")
        )
        return first if is_sole else None


def above_total_loss(cloud: PointCloud, sources: Sequence[Array], assets: pd.Index) -> PointCloud:
    """The scenarios at the same moments, with no return past −100% that a move has put there.

    It alternates two least moves: up to the floor, and back to the moments. A column that passes
    −100% in the `sources` too, as a sold option or per cent may, has no floor.
    """
    has_floor = np.min([source.min(axis=0) for source in sources], axis=0) >= -1
    points, p = cloud.points, cloud.probabilities
    if not (has_floor & (points.min(axis=0) < -1)).any():
        return cloud
    mean, covariance = moments(points, p)
    units = np.sqrt(np.diag(covariance))
    varies = units > 1e-12
    target = LocationScatter(
        (mean / np.where(varies, units, 1))[varies],
        covariance[np.ix_(varies, varies)] / np.outer(units[varies], units[varies]),
    )
    for _ in range(_MOST_LIFTS):
        is_past = has_floor & (points.min(axis=0) <= -1)
        if not is_past.any():
            return PointCloud(points, p)
        lifted = np.maximum(points, np.where(is_past & varies, _LIFTED_TO, -np.inf))
        scores = PointCloud(lifted[:, varies] / units[varies], p)
        points = points.copy()
        points[:, varies] = carry(scores, target, None).points * units[varies]
    raise ValueError(
        f"The scenarios of {listed(assets[is_past])} cannot take such a mean and volatility "
        "without losing more than 100%. Lower the volatility, or sum the returns instead of "
        "compounding them."
    )


def merged_factor_model(laws: Sequence[ReturnDistribution], weights: Array) -> Any:
    """The most trusted factor model with the mean of all their loadings, if they have one set."""
    having = [k for k, law in enumerate(laws) if law.factor_model is not None and weights[k] > 0]
    models = [laws[k].factor_model for k in having]
    if len({tuple(model.factor_names) for model in models}) != 1:
        return None
    loadings = np.average([model.loading_matrix for model in models], 0, weights[having])
    return replace(models[np.argmax(weights[having])], loading_matrix=loadings)


def _marginals(law: ReturnDistribution) -> list[Sample]:
    """Each asset's scenarios, shifted and scaled to the law's own mean and variance."""
    mean, covariance = moments(law.returns, law.sample_weight)
    variances = np.diag(covariance)
    varies = variances > 1e-24 * mean**2
    ratios = np.divide(np.diag(law.covariance), variances, out=np.ones_like(mean), where=varies)
    returns = law.mu + (law.returns - mean) * np.sqrt(ratios)
    return [Sample(column, law.sample_weight) for column in returns.T]
