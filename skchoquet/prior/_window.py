"""A prior that sees only some of the training rows."""

import numbers
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior, ReturnDistribution
from skfolio.utils.tools import check_estimator
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from skchoquet._arrays import Indices
from skchoquet._inputs import check_count
from skchoquet._returns import check_returns, fit_prior, forget_fit, take_rows
from skchoquet.prior._sample import SamplePrior


class WindowPrior(BasePrior):
    """Fit a prior on the last rows of the training data, or on a range of dates.

    It sees only the rows passed to `fit`, so in a backtest it cannot look ahead.

    Parameters
    ----------
    prior_estimator : BasePrior, optional
        The prior to fit. The default is the rows themselves, with their sample moments.
    window_size : int, optional
        Keep this many last rows, of those from `start` to `end`. Fewer is an error.
    start, end : date, str or int, optional
        Dates include both ends, as in `X.loc[start:end]`, so `start="2008", end="2008"` is the
        whole year. Integers are positions, as in `X[start:end]`.
    min_observations : int, default=2
        The fewest rows to accept.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        That of the fitted `prior_estimator_`.
    prior_estimator_ : BasePrior
        The fitted prior.
    """

    return_distribution_: ReturnDistribution

    def __init__(
        self,
        prior_estimator: BasePrior | None = None,
        window_size: int | None = None,
        *,
        start: Any = None,
        end: Any = None,
        min_observations: int = 2,
    ) -> None:
        self.prior_estimator = prior_estimator
        self.window_size = window_size
        self.start = start
        self.end = end
        self.min_observations = min_observations

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Fit the prior on the window's rows of `X`, of `y`, and of any per-row metadata."""
        forget_fit(self)
        if isinstance(self.prior_estimator, numbers.Integral):
            raise TypeError(
                f"The first argument is a prior. Write `window_size={self.prior_estimator}`."
            )
        routed = process_routing(self, "fit", **fit_params).prior_estimator.fit
        table = check_returns(self, X)
        rows = self._rows(table)
        params = {name: take_rows(value, rows, len(table)) for name, value in routed.items()}
        if "sample_weight" in params and len(routed["sample_weight"]) != len(table):
            raise ValueError(f"`sample_weight` must have one entry for each of {len(table)} rows.")
        if y is not None and len(np.asarray(y)) != len(table):
            raise ValueError(f"`y` has {len(np.asarray(y))} rows, but `X` has {len(table)}.")
        prior = check_estimator(self.prior_estimator, SamplePrior(), BasePrior)
        table, y = (take_rows(data, rows, len(table)) for data in (table, y))
        fit_prior(prior, "fit", table, y, Bunch(fit=params))
        self.prior_estimator_ = prior
        self.return_distribution_ = prior.return_distribution_
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the prior."""
        prior = SamplePrior() if self.prior_estimator is None else self.prior_estimator
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(prior_estimator=prior, method_mapping=mapping)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "return_distribution_")

    def _rows(self, X: Any) -> Indices:
        span = slice(self.start, self.end)
        is_dated = isinstance(getattr(X, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
        if is_dated and not X.index.is_monotonic_increasing:
            raise ValueError("The dates of `X` must be in increasing order.")
        if not all(b is None or isinstance(b, numbers.Integral) for b in (self.start, self.end)):
            if not is_dated:
                raise ValueError("Dates in `start` or `end` need `X` to have a DatetimeIndex.")
            span = X.index.slice_indexer(self.start, self.end)
        rows = np.arange(len(X))[span]
        needed = check_count(self.min_observations, "min_observations")
        if self.window_size is not None:
            size = check_count(self.window_size, "window_size")
            rows, needed = rows[-size:], max(needed, size)
        if len(rows) < needed:
            dates = f", from {X.index[0]} to {X.index[-1]}" if is_dated else ""
            raise ValueError(
                f"{self!r} needs {needed} rows but has only {len(rows)} of the n_samples={len(X)} "
                f"training rows{dates}. Change the window, or train on more data."
            )
        return rows
