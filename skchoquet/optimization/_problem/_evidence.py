"""How far the scenarios' tails can be believed.

On elliptical returns, such as normal or Student-t ones, every distortion's risk is a multiple of
the standard deviation, and is least at the least variance. A sample of them still shows a
portfolio with a little less risk, by chance. So the gain that a sample shows is set against the
gain to expect of chance.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import ndtri
from skfolio.exceptions import ConvexOptimizationError
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array, or_equal
from skchoquet._quiet import quiet
from skchoquet._sampling_error import shrinkage_weight
from skchoquet._solver import Certifier, Program, RiskTerm, Scenarios, spectral_risk
from skchoquet.distortions import Distortion
from skchoquet.measures import scenario_weights
from skchoquet.optimization._problem._bounds import Bounds
from skchoquet.optimization._problem._scaling import Scaling
from skchoquet.transport import moments

_CONVINCING = 4.0  # A gain of this many times chance's is a tilt of twice its standard error.
_DRAWS = 8000  # Rows to simulate for the size of chance.
_WIDEST = 10.0  # Stands in for a weight with no bound.
_TOLERANCE = 1e-4
# Interest that accrues by calendar days has up to 1% of a stock's deviation, and short bonds 7%.
CASH = 0.02
_MISSTATED = 0.1  # About twice the sampling error of a multiple, on a year of days.
_MOST_REVISIONS = 3


class Evidence(NamedTuple):
    weight: float  # The share of the risk to take from the scenarios' own tails.
    multiple: float  # The risk of the demeaned reference portfolio, over its deviation.


class Tails:
    """The evidence for a law's tails, among the portfolios within `bounds`.

    It is weighed at a reference portfolio: `at_least_variance` before anything is solved, and then
    `around` the solution if that reference turns out not to speak for it. Simulated scenarios know
    no more than the `n_rows` that their model learned from.
    """

    def __init__(
        self,
        law: ReturnDistribution,
        distortion: Distortion,
        bounds: Bounds,
        scaling: Scaling,
        n_rows: float,
    ) -> None:
        given, self._distortion, self._bounds = law.sample_weight, distortion, bounds
        p = or_equal(given, len(law.returns))
        self._rows, self._p = law.returns[p > 0] / scaling.unit, p[p > 0]
        self._rows -= self._p @ self._rows
        self._overcount = max(len(self._p) / n_rows, 1.0)
        self._varies = (scaling.spreads > 1e-6 * scaling.unit) & bounds.can_hold
        spreads = np.sort(scaling.spreads[self._varies])
        typical = spreads[len(spreads) // 2] if len(spreads) else 0.0
        self._is_risky = self._varies & (scaling.spreads > CASH * typical)
        self._is_wide = not 0 < self._is_risky.sum() < len(self._p)
        self._reference: Array | None = None  # The outcomes of the reference portfolio.
        self._n_revisions = 0

    def at_least_variance(self) -> Evidence:
        """At the calmest risky holdings of the least size that the book must have.

        A neutral book need have none, nor one that may be all cash. It starts with normal tails.
        """
        bounds = self._bounds.of(self._is_risky)
        size = float(np.clip(0.0, bounds.least, bounds.most))
        if self._is_wide or abs(size) < 1e-9 or not bounds.has_room_for(size):
            return Evidence(0.0, _normal_multiple(self._distortion))
        bounds = bounds._replace(least=size, most=size).over(abs(size))
        rows = self._rows[:, self._is_risky]
        spreads, axes = _principal_axes(rows, self._p)
        w = cp.Variable(rows.shape[1])
        deviation = cp.norm(spreads[:, None] * axes.T @ w)
        calmest = _solve(Program(deviation, _within(bounds, w), [], w, None), 1e-8)
        self._reference = rows @ calmest
        n_free = int(np.count_nonzero(bounds.room(calmest) > _TOLERANCE)) - 1
        return self._weigh(rows, (spreads, axes), calmest, n_free, w, _within(bounds, w))

    def reference_is_valid(self, weights: Array, found: Evidence) -> bool:
        """Whether the evidence that was `found` states the risk of these weights fairly.

        Beside a like reference, a lighter tail is no misstatement: it is the gain that is doubted.
        After a revision only a heavier tail counts, so that revisions cannot swing to and fro.
        """
        outcomes = self._rows @ weights
        multiple = None if self._is_wide else self._multiple(outcomes)
        if multiple is None or self._n_revisions == _MOST_REVISIONS:
            return True
        if self._reference is None:
            return False
        missed = (1 - found.weight) * (multiple - found.multiple) / multiple
        if abs(missed) <= _MISSTATED or (missed < 0 and self._n_revisions):
            return True
        covariance = moments(np.c_[outcomes, self._reference], self._p)[1]
        is_alike = covariance[0, 1] > np.sqrt(covariance[0, 0] * covariance[1, 1] / 2)
        return bool(missed < 0 and is_alike)

    def around(self, weights: Array) -> Evidence:
        """Among the portfolios with a beta of 1 to these weights, of which they are the calmest."""
        outcomes, assets = self._rows @ weights, self._is_risky
        self._reference, self._n_revisions = outcomes, self._n_revisions + 1
        if np.var(self._rows @ np.where(assets, 0.0, weights)) > 0.01 * np.var(outcomes):
            assets = self._varies  # So much is in cash that its own moves matter.
        size = float(np.abs(weights[assets]).sum())
        rows, reference = self._rows[:, assets], weights[assets] / size
        bounds, w = self._bounds.of(assets).over(size), cp.Variable(len(reference))
        covariances = (self._p * (rows @ reference)) @ rows
        constraints = [*_within(bounds, w), covariances / (covariances @ reference) @ w == 1]
        # Variance does not hold a weight on its bound here, so chance frees half of those.
        n_free = np.where(bounds.room(reference) > _TOLERANCE, 1.0, 0.5).sum()
        n_free -= 1 + (bounds.least == bounds.most)
        return self._weigh(rows, _principal_axes(rows, self._p), reference, n_free, w, constraints)

    def _weigh(
        self,
        rows: Array,
        principal: tuple[Array, Array],
        reference: Array,
        n_free: float,
        w: cp.Variable,
        constraints: list[cp.Constraint],
    ) -> Evidence:
        """Seek a safer portfolio than the `reference`, which has the least variance of them all."""
        spreads, axes = principal
        deviation = float(np.linalg.norm(spreads * (reference @ axes)))
        risk = self._risk(rows @ reference)
        if deviation <= 1e-6 or risk <= 1e-6 * deviation:  # A perfect hedge, or no pessimism.
            return Evidence(1.0, _normal_multiple(self._distortion))
        spectral = spectral_risk(Scenarios(rows, self._p, deviation), self._distortion)
        term = RiskTerm(spectral, [w], cp.Variable(), 1.0)
        start = reference if reference.sum() > 0.5 else None
        try:
            safest = _solve(Program(term.epigraph, constraints, [term], w, None, guess=start))
        except ConvexOptimizationError:  # The bounds leave no other portfolio.
            safest = reference
        gain = risk / max(self._risk(rows @ safest), 1e-9 * deviation) - 1
        lengths, n_free = np.linalg.norm(rows @ (axes / spreads), axis=1), max(n_free, 1)
        chance = _chance_gain(lengths, self._p, len(spreads), self._distortion) * self._overcount
        return Evidence(_tail_weight(gain / (n_free * chance), n_free), risk / deviation)

    def _risk(self, outcomes: Array) -> float:
        return -float(scenario_weights(outcomes, self._p, self._distortion) @ outcomes)

    def _multiple(self, outcomes: Array) -> float | None:
        """The risk over the deviation, or None if there is no risk."""
        deviation = np.sqrt(moments(outcomes[:, None], self._p)[1].item())
        risk = self._risk(outcomes)
        return risk / deviation if deviation > 1e-6 and risk > 1e-6 * deviation else None


def _tail_weight(ratio: float, n_free: float) -> float:
    """The weight for a gain of `ratio` times chance's.

    James and Stein's weight is 1 − 1/ratio. Chance often exceeds its mean, and that rule discounts
    even the plainest skew. So, as in firm thresholding, the weight here leaves 0 only a standard
    deviation above chance, and reaches 1 at 4 times chance.
    """
    luck = 1 + np.sqrt(2 / n_free)  # By chance, the ratio is a χ² over its degrees of freedom.
    return round(float(shrinkage_weight(-1 / max(ratio, luck), -1 / luck, -1 / _CONVINCING)), 2)


def _chance_gain(lengths: Array, p: Array, n_assets: int, distortion: Distortion) -> float:
    """The gain to expect for each free weight, if whitened rows of these lengths point anywhere.

    The risk is then k times the deviation. Its slope across the portfolio is noise of some
    variance v, and following that slope gains v/(2k²). The noise comes from the part of the
    distorted probabilities that is not linear in the outcome, as the mean and covariance are fixed.
    """
    order = np.argsort(lengths)  # So that the order of the rows does not matter.
    lengths, p = lengths[order], p[order]
    generator, shape = np.random.default_rng(0), (-(-_DRAWS // len(p)), len(p))
    along = generator.standard_normal(shape)
    others = max(n_assets - 1, 1)
    outcomes = lengths * along / np.sqrt(along**2 + generator.chisquare(others, shape))
    ranks = np.argsort(outcomes, axis=1)
    outcomes, lengths, p = np.take_along_axis(outcomes, ranks, 1), lengths[ranks], p[ranks]
    across = (lengths**2 - outcomes**2) / others
    levels = np.cumsum(p, axis=1)
    excess = np.diff(distortion(levels / levels[:, -1:]), axis=1, prepend=0.0) - p

    outcomes -= np.sum(p * outcomes, axis=1, keepdims=True)
    outcomes /= np.sqrt(np.sum(p * outcomes**2, axis=1, keepdims=True))
    multiples = -np.sum(excess * outcomes, axis=1, keepdims=True)
    noise = np.sum((excess + multiples * p * outcomes) ** 2 * across, axis=1)
    return float(noise.mean() / (2 * np.mean(multiples**2)))


def _normal_multiple(distortion: Distortion) -> float:
    quantiles = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    return -float(scenario_weights(quantiles, None, distortion) @ quantiles)


def _principal_axes(rows: Array, p: Array) -> tuple[Array, Array]:
    """The deviation along each axis that has one, and those axes."""
    variances, axes = np.linalg.eigh(moments(rows, p)[1])
    varies = variances > 1e-12 * variances[-1]
    return np.sqrt(variances[varies]), axes[:, varies]


def _within(bounds: Bounds, w: cp.Variable) -> list[cp.Constraint]:
    each = [w >= np.maximum(bounds.lower, -_WIDEST), w <= np.minimum(bounds.upper, _WIDEST)]
    if bounds.least == bounds.most:
        return [cp.sum(w) == bounds.least, *each]
    widest = _WIDEST * w.size
    return [cp.sum(w) >= max(bounds.least, -widest), cp.sum(w) <= min(bounds.most, widest), *each]


def _solve(program: Program, tol: float = _TOLERANCE) -> Array:
    with quiet():  # The gain need not be exact.
        return Certifier(program, tol, "auto", {}).solve().point.value(program.weights)
