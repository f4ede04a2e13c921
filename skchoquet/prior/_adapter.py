"""The description of a prior that is not ours, worked out from what skfolio's priors expose."""

from dataclasses import replace
from typing import Any

import numpy as np
from skfolio.prior import ReturnDistribution, TimeSeriesFactorModel

from skchoquet._arrays import Array, Indices, Mask
from skchoquet._fitting import fit_prior
from skchoquet._inputs import (
    Dataset,
    Table,
    fill_holes,
    listed,
    warn_of_smoothing,
    warn_of_still_prices,
)
from skchoquet._quiet import quiet
from skchoquet.prior._description import DescribedPrior, Description, Means, Refit, follows_dates
from skchoquet.prior._law import ScenarioLaw
from skchoquet.transport import moments

_STATING_MEANS = ("views", "mu_estimator", "alpha_estimator")  # How such parameters' names end.


def fit_and_describe(
    prior: Any, method: str, data: Dataset, metadata: dict[str, Any]
) -> Description:
    """Fit any prior.

    skfolio's wrappers, such as `EntropyPooling`, cannot take the NaN by which the prior inside them
    marks an asset that cannot be held. They are then fitted on the other assets.
    """
    try:
        fit_prior(prior, method, data, metadata)
    except Exception:
        if (kept := _kept_inside(prior)) is None:
            raise
    else:
        kept = _kept_inside(prior)
        if kept is None or np.isfinite(prior.return_distribution_.mu[kept]).all():
            return describe_and_screen(prior, data.table)
    reasons = describe(prior.prior_estimator_, data.table).excluded
    _fit_on(kept, prior, data, metadata)
    return replace(describe(prior, data.table), excluded=reasons)


def describe_and_screen(prior: Any, table: Table) -> Description:
    """As `describe`, with the warnings of halts and smoothing that only our own priors give."""
    found = describe(prior, table)
    if found.span == 1 and not _has_ours(prior):
        warn_of_still_prices(table)
        warn_of_smoothing(table, found.law.investable_mask)
    return found


def describe(prior: Any, table: Table | None = None) -> Description:
    """What a fitted prior's scenarios are. Without its `table`, their rows may be unknown."""
    if isinstance(prior, DescribedPrior):
        return prior._describe()
    law, parameters = prior.return_distribution_, prior.get_params(deep=False)
    if (inner := _part(prior, "prior_estimator_")) is not None:
        found = _around(law, describe(inner, table), table)
    elif (factors := _part(prior, "factor_prior_estimator_")) is not None:
        found = _of_factor_model(prior, factors, table)
    else:
        found = Description(prior, law, span=getattr(prior, "horizon_", 1))
        found = replace(found, rows=_rows_of(law.returns, table) if found.span == 1 else None)
    states_means = any(v is not None and k.endswith(_STATING_MEANS) for k, v in parameters.items())
    can_refit = found.rows is not None and law.investable_mask is None and not follows_dates(prior)
    return replace(
        _without_holes(found),
        prior=prior,
        stretch=parameters.get("investment_horizon") or found.stretch,
        means=Means.ESTIMATED if states_means else found.means,
        rivals=None,
        paths=None,
        hides_rivals=found.hides_rivals or found.rivals is not None,
        refit=Refit(prior, slice(None)) if can_refit else None,
    )


def _has_ours(prior: Any) -> bool:
    if isinstance(prior, DescribedPrior):
        return True
    return (inner := _part(prior, "prior_estimator_")) is not None and _has_ours(inner)


def _part(prior: Any, name: str) -> Any:
    """The fitted prior that one has under this name, or None."""
    part = getattr(prior, name, None)
    return part if hasattr(part, "return_distribution_") else None


def _around(law: ReturnDistribution, inner: Description, table: Table | None) -> Description:
    """A wrapper's: `BlackLitterman` keeps the scenarios, and `EntropyPooling` reweights them."""
    raw, whole = inner.prior.return_distribution_.returns, inner.law.returns
    is_kept = law.returns is raw or np.array_equal(law.returns, raw, equal_nan=True)
    if not is_kept:
        is_ours = isinstance(inner.prior, DescribedPrior) and len(raw) == len(law.returns)
        rows = inner.rows if is_ours or inner.span > 1 else _rows_of(law.returns, table)
        return replace(inner, law=law, rows=rows, estimated=None)
    if whole is raw:
        return replace(inner, law=law)
    if (p := law.sample_weight) is None:
        return replace(inner, law=replace(law, returns=whole))
    returns = whole - p @ whole + law.mu  # So that views on the means still hold.
    return replace(inner, law=replace(law, returns=returns, covariance=moments(returns, p)[1]))


def _of_factor_model(prior: Any, factor_prior: Any, table: Table | None) -> Description:
    """With the residuals, which `TimeSeriesFactorModel` has in its covariance alone."""
    law = prior.return_distribution_
    lacks_residuals = isinstance(prior, TimeSeriesFactorModel)
    factor_rows = Table(law.factor_model.factor_returns) if lacks_residuals else None
    factors = describe(factor_prior, factor_rows)
    if factors.span > 1:
        raise ValueError(
            f"The factors' scenarios span {factors.span} rows, but {type(prior).__name__} adds the "
            "intercepts and residual variances of one row. Give the assets' own prior that "
            "`horizon` instead."
        )
    if not lacks_residuals:
        return replace(factors, law=law, rows=_rows_of(law.returns, table), excluded={})
    history, rows = law.factor_model.idio_returns, factors.rows
    if rows is None:  # Whole rows are dealt out in turn, so the residuals keep their correlations.
        rows = np.resize(np.random.default_rng(0).permutation(len(history)), len(law.returns))
    residuals = history[rows] - factors.probabilities @ history[rows]
    return replace(factors, law=replace(law, returns=law.returns + residuals), excluded={})


def _without_holes(found: Description) -> Description:
    """With estimates where an asset that can be held lacks scenarios, as before its listing."""
    law = found.law
    is_missing = np.isnan(law.returns)
    if not is_missing.any() or np.isinf(law.returns).any():
        return found
    assets = np.isfinite(law.mu) & (np.count_nonzero(~is_missing, axis=0) >= 2)
    if not (estimated := assets & is_missing.any(axis=0)).any():
        return found
    returns = law.returns.copy()
    returns[:, assets] = fill_holes(returns[:, assets])
    return replace(found, law=replace(law, returns=returns), estimated=estimated)


def _rows_of(scenarios: Array, table: Table | None) -> Indices | None:
    """The rows that the scenarios equal, or else the last rows if they plainly move with them."""
    if table is None or scenarios.shape[1] != table.n_columns:
        return None
    overlap, last = min(len(scenarios), len(table)), np.arange(-len(scenarios), 0)
    if np.array_equal(scenarios[-overlap:], table.values[-overlap:]):
        return last
    known, seen = np.nan_to_num(scenarios), np.nan_to_num(table.values)
    if np.array_equal(known[-overlap:], seen[-overlap:]):
        return last
    places = {row.tobytes(): place for place, row in enumerate(seen, -len(seen))}
    if all(row.tobytes() in places for row in known):
        return np.array([places[row.tobytes()] for row in known])
    first, second = (rows[-overlap:] - rows[-overlap:].mean(axis=0) for rows in (known, seen))
    chance = min(4 / np.sqrt(overlap), 0.95) * np.linalg.norm(first) * np.linalg.norm(second)
    return last if np.vdot(first, second) > chance else None


def _kept_inside(prior: Any) -> Mask | None:
    """The assets that can be held under the prior inside one of skfolio's, if not all can."""
    inner = None if isinstance(prior, DescribedPrior) else _part(prior, "prior_estimator_")
    return None if inner is None else inner.return_distribution_.investable_mask


def _fit_on(kept: Mask, prior: Any, data: Dataset, metadata: dict[str, Any]) -> None:
    masks = {name: mask[:, kept] for name, mask in metadata.items() if name.endswith("_mask")}
    groups = prior.get_params(deep=False).get("groups")
    is_by_place = np.ndim(groups) == 2 and np.shape(groups)[1] == len(kept)
    if is_by_place:
        prior.groups = np.asarray(groups)[:, kept]
    try:
        with quiet():  # The first attempt has said which assets are left out, and why.
            fit_prior(prior, "fit", replace(data, table=data.table.select(kept)), metadata | masks)
    except Exception as error:
        raise ValueError(
            f"The prior inside {type(prior).__name__} left out {listed(data.table.names[~kept])}, "
            f"and the fit without them failed: {error}"
        ) from error
    finally:
        if is_by_place:
            prior.groups = groups
    law = prior.return_distribution_
    wide = ScenarioLaw.of(law.returns, law.sample_weight, kept, None, law.covariance)
    wide.mu[kept] = law.mu
    prior.return_distribution_ = wide
