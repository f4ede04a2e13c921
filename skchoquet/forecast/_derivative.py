"""A user's pricing function: which columns it reads, and its checked returns."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import as_floats
from skchoquet._stored import stored_as

Pricing: TypeAlias = Callable[[pd.DataFrame, int], Any]
WORST_MOVE = -1 + 1e-9  # A price stays positive, so that a formula may take its logarithm.


@stored_as("derivative")
@dataclass(frozen=True, eq=False)
class Derivative:
    """`reads` marks its `underlyings` among all the columns. Its function is given only those."""

    name: Hashable
    function: Pricing
    reads: Mask
    underlyings: pd.Index

    @classmethod
    def on(cls, columns: pd.Index, name: Hashable, function: Pricing, horizon: int) -> "Derivative":
        reads = np.zeros(len(columns), dtype=bool)
        for rows in sorted({1, horizon}):
            reads |= _read_by(function, columns, rows, reads)
        return cls(name, function, reads, columns[reads])

    def returns(self, moves: Array, rows: int) -> Array:
        """Its return in each scenario of its underlyings' `moves`, after so many `rows`."""
        what = f"The function of the derivative {self.name!r}"
        frame = pd.DataFrame(moves, columns=self.underlyings, copy=True)
        try:
            given = self.function(frame, rows)
        except Exception as error:
            raise ValueError(
                f"{what} failed at rows={rows}, with {type(error).__name__}: {error}"
            ) from error
        is_shuffled = isinstance(given, pd.Series) and not given.index.is_monotonic_increasing
        if is_shuffled and given.index.sort_values().equals(frame.index):
            given = given.sort_index()
        try:
            found = as_floats(given, "its result")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must return numbers: {error}") from error
        if found.shape not in ((len(moves),), (len(moves), 1)):
            raise ValueError(
                f"{what} must return one number for each row of `moves`: a length of {len(moves)}, "
                f"not the shape {found.shape}."
            )
        if len(bad := np.flatnonzero(~np.isfinite(found))):
            first = zip(self.underlyings[:10], moves[bad[0]], strict=False)
            raise ValueError(
                f"{what} returned NaN or infinity in {len(bad)} of {len(moves)} scenarios at "
                f"rows={rows}, as for the moves { ({k: round(float(x), 4) for k, x in first}) }. "
                "It must give a return for any move, and after its expiry too."
            )
        return found.ravel()

    def deltas(self, moves: Array, rows: int, steps: Array) -> Array:
        """Scenarios × underlyings of secants, which see a kink or a jump that a tangent misses."""
        slopes = np.zeros(moves.shape)
        for k in np.flatnonzero(steps):
            up, down = moves.copy(), moves.copy()
            up[:, k] += steps[k]
            down[:, k] = np.maximum(down[:, k] - steps[k], np.minimum(down[:, k], WORST_MOVE))
            above, below = np.split(self.returns(np.vstack([up, down]), rows), 2)
            slopes[:, k] = (above - below) / (up[:, k] - down[:, k])
        return slopes


def _read_by(function: Pricing, columns: pd.Index, rows: int, known: Mask) -> Mask:
    """The columns without which the function fails, or changes its result on some trial moves.

    Those are of all sizes, and each column has the worst and the best move once, for a function of
    the whole table. One that fails on them keeps every column, and is judged on real moves. Most
    name what they lack in a KeyError, which spares the search by halves. `known` is a first guess.
    """
    if (size := len(columns)) == 1:
        return np.ones(1, dtype=bool)
    logs = np.random.default_rng(0).normal(size=(32, size)) * np.geomspace(1e-3, 0.5, 32)[:, None]
    trials = np.vstack([np.expm1(logs), -0.9 * np.eye(size), 2 * np.eye(size)])

    def result(kept: Mask) -> Array | Exception:
        try:
            with np.errstate(all="ignore"):
                frame = pd.DataFrame(trials[:, kept], columns=columns[kept], copy=False)
                return np.asarray(function(frame, rows), dtype=float)
        except Exception as error:
            return error

    kept, named = np.ones(size, dtype=bool), known.copy()
    if isinstance(whole := result(kept), Exception) or not np.isfinite(whole).any():
        return kept
    rounding = 1e-12 * np.median(np.abs(whole[np.isfinite(whole)]))

    def is_unchanged(found: Array | Exception) -> bool:
        if isinstance(found, Exception) or found.shape != whole.shape:
            return False
        return np.allclose(found, whole, rtol=1e-10, atol=rounding, equal_nan=True)

    while isinstance(found := result(named), KeyError):
        lacking = np.array([found.args == (name,) for name in columns]) & ~named
        if not lacking.any():
            break
        named |= lacking
    if is_unchanged(found):
        return named
    groups: list[Indices] = [np.arange(size)]
    while groups:
        group = groups.pop()
        kept[group] = False
        if not is_unchanged(result(kept)):
            kept[group] = True
            groups += np.array_split(group, 2) if len(group) > 1 else []
    return kept
