"""Slow, plain computations that share no code with the package."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, minimize


def choquet_risk(outcomes, distortion, probabilities=None):
    p = np.ones(len(outcomes)) if probabilities is None else np.asarray(probabilities, dtype=float)
    order = np.argsort(outcomes)
    levels = np.append(0, np.cumsum(p[order]))
    return -np.diff(distortion(levels / levels[-1])) @ np.asarray(outcomes)[order]


def full_lp(X, alphas, level_weights, p=None, bounds=(0, 1), target_return=None):
    """The weights of least Σ φ_k CVaR_k, with a variable for every scenario and level.

    Returns None if the program is unbounded.
    """
    X = np.asarray(X)
    (T, n), K, unit = X.shape, len(alphas), X.std()
    p = np.full(T, 1 / T) if p is None else p / p.sum()
    cost = np.r_[
        np.zeros(n), -np.asarray(level_weights), np.kron(np.divide(level_weights, alphas), p)
    ]
    shortfalls = sparse.hstack(
        [
            np.tile(-X / unit, (K, 1)),
            sparse.kron(sparse.eye(K), np.ones((T, 1))),
            -sparse.eye(K * T),
        ]
    )
    rows, sides = [np.ones(n)], [1]
    if target_return is not None:
        rows, sides = [*rows, p @ X / unit], [*sides, target_return / unit]
    program = (
        1e3 * cost,
        shortfalls,
        np.zeros(K * T),
        np.c_[np.array(rows), np.zeros((len(rows), K + K * T))],
        sides,
        [bounds] * n + [(None, None)] * K + [(0, None)] * (K * T),
    )
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}
    found = linprog(*program, options=options)
    if found.status == 3:  # SciPy 1.15's presolve takes a level of tiny weight for a ray.
        found = linprog(*program, options=options | {"presolve": False})
    assert found.status in (0, 3), found.message
    return found.x[:n] if found.status == 0 else None


def chords(distortion, levels):
    """The α-risks and weights whose mixture matches a concave distortion at `levels`."""
    slopes = np.diff(distortion(levels)) / np.diff(levels)
    weights = levels[1:] * -np.diff(np.append(slopes, 0))
    keep = weights > 1e-11
    return levels[1:][keep], weights[keep] / weights[keep].sum()


def least_on_the_simplex(function, size):
    """The least value that SLSQP finds."""
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    start = np.full(size, 1 / size)
    options = {"ftol": 1e-13, "maxiter": 500}
    w = minimize(function, start, bounds=[(0, 1)] * size, constraints=budget, options=options).x
    return function(w / w.sum())


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def fixed_point_residual(S, covariances, weights=None):
    """‖Σ w_i (S^½ S_i S^½)^½ − S‖/‖S‖."""
    half = root(S)
    image = np.average([root(half @ C @ half) for C in covariances], axis=0, weights=weights)
    return np.linalg.norm(image - S) / np.linalg.norm(S)
