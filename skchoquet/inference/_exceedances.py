"""The regulators' tests of a value at risk and an expected shortfall."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betainc, chdtrc, ndtri, roots_laguerre, xlogy

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import (
    Labels,
    align,
    as_finite,
    as_floats,
    check_count,
    check_number,
    counted_once,
    listed,
    one_column,
    read_vector,
    require_time_order,
    row_labels,
)
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.inference._saddlepoint import upper_tail

BASEL_TAIL = 0.01
_YELLOW, _RED = 0.95, 0.9999
_WRONG_UNIT = 10  # Halfway, as a ratio, between the right unit and per cent.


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
        The return that followed each forecast, in the order of time.
    value_at_risk : float or array-like of shape (n,)
        The forecasts, with a loss positive. Series are matched by their labels. A day with none,
        as NaN, counts as an exceedance, as in Basel's rules, and a warning says so.
    alpha : float in (0, 0.5]
        The share of the tail: 0.01 for a value at risk at 99%.
    expected_shortfall : float or array-like of shape (n,), optional
        The forecasts of the mean loss in that tail. Without them the last test is NaN.
    horizon : int, default=1
        The horizon of each return in observations, if each starts one observation after
        the last. If each starts k later, divide it by k and round up. Every `horizon` returns then
        count as one observation, which errs toward accepting the forecasts.

    Returns
    -------
    DataFrame
        A `statistic` and a `p_value` for each test, and the `level` of the value at risk that it
        tested. A small p-value speaks against the forecasts.

        - `kupiec`: the likelihood ratio of the rate of exceedances against `alpha`. Too few count
          against the forecasts, as too many do.
        - `christoffersen`: the likelihood ratio against their independence.
        - `traffic_light`: their number, the chance of at least so many, and the `zone`, which is
          Basel's if `alpha` is 0.01.
        - `acerbi_szekely`: Z₂, which is negative if the expected shortfall is understated. Its
          p-value takes the losses beyond the value at risk to be exponential. It leaves out
          the days with no forecast.

    See Also
    --------
    spectral_test : Tests whether forecasts understate a spectral risk.
    backtest_risk : Tests risk forecasts against the returns that followed.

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
    returns = one_column(returns)
    outcomes, labels = as_finite(returns, "returns", 1), row_labels(returns)
    limits = _read_forecasts(value_at_risk, "value_at_risk", outcomes, labels, alpha)
    rows, shortfalls = counted_once(outcomes, labels, "returns"), None
    if expected_shortfall is not None:
        name = "expected_shortfall"
        shortfalls = _read_forecasts(expected_shortfall, name, outcomes, labels, alpha)[rows]
    outcomes = outcomes[rows]
    limits = limits[rows]
    labels = None if labels is None else labels[rows]
    require_time_order(labels, "a test of independence")
    if check_count(horizon, "horizon") >= len(outcomes):
        raise ValueError(f"`returns` needs more than horizon={horizon} rows, got {len(outcomes)}.")
    if (is_missing := np.isnan(limits)).any():
        days = listed(np.flatnonzero(is_missing) if labels is None else labels[is_missing])
        warn(
            f"{is_missing.sum()} days have a return but no value at risk, and count as "
            f"exceedances, as in Basel's rules: {days}.",
            DataWarning,
        )
    if (n_flat := np.count_nonzero((limits == 0) & (outcomes == 0))) and (limits > 0).any():
        warn(
            f"{n_flat} days have a return and a value at risk of 0, and count as days with no "
            "exceedance. If there was no position on them, leave them out.",
            DataWarning,
        )
    is_hit = is_missing | (outcomes < -limits)
    n_hits, n_rows = is_hit.sum() / horizon, len(outcomes) / horizon
    counts, shares = np.array([n_hits, n_rows - n_hits]), np.array([alpha, 1 - alpha])
    tests = {
        "kupiec": _likelihood_ratio(counts, n_rows * shares),
        "christoffersen": _independence(is_hit, horizon),
        "traffic_light": (np.nan, np.nan),
        "acerbi_szekely": (np.nan, np.nan),
    }
    if shortfalls is not None:
        outcomes, limits, shortfalls = (x[~is_missing] for x in (outcomes, limits, shortfalls))
        if np.isnan(shortfalls).any():
            raise ValueError("`expected_shortfall` is NaN on a day that has a `value_at_risk`.")
        if (shortfalls <= 0).any() or (shortfalls < limits * (1 - 1e-9)).any():
            raise ValueError("`expected_shortfall` must be positive, and at least `value_at_risk`.")
        losses = -outcomes * is_hit[~is_missing] / shortfalls
        floor = float(np.mean(limits / shortfalls))
        tests["acerbi_szekely"] = _severity(losses, floor, alpha, len(losses) / horizon)
    table = pd.DataFrame(tests, ["statistic", "p_value"]).T.assign(zone="", level=1 - alpha)
    table.loc["traffic_light"] = traffic_light(is_hit, alpha, horizon)
    return table


def traffic_light(is_hit: Mask, alpha: float, horizon: int) -> tuple[float, float, str, float]:
    """The number of exceedances, the chance of at least so many, their zone, and their level."""
    n_hits, n_rows = is_hit.sum() / horizon, len(is_hit) / horizon
    at_most = 1 - binomial_tail(n_hits + 1, n_rows, alpha)
    # On a short record, or few whole horizons, even the expected number is past the yellow line.
    is_green = at_most < _YELLOW or n_hits <= alpha * n_rows
    zone = "green" if is_green else "yellow" if at_most < _RED else "red"
    return float(is_hit.sum()), binomial_tail(n_hits, n_rows, alpha), zone, 1 - alpha


def _read_forecasts(values: Any, name: str, outcomes: Array, labels: Labels, alpha: float) -> Array:
    """One for each outcome, and NaN where there is none."""
    size = len(outcomes)
    given = [values] * size if np.isscalar(values) else align(one_column(values), labels, name)
    forecasts = as_floats(given, name)
    if (is_missing := np.isnan(forecasts)).all():
        raise ValueError(f"`{name}` is NaN throughout.")
    known = read_vector(np.where(is_missing, 0.0, forecasts), size, labels, name)[~is_missing]
    if (known < 0).all():
        warn(f"`{name}` is negative throughout. Give a loss as positive.", DataWarning)
    # Returns that are all alike, or whose mean dwarfs their spread, say nothing of the unit.
    elif (spread := outcomes.std()) > abs(outcomes.mean()) and alpha <= 0.25:
        typical, normal = np.median(known), -ndtri(alpha) * spread
        is_large = typical > max(_WRONG_UNIT * normal, 3 * np.abs(outcomes).max())
        if is_large or 0 < _WRONG_UNIT * typical < min(normal, 3 * np.median(np.abs(outcomes))):
            warn(
                f"`{name}` is about {typical:.3g}, and the returns' deviation is {spread:.3g}. "
                "Give both in one unit: is one in per cent or in money, and the other a fraction?",
                DataWarning,
            )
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


def binomial_tail(n_hits: float, n_rows: float, alpha: float) -> float:
    """The binomial chance of so many hits or more, for counts that need not be whole."""
    if n_hits >= n_rows + 1:
        return 0.0
    return float(betainc(n_hits, n_rows - n_hits + 1, alpha)) if n_hits else 1.0


def _severity(losses: Array, floor: float, alpha: float, n_rows: float) -> tuple[float, float]:
    """Z₂, from the losses over their expected shortfalls. In the tail they start at `floor`."""
    nodes, weights = roots_laguerre(16)
    values = np.append(0, floor + (1 - floor) * nodes)
    masses = np.append(1 - alpha, alpha * weights)
    spread = np.sqrt(masses @ (values - alpha) ** 2)
    observed = (losses.mean() - alpha) / spread
    p_value = upper_tail((values - alpha) / spread, masses, observed, n_rows)
    return 1 - losses.mean() / alpha, p_value
