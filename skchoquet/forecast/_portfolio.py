"""The models of some holdings: four of their own return, and the joint one of their assets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._quiet import quiet
from skchoquet._sampling_error import shrinkage_weight
from skchoquet._stored import stored_as
from skchoquet.distortions import Distortion, VaR
from skchoquet.forecast._draws import Simulation
from skchoquet.forecast._history import FilledHistory
from skchoquet.forecast._joint import JointProcess
from skchoquet.forecast._joint_paths import PortfolioPaths
from skchoquet.forecast._paths import PathSet, PathTerms
from skchoquet.forecast._process import Process, SeriesPaths
from skchoquet.forecast._value import shares
from skchoquet.measures import rank_weights

_JOINT_SHARE = 0.5  # The joint model counts as much as all the univariate ones.
_NEGLIGIBLE = 0.01, 0.05  # The other exposures' sum over the largest, from none of that to all.
_CELLS, _DATES = 4_500_000, 32  # The most steps × dates × paths, and dates, at once.
_OWN_SLOPES = 20  # The holdings whose slope is measured, at one refit each.
_NUDGE, _SLOPE_STEPS, _SLOPE_PATHS = 0.02, 80_000, 2000


@stored_as("portfolio model")
@dataclass(frozen=True, eq=False)
class PortfolioModel:
    """`weights` are those of the columns of the `history`. One holding needs no `joint` model."""

    history: FilledHistory
    weights: Array
    year: float
    series: Process
    joint: JointProcess | None

    @classmethod
    def fit(cls, history: FilledHistory, weights: Array, year: float) -> "PortfolioModel":
        joint = JointProcess.fit(history.fitted, year) if len(weights) > 1 else None
        return cls(history, weights, year, Process.fit(history.fitted @ weights, year), joint)

    def at(self, weights: Array) -> "PortfolioModel":
        """Other amounts of the same assets."""
        series = Process.fit(self.history.fitted @ weights, self.year)
        return replace(self, weights=weights, series=series)

    @property
    def joint_share(self) -> float:
        """One asset needs no joint model, nor does it beside cash, its twin or a mere trace."""
        if self.joint is None:
            return 0.0
        sizes = np.abs(self.joint.exposures(self.weights)) * ~self.joint.is_cash
        others = sizes.sum() / sizes.max() - 1 if sizes.any() else 0.0
        return _JOINT_SHARE * float(shrinkage_weight(others, *_NEGLIGIBLE))

    def count(self, simulation: Simulation) -> int:
        """The number of quantiles that a forecast has."""
        is_exact = simulation.horizon == 1
        return self.series.members[0].quantiles.size if is_exact else simulation.n_quantiles

    def today(self, simulation: Simulation) -> list[PathSet]:
        """The paths that start after the last row."""
        return list(next(self.along(simulation, np.array([len(self.history.values)]))))

    def along(self, simulation: Simulation, ends: Indices) -> Iterator[Iterator[PathSet]]:
        """The paths that start after the first so many rows, for a few of `ends` at a time."""
        values, share = self.history.values, self.joint_share
        states = self.series.follow(values @ self.weights, ends)
        models: list[tuple[Any, Any, float]] = [
            (SeriesPaths(self.series, simulation), states, 1 - share)
        ]
        if self.joint and share:
            paths = PortfolioPaths(self.joint, self.weights, simulation)
            models.append((paths, self.joint.follow(values, ends), share))
        count = simulation.n_paths if simulation.horizon > 1 else self.count(simulation)
        step = min(max(_CELLS // (simulation.horizon * count), 1), _DATES)
        for start in range(0, len(ends), step):
            yield (
                each._replace(share=trust * each.share)
                for model, states, trust in models
                for each in model.sets(states.take(slice(start, start + step)))
            )

    def joint_to_univariate_ratio(self, distortion: Distortion) -> float:
        """The mean over past dates of one row's risk with the joint model ÷ that without it."""
        if not self.joint_share:
            return 1.0
        size, one_row = len(self.history.values), Simulation(1, 1, 0)
        ends, count = np.linspace(size // 2 + 1, size, _DATES).astype(np.intp), self.count(one_row)
        terms, risks = PathTerms(0.0, False, -np.inf), []
        for own, joint in self.along(one_row, ends):
            pair = [own._replace(share=1.0)], [own, joint]
            found = np.array([terms.quantiles(sets, count) for sets in pair])
            risks.append(found.mean(axis=-1) - found @ rank_weights(distortion, count))
        alone, merged = np.hstack(risks)
        return float(np.mean(merged / alone)) if (alone > 0).all() else 1.0

    def risk_shares(
        self, simulation: Simulation, distortion: Distortion, compounded: bool
    ) -> Array:
        """Euler's shares: each weight times the slope of the risk in it, over their sum.

        The joint model's paths give its slopes at once. The others see only the holdings' return,
        so they are fitted again with each weight nudged. Small holdings follow the joint model.
        """
        rows = (self.history.values - self.history.values.mean(axis=0)) * self.weights
        if len(self.weights) == 1:
            return np.ones(1)
        if isinstance(distortion, VaR):  # The slope of one order statistic is mostly noise.
            distortion = distortion._band(len(rows))
        terms, by_variance = PathTerms(0.0, compounded, -np.inf), shares(rows.sum(axis=1) @ rows)
        # The refits share their draws, so a slope needs fewer paths than a risk does.
        count = min(simulation.n_paths, max(_SLOPE_STEPS // simulation.horizon, _SLOPE_PATHS))
        risk_at = partial(self._series_risk, simulation._replace(n_paths=count), distortion, terms)
        own = risk_at(self.weights)
        if own <= 1e-3 * rows.sum(axis=1).std():  # A distortion near the mean leaves none to share.
            return by_variance
        share, joint = self.joint_share, own * by_variance
        if self.joint and share:
            paths = PortfolioPaths(self.joint, self.weights, simulation)
            states = self.joint.follow(self.history.values, np.array([len(rows)]))
            joint = paths.parts(states, distortion, terms)
        slopes, alone = own * shares(joint), rows.std(axis=0)
        for asset in np.argsort(-alone)[:_OWN_SLOPES]:
            nudged = self.weights * (1 + _NUDGE * (np.arange(len(alone)) == asset))
            slopes[asset] = (risk_at(nudged) - own) / _NUDGE
        slopes += (own - slopes.sum()) * shares(np.abs(slopes))
        return shares((1 - share) * slopes + share * joint)

    def _series_risk(
        self, simulation: Simulation, distortion: Distortion, terms: PathTerms, weights: Array
    ) -> float:
        with quiet():
            alone = replace(self.at(weights), joint=None)
        quantiles = terms.quantiles(alone.today(simulation), alone.count(simulation))
        return -float(rank_weights(distortion, quantiles.shape[1]) @ quantiles[0])
