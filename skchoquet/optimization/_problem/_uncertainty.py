"""skfolio's uncertainty sets, for the assets and the span of a prior's scenarios."""

from dataclasses import replace
from typing import Any

from skfolio.uncertainty_set import UncertaintySet

from skchoquet._inputs import Dataset, fill_holes
from skchoquet._skfolio import fit_part
from skchoquet.prior import Description, describe


def fit_uncertainty(part: Any, method: str, data: Dataset, routed: Any, prior: Description) -> None:
    """Fit a set's estimator on the assets that can be held, with their holes estimated."""
    mask, law = prior.law.investable_mask, prior.law.investable_subset(slim=True)
    table = data.table if mask is None else data.table.select(mask)
    if not table.is_whole.all() and part.get_params().get("prior_estimator", True) is None:
        table = table.with_values(fill_holes(table.values))
    fit_part(part, method, table.frame(), data.y, routed, return_distribution=law)


def uncertainty_set(part: Any, prior: Description, n_rows: float) -> Any:
    """A fitted estimator's set, for the span of the prior's moments; or None.

    Over h rows, a mean, a covariance and their errors are all h times those of one row. A set
    without a prior of its own was made from this one. skfolio counts each scenario of a set's
    prior as an observation, but simulated ones know no more than the `n_rows` of their model.
    """
    if part is None:
        return None
    found, own = part.uncertainty_set_, getattr(part, "prior_estimator_", None)
    if own is None or not isinstance(found, UncertaintySet):
        return found
    theirs = describe(own)
    rows = prior.span * prior.stretch / (theirs.span * theirs.stretch)
    if not theirs.is_given and getattr(part, "n_eff", None) is None:
        rows *= max(len(theirs.law.returns) * theirs.span / (theirs.n_rows or n_rows), 1) ** 0.5
    return found if rows == 1 else replace(found, geometry=rows * found.geometry)
