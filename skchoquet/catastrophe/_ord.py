"""The reader of Oasis's period loss tables, in the Open Results Data (ORD) format."""

import math
from typing import Any

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import listed
from skchoquet._warnings import warn
from skchoquet.catastrophe._catalogue import Catalogue, read_lines
from skchoquet.catastrophe._columns import Columns, number_occurrences
from skchoquet.catastrophe._years import Years, require_room, unless_equal
from skchoquet.exceptions import DataWarning

_MEAN_ROW = -1  # A `SampleId`. The other negative ones are a deviation, a largest loss and so on.
_ANALYTICAL = 1  # A `SampleType`.
_OCCURRENCE = ("EventId", "Year", "Month", "Day", "Hour", "Minute")
_DECIMALS = 6  # Oasis prints a period's weight with so many.
_SINGLE = float(np.finfo(np.float32).eps)
_MANY_ROWS = 10  # If each sample has so many, chance leaves one empty once in e¹⁰ times.


def read_ord(columns: Columns, n_periods: int | None, n_samples: int | None) -> Catalogue:
    """Sample s of period t, both from 0, becomes the year t × n_samples + s."""
    loss = _loss_column(columns)
    numbers = columns.integers(columns.find("Period"), "period")
    columns.refuse(numbers < 1, "a period below 1")
    keep, sample, n_samples = _samples(columns, n_samples)
    losses = columns.amounts(loss, "loss", keep)
    period, n_periods, weights = _periods(columns, numbers, n_periods)
    keep &= period >= 0
    line, lines = read_lines(columns, columns.find("SummaryId"), "loss")
    require_room(n_periods * n_samples, len(lines))
    year = (period * n_samples + sample)[keep]
    # A lone summary is the whole portfolio, and its number is no name to match in a blend.
    is_whole = len(lines) == 1 and not isinstance(lines[0], str)
    line = None if is_whole or line is None else line[keep]
    occurrence = None
    if len(lines) > 1:
        if columns.find("EventId") is None:
            raise ValueError("`table` needs the column 'EventId', to join an event's summaries.")
        names = [name for name in map(columns.find, _OCCURRENCE) if name is not None]
        keys = (np.asarray(columns.column(name))[keep] for name in names)
        occurrence = number_occurrences(line, year, *keys)
    years = Years(
        n_periods * n_samples,
        probabilities=None if weights is None else unless_equal(np.repeat(weights, n_samples)),
        period=np.repeat(np.arange(n_periods), n_samples) if n_samples > 1 else None,
    )
    return Catalogue(years, year, losses[keep], lines, line, occurrence)


def _loss_column(columns: Columns) -> Any:
    loss = columns.find("MeanLoss" if columns.find("SampleId") is None else "Loss")
    if loss is not None and columns.find("Period") is not None:
        return loss
    advice = ""
    if columns.find("EventRate") is not None:
        advice = " It is an event loss table, which `EventLosses.from_rates` reads."
    raise ValueError(
        "`table` must be a period loss table with 'Period', and either 'SampleId' and 'Loss' "
        f"(SPLT) or 'MeanLoss' (MPLT). Its columns are {listed(columns.names)}.{advice}"
    )


def _samples(columns: Columns, count: int | None) -> tuple[Mask, Indices, int]:
    """Which rows to read, the sample of each from 0, and the number of samples."""
    if (name := columns.find("SampleId")) is not None:
        ids = columns.integers(name, "sample")
        if (keep := ids > 0).any() or count is not None or not len(ids):
            return keep, *_number_samples(ids, keep, count)
        if not (keep := ids == _MEAN_ROW).any():
            raise ValueError(
                f"`table` has neither samples nor means: no {name!r} is −1 or above 0."
            )
        warn(
            f"`table` has no samples, so each event's loss is its mean, where {name!r} is −1. "
            "That leaves out the secondary uncertainty.",
            DataWarning,
        )
    elif count is not None:
        raise ValueError("`n_samples` is for a table of samples, but this one has moments.")
    elif (name := columns.find("SampleType")) is not None:
        kinds = columns.integers(name, "sample type")
        columns.refuse((kinds < 1) | (kinds > 2), f"a {name!r} that is neither 1 nor 2")
        keep = kinds == (_ANALYTICAL if _ANALYTICAL in kinds else 2)
    else:
        keep = np.ones(len(columns), dtype=bool)
    return keep, np.zeros(len(columns), dtype=np.intp), 1


def _number_samples(ids: Indices, keep: Mask, count: int | None) -> tuple[Indices, int]:
    seen, last = np.unique(ids[keep]), int(ids.max(initial=1))
    if count is None:
        if len(seen) < last and keep.sum() > _MANY_ROWS * len(seen):
            warn(
                f"Only {len(seen)} of the samples 1 to {last} have rows, and the others count as "
                f"years with no loss. If they were filtered out, pass `n_samples={len(seen)}`.",
                DataWarning,
            )
        return ids - 1, last
    if count < len(seen):
        raise ValueError(f"`table` has {len(seen)} samples, more than n_samples={count}.")
    return ids - 1 if last <= count else np.searchsorted(seen, ids), count


def _periods(
    columns: Columns, numbers: Indices, count: int | None
) -> tuple[Indices, int, Array | None]:
    """Each row's period from 0, or −1 if it has no weight; their number; and unequal weights."""
    name = columns.find("PeriodWeight")
    weights = np.zeros(len(numbers)) if name is None else columns.amounts(name, "weight")
    if weights.any() and np.ptp(weights) > 0:
        if count is not None:
            raise ValueError(f"`n_periods` is for periods of equal weight, but {name!r} varies.")
        return _weighted_periods(columns, numbers, weights)
    if count is not None:
        columns.refuse(numbers > count, f"a period past n_periods={count}")
    elif not weights.any():
        raise ValueError(
            "`table` has no positive 'PeriodWeight', so it does not say how many periods had no "
            "loss. Pass `n_periods`."
        )
    elif (count := _count_periods(float(weights[0]), int(numbers.max()))) is None:
        return _weighted_periods(columns, numbers, weights)
    return numbers - 1, count, None


def _as_printed(weights: Array) -> tuple[Array, Array]:
    """The weights without the noise of single precision, and how far each may be from the truth."""
    printed = np.round(weights, _DECIMALS)
    if np.allclose(weights, printed, rtol=_SINGLE, atol=0):
        return printed, np.full(len(weights), 0.5 * 10.0**-_DECIMALS)
    return weights, _SINGLE * weights


def _count_periods(weight: float, last: int) -> int | None:
    """The roundest n, from the `last` period up, for which 1/n is printed as `weight`."""
    weight, slack = (float(x[0]) for x in _as_printed(np.array([weight])))
    nearest = round(1 / weight)
    if nearest >= last and abs(nearest * weight - 1) <= _SINGLE:
        return nearest
    low, high = max(math.ceil(1 / (weight + slack)), last), math.floor(1 / (weight - slack))
    if low > high:
        return None
    rounded_up = (-(-low // 10**digits) * 10**digits for digits in range(len(str(high)), -1, -1))
    count = next(n for n in rounded_up if n <= high)
    if low < high:
        warn(
            f"The periods' weight, {weight:g}, is rounded, and fits from {low:,} to {high:,} "
            f"periods. {count:,} were assumed. Pass `n_periods` to be sure.",
            DataWarning,
        )
    return count


def _weighted_periods(
    columns: Columns, numbers: Indices, weights: Array
) -> tuple[Indices, int, Array]:
    """The periods with no row share the weight that is left, in pieces of the usual size."""
    _, first, period = np.unique(numbers, return_index=True, return_inverse=True)
    is_other = weights != weights[first][period]
    columns.refuse(np.isin(period, period[is_other]), "different weights for one period")
    counts = weights[first] > 0
    own, slack = _as_printed(weights[first][counts])
    if (left := 1 - own.sum()) < -slack.sum():
        raise ValueError(
            f"The weights of the periods in `table` sum to {own.sum():.6g}, but they are "
            "probabilities. Divide 'PeriodWeight' by its sum over all periods, also those with no "
            "loss."
        )
    is_complete = len(first) == numbers.max() and left <= slack.sum()
    if left > _SINGLE and not is_complete:
        usual = np.sort(own)[len(own) // 2]
        require_room(pieces := max(int(left / usual + _SINGLE), 1), 1)
        own = np.r_[own, np.full(pieces - 1, usual), left - (pieces - 1) * usual]
    return np.where(counts, np.cumsum(counts) - 1, -1)[period], len(own), own
