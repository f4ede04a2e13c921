"""Conversion of samples and SciPy distributions to laws."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import (
    as_finite,
    as_floats,
    check_mixing_weights,
    check_sample_weight,
    one_column,
    row_labels,
)
from skchoquet._stored import stored_as
from skchoquet.distributions._law import Law, Sample
from skchoquet.distributions._quadrature import DEEPEST, Tail
from skchoquet.exceptions import ProblemTooLargeError

_MAX_ATOMS_A_SIDE = 2**20


class SciPyDistribution(Protocol):
    """What SciPy's two interfaces to a distribution have in common."""

    def cdf(self, x: ArrayLike, /) -> Any: ...

    def support(self) -> Any: ...


ModelLike: TypeAlias = ArrayLike | tuple[ArrayLike, ArrayLike] | Law | SciPyDistribution
Models: TypeAlias = Iterable[ModelLike] | Mapping[Any, ModelLike]


def is_model(value: object) -> bool:
    """Whether it brings its own probabilities: a law, or the pair `(values, weights)`."""
    return is_pair(value) or any(callable(getattr(value, name, None)) for name in ("ppf", "icdf"))


def is_pair(value: object) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and np.ndim(value[0]) == 1


def as_law(model: ModelLike, sample_weight: ArrayLike | None = None) -> Law:
    """Convert a sample, a weighted sample or a `scipy.stats` distribution to a `Law`.

    Returns
    -------
    Law
        The same distribution, with `ppf`, `cdf`, `mean` and `rvs`. A sample becomes a `Sample`.
    """
    return check_model(model, "model", sample_weight)


def check_model(model: Any, name: str, sample_weight: ArrayLike | None = None) -> Law:
    """`as_law`, with errors that call the argument by its `name`."""
    if isinstance(model, tuple) and len(model) == 2:
        model = one_column(model[0]), model[1]
    if not is_model(model):
        outcomes = as_finite(model, name, 1)
        return Sample(
            outcomes, check_sample_weight(sample_weight, len(outcomes), row_labels(model))
        )
    if sample_weight is not None:
        raise ValueError("`sample_weight` is for a plain sample; this model has probabilities.")
    if is_pair(model):
        return Sample(*model)
    if isinstance(model, Law):
        return model
    law = _SciPyLaw(model)
    median = law.ppf(0.5)
    if np.ndim(median) != 0 or not np.isfinite(median):
        raise ValueError(f"`{name}` must be one valid distribution, but its median is {median}.")
    family = getattr(model, "dist", model)
    if hasattr(family, "xk"):
        return Sample(family.xk + (model.support()[0] - family.xk.min()), family.pk)
    # SciPy does not export the newer base class, and `pmf` recurses on a transformed variable.
    bases = {base.__name__ for base in type(family).__mro__}
    return _tabulate(model) if bases & {"rv_discrete", "DiscreteDistribution"} else law


def as_laws(models: Models) -> list[Law]:
    """Convert each of several models."""
    return [as_law(model) for model in listed_values(models)]


def weighted_models(models: Any, weights: ArrayLike | None) -> tuple[list[Any], Array]:
    """The models as they are, and their weights in the same order."""
    members = listed_values(models)
    return members, check_mixing_weights(weights, len(members), labels=row_labels(models))


def listed_values(models: Any, name: str = "models") -> list[Any]:
    """What a list, a dict or a Series holds for each model."""
    if hasattr(models, "columns") or not isinstance(models, Iterable):
        raise TypeError(f"`{name}` must be a list or a dict, got a {type(models).__name__}.")
    members = list(models.values() if isinstance(models, Mapping) else models)
    if not members:
        raise ValueError(f"`{name}` must hold at least one model.")
    return members


@stored_as("scipy law")
class _SciPyLaw(Law):
    """A distribution with either of SciPy's two interfaces."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._is_classic = hasattr(model, "ppf")

    def ppf(self, q: ArrayLike) -> Array:
        q = as_floats(q, "q")
        return self._model.ppf(q) if self._is_classic else self._model.icdf(q)

    def isf(self, q: ArrayLike) -> Array:
        q = as_floats(q, "q")
        return self._model.isf(q) if self._is_classic else self._model.iccdf(q)

    def cdf(self, x: ArrayLike) -> Array:
        return self._model.cdf(as_floats(x, "x"))

    def sf(self, x: ArrayLike) -> Array:
        x = as_floats(x, "x")
        return self._model.sf(x) if self._is_classic else self._model.ccdf(x)

    def _tails(self) -> tuple[Tail, Tail]:
        return self._probed

    @cached_property
    def _probed(self) -> tuple[Tail, Tail]:
        return Tail.probe(self.ppf, False, self.cdf), Tail.probe(self.isf, True, self.sf)


@stored_as("lattice law")
class _EndlessLattice(_SciPyLaw):
    """A discrete law with infinitely many atoms, whose quantiles come from a table."""

    def __init__(self, model: Any, table: Sample, floors: tuple[float, float]) -> None:
        super().__init__(model)
        self._table = table
        self._floors = floors

    def _tails(self) -> tuple[Tail, Tail]:
        lower, upper = self._table._tails()
        return (
            replace(lower, quantile=self._from_below, floor=self._floors[0]),
            replace(upper, quantile=self._from_above, floor=self._floors[1]),
        )

    def _from_below(self, t: Array) -> Array:
        return np.where(t > 0, self._table.ppf(t), self._model.support()[0])

    def _from_above(self, t: Array) -> Array:
        return np.where(t > 0, self._table.isf(t), self._model.support()[1])


def _unshifted(model: Any) -> tuple[Any, float]:
    """A discrete distribution without its `loc`, and that `loc`. With it, rounding loses atoms."""
    if not hasattr(model, "dist"):
        return model, 0.0
    count, keywords = model.dist.numargs, dict(model.kwds)
    loc = keywords.pop("loc", sum(model.args[count:]))
    return model.dist(*model.args[:count], **keywords), loc


def _tabulate(shifted: Any) -> Law:
    """List the atoms of a law on a lattice, outward from its median."""
    model, loc = _unshifted(shifted)
    law, support, ends = _SciPyLaw(model), model.support(), []
    median = float(law.ppf(0.5))
    for sign, bound in zip((-1, 1), support, strict=True):
        reach, room = 16, abs(bound - median)
        while reach < min(room, _MAX_ATOMS_A_SIDE) and model.pmf(median + sign * reach) > 0:
            reach *= 2
        ends.append(median + sign * min(reach, room))
    atoms = np.arange(ends[0], ends[1] + 1)
    masses = model.pmf(atoms)
    # Where the masses have not underflowed, the table stops short of the tail.
    beyond = (
        float(law.cdf(ends[0] - 1)) if masses[0] > 0 and ends[0] > support[0] else 0.0,
        float(law.sf(ends[1])) if masses[-1] > 0 and ends[1] < support[1] else 0.0,
    )
    if max(beyond) > 1e-5:
        raise ProblemTooLargeError(
            f"`model` spreads over more than {_MAX_ATOMS_A_SIDE:,} atoms on one side of its "
            "median. Use a continuous distribution or a sample in its place."
        )
    floors = [
        max(rest, edge * len(atoms), DEEPEST) if end != bound else DEEPEST
        for rest, edge, end, bound in zip(beyond, masses[[0, -1]], ends, support, strict=True)
    ]
    masses[0] += max(beyond[0], 0.0)
    masses[-1] += max(beyond[1], 0.0)
    table = Sample(atoms + loc, masses)
    if np.isfinite(support).all() and not any(beyond):
        return _reaching(table, support[0] + loc, support[1] + loc)
    return _EndlessLattice(shifted, table, (floors[0], floors[1]))


def _reaching(table: Sample, lowest: float, highest: float) -> Sample:
    """With the ends of the support that are too rare for a float. A jump of ν weighs them."""
    values = np.r_[lowest, table.values, highest]
    is_kept = np.r_[lowest < values[1], np.ones(len(values) - 2, dtype=bool), highest > values[-2]]
    if not (is_kept[0] or is_kept[-1]):
        return table
    rare = np.finfo(float).smallest_subnormal
    return Sample._from_sorted(values[is_kept], np.r_[rare, table.probabilities, rare][is_kept])
