"""The change of variables between the user's problem and the solver's."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

import cvxpy as cp
import numpy as np
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._skfolio import ratio_normalisation
from skchoquet.optimization._problem._settings import Settings

_ROWS_FOR_A_SPREAD = 1000
_MOST_LEVERAGE = 10.0  # A larger budget is money.
_ROUNDING = 1e-9  # A spread or a mean below this share of the returns' size is none.


@dataclass(frozen=True, eq=False)
class Scaling:
    """The solver sees returns in `unit`s, and solves for `factor` times the weights.

    The unit is the median risky asset's standard deviation, and factor = multiple / size. The
    `multiple` is 1, except that a ratio (Charnes and Cooper) and a risk budget are convex only in a
    multiple of the weights. The `size` is 1, except for a book in money, which is solved in shares.
    """

    unit: float
    spreads: Array  # Each asset's standard deviation.
    multiple: cp.Expression
    excess_return: float = np.nan  # Under a ratio, that of the multiple.
    # MeanRisk's multiple over ours. Terms that are not homogeneous are given MeanRisk's.
    stretch: float = 1.0
    size: float = 1.0

    @classmethod
    def for_weights(cls, law: ReturnDistribution) -> "Scaling":
        p = law.sample_weight
        rows = np.arange(len(law.returns)) if p is None else np.flatnonzero(p)
        returns = law.returns[rows[:: max(len(rows) // _ROWS_FOR_A_SPREAD, 1)]]
        size = max(returns.max(), -returns.min())
        returns = returns.astype(float, copy=False)
        returns -= returns.mean(axis=0)  # Indexing made a copy.
        spreads = np.sqrt(np.einsum("ij,ij->j", returns, returns) / len(returns))
        risky = spreads[spreads > _ROUNDING * size].tolist()  # NumPy's median is slow on so few.
        return cls(float(median(risky) if risky else size or 1.0), spreads, cp.Constant(1))

    @classmethod
    def for_multiple(cls, law: ReturnDistribution) -> "Scaling":
        return replace(cls.for_weights(law), multiple=cp.Variable())

    @classmethod
    def for_ratio(cls, law: ReturnDistribution) -> "Scaling":
        scaling, largest = cls.for_multiple(law), float(np.abs(law.mu).max())
        excess = largest if largest > _ROUNDING * scaling.unit else scaling.unit
        return replace(scaling, excess_return=excess, stretch=ratio_normalisation(law.mu) / excess)

    def for_book(self, settings: Settings, reached: float | None) -> "Scaling":
        """For a book of the size that its budget, an earlier solve or its limits show.

        The solvers' tolerances suit fractions. A utility is of the wealth itself, and keeps it.
        """
        size = settings.least_invested or reached or settings.likely_size(self.unit)
        if size <= _MOST_LEVERAGE or settings.utility is not None:
            return self
        return replace(self, size=size, stretch=self.stretch if self.is_multiple else size)

    @cached_property
    def factor(self) -> cp.Expression:
        return self.multiple if self.size == 1 else self.multiple / self.size

    @property
    def is_multiple(self) -> bool:
        return isinstance(self.multiple, cp.Variable)

    @property
    def first_guess(self) -> Array:
        """Inverse variances, which are nearer most optima than equal weights. Cash is damped."""
        return 1 / ((self.spreads / self.unit) ** 2 + 0.1)

    def as_in_mean_risk(self, w: cp.Expression) -> cp.Expression:
        return w if self.stretch == 1 else self.stretch * w
