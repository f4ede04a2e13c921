"""Columns that are fixed blends of others, such as a fund beside its holdings.

Rescaled each by its own volatility, they would drift apart, and a perfect hedge would have risk.
So a blend is modelled by what it has beyond its recipe, and the recipe is added back afterwards.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from skchoquet._arrays import Array, Indices
from skchoquet._stored import stored_as

_LOOSEST = 0.01  # What a blend may have of its own, in its volatility. Rounded returns need this.
_SPARE_ROWS = 10  # With no more rows than columns, every column is a blend by chance.


@stored_as("blends")
@dataclass(frozen=True, eq=False)
class Blends:
    """Each of `columns` is about its row of `recipes` times the columns that are its `parts`."""

    columns: Indices
    parts: Indices
    recipes: Array
    is_exact: Array

    @classmethod
    def find(cls, returns: Array, loosest: float = _LOOSEST) -> "Blends":
        """In rows × assets of returns, which may have holes."""
        is_known = ~np.isnan(returns)
        rows = returns if is_known.all() else returns[is_known.all(axis=1)]
        none = np.empty(0, dtype=np.intp)
        if len(rows) < 1.1 * rows.shape[1] + _SPARE_ROWS:
            return cls(none, none, np.empty((0, 0)), np.empty(0))
        deviations = rows - rows.mean(axis=0)
        products = deviations.T @ deviations
        sizes = np.sqrt(np.diag(products))
        varying = np.flatnonzero(sizes > 1e-12 * np.abs(rows[0]) * np.sqrt(len(rows)))
        correlations = products[np.ix_(varying, varying)] / np.outer(*[sizes[varying]] * 2)
        # Few rows make relations look closer than they are, by Marchenko and Pastur's law.
        loosest = max(loosest * (1 - np.sqrt(rows.shape[1] / len(rows))), _LOOSEST)
        columns = varying[_dependent(correlations, loosest)]
        others = np.setdiff1d(varying, columns) if len(columns) else none
        recipes = np.zeros((len(columns), len(others)))
        for recipe, column in zip(recipes, columns, strict=True):
            used = np.ones(len(others), dtype=bool)
            for _ in range(2):  # Once to find the parts, and once on them alone.
                recipe[:] = 0.0
                recipe[used] = np.linalg.solve(
                    products[np.ix_(others[used], others[used])], products[others[used], column]
                )
                used = np.abs(recipe) * sizes[others] > 1e-4 * sizes[column]
        own = deviations[:, columns] - deviations[:, others] @ recipes.T
        is_part = recipes.any(axis=0)
        is_exact = np.linalg.norm(own, axis=0) <= 1e-9 * sizes[columns]
        return cls(columns, others[is_part], recipes[:, is_part], is_exact)

    def apart(self, returns: Array) -> Array:
        """With each blend less its recipe. All that an exact one has left is a constant."""
        if not len(self.columns):
            return returns
        returns = returns.copy()
        for column, recipe, is_exact in zip(self.columns, self.recipes, self.is_exact, strict=True):
            own = returns[:, column] - returns[:, self.parts[recipe != 0]] @ recipe[recipe != 0]
            returns[:, column] = own[~np.isnan(own)][0] if is_exact else own
        return returns

    def together(self, returns: Array) -> Array:
        """Add the recipes back, in place, along the last axis."""
        if len(self.columns):
            returns[..., self.columns] += returns[..., self.parts] @ self.recipes.T
        return returns

    def exposures(self, weights: Array) -> Array:
        """What holdings come to in the columns of `apart`."""
        exposures = weights.copy()
        exposures[self.parts] += weights[self.columns] @ self.recipes
        return exposures


def _dependent(correlations: Array, loosest: float) -> Indices:
    """One column for each relation among them: that which weighs most in it, as a blend does."""
    try:
        np.linalg.cholesky(correlations - loosest**2 * np.eye(len(correlations)))
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(correlations)
        relations = axes[:, variances <= loosest**2].T
        if len(relations):
            # Of twins, the later one is the copy.
            order = 1 + 1e-6 * np.arange(len(correlations))
            return np.sort(qr(relations * order, mode="r", pivoting=True)[1][: len(relations)])
    return np.empty(0, dtype=np.intp)
