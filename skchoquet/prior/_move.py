"""The least move of some scenarios to given means, volatilities and correlations."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import listed
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.prior._figures import Figures, variances
from skchoquet.prior._law import ScenarioLaw, stated_covariance
from skchoquet.prior._logarithms import Shaping, has_logarithm
from skchoquet.prior._published import completed, is_possible
from skchoquet.transport import LocationScatter, PointCloud, carry, moments


def moved(law: ScenarioLaw, wanted: Figures, compounds: bool, before: Array | None) -> Array:
    """The scenarios at the wanted moments, and uncorrelated with their paths' totals `before`."""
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
    has_spread = ~np.isnan(wanted.volatilities) | wanted.is_correlated
    has_mean = ~np.isnan(wanted.means)
    is_blend, recipes = _blends(usual, len(scores), has_spread, has_mean)
    recipes *= spreads / units[:, None]
    shifts = np.where(has_mean, wanted.means - law.mu, 0.0)
    spreads = np.where(np.isnan(wanted.volatilities), spreads, wanted.volatilities)

    is_free = varies & ~is_blend
    figures, returns = wanted.select(is_free), law.returns[:, is_free]
    linear, is_mixed = _correlated(PointCloud(scores[:, is_free], p), figures)
    if compounds or before is not None:
        in_logs = compounds & has_logarithm(returns)
        variations = spreads[is_free] / np.where(in_logs, (1 + law.mu + shifts)[is_free], np.inf)
        past = None if before is None else before[:, is_free]
        shaping = Shaping(p, is_mixed | figures.is_named, variations, past)
        linear = _shaped(shaping, returns, linear, is_mixed)
    scores[:, is_free] = linear
    deviations = scores * spreads
    deviations[:, is_blend] = deviations @ recipes[:, is_blend]
    shifts[~has_mean & is_blend] = shifts @ recipes[:, ~has_mean & is_blend]
    return np.asarray(law.mu + shifts + deviations)


def moved_covariance(law: ScenarioLaw, returns: Array, wanted: Figures) -> Array | None:
    """That of the moved `returns`, if the law has one of its own: a shrunk one stays shrunk."""
    if (stated := stated_covariance(law)) is None:
        return None
    covariance = moments(law.returns, law.sample_weight)[1]
    if np.allclose(stated, covariance, rtol=1e-6, atol=0):
        return None
    spreads = np.sqrt(np.diag(stated))
    units = np.where(spreads > 0, spreads, np.inf)
    usual, varies = stated / np.outer(units, units), spreads > 0
    figures, block = wanted.select(varies), np.ix_(varies, varies)
    usual[block] = completed(figures.correlations, usual[block], figures.assets)
    reached = np.sqrt(variances(returns, law.sample_weight))
    spreads = np.where(np.isnan(wanted.volatilities), spreads, reached)
    return np.asarray(usual * np.outer(spreads, spreads))


def with_factors(before: ReturnDistribution, after: ScenarioLaw) -> ScenarioLaw:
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


def _shaped(shaping: Shaping, returns: Array, linear: Array, is_mixed: Mask) -> Array:
    """Scores from the `shaping`, with the correlations that the `linear` move gave those mixed."""
    p = shaping.p
    if not is_mixed.any():
        return shaping.scores(returns) if shaping.active.any() else linear
    block, target = np.ix_(is_mixed, is_mixed), moments(linear, p)[1]

    def correlate(points: Array, matrix: Array) -> Array:
        return carry(PointCloud(points, p), LocationScatter(0 * matrix[0], matrix), None).points

    found = linear.copy()
    mixed = shaping.of(is_mixed).scores(returns[:, is_mixed], target[block], correlate)
    found[:, is_mixed] = correlate(mixed, target[block])
    if (is_alone := shaping.active & ~is_mixed).any():
        found[:, is_alone] = shaping.of(is_alone).scores(returns[:, is_alone])
    return found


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


def _correlated(scores: PointCloud, wanted: Figures) -> tuple[Array, Mask]:
    """Scores at the wanted correlations, with the others as they were; and the columns mixed."""
    given, assets, named = wanted.correlations, wanted.assets, wanted.is_correlated
    if not named.any():
        return scores.points, named
    block, usual = np.ix_(named, named), moments(scores.points, scores.probabilities)[1]
    target = usual.copy()
    target[block] = completed(given[block], usual[block], assets[named])
    points = _carried(scores, target) if is_possible(target) else None
    is_mixed = named | (points is not None)
    if points is None:  # The others cannot keep their correlations, so they keep their scenarios.
        part = _carried(PointCloud(scores.points[:, named], scores.probabilities), target[block])
        if part is None:
            raise ValueError(
                f"The scenarios of {listed(assets[named])} vary in too few directions to take "
                "these `correlations`. Use more rows, or leave out of the table any asset that is "
                "a blend of others."
            )
        points = scores.points.copy()
        points[:, named] = part
    changes = np.abs(moments(points, scores.probabilities)[1] - usual)[np.isnan(given)]
    if changes.max() > 0.005:  # Less would not show in a published table.
        warn(
            "The `correlations` that are given cannot hold beside the others as they were, so "
            f"those moved too, by up to {changes.max():.2f}.",
            ParameterWarning,
            about="other correlations",
        )
    return points, is_mixed


def _carried(scores: PointCloud, target: Array) -> Array | None:
    """The scores with this covariance, or None if they vary in too few directions."""
    try:
        return carry(scores, LocationScatter(np.zeros(len(target)), target), "They").points
    except ValueError:
        return None
