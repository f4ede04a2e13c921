"""The rows that a model follows: whole, with estimates where a return is missing or halted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._inputs import (
    HaltRule,
    Halts,
    Table,
    fill_later_holes,
    find_halts,
    listed,
    warn_of_halts,
)
from skchoquet._stored import stored_as
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.forecast._cash import filled_apart, find_cash

_FEWEST_RETURNS = 3


class TooFewReturnsError(ValueError):
    """An asset has no history to model."""


@stored_as("filled history")
@dataclass(frozen=True, eq=False)
class FilledHistory:
    """Rows × assets with no holes, of which the first `n_fitted` set a model's parameters.

    A later row is judged by the rows before it, and completed by the fitted ones. So nothing looks
    ahead, and it cannot matter how the rows are cut into pieces.
    """

    values: Array
    n_fitted: int
    rule: HaltRule
    runs: Indices

    @classmethod
    def of(cls, table: Table, detect_halts: bool) -> "FilledHistory":
        """The rows on which something traded."""
        table.require_no_infinity()
        halts = find_halts(table, detect_halts)
        warn_of_halts(table, halts)
        _warn_of_holes(table)
        known = table.with_values(np.where(halts.halted, np.nan, table.values))
        return cls.judged(known, halts, np.ones(table.n_columns, dtype=bool))

    @classmethod
    def judged(cls, table: Table, halts: Halts, columns: Mask) -> "FilledHistory":
        """From some `columns` of a table, with holes already where `halts` found any."""
        values = table.values
        if (is_short := np.isfinite(values).sum(axis=0) < _FEWEST_RETURNS).any():
            raise TooFewReturnsError(
                f"{listed(table.names[is_short])} have fewer than {_FEWEST_RETURNS} known returns "
                f"in n_samples={len(table)}, too few for a forecast."
            )
        whole = filled_apart(values[traded_rows(values)], find_cash(values))
        rule = HaltRule(*(part[columns] for part in halts.rule))
        return cls(whole, len(whole), rule, halts.runs[columns])

    @property
    def fitted(self) -> Array:
        return self.values[: self.n_fitted]

    @cached_property
    def _is_cash(self) -> Mask:
        return find_cash(self.fitted)

    def extended(self, table: Table) -> tuple["FilledHistory", Indices]:
        """With new rows; and the rows that it has before each of those, and after the last."""
        table.require_no_infinity()
        halted, runs = self.rule.follow(table.values, self.runs)
        # All standing still at once is as unlikely as one doing so for as many times longer.
        is_risky = ~self._is_cash
        sooner = self.rule._replace(length=np.maximum(self.rule.length / is_risky.sum(), 3))
        halted |= sooner.follow(table.values, self.runs)[0].all(1, keepdims=True, where=is_risky)
        no_cash = np.zeros(table.n_columns, dtype=bool)
        warn_of_halts(table, Halts(halted, np.zeros_like(halted), no_cash, self.rule, runs))
        _warn_of_holes(table)
        news = np.where(halted, np.nan, table.values)
        has_traded = ~np.isnan(news[:, is_risky]).all(axis=1)
        ends, news = len(self.values) + np.append(0, np.cumsum(has_traded)), news[has_traded]
        places = np.arange(ends[0], ends[-1])
        for group in (is_risky, ~is_risky):
            news[:, group] = fill_later_holes(self.fitted[:, group], news[:, group], places)
        values = np.vstack([self.values, news])
        return replace(self, values=values, runs=runs), ends

    def completed(self, table: Table) -> Array:
        """New rows as they came, with estimates in their holes. An empty row stays empty."""
        if table.is_whole.all():
            return table.values
        later, ends = self.extended(table)
        estimates = later.values[ends[1:] - 1] * np.diff(ends)[:, None]
        is_missing = np.isnan(table.values)
        is_empty = is_missing[:, ~self._is_cash].all(axis=1, keepdims=True)
        return np.where(is_missing & ~is_empty, estimates, table.values)


def traded_rows(values: Array) -> Indices:
    """Those on which an asset has a return. Cash earns its interest on holidays too."""
    return np.flatnonzero(~np.isnan(values[:, ~find_cash(values)]).all(axis=1))


def _warn_of_holes(table: Table) -> None:
    if not table.is_whole.all():
        warn(
            f"{listed(table.names[~table.is_whole])} have returns that are missing. Those are "
            "estimated from the other assets, and a row with no return at all is skipped.",
            DataWarning,
        )
