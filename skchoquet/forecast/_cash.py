"""Cash says nothing of the market, so it is kept out of whatever the assets share.

The models measure each column in its own volatility. There a rise in the rate of interest would
look like a crash, and raise the risk of every stock.
"""

import numpy as np

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import fill_holes

_MOST_FLIPS = 0.1  # Changes of sign for each return. A price has about 0.5.
_LARGEST_SPREAD = 0.25  # Of the median asset's. A payoff that is never a loss has more.


def find_cash(returns: Array) -> Mask:
    """The columns that keep their sign for long, and vary little beside those that do not."""
    flips = np.count_nonzero(returns[1:] * returns[:-1] < 0, axis=0)
    is_steady = flips <= _MOST_FLIPS * len(returns)
    # A price that often stands still flips unseen, so count again without its zeros and holes.
    for column in np.flatnonzero(is_steady):
        falls = returns[np.abs(returns[:, column]) > 0, column] < 0
        is_steady[column] = np.count_nonzero(np.diff(falls)) <= _MOST_FLIPS * len(falls)
    if is_steady.all() or not is_steady.any():
        return np.zeros_like(is_steady)
    spreads = np.nan_to_num(returns).std(axis=0)
    return np.asarray(is_steady & (spreads <= _LARGEST_SPREAD * np.median(spreads[~is_steady])))


def filled_apart(values: Array, is_cash: Mask) -> Array:
    """As `fill_holes`, but cash and the other assets do not explain each other."""
    if not is_cash.any():
        return fill_holes(values)
    whole = np.empty_like(values)
    for group in (is_cash, ~is_cash):
        whole[:, group] = fill_holes(values[:, group])
    return whole
