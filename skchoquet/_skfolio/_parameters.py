"""An optimiser's parameters: their order by asset, and what in them would be lost in silence."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skchoquet._arrays import Mask
from skchoquet._inputs import (
    Labels,
    align,
    align_columns,
    as_floats,
    as_labels,
    as_list,
    is_default,
    listed,
    locate,
    one_column,
    row_labels,
    warn_of_unknown_names,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning

# What an asset gets if it is not named, as in skfolio. None means that all must be named.
_FILLS = {
    "min_weights": 0.0,
    "max_weights": 1.0,
    "threshold_long": 0.0,
    "threshold_short": 0.0,
    "transaction_costs": 0.0,
    "management_fees": 0.0,
    "previous_weights": 0.0,
    "target_weights": 0.0,
    "shrinkage_target": 0.0,
    "risk_budget": 0.0,
    "max_turnover": None,
    "min_acceptable_return": None,
}
_NAN = re.compile(r"(?<![\w.])(nan|NaN)(?![\w.])")  # As Python and pandas print it.


def parameters_of(estimator: Any) -> dict[str, Any]:
    """As `get_params`, with those that a subclass's constructor sets but does not list."""
    return {name: value for name, value in vars(estimator).items() if name[0] != "_" != name[-1]}


def aligned_parameters(
    parameters: Mapping[str, Any], assets: Labels, n_assets: int | None = None
) -> dict[str, Any]:
    """Those parameters that skfolio would misread, each in a form that it reads rightly.

    It matches a dict to names that are strings, and takes everything else by position.
    """
    has_names = assets is not None and all(isinstance(name, str) for name in as_list(assets))
    changes: dict[str, Any] = {}
    for name, fill in _FILLS.items():
        value: Any = parameters.get(name)
        if is_table := hasattr(value, "columns"):
            value = one_column(value)
        if isinstance(value, Mapping) and (assets is None or (has_names and fill is not None)):
            continue
        is_for_sales = name in ("previous_weights", "transaction_costs") and has_names
        if (
            is_for_sales
            and isinstance(value, pd.Series)
            and not _matches(value, assets, name).all()
        ):
            changes[name] = value.to_dict()  # So that skfolio sells what has left the universe.
        elif is_table or isinstance(value, Mapping | pd.Series | np.ma.MaskedArray):
            changes[name] = as_floats(align(value, assets, name, fill=fill, extra=True), name)
    if isinstance(held := parameters.get("previous_weights"), Real) and n_assets is not None:
        changes["previous_weights"] = np.full(n_assets, float(held))  # `Portfolio` takes no scalar.
    if isinstance(groups := parameters.get("groups"), pd.Series):
        groups = align(groups, assets, "groups", fill="", extra=True)
        is_named = has_names and not is_default(groups.index)
        changes["groups"] = groups.to_dict() if is_named else groups.to_numpy()[None]
    elif hasattr(groups, "columns"):
        changes["groups"] = np.asarray(align_columns(groups, assets, "groups", fill=""))
    if hasattr(left := parameters.get("left_inequality"), "columns"):
        matrix = align_columns(left, assets, "left_inequality", fill=0.0)
        changes["left_inequality"] = as_floats(matrix, "left_inequality")
        right = parameters.get("right_inequality")
        changes["right_inequality"] = align(right, row_labels(left), "right_inequality")
    fallbacks = parameters.get("fallback")
    listing = fallbacks if isinstance(fallbacks, list | tuple) else [fallbacks]
    twins = [_aligned_twin(fallback, assets) for fallback in listing]
    if any(twin is not fallback for twin, fallback in zip(twins, listing, strict=True)):
        changes["fallback"] = twins
    nested = parameters.get("portfolio_params")
    if nested and (inner := aligned_parameters(nested, assets)):
        changes["portfolio_params"] = nested | inner
    return changes


def _aligned_twin(estimator: Any, assets: Labels) -> Any:
    changes = (
        aligned_parameters(parameters_of(estimator), assets) if hasattr(estimator, "fit") else {}
    )
    return clone(estimator).set_params(**changes) if changes else estimator


def warn_of_unknown_assets(parameters: Mapping[str, Any], assets: Labels) -> None:
    """Warn of names in a dict or a Series that are no assets.

    It is an error if none is one, unless a dict names only a few, which a selector may all drop.
    Holdings in `previous_weights` that have left the universe are sold, if skfolio can read their
    names, so only those that differ from a column in case or in spaces are doubted.
    """
    for name in (*_FILLS, "groups"):
        value = parameters.get(name)
        value = one_column(value) if name != "groups" and hasattr(value, "columns") else value
        if assets is None or not isinstance(value, Mapping | pd.Series):
            continue
        given, is_known = as_labels(value.keys()), _matches(value, assets, name)
        is_dict = isinstance(value, Mapping)
        is_held = name == "previous_weights" and (is_dict or is_known.any())
        if is_held and assets.inferred_type == "string":
            unheld = {key.strip().lower() for key in assets.difference(given, sort=False)}
            is_known |= np.array([str(key).strip().lower() not in unheld for key in given], bool)
        is_partial = is_held or (is_dict and len(given) < len(assets))
        warn_of_unknown_names(given, is_known, assets, name, needs_one=not is_partial)


def _matches(value: Mapping | pd.Series, assets: Labels, name: str) -> Mask:
    """For each entry, whether it is for one of the assets."""
    if isinstance(value, Mapping):
        known = set(() if assets is None else assets.tolist())
        return np.array([key in known for key in value], dtype=bool)
    places = locate(value.index, assets, name, partial=True, extra=True)
    return np.isin(np.arange(len(value)), np.arange(len(value)) if places is None else places)


def require_no_nan(parameters: Mapping[str, Any]) -> None:
    """Raise a ValueError that names a parameter with a NaN. A solver would drop that limit."""
    for name, value in parameters.items():
        if value is None or name == "groups":
            continue
        if name == "linear_constraints" and any(_NAN.search(str(line)) for line in np.ravel(value)):
            raise ValueError(f"`linear_constraints` contains NaN: {value!r}.")
        if _has_nan(value):
            raise ValueError(f"`{name}` contains NaN or a missing value. For no limit, pass None.")
    if isinstance(budget := parameters.get("budget"), Real) and np.isinf(float(budget)):
        raise ValueError("`budget` must be finite. For no budget, pass None.")


def _has_nan(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return bool(value != value)
    if isinstance(value, Mapping):
        return any(map(_has_nan, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_has_nan, value))
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return bool(np.ma.is_masked(value) or pd.isna(np.asarray(value)).any())
    return value is pd.NA


def warn_of_dropped_limits(parameters: Mapping[str, Any], assets: pd.Index, kept: Mask) -> None:
    """Warn of what aligned `parameters` ask for an asset that the prior has left out."""

    def by_asset(name: str, fill: float) -> np.ndarray:
        value = parameters.get(name)
        if isinstance(value, Mapping):
            value = [value.get(asset, fill) for asset in assets]
        is_sized = value is not None and np.size(value) in (1, len(assets))
        return np.broadcast_to(as_floats(value if is_sized else fill, name).ravel(), len(assets))

    asks = {"min_weights": by_asset("min_weights", 0) > 0}
    asks["max_weights"] = by_asset("max_weights", 1) < 0
    asks |= {name: by_asset(name, 0) != 0 for name in ("target_weights", "risk_budget")}
    if (left := parameters.get("left_inequality")) is not None and np.ndim(left) == 2:
        asks["left_inequality"] = np.resize(np.any(left, axis=0), len(assets))
    if (equations := parameters.get("linear_constraints")) is not None:
        text = " ".join(map(str, np.ravel(equations)))
        asks["linear_constraints"] = np.array([is_named_in(asset, text) for asset in assets])
    for name, is_asked in asks.items():
        if (is_dropped := is_asked & ~kept).any():
            warn(
                f"The prior left out {listed(assets[is_dropped])}, so they get a weight of 0 "
                f"whatever `{name}` asks for them.",
                ParameterWarning,
            )


def is_named_in(name: Any, equations: str) -> bool:
    return re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", equations) is not None
