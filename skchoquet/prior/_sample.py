"""The default prior of every estimator in skchoquet."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skchoquet._inputs import (
    Dataset,
    fill_holes,
    find_universe,
    reads_dataset,
    warn_of_smoothing,
    warn_of_still_prices,
)
from skchoquet._stored import stored_as
from skchoquet.prior._base import RowsPrior
from skchoquet.prior._law import ScenarioLaw


@stored_as("sample prior")
class SamplePrior(RowsPrior):
    """The rows as scenarios, with their sample mean and covariance.

    It gives what skfolio's `EmpiricalPrior()` gives, but also takes constant assets, singular
    covariances, `sample_weight` and `partial_fit`. It takes holes only with an `active_mask`.
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True, "active_mask": True}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": True, "active_mask": True}
    _allows_nan = False  # Without an `active_mask`.

    def __init__(self) -> None:
        pass

    @reads_dataset
    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        active_mask: ArrayLike | None = None,
    ) -> Self:
        """Fit the prior on the returns `X`, which are in the order of time.

        Parameters
        ----------
        X : array-like of shape (n_observations, n_assets)
            The assets' returns.
        y : ignored
        sample_weight : array-like of shape (n_observations,), optional
            The weights of the observations.
        active_mask : array-like of shape (n_observations, n_assets), optional
            Whether each asset was listed on each date. An asset that is not listed on the last date
            is non-investable.

        Returns
        -------
        self
            The fitted estimator.
        """
        metadata = {"sample_weight": sample_weight, "active_mask": active_mask}
        return self._fit(_without_y(X), None, metadata)

    @reads_dataset
    def partial_fit(
        self,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        active_mask: ArrayLike | None = None,
    ) -> Self:
        """Add observations, as if `fit` were called on all so far. Arguments as in `fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        metadata = {"sample_weight": sample_weight, "active_mask": active_mask}
        return self._partial_fit(_without_y(X), None, metadata)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._allows_nan
        return tags

    def _fit(self, X: Any, y: Any, metadata: dict[str, Any]) -> Self:
        super()._fit(X, y, metadata)
        if self.horizon_ == 1:
            warn_of_smoothing(self._history.table, self.return_distribution_.investable_mask)
        return self

    def _learn(self, data: Dataset) -> None:
        returns, investable, excluded = data.table.values, None, {}
        if data.active is None:
            data.table.require_finite()
        else:
            universe = find_universe(data)
            returns = fill_holes(universe.returns)
            investable, excluded = universe.investable, universe.excluded
        self._exclude(excluded)
        warn_of_still_prices(data.table)
        self.return_distribution_ = ScenarioLaw.of(returns, data.probabilities, investable)


def _without_y(X: Any) -> Any:
    return replace(X, y=None) if isinstance(X, Dataset) else X
