"""A constraint on the weights w, rewritten for their multiple y = factor × w.

g(w) ≤ 0 is factor × g(y/factor) ≤ 0. Where g is built of atoms that scale as their arguments do,
that only multiplies each added constant by the factor. The tree shows whether it is; no number of
probes could.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

# One argument is a fixed coefficient, and the atom scales as the other does.
_PRODUCTS = {"MulExpression", "multiply", "DivExpression", "conv", "convolve", "kron", "dotsort"}
# With the affine atoms, these scale as all their arguments do together.
_HOMOGENEOUS = {
    *("abs", "maximum", "minimum", "max", "min", "cummax", "sum_largest"),
    *("norm1", "norm_inf", "Pnorm", "PnormApprox", "normNuc", "sigma_max", "lambda_max"),
    *("quad_over_lin", "MatrixFrac", "geo_mean", "GeoMean", "GeoMeanApprox", "rel_entr"),
}
_SCALE_FREE = {"nonneg", "nonpos", "pos", "neg", "symmetric", "diag", "PSD", "NSD"}


class _NotHomogeneousError(Exception):
    """Its argument names the part that does not scale."""


def on_multiple(constraint: cp.Constraint, factor: cp.Expression) -> cp.Constraint:
    """The same constraint on the true weights. A hook's own variables become multiples too."""
    try:
        return constraint.copy([_perspective(side, factor) for side in constraint.args])
    except _NotHomogeneousError as error:
        raise ValueError(
            "Risk budgets are solved for a multiple of the weights, so both sides of a constraint "
            f"must scale alike, and {error} in `add_constraints` does not. Use sums, absolute "
            "values, maxima, norms and `sum_squares`."
        ) from None


def is_homogeneous(expression: cp.Expression) -> bool:
    """Whether it is certain to double when the weights do."""
    factor = cp.Variable(nonneg=True)
    try:
        return all(v is not factor for v in _perspective(expression, factor).variables())
    except _NotHomogeneousError:
        return False


def _perspective(expression: cp.Expression, factor: cp.Expression) -> cp.Expression:
    if not expression.variables():
        return _scaled_constant(expression, factor)
    if isinstance(expression, cp.Variable):
        attributes = expression.attributes.items()
        given = {name for name, value in attributes if value is not None and value is not False}
        if given - _SCALE_FREE:
            raise _NotHomogeneousError(f"a variable with {sorted(given - _SCALE_FREE)}")
        return expression
    kind, args = type(expression).__name__, expression.args
    if kind in _PRODUCTS:
        return expression.copy([_perspective(a, factor) if a.variables() else a for a in args])
    if kind in _HOMOGENEOUS or isinstance(expression, AffAtom):
        return expression.copy([_perspective(arg, factor) for arg in args])
    raise _NotHomogeneousError(f"`{kind}`")


def _scaled_constant(constant: cp.Expression, factor: cp.Expression) -> cp.Expression:
    value = constant.value
    value = value.toarray() if sparse.issparse(value) else np.asarray(value, dtype=float)
    infinite = np.where(np.isinf(value), value, 0.0)
    finite = np.where(np.isinf(value), 0.0, value)
    if not finite.any():
        return constant
    return finite * factor + infinite if infinite.any() else finite * factor
