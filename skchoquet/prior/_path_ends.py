"""From paths of deviations to scenarios with exact means, and back to the paths' returns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._stored import stored_as
from skchoquet.forecast import MarketPaths


@stored_as("path ends")
@dataclass(frozen=True, eq=False)
class Ends:
    """Turns paths of deviations into returns: each row's is `means` + the deviation, corrected.

    The correction gives the scenarios their means exactly, so that no optimiser chases the noise of
    the draws. It is added to a return that is summed, and multiplies a wealth that compounds.
    """

    paths: MarketPaths
    horizon: int
    means: Array
    compounds: Mask
    correction: Array | None = None

    def centred(self) -> tuple["Ends", Array]:
        """With the correction, and the paths × assets scenarios."""
        totals = np.empty((self.paths.n_paths, len(self.means)))
        is_product = self.horizon > 1 and self.compounds.all()
        for batch, step, returns in self.steps():
            if not step:
                running = returns + 1 if is_product else returns
            elif is_product:
                running *= returns + 1
            else:
                running += returns
            if step + 1 == self.horizon:
                totals[batch] = running.T
        if is_product:
            ratios = (1 + self.means) ** self.horizon / totals.mean(axis=0)
            totals *= ratios
            totals -= 1
            return replace(self, correction=ratios ** (1 / self.horizon)), totals
        shortfall = self.horizon * self.means - totals.mean(axis=0)
        is_floored = self.compounds & (totals.min(axis=0) + shortfall < -1)
        wealth = 1 + totals[:, is_floored]
        totals += shortfall
        totals[:, is_floored] = wealth * (1 + self.means[is_floored]) / wealth.mean(axis=0) - 1
        return replace(self, correction=shortfall / self.horizon), totals

    def steps(self) -> Iterator[tuple[slice, int, Array]]:
        """A batch of paths, a step, and assets × paths returns."""
        floors = np.where(self.compounds, -1.0, -np.inf)[:, None]
        for batch, step, _, returns in self.paths.steps():
            returns += self.means[:, None]
            if self.compounds.any():
                np.maximum(returns, floors, out=returns)
            if self.correction is not None:
                correction = self.correction[:, None]
                returns = (
                    (1 + returns) * correction - 1 if self.compounds.all() else returns + correction
                )
            yield batch, step, returns
