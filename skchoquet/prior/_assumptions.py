"""A prior's scenarios, moved to a table of yearly assumptions."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio.prior import BasePrior
from skfolio.utils.tools import check_estimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import process_routing

from skchoquet._arrays import Array, Mask
from skchoquet._fitting import with_present_parameters
from skchoquet._inputs import SMOOTHED, Dataset, Table, warn_of_smoothing
from skchoquet._warnings import held_back, warn
from skchoquet.forecast import FEWEST_HORIZONS
from skchoquet.prior._adapter import describe, fit_and_describe
from skchoquet.prior._base import WrapperPrior, named_scenarios
from skchoquet.prior._description import Description, Means, Paths, year_edges
from skchoquet.prior._figures import Figures
from skchoquet.prior._history import LONG_HORIZON
from skchoquet.prior._move import with_factors
from skchoquet.prior._private import find_private
from skchoquet.prior._published import read_correlations, read_figures
from skchoquet.prior._tail import TailPrior
from skchoquet.prior._years import Source, imposed, moved_rows


class AssumptionsPrior(WrapperPrior):
    """Another prior's scenarios, moved to your yearly means, volatilities and correlations.

    History shows the shape of a crash, but says little about next year's mean. This prior keeps
    the tails, and takes the moments from a table of capital market assumptions. Each year of a
    `PathPrior`'s paths meets the table, and the years are uncorrelated. So over H years, growth has
    the mean (1 + m)^H and the second moment ((1 + m)² + σ²)^H. Returns that compound are moved in
    their logarithms, which keeps the shape of their tails. Summed returns, and those of one
    observation, get the mean m H and the volatility σ √H. No return is moved to a loss of more than
    everything.

    What is not given stays as it was, so an asset without a mean keeps `TailPrior`'s 0. A column
    that is a fixed blend of others follows them.

    A private asset, whose column of `X` is empty, has under 20 returns or holds only marks such as
    quarterly ones, is made from its assumptions. It needs a mean, a volatility, and a correlation
    with at least one asset that has a history. Its tails are like those of such assets.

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
        The number of observations in a year, for `prior_estimator` too. By default it is that
        prior's, or is read from the dates.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        The moved scenarios, with their probabilities as they were.
    scenarios_ : DataFrame
        The same scenarios, with the assets' names.
    prior_estimator_ : BasePrior
        The fitted prior.
    horizon_ : int
        The horizon of a scenario, in observations.
    annualization_factor_ : float
        The number of observations in a year, as given or as inferred.
    excluded_ : dict
        The assets that `prior_estimator_` left out, each with the reason.
    from_assumptions_ : list
        The private assets. `prior_estimator_` was fitted without them.

    See Also
    --------
    TailPrior : Rescales the whole history to today's volatilities and correlations.
    PathPrior : Simulates returns over a horizon of several observations.
    ScenarioPrior : Uses your own table of scenarios.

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
    from_assumptions_: Sequence[Any] = ()  # Earlier pickles have neither this nor the next.
    _years: Array | None = None  # Paths × years × assets, if there are several years.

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

    def sample_paths(self) -> Array:
        """The return of each period along the paths that end in `scenarios_`.

        Each year of them meets the table. The prior inside must have paths, as `PathPrior` has.

        Returns
        -------
        ndarray of shape (n_paths, horizon, n_assets)
            It is made anew on each call. Assets that are left out are NaN.
        """
        self._require_current()
        if (inner := self._inner()).paths is None:
            raise ValueError(f"{inner.name} has no paths. Use `AssumptionsPrior(PathPrior(...))`.")
        if self.horizon_ == 1:
            return self._by_year()
        source = Source(inner, self._private, self.annualization_factor_)
        return moved_rows(source, inner.paths.by_row(), self._by_year())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self._source()).input_tags.allow_nan
        return tags

    def _parts(self) -> dict[str, BasePrior]:
        return {"prior_estimator": self._source()}

    def _source(self) -> BasePrior:
        return TailPrior() if self.prior_estimator is None else self.prior_estimator

    def _describe(self) -> Description:
        """The assumptions hold under each rival model of the prior inside, too.

        Constraints on factors need their loadings, even where `return_distribution_` has none.
        """
        own, inner = super()._describe(), self._inner()
        has_loadings = own.law.factor_model is not None or self._private.any()
        return replace(
            own,
            law=own.law if has_loadings else with_factors(inner.law, own.law),
            compounded=inner.compounded,
            rows=inner.rows,
            n_rows=inner.n_rows,
            is_simulated=inner.is_simulated,
            is_given=inner.is_given,
            means=inner.means if self.means is None else Means.GIVEN,
            rivals=inner.rivals and inner.rivals.then(self._moved_member),
            hides_rivals=inner.hides_rivals,
            paths=inner.paths and Paths(self.sample_paths, self._by_year),
        )

    @property
    def _private(self) -> Mask:
        return self._history.table.names.isin(self.from_assumptions_)

    def _inner(self) -> Description:
        return describe(self.prior_estimator_, _public(self._history, self._private).table)

    def _by_year(self) -> Array:
        if self._years is not None:
            return self._years.copy()
        if len(year_edges(self.horizon_, self.annualization_factor_)) > 2:
            raise ValueError("This AssumptionsPrior was stored without its years. Call `fit`.")
        return self.return_distribution_.returns[:, None].copy()

    def _moved_member(self, member: Description) -> Description:
        yearly, is_private = self._figures(self._history.table.names), self._private
        law = imposed(yearly, Source(member, is_private, self.annualization_factor_))[0]
        means = member.means if self.means is None else Means.GIVEN
        found = replace(member, law=law, means=means, paths=None)
        return replace(found, estimated=None, refit=None) if is_private.any() else found

    def _follows_dates(self) -> bool:
        return self.prior_estimator is None  # It then has a `TailPrior`.

    def _figures(self, assets: pd.Index) -> Figures:
        return Figures(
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
        is_private = find_private(data, yearly, prior)
        source = self._fit_source(
            prior, "fit", _public(data, is_private), yearly.select(~is_private)
        )
        self._move(yearly, source, data.table, is_private)

    def _extend(self, later: Dataset) -> Self:
        """Panels build on each other, so only the prior inside can join them."""
        if not later.has_panel:
            return super()._extend(later)
        data = self._history.without_panels().followed_by(later.without_panels())
        yearly = self._figures(data.table.names)
        prior = with_present_parameters(deepcopy(self.prior_estimator_), self._source())
        source = self._fit_source(prior, "partial_fit", later, yearly)
        self._move(yearly, source, data.table, self._private)
        self._history, self._calendar = data, data.table.calendar
        return self

    def _fit_source(
        self, prior: BasePrior, method: str, data: Dataset, yearly: Figures
    ) -> Description:
        """Without the doubts about a history's volatility that the `yearly` figures settle."""
        routed = process_routing(self, "fit", **data.metadata).prior_estimator.fit
        with held_back() as held:
            source = fit_and_describe(prior, method, data, routed)
        is_open = np.isnan(yearly.volatilities) & np.isfinite(source.law.mu)
        for message, category, about in held:
            if about == LONG_HORIZON and not is_open.any() and source.rows_a_year is not None:
                # Only the shape of one year is taken from the history.
                if len(data.table) < FEWEST_HORIZONS * min(source.span, source.rows_a_year):
                    warn(message, category, about=about)
            elif isinstance(about, frozenset) and any(kind == SMOOTHED for kind, _ in about):
                warn_of_smoothing(data.table, is_open)
            else:
                warn(message, category, about=about)
        return source

    def _move(self, yearly: Figures, source: Description, table: Table, is_private: Mask) -> None:
        given, theirs = self.annualization_factor, source.rows_a_year
        if None not in (given, theirs) and given != theirs:
            raise ValueError(
                f"`annualization_factor` is {given!r}, but {theirs:g} in `prior_estimator`."
            )
        year, public = table.calendar.at(theirs or given).rows_a_year, table
        if is_private.any():  # A few marks say nothing of what their figures may be.
            public = table.select(~is_private)
            table = table.with_values(np.where(is_private, np.nan, table.values))
        yearly.require_fractions(table, year)
        source.warn_of_holes(public)
        self.return_distribution_, self._years = imposed(yearly, Source(source, is_private, year))
        self._exclude(source.left_out(public, source.name))
        self.prior_estimator_, self.horizon_ = source.prior, source.span
        self.annualization_factor_, self.from_assumptions_ = year, table.names[is_private].tolist()


def _public(data: Dataset, is_private: Mask) -> Dataset:
    return data.select(~is_private) if is_private.any() else data
