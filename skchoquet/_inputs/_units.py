"""Whether returns are in per cent. Only what needs fractions asks."""

import numpy as np

from skchoquet._inputs._table import Table

# Yearly volatilities. Bitcoin's is under 1, a calm bond fund's 0.03, and so 3 in per cent.
_WILDEST = 2.0
_WILD = 1.0
_NORMAL_MEDIAN = 0.6745  # Of the absolute value of a standard normal.
_FEWEST_ROWS = 20


def seems_per_cent(table: Table) -> bool:
    """Whether most columns are too wild to be fractions, for the time that a row spans.

    The size of a column is its median move, so that neither crashes nor bad prints count. It is
    too wild at 200% a year, or at 100% if it also loses more than everything now and then.
    """
    votes = []
    for column in table.values[-1000:].T:
        moves = column[np.isfinite(column) & (column != 0)]
        if len(moves) < min(_FEWEST_ROWS, len(table)) or moves.min() >= 0:
            continue  # Cash, or no returns at all.
        size = np.median(np.abs(moves - np.median(moves))) / _NORMAL_MEDIAN
        yearly = size * np.sqrt(table.calendar.rate)
        votes.append(yearly > (_WILD if np.mean(moves < -1) > 0.01 else _WILDEST))
    return 2 * sum(votes) > len(votes)
