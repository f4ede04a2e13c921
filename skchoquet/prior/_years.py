"""A table of assumptions, imposed on a prior's scenarios: year by year, if they end paths."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import Table
from skchoquet.prior._description import Description, year_edges
from skchoquet.prior._figures import Figures
from skchoquet.prior._law import ScenarioLaw, restrict
from skchoquet.prior._logarithms import logarithms
from skchoquet.prior._merge import above_total_loss
from skchoquet.prior._move import moved, moved_covariance, with_factors
from skchoquet.prior._private import reconciled, with_private
from skchoquet.transport import PointCloud, moments, square_root

_LEAST_GROWTH = 1e-12  # What stands for a loss of everything, in a logarithm.


@dataclass(frozen=True, eq=False)
class Source:
    """The `prior` of the assets that are not private, whose rows are `year` to a year."""

    prior: Description
    is_private: Mask
    year: float

    @property
    def investable(self) -> Mask:
        found = self.is_private.copy()
        found[~self.is_private] = np.isfinite(self.prior.law.mu)
        return found

    @property
    def compounds(self) -> bool:
        """One row is neither summed nor compounded. It gets the share that skfolio annualises."""
        return self.prior.span > 1 and self.prior.compounded

    @property
    def edges(self) -> Indices:
        return year_edges(self.prior.span, self.year)


def imposed(yearly: Figures, source: Source) -> tuple[ScenarioLaw, Array | None]:
    """The moved scenarios and, if they end paths of several years, paths × years × assets."""
    prior, investable = source.prior, source.investable
    prior.require_one_span("`AssumptionsPrior`")
    law = restrict(prior.law, np.isfinite(prior.law.mu))
    is_private, public = (
        source.is_private[investable],
        yearly.select(investable & ~source.is_private),
    )
    Table(law.returns, public.assets).require_finite("The `returns` of `prior_estimator`")
    if prior.paths is None or len(source.edges) == 2:
        returns, years = _period(yearly, source, law, prior.span, 0, None), None
    else:
        returns, years = _chained(yearly, source, prior.paths.by_year())
    covariance = moved_covariance(law, returns[:, ~is_private], public)
    if covariance is not None and is_private.any():
        covariance = _extended(covariance, moments(returns, law.sample_weight)[1], is_private)
    found = ScenarioLaw.of(returns, law.sample_weight, investable, None, covariance)
    # No factor model has the correlations that a user may give.
    has_factors = not yearly.is_correlated.any()
    return with_factors(prior.law, found) if has_factors else found, years


def moved_rows(source: Source, paths: Array, years: Array) -> Array:
    """The source's `paths` of rows, moved so that each of their years ends as in `years`.

    Each row takes the linear map that best explains its year's move, and an even share of the
    rest. A private asset's rest wanders within the year, as a Brownian bridge.
    """
    investable, edges, compounds = source.investable, source.edges, source.compounds
    is_held, is_private = investable[~source.is_private], source.is_private[investable]
    is_whole = investable.all() and not is_private.any()
    found = paths if is_whole else np.full((*paths.shape[:2], len(investable)), np.nan)
    generator = np.random.default_rng(0)
    for place, (start, stop) in enumerate(pairwise(edges)):
        rows = _added_up(paths[:, start:stop][..., is_held], compounds)
        old, new = rows.sum(axis=1), _added_up(years[:, place][:, investable], compounds)
        slopes = _slopes(_tamed(old, compounds), _tamed(new, compounds), is_private)
        rest = new - old @ slopes
        rows = rows @ slopes + rest[:, None] / (stop - start)
        if is_private.any():
            root = square_root(moments(rest[:, is_private], None)[1] / (stop - start))
            noise = generator.standard_normal((*rows.shape[:2], len(root))) @ root
            rows[..., is_private] += noise - noise.mean(axis=1, keepdims=True)
        found[:, start:stop, investable] = np.expm1(rows) if compounds else rows
    return found


def _chained(yearly: Figures, source: Source, sources: Array) -> tuple[Array, Array]:
    """The totals of the investable assets, and the years of all."""
    investable = source.investable
    shape = *sources.shape[:2], len(investable)
    years = np.full(shape, np.nan) if source.is_private.any() else sources
    totals = np.zeros((len(sources), np.count_nonzero(investable)))
    for place, n_rows in enumerate(np.diff(source.edges).tolist()):
        law = ScenarioLaw.of(sources[:, place][:, investable[~source.is_private]], None)
        returns = _period(yearly, source, law, n_rows, place, totals if place else None)
        years[:, place, investable] = returns
        totals = totals + returns * (1 + totals if source.compounds else 1)
    return totals, years


def _period(
    yearly: Figures, source: Source, law: ScenarioLaw, n_rows: int, place: int, before: Array | None
) -> Array:
    """Scenarios of so many rows, at their share of the table, with the private assets'."""
    investable, p = source.investable, law.sample_weight
    wanted, is_private = yearly.select(investable), source.is_private[investable]
    # A year of weeks has 52 or 53 rows.
    years = 1.0 if source.prior.span > 1 and abs(n_rows - source.year) < 1 else n_rows / source.year
    if source.compounds:
        wanted = wanted.compounded(years, ScenarioLaw.of(law.returns, p, ~is_private))
    else:
        wanted = wanted.summed(years)
    if is_private.any():
        wanted = reconciled(wanted, law, is_private)
    past = None if before is None else before[:, ~is_private]
    returns = moved(law, wanted.select(~is_private), source.compounds, past)
    lowest = np.zeros((1, len(is_private)))
    lowest[0, ~is_private] = law.returns.min(axis=0)
    if is_private.any():
        public = ScenarioLaw.of(returns, p)
        returns = with_private(public, wanted, is_private, source.compounds, before, place)
    if source.prior.span == 1 or source.prior.compounded:
        return above_total_loss(PointCloud(returns, p), [lowest], wanted.assets).points
    return returns


def _added_up(returns: Array, compounds: bool) -> Array:
    """In the form in which rows add up to years."""
    return np.log1p(np.maximum(returns, _LEAST_GROWTH - 1)) if compounds else returns


def _tamed(totals: Array, compounds: bool) -> Array:
    """So that a rare loss of everything does not decide a regression."""
    if not compounds:
        return totals
    returns = np.where(totals < np.log(1e3 * _LEAST_GROWTH), -1.0, np.expm1(totals))
    return logarithms(returns, np.ones(totals.shape[1], dtype=bool))


def _slopes(old: Array, new: Array, is_private: Mask) -> Array:
    """The regression of `new` on `old` that is nearest to leaving each public column alone."""
    slopes = np.eye(len(is_private))[~is_private]
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    spreads = old.std(axis=0)
    units = np.where(spreads > 1e-12, spreads, np.inf)
    changes = np.linalg.lstsq(old / units, new - old @ slopes, rcond=1e-6)[0]
    return np.asarray(slopes + changes / units[:, None])


def _extended(stated: Array, sample: Array, is_private: Mask) -> Array:
    """The public assets' `stated` covariance, with the private ones' regressions and residuals."""
    public, own = np.ix_(~is_private, ~is_private), np.ix_(is_private, is_private)
    recipes = np.eye(len(is_private))[~is_private]
    recipes[:, is_private] = (
        np.linalg.pinv(sample[public]) @ sample[np.ix_(~is_private, is_private)]
    )
    found = recipes.T @ stated @ recipes
    found[own] += (sample - recipes.T @ sample[public] @ recipes)[own]
    scales = np.ones(len(found))
    scales[is_private] = np.sqrt(np.diag(sample)[is_private] / np.diag(found)[is_private])
    return np.asarray(found * np.outer(scales, scales))
