"""Years of events, simulated from an event loss table."""

from typing import Any

import numpy as np

from skchoquet._arrays import MOST_NUMBERS, Array, Indices
from skchoquet._warnings import warn
from skchoquet.catastrophe._catalogue import Catalogue, read_lines, warn_of_shared_events
from skchoquet.catastrophe._columns import Columns
from skchoquet.catastrophe._years import Years, require_room
from skchoquet.exceptions import ParameterWarning, ProblemTooLargeError


def simulate_rates(
    columns: Columns,
    n_years: int,
    generator: np.random.Generator,
    *,
    rate: Any,
    mean: Any,
    std: Any,
    exposure: Any,
    line: Any,
    event: Any,
) -> Catalogue:
    """An event's count over all the years is Poisson, and each occurrence gets a uniform year.

    That is the same law as a Poisson count in each year, for one draw an event.
    """
    rates, means = columns.amounts(rate, "rate"), columns.amounts(mean, "mean loss")
    shapes = _beta_shapes(columns, means, std, exposure)
    codes, lines = read_lines(columns, line, "loss", rates * means)
    require_room(n_years, len(lines))
    if (expected := float(rates.sum()) * n_years) > MOST_NUMBERS:
        raise ProblemTooLargeError(
            f"{rates.sum():,.6g} events a year for {n_years:,} years are {expected:,.0f}, past the "
            f"limit of {MOST_NUMBERS:,}. Lower `n_years`, and check that {rate!r} holds yearly "
            "rates, not return periods."
        )
    if event is None:
        warn_of_shared_events(columns, codes, None)
        counts, occurrence = generator.poisson(rates * n_years), None
        year = generator.integers(n_years, size=counts.sum())
    else:
        counts, occurrence = _shared_counts(columns, event, codes, rates * n_years, generator)
        year = generator.integers(n_years, size=occurrence.max(initial=-1) + 1)[occurrence]
    loss = np.repeat(means, counts) if shapes is None else _draw(means, shapes, counts, generator)
    line_of_row = None if codes is None else np.repeat(codes, counts)
    return Catalogue(Years(n_years), year, loss, lines, line_of_row, occurrence)


def _beta_shapes(
    columns: Columns, means: Array, std: Any, exposure: Any
) -> tuple[Array, Array, Array] | None:
    """Each row's (e, μk, (1 − μ)k), with μ = m/e and k = m(e − m)/s² − 1. A sure loss has k = 0."""
    if std is None:
        if exposure is not None:
            warn("`exposure` has no effect without `std`: each loss is its mean.", ParameterWarning)
        return None
    if exposure is None:
        raise ValueError("`std` needs `exposure`, the column of each event's largest loss.")
    names = list(std) if np.iterable(std) and not isinstance(std, str) else [std]
    deviations = sum((columns.amounts(name, "deviation") for name in names), np.zeros(len(means)))
    exposures = columns.amounts(exposure, "exposure")
    columns.refuse(means > exposures, "a mean loss above its exposure")
    is_random = deviations > np.finfo(float).eps * means
    with np.errstate(all="ignore"):
        k = np.where(is_random, (means / deviations) * ((exposures - means) / deviations) - 1, 0)
    columns.refuse(
        is_random & ~(k > 0),
        "a deviation that no beta distribution has",
        "It must be below √(mean × (exposure − mean)).",
    )
    shares = means / np.where(is_random, exposures, np.inf)
    return exposures, shares * k, (1 - shares) * k


def _draw(
    means: Array, shapes: tuple[Array, Array, Array], counts: Indices, rng: np.random.Generator
) -> Array:
    """`counts` losses for each row in turn."""
    exposures, a, b = shapes
    is_random = a > 0
    drawn = counts * is_random
    losses = rng.beta(np.repeat(a, drawn), np.repeat(b, drawn))
    losses *= np.repeat(exposures, drawn)
    if is_random.all():
        return losses
    with_sure = np.repeat(means, counts)
    with_sure[np.repeat(is_random, counts)] = losses
    return with_sure


def _shared_counts(
    columns: Columns, event: Any, line: Indices | None, expected: Array, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """How often each row occurs, and the numbers of those occurrences, which its event shares."""
    codes, names = columns.labels(event, "event")
    cells = codes if line is None else codes + len(names) * line
    _, cell, repeats = np.unique(cells, return_inverse=True, return_counts=True)
    columns.refuse(repeats[cell] > 1, "one event twice for the same line")
    of_event = np.zeros(len(names))
    of_event[codes] = expected
    is_other = ~np.isclose(expected, of_event[codes], rtol=1e-6, atol=0)
    columns.refuse(np.isin(codes, codes[is_other]), "different rates for one event")
    totals = rng.poisson(of_event)
    counts = totals[codes]
    shifts = np.cumsum(totals)[codes] - np.cumsum(counts)
    return counts, np.arange(counts.sum()) + np.repeat(shifts, counts)
