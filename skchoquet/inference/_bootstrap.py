"""Standard errors and confidence intervals for a fitted portfolio, by a block bootstrap."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.exceptions import OptimizationError
from sklearn.base import clone

from skchoquet._arrays import Array, Indices, or_equal
from skchoquet._failures import is_bug
from skchoquet._fitting import fading_memory
from skchoquet._inputs import Dataset, check_count, check_number, read_dataset, read_vector
from skchoquet._neighbour import starting_from
from skchoquet._parallel import run_all
from skchoquet._sampling_error import error_of_mean, risk_influence
from skchoquet._warnings import warn
from skchoquet.distortions import distortion_or_default
from skchoquet.distributions import Sample
from skchoquet.exceptions import DataWarning
from skchoquet.inference._pipelines import fit_model, last_step
from skchoquet.measures import choquet_expectation
from skchoquet.optimization import CalibratedPortfolio, paying_by_row
from skchoquet.optimization._calibrated import reported_distortion
from skchoquet.optimization._calibration import Refits, scenarios_of, single_portfolio
from skchoquet.prior import follows_dates

_ONLY_PATHS = (
    "The rows cannot be drawn, as they have holes, a mask, a window or a half-life. So the "
    "simulated paths are drawn, and the intervals show only the error of the simulation."
)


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
    """Confidence intervals for an optimiser's weights and risk, by circular block bootstrap.

    The weights' intervals are percentiles of the refits, so they respect the constraints. An
    optimised risk is biased low, and its estimated standard error is smallest when that bias is
    largest. Its interval is therefore studentised, and covers the risk of the truly best portfolio.
    A refit that fails, or that falls back, is counted in `n_failed` and left out.

    Resampling would break a prior that depends on the order of the observations: one with a window
    or a half-life, or with missing returns, an `active_mask` or a panel of characteristics. Such a
    prior is fitted once and its scenarios are drawn, so the intervals take its model as given. A
    `PathPrior` with a horizon above 1 is fitted again on each resample, as its paths are no sample
    of the market. A resample does not end at today's volatility, so those intervals err on the wide
    side.

    Parameters
    ----------
    estimator : skfolio optimiser, or a Pipeline that ends in one
        It is cloned. The risk is its `risk_`, or else the `PessimisticRisk` of its portfolio.
    X : array-like of shape (n_observations, n_assets)
        The assets' returns, in the order of time.
    y : array-like, optional
        Factors or a benchmark. It is resampled on the same dates as `X`.
    n_resamples : int, default=200
        The number of refits.
    block_size : int, optional
        The number of consecutive observations in a block. The default is the cube root of the
        sample size, and 1 suits independent observations.
    confidence : float in (0, 1), default=0.95
        The level of the intervals.
    n_jobs : int, optional
        The number of refits to run in parallel. It does not change the result.
    random_state : int, Generator or RandomState, optional
        The seed of the draws.
    progress : bool, default=False
        Show a progress bar.
    **fit_params
        Passed to `fit`. Those with one entry per observation, such as `sample_weight`, are drawn
        too.

    Returns
    -------
    BootstrapResult
        The estimate, standard error and interval of each weight and of the risk, with losses
        positive.

    See Also
    --------
    risk_standard_error : The sampling error of a measured risk.
    skchoquet.plotting.plot_weight_intervals : Draws the intervals of the weights.
    """
    if getattr(last_step(estimator), "forecaster", None) is not None:
        raise ValueError("Resampling mixes the dates that a `forecaster` follows. Leave it out.")
    n_resamples = check_count(n_resamples, "n_resamples", 2)
    confidence = check_number(confidence, "confidence", 0, 1 - 1e-9, strict=True)
    data = read_dataset(X, y, fit_params)
    data.require_rows_in_step("Resampling must draw them alike.")
    optimiser, seen = fit_model(clone(estimator), data)
    _require_solution(optimiser)
    has_prior = hasattr(optimiser, "prior_estimator") or isinstance(optimiser, CalibratedPortfolio)
    prior = scenarios_of(optimiser, seen) if has_prior else None
    has_paths = prior is not None and prior.is_simulated
    resampler = _Resampler(estimator, data, has_paths)
    if _follows_dates(optimiser, seen, has_prior) and prior is not None:
        resampler = _Resampler(optimiser, data, has_paths, Refits(prior, seen))
        if has_paths:
            warn(_ONLY_PATHS, DataWarning)
    n_rows = resampler.n_rows
    size = round(n_rows ** (1 / 3)) if block_size is None else check_count(block_size, "block_size")
    if 2 * size > n_rows:
        raise ValueError(f"`block_size` must be at most half of the {n_rows} rows, got {size}.")
    estimate = resampler.figures(optimiser, seen, size)

    generator = np.random.default_rng(random_state)
    draws = (_blocks(generator, n_rows, size) for _ in range(n_resamples))
    refit = partial(resampler.refit, block_size=size, start=optimiser.weights_)
    samples = _solved(run_all(refit, draws, n_jobs, n_resamples if progress else 0))

    levels = np.array([1 - confidence, 1 + confidence]) / 2
    lower, upper = np.quantile(samples[:, :-1], levels, axis=0)
    risks = samples[:, -2:].copy()
    if has_paths:  # A resample ends at some other day's volatility, which is no bias.
        risks[:, 0] += estimate[-2] - np.median(risks[:, 0])
    lower[-1], upper[-1] = _studentised(estimate[-2:], risks, levels)
    errors = samples[:, :-1].std(axis=0, ddof=1)
    table = pd.DataFrame(
        {"estimate": estimate[:-1], "standard_error": errors, "lower": lower, "upper": upper}
    )
    weights, risk = table[:-1].set_axis(data.table.names), table.iloc[-1].rename("risk")
    n_failed = n_resamples - len(samples)
    return BootstrapResult(weights, risk, samples[:, :-2], samples[:, -2], confidence, n_failed)


@dataclass(frozen=True, eq=False)
class _Resampler:
    """Refits a model on rows of `data`, or, given `scenarios`, an optimiser on those."""

    model: Any
    data: Dataset
    has_paths: bool  # Whether the scenarios are simulated, and so no sample of the market.
    scenarios: Refits | None = None

    @property
    def n_rows(self) -> int:
        return len(self.data.table if self.scenarios is None else self.scenarios.probabilities)

    def refit(self, rows: Indices, block_size: int, start: Array) -> Array | Exception:
        try:
            if self.scenarios is None:
                with starting_from(start):
                    optimiser, seen = fit_model(clone(self.model), self.data.resample(rows))
            else:
                optimiser, seen = self.scenarios.on_scenarios(self.model, rows), self.scenarios.data
            _require_solution(optimiser)
        except Exception as error:
            if is_bug(error):
                raise
            return error
        return self.figures(optimiser, seen, block_size)

    def figures(self, optimiser: Any, seen: Dataset, block_size: int) -> Array:
        """The weight of each column of `X`, the risk, and the risk's standard error."""
        weights, table = single_portfolio(optimiser), self.data.table
        if self.scenarios is None and not self.has_paths:
            outcomes = paying_by_row(optimiser).predict(seen.table.frame()).returns
            p = seen.probabilities
        else:
            drawn = Refits(scenarios_of(optimiser, seen), seen)
            outcomes, p = drawn.outcomes(weights), drawn.probabilities
        p = or_equal(p, len(outcomes))
        nu = distortion_or_default(getattr(optimiser, "distortion", None))
        if isinstance(optimiser, CalibratedPortfolio):
            nu = reported_distortion(optimiser)
        if (risk := getattr(optimiser, "risk_", None)) is None:
            risk = -choquet_expectation(Sample(outcomes, p), nu)
        if seen.table.columns is not None and table.columns is not None:
            if not seen.table.columns.equals(table.columns):  # A pipeline has dropped some assets.
                named = dict(zip(seen.table.columns, weights, strict=True))
                weights = read_vector(named, table.n_columns, table.columns, "weights_", fill=0.0)
        elif len(weights) != table.n_columns:
            raise ValueError("A pipeline that drops assets must pass them on as a named DataFrame.")
        error = error_of_mean(risk_influence(outcomes, p, nu), p, block_size - 1)
        return np.append(weights, [risk, error])


def _follows_dates(optimiser: Any, data: Dataset, has_prior: bool) -> bool:
    """Whether the scenarios must be drawn, and not the rows."""
    is_dated = (
        follows_dates(optimiser)
        or fading_memory(optimiser) is not None
        or data.active is not None
        or data.has_panel
    )
    if has_prior:
        return is_dated or not data.table.is_whole.all()
    if is_dated:
        raise ValueError(
            "Resampling mixes the dates that a `WindowPrior`, a half-life or a mask keeps apart, "
            f"and {type(optimiser).__name__} has no prior of its own to draw scenarios from."
        )
    return False


def _require_solution(optimiser: Any) -> None:
    for part in (optimiser, getattr(optimiser, "estimator_", optimiser)):
        if part.weights_ is None:
            raise OptimizationError(part.error_)
        if part.fallback_ is not None:
            raise OptimizationError(
                "The optimiser fell back, and a bootstrap is of its own weights alone: "
                f"{part.fallback_chain_[0][1]}"
            )


def _solved(results: list[Array | Exception]) -> Array:
    if errors := [result for result in results if isinstance(result, Exception)]:
        message = (
            f"{len(errors)} of {len(results)} resamples had no solution. The first: {errors[0]}"
        )
        if 2 * len(errors) >= len(results):
            raise OptimizationError(message) from errors[0]
        warn(f"{message} The intervals leave them out.", DataWarning)
    return np.array([result for result in results if not isinstance(result, Exception)])


def _studentised(estimate: Array, samples: Array, levels: Array) -> Array:
    """The bootstrap-t interval, from pairs of a figure and its standard error."""
    (value, error), (values, errors) = estimate, samples.T
    # A resample of a short tail can have no spread at all, which would leave no bound.
    ratios = error / np.maximum(errors, error / 4) if error > 0 else 1.0
    return value - np.quantile((values - value) * ratios, levels[::-1], method="weibull")


def _blocks(generator: np.random.Generator, n_rows: int, size: int) -> Indices:
    starts = generator.integers(n_rows, size=-(-n_rows // size))
    return (starts[:, None] + np.arange(size)).ravel()[:n_rows] % n_rows
