"""The screen of each column."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._inputs._table import Table


def screen_columns(table: Table, history: Array | None = None) -> None:
    """Warn of columns that are no returns. New rows are judged beside their `history`."""
    if history is not None:
        table = Table(np.vstack([history, table.values]), table.columns)
    table.warn_if_prices()
