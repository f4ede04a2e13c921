"""Whether two portfolios differ in risk, or two forecasts in score, by more than luck."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from skchoquet._arrays import Array
from skchoquet._inputs import align, as_floats, check_number, require_time_order, row_labels
from skchoquet._sampling_error import default_lags, error_of_mean, is_tail_thin, risk_influence
from skchoquet._warnings import warn
from skchoquet.distortions import DistortionLike, distortion_or_default
from skchoquet.exceptions import DataWarning
from skchoquet.inference._record import RiskBacktest
from skchoquet.measures import choquet_expectation


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    difference : float
        The first one's risk or score less the second's. Below 0, the first is the better.
    lower, upper : float
        The ends of its confidence interval.
    p_value : float
        The chance of so large a difference, either way, if there is truly none.

    Examples
    --------
    >>> from skchoquet.inference import compare
    >>> compare([0.01, -0.02] * 200, [0.01, -0.02] * 200)
    Comparison(difference=0.0, lower=0.0, upper=0.0, p_value=1.0)
    """

    difference: float
    lower: float
    upper: float
    p_value: float


def compare(
    a: Any, b: Any, distortion: DistortionLike | None = None, *, confidence: float = 0.95
) -> Comparison:
    """Test whether one portfolio is truly less risky than another, or one forecast truly better.

    Both saw the same markets, so they are compared date by date, which is far sharper than two
    separate intervals. The error allows for dependence between nearby dates.

    Parameters
    ----------
    a, b : series of returns, skfolio portfolios, or two RiskBacktest
        Series and portfolios, such as those of `cross_val_predict`, are compared by risk. Two
        results of `backtest_risk` are compared by score; pass their `portfolio` for the risk. If
        their dates differ, those in common are used, with a warning.
    distortion : Distortion or function, optional
        The risk to compare. The default is `CVaRMixture()`. Scores keep their own.
    confidence : float in (0, 1), default=0.95
        The level of the interval.

    References
    ----------
    Diebold and Mariano (1995), "Comparing predictive accuracy", *Journal of Business and Economic
    Statistics*.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.inference import compare
    >>> X = prices_to_returns(load_sp500_dataset())
    >>> compare(X["KO"], X["AMD"], CVaR(0.05)).upper < 0
    True
    """
    confidence = check_number(confidence, "confidence", 0, 1 - 1e-9, strict=True)
    if isinstance(a, RiskBacktest) or isinstance(b, RiskBacktest):
        _require_like_scores(a, b, distortion)
        first, second = _paired(*(x.table["score"].dropna() for x in (a, b)))
        difference, overlap = float(np.mean(first - second)), a.horizon - 1
        influence = first - second - difference
    else:
        nu = distortion_or_default(distortion)
        first, second = _paired(*(getattr(x, "returns_df", x) for x in (a, b)))
        p, overlap = np.full(len(first), 1 / len(first)), 0
        difference = choquet_expectation(second, nu) - choquet_expectation(first, nu)
        influence = risk_influence(first, p, nu) - risk_influence(second, p, nu)
        if is_tail_thin(p, nu):
            warn(
                f"{len(p)} observations leave too few in the tail, so the interval is too narrow.",
                DataWarning,
            )
    size = len(influence)
    n_lags = min(default_lags(size) + 2 * overlap, size - 1)
    error = error_of_mean(influence, np.full(size, 1 / size), n_lags)
    freedom = max(1.5 * size / (n_lags + 1) - 1, 1)  # The error itself rests on few blocks.
    reach = float(stdtrit(freedom, (1 + confidence) / 2)) * error
    p_value = 2 * stdtr(freedom, -abs(difference) / error) if error else difference == 0
    return Comparison(difference, difference - reach, difference + reach, float(p_value))


def _require_like_scores(a: Any, b: Any, distortion: DistortionLike | None) -> None:
    if not (isinstance(a, RiskBacktest) and isinstance(b, RiskBacktest)):
        raise TypeError(
            "Give two results of `backtest_risk`, or none. For risk, pass `.portfolio`."
        )
    levels = np.linspace(0, 1, 1001)
    others = [b.distortion, *([] if distortion is None else [distortion_or_default(distortion)])]
    if a.horizon != b.horizon or not all(
        np.allclose(a.distortion(levels), nu(levels)) for nu in others
    ):
        raise ValueError(
            "Scores can be compared only for one distortion and horizon. Run both backtests with "
            "the same, or compare their `.portfolio` by risk."
        )


def _paired(a: Any, b: Any) -> tuple[Array, Array]:
    labels = row_labels(a)
    require_time_order(labels, "a comparison")
    is_dated = isinstance(a, pd.Series) and isinstance(b, pd.Series)
    first, whole = as_floats(a, "a"), as_floats(b, "b")
    if first.ndim != 1 or whole.ndim != 1:
        raise ValueError("`a` and `b` must each be one series of returns, or one portfolio.")
    if not (np.isfinite(first).all() and np.isfinite(whole).all()):
        raise ValueError("`a` or `b` contains NaN or infinity, as after a fold that failed.")
    second = as_floats(align(b, labels, "b", fill=np.nan, extra=True), "b") if is_dated else whole
    if len(first) != len(second):
        raise ValueError(f"`a` has {len(first)} observations, but `b` has {len(second)}.")
    is_shared = ~np.isnan(second)
    if (count := int(is_shared.sum())) < 3:
        raise ValueError(f"`a` and `b` have only {count} observations in common.")
    if count < max(len(first), len(whole)):
        warn(f"`a` and `b` are compared on their {count} dates in common.", DataWarning)
    return first[is_shared], second[is_shared]
