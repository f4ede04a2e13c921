"""From cvxpy's expressions to a standard form.

cvxpy's own compiler takes longer than a small problem takes to solve. So the few atoms that
skfolio's common constraints use are read here directly, and only the rest is left to cvxpy.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from skchoquet._arrays import Array, Indices
from skchoquet._solver._program import Program
from skchoquet._solver.backends._affine import Affine
from skchoquet._solver.backends._form import StandardForm

Value = Affine | Array
_BOUNDING_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds"}


class _UnknownError(Exception):
    """Something that only cvxpy can compile, or can refuse with a reason."""


class Template:
    """Reads a program once, with a column for each parameter, and then only fills those in.

    Where a parameter multiplies a variable, as under a ratio, each value needs a new reading.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._reader = program, _Reader(keeps_parameters=True)

    @cached_property
    def _blank(self) -> StandardForm | None:
        return self._reader.read(self._program)

    def form(self) -> StandardForm | None:
        """The form at the parameters' present values, or None if it needs cvxpy's compiler."""
        blank, parameters = self._blank, self._reader.parameters
        if blank is not None and not parameters:
            return blank
        if blank is not None:
            values, is_free = np.zeros(blank.size), np.ones(blank.size, dtype=bool)
            for parameter, columns in parameters.items():
                values[columns], is_free[columns] = parameter.value, False
            if np.isfinite(values).all():
                return blank.fixing(is_free, values)
        return _Reader(keeps_parameters=False).read(self._program)


def compile_with_cvxpy(program: Program, problem: cp.Problem) -> StandardForm | None:
    """The form of `problem`, the program without its risks, unless it needs cones or integers."""
    variables = problem.variables()
    # cvxpy stores a symmetric or diagonal matrix, say, in fewer columns than it has entries.
    if any(_attributes(variable) - _BOUNDING_ATTRIBUTES for variable in variables):
        return None
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    starts, n_equalities = dict(data["param_prob"].var_id_to_col), data["dims"].zero
    for reduction in reversed(chain.reductions):  # Since 1.9, a bounded variable gets a new id.
        for old, (new, *_) in getattr(reduction, "var_id_map", {}).items():
            if new in starts:
                starts[old] = starts[new]
    is_linear = n_equalities + data["dims"].nonneg == len(data["b"])
    if not (is_linear and all(variable.id in starts for variable in variables)):
        return None
    matrix, index = sparse.coo_array(data["A"]), np.arange(len(data["b"]))
    rows = Affine(matrix.row.astype(np.intp), matrix.col.astype(np.intp), -matrix.data, data["b"])
    rows = rows.merged(len(data["c"]))
    return StandardForm(
        float(inverse[-1]["offset"]),
        data["c"],
        sparse.csr_array(data["P"]) if "P" in data and data["P"].nnz else None,
        program.budgets,
        rows.take(index[:n_equalities]),
        rows.take(index[n_equalities:]),
        [],
        *_layout(program, {v: starts[v.id] + np.arange(v.size) for v in variables}),
        lambda: compiled_places(data),
    )


def compiled_places(data: dict[str, Any]) -> dict[int, Indices]:
    """The rows that cvxpy's compiler gave to each constraint, by its id."""
    constraints = data["param_prob"].constraints
    ends = np.cumsum([constraint.size for constraint in constraints])
    return {c.id: np.arange(end - c.size, end) for c, end in zip(constraints, ends, strict=True)}


def _attributes(variable: cp.Variable) -> set[str]:
    return {k for k, value in variable.attributes.items() if not (value is None or value is False)}


def _layout(
    program: Program, columns: dict[cp.Variable, Indices]
) -> tuple[Indices, list[Indices], list[int], Callable[[Array], dict[cp.Variable, Array]]]:
    return (
        columns[program.weights],
        [np.concatenate([columns[v] for v in term.exposure]) for term in program.terms],
        [columns[term.epigraph][0] for term in program.terms],
        lambda x: {v: x[place].reshape(v.shape, order="F") for v, place in columns.items()},
    )


class _Reader:
    """Walks expressions of scalars and vectors. A convex atom becomes a helper above its value."""

    def __init__(self, keeps_parameters: bool) -> None:
        self.size, self._keeps_parameters = 0, keeps_parameters
        self.parameters: dict[cp.Parameter, Indices] = {}
        self.columns: dict[cp.Variable, Indices] = {}
        self.equalities: list[Affine] = []
        self.inequalities: list[Affine] = []
        self.cones: list[Affine] = []
        self._helpers: list[Indices] = []
        self._two_sided: list[Indices] = []  # Columns that may gain from a move either way.
        self._squares: dict[int, Affine] = {}  # Helpers that stand for a sum of squares.
        self._n_definitions = 0  # The rows in which a helper has a positive coefficient.
        self._seen: dict[int, Value] = {}
        self._stated: dict[int, Affine] = {}  # The rows of each constraint, by its id.

    def read(self, program: Program) -> StandardForm | None:
        try:
            with np.errstate(all="ignore"):
                return self._form(program)
        except _UnknownError:
            return None

    def _form(self, program: Program) -> StandardForm:
        for variable in program.needed_variables():
            self.value(variable)
        objective = _as_affine(self.value(program.objective))
        for constraint in program.constraints:
            self._constrain(constraint)
        linear = objective.dense(self.size)[0]
        equalities = Affine.stack(self.equalities).merged(self.size)
        inequalities = Affine.stack(self.inequalities).merged(self.size)
        numbers = [
            linear,
            objective.offset,
            equalities.offset,
            equalities.value,
            inequalities.value,
        ]
        curved = [*self.cones, *self._squares.values()]
        numbers += [part for rows in curved for part in (rows.value, rows.offset)]
        if not (
            np.isfinite(np.concatenate(numbers)).all() and (inequalities.offset > -np.inf).all()
        ):
            raise _UnknownError
        constant, quadratic = float(objective.offset[0]), None
        if self._helpers:
            self._check_convexity(linear, equalities, inequalities)
        if self._squares:
            constant, quadratic = self._expand_squares(constant, linear)
        return StandardForm(
            constant,
            linear,
            quadratic,
            program.budgets,
            equalities,
            inequalities,
            self.cones,
            *_layout(program, self.columns),
            self._places,
        )

    def _places(self) -> dict[int, Indices]:
        blocks = [*self.equalities, *self.inequalities]
        sizes = [block.size for block in blocks] + [1] * len(self.cones)
        pairs = zip(
            [*blocks, *self.cones], np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False
        )
        rows = {id(block): place for block, place in pairs}
        return {key: rows[id(block)] for key, block in self._stated.items()}

    def value(self, expression: Any) -> Value:
        key = id(expression)
        if key not in self._seen:
            self._seen[key] = self._evaluate(expression)
        return self._seen[key]

    def _evaluate(self, expression: Any) -> Value:
        kind = type(expression).__name__
        if kind == "Parameter" and self._keeps_parameters:
            return self._parameter(expression)
        if kind in ("Constant", "Parameter"):
            return _as_numbers(expression.value)
        if kind == "Variable":
            return self._variable(expression)
        if not (rule := _RULES.get(kind)):
            if expression.variables() or (self._keeps_parameters and expression.parameters()):
                raise _UnknownError
            return _as_numbers(expression.value)
        args = [self.value(arg) for arg in expression.args]
        if Affine not in map(type, args):
            return _as_numbers(expression.numeric(args))
        if len(expression.shape) > 1:
            raise _UnknownError
        result = rule(self, expression, *args)
        if result.size != expression.size:  # An `axis` has changed what the atom means.
            raise _UnknownError
        return result

    def _variable(self, variable: cp.Variable) -> Affine:
        attributes = _attributes(variable)
        if len(variable.shape) > 1 or attributes - {"nonneg"}:
            raise _UnknownError
        result = self._new_columns(variable.size)
        self.columns[variable] = result.column
        if attributes:
            self.inequalities.append(result)
        return result

    def _parameter(self, parameter: cp.Parameter) -> Affine:
        result = self._new_columns(parameter.size)
        self.parameters[parameter] = result.column
        if len(parameter.shape) > 1 or parameter.is_complex():
            raise _UnknownError
        return result

    def _constrain(self, constraint: Any) -> None:
        kind = type(constraint).__name__
        if kind not in ("Inequality", "Equality", "NonNeg", "Zero", "SOC"):
            raise _UnknownError
        if any(len(arg.shape) > 1 for arg in constraint.args):
            raise _UnknownError
        *lesser, greater = (_as_affine(self.value(arg)) for arg in constraint.args)
        if kind == "SOC":
            rows = Affine.stack([*lesser, greater])
            self.cones.append(rows)
            self._two_sided.append(rows.column)
        else:
            rows = greater.plus(lesser[0].times(-1.0)) if lesser else Affine(*greater)
            (self.equalities if kind in ("Equality", "Zero") else self.inequalities).append(rows)
        self._stated[constraint.id] = rows

    def _new_columns(self, size: int) -> Affine:
        self.size += size
        return Affine.selecting(np.arange(self.size - size, self.size))

    def _new_helper(self, size: int) -> Affine:
        helper = self._new_columns(size)
        self._helpers.append(helper.column)
        return helper

    def maximum(self, size: int, parts: Sequence[Value]) -> Affine:
        helper = self._new_helper(size)
        self.inequalities += [helper.plus(_as_affine(part).times(-1.0)) for part in parts]
        self._n_definitions += size * len(parts)
        return helper

    def absolute(self, x: Affine) -> Affine:
        return self.maximum(x.size, [x, x.times(-1.0)])

    def norm(self, atom: Any, x: Affine) -> Affine:
        if atom.p != 2:
            raise _UnknownError
        helper = self._new_helper(1)
        size = np.abs(x.value).max(initial=0.0) or 1.0  # So that the helper is of unit size.
        self.cones.append(Affine.stack([helper, x.times(1 / size)]))
        self._two_sided.append(x.column)
        return helper.times(size)

    def squares(self, _: Any, x: Value, divisor: Value) -> Affine:
        if isinstance(divisor, Affine) or not isinstance(x, Affine) or divisor <= 0:
            raise _UnknownError
        helper = self._new_helper(1)
        self._squares[helper.column[0]] = x.times(divisor**-0.5)
        self._two_sided.append(x.column)
        return helper

    def _check_convexity(self, linear: Array, equalities: Affine, inequalities: Affine) -> None:
        """A helper equals its atom only if nothing gains from a larger one."""
        is_helper = np.zeros(self.size, dtype=bool)
        is_helper[np.concatenate(self._helpers)] = True
        rising = np.count_nonzero(is_helper[inequalities.column] & (inequalities.value > 0))
        if (
            (linear[is_helper] < 0).any()
            or is_helper[np.concatenate([equalities.column, *self._two_sided])].any()
            or rising != self._n_definitions
            or np.isin(list(self._squares), inequalities.column).any()
        ):
            raise _UnknownError

    def _expand_squares(self, constant: float, linear: Array) -> tuple[float, sparse.csr_array]:
        """Move the sums of squares out of `linear`, and into a quadratic term."""
        roots = Affine.stack([x.times(linear[k] ** 0.5) for k, x in self._squares.items()])
        linear += 2 * roots.pull(roots.offset, self.size)
        linear[list(self._squares)] = 0
        matrix = roots.matrix(self.size)
        return constant + float(roots.offset @ roots.offset), sparse.csr_array(
            2 * matrix.T @ matrix
        )


def _as_numbers(value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype == float:
        return value
    if value is None or sparse.issparse(value) or np.iscomplexobj(value):
        raise _UnknownError
    return np.asarray(value, dtype=float)


def _as_affine(value: Value) -> Affine:
    return value if isinstance(value, Affine) else Affine.constant(value.reshape(-1))


def _add(_: _Reader, __: Any, *parts: Value) -> Affine:
    first, *others = sorted(parts, key=lambda part: not isinstance(part, Affine))
    return reduce(Affine.plus, others, _as_affine(first))


def _split(a: Value, b: Value) -> tuple[Affine, Array]:
    """The variable and the constant factor of a product."""
    if isinstance(a, Affine) and not isinstance(b, Affine):
        return a, b
    if isinstance(b, Affine) and not isinstance(a, Affine):
        return b, a
    raise _UnknownError


def _matrix_product(_: _Reader, __: Any, a: Value, b: Value) -> Affine:
    x, matrix = _split(a, b)
    if matrix.ndim == 2:
        return x.after(matrix.T if x is a else matrix)
    return x.times(matrix).total() if matrix.ndim else x.times(matrix)


def _divide(_: _Reader, __: Any, x: Value, divisor: Value) -> Affine:
    if isinstance(divisor, Affine):
        raise _UnknownError
    return _as_affine(x).times(1 / divisor)


def _index(_: _Reader, atom: Any, x: Affine) -> Affine:
    rows = np.ravel(atom.numeric([np.arange(x.size)])).astype(np.intp)
    if len(np.unique(rows)) < len(rows):
        raise _UnknownError
    return x.take(rows)


_RULES: dict[str, Callable[..., Affine]] = {
    "AddExpression": _add,
    "NegExpression": lambda _, atom, x: x.times(-1.0),
    "multiply": lambda _, atom, a, b: Affine.times(*_split(a, b)),
    "MulExpression": _matrix_product,
    "DivExpression": _divide,
    "Promote": lambda _, atom, x: x.repeated(atom.size),
    "Sum": lambda _, atom, x: x.total(),
    "reshape": lambda _, atom, x: x,
    "index": _index,
    "special_index": _index,
    "Hstack": lambda _, atom, *parts: Affine.stack([_as_affine(part) for part in parts]),
    "abs": lambda reader, atom, x: reader.absolute(x),
    "norm1": lambda reader, atom, x: reader.absolute(x).total(),
    "maximum": lambda reader, atom, *parts: reader.maximum(atom.size, parts),
    "minimum": lambda reader, atom, *parts: reader.maximum(
        atom.size, [_as_affine(part).times(-1.0) for part in parts]
    ).times(-1.0),
    "Pnorm": _Reader.norm,
    "PnormApprox": _Reader.norm,
    "quad_over_lin": _Reader.squares,
}
