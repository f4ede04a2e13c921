"""A piecewise linear function that lies below a risk: the reduced problem's data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skchoquet._arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Minorant:
    """L(z) = constant + linear·z + Σ_k min_ξ [Σ_j caps_j (ξ − rows[cell_row_j]·z)₊ − masses_k ξ].

    The inner sum runs over the *cells* j of level k. A cell is a scenario that is left free to
    fall on either side of that level's quantile ξ. Cells are stored level by level, and
    `level_sizes` counts them.
    """

    constant: float
    linear: Array
    rows: Array
    cell_row: Indices
    caps: Array
    level_sizes: Indices
    masses: Array
    to_scenarios: Callable[[Array], Array] | None = None

    @classmethod
    def affine(cls, constant: float, linear: Array, weights: Array | None = None) -> "Minorant":
        """A plane, which may be that of some scenario `weights`."""
        none, no_indices = np.empty(0), np.empty(0, dtype=np.intp)
        cells = np.empty((0, len(linear))), no_indices, none, no_indices, none
        return cls(constant, linear, *cells, None if weights is None else lambda _: weights)

    @classmethod
    def of_maxima(
        cls, slopes: Array, level: Indices, masses: Array, weigh: Callable[[Array], Array]
    ) -> "Minorant":
        """Σ_k masses_k max (slopes·z) over those of level k. `weigh` takes one share a slope."""
        sizes = np.bincount(level)
        is_free = sizes[level] > 1
        settled = np.where(is_free, 0.0, masses[level])

        def to_scenarios(free: Array) -> Array:
            shares = settled.copy()
            shares[is_free] = free
            return weigh(shares)

        caps = 2 * masses[level[is_free]]  # Any cap above the mass gives the maximum.
        cells = np.arange(len(caps)), caps, sizes[sizes > 1], masses[sizes > 1]
        return cls(0.0, settled @ slopes, -slopes[is_free], *cells, to_scenarios)

    @classmethod
    def sum(cls, parts: Sequence["Minorant"]) -> "Minorant":
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0] + [len(part.rows) for part in parts[:-1]])
        return cls(
            sum(part.constant for part in parts),
            np.sum([part.linear for part in parts], axis=0),
            np.concatenate([part.rows for part in parts]),
            np.concatenate([p.cell_row + shift for p, shift in zip(parts, offsets, strict=True)]),
            np.concatenate([part.caps for part in parts]),
            np.concatenate([part.level_sizes for part in parts]),
            np.concatenate([part.masses for part in parts]),
        )

    @property
    def cell_level(self) -> Indices:
        return np.repeat(np.arange(len(self.masses)), self.level_sizes)

    @property
    def level_starts(self) -> Indices:
        return np.cumsum(self.level_sizes) - self.level_sizes

    def weigh(self, cell_weights: Array | None) -> Array | None:
        """The scenario weights q that a dual solution stands for, if this is one model's minorant.

        The risk of any exposure z, to these assets or others, is at least −q·(returns z).
        """
        if self.to_scenarios is None or cell_weights is None:
            return None
        return self.to_scenarios(cell_weights)

    def quantiles(self, outcomes: Array) -> Array:
        """The best ξ of each level, given its cells' outcomes."""
        order = np.lexsort((outcomes, self.cell_level))
        filled, starts = np.cumsum(self.caps[order]), self.level_starts
        # Each level pours its mass into its cells, from the worst outcome up.
        last = np.searchsorted(filled, np.append(0.0, filled)[starts] + self.masses)
        return outcomes[order[np.clip(last, starts, starts + self.level_sizes - 1)]]

    def value(self, z: Array) -> float:
        outcomes = (self.rows @ z)[self.cell_row]
        quantiles = self.quantiles(outcomes)
        shortfalls = np.maximum(quantiles[self.cell_level] - outcomes, 0)
        return float(
            self.constant + self.linear @ z + self.caps @ shortfalls - self.masses @ quantiles
        )
