"""The regulators' tests of a value at risk and an expected shortfall."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betainc, chdtrc, roots_laguerre, xlogy

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import (
    Labels,
    as_finite,
    check_count,
    check_number,
    read_vector,
    require_time_order,
    row_labels,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.inference._saddlepoint import upper_tail

_YELLOW, _RED = 0.95, 0.9999


def exceedance_tests(
    returns: ArrayLike,
    value_at_risk: ArrayLike,
    alpha: float,
    expected_shortfall: ArrayLike | None = None,
    *,
    horizon: int = 1,
) -> pd.DataFrame:
    """Test whether losses beyond the value at risk came too often, in clusters, or too large.

    Parameters
    ----------
    returns : array-like of shape (n,)
        What followed each forecast, in the order of time.
    value_at_risk : float or array-like of shape (n,)
        The forecasts, with a loss positive. Series are matched by their labels.
    alpha : float in (0, 0.5]
        The share of the tail: 0.01 for a value at risk at 99%.
    expected_shortfall : float or array-like of shape (n,), optional
        The forecasts of the mean loss in that tail. Without them the last test is NaN.
    horizon : int, default=1
        The number of observations that each return spans, if each starts one observation after
        the last. So many returns then count as one, which errs toward accepting the forecasts.

    Returns
    -------
    DataFrame
        A `statistic` and a `p_value` for each test. A small p-value speaks against the forecasts.

        - `kupiec`: the likelihood ratio of the rate of exceedances against `alpha`. Too few count
          against the forecasts, as too many do.
        - `christoffersen`: the likelihood ratio against their independence.
        - `traffic_light`: their number, the chance of at least so many, and Basel's `zone`.
        - `acerbi_szekely`: Z₂, which is negative if the expected shortfall is understated. Its
          p-value takes the losses beyond the value at risk to be exponential.

    References
    ----------
    Kupiec (1995), "Techniques for verifying the accuracy of risk measurement models", *Journal of
    Derivatives*.

    Christoffersen (1998), "Evaluating interval forecasts", *International Economic Review*.

    Acerbi and Székely (2014), "Backtesting expected shortfall", *Risk*.

    Examples
    --------
    >>> from skchoquet.inference import exceedance_tests
    >>> returns = ([0.0] * 40 + [-0.03]) * 6 + [0.0] * 4
    >>> exceedance_tests(returns, 0.02, alpha=0.01).loc["traffic_light", "zone"]
    'yellow'
    """
    if check_number(alpha, "alpha", 0, 1, strict=True) > 0.5:
        raise ValueError(f"`alpha` is the share of the tail: pass {1 - alpha:g}, not {alpha:g}.")
    outcomes, labels = as_finite(returns, "returns", 1), row_labels(returns)
    require_time_order(labels, "a test of independence")
    if check_count(horizon, "horizon") >= len(outcomes):
        raise ValueError(f"`returns` needs more than horizon={horizon} rows, got {len(outcomes)}.")
    limits = _read_forecasts(value_at_risk, "value_at_risk", len(outcomes), labels)
    is_hit = outcomes < -limits
    n_hits, n_rows = is_hit.sum() / horizon, len(outcomes) / horizon
    counts, shares = np.array([n_hits, n_rows - n_hits]), np.array([alpha, 1 - alpha])
    tests = {
        "kupiec": _likelihood_ratio(counts, n_rows * shares),
        "christoffersen": _independence(is_hit, horizon),
        "traffic_light": (float(is_hit.sum()), _at_least(n_hits, n_rows, alpha)),
        "acerbi_szekely": (np.nan, np.nan),
    }
    if expected_shortfall is not None:
        shortfalls = _read_forecasts(
            expected_shortfall, "expected_shortfall", len(outcomes), labels
        )
        if (shortfalls <= 0).any() or (shortfalls < limits * (1 - 1e-9)).any():
            raise ValueError("`expected_shortfall` must be positive, and at least `value_at_risk`.")
        losses, floor = -outcomes * is_hit / shortfalls, float(np.mean(limits / shortfalls))
        tests["acerbi_szekely"] = _severity(losses, floor, alpha, n_rows)
    table = pd.DataFrame(tests, ["statistic", "p_value"]).T
    at_most = 1 - _at_least(n_hits + 1, n_rows, alpha)
    # So short a record that even no exceedance is likely would otherwise never be green.
    zone = "green" if at_most < _YELLOW or not n_hits else "yellow" if at_most < _RED else "red"
    return table.assign(zone=["", "", zone, ""])


def _read_forecasts(values: Any, name: str, size: int, labels: Labels) -> Array:
    forecasts = read_vector([values] * size if np.isscalar(values) else values, size, labels, name)
    if (forecasts < 0).all():
        warn(f"`{name}` is negative throughout. Give a loss as positive.", DataWarning)
    return forecasts


def _likelihood_ratio(counts: Array, expected: Array) -> tuple[float, float]:
    statistic = max(2 * float(np.sum(xlogy(counts, counts) - xlogy(counts, expected))), 0.0)
    return statistic, float(chdtrc(1, statistic))


def _independence(is_hit: Mask, horizon: int) -> tuple[float, float]:
    """Each exceedance against the last one whose horizon had ended."""
    pairs = 2 * is_hit[:-horizon] + is_hit[horizon:]
    counts = np.bincount(pairs, minlength=4).reshape(2, 2) / horizon
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return _likelihood_ratio(counts, expected)


def _at_least(n_hits: float, n_rows: float, alpha: float) -> float:
    """The binomial chance of so many hits or more, for counts that need not be whole."""
    if n_hits >= n_rows + 1:
        return 0.0
    return float(betainc(n_hits, n_rows - n_hits + 1, alpha)) if n_hits else 1.0


def _severity(losses: Array, floor: float, alpha: float, n_rows: float) -> tuple[float, float]:
    """Z₂, from the losses over their expected shortfalls. In the tail they start at `floor`."""
    nodes, weights = roots_laguerre(16)
    values, masses = (
        np.append(0, floor + (1 - floor) * nodes),
        np.append(1 - alpha, alpha * weights),
    )
    spread = np.sqrt(masses @ (values - alpha) ** 2)
    observed = (losses.mean() - alpha) / spread
    return 1 - losses.mean() / alpha, upper_tail(
        (values - alpha) / spread, masses, observed, n_rows
    )
