"""The user's own table of scenarios, as a prior."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skchoquet._inputs import (
    Dataset,
    Table,
    check_count,
    check_sample_weight,
    column_labels,
    listed,
    locate,
    read_table,
    reads_dataset,
    warn_unless_probabilities,
    weight_sum,
)
from skchoquet.prior._base import RowsPrior, named_scenarios
from skchoquet.prior._description import Description
from skchoquet.prior._law import ScenarioLaw


class ScenarioPrior(RowsPrior):
    """Your own table of scenarios, such as a vendor's simulated years, as a prior.

    It serves any optimiser, ours or skfolio's. Several of them in a
    :class:`~skchoquet.WassersteinBarycenterPrior` are rival models, and their tables may differ in
    length and in the order of their columns. Of `X` it reads only the columns, and no return.

    Parameters
    ----------
    scenarios : table of shape (n_scenarios, n_columns)
        The assets' returns in each scenario, from pandas, Polars or NumPy. It needs a column for
        each of `X`, matched by name if both have names. Its other columns are ignored.
    sample_weight : array-like of shape (n_scenarios,), optional
        The scenarios' probabilities. By default they are equal.
    horizon : int, default=1
        The horizon of a scenario, in observations of `X`, with the assets bought and held. It is 12
        for yearly scenarios and monthly `X`.

    Attributes
    ----------
    scenarios_ : DataFrame
        The scenarios, with the columns of `X`.
    return_distribution_ : ReturnDistribution
        The same, with their probabilities, mean and covariance.
    horizon_ : int
        The horizon of a scenario, in observations.

    See Also
    --------
    skchoquet.WassersteinBarycenterPrior.portfolio_summary : A portfolio's risk under each table.

    References
    ----------
    Yannacopoulos (2021), *Decision Theory and Optimal Transport*, on rival models of catastrophes.

    Examples
    --------
    >>> import pandas as pd
    >>> from skchoquet import ChoquetPortfolio
    >>> from skchoquet.prior import ScenarioPrior
    >>> years = pd.DataFrame({"wind": [0.1, -0.5, 0.1, 0.1], "quake": [-0.5, 0.1, 0.1, 0.1]})
    >>> ChoquetPortfolio(prior_estimator=ScenarioPrior(years)).fit(years).weights_.round(2)
    array([0.5, 0.5])
    """

    scenarios_ = property(named_scenarios)

    def __init__(
        self, scenarios: Any, *, sample_weight: ArrayLike | None = None, horizon: int = 1
    ) -> None:
        self.scenarios = scenarios
        self.sample_weight = sample_weight
        self.horizon = horizon

    @reads_dataset
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Match the scenarios to the columns of `X`.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, None, {})

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """The same as `fit`, since new observations do not change the scenarios.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._partial_fit(X, None, {})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _learn(self, data: Dataset) -> None:
        horizon, given = check_count(self.horizon, "horizon"), self.sample_weight
        table = _matched(self.scenarios, data.table)
        table.require_finite("`scenarios`")
        p = check_sample_weight(given, len(table), table.rows)
        if given is not None:
            warn_unless_probabilities(weight_sum(given), len(table))
        self.excluded_, self.horizon_ = {}, horizon
        if horizon > 1:  # A portfolio's figures for a year then need the rows in one.
            self.annualization_factor_ = data.table.calendar.rate
        self.return_distribution_ = ScenarioLaw.of(np.array(table.values, order="C"), p)

    def _describe(self) -> Description:
        own, rows = super()._describe(), self._history.table.values
        is_history = own.span == 1 and np.array_equal(own.law.returns, rows)
        return replace(own, rows=own.rows if is_history else None, is_given=True)

    def _follows_dates(self) -> bool:
        return True  # Resampling the rows would tell nothing, so its scenarios are resampled.


def _matched(scenarios: Any, rows: Table) -> Table:
    names = column_labels(scenarios)
    places = locate(names, rows.columns, "scenarios", partial=True, extra=True)
    if places is not None and (places < 0).any():
        raise ValueError(f"`scenarios` has no column for {listed(rows.names[places < 0])} of `X`.")
    if places is not None:  # Its other columns need not be numbers.
        is_pandas = isinstance(scenarios, pd.DataFrame)
        scenarios = scenarios.iloc[:, places] if is_pandas else scenarios[:, places.tolist()]
    table = read_table(scenarios, "scenarios")
    if table.n_columns != rows.n_columns:
        raise ValueError(
            f"`scenarios` has {table.n_columns} columns and `X` has {rows.n_columns}. To match "
            "them by name, give both as tables with named columns."
        )
    return Table(table.values, rows.columns, table.rows)
