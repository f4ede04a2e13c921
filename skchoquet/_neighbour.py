"""A refit starts from the weights of the fit that it resembles.

A refit is a clone, perhaps deep inside a pipeline or a wrapper, so no argument could reach it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from skchoquet._arrays import Array, Mask

_WEIGHTS: ContextVar[Array | None] = ContextVar("neighbour", default=None)


@contextmanager
def starting_from(weights: Array | None) -> Iterator[None]:
    """Start this thread's fits at `weights`. That changes their time, and not their optimum."""
    token = _WEIGHTS.set(weights)
    try:
        yield
    finally:
        _WEIGHTS.reset(token)


def neighbour_weights(n_assets: int, investable: Mask | None) -> Array | None:
    """The weights to start from, of the investable assets, if there are any that fit."""
    weights = _WEIGHTS.get()
    if weights is not None and investable is not None and weights.shape == investable.shape:
        weights = weights[investable]
    is_usable = weights is not None and weights.shape == (n_assets,) and np.isfinite(weights).all()
    return weights if is_usable else None
