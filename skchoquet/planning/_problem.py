"""What a search maximises: the score of a rule on given paths, and its gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from skchoquet._arrays import Array, sort_with_order
from skchoquet.distortions import Distortion
from skchoquet.planning._fund import Accounts
from skchoquet.planning._rule import Rule, mix, neighbours

# A tail measure is blind above its tail. This weight on the mean breaks its ties, and gives up at
# most a thousandth of what the mean gains.
TIE_BREAK = 1e-3


def rank_weights(distortion: Distortion, size: int) -> Array:
    """ν(i/n) − ν((i − 1)/n): the weights of equally likely outcomes, from the worst up."""
    return np.diff(distortion._at_sums(np.linspace(0, 1, size + 1), None))


@dataclass(frozen=True, eq=False)
class Problem:
    """`returns` are real, as years × portfolios × paths. The score is (1 − ε) E_ν X + ε E X."""

    returns: Array
    accounts: Accounts
    distortion: Distortion

    @property
    def n_years(self) -> int:
        return len(self.returns)

    @cached_property
    def weights(self) -> Array:
        size = self.accounts.n_paths
        return (1 - TIE_BREAK) * rank_weights(self.distortion, size) + TIE_BREAK / size

    @cached_property
    def smooth_weights(self) -> Array:
        """With a jump of ν spread over nearby ranks, since the gradient of one path is noise.

        The width shrinks as n^(−1/5), the usual rate for the bandwidth of a kernel.
        """
        jumps = self.distortion._jumps()[0]
        if not len(jumps):
            return self.weights
        half_width = np.minimum(jumps, 1 - jumps).min() * self.accounts.n_paths**0.8
        return uniform_filter1d(self.weights, 2 * int(half_width) + 1)

    def wealth(self, rule: Rule) -> Array:
        return self.accounts.run(lambda year, w: mix(self.returns[year], rule.position(year, w)))

    def outcomes(self, rule: Rule) -> Array:
        """The final wealth less the liability, from the worst up."""
        return np.sort(self.wealth(rule)[-1] - self.accounts.final_liability)

    def score(self, rule: Rule) -> float:
        return float(self.weights @ self.outcomes(rule))

    def spread(self, rule: Rule) -> float:
        """The unit of tolerances: the outcomes' interquartile range, with a floor."""
        outcomes = self.outcomes(rule)
        lower, upper = np.quantile(outcomes, [0.25, 0.75])
        return float(max(upper - lower, 1e-2 * abs(upper), 1e-2 * abs(self.accounts.wealth)) or 1.0)

    def score_and_gradient(self, rule: Rule) -> tuple[float, Array]:
        """The smoothed score, and its derivative in each of the rule's positions.

        With b the balance, r(x) the return at the position x, and λ_t = ∂score/∂W_t on each path,
        ∂score/∂x_t = λ_{t+1} b⁺ r′(x), and
        λ_t = λ_{t+1} (1 + r 1[b > 0]) ∂b/∂W + ∂score/∂x_t ∂x/∂W.
        """
        accounts, grid, wealth = self.accounts, rule.grid, self.wealth(rule)
        outcomes, order = sort_with_order(wealth[-1] - accounts.final_liability)
        adjoint, gradient = np.empty(len(order)), np.empty_like(rule.positions)
        adjoint[order] = self.smooth_weights
        n_steps = self.returns.shape[1] - 1
        for year in reversed(range(self.n_years)):
            before = wealth[year]
            invested = np.maximum(accounts.balance(before, accounts.flows[year]), 0)
            lower, rise, share = neighbours(self.returns[year], rule.position(year, before))
            by_position = adjoint * invested * rise * n_steps
            adjoint *= 1 + (lower + share * rise) * (invested > 0)
            if accounts.spending_rate:
                adjoint *= 1 - accounts.spending_rate * (before > 0)
            if grid is None:
                gradient[year] = by_position.sum()
                continue
            (below, part), size = grid.locate(before), len(grid.points)
            gradient[year] = np.bincount(below, by_position * (1 - part), size)
            gradient[year] += np.bincount(below + 1, by_position * part, size)
            slopes = np.diff(rule.positions[year]) / np.diff(grid.points)
            adjoint += by_position * slopes[below] * (np.abs(before) < grid.points[-1])
        return float(self.smooth_weights @ outcomes), gradient
