"""What our priors share: they keep their rows, so that `partial_fit` gives what one `fit` gives."""

from abc import abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Indices
from skchoquet._fitting import forget_fit, require_same_parameters, undone_on_error
from skchoquet._inputs import (
    Dataset,
    known_calendar,
    reads_dataset,
    rows_in_time,
    screen_columns,
    validate_fit_data,
    warn_of_exclusions,
    warn_of_overlap,
)
from skchoquet.prior._description import DescribedPrior, Description


class RowsPrior(DescribedPrior):
    """A subclass sets `return_distribution_` in `_learn`, from all the rows seen."""

    horizon_: int = 1  # The rows that one scenario spans.
    _counted: Indices | None = None  # The rows that it learned from, if it left some out.
    _fitted_with: dict[str, Any] | None = None  # The parameters of the last fit.

    @abstractmethod
    def _learn(self, data: Dataset) -> None: ...

    def _exclude(self, excluded: dict[Any, str]) -> None:
        """Record the assets that are left out, each with its reason, and say so."""
        self.excluded_ = excluded
        warn_of_exclusions(excluded)

    def _in_time_order(self, data: Dataset) -> Dataset:
        """For a prior that follows time: the rows without exact copies or a footer, or an error."""
        rows = rows_in_time(data.table, "a prior that follows time")
        self._counted = None if rows is None else rows - len(data.table)
        return data if rows is None else data.take(rows)

    def _fit(self, X: Any, y: Any, metadata: dict[str, Any]) -> Self:
        forget_fit(self)
        year = getattr(self, "annualization_factor", None)
        data = validate_fit_data(self, X, y, metadata, annualization_factor=year).private()
        self._learn(data)
        parameters = self.get_params().items()  # A table of figures may be edited in place.
        self._fitted_with = {
            k: copy(v) if isinstance(v, dict | pd.Series) else v for k, v in parameters
        }
        self._history = data
        return self

    def _require_current(self) -> None:
        """For what is worked out after the fit, as paths are."""
        check_is_fitted(self)
        require_same_parameters(self, self._fitted_with)

    def _partial_fit(self, X: Any, y: Any, metadata: dict[str, Any]) -> Self:
        """A batch that is refused changes nothing."""
        if not self.__sklearn_is_fitted__():
            return self._fit(X, y, metadata)
        if not hasattr(self, "_history"):
            raise ValueError(f"This {type(self).__name__} was stored without its rows. Call `fit`.")
        earlier = self._history
        with undone_on_error(self):
            self._calendar = earlier.table.calendar
            later = validate_fit_data(self, X, y, metadata, reset=False, screen=False)
            screen_columns(later.table, earlier.table.values)
            self._extend(later)
            warn_of_overlap(earlier.table.calendar, later.table.calendar)
        return self

    def _extend(self, later: Dataset) -> Self:
        return self._fit(self._history.followed_by(later), None, {})

    def _describe(self) -> Description:
        """One scenario for each row that it counted. A subclass replaces what differs."""
        law, learned = self.return_distribution_, vars(self)
        return Description(
            self,
            law,
            span=self.horizon_,
            calendar=known_calendar(self),
            n_rows=len(self._history.table) if "_history" in learned else None,
            rows_a_year=learned.get("annualization_factor_"),
            rows=np.arange(-len(law.returns), 0) if self._counted is None else self._counted,
            excluded=learned.get("excluded_", {}),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "return_distribution_")


class WrapperPrior(RowsPrior):
    """A prior that fits others, and routes `y` and the metadata to them."""

    @reads_dataset
    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Fit each prior inside on `X` and `y`, with the metadata that is routed to it.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, fit_params)

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Add observations, as if `fit` were called on all so far.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._partial_fit(X, y, fit_params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the priors inside.

        Returns
        -------
        MetadataRouter
            Which arguments of `fit` are passed to which inner estimator.
        """
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(**self._parts(), method_mapping=refitting())

    @abstractmethod
    def _parts(self) -> dict[str, BasePrior]:
        """The priors that it fits, by the names under which metadata is routed to them."""


def named_scenarios(prior: RowsPrior) -> pd.DataFrame:
    """A copy of the scenarios, with a column for each asset."""
    check_is_fitted(prior)
    returns = prior.return_distribution_.returns
    return pd.DataFrame(returns, columns=prior._history.table.names, copy=True)


def refitting() -> MethodMapping:
    """The route to a part that is fitted anew, by `partial_fit` too."""
    return MethodMapping().add(caller="fit", callee="fit").add(caller="partial_fit", callee="fit")
