"""Rules with a few parameters, which are fitted on the paths as they are."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.planning._problem import Problem
from skchoquet.planning._rule import Rule

_YEAR_KNOTS = 6  # More would follow the noise of the paths in the tail.
_WEALTH_LEVELS = [0.01, 0.1, 0.3, 0.6, 0.9]
_MOST_STEPS = 200


def best_fixed(problem: Problem) -> Rule:
    """Scan the positions, since the score may have several peaks, and refine the best."""

    def loss(position: float) -> float:
        return -problem.score(Rule(np.full(problem.n_years, position)))

    n_steps = max(problem.returns.shape[1] - 1, 1)
    scan = np.linspace(0, 1, n_steps * -(-10 // n_steps) + 1)
    losses = [loss(position) for position in scan]
    best = int(np.argmin(losses))
    bounds = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    found = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3 / n_steps})
    return Rule(np.full(problem.n_years, found.x if found.fun < losses[best] else scan[best]))


def best_glide(problem: Problem, fixed: Rule) -> Rule:
    """The position is linear in the year between evenly spaced knots."""
    basis = _year_basis(problem.n_years)

    def evaluate(knots: Array) -> tuple[float, Array]:
        score, gradient = problem.score_and_gradient(Rule(basis @ knots))
        return score, gradient @ basis

    start = np.full(basis.shape[1], fixed.positions[0])
    knots = _ascend(evaluate, start, (0, 1), problem.spread(fixed), 1e-6)
    return max(fixed, Rule(np.clip(basis @ knots, 0, 1)), key=problem.score)


def corrected(problem: Problem, rule: Rule) -> Rule:
    """Add to an adaptive rule a smooth function of the year and of the rank of the wealth."""
    assert rule.grid is not None
    grid, by_year = rule.grid, _year_basis(problem.n_years)
    quantiles = np.quantile(problem.wealth(rule)[:-1], _WEALTH_LEVELS, axis=1).T
    by_wealth = np.array([_hats(grid.points, knots) for knots in quantiles])
    shape = by_year.shape[1], len(_WEALTH_LEVELS)

    def moved(knots: Array) -> Array:
        return rule.positions + np.einsum("tgk,tk->tg", by_wealth, by_year @ knots.reshape(shape))

    def evaluate(knots: Array) -> tuple[float, Array]:
        positions = moved(knots)
        held = np.clip(positions, 0, 1)
        score, gradient = problem.score_and_gradient(Rule(held, grid))
        gradient *= held == positions
        return score, (by_year.T @ np.einsum("tgk,tg->tk", by_wealth, gradient)).ravel()

    knots = _ascend(evaluate, np.zeros(shape).ravel(), (-1, 1), problem.spread(rule), 1e-4)
    return max(rule, Rule(np.clip(moved(knots), 0, 1), grid), key=problem.score)


def _ascend(
    evaluate: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: tuple[float, float],
    unit: float,
    tolerance: float,
) -> Array:
    """L-BFGS-B, until a step gains under `tolerance` × `unit` or a kink stops the line search."""
    origin: list[float] = []

    def loss(knots: Array) -> tuple[float, Array]:
        score, gradient = evaluate(knots)
        origin[:] = origin or [score]
        return (origin[0] - score) / unit, -gradient / unit

    options = {"ftol": tolerance, "gtol": tolerance, "maxiter": _MOST_STEPS}
    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[bounds] * len(start), options=options
    )
    if found.nit >= _MOST_STEPS:
        warn(
            f"The plan was still improving after {_MOST_STEPS} steps, so a better one may exist.",
            ConvergenceWarning,
        )
    return found.x


def _year_basis(n_years: int) -> Array:
    return _hats(np.arange(n_years * 1.0), np.linspace(0, n_years - 1, min(n_years, _YEAR_KNOTS)))


def _hats(points: Array, knots: Array) -> Array:
    """Points × knots: the weights of linear interpolation."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])
