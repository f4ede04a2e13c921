"""skfolio's machinery for estimators: routing, nested parameters and fallbacks."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol, Self

import numpy as np
from skfolio import MultiPeriodPortfolio
from skfolio.base import BaseComposition
from skfolio.exceptions import OptimizationError
from skfolio.model_selection._validation import (
    _propagate_previous_weights,
    _resolve_evaluation_portfolio_params,
)
from skfolio.optimization import BaseOptimization
from skfolio.utils.tools import _call_estimator, _filter_supported_params

from skchoquet._arrays import Array
from skchoquet._failures import is_bug
from skchoquet._inputs import Dataset, as_floats, column_labels
from skchoquet._skfolio._parameters import aligned_parameters
from skchoquet._warnings import warn


class Optimiser(Protocol):
    """What our wrappers need of any optimiser, skfolio's or ours, once it is fitted."""

    weights_: Any  # None, after a failure that was not raised.
    fallback_: "Optimiser | str | None"
    error_: Any
    fallback: Any
    raise_on_failure: bool
    previous_weights: Any
    portfolio_params: dict | None

    @property
    def needs_previous_weights(self) -> bool: ...

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...

    def set_params(self, **params: Any) -> Self: ...

    def predict(self, X: Any) -> Any: ...


def fit_part(estimator: Any, method: str, X: Any, y: Any, routed: Any, **offers: Any) -> None:
    """Call `fit` or `partial_fit` with the routed metadata, and those `offers` that it takes."""
    extra = _filter_supported_params(estimator, method, **offers)
    _call_estimator(estimator, method, X, y, routed_params=routed, extra_params=extra)


def fall_back(optimiser: Any, data: Dataset, error: Exception) -> None:
    """Treat `error` as a failure of the optimiser's own `fit`, as its parameters ask."""
    X = data.table.frame()
    with optimiser._handle_optimization_errors(X, data.y, method="fit", fit_params=data.metadata):
        raise error


def position_returns(portfolio: Any) -> Array:
    """What each asset adds to a Portfolio's return in each period, before costs."""
    weights = portfolio._get_weights_path() if portfolio.weight_drift else portfolio.weights
    return np.nan_to_num(as_floats(portfolio.X, "X")) * weights


def holdings_after(portfolio: Any) -> Any:
    """The weights at the end of a period, as a backtest passes them on to the next."""
    names = getattr(portfolio.X, "columns", [None])
    is_named = all(isinstance(name, str) for name in names)
    return portfolio.ending_weights_dict if is_named else portfolio.ending_weights


def stated_year(portfolio_params: dict | None) -> float | None:
    """The number of rows in a year, if the user has set it under either of its names."""
    given = portfolio_params or {}
    return given.get("annualization_factor", given.get("annualized_factor"))


def with_year(portfolio_params: dict | None, annualization_factor: float) -> dict:
    """With the number of rows in a year, unless the user has set it."""
    year = {} if stated_year(portfolio_params) else {"annualization_factor": annualization_factor}
    return (portfolio_params or {}) | year


def link_periods(portfolios: list[Any], optimiser: Any | None) -> MultiPeriodPortfolio:
    """Consecutive periods as one portfolio, in which each knows the holdings before it."""
    options = {} if optimiser is None else _resolve_evaluation_portfolio_params(optimiser, None)[1]
    if optimiser is None or not optimiser.needs_previous_weights:
        portfolios = _propagate_previous_weights(portfolios)
    year = portfolios[0].annualization_factor
    if "risk_free_rate" in options:  # The optimiser's own may be for a span of several rows.
        options["risk_free_rate"] = portfolios[0].risk_free_rate
    return MultiPeriodPortfolio(portfolios, **with_year(options, year))


class Composition(BaseComposition):
    """Nested parameters for a list of named `estimators`, which may be None."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with those of each member if `deep`.

        Returns
        -------
        dict
            Each parameter's value, by name. A member's parameters are named `member__parameter`.
        """
        return self._get_params("estimators", deep=deep)

    def set_params(self, **params: Any) -> Any:
        """Set parameters. `name__option` reaches a member, and `name` replaces it.

        Returns
        -------
        self
            The estimator, with its new parameters.
        """
        return self._set_params("estimators", **params)

    def _check_member_names(self, names: list[str]) -> None:
        self._validate_names(names)


class Optimization(BaseOptimization):
    """skfolio's handling of fallbacks."""

    weights_: Any
    error_: Any

    @contextmanager
    def _handle_optimization_errors(
        self, X: Any, y: Any, *, method: str, enabled: bool = True, fit_params: dict | None = None
    ) -> Iterator[None]:
        """As skfolio's, except that a bug of ours is always raised."""
        self.error_ = self.fallback_ = self.fallback_chain_ = None
        try:
            yield
        except Exception if method == "fit" else OptimizationError as error:  # noqa: B030
            if is_bug(error) or not enabled:
                raise
            try:
                self._run_fallback_chain(X, y, error, **fit_params or {})
            except Exception as last:
                self.error_ = str(last)
                if self.raise_on_failure or is_bug(last):
                    raise
                self.weights_ = None
                spent = " The batch was consumed, so give only new rows next." * (method != "fit")
                warn(
                    f"{type(self).__name__}.{method} failed: {last} Because "
                    "raise_on_failure=False, weights_ is set to None. See `error_` and "
                    f"`fallback_chain_`.{spent}",
                    UserWarning,
                    about=object(),  # Each fold that fails is reported.
                )

    def _run_fallback_chain(self, X: Any, y: Any, primary_error: Exception, **params: Any) -> None:
        """skfolio hands parameters on as they are, and would read a Series by position."""
        if isinstance(X, Dataset):
            X, y, params = X.table.frame(), X.y, X.metadata
        given = {name: getattr(self, name) for name in ("fallback", "previous_weights")}
        if self.fallback is not None:
            used = given | {"previous_weights": self._holdings()}
            self.__dict__.update(used | aligned_parameters(used, column_labels(X)))
        try:
            super()._run_fallback_chain(X, y, primary_error, **params)
        finally:
            self.__dict__.update(given)

    def _holdings(self) -> Any:
        return self.previous_weights

    def _online_fallback(self, X: Any, y: Any) -> AbstractContextManager:
        self._validate_partial_fit_fallback()
        return self._handle_optimization_errors(X, y, method="partial_fit")
