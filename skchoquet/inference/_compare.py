"""Whether two portfolios differ in risk, or two forecasts in score, by more than luck."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit
from skfolio import MultiPeriodPortfolio, Portfolio

from skchoquet._arrays import Array, Indices, or_equal
from skchoquet._inputs import (
    Calendar,
    as_floats,
    check_number,
    check_sample_weight,
    counted_once,
    locate,
    on_rows,
    one_column,
    require_time_order,
    row_labels,
)
from skchoquet._sampling_error import default_lags, error_of_mean, is_tail_thin, risk_influence
from skchoquet._warnings import warn
from skchoquet.distortions import DistortionLike, distortion_or_default
from skchoquet.exceptions import DataWarning
from skchoquet.inference._record import RiskBacktest
from skchoquet.measures import choquet_expectation

_SAME = 1e-3  # Of the largest return. Two solves of one portfolio differ by less.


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
        Series and portfolios, such as those of `cross_val_predict`, are compared by risk, a
        portfolio under its own `sample_weight`. Two results of `backtest_risk` for the same returns
        are compared by score; pass their `portfolio` for the risk. If their dates differ, those in
        common are used, with a warning. If their frequencies differ, the higher is compounded to
        the lower.
    distortion : Distortion or function, optional
        The risk to compare. The default is `CVaRMixture()`. Backtests are scored with their own
        distortion.
    confidence : float in (0, 1), default=0.95
        The level of the interval.

    Returns
    -------
    Comparison
        The risk or score of `a` less that of `b`, with its confidence interval and two-sided
        p-value. A negative difference favours `a`.

    See Also
    --------
    backtest_risk : Tests risk forecasts against the returns that followed.
    risk_standard_error : The sampling error of a measured risk.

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
        (difference, terms, n_effective), overlap = _by_score(a, b), (a.overlap or a.horizon) - 1
    else:
        (difference, terms, n_effective), overlap = _by_risk(a, b, distortion), 0
    n_lags = min(default_lags(round(n_effective)) + 2 * overlap, len(terms) - 1)
    error = error_of_mean(terms, np.ones(len(terms)), n_lags)
    freedom = max(1.5 * n_effective / (n_lags + 1) - 1, 1)  # The error itself rests on few blocks.
    reach = float(stdtrit(freedom, (1 + confidence) / 2)) * error
    p_value = 2 * stdtr(freedom, -abs(difference) / error) if error else difference == 0
    return Comparison(difference, difference - reach, difference + reach, float(p_value))


def _require_like_scores(a: Any, b: Any, distortion: DistortionLike | None) -> None:
    if not (isinstance(a, RiskBacktest) and isinstance(b, RiskBacktest)):
        raise TypeError(
            "Give two results of `backtest_risk`, or none. For risk, pass `.portfolio`."
        )
    others = [b.distortion, *([] if distortion is None else [distortion_or_default(distortion)])]
    if a.horizon != b.horizon or not all(a.distortion._is_like(nu) for nu in others):
        raise ValueError(
            "Scores can be compared only for one distortion and horizon. Run both backtests with "
            "the same, or compare their `.portfolio` by risk."
        )


def _by_score(a: RiskBacktest, b: RiskBacktest) -> tuple[float, Array, float]:
    """The difference, each date's part in its error, and the effective number of dates."""
    tables = [x.table.dropna(subset="score") for x in (a, b)]
    places = _shared(*(table["score"] for table in tables))
    first, second = (table.iloc[rows] for table, rows in zip(tables, places, strict=True))
    returns = first["return"].to_numpy(), second["return"].to_numpy()
    if np.abs(returns[0] - returns[1]).max() > _SAME * np.abs(returns[0]).max():
        warn(
            "The two backtests forecast different returns, so their scores do not say which "
            "forecasts better: the calmer series scores lower. For the risk, compare their "
            "`.portfolio`.",
            DataWarning,
        )
    gaps = first["score"].to_numpy() - second["score"].to_numpy()
    return float(gaps.mean()), (gaps - gaps.mean()) / len(gaps), len(gaps)


def _by_risk(a: Any, b: Any, distortion: DistortionLike | None) -> tuple[float, Array, float]:
    """As `_by_score`. A portfolio's dates count by its own `sample_weight`."""
    nu, series = distortion_or_default(distortion), [_returns(a), _returns(b)]
    given_weights = [
        x.sample_weight if isinstance(x, Portfolio | MultiPeriodPortfolio) else None for x in (a, b)
    ]
    if (coarse := _coarser(*series)) is not None:
        fine, calendar = 1 - coarse, Calendar.of(series[coarse].index)
        if given_weights[fine] is not None:
            raise ValueError(
                "`a` and `b` differ in frequency, and the finer has a `sample_weight`."
            )
        _require_finite(series[fine])
        series[fine] = on_rows(series[fine], calendar, "ab"[fine], partial=True).dropna()
        warn(
            f"`{'ab'[fine]}` has the higher frequency, and was compounded to the other's rows.",
            DataWarning,
        )
    risks, terms, laws = [], [], []
    for weights, returns, rows in zip(given_weights, series, _shared(*series), strict=True):
        p = None if weights is None else check_sample_weight(np.asarray(weights)[rows], len(rows))
        outcomes = as_floats(returns, "returns")[rows]
        risks.append(-choquet_expectation(outcomes, nu, sample_weight=p))
        laws.append(or_equal(p, len(rows)))
        terms.append(laws[-1] * risk_influence(outcomes, laws[-1], nu))
    n_effective = round(min(1 / float(p @ p) for p in laws), 6)
    if any(is_tail_thin(p, nu) for p in laws):
        warn(
            f"{n_effective:.0f} observations leave too few in the tail, so the interval is too "
            "narrow.",
            DataWarning,
        )
    return risks[0] - risks[1], terms[0] - terms[1], n_effective


def _returns(given: Any) -> Any:
    return one_column(getattr(given, "returns_df", given))


def _coarser(a: Any, b: Any) -> int | None:
    """Which of two dated series has the longer rows, if either has."""
    calendars = [Calendar.of(row_labels(x)) for x in (a, b)]
    if any(calendar.dates is None for calendar in calendars):
        return None
    first, second = (calendar.frequency for calendar in calendars)
    return 0 if first.is_coarser_than(second) else 1 if second.is_coarser_than(first) else None


def _require_finite(returns: Any) -> None:
    if not np.isfinite(as_floats(returns, "returns")).all():
        raise ValueError("`a` or `b` contains NaN or infinity, as after a fold that failed.")


def _shared(a: Any, b: Any) -> tuple[Indices, Indices]:
    """The places in each series of the dates that both have."""
    first, second = as_floats(a, "a"), as_floats(b, "b")
    if first.ndim != 1 or second.ndim != 1:
        raise ValueError("`a` and `b` must each be one series of returns, or one portfolio.")
    _require_finite(np.append(first, second))
    labels, others = row_labels(a), row_labels(b)
    mine, theirs = counted_once(first, labels, "a"), counted_once(second, others, "b")
    labels, others = (x if x is None else x[k] for x, k in ((labels, mine), (others, theirs)))
    require_time_order(labels, "a comparison")
    calendars = [Calendar.of(labels), Calendar.of(others)]
    if all(each.dates is not None and each.frequency.is_slow for each in calendars):
        # One week or month may be labelled by different days of it.
        closes = [pd.Index(each.intervals.closes) for each in calendars]
        labels, others = closes if all(x.is_unique for x in closes) else (labels, others)
    places = locate(others, labels, "b", partial=True, extra=True)
    if places is None:
        if len(mine) != len(theirs):
            raise ValueError(f"`a` has {len(mine)} observations, but `b` has {len(theirs)}.")
        places = np.arange(len(mine))
    rows = np.flatnonzero(places >= 0)
    if len(rows) < 3:
        raise ValueError(f"`a` and `b` have only {len(rows)} observations in common.")
    if len(rows) < max(len(mine), len(theirs)):
        warn(f"`a` and `b` are compared on their {len(rows)} dates in common.", DataWarning)
    return mine[rows], theirs[places[rows]]
