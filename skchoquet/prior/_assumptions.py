"""A prior's scenarios, moved to a table of yearly assumptions."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import qr
from skfolio.prior import BasePrior, ReturnDistribution
from skfolio.utils.tools import check_estimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, process_routing

from skchoquet._arrays import Array, Mask
from skchoquet._fitting import with_present_parameters
from skchoquet._inputs import Dataset, Table, listed, reads_dataset, seems_per_cent
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.prior._adapter import describe, fit_and_describe
from skchoquet.prior._base import RowsPrior, named_scenarios, refitting
from skchoquet.prior._description import Description, Means
from skchoquet.prior._law import ScenarioLaw, restrict, stated_covariance
from skchoquet.prior._merge import above_total_loss
from skchoquet.prior._published import completed, is_possible, read_correlations, read_figures
from skchoquet.prior._tail import TailPrior
from skchoquet.transport import LocationScatter, PointCloud, carry, moments


class AssumptionsPrior(RowsPrior):
    r"""Another prior's scenarios, moved to your yearly means, volatilities and correlations.

    History knows the shape of a crash, and says little about next year's mean. This prior keeps
    the tails, and takes the moments from a table of capital market assumptions. With N rows a year
    and scenarios that span h, a mean m becomes m h/N, and a volatility σ becomes σ √(h/N). The
    scenarios are moved there by the map that moves them least, with each asset measured in its own
    volatility. None is moved to a loss of more than everything.

    What is not given stays as it was, so an asset without a mean keeps `TailPrior`'s 0. A column
    that is a fixed blend of others follows them.

    Parameters
    ----------
    prior_estimator : BasePrior, optional
        The source of the scenarios. The default is `TailPrior()`.
    means, volatilities : dict, Series or array-like, optional
        Yearly figures as fractions, for some or all of the assets. NaN gives none. The means are
        arithmetic: a compound rate g is a mean of about g + σ²/2.
    correlations : DataFrame, dict or array-like, optional
        A matrix of some or all of the assets, in any order, or a dict of pairs. One triangle is
        enough, with NaN, blanks or zeros in the other. A matrix that rounding has made impossible
        is mended, with a warning.
    annualization_factor : positive float, optional
        The number of rows in a year, for `prior_estimator` too. By default it is that prior's, or
        is read from the dates.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        The moved scenarios, with their probabilities as they were.
    scenarios_ : DataFrame
        The same scenarios, with the assets' names.
    prior_estimator_ : BasePrior
        The fitted prior.
    horizon_ : int
        The number of rows that a scenario spans.
    annualization_factor_ : float
        The value used.
    excluded_ : dict
        The assets that `prior_estimator_` left out, each with the reason.

    References
    ----------
    Yannacopoulos (2021), *Decision Theory and Optimal Transport*, slides, for the map between two
    members of a location-scatter family.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.prior import AssumptionsPrior
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2013":]
    >>> prior = AssumptionsPrior(means={"KO": 0.06, "AAPL": 0.09}, volatilities={"KO": 0.15})
    >>> ko = prior.fit(X).scenarios_["KO"]
    >>> print(f"{ko.mean() * 252:.3f} {ko.std() * 252**0.5:.3f}")
    0.060 0.150
    """

    scenarios_ = property(named_scenarios)

    def __init__(
        self,
        prior_estimator: BasePrior | None = None,
        *,
        means: Any = None,
        volatilities: Any = None,
        correlations: Any = None,
        annualization_factor: float | None = None,
    ) -> None:
        self.prior_estimator = prior_estimator
        self.means = means
        self.volatilities = volatilities
        self.correlations = correlations
        self.annualization_factor = annualization_factor

    @reads_dataset
    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Fit the prior on `X` and `y`, with the metadata routed to it, and move its scenarios."""
        return self._fit(X, y, fit_params)

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Add rows, and fit again on all those seen. A prior of characteristics updates itself."""
        return self._partial_fit(X, y, fit_params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the prior."""
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(prior_estimator=self._source(), method_mapping=refitting())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self._source()).input_tags.allow_nan
        return tags

    def _source(self) -> BasePrior:
        return TailPrior() if self.prior_estimator is None else self.prior_estimator

    def _describe(self) -> Description:
        """The assumptions hold under each rival model of the prior inside, too.

        Constraints on factors need their loadings, even where `return_distribution_` has none.
        """
        own, table = super()._describe(), self._history.table
        inner = describe(self.prior_estimator_, table)
        return replace(
            own,
            law=own.law if own.law.factor_model else _with_factors(inner.law, own.law),
            compounded=inner.compounded,
            rows=inner.rows,
            is_simulated=inner.is_simulated,
            is_given=inner.is_given,
            means=inner.means if self.means is None else Means.GIVEN,
            rivals=inner.rivals and inner.rivals.then(partial(self._moved_member, table)),
            hides_rivals=inner.hides_rivals,
            yearly_returns=inner.yearly_returns and self._yearly_returns,
        )

    def _yearly_returns(self) -> Array:
        """Paths × years × assets, with each year moved to the table."""
        table = self._history.table
        inner, figures = describe(self.prior_estimator_, table), self._figures(table.names)
        if inner.yearly_returns is None:
            raise ValueError(f"{inner.name} has no paths. Use `AssumptionsPrior(PathPrior(...))`.")
        years, investable = inner.yearly_returns(), np.isfinite(inner.law.mu)
        for returns in years.swapaxes(0, 1):
            law = ScenarioLaw.of(returns[:, investable], None, investable)
            returns[:] = figures.imposed_on(replace(inner, law=law, span=1), 1).returns
        return years

    def _moved_member(self, table: Table, member: Description) -> Description:
        law = self._figures(table.names).imposed_on(member, self.annualization_factor_)
        return replace(member, law=law, means=member.means if self.means is None else Means.GIVEN)

    def _follows_dates(self) -> bool:
        return self.prior_estimator is None  # It then has a `TailPrior`.

    def _figures(self, assets: pd.Index) -> "_Figures":
        return _Figures(
            assets,
            read_figures(self.means, assets, "means"),
            read_figures(self.volatilities, assets, "volatilities"),
            read_correlations(self.correlations, assets),
        )

    def _learn(self, data: Dataset) -> None:
        yearly, year = self._figures(data.table.names), self.annualization_factor
        prior = check_estimator(
            self.prior_estimator, TailPrior(annualization_factor=year), BasePrior
        )
        self._move(yearly, self._fit_source(prior, "fit", data), data.table)

    def _extend(self, later: Dataset) -> Self:
        """Panels build on each other, so only the prior inside can join them."""
        if not later.has_panel:
            return super()._extend(later)
        data = self._history.without_panels().followed_by(later.without_panels())
        yearly = self._figures(data.table.names)
        prior = with_present_parameters(deepcopy(self.prior_estimator_), self._source())
        self._move(yearly, self._fit_source(prior, "partial_fit", later), data.table)
        self._history, self._calendar = data, data.table.calendar
        return self

    def _fit_source(self, prior: BasePrior, method: str, data: Dataset) -> Description:
        routed = process_routing(self, "fit", **data.metadata).prior_estimator.fit
        return fit_and_describe(prior, method, data, routed)

    def _move(self, yearly: "_Figures", source: Description, table: Table) -> None:
        given, theirs = self.annualization_factor, source.rows_a_year
        if None not in (given, theirs) and given != theirs:
            raise ValueError(
                f"`annualization_factor` is {given!r}, but {theirs:g} in `prior_estimator`."
            )
        year = table.calendar.at(theirs or given).rows_a_year
        yearly.require_fractions(table, year)
        source.warn_of_holes(table)
        self.return_distribution_ = yearly.imposed_on(source, year)
        self._exclude(source.left_out(table, source.name))
        self.prior_estimator_, self.horizon_ = source.prior, source.span
        self.annualization_factor_ = year


@dataclass(frozen=True, eq=False)
class _Figures:
    """What the user assumes of the `assets`, with NaN for the rest."""

    assets: pd.Index
    means: Array
    volatilities: Array
    correlations: Array

    def imposed_on(self, source: Description, year: float) -> ScenarioLaw:
        """The source's scenarios, moved to these yearly figures."""
        source.require_one_span("`AssumptionsPrior`")
        investable = np.isfinite(source.law.mu)
        law, wanted = restrict(source.law, investable), self.over(source.span / year, investable)
        Table(law.returns, wanted.assets).require_finite("The `returns` of `prior_estimator`")
        cloud, covariance = _moved(law, wanted)
        if source.span == 1 or source.compounded:
            cloud = above_total_loss(cloud, [law.returns], wanted.assets)
        moved = ScenarioLaw.of(cloud.points, law.sample_weight, investable, None, covariance)
        # No factor model has the correlations that a user may give.
        return _with_factors(source.law, moved) if np.isnan(self.correlations).all() else moved

    def over(self, years: float, kept: Mask) -> "_Figures":
        """Yearly figures for so many years, and for some of the assets."""
        return _Figures(
            self.assets[kept],
            self.means[kept] * years,
            self.volatilities[kept] * np.sqrt(years),
            self.correlations[np.ix_(kept, kept)],
        )

    def require_fractions(self, table: Table, year: float) -> None:
        """Per cent is a hundred times too large, which no view of an asset's future explains."""
        if (is_negative := self.volatilities < 0).any():
            raise ValueError(f"`volatilities` is negative for {listed(self.assets[is_negative])}.")
        rows = np.ma.masked_invalid(table.values)
        spread = rows.std(axis=0).filled(np.nan) * np.sqrt(year)
        drift = np.abs(rows.mean(axis=0).filled(np.nan)) * year
        # Under 25% a year, anything may be meant. Past 100% or 200%, only history can excuse it.
        limits = {
            "means": np.minimum(0.25 + 2 * (spread + drift), np.maximum(0.99, 2 * drift)),
            "volatilities": np.minimum(0.25 + 20 * spread, np.maximum(2, 3 * spread)),
        }
        for name, limit in limits.items():
            figures = getattr(self, name)
            if (is_large := np.abs(figures) > limit).any():
                raise ValueError(
                    f"`{name}` seems to be in per cent: it has {listed(figures[is_large])} for "
                    f"{listed(self.assets[is_large])}. Give fractions, such as 0.07 for 7%."
                )
        is_known = (self.volatilities > 0) & (spread > 0)
        if seems_per_cent(table.with_calendar(table.calendar.at(year))):
            warn(
                "`X` seems to be in per cent, but assumptions are fractions. Divide it by 100.",
                DataWarning,
            )
        elif is_known.any() and (self.volatilities[is_known] < spread[is_known] / 10).all():
            warn(
                "`volatilities` are all under a tenth of those of `X`. They must be yearly.",
                ParameterWarning,
            )


def _moved(law: ScenarioLaw, wanted: _Figures) -> tuple[PointCloud, Array | None]:
    """The scenarios at the wanted moments; and the covariance, if the law has one of its own."""
    p = law.sample_weight
    mean, covariance = moments(law.returns, p)
    spreads = np.sqrt(np.diag(covariance))
    varies = spreads > 1e-12 * np.abs(mean)
    if (is_stuck := ~varies & (wanted.volatilities > 0)).any():
        raise ValueError(
            f"The returns of {listed(wanted.assets[is_stuck])} are constant, so no move gives them "
            "a volatility. Leave them out of `volatilities`."
        )
    units = np.where(varies, spreads, np.inf)
    scores, usual = (law.returns - mean) / units, covariance / np.outer(units, units)
    has_spread = ~np.isnan(wanted.volatilities) | ~np.isnan(wanted.correlations).all(axis=0)
    has_mean = ~np.isnan(wanted.means)
    is_blend, recipes = _blends(usual, len(scores), has_spread, has_mean)
    recipes *= spreads / units[:, None]

    free = np.flatnonzero(varies & ~is_blend)
    given, own = wanted.correlations[np.ix_(free, free)], np.ix_(free, free)
    scores[:, free] = _correlated(PointCloud(scores[:, free], p), given, wanted.assets[free])
    deviations = scores * np.where(np.isnan(wanted.volatilities), spreads, wanted.volatilities)
    shifts = np.where(has_mean, wanted.means - law.mu, 0.0)
    deviations[:, is_blend] = deviations @ recipes[:, is_blend]
    shifts[~has_mean & is_blend] = shifts @ recipes[:, ~has_mean & is_blend]
    cloud = PointCloud(law.mu + shifts + deviations, p)

    stated = stated_covariance(law)
    if stated is None or np.allclose(stated, covariance, rtol=1e-6, atol=0):
        return cloud, None
    # A shrunk covariance stays shrunk, for the optimisers that read it.
    spreads = np.sqrt(np.diag(stated))
    units = np.where(spreads > 0, spreads, np.inf)
    usual = stated / np.outer(units, units)
    usual[own] = completed(given, usual[own], wanted.assets[free])
    spreads = np.where(np.isnan(wanted.volatilities), spreads, wanted.volatilities)
    return cloud, usual * np.outer(spreads, spreads)


def _with_factors(before: ReturnDistribution, after: ScenarioLaw) -> ScenarioLaw:
    """With any factor model, for returns s·(r − μ) + μ′: loadings s·B, specific variances s²·d."""
    if (model := before.factor_model) is None:
        return after
    old = np.diag(before.covariance)
    s = np.sqrt(np.divide(np.diag(after.covariance), old, out=np.ones_like(old), where=old > 0))
    loadings, specific = s[:, None] * model.loading_matrix, model.idio_covariance
    scales = {"exposures": s[:, None], "idio_returns": s, "idio_variances": s**2}
    parts = {name: getattr(model, name) for name in scales}
    rescaled = replace(
        model,
        loading_matrix=loadings,
        idio_covariance=specific * (s**2 if specific.ndim == 1 else np.outer(s, s)),
        idio_mu=after.mu - loadings @ model.factor_mu,
        **{name: part * scales[name] for name, part in parts.items() if part is not None},
    )
    return replace(after, factor_model=rescaled)


def _blends(usual: Array, n_rows: int, has_spread: Mask, has_mean: Mask) -> tuple[Mask, Array]:
    """The columns that others fix and the user does not, and each one's scores from the others'."""
    is_blend, recipes = np.zeros(len(usual), dtype=bool), np.zeros_like(usual)
    if n_rows <= len(usual):  # Then any column is a blend, by chance.
        return is_blend, recipes
    varies = np.diag(usual) > 0
    values, vectors = np.linalg.eigh(usual + np.diag(~varies))
    relations = vectors[:, values < 1e-12].T
    if len(relations):
        # A blend weighs most in its own relation. One that has no mean given is the likelier.
        priority = np.where(has_spread, 0.0, np.where(has_mean, 1e-3, 1.0))
        triangle, order = qr(relations * priority, mode="r", pivoting=True)
        is_blend[order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-7)]] = True
        parts = varies & ~is_blend
        recipes[np.ix_(parts, is_blend)] = np.linalg.lstsq(
            usual[np.ix_(parts, parts)], usual[np.ix_(parts, is_blend)], rcond=1e-12
        )[0]
    return is_blend, recipes


def _correlated(scores: PointCloud, given: Array, assets: pd.Index) -> Array:
    """Standardised scenarios, moved to the `given` correlations, with the others as they were."""
    named = np.flatnonzero(~np.isnan(given).all(axis=0))
    if not len(named):
        return scores.points
    block, usual = np.ix_(named, named), moments(scores.points, scores.probabilities)[1]
    target = usual.copy()
    target[block] = completed(given[block], usual[block], assets[named])
    moved = _carried(scores, target) if is_possible(target) else None
    if moved is None:  # The others cannot keep their correlations, so they keep their scenarios.
        part = _carried(PointCloud(scores.points[:, named], scores.probabilities), target[block])
        if part is None:
            raise ValueError(
                f"The scenarios of {listed(assets[named])} vary in too few directions to take "
                "these `correlations`. Use more rows, or leave out of the table any asset that is "
                "a blend of others."
            )
        moved = scores.points.copy()
        moved[:, named] = part
    changes = np.abs(moments(moved, scores.probabilities)[1] - usual)[np.isnan(given)]
    if changes.max() > 0.005:  # Less would not show in a published table.
        warn(
            "The `correlations` that are given cannot hold beside the others as they were, so "
            f"those moved too, by up to {changes.max():.2f}.",
            ParameterWarning,
            about="other correlations",
        )
    return moved


def _carried(scores: PointCloud, target: Array) -> Array | None:
    """The scores with this covariance, or None if they vary in too few directions."""
    try:
        return carry(scores, LocationScatter(np.zeros(len(target)), target), "They").points
    except ValueError:
        return None
