"""A prior that sees only some of the training rows."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from skfolio.prior import BasePrior
from skfolio.utils.tools import check_estimator
from sklearn.utils.metadata_routing import process_routing

from skchoquet._inputs import Dataset, Table, check_count, require_time_order, spell
from skchoquet.prior._adapter import describe, fit_and_describe
from skchoquet.prior._base import WrapperPrior
from skchoquet.prior._description import Description
from skchoquet.prior._sample import SamplePrior


class WindowPrior(WrapperPrior):
    """Fit a prior on the most recent observations, or on a range of dates.

    It sees only the observations passed to `fit`, so in a backtest it cannot look ahead.

    Parameters
    ----------
    prior_estimator : BasePrior, optional
        The prior to fit. The default is the observations themselves, with their sample moments.
    window_size : int, optional
        Keep this many of the latest observations from `start` to `end`. It is an error if there are
        fewer.
    start, end : date, str or int, optional
        Dates include both ends, as in `X.loc[start:end]`, so `start="2008", end="2008"` is the
        whole year. Integers are positions, as in `X[start:end]`.
    min_observations : int, default=2
        The smallest number of observations to accept.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        That of the fitted `prior_estimator_`.
    prior_estimator_ : BasePrior
        The fitted prior.
    horizon_ : int
        The horizon of its scenarios, in observations.
    excluded_ : dict
        The assets that it left out, each with the reason.

    See Also
    --------
    skchoquet.WassersteinBarycenterPrior : Merges several priors into one.
    skchoquet.MaxminPortfolio : Minimises the risk under the worst of several models.

    References
    ----------
    Yannacopoulos (2021), *Decision Theory and Optimal Transport*, slides, for the rival models
    that such periods can stand for.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.prior import WindowPrior
    >>> X = prices_to_returns(load_sp500_dataset())
    >>> WindowPrior(start="2008", end="2008").fit(X).return_distribution_.returns.shape
    (253, 20)
    """

    _seen: slice | None = None  # The window's rows. Earlier pickles do not have them.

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

    def _parts(self) -> dict[str, BasePrior]:
        return {"prior_estimator": self.prior_estimator or SamplePrior()}

    def _learn(self, data: Dataset) -> None:
        if isinstance(self.prior_estimator, numbers.Integral):
            raise TypeError(
                f"The first argument is a prior. Write `window_size={self.prior_estimator}`."
            )
        data.require_rows_in_step("A window must cut them alike.")
        window = data.take(rows := self._window(data.table))
        routed = process_routing(self, "fit", **window.metadata).prior_estimator.fit
        prior = check_estimator(self.prior_estimator, SamplePrior(), BasePrior)
        inner = fit_and_describe(prior, "fit", window, routed)
        self._exclude(inner.left_out(data.table, inner.name))
        self.prior_estimator_, self.horizon_ = prior, inner.span
        if inner.rows_a_year is not None:
            self.annualization_factor_ = inner.rows_a_year
        self.return_distribution_, self._seen = prior.return_distribution_, rows

    def _describe(self) -> Description:
        """That of the prior inside, with its rows counted from the end of the whole table."""
        own = super()._describe()
        if not hasattr(self, "_history"):  # Format 1 kept no rows.
            return replace(describe(self.prior_estimator_), prior=self, rows=None, refit=None)
        table = self._history.table
        seen = self._seen or self._window(table)
        inner = describe(self.prior_estimator_, table.take(seen))
        if own.law is not self.prior_estimator_.return_distribution_:  # A subclass has changed it.
            inner = replace(inner, law=own.law, rivals=None, refit=None, paths=None)
        found = inner.followed_by(len(table) - seen.stop)
        if found.refit is not None:
            part = range(len(table))[seen][found.refit.rows]
            found = replace(found, refit=found.refit._replace(rows=slice(part.start, part.stop)))
        return replace(found, prior=self, calendar=own.calendar, excluded=own.excluded)

    def _follows_dates(self) -> bool:
        return any(edge is not None for edge in (self.window_size, self.start, self.end))

    def _window(self, table: Table) -> slice:
        require_time_order(table, "a window")
        span: slice | None = slice(self.start, self.end)
        if not all(b is None or isinstance(b, numbers.Integral) for b in (self.start, self.end)):
            span = table.calendar.between(self.start, self.end)
        if span is None:
            raise ValueError("Dates in `start` or `end` need `X` to have a DatetimeIndex.")
        rows = np.arange(len(table))[span]
        needed = check_count(self.min_observations, "min_observations")
        if self.window_size is not None:
            size = check_count(self.window_size, "window_size")
            rows, needed = rows[-size:], max(needed, size)
        if len(rows) < needed:
            first, last = table.calendar.first, table.calendar.last
            period = "" if first is None else f", from {spell(first)} to {spell(last)}"
            raise ValueError(
                f"{self!r} needs {needed} rows but has only {len(rows)} of the "
                f"n_samples={len(table)} training rows{period}. Change the window, or train on "
                "more data."
            )
        return slice(rows[0], rows[-1] + 1)
