"""Assets with no history to speak of, whose scenarios are made from their assumptions."""

from dataclasses import replace

import numpy as np
from skfolio.prior import BasePrior

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import Dataset, Span, Table, column_labels, listed
from skchoquet._warnings import warn
from skchoquet.distributions import cumulative
from skchoquet.exceptions import ParameterWarning
from skchoquet.prior._figures import Figures, variances
from skchoquet.prior._history import FEWEST_RETURNS
from skchoquet.prior._law import ScenarioLaw
from skchoquet.prior._logarithms import Shaping, has_logarithm, logarithms, standardised
from skchoquet.prior._published import completed, is_possible
from skchoquet.prior._scenario import ScenarioPrior
from skchoquet.transport import moments, square_root

_SHORTEST_MARK = Span(15, at_least=2)  # Marks come monthly at most, and holidays shorten a month.


def find_private(data: Dataset, yearly: Figures, prior: BasePrior) -> Mask:
    """The assets that lack a history, and have a mean, a volatility and a correlation instead."""
    table = data.table
    if data.has_panel:  # Its characteristics are for all the columns.
        return np.zeros(table.n_columns, dtype=bool)
    n_known = np.count_nonzero(~np.isnan(table.values), axis=0)
    is_bare = (n_known < min(FEWEST_RETURNS, n_known.max())) | _has_only_marks(table)
    for part in (prior, *prior.get_params().values()):
        if isinstance(part, ScenarioPrior):  # What it has scenarios for needs no history.
            names = column_labels(part.scenarios)
            is_bare &= False if names is None else ~table.names.isin(names)
    is_open = is_bare & yearly.is_named & (True if data.active is None else data.active[-1])
    is_tied = ~np.isnan(yearly.correlations[~is_bare]).all(axis=0)
    is_private = is_open & is_tied & ~np.isnan(yearly.means) & (yearly.volatilities > 0)
    if (is_incomplete := is_open & ~is_private & ~is_bare.all()).any():
        warn(
            f"{listed(table.names[is_incomplete])} have too few returns for scenarios of their "
            "own. To make those from the assumptions, give each a mean, a volatility, and a "
            "correlation with an asset that has a history.",
            ParameterWarning,
        )
    return np.asarray(is_private)


def _has_only_marks(table: Table) -> Mask:
    """The columns that move at a steady, slower pace, up to the end, and are NaN or 0 between."""
    found = np.zeros(table.n_columns, dtype=bool)
    if table.calendar.dates is None and table.is_whole.all():  # Zeros may be a payoff's.
        return found
    moves, shortest = np.abs(table.values) > 0, table.calendar.rows_in(_SHORTEST_MARK)
    counts = np.count_nonzero(moves, axis=0)
    for column in np.flatnonzero((counts > 1) & (counts <= len(table) / shortest + 1)):
        rows = np.flatnonzero(moves[:, column])
        gaps = np.diff(rows)
        # A mark may be skipped or unchanged, and the latest may be late.
        is_steady = max(gaps.max(), len(table) - rows[-1]) <= 3 * np.median(gaps)
        found[column] = gaps.min() >= shortest and is_steady
    return found


def reconciled(wanted: Figures, law: ScenarioLaw, is_private: Mask) -> Figures:
    """With correlations that can all hold, before the public assets of the `law` are moved."""
    scores = standardised(law.returns, law.sample_weight)
    usual = moments(scores, law.sample_weight)[1]
    np.fill_diagonal(usual, 1.0)
    public = wanted.select(~is_private).correlations
    matrix = _filled(wanted, np.where(np.isnan(public), usual, public), is_private)
    block = np.ix_(wanted.is_correlated, wanted.is_correlated)
    if is_possible(matrix[block]):
        return wanted
    found = wanted.correlations.copy()
    found[block] = completed(found[block], matrix[block], wanted.assets[wanted.is_correlated])
    np.fill_diagonal(found, np.nan)
    return replace(wanted, correlations=found)


def with_private(
    public: ScenarioLaw,
    wanted: Figures,
    is_private: Mask,
    compounds: bool,
    before: Array | None,
    seed: int,
) -> Array:
    """The `public` scenarios as they are, and among them the private assets' at their figures.

    Each is its regression on the public assets plus a residual. It starts with the quantiles of
    that regression, so its tails are like those of the assets that it moves with.
    """
    p, n_scenarios = public.sample_weight, len(public.returns)
    scores = standardised(public.returns, p)
    target = _filled(wanted, moments(scores, p)[1], is_private)
    means, spreads = np.zeros((2, len(is_private)))
    means[:], spreads[:] = wanted.means, wanted.volatilities
    means[~is_private] = public.mu
    spreads[~is_private] = np.sqrt(variances(public.returns, p))
    in_logs = np.full(len(is_private), compounds)
    in_logs[~is_private] &= has_logarithm(public.returns)

    def correlate(points: Array, matrix: Array) -> Array:
        return _regressed(points, matrix, is_private, p)

    z = np.zeros((n_scenarios, len(is_private)))
    z[:, ~is_private] = standardised(logarithms(public.returns, in_logs[~is_private]), p)
    generator = np.random.default_rng(seed)
    for asset in np.flatnonzero(is_private):
        is_tied = ~np.isnan(wanted.correlations[asset]) & ~is_private
        z[:, asset] = _alike(z[:, is_tied], target[asset, is_tied], p, generator)
    if compounds or before is not None:
        variations = spreads / np.where(in_logs, 1 + means, np.inf)
        start = np.where(in_logs, np.expm1(z * np.sqrt(np.log1p(variations**2))), z)
        start[:, ~is_private] = public.returns
        z = Shaping(p, is_private, variations, before).scores(start, target, correlate)
    z[:, ~is_private] = scores
    returns = means + spreads * standardised(correlate(z, target), p)
    returns[:, ~is_private] = public.returns
    reached = moments(standardised(returns, p), p)[1]
    if (is_off := (np.abs(reached - wanted.correlations) > 0.01).any(axis=0) & is_private).any():
        raise ValueError(
            f"{listed(wanted.assets[is_off])} cannot take their `correlations` beside the other "
            "assets' scenarios. Use more rows, and give no correlation with a constant asset."
        )
    return np.asarray(returns)


def _filled(wanted: Figures, public: Array, is_private: Mask) -> Array:
    """All the correlations. Any that a private asset lacks comes from those that it has."""
    given = wanted.correlations[np.ix_(~is_private, is_private)]
    slopes = np.zeros_like(given)
    for slope, column in zip(slopes.T, given.T, strict=True):
        tied = ~np.isnan(column)
        slope[tied] = np.linalg.lstsq(public[np.ix_(tied, tied)], column[tied], rcond=1e-10)[0]
    recipes = np.zeros((len(public), len(is_private)))
    recipes[:, ~is_private], recipes[:, is_private] = np.eye(len(public)), slopes
    matrix = recipes.T @ public @ recipes
    is_given = ~np.isnan(wanted.correlations) & (is_private | is_private[:, None])
    matrix[is_given], matrix[is_private, is_private] = wanted.correlations[is_given], 1.0
    return np.asarray(matrix)


def _alike(
    tied: Array, correlations: Array, p: Array | None, generator: np.random.Generator
) -> Array:
    """Scores with about these correlations, and with the quantiles of their regression."""
    fit = tied @ np.linalg.lstsq(moments(tied, p)[1], correlations, rcond=1e-10)[0]
    shape = standardised((fit if fit.any() else tied.mean(axis=1))[:, None], p)[:, 0]
    rest = np.sqrt(max(1 - variances(fit[:, None], p)[0], 1e-4))
    mixed = fit + rest * generator.permutation(shape)

    def levels(order: np.ndarray) -> Array:
        edges = cumulative(None if p is None else p[order], len(order))
        return np.asarray(edges[1:] + edges[:-1]) / 2

    theirs, ours = np.argsort(shape), np.argsort(mixed)
    found = np.empty_like(shape)
    found[ours] = np.interp(levels(ours), levels(theirs), shape[theirs])
    # A thousandth of the mix keeps a residual where the ranks are all the regression's.
    return np.asarray(found + 1e-3 * mixed)


def _regressed(points: Array, matrix: Array, is_private: Mask, p: Array | None) -> Array:
    """The private columns, with the slopes and the residual covariance that `matrix` implies."""
    public, own = np.ix_(~is_private, ~is_private), np.ix_(is_private, is_private)
    across, covariance = np.ix_(~is_private, is_private), moments(points, p)[1]
    inverse, regressors = np.linalg.pinv(covariance[public], 1e-10, True), points[:, ~is_private]
    residuals = points[:, is_private] - regressors @ (inverse @ covariance[across])
    slopes = inverse @ matrix[across]
    whitening = np.linalg.pinv(square_root(moments(residuals, p)[1]), 1e-8, True)
    found = points.copy()
    rest = square_root(matrix[own] - matrix[across].T @ slopes)
    found[:, is_private] = regressors @ slopes + residuals @ (whitening @ rest)
    return found
