"""Pessimistic risk as a measure, a scorer and a constraint."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio import MultiPeriodPortfolio, Population, Portfolio
from sklearn.base import BaseEstimator, clone

from skchoquet._arrays import Array
from skchoquet._fitting import forget_fit
from skchoquet._inputs import (
    Calendar,
    Table,
    align,
    as_finite,
    as_labels,
    check_count,
    check_number,
    check_sample_weight,
    known_columns,
    listed,
    on_rows,
    read_dataset,
    read_table,
    read_vector,
    reads_dataset,
    row_labels,
    screen_columns,
    validate_fit_data,
)
from skchoquet._skfolio import position_returns
from skchoquet._warnings import warn
from skchoquet.distortions import DistortionLike, distortion_or_default, require_concave
from skchoquet.distributions import Sample, is_model
from skchoquet.exceptions import DataWarning
from skchoquet.forecast import as_columns
from skchoquet.measures import choquet_expectation, euler_weights
from skchoquet.optimization._risk_constraint import RiskConstraint


class PessimisticRisk(BaseEstimator):
    r"""The expected shortfall, or any other spectral risk, of given returns. Losses are positive.

    For their quantile function :math:`F^{-1}` and a distortion :math:`\nu`, it is

    .. math:: \rho = -\int_0^1 F^{-1}(t)\,d\nu(t).

    An instance is a function of returns or portfolios, so it also serves in skfolio's
    `make_scorer(risk, greater_is_better=False)`.

    Parameters
    ----------
    distortion : Distortion or function, optional
        ν. The risk is coherent if it is concave. The default is
        `CVaRMixture((0.1, 0.3), (0.7, 0.3))`.

    Attributes
    ----------
    risk_ : ndarray of shape (n_assets,)
        The risk of each column seen in `fit`.

    See Also
    --------
    RiskForecaster : Forecasts the risk of given holdings over a horizon.
    ChoquetPortfolio : Minimises a spectral risk under one model.
    skchoquet.inference.risk_standard_error : The sampling error of a measured risk.

    References
    ----------
    Bassett, Koenker and Kordas (2002), *How to be Pessimistic: Choquet Risk and Portfolio
    Optimization*.

    Acerbi (2002), "Spectral measures of risk: a coherent representation of subjective risk
    aversion", *Journal of Banking and Finance*.

    Examples
    --------
    >>> from skchoquet import PessimisticRisk
    >>> from skchoquet.distortions import CVaR
    >>> PessimisticRisk(CVaR(0.5))([-3, 2, -1, 5])
    2.0
    """

    def __init__(self, distortion: DistortionLike | None = None) -> None:
        self.distortion = distortion

    def __call__(self, returns: Any, sample_weight: ArrayLike | None = None) -> Any:
        """The risk of a sample, a weighted sample, a distribution or a portfolio.

        A portfolio's risk is net of its costs, and uses its sample weights unless others are given.
        If its optimisation failed, the risk is NaN, with a warning.

        Returns
        -------
        float, ndarray or Series
            The risk, in the unit of the returns and with losses positive. A table gives one value
            for each column, and a `Population` one for each portfolio.
        """
        if isinstance(returns, BaseEstimator):
            raise TypeError(
                "Expected returns or a portfolio, got an estimator. For `scoring`, pass skfolio's "
                "`make_scorer(risk, greater_is_better=False)`."
            )
        distortion = distortion_or_default(self.distortion)
        if isinstance(returns, Population):
            return np.array([self(portfolio, sample_weight) for portfolio in returns])
        if isinstance(returns, Portfolio | MultiPeriodPortfolio):
            if np.isnan(returns.returns).any():
                warn("The risk of a portfolio with failed periods is NaN.", DataWarning)
                return np.nan
            law = Sample(returns.returns, _probabilities(returns, sample_weight))
            return -choquet_expectation(law, distortion)
        if is_model(returns):
            return -choquet_expectation(returns, distortion, sample_weight=sample_weight)
        if np.ndim(returns) != 2:
            values = as_finite(returns, "returns", 1)
            p = check_sample_weight(sample_weight, len(values), row_labels(returns))
            return -choquet_expectation(Sample(values, p), distortion)
        table = read_table(returns, "returns")
        screen_columns(table)
        p = check_sample_weight(sample_weight, len(table), table.rows)
        risks = self._column_risks(table, p)
        return risks if table.rows is None else pd.Series(risks, table.columns)

    @reads_dataset
    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Set `risk_` to the risk of each column of `X`.

        Returns
        -------
        self
            The fitted estimator.
        """
        forget_fit(self)
        data = validate_fit_data(self, X, None, {"sample_weight": sample_weight})
        self.risk_ = self._column_risks(data.table, data.probabilities)
        return self

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Score returns for scikit-learn's model selection, in which higher is better.

        Returns
        -------
        float
            The negative of the risk. For a table, it is the mean over the columns.
        """
        if hasattr(self, "risk_") and hasattr(X, "shape"):
            metadata = {"sample_weight": sample_weight}
            # Rows to score stand alone, and need not follow those of the fit.
            data = read_dataset(X, None, metadata, known_columns(self))
            data = validate_fit_data(self, data, None, {}, reset=False)
            return -float(self._column_risks(data.table, data.probabilities).mean())
        return -float(np.mean(self(X, sample_weight)))

    def best_index(self, cv_results: Mapping[str, Any]) -> int:
        """The candidate whose backtest has the least risk, for skfolio's online searches.

        Those searches accept only skfolio's own measures as `scoring`. To select by this risk,
        write `OnlineGridSearch(..., return_predictions=True, refit=risk.best_index)`.

        Returns
        -------
        int
            The position of that candidate in the search's results.
        """
        if "predictions" not in cv_results:
            raise ValueError("The search kept no backtests. Give it `return_predictions=True`.")
        risks = np.array([np.nan if p is None else self(p) for p in cv_results["predictions"]])
        if np.isnan(risks).all():
            raise ValueError("Every candidate's backtest has a fit that failed.")
        return int(np.nanargmin(risks))

    def contributions(
        self,
        portfolio: Any,
        weights: Any = None,
        sample_weight: ArrayLike | None = None,
        factors: Any = None,
    ) -> pd.Series:
        """Each asset's Euler contribution to the risk, with its costs. They sum to the risk.

        Under `VaR`, it is the asset's mean loss when the portfolio loses its value at risk. That
        is estimated from a band of scenarios around the quantile, as one alone is mostly noise.

        Parameters
        ----------
        portfolio : Portfolio, MultiPeriodPortfolio or table of returns
            For a table, give `weights` too.
        weights : dict or array-like, optional
            The weights to apply to a table.
        sample_weight : array-like, optional
            The weights of the observations, in place of the portfolio's own.
        factors : DataFrame, Series or array-like, optional
            Factors' returns on the same dates, or at a higher frequency, in which case they are
            compounded. The risk is then split by factor: each has its mean loss in the portfolio's
            tail, times the portfolio's regression coefficient on it. A last entry, "(rest)", holds
            the risk that the factors do not explain.

        Returns
        -------
        Series
            The contribution of each asset or factor, in the unit of the portfolio's returns. It is
            positive where it adds to the loss, and negative for a hedge.

        Examples
        --------
        >>> from skchoquet import PessimisticRisk
        >>> from skchoquet.distortions import CVaR
        >>> X, market = [[-3, -1], [1, -1], [2, 4]], [-2, 0, 3]
        >>> risk = PessimisticRisk(CVaR(1 / 3))
        >>> risk.contributions(X, [1, 1]).tolist()
        [3.0, 1.0]
        >>> risk.contributions(X, [1, 2], factors=market).round(2).tolist()
        [6.11, -1.11]
        """
        is_portfolio = isinstance(portfolio, Portfolio | MultiPeriodPortfolio)
        if is_portfolio == (weights is not None):
            raise ValueError("Give a portfolio alone, or a table of returns with `weights`.")
        if not is_portfolio:
            table = read_table(portfolio)
            weights = read_vector(weights, table.n_columns, table.columns, "weights", fill=0.0)
            # A prior's scenarios are NaN for the assets that it left out.
            table = table.with_values(np.where(weights == 0, 0.0, table.values))
            table.require_finite()
            screen_columns(table)
            portfolio = Portfolio(table.frame(), weights)
        outcomes = as_finite(portfolio.returns, "portfolio.returns", 1)
        probabilities = _probabilities(portfolio, sample_weight)
        distorted = euler_weights(outcomes, probabilities, distortion_or_default(self.distortion))
        if factors is not None:
            drivers = _read_factors(factors, portfolio.returns_df.index)
            return -(distorted @ _factor_returns(outcomes, drivers, probabilities)).rename("risk")
        periods = portfolio if isinstance(portfolio, MultiPeriodPortfolio) else [portfolio]
        parts = pd.concat([_net_position_returns(period) for period in periods]).fillna(0.0)
        return -(distorted @ parts).rename("risk")

    def constraint(self, limit: float, *, n_levels: int = 16) -> Callable:
        """A value for `add_constraints` that caps this risk in skfolio's convex optimisers.

        The risk is taken on the optimiser's own prior, net of its costs. It is exact for a
        piecewise linear distortion. A smooth one is replaced by about `n_levels` tangents, which
        can only overstate the risk.

        Returns
        -------
        callable
            The function to pass as `add_constraints`. It keeps the risk at or below `limit`, which
            is in the unit of the returns, with losses positive.
        """
        distortion = clone(distortion_or_default(self.distortion))
        require_concave(
            distortion,
            "`PessimisticRisk.constraint`",
            "A cap on this risk is not convex. Use `max_risk` in `ChoquetPortfolio`.",
        )
        n_levels = check_count(n_levels, "n_levels")
        return RiskConstraint(distortion, check_number(limit, "limit"), n_levels)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "risk_")

    def _column_risks(self, table: Table, probabilities: Array | None) -> Array:
        table.require_finite("`returns`")
        nu = distortion_or_default(self.distortion)
        return -np.array(
            [choquet_expectation(Sample(x, probabilities), nu) for x in table.values.T]
        )


def _probabilities(portfolio: Any, sample_weight: ArrayLike | None) -> Array | None:
    """Those of a portfolio's periods: its own, unless others are given."""
    given = portfolio.sample_weight if sample_weight is None else sample_weight
    return check_sample_weight(given, len(portfolio.returns), pd.Index(portfolio.observations))


def _read_factors(factors: Any, rows: pd.Index) -> Table:
    factors = on_rows(factors, Calendar.of(rows), "factors")
    table = read_table(as_columns(align(factors, rows, "factors", extra=True)), "factors")
    if len(table) != len(rows):
        raise ValueError(f"`factors` has {len(table)} rows, but the returns have {len(rows)}.")
    table.require_finite("`factors`")
    screen_columns(table)
    return table


def _factor_returns(outcomes: Array, factors: Table, probabilities: Array | None) -> pd.DataFrame:
    """What each factor adds to each outcome, by least squares with an intercept, and the rest."""
    roots = np.ones(len(outcomes)) if probabilities is None else np.sqrt(probabilities)
    design = roots[:, None] * np.c_[factors.values, np.ones(len(outcomes))]
    units = np.linalg.norm(design, axis=0) + np.finfo(float).tiny
    slopes, _, rank, _ = np.linalg.lstsq(design / units, roots * outcomes, rcond=1e-8)
    if rank < design.shape[1]:
        relation = np.linalg.eigh((design / units).T @ (design / units))[1][:-1, 0]
        raise ValueError(
            f"The `factors` {listed(factors.names[np.abs(relation) > 1e-6])} are constant or "
            f"collinear on these {len(outcomes)} rows, so no one split is right. Drop one of them."
        )
    parts = factors.values * (slopes / units)[:-1]
    names = as_labels([*factors.names, "(rest)"])
    return pd.DataFrame(np.c_[parts, outcomes - parts.sum(axis=1)], columns=names)


def _net_position_returns(portfolio: Portfolio) -> pd.DataFrame:
    trading = portfolio.transaction_costs * np.abs(portfolio.weights - portfolio.previous_weights)
    fees = portfolio.management_fees * portfolio.weights
    parts = pd.DataFrame(position_returns(portfolio) - trading - fees, columns=portfolio.assets)
    if (liquidation := portfolio.total_cost - trading.sum()) > 1e-15:
        parts["(liquidated assets)"] = -liquidation
    return parts
