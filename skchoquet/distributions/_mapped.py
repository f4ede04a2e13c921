"""The law of a non-decreasing function of an outcome, such as what a layer pays of a loss."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._stored import stored_as
from skchoquet.distributions._law import Law, Sample
from skchoquet.distributions._quadrature import Tail


def mapped(law: Law, function: Callable[[Array], Array]) -> Law:
    """The law of function(X), whose quantiles are the function of X's."""
    if isinstance(law, Sample):
        return Sample._from_sorted(np.maximum.accumulate(function(law.values)), law._unequal)
    return _Mapped(law, function)


@stored_as("mapped law")
class _Mapped(Law):
    def __init__(self, base: Law, function: Callable[[Array], Array]) -> None:
        self._base, self._function = base, function

    def ppf(self, q: ArrayLike) -> Array:
        return self._function(self._base.ppf(q))

    def isf(self, q: ArrayLike) -> Array:
        return self._function(self._base.isf(q))

    def _tails(self) -> tuple[Tail, Tail]:
        lower, upper = (replace(t, quantile=partial(self._along, t)) for t in self._base._tails())
        return lower, upper

    def _along(self, tail: Tail, t: Array) -> Array:
        return self._function(tail.quantile(t))


def cut_tails(law: Law, corners: Array) -> list[Tail]:
    """The law's tails, with the quadrature cut at outcomes where an integrand has corners."""
    with np.errstate(all="ignore"):
        ranks = (law.cdf(corners), law.sf(corners)) if len(corners) else (corners, corners)
    pairs = zip(law._tails(), ranks, strict=True)
    return [replace(tail, jumps=np.append(tail.jumps, cuts)) for tail, cuts in pairs]
