"""What our priors share: they keep their rows, so that `partial_fit` gives what one `fit` gives."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio.prior import BasePrior, ReturnDistribution
from sklearn.utils.metadata_routing import MethodMapping
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Indices
from skchoquet._fitting import forget_fit, with_attributes
from skchoquet._inputs import (
    Dataset,
    Table,
    rows_in_time,
    screen_columns,
    validate_fit_data,
    warn_of_exclusions,
)


class RowsPrior(BasePrior):
    """A subclass sets `return_distribution_` in `_learn`, from all the rows seen."""

    return_distribution_: ReturnDistribution
    horizon_: int = 1  # The rows that one scenario spans.
    _counted: Indices | None = None  # The rows that it learned from, if it left some out.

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
        year = vars(self).get("annualization_factor")
        data = validate_fit_data(self, X, y, metadata, annualization_factor=year).private()
        self._learn(data)
        self._history = data
        return self

    def _partial_fit(self, X: Any, y: Any, metadata: dict[str, Any]) -> Self:
        """A batch that is refused changes nothing."""
        if not self.__sklearn_is_fitted__():
            return self._fit(X, y, metadata)
        if not hasattr(self, "_history"):
            raise ValueError(f"This {type(self).__name__} was stored without its rows. Call `fit`.")
        earlier = self._history
        reader = with_attributes(self, _calendar=earlier.table.calendar)
        later = validate_fit_data(reader, X, y, metadata, reset=False, screen=False)
        screen_columns(later.table, earlier.table.values)
        data = earlier.followed_by(later)
        self.__dict__.update(vars(with_attributes(self)._fit(data, None, {})))
        return self

    def _scenario_rows(self) -> Indices | None:
        """For `_inputs.scenario_rows`."""
        if self._counted is not None:
            return self._counted
        return np.arange(-len(self.return_distribution_.returns), 0)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "return_distribution_")


def named_scenarios(prior: RowsPrior) -> pd.DataFrame:
    """A copy of the scenarios, with a column for each asset."""
    check_is_fitted(prior)
    returns = prior.return_distribution_.returns
    return pd.DataFrame(returns, columns=prior._history.table.names, copy=True)


def excluded_by(prior: BasePrior, table: Table, name: str) -> dict[Any, str]:
    """The assets that any fitted prior left out. Only ours give their reasons."""
    if isinstance(prior, RowsPrior):
        return prior.excluded_
    mask = prior.return_distribution_.investable_mask
    assets = [] if mask is None else table.names[~mask].tolist()
    return dict.fromkeys(assets, f"non-investable under {name}")


def refitting() -> MethodMapping:
    """The route to a part that is fitted anew, by `partial_fit` too."""
    return MethodMapping().add(caller="fit", callee="fit").add(caller="partial_fit", callee="fit")
