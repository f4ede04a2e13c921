"""What the screen finds in a table, as data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skchoquet._arrays import Indices
from skchoquet._inputs._calendar import spell
from skchoquet._inputs._table import Table
from skchoquet._warnings import is_said, warn
from skchoquet.exceptions import DataWarning

_MOST_SPELT_OUT = 5  # Columns in one warning.


@dataclass(frozen=True)
class Finding:
    """One doubt about a `column`, or about the rows if that is None."""

    column: Any
    finding: str  # Its kind, in a word or two.
    first: Any  # The date of the first row concerned, or else its label or position.
    last: Any
    count: int
    treatment: str  # What the estimators do with it, and the remedy.
    evidence: str  # What was seen, for a warning.

    @classmethod
    def at(
        cls, table: Table, column: int | None, rows: Indices, kind: str, seen: str, treatment: str
    ) -> "Finding":
        """From the positions of the column and the rows."""
        first, last = (table.calendar.name_row(int(row)) for row in (rows[0], rows[-1]))
        name = None if column is None else table.names[column]
        name = name.item() if isinstance(name, np.generic) else name
        return cls(name, kind, first, last, len(rows), treatment, seen)

    @property
    def when(self) -> str:
        if self.count == 1:
            return f"at {spell(self.first)}"
        return f"{self.count} rows from {spell(self.first)} to {spell(self.last)}"

    @property
    def sentence(self) -> str:
        subject = "`X`" if self.column is None else str([self.column])
        return f"{subject} {self.evidence} ({self.when})."


def warn_of(findings: Iterable[Finding]) -> None:
    """One warning for each kind. A backtest hears of each column once, whatever its folds show."""
    by_kind: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        if not is_said((finding.finding, finding.column)):
            by_kind.setdefault((finding.finding, finding.treatment), []).append(finding)
    for (kind, treatment), alike in by_kind.items():
        text = " ".join(finding.sentence for finding in alike[:_MOST_SPELT_OUT])
        if (n_more := len(alike) - _MOST_SPELT_OUT) > 0:
            text += f" `check_returns` lists {n_more} more such columns."
        warn(f"{text} {treatment}", DataWarning, about=frozenset((kind, f.column) for f in alike))
