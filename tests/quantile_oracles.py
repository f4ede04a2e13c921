"""Plain and slow ways to the optimum under a distortion that is not concave."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Found(NamedTuple):
    value: float
    is_proven: bool


def small_problem(seed, n_assets=None):
    """Heavy-tailed returns, half the time with ties or with probabilities; and a tail's share."""
    rng = np.random.default_rng(seed)
    size, n_assets = rng.integers(20, 50), n_assets or rng.integers(3, 7)
    returns = rng.standard_t(3, (size, n_assets)) + rng.standard_t(3, (size, 1)) / 2
    returns = 0.02 * returns + rng.uniform(0, 0.01, n_assets)
    returns = returns.round(2) if rng.random() < 0.5 else returns
    p = rng.dirichlet(np.full(size, 3)) if rng.random() < 0.5 else np.full(size, 1 / size)
    return returns, p, rng.choice([0.05, 0.1, 0.2])


def integer_program(returns, p, alpha, cap=None, seconds=np.inf):
    """Long only: the least value at risk, or the most mean under a `cap` on it. NaN if none.

    The unknowns are the weights, the value at risk v, and a flag for each scenario that may lose
    more than v.
    """
    (size, n), unit = returns.shape, returns.std()
    losses, mean = -returns / unit, p @ returns / unit
    order = np.argsort(-losses.min(axis=1))
    floor = losses.min(axis=1)[order[np.searchsorted(np.cumsum(p[order]), alpha + 1e-12)]]
    low, high = (floor, np.inf) if cap is None else (cap / unit, cap / unit)
    reach = np.maximum(losses.max(axis=1) - low, 0)
    rows = sparse.hstack([losses, -np.ones((size, 1)), -sparse.diags(reach)])
    constraints = [
        LinearConstraint(rows, ub=0),
        LinearConstraint(np.r_[np.ones(n), np.zeros(size + 1)], 1, 1),
        LinearConstraint(size * np.r_[np.zeros(n + 1), p], ub=size * alpha + 1e-9),
    ]
    cost = np.r_[np.zeros(n), 1] if cap is None else np.r_[-mean, 0]
    found = milp(
        np.r_[cost, np.zeros(size)],
        integrality=np.arange(n + 1 + size) > n,
        bounds=Bounds(
            np.r_[np.zeros(n), low, np.zeros(size)], np.r_[np.ones(n), high, np.ones(size)]
        ),
        constraints=constraints,
        options={"time_limit": seconds, "mip_rel_gap": 1e-9},
    )
    if found.x is None:
        return Found(np.nan, False)
    return Found(found.fun * unit * (1 if cap is None else -1), found.status == 0)


def grid_optimum(returns, p, nu, steps=100):
    """The least risk of three assets, long only, over a grid of their weights."""
    first, second = np.triu_indices(steps + 1)
    outcomes = np.c_[first, second - first, steps - second] / steps @ returns.T
    order = np.argsort(outcomes)
    levels = np.c_[np.zeros(len(order)), np.cumsum(p[order], axis=1)]
    shares = np.diff(nu(levels / levels[:, -1:]), axis=1)
    return -(shares * np.take_along_axis(outcomes, order, axis=1)).sum(axis=1).max()
