"""What a forecast is asked for: settings that are refused, and ones that look like slips."""

from typing import Any

import numpy as np

from skchoquet._inputs import check_count, check_number, warn_of_compounding
from skchoquet._sampling_error import is_tail_thin
from skchoquet._warnings import warn
from skchoquet.distortions import CVaR, Distortion, DistortionLike, distortion_or_default
from skchoquet.exceptions import DataWarning, ParameterWarning, ProblemTooLargeError
from skchoquet.forecast._simulated import SimulatedForecast

MAX_STEPS = 20_000_000  # horizon × n_paths
FEWEST_HORIZONS = 3  # That a history must hold.
_HIGH_LEVERAGE = 4.0
_FEW_ROWS = 100  # Fewer hold at most two from a tail of 2.5%.
_BEST_SHARPE = 2.5  # A yearly ratio so far from the past's is no view, but a slip.


def forecast_distortion(given: DistortionLike | None) -> Distortion:
    """A forecaster's default is Basel's expected shortfall."""
    return CVaR(0.025) if given is None else distortion_or_default(given)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"`{name}` must be True or False, got {value!r}.")
    return bool(value)


def read_settings(forecaster: Any) -> dict[str, Any]:
    """The fields of a forecast that a forecaster's parameters set directly."""
    horizon, mean = check_count(forecaster.horizon, "horizon"), forecaster.mean
    n_paths = check_count(forecaster.n_paths, "n_paths", 4)
    if horizon > 1 and horizon * n_paths > MAX_STEPS:
        raise ProblemTooLargeError(
            f"horizon × n_paths is {horizon * n_paths:,}, past the limit of {MAX_STEPS:,}. Use "
            "fewer paths, or weekly or monthly returns."
        )
    if isinstance(mean, str) and mean != "sample":
        raise ValueError(f"`mean` must be a number or 'sample', got {mean!r}.")
    return {
        "distortion": forecast_distortion(forecaster.distortion),
        "horizon": horizon,
        "n_paths": n_paths,
        "assumed": mean if isinstance(mean, str) else check_number(mean, "mean"),
        "compounded": check_flag(forecaster.compounded, "compounded"),
        "detect_halts": check_flag(forecaster.detect_halts, "detect_halts"),
    }


def warn_of_doubts(forecast: SimulatedForecast, direct: np.ndarray | None = None) -> None:
    """For a forecast of a book's deltas, `direct` is what the book holds of each column."""
    model, horizon = forecast.model, forecast.horizon
    returns = model.history.fitted @ model.weights
    weights, held = forecast.weights, returns
    if direct is not None and weights.any():
        weights, held = direct, model.history.fitted @ direct[weights != 0]
    if forecast.compounded:
        _check_fractions(forecast, weights, held)
    if isinstance(forecast.assumed, float) and _is_far_from(forecast.assumed, held, model.year):
        warn(
            f"mean={forecast.assumed:g} is far from the holdings' past mean, {held.mean():.3g}. "
            "It is the return of one observation, and not of a year.",
            ParameterWarning,
            about="mean",
        )
    if not model.series.scale and direct is None:
        warn(
            "The returns are constant, so the forecast has no spread.",
            DataWarning,
            about="constant",
        )
    if len(returns) < max(_FEW_ROWS, FEWEST_HORIZONS * horizon):
        warn(
            f"The history is short: {len(returns)} observations say little about the tail at "
            f"horizon={horizon}, so the forecast may be far off.",
            DataWarning,
            about="short history",
        )
    if horizon > 1 and forecast.n_paths < 16_000:
        warn_of_few_paths(forecast.n_paths, forecast.distortion)


def warn_of_few_paths(n_paths: int, distortion: Distortion) -> None:
    if is_tail_thin(np.full(n_paths, 1 / n_paths), distortion):
        warn(
            f"n_paths={n_paths} leaves too few paths in the tail, so the risk may be far too low.",
            ParameterWarning,
        )


def _check_fractions(forecast: SimulatedForecast, weights: np.ndarray, returns: np.ndarray) -> None:
    if returns.min() < -1:
        raise ValueError(
            "`compounded` needs returns and `weights` as fractions of wealth, not per cent or "
            f"money, but the holdings have a return of {returns.min():g}."
        )
    if (gross := np.abs(weights).sum()) > _HIGH_LEVERAGE:
        warn(
            f"`compounded` takes the `weights` as fractions of wealth, so as {gross:.3g} times "
            "leveraged. If they are amounts of money, divide them by the wealth.",
            ParameterWarning,
            about="leverage",
        )
    warn_of_compounding(forecast.horizon > 1 and forecast.in_per_cent)


def _is_far_from(mean: float, returns: np.ndarray, year: float) -> bool:
    """Whether it lies beyond both 0 and the past's by more than any view would put it."""
    past, spread = returns.mean(), returns.std()
    beyond = max(mean - max(past, 0), min(past, 0) - mean)
    if not returns.any() or np.ptp(np.sign(returns)) < 2:  # The rate on cash may well have tripled.
        return bool(beyond > 4 * np.abs(returns).max() > 0)
    return bool(beyond > spread * min(_BEST_SHARPE * (1 + (mean < 0)) / np.sqrt(year), 1))
