"""The order of a table's tied rows, taken from rival tables that tell them apart.

A vendor whose years seldom reach a layer cannot say which of its quiet years would, under a heavier
tail. Drawing them for each column apart would invent diversification. So columns that rise together
in every table, as the layers of a tower do, share one order. And each year is paired with a like
year of a rival table, whose losses order its ties.
"""

from typing import NamedTuple

import numpy as np

from skchoquet._arrays import Array, Indices, sort_with_order
from skchoquet.distributions import cumulative

Sample = tuple[Array, Array | None]  # Rows × columns, and the rows' probabilities.
_LEAST_RIVAL_ROWS = 10_000
_TRIFLE = 1e-3  # Less than the sampling error of the mean of a million years.


class _Ranks(NamedTuple):
    """One column's rows from the least up, and its blocks of ties."""

    order: Indices
    counts: Indices
    edges: Array  # The cumulative probability before each block, and after the last.

    @classmethod
    def of(cls, column: Array, p: Array | None, generator: np.random.Generator) -> "_Ranks":
        """The commonest value, most of a loss table, needs no sorting. It is shuffled."""
        common = np.median(column[:: len(column) // 1000 + 1])
        is_common = column == common
        others, usual = np.flatnonzero(~is_common), np.flatnonzero(is_common)
        values, places = sort_with_order(column[others])
        others, below = others[places], np.searchsorted(values, common)
        generator.shuffle(usual)
        order = np.concatenate([others[:below], usual, others[below:]])
        values = np.insert(values, below, common) if len(usual) else values
        starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
        bounds = np.append(starts + (starts > below) * max(len(usual) - 1, 0), len(column))
        edges = bounds / len(column) if p is None else cumulative(p[order])[bounds]
        return cls(order, np.diff(bounds), edges)

    def by_row(self, by_block: Array) -> Array:
        values = np.empty(len(self.order))
        values[self.order] = np.repeat(by_block, self.counts)
        return values

    @property
    def middles(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2


def row_orders(first: Sample, rivals: list[Sample], merged: Array | None = None) -> list[Indices]:
    """For each column, the first table's rows from the least up. What no table orders is drawn.

    The `merged` quantiles of each column, if they are known, may show that ties hardly matter.
    """
    generator = np.random.default_rng(0)
    ranks = [_Ranks.of(column, first[1], generator) for column in np.ascontiguousarray(first[0].T)]
    has_ties = any(len(each.counts) < len(each.order) for each in ranks)
    if not has_ties or (merged is not None and not any(map(_ties_matter, ranks, merged))):
        return [each.order for each in ranks]
    tables = [np.ascontiguousarray(table.T) for table, _ in (first, *rivals)]
    towers = _comonotonic_groups(tables)
    ours, *theirs = ([_total(columns, tower) for tower in towers] for columns in tables)
    size = max(len(first[0]), _LEAST_RIVAL_ROWS)
    even = [_evenly(x, q, size) for x, (_, q) in zip(theirs, rivals, strict=True)]
    orders = _orders(ours, first[1], even)
    by_column = {k: order for tower, order in zip(towers, orders, strict=True) for k in tower}
    return [by_column[k] for k in range(len(by_column))]


def _ties_matter(ranks: _Ranks, quantiles: Array) -> bool:
    """Whether the values that tied rows receive differ by more than a trifle of the whole."""
    ties = ranks.counts > 1
    ends = np.cumsum(ranks.counts)[ties]
    blocks = (
        quantiles[end - count : end] for end, count in zip(ends, ranks.counts[ties], strict=True)
    )
    spread = sum(np.abs(block - block[len(block) // 2]).sum() for block in blocks)
    return bool(spread > _TRIFLE * np.abs(quantiles - quantiles[len(quantiles) // 2]).sum())


def _comonotonic_groups(tables: list[Array]) -> list[list[int]]:
    """The columns, in groups within which none falls as another rises, in any of the tables."""
    ends = [columns[:, np.r_[columns.argmax(axis=1), columns.argmin(axis=1)]] for columns in tables]
    groups: list[list[int]] = []
    for k in range(len(tables[0])):
        # The few extreme rows refute most groups.
        fits = (all(_rise_together(x[g].sum(axis=0), x[k]) for x in ends + tables) for g in groups)
        if (place := next((place for place, fit in enumerate(fits) if fit), None)) is None:
            groups.append([k])
        else:
            groups[place].append(k)
    return groups


def _rise_together(first: Array, second: Array) -> bool:
    return bool((np.diff(second[np.lexsort((second, first))]) >= 0).all())


def _total(columns: Array, group: list[int]) -> Array:
    return columns[group[0]] if len(group) == 1 else columns[group].sum(axis=0)


def _evenly(columns: list[Array], p: Array | None, size: int) -> list[Array]:
    """So many equally likely rows. A heavy row, such as one for all quiet years, becomes many."""
    rows = np.searchsorted(cumulative(p, len(columns[0]))[1:-1], (np.arange(size) + 0.5) / size)
    return [column[rows] for column in columns]


def _orders(columns: list[Array], p: Array | None, rivals: list[list[Array]]) -> list[Indices]:
    generator = np.random.default_rng(0)
    ranks = [_Ranks.of(column, p, generator) for column in columns]
    if len(ranks) > 1:
        theirs = [[_Ranks.of(column, None, generator) for column in table] for table in rivals]
        # The table with the fewest ties has the most to say.
        theirs.sort(key=lambda rival: sum(np.diff(each.edges).max() for each in rival))
        for rival in theirs:
            ranks = _refined(ranks, p, rival, generator)
    return [each.order for each in ranks]


def _refined(
    ours: list[_Ranks], p: Array | None, theirs: list[_Ranks], generator: np.random.Generator
) -> list[_Ranks]:
    pairs = list(zip(ours, theirs, strict=True))
    if not any(is_split := [_splits(rival, own) for own, rival in pairs]):
        return ours
    levels = np.array([own.by_row(own.middles) for own in ours])
    keys = np.array([rival.by_row(rival.middles) for rival in theirs])
    severity = keys.sum(axis=0)
    seen = np.array([_as_seen_by(own, rival) for own, rival in pairs])
    partners = _partners(levels, p, generator.random(len(ours[0].order)), seen, severity)
    refined = list(ours)
    for k in np.flatnonzero(is_split):
        within = (keys[k, partners] - 0.5) * ours[k].by_row(np.diff(ours[k].edges))
        refined[k] = _Ranks.of(levels[k] + within, p, generator)
    return refined


def _splits(rival: _Ranks, own: _Ranks) -> bool:
    """Whether the rival's quantiles change inside one of our blocks of ties."""
    ties = np.flatnonzero(own.counts > 1)
    starts = np.searchsorted(rival.edges, own.edges[ties], side="right")
    return bool((np.searchsorted(rival.edges, own.edges[ties + 1]) > starts).any())


def _as_seen_by(own: _Ranks, rival: _Ranks) -> Array:
    """The level that each of the rival's rows would have in our column, with its ties."""
    levels = np.empty(len(rival.order))
    places = _positions(None, rival.order)
    levels[rival.order] = own.middles[np.searchsorted(own.edges[1:-1], places)]
    return levels


def _partners(
    ours: Array, p: Array | None, our_ties: Array, theirs: Array, their_ties: Array
) -> Indices:
    """For each of our rows, one of theirs that is as severe, and most so in the same column."""
    our_kinds, their_kinds = (np.abs(levels - 0.5).argmax(axis=0) for levels in (ours, theirs))
    our_order = np.lexsort((our_ties, ours.sum(axis=0)))
    their_order = np.lexsort((their_ties, theirs.sum(axis=0)))
    partners = np.empty(len(our_order), dtype=np.intp)
    for kind in np.unique(our_kinds):
        rows, like = our_order[our_kinds[our_order] == kind], their_kinds[their_order] == kind
        if like.any():
            others, places = their_order[like], _positions(p, rows)
        else:  # Severity alone then pairs them.
            others, places = their_order, _positions(p, our_order)[our_kinds[our_order] == kind]
        partners[rows] = others[np.searchsorted(cumulative(None, len(others))[1:-1], places)]
    return partners


def _positions(p: Array | None, rows: Indices) -> Array:
    """The middle of each row's share of the probability of these rows, in their order."""
    edges = cumulative(None if p is None else p[rows] + 1e-300, len(rows))
    return (edges[:-1] + edges[1:]) / 2
