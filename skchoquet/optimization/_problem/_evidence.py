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
from skfolio.prior import ReturnDistribution

from skchoquet._arrays import Array
from skchoquet._quiet import quiet
from skchoquet._solver import Certifier, Program, Risk, RiskTerm, Scenarios, spectral_risk
from skchoquet.distortions import Distortion
from skchoquet.measures import scenario_weights
from skchoquet.optimization._problem._scaling import Scaling
from skchoquet.transport import moments

_CONVINCING = 4.0  # A gain of this many times chance's is a tilt of twice its standard error.
_DRAWS = 8000  # Rows to simulate for the size of chance.
_WIDEST = 10.0  # Stands in for a weight with no bound.
_TOLERANCE = 1e-4


class Evidence(NamedTuple):
    weight: float  # The share of the risk to take from the scenarios' own tails.
    multiple: float  # The risk of the demeaned portfolio of least variance, over its deviation.


def weigh_tails(
    law: ReturnDistribution, distortion: Distortion, bounds: tuple[Array, Array], scaling: Scaling
) -> Evidence:
    """The evidence among the fully invested portfolios of risky assets within the `bounds`.

    With g the gain over least variance and g₀ that of chance, James and Stein's weight is
    1 − g₀/g. Chance often exceeds its mean, and that rule discounts even the plainest skew. So, as
    in firm thresholding, the weight here leaves 0 only a standard deviation above g₀, and reaches
    1 at 4 g₀.
    """
    is_risky = scaling.spreads > 1e-6 * scaling.unit
    n_rows, given = len(law.returns), law.sample_weight
    p = np.full(n_rows, 1 / n_rows) if given is None else given
    rows, p = law.returns[p > 0][:, is_risky] / scaling.unit, p[p > 0]
    rows -= p @ rows
    if not 0 < rows.shape[1] < len(rows):  # Every portfolio can then be fitted to the noise.
        return Evidence(0.0, _normal_multiple(distortion))
    lower, upper = (np.clip(bound[is_risky], -_WIDEST, _WIDEST) for bound in bounds)
    if not lower.sum() < 1 < upper.sum() or (lower > upper).any():
        lower, upper = np.zeros_like(lower), np.ones_like(upper)
    variances, axes = np.linalg.eigh(moments(rows, p)[1])
    varies = variances > 1e-12 * variances[-1]
    spreads, axes = np.sqrt(variances[varies]), axes[:, varies]

    def risk(weights: Array) -> float:
        outcomes = rows @ weights
        return -float(scenario_weights(outcomes, p, distortion) @ outcomes)

    calmest = _least_variance(spreads[:, None] * axes.T, lower, upper)
    deviation = float(np.linalg.norm(spreads * (calmest @ axes)))
    if deviation <= 1e-6 or risk(calmest) <= 1e-6 * deviation:  # A perfect hedge, or no pessimism.
        return Evidence(1.0, _normal_multiple(distortion))
    safest = _least_risk(
        spectral_risk(Scenarios(rows, p, deviation), distortion), calmest, lower, upper
    )
    gain = risk(calmest) / max(risk(safest), 1e-9 * deviation) - 1
    is_free = np.minimum(calmest - lower, upper - calmest) > _TOLERANCE
    n_free, lengths = (
        max(int(is_free.sum()) - 1, 1),
        np.linalg.norm(rows @ (axes / spreads), axis=1),
    )
    ratio = gain / (n_free * _chance_gain(lengths, p, len(spreads), distortion))
    luck = 1 + np.sqrt(2 / n_free)  # By chance, the ratio is a χ² over its degrees of freedom.
    weight = float((1 - luck / ratio) / (1 - luck / _CONVINCING)) if ratio > luck else 0.0
    return Evidence(round(min(weight, 1.0), 2), risk(calmest) / deviation)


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


def _least_variance(root: Array, lower: Array, upper: Array) -> Array:
    w = cp.Variable(len(lower))
    return _solve(cp.norm(root @ w), [], w, lower, upper, None)


def _least_risk(risk: Risk, start: Array, lower: Array, upper: Array) -> Array:
    w, epigraph = cp.Variable(len(lower)), cp.Variable()
    return _solve(epigraph, [RiskTerm(risk, [w], epigraph, 1.0)], w, lower, upper, start)


def _solve(
    objective: cp.Expression,
    terms: list[RiskTerm],
    w: cp.Variable,
    lower: Array,
    upper: Array,
    start: Array | None,
) -> Array:
    constraints = [cp.sum(w) == 1, w >= lower, w <= upper]
    program = Program(objective, constraints, terms, w, None, guess=start)
    with quiet():  # The gain need not be exact.
        return Certifier(program, _TOLERANCE if terms else 1e-8, "auto", {}).solve().point.value(w)
