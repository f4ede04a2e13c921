"""The regression of CAT bonds' market spreads on their modelled losses."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet._inputs import as_finite

_OWN_TERMS = {"linear": ("intercept", "slope"), "power": ("gamma", "alpha", "beta")}
Levels = dict[Hashable, list[Any] | None]  # Each covariate's categories, or None for a number.


@dataclass(frozen=True, eq=False)
class SpreadFit:
    """What `fit_spread` returns.

    Attributes
    ----------
    coefficients, standard_errors : pandas.Series
        First the arguments of `CatBond.linear_spread` or `power_spread`, then the effects of
        the covariates. A category's effect is named as in `"region=Japan"`.
    r_squared : float
        The share of variance explained: of the spread, or for "power" of ln(spread − EL).
    form : {"linear", "power"}
        The form that was fitted.
    levels : dict
        Each covariate's categories, the first being the baseline. It is None for a number.

    Examples
    --------
    >>> from skchoquet.applications import fit_spread
    >>> bonds = {"expected_loss": [0.01, 0.02, 0.03, 0.02], "spread": [0.04, 0.06, 0.08, 0.05]}
    >>> fit = fit_spread(bonds | {"region": ["EU", "EU", "EU", "JP"]}, covariates=["region"])
    >>> {name: round(value, 6) for name, value in fit.parameters(region="JP").items()}
    {'intercept': 0.01, 'slope': 2.0}
    """

    coefficients: pd.Series
    standard_errors: pd.Series
    r_squared: float
    form: str
    levels: Levels

    def parameters(self, covariates: Mapping | None = None, /, **named: Any) -> dict[str, float]:
        """The arguments of `linear_spread` or `power_spread`, for a bond with these covariates.

        Returns
        -------
        dict
            The coefficients by name, with the covariates' effects included in `intercept` or
            `gamma`.
        """
        given, names = {**(covariates or {}), **named}, _OWN_TERMS[self.form]
        if set(given) != set(self.levels):
            raise ValueError(f"Give the covariates {list(self.levels)}, got {list(given)}.")
        row = _covariate_terms(pd.DataFrame([given]), self.levels)
        shift = sum(self.coefficients[name] * column[0] for name, column in row.items())
        first, *others = self.coefficients[list(names)]
        first = first + shift if self.form == "linear" else first * np.exp(shift)
        return dict(zip(names, map(float, [first, *others]), strict=True))


def fit_spread(
    bonds: Any, form: Literal["linear", "power"] = "linear", *, covariates: Sequence[Hashable] = ()
) -> SpreadFit:
    """Fit a formula for the spread to a table of bonds, by ordinary least squares.

    The form "linear" is spread = intercept + slope × EL. The form "power" is
    spread = EL + γ PFL^α CEL^β, with CEL = EL/PFL, and is fitted to ln(spread − EL). Covariates
    add to the intercept, or to ln γ. The standard errors assume independent errors of one
    variance, and that of γ comes from the delta method.

    Parameters
    ----------
    bonds : table, or dict of columns
        One row for each bond, with the columns "spread" and "expected_loss" (EL, as a share of the
        limit), and for "power" also "first_loss_probability". All are fractions: 0.02 for 2 %.
    form : {"linear", "power"}, default="linear"
        The formula of `CatBond.linear_spread`, or that of `CatBond.power_spread`.
    covariates : list of column names, optional
        Further columns, such as the region or the season. Numbers enter as they are. Text and
        pandas categories get one effect for each value but the first.

    Returns
    -------
    SpreadFit
        The coefficients, their standard errors and R². Its `parameters` method gives the arguments
        of `CatBond.linear_spread` or `CatBond.power_spread`.

    See Also
    --------
    CatBond : Prices a catastrophe bond on one layer.

    Examples
    --------
    >>> from skchoquet.applications import fit_spread
    >>> bonds = {"expected_loss": [0.01, 0.02, 0.03, 0.04], "spread": [0.04, 0.07, 0.07, 0.1]}
    >>> fit_spread(bonds).coefficients.round(4).to_dict()
    {'intercept': 0.025, 'slope': 1.8}
    """
    if form not in _OWN_TERMS:
        raise ValueError(f"`form` must be 'linear' or 'power', got {form!r}.")
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    needed = ["spread", "expected_loss"] + ["first_loss_probability"] * (form == "power")
    table = _columns(bonds, needed + covariates)
    response, own = _linear_terms(table) if form == "linear" else _power_terms(table)
    levels = {name: _levels(table[name]) for name in covariates}
    effects = _covariate_terms(table, levels)
    if taken := {*effects} & {*_OWN_TERMS[form], "spread"}:
        raise ValueError(f"`covariates` cannot hold a column named {taken.pop()!r}.")
    terms = dict(zip(_OWN_TERMS[form], own, strict=True)) | effects
    estimates, errors, r_squared = _least_squares(terms, response)
    if form == "power":
        estimates[0] = np.exp(estimates[0])
        errors[0] *= estimates[0]
    names = list(terms)
    return SpreadFit(
        pd.Series(estimates, names, name="coefficient"),
        pd.Series(errors, names, name="standard_error"),
        r_squared,
        form,
        levels,
    )


def _columns(bonds: Any, names: list[Any]) -> pd.DataFrame:
    present = list(bonds if isinstance(bonds, Mapping) else getattr(bonds, "columns", ()))
    if missing := [name for name in names if name not in present]:
        raise ValueError(f"`bonds` lacks the columns {missing}. It has {present}.")
    table = pd.DataFrame({name: _column(bonds[name]) for name in names})
    if holes := list(table.columns[table.isna().any()]):
        raise ValueError(f"`bonds` has missing values in the columns {holes}.")
    return table


def _column(values: Any) -> Any:
    """As it is, unless it is of Polars, whose columns pandas reads only through a list."""
    is_foreign = hasattr(values, "to_list") and not isinstance(values, pd.Series)
    return values.to_list() if is_foreign else values


def _share(table: pd.DataFrame, name: str) -> Array:
    values = as_finite(table[name], f"bonds[{name!r}]", 1)
    if values.min() < 0 or values.max() > 1:
        raise ValueError(
            f"`bonds[{name!r}]` must hold fractions, such as 0.02 for 2 %, but runs from "
            f"{values.min():g} to {values.max():g}."
        )
    return values


def _linear_terms(table: pd.DataFrame) -> tuple[Array, list[Array]]:
    return _share(table, "spread"), [np.ones(len(table)), _share(table, "expected_loss")]


def _power_terms(table: pd.DataFrame) -> tuple[Array, list[Array]]:
    spread, loss, first = (_share(table, name) for name in table.columns[:3])
    if (unfit := (spread <= loss) | (loss <= 0) | (loss > first * (1 + 1e-6))).any():
        raise ValueError(
            "The power form needs 0 < expected_loss < spread, and expected_loss at most "
            f"first_loss_probability. That fails in the rows {table.index[unfit][:10].tolist()}."
        )
    return np.log(spread - loss), [np.ones(len(table)), np.log(first), np.log(loss / first)]


def _levels(column: pd.Series) -> list[Any] | None:
    if pd.api.types.is_numeric_dtype(column.infer_objects()):
        return None
    return column.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _covariate_terms(table: pd.DataFrame, levels: Levels) -> dict[Hashable, Array]:
    terms = {}
    for name, known in levels.items():
        if known is None:
            terms[name] = as_finite(table[name], str(name), 1)
            continue
        if unknown := set(table[name]) - set(known):
            raise ValueError(f"No bond had {name}={unknown.pop()!r}. They had {known}.")
        terms |= {f"{name}={level}": (table[name] == level).to_numpy(float) for level in known[1:]}
    return terms


def _least_squares(terms: dict[Any, Array], response: Array) -> tuple[Array, Array, float]:
    """The estimates, their standard errors, and R²."""
    design = np.column_stack(list(terms.values()))
    n_bonds, n_terms = design.shape
    if n_bonds <= n_terms:
        raise ValueError(f"{n_terms} coefficients need more than {n_terms} bonds, got {n_bonds}.")
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    left, singular, right = np.linalg.svd(design / sizes, full_matrices=False)
    if singular[-1] <= 1e-10 * singular[0]:
        tangled = [name for name, part in zip(terms, right[-1], strict=True) if abs(part) > 1e-6]
        raise ValueError(f"The bonds vary too little to determine the coefficients {tangled}.")
    inverse = right.T / singular / sizes[:, None]
    estimates = inverse @ (left.T @ response)
    unexplained = float(np.sum((response - design @ estimates) ** 2))
    errors = np.linalg.norm(inverse, axis=1) * np.sqrt(unexplained / (n_bonds - n_terms))
    variation = n_bonds * response.var() if np.ptp(response) else np.inf
    return estimates, errors, float(1 - unexplained / variation)
