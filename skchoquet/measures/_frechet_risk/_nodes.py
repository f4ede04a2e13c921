"""Quadrature rules for a standardised law: a mean of exactly 0 and a covariance of exactly I."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtri, roots_hermitenorm

from skchoquet._arrays import Array
from skchoquet._inputs import as_finite, check_count, check_number
from skchoquet.transport import square_root

Nodes = tuple[Array, Array]  # Points, and their weights.


def rules(law: Any, dof: float, d: int, n_nodes: int) -> Iterator[tuple[Nodes, Nodes]]:
    """The rules to try in turn, each with a second one to judge its error by."""
    n_nodes = check_count(n_nodes, "n_nodes", 4 * d)
    if not isinstance(law, str):
        points = as_finite(law, "law", 2)
        if points.shape[1] != d or np.linalg.matrix_rank(points - points.mean(axis=0)) < d:
            raise ValueError(f"A sample for `law` must vary in {d} columns, got {points.shape}.")
        sample = _standardised(points, np.ones(len(points)))
        yield sample, sample
        return
    if law not in ("gaussian", "student"):
        raise ValueError(f"`law` must be 'gaussian', 'student' or a sample, got {law!r}.")
    dof = check_number(dof, "dof", 2, strict=True) if law == "student" else np.inf
    if d == 1:
        yield _line(dof, n_nodes), _line(dof, n_nodes - 1)
        return
    if law == "gaussian" and (order := min(int(n_nodes ** (1 / d) + 1e-9), 100)) >= 8:
        yield _hermite(d, order), _hermite(d, order - 1)
    yield _sobol(d, dof, n_nodes, seed=0), _sobol(d, dof, n_nodes, seed=1)


def _line(dof: float, n_nodes: int) -> Nodes:
    """A fine trapezoidal rule, which also copes with a kink in the loss."""
    scores = np.linspace(-8, 8, n_nodes)
    points = np.sign(scores) * stats.t.isf(stats.norm.sf(np.abs(scores)), dof)
    return _standardised(points[:, None], stats.norm.pdf(scores))


def _hermite(d: int, order: int) -> Nodes:
    """The product rule: nearly exact for a smooth loss, and poor at a kink."""
    line, masses = roots_hermitenorm(order)
    weights = np.prod(list(product(masses / masses.sum(), repeat=d)), axis=1)
    return np.array(list(product(line, repeat=d))), weights


def _sobol(d: int, dof: float, n_nodes: int, seed: int) -> Nodes:
    sobol = stats.qmc.Sobol(d + 1, seed=seed).random_base2(int(np.log2(n_nodes)) - 1) + 2.0**-31
    points, weights = ndtri(sobol[:, 1:]), np.ones(len(sobol))
    if np.isfinite(dof):
        # Much of a Student variance is in rare large radii, so draw more of those, at less weight.
        power = min(dof / (dof - 2), 6)
        points /= np.sqrt(stats.chi2.ppf(sobol[:, :1] ** power, dof))
        weights = sobol[:, 0] ** (power - 1)
    return _standardised(np.vstack([points, -points]), np.tile(weights, 2))


def _standardised(points: Array, weights: Array) -> Nodes:
    weights = weights / weights.sum()
    points = points - weights @ points
    return np.linalg.solve(square_root(points.T * weights @ points), points.T).T, weights
