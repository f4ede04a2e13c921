"""What every optimiser of ours does with its parameters, and with rows to predict on."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfolio import Population
from skfolio.prior import ReturnDistribution
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array
from skchoquet._fitting import with_attributes
from skchoquet._inputs import (
    Dataset,
    known_calendar,
    known_columns,
    read_dataset,
    read_table,
    screen_held,
    warn_if_held_returns_are_missing,
    warn_of_another_frequency,
)
from skchoquet._skfolio import (
    Optimiser,
    Optimization,
    aligned_parameters,
    parameters_of,
    stated_year,
    with_year,
)
from skchoquet.prior import Description, describe, is_demeaned

_FOR_A_SPAN = ("transaction_costs", "management_fees", "risk_free_rate")


class LabelledOptimization(Optimization):
    """An optimiser whose predictions match assets by label."""

    weights_: Array

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments untouched, as scikit-learn requires."""
        for name in arguments.keys() - {"self"}:
            setattr(self, name, arguments[name])

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        """scikit-learn reads the long signature again at every `clone`."""
        return super()._get_param_names()

    def predict(self, X: Any) -> Any:
        """Apply the fitted weights to the returns `X`.

        Returns
        -------
        Portfolio or Population
            skfolio's portfolio, whose returns are net of costs, or one for each point of a
            frontier.
        """
        check_is_fitted(self)
        parameters, span = parameters_of(self), getattr(self, "horizon_", 1)
        changes = realigned(self, parameters)
        # The costs and rates are for the span of a scenario, as is a row of a distribution.
        rows = 1 if isinstance(X, ReturnDistribution) else span
        changes |= _rates_for_one_row(parameters | changes, rows)
        if hasattr(self, "annualization_factor_"):
            options = (parameters | changes).get("portfolio_params")
            changes["portfolio_params"] = with_year(
                options, self.annualization_factor_ * rows / span
            )
        found = Optimization.predict(with_attributes(self, **changes), self._read_test_rows(X))
        if isinstance(found, Population) and (means := self._optimised_means()):
            found.expected_returns = {found[k].name: mean / rows for k, mean in means.items()}
        return found

    def _optimised_means(self) -> dict[int, float]:
        """The expected return of each solved point of a frontier, if its prior has means."""
        points = getattr(self, "problem_values_", None)
        if not isinstance(points, list) or is_demeaned(self.prior_estimator_.return_distribution_):
            return {}
        return {k: point["expected_return"] for k, point in enumerate(points) if point}

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Any:
        """Fit on `X`, and apply the weights to the same observations.

        Returns
        -------
        Portfolio or Population
            The in-sample portfolio, or one for each point of a frontier.
        """
        return self.fit(X, y, **fit_params).predict(X)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def _reads_rivals(self) -> bool:
        """Whether it works on the models that a prior has merged, and not on their merger."""
        return False

    def _model_of_risk(self, prior: Description) -> Description:
        """The scenarios on which its `risk_` was measured, given those of its prior."""
        return prior

    def _fitted_benchmark(self) -> Array | None:
        """The `benchmark_weights` as the fit read them, for all the columns."""
        return None

    def _chooser(self) -> Any:
        """The optimiser that has the prior, which a wrapper holds one level down."""
        return self

    def _with_own_year(self, data: Dataset) -> Dataset:
        """If the rows have no dates, the year in `portfolio_params` is also the prior's."""
        year, calendar = stated_year(self.portfolio_params), data.table.calendar
        if year is None or calendar.dates is not None or calendar.given is not None:
            return data
        return read_dataset(data, None, {}, annualization_factor=year)

    def _read_test_rows(self, X: Any) -> Any:
        if isinstance(X, ReturnDistribution):
            return X
        if getattr(X, "ndim", 2) != 2:
            raise ValueError("`X` must be a table. Reshape your data to one column an asset.")
        table = read_table(X, "X", known_columns(self))
        if self.weights_ is not None and table.n_columns == self.weights_.shape[-1]:
            warn_if_held_returns_are_missing(table, self.weights_)
            screen_held(table, self.weights_)
        if hasattr(self, "annualization_factor_") and stated_year(self.portfolio_params) is None:
            warn_of_another_frequency(known_calendar(self), table.rows)
        return table.frame()


def realigned(fitted: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those `parameters` that have labels, in the order of a fitted optimiser's assets."""
    width = getattr(fitted, "n_features_in_", None)
    return aligned_parameters(parameters, known_columns(fitted), width)


def paying_by_row(fitted: Optimiser, **changes: Any) -> Optimiser:
    """Any fitted optimiser, with `changes`, whose `predict` spreads a span's costs over its rows.

    skfolio's would charge a year's fee, which is right beside yearly scenarios, in every month.
    """
    if not isinstance(fitted, LabelledOptimization):
        parameters = parameters_of(fitted) | changes
        prior = getattr(fitted, "prior_estimator_", None)
        changes |= realigned(fitted, parameters)
        if hasattr(prior, "return_distribution_"):
            changes |= _rates_for_one_row(parameters | changes, describe(prior).span)
    return with_attributes(fitted, **changes)


def _rates_for_one_row(parameters: Mapping[str, Any], span: int) -> dict[str, Any]:
    """The costs, fees and rate among aligned `parameters`, if they must be spread over a span."""
    given = {name: parameters.get(name) for name in _FOR_A_SPAN if span > 1}
    return {name: _over(value, span) for name, value in given.items() if value is not None}


def _over(value: Any, rows: int) -> Any:
    if isinstance(value, Mapping):
        return {asset: part / rows for asset, part in value.items()}
    return np.divide(value, rows)
