"""One table of events from rival vendors' tables."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, Indices, sum_by
from skchoquet._inputs import check_mixing_weights, listed, row_labels
from skchoquet._warnings import warn
from skchoquet.catastrophe._catalogue import Catalogue
from skchoquet.catastrophe._events import EventLosses, catalogue_of
from skchoquet.catastrophe._years import Years, require_room, unless_equal
from skchoquet.distributions import listed_values
from skchoquet.exceptions import DataWarning

_FINE_ENOUGH = 1000  # Years. Insurers' capital is set at 1 in 200, and seldom beyond 1 in 1,000.


def blend(tables: Any, weights: ArrayLike | None = None, *, by: str = "severity") -> EventLosses:
    r"""Merge rival models of the same portfolio. Blend first, and apply any layer afterward.

    Let :math:`\lambda_i(x)` be the yearly rate of model i's events above the loss x. A blend by
    severity is the Wasserstein barycenter of the events, and one by frequency is their mixture:

    .. math:: \lambda^{-1} = \sum_i w_i \lambda_i^{-1}, \qquad \lambda = \sum_i w_i \lambda_i.

    Either keeps the weighted mean of the models' mean yearly losses, line by line.

    Parameters
    ----------
    tables : list or dict of EventLosses
        They have one unit and the same lines, and may differ in their number of years.
    weights : array-like or dict, optional
        The weight of each table. They sum to 1, and are equal by default.
    by : {"severity", "frequency"}, default="severity"
        By severity, each line's occurrence loss at each return period is the weighted mean of the
        tables'. The result has the first table's years and events, with new losses, so put first
        the table whose clustering and dependence you trust. If another has more events a year,
        the smallest are added to years drawn with a fixed seed. By frequency, the years are
        pooled, and the chance of passing each loss is the weighted mean of the tables' chances.

    Returns
    -------
    EventLosses
        The blended years and events, in the tables' unit.

    See Also
    --------
    EventLosses : A catastrophe model's simulated years and events.
    skchoquet.transport.marginal_barycenter : Averages the quantiles of tables, column by column.

    Examples
    --------
    >>> from skchoquet.catastrophe import EventLosses, blend
    >>> first = EventLosses({"year": [1, 3], "loss": [100, 20]}, n_years=4)
    >>> second = EventLosses({"year": [2], "loss": [200]}, n_years=4)
    >>> blend([first, second]).years()["loss"].tolist()
    [150.0, 0.0, 10.0, 0.0]
    >>> blend([first, second], by="frequency").years()["loss"].tolist()
    [100.0, 0.0, 20.0, 0.0, 0.0, 200.0, 0.0, 0.0]
    """
    if by not in ("severity", "frequency"):
        raise ValueError(f"`by` must be 'severity' or 'frequency', got {by!r}.")
    given, labels = listed_values(tables, "tables"), row_labels(tables)
    shares = check_mixing_weights(weights, len(given), labels=labels)
    names = [f"tables[{key!r}]" for key in (range(len(given)) if labels is None else labels)]
    catalogues = [catalogue_of(table, name) for table, name in zip(given, names, strict=True)]
    members = _distinct(_with_common_lines(catalogues, names), shares)
    if len(members) == 1:
        return EventLosses._of(members[0][0])
    return EventLosses._of(_barycenter(members) if by == "severity" else _mixture(members))


def _with_common_lines(catalogues: list[Catalogue], names: list[str]) -> list[Catalogue]:
    """Each in the order of the first that names its lines. A lone line needs no name."""
    leader = next((k for k, each in enumerate(catalogues) if each.line is not None), 0)
    lines, matched = catalogues[leader].lines, []
    for each, name in zip(catalogues, names, strict=True):
        places = lines.get_indexer(each.lines) if each.line is not None else np.zeros(1, np.intp)
        if len(places) != len(lines) or (places < 0).any():
            raise ValueError(
                f"The tables must have the same lines, but `{name}` has {listed(each.lines)} and "
                f"`{names[leader]}` has {listed(lines)}. Rename them, or give a line that a model "
                "does not cover one row with no loss."
            )
        line = None if each.line is None else places[each.line]
        if line is None and catalogues[leader].line is not None:
            line = np.zeros_like(each.year)
        matched.append(replace(each, lines=lines, line=line))
    return matched


def _distinct(catalogues: list[Catalogue], shares: Array) -> list[tuple[Catalogue, float]]:
    """The tables that count. One that is given twice is still one sample of years."""
    found: dict[int, float] = {}
    for k in np.flatnonzero(shares):
        twin = next((j for j in found if _is_same(catalogues[j], catalogues[k])), int(k))
        found[twin] = found.get(twin, 0.0) + shares[k]
    return [(catalogues[k], share) for k, share in found.items()]


def _is_same(first: Catalogue, second: Catalogue) -> bool:
    own, other = (
        (
            each.years.count,
            each.years.probabilities,
            each.loss,
            each.year,
            each.line,
            each.occurrence,
        )
        for each in (first, second)
    )
    return all(map(np.array_equal, own, other))  # type: ignore[arg-type]


def _mixture(members: list[tuple[Catalogue, float]]) -> Catalogue:
    parts = [each for each, _ in members]
    counts = [each.years.count for each in parts]
    require_room(sum(counts), len(parts[0].lines))
    years = Years(
        sum(counts),
        probabilities=unless_equal(np.concatenate([w * c.years.chances for c, w in members])),
        period=_renumbered([each.years.period for each in parts], counts),
        variance_factor=sum(share * each.years.variance_factor for each, share in members),
    )
    starts = np.cumsum([0, *counts[:-1]])
    lines = [each.line for each in parts if each.line is not None]
    return Catalogue(
        years,
        np.concatenate([each.year + start for each, start in zip(parts, starts, strict=True)]),
        np.concatenate([each.loss for each in parts]),
        parts[0].lines,
        np.concatenate(lines) if lines else None,
        _renumbered([each.occurrence for each in parts], [len(each.loss) for each in parts]),
    )


def _renumbered(groups: list[Indices | None], sizes: list[int]) -> Indices | None:
    """Several numberings as one. None stands for groups of one member each."""
    if all(each is None for each in groups):
        return None
    start, joined = 0, []
    for each, size in zip(groups, sizes, strict=True):
        joined.append(start + (np.arange(size) if each is None else each))
        start += size if each is None else int(each.max(initial=-1)) + 1
    return np.concatenate(joined)


def _barycenter(members: list[tuple[Catalogue, float]]) -> Catalogue:
    """An event of the first table gets the mean of Σ w_i λ_i⁻¹ over the rates that it spans."""
    (first, own_share), others = members[0], members[1:]
    _warn_if_coarse(first.years, [each.years for each, _ in others])
    generator = np.random.default_rng(0)
    tie_ranks, loss, added = _tie_ranks(first, generator), own_share * first.loss, []
    for line in range(len(first.lines)):
        rows = first.rows_of(line)
        rows = rows[np.lexsort((tie_ranks[rows], -first.loss[rows]))]
        curves = [(*_severity_curve(each, line), share) for each, share in others]
        reach = max(rates[-1] for _, rates, _ in curves)
        new_years = _years_to_reach(first.years, first.year[rows], reach, generator)
        edges = _cumulative_rates(first.years, np.append(first.year[rows], new_years))
        blended = np.sum([w * _slice_means(x, rates, edges) for x, rates, w in curves], axis=0)
        loss[rows] += blended[: len(rows)]
        added.append((new_years, blended[len(rows) :], np.full(len(new_years), line)))
    year, extra, line_of_extra = (np.concatenate(part) for part in zip(*added, strict=True))
    # Each table's quantiles have a variance in proportion to Σ p², and the tables are independent.
    variance = sum(w**2 * c.years.variance_factor * _variance_scale(c.years) for c, w in members)
    return Catalogue(
        replace(first.years, variance_factor=variance / _variance_scale(first.years)),
        np.append(first.year, year),
        np.append(loss, extra),
        first.lines,
        None if first.line is None else np.append(first.line, line_of_extra),
        _renumbered([first.occurrence, None], [len(loss), len(extra)]),
    )


def _variance_scale(years: Years) -> float:
    """Σ p² over the periods. In the tail, more samples of the same events add little."""
    chances = years.chances if years.period is None else sum_by(years.period, years.chances)
    return float(chances @ chances)


def _tie_ranks(catalogue: Catalogue, generator: np.random.Generator) -> Indices:
    """An order for equal losses. The rows' own would put the larger new losses in the same years.

    It is by the occurrence's whole loss and then at random, and is the same for all the lines.
    """
    totals = catalogue.occurrences()[1]
    ranks = np.empty(len(totals), dtype=np.intp)
    ranks[np.lexsort((generator.random(len(totals)), -totals))] = np.arange(len(totals))
    return ranks if catalogue.occurrence is None else ranks[catalogue.occurrence]


def _severity_curve(catalogue: Catalogue, line: int) -> tuple[Array, Array]:
    """A line's positive losses from the largest down, and the rates between which each is λ⁻¹."""
    rows = catalogue.rows_of(line)
    rows = rows[catalogue.loss[rows] > 0]
    rows = rows[np.argsort(-catalogue.loss[rows])]
    return catalogue.loss[rows], _cumulative_rates(catalogue.years, catalogue.year[rows])


def _cumulative_rates(years: Years, year: Indices) -> Array:
    """0, and the yearly rate of the first event, the first two and so on."""
    if years.probabilities is None:
        return np.arange(len(year) + 1) / years.count
    return np.append(0.0, np.cumsum(years.probabilities[year]))


def _years_to_reach(
    years: Years, year: Indices, rate: float, generator: np.random.Generator
) -> Indices:
    """Random years for as many more events as it takes to have this total rate."""
    drawn = np.empty(0, dtype=np.intp)
    while (lacking := rate - _cumulative_rates(years, np.append(year, drawn))[-1]) > 1e-12 * rate:
        count = int(np.ceil(lacking * years.count))
        require_room(count, 1)
        drawn = np.append(drawn, generator.integers(years.count, size=count))
    rates = _cumulative_rates(years, np.append(year, drawn))
    return drawn[rates[len(year) : -1] < rate * (1 - 1e-12)]


def _slice_means(losses: Array, rates: Array, edges: Array) -> Array:
    """The mean of λ⁻¹ between each two `edges`. It is 0 beyond the last of the `rates`."""
    cuts = np.union1d(edges, rates[rates < edges[-1]])
    steps = np.append(losses, 0.0)[np.searchsorted(rates, cuts[:-1], side="right") - 1]
    slices = np.searchsorted(edges, cuts[:-1], side="right") - 1
    widths = np.diff(edges)
    return sum_by(slices, steps * np.diff(cuts), len(widths)) / np.where(widths > 0, widths, 1)


def _warn_if_coarse(first: Years, others: list[Years]) -> None:
    own, most = first.longest_return_period, max(each.longest_return_period for each in others)
    if own < _FINE_ENOUGH and most >= 2 * own:
        warn(
            f"The blend has the first table's years, so it flattens the tail beyond 1 in "
            f"{own:,.0f}, which a table of {most:,.0f} years shows. Put the longest first.",
            DataWarning,
        )
