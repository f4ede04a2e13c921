"""What a series of returns has shown of its own motion: autocorrelation, volatility and shocks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import Span, rows_in
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.forecast._filter import faded
from skchoquet.forecast._likelihood import fit_volatilities
from skchoquet.forecast._tails import with_fitted_tail
from skchoquet.forecast._volatility import HALF_LIVES, Volatility, usual_volatility

# A deviation beyond this multiple of the 90% one is an outlier: for normal returns, 20 deviations.
_OUTLIER = 12.0
# Autocorrelation counts from this many standard errors, and in full from twice as many.
_SIGNIFICANT = 2.0
_AUTOCORRELATION_MEMORY = Span(504, at_least=120)  # It drifts as trading changes.


@dataclass(frozen=True, eq=False)
class Member:
    """One model of volatility, with the shocks that it leaves, each over its forecast size."""

    volatility: Volatility
    quantiles: Array  # From `with_fitted_tail`.
    ranks: Indices  # The row of `quantiles` that stands for each past shock.
    usual: Array  # The mean of its states.
    is_fitted: bool


class States(NamedTuple):
    """What is known before each of some rows."""

    deviations: Array  # The previous row's.
    volatilities: list[Array]  # For each member, rows × its states.

    def take(self, rows: Indices | slice) -> "States":
        return States(self.deviations[rows], [states[rows] for states in self.volatilities])


@dataclass(frozen=True, eq=False)
class Process:
    """return = centre + scale × d, where d = autocorrelation × the last d + size × shock.

    A d counts for at most `limit` in all that follows it, so one bad print cannot take over.
    """

    centre: float
    scale: float
    limit: float
    autocorrelation: float
    memory: float  # The rows after which half of a shift in the level of volatility is left.
    members: list[Member]

    def follow(self, returns: Array, start: States) -> States:
        """The states before each of some new returns, and after the last. NaN changes nothing."""
        is_known = ~np.isnan(returns)
        deviations = (returns[is_known] - self.centre) / (self.scale or 1.0)
        deviations = np.append(start.deviations[-1], np.clip(deviations, -self.limit, self.limit))
        shocks = deviations[1:] - self.autocorrelation * deviations[:-1]
        pairs = zip(self.members, start.volatilities, strict=True)
        volatilities = [member.volatility.states(shocks, states[-1]).T for member, states in pairs]
        rows = np.append(0, np.cumsum(is_known))
        return States(deviations[rows], [states[rows] for states in volatilities])


def fit_process(returns: Array, year: float) -> tuple[Process, States]:
    """The process of returns with no holes, and its states after the last of them."""
    middle = float(np.median(returns))
    distances = np.abs(returns - middle)
    reach = _OUTLIER * float(np.quantile(distances, 0.9) or distances.max())
    _warn_of_outliers(returns[distances > reach])
    # A huge loss may come again, and stays in the tail. A huge gain says nothing of losses.
    kept = returns[returns <= middle + reach]
    tamed = np.maximum(kept, middle - reach)
    centre = float(tamed.mean())
    scale = float(np.abs(tamed - centre).mean())
    fixed, memory = usual_volatility(year), rows_in(HALF_LIVES[-1], year)
    if scale <= 1e-12 * abs(centre):
        warn("The returns are constant, so the forecast has no spread.", DataWarning)
        calm = np.zeros((1, 3))
        still = Member(fixed, np.zeros((1, 1)), np.zeros(1, np.intp), calm[0], False)
        return Process(centre, 0.0, 0.0, 0.0, memory, [still]), States(np.zeros(1), [calm])

    deviations = (tamed - centre) / scale
    autocorrelation = _autocorrelation(deviations, year)
    shocks = deviations - autocorrelation * np.append(0.0, deviations[:-1])
    unit = float(np.abs(shocks).mean())
    deviations, shocks, scale = deviations / unit, shocks / unit, scale * unit
    beyond = (kept - tamed) / scale
    members = []
    for volatility in [*fit_volatilities(shocks, year), fixed]:
        usual = volatility.usual(shocks)
        sizes = volatility.size(volatility.states(shocks, usual))[:-1]
        residuals = (shocks + beyond) / sizes - np.mean(shocks / sizes)
        ranks = np.argsort(np.argsort(residuals))
        quantiles = with_fitted_tail(residuals)
        members.append(Member(volatility, quantiles, ranks, usual, volatility is not fixed))
    process = Process(centre, scale, reach / scale, autocorrelation, memory, members)
    first = States(np.zeros(1), [member.usual[None] for member in members])
    return process, process.follow(returns, first).take(slice(-1, None))


def _autocorrelation(deviations: Array, year: float) -> float:
    """By least squares on deviations over their volatility, and only as far as it shows."""
    volatility = usual_volatility(year)
    sizes = volatility.size(volatility.states(deviations, volatility.usual(deviations)))[1:-1]
    before, after = deviations[:-1] / sizes, deviations[1:] / sizes
    weighted = before * faded(None, len(before), rows_in(_AUTOCORRELATION_MEMORY, year))
    if not weighted.any():
        return 0.0
    slope = weighted @ after / (weighted @ before)
    error = np.linalg.norm(weighted * (after - slope * before)) / (weighted @ before)
    evidence = abs(slope) / max(float(error), 1 / len(deviations))
    return float(np.clip(slope * np.clip(evidence / _SIGNIFICANT - 1, 0, 1), -0.95, 0.95))


def _warn_of_outliers(outliers: Array) -> None:
    if len(outliers):
        warn(
            f"The returns have outliers, such as {outliers[np.abs(outliers).argmax()]:.4g}. Check "
            "them. They are cut back in the models of volatility. A loss stays whole in the tail "
            "of the forecast, and a gain is left out of it.",
            DataWarning,
        )
