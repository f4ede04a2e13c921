"""The curvature that a spectral risk shows from afar, for Newton steps toward its minimum."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._solver.risks._scenarios import Concave, Ranking, Scenarios


def rank_curvature(scenarios: Scenarios, ranking: Ranking, nu: Concave) -> tuple[Array, float]:
    """Estimate the Hessian ∫ −ν″(t) f(y_t) Cov(x | y = y_t) dt of the population's risk.

    Here y is the portfolio's outcome, with density f and quantiles y_t. Also returns dzᵀH dz for
    a step dz that moves the scenarios by about one rank.
    """
    n = scenarios.n_assets
    window = min((0.5 * n + np.sqrt(scenarios.size)) / scenarios.effective_size, 0.2)
    count = int(np.clip(8 / window, 64, 8192))
    t = (np.arange(count) + 0.5) / count
    left, right = np.maximum(t - window, 0), np.minimum(t + window, 1)

    below, at, above = nu(np.array([left, t, right]))
    drop = np.maximum((at - below) / (t - left) - (above - at) / (right - t), 0)
    ends = ranking.outcomes[np.searchsorted(ranking.levels[1:-1], [left, right])]
    spacing = ends[1] - ends[0]
    spacing += 1e-3 * spacing.mean() + 1e-9
    stiffness = 2 * drop / spacing / count
    total = stiffness.sum()
    if total <= 1e-12:
        return np.zeros((n, n)), 0.0

    # Draw scenarios in proportion to their share, so that the cost does not grow with T.
    draws = 8 * n + 500
    sampled = np.interp(
        (np.arange(draws) + 0.5) / draws * total,
        np.append(0, np.cumsum(stiffness)),
        np.arange(count + 1) / count,
    )
    ranks, repeats = np.unique(np.searchsorted(ranking.levels[1:-1], sampled), return_counts=True)
    roots = np.sqrt(repeats * total / draws)[:, None]
    rows = roots * scenarios.rows(ranking.order[ranks])
    # Given the portfolio's outcome: take out the rows' regression on 1 and on that outcome.
    level = roots[:, 0] / np.sqrt(total)
    trend = roots[:, 0] * ranking.outcomes[ranks]
    trend -= (trend @ level) * level
    basis = np.array([level, trend / (np.sqrt(trend @ trend) + 1e-9 * np.sqrt(total))])
    rows -= basis.T @ (basis @ rows)
    hessian = rows.T @ rows
    hessian.ravel()[:: n + 1] *= 1 + min(0.1 * (n / len(ranks)) ** 2, 0.3)
    one_rank = spacing / (right - left) / scenarios.size
    return hessian, float(stiffness @ one_rank**2)


def radial_curvature(scenarios: Scenarios, ranking: Ranking, nu: Concave) -> Array:
    """ggᵀ/f, for the risk f of the centred outcomes and its gradient g.

    A risk is straight along its own exposure, so from afar a Newton step overshoots. With this
    term it is a Newton step on f², which for elliptical returns is the variance.
    """
    weights = np.diff(nu(ranking.levels))
    weights -= weights.sum() * np.diff(ranking.levels)
    gradient, size = scenarios.weighted_sum(ranking, weights), -weights @ ranking.outcomes
    return np.outer(gradient, gradient / size if size > 1e-9 else 0 * gradient)
