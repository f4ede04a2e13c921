"""Standard errors and confidence intervals for a fitted portfolio, by a block bootstrap."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio import FailedPortfolio, Population
from skfolio.exceptions import OptimizationError
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import check_count, check_number, read_table
from skchoquet.optimization import PessimisticRisk
from skchoquet.prior import WindowPrior

__all__ = ["BootstrapResult", "bootstrap"]


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """What `bootstrap` returns.

    Attributes
    ----------
    weights : DataFrame
        For each asset, its `estimate`, `standard_error`, and interval from `lower` to `upper`.
    risk : Series
        The same four figures for the risk of the optimal portfolio.
    weight_samples : ndarray of shape (n_resamples - n_failed, n_assets)
        The weights fitted on each resample.
    risk_samples : ndarray of shape (n_resamples - n_failed,)
        Their risks.
    confidence : float
        The level of the intervals.
    n_failed : int
        The number of resamples that had no solution.
    """

    weights: pd.DataFrame
    risk: pd.Series
    weight_samples: Array
    risk_samples: Array
    confidence: float
    n_failed: int


def bootstrap(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    n_resamples: int = 200,
    block_size: int | None = None,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool = False,
    **fit_params: Any,
) -> BootstrapResult:
    """Refit an optimiser on blocks of rows, drawn at random from `X` wrapped into a circle.

    The weights' intervals are percentiles of the refits, so they respect the constraints. An
    optimised risk is biased low, and a refit's is lower again. So its interval is centred on the
    estimate less that bias, and covers the risk of the truly best portfolio.

    Parameters
    ----------
    estimator : skfolio optimiser, or a Pipeline that ends in one
        It is cloned. The risk is its `risk_`, or else the `PessimisticRisk` of its portfolio.
    X : array-like of shape (n_observations, n_assets)
        The assets' returns, in the order of time.
    y : array-like, optional
        Factors or a benchmark. Its rows are drawn with those of `X`.
    n_resamples : int, default=200
        The number of refits.
    block_size : int, optional
        The number of consecutive rows in a block. The default is the cube root of the number of
        rows, and 1 suits independent rows.
    confidence : float in (0, 1), default=0.95
        The level of the intervals.
    n_jobs : int, optional
        The number of refits to run in parallel. It does not change the result.
    random_state : int, Generator or RandomState, optional
        The seed of the draws.
    progress : bool, default=False
        Show a progress bar.
    **fit_params
        Passed to `fit`. Those with one entry a row, such as `sample_weight`, are drawn too.
    """
    n_resamples = check_count(n_resamples, "n_resamples", 2)
    confidence = check_number(confidence, "confidence", 0, 1 - 1e-9, strict=True)
    if any(isinstance(part, WindowPrior) for part in estimator.get_params().values()):
        raise ValueError(
            "Resampling mixes the dates that a `WindowPrior` keeps apart. Pass the window's rows "
            "as `X`, with an estimator that uses them all."
        )
    data = {"X": read_table(X).frame(), "y": y, **fit_params}
    n_rows = len(data["X"])
    size = round(n_rows ** (1 / 3)) if block_size is None else check_count(block_size, "block_size")
    if 2 * size > n_rows:
        raise ValueError(f"`block_size` must be at most half of the {n_rows} rows, got {size}.")
    estimate = _fit(estimator, data)

    generator = np.random.default_rng(random_state)
    draws = (_blocks(generator, n_rows, size) for _ in range(n_resamples))
    refits = Parallel(n_jobs, return_as="generator" if progress else "list")(
        delayed(_refit)(estimator, data, rows) for rows in draws
    )
    solved = [
        fit for fit in tqdm(refits, total=n_resamples, disable=not progress) if fit is not None
    ]
    if n_failed := n_resamples - len(solved):
        message = f"{n_failed} of {n_resamples} resamples had no solution. Loosen the targets."
        if 2 * n_failed >= n_resamples:
            raise OptimizationError(message)
        warnings.warn(f"{message} The intervals leave them out.", stacklevel=2)

    samples = np.array(solved)
    errors = samples.std(axis=0, ddof=1)
    lower, upper = np.quantile(samples, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    bias = samples[:, -1].mean() - estimate[-1]
    lower[-1], upper[-1] = lower[-1] - 2 * bias, upper[-1] - 2 * bias
    table = pd.DataFrame(
        {"estimate": estimate, "standard_error": errors, "lower": lower, "upper": upper}
    )
    weights, risk = table[:-1].set_axis(read_table(X).names), table.iloc[-1].rename("risk")
    return BootstrapResult(weights, risk, samples[:, :-1], samples[:, -1], confidence, n_failed)


def _blocks(generator: np.random.Generator, n_rows: int, size: int) -> Indices:
    starts = generator.integers(n_rows, size=-(-n_rows // size))
    return (starts[:, None] + np.arange(size)).ravel()[:n_rows] % n_rows


def _refit(estimator: Any, data: dict[str, Any], rows: Indices) -> Array | None:
    try:
        return _fit(estimator, {name: _take(value, rows) for name, value in data.items()})
    except OptimizationError:
        return None


def _take(value: Any, rows: Indices) -> Any:
    """Draw the rows of per-row data. The dates stay in place, as priors expect them in order."""
    drawn = value if np.shape(value)[:1] != rows.shape else getattr(value, "iloc", value)[rows]
    return drawn.set_axis(value.index) if hasattr(value, "iloc") else drawn


def _fit(estimator: Any, data: dict[str, Any]) -> Array:
    """The weight of each column of `X`, and then the risk."""
    X, fitted = data["X"], clone(estimator).fit(**data)
    portfolio, optimiser = fitted.predict(X), fitted[-1] if isinstance(fitted, Pipeline) else fitted
    if isinstance(portfolio, Population):
        raise ValueError("`estimator` must give one portfolio, and not a frontier.")
    if isinstance(portfolio, FailedPortfolio):
        raise OptimizationError(portfolio.optimization_error)
    weights = portfolio.weights
    if hasattr(optimiser, "feature_names_in_"):  # A pipeline may have dropped some assets.
        weights = pd.Series(weights, portfolio.assets).reindex(X.columns, fill_value=0.0)
    elif len(weights) != X.shape[1]:
        raise ValueError("A pipeline that drops assets must pass them on as a named DataFrame.")
    if (risk := getattr(optimiser, "risk_", None)) is None:
        measure = PessimisticRisk(getattr(optimiser, "distortion", None))
        risk = measure(portfolio, data.get("sample_weight"))
    return np.append(weights, risk)
