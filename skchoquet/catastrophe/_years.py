"""The simulated years of a table of events: how likely each is, and their exceedance curve."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skchoquet._arrays import MOST_NUMBERS, Array, Indices, sort_with_order, sum_by
from skchoquet._stored import stored_as
from skchoquet.exceptions import ProblemTooLargeError

_FINE_GRID = 1_000_000  # Rows that stand for years of any probabilities.
_PRINTED = 1e-6  # The relative rounding of a return period that was read from a file.
_Z = float(ndtri(0.975))


@stored_as("simulated years")
@dataclass(frozen=True, eq=False)
class Years:
    """The years that were simulated, with or without a loss. Events refer to them from 0."""

    count: int
    first_label: int = 1
    probabilities: Array | None = None  # None if they are equal.
    period: Indices | None = None  # Samples of one period share its events, and so are dependent.
    variance_factor: float = 1.0  # A barycenter's sampling variance, over that of its years alone.

    @property
    def chances(self) -> Array:
        """The probability of each year."""
        if self.probabilities is None:
            return np.full(self.count, 1 / self.count)
        return self.probabilities

    @property
    def longest_return_period(self) -> float:
        return self.count if self.probabilities is None else 1 / float(self.probabilities.min())


def unless_equal(probabilities: Array) -> Array | None:
    """Probabilities as `Years` keeps them."""
    is_equal = np.ptp(probabilities) <= 1e-12 * probabilities.max()
    return None if is_equal else probabilities / probabilities.sum()


def require_room(n_years: int, n_lines: int) -> None:
    if n_years * n_lines > MOST_NUMBERS:
        raise ProblemTooLargeError(
            f"{n_years:,} years × {n_lines:,} lines is past the limit of {MOST_NUMBERS:,} numbers. "
            "Use fewer years, or merge some lines."
        )


def copies_for(probabilities: Array, totals: Array) -> Indices:
    """How often to repeat each year, so that equally likely rows have these probabilities.

    The fewest rows that do so exactly are taken. If there is no such number up to N, a million or
    more, the distribution function of the `totals` is rounded to the nearest multiple of 1/N.
    """
    most = max(_FINE_GRID, 10 * len(probabilities))
    levels = np.unique(probabilities)
    multiples = np.arange(1, int(most * levels[0] * (1 + 1e-9)) + 1)
    for ratio in levels[1:] / levels[0]:
        counts = multiples * ratio
        multiples = multiples[np.abs(counts - np.rint(counts)) <= 1e-10 * counts]
        if not len(multiples):
            break
    if len(multiples):
        return np.rint(probabilities * (multiples[0] / levels[0])).astype(np.intp)
    order = np.argsort(-totals, kind="stable")
    copies = np.empty(len(order), dtype=np.intp)
    copies[order] = np.diff(np.rint(most * np.cumsum(probabilities[order])), prepend=0)
    return copies


def exceedance_curve(losses: Array, years: Years, return_periods: Array) -> dict[str, Array]:
    """The loss, its tail mean and its standard error at each return period, by Oasis's rule.

    With the years from the worst down, the k-th has the return period 1/P_k, where
    P_k = p_1 + … + p_k. Between the years k − 1 and k, the loss x is linear in the return period,
    unless x_k = 0. The tail mean is (p_1 x_1 + … + p_{k−1} x_{k−1} + p_k x)/P_k.
    """
    if (longest := years.longest_return_period) * (1 + _PRINTED) < return_periods.max():
        raise ValueError(
            f"The return period {return_periods.max():,.10g} is beyond the simulated years, which "
            f"reach 1 in {longest:,.0f}."
        )
    if years.probabilities is None:
        ranked, p = np.sort(losses)[::-1], years.chances
        levels = np.arange(1, years.count + 1) / years.count
    else:
        negated, order = sort_with_order(-losses)
        ranked, p = 0.0 - negated, years.probabilities[order]
        levels = np.cumsum(p)
    k = _first_rank_reaching(levels, 1 / return_periods)
    before = np.maximum(k - 1, 0)
    gaps = np.where(k > 0, 1 / levels[before] - 1 / levels[k], np.inf)
    shares = np.clip((return_periods - 1 / levels[k]) / gaps, 0, 1)
    shares[(ranked[k] == 0) | (shares < 1e-9)] = 0
    loss = ranked[k] + shares * (ranked[before] - ranked[k])
    worse = np.append(0.0, np.cumsum(p[: k.max()] * ranked[: k.max()]))[k]
    variances = np.array([_variance_of_chance(losses, years, threshold) for threshold in ranked[k]])
    return {
        "loss": loss,
        "tail_mean": (worse + p[k] * loss) / levels[k],
        "standard_error": _quantile_error(ranked, levels, levels[k], variances),
    }


def _first_rank_reaching(levels: Array, targets: Array) -> Indices:
    """The first level that is at least each target, or else one that misses it by rounding."""
    k = np.minimum(np.searchsorted(levels, targets), len(levels) - 1)
    short = targets - levels[np.maximum(k - 1, 0)]
    return k - ((k > 0) & (short <= _PRINTED * targets) & (short < levels[k] - targets))


def _variance_of_chance(losses: Array, years: Years, threshold: float) -> float:
    """The variance of the estimate q of P(L ≥ threshold), over q(1 − q): 1/n for plain years.

    It is Σ_periods (Σ_years p (1{L ≥ threshold} − q))², since only the periods are independent.
    """
    if years.probabilities is None and years.period is None:
        return years.variance_factor / years.count
    p, is_hit = years.chances, losses >= threshold
    if is_hit.all():
        return years.variance_factor * float(p @ p)
    q = float(p @ is_hit)
    terms = p * (is_hit - q)
    terms = terms if years.period is None else sum_by(years.period, terms)
    return years.variance_factor * float(terms @ terms) / (q * (1 - q))


def _quantile_error(ranked: Array, levels: Array, at: Array, variances: Array) -> Array:
    """The error of the level, times the curve's slope across the level's 95% interval."""
    spread = np.sqrt(variances * at * np.maximum(1 - at, 0))
    low, high = (np.clip(at + side * _Z * spread, levels[0], levels[-1]) for side in (-1, 1))
    fall = np.interp(low, levels, ranked) - np.interp(high, levels, ranked)
    return spread * fall / np.where(high > low, high - low, np.inf)
