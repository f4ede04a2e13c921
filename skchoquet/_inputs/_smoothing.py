"""Returns that are smoothed, as appraisals are, so that one row hides most of the risk."""

import numpy as np
from scipy.stats import rankdata

from skchoquet._arrays import Array, Mask
from skchoquet._inputs._findings import Finding, warn_of
from skchoquet._inputs._table import Table
from skchoquet._inputs._units import seems_per_cent

SMOOTHED = "smoothed"
# At an autocorrelation ρ, the long run is √((1 + ρ)/(1 − ρ)) times as volatile as one row says:
# here, one and a half times.
_PLAIN = 0.4
# Traded assets show up to this much, and a short history must pass it by so many standard errors.
_TRADED, _STANDARD_ERRORS = 0.25, 2.5
_FEWEST_ROWS = 12  # Fewer could not.
_LEVEL = 0.97  # Anything more persistent is a level or a sorted table, and no return.
_INTEREST = 0.012  # Interest and inflation persist too, but their news is under this much a year.
_MOST_GAIN = 1.0  # A year.
_TREATMENT = (
    "The risk of one observation then understates that of holding the asset. Unsmooth it, as "
    "(r - ρ * r.shift()) / (1 - ρ) for its autocorrelation ρ, give it a volatility in "
    "`AssumptionsPrior`, or measure risk over a longer horizon with `PathPrior`."
)


def smoothing_findings(table: Table) -> list[Finding]:
    """The columns with an autocorrelation that is large, beyond chance, and due to no outlier."""
    if (
        len(table) < _FEWEST_ROWS
        or not table.n_columns
        or not table.calendar.is_history(len(table))
    ):
        return []
    found = []
    for column in np.flatnonzero(_may_persist(table)).tolist():
        values = table.values[:, column]
        rows = np.flatnonzero(np.isfinite(values))
        values = values[~table.is_copy]  # A row that is given twice persists too.
        pairs = np.c_[values[:-1], values[1:]]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < _FEWEST_ROWS or not np.ptp(pairs, axis=0).all():
            continue
        if table.calendar.dates is None and np.mean(pairs[:, 0] == pairs[:, 1]) > 0.5:
            continue  # Scenarios of a payoff, which may be listed in blocks.
        plain, ranked = _correlation(pairs), _correlation(rankdata(pairs, axis=0))
        least = max(_PLAIN, _TRADED + _STANDARD_ERRORS / len(pairs) ** 0.5)
        if plain > _LEVEL or min(plain, ranked) < least:
            continue
        news = pairs.std() * np.sqrt((1 - plain**2) * table.calendar.rate)
        unit = 100 if seems_per_cent(table) else 1
        # What never falls and is larger than any return is a price, a volume or a loss.
        is_level = pairs.min() >= 0 and pairs.mean() * table.calendar.rate > _MOST_GAIN
        if news > _INTEREST * unit and not is_level:
            seen = f"looks smoothed, as appraisals are, with an autocorrelation of {plain:.2f}"
            found.append(Finding.at(table, column, rows, SMOOTHED, seen, _TREATMENT))
    return found


def warn_of_smoothing(table: Table, used: Mask | None = None) -> None:
    """For a model that takes the risk of one row from the `used` columns."""
    warn_of(smoothing_findings(table if used is None or used.all() else table.select(used)))


def _may_persist(table: Table) -> Mask:
    """A quick look at all the columns, through at most a thousand pairs unless some are missing."""
    values, step = table.values, len(table) // 1000 + 1
    if not table.glance.is_whole:
        values, step = np.where(np.isfinite(values), values, 0.0), 1
    before, after = values[:-1:step], values[1::step]
    centre = np.einsum("ij->j", before) ** 2 / len(before)
    lagged = np.einsum("ij,ij->j", before, after) - centre
    return np.asarray(lagged > _PLAIN / 2 * (np.einsum("ij,ij->j", before, before) - centre))


def _correlation(pairs: Array) -> float:
    return float(np.asarray(np.corrcoef(pairs.T))[0, 1])
